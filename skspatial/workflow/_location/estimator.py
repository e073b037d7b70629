"""The transformer that adds the value of each row's location to its features."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from narwhals.dependencies import is_into_dataframe
from scipy.optimize import nnls
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import (
    Table,
    check_flag,
    check_integer,
    column_names,
    is_past_only,
    list_some,
)
from skspatial._inputs.models.inner import note_columns, respell_columns
from skspatial._inputs.tables.categories import level_codes, warn_of_unseen
from skspatial._report.summary import Summary
from skspatial._runtime.warning import warn
from skspatial.workflow._location.averages import (
    Sales,
    columns_of_rules,
    for_each_row,
    read_rules,
)
from skspatial.workflow._location.hedonic import (
    fit_hedonic,
    worth_of_features,
)
from skspatial.workflow._location.own_sales import group_sales, own_groups, with_groups
from skspatial.workflow._location.report import (
    comparables_table,
    find_districts,
    summarize,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _read_sample_weight(sample_weight: Any, table: Table) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = table.vector(sample_weight, "sample_weight")
    if weights.min() < 0 or not weights.any():
        raise ValueError(
            "sample_weight must not be negative, and not all of the weights can be "
            "zero."
        )
    return weights / weights.mean()


@dataclass(eq=False, repr=False)
class LocationValue(SpatialTransformerMixin, SpatialEstimator):
    """Add what the neighbours' sales say that a location is worth, for any regressor.

    An error model with curves finds what the features are worth. What is left of each
    sale's y is averaged over a row's nearest other sales, at several scales. Put it
    before gradient boosting, which cannot learn a fine map from coordinates alone.

    ``transform`` returns the features, with their gaps and categories, and then:

    - ``location_x`` and ``location_y``, the coordinates;
    - ``location_value_5`` and so on, in the units of y and 0 at an average location;
    - ``location_prediction``, the features' worth plus a weighted sum of those values.

    A row's own y reaches its columns only through the few fitted coefficients. Nor
    does any other sale at its location, whatever its id, date or features. Where
    more than five rows share a location, each goes without a fifth of them.

    Parameters
    ----------
    n_neighbors : int, Neighbors or list of them, default=(5, 20, 200)
        The scales. A count k stands for ``Neighbors(k, power=1)``, the k nearest sales
        weighted by inverse distance. With ``Neighbors(k, power=1, before="date")`` only
        earlier sales count. The columns that a rule names are not passed on.
    include_prediction : bool, default=True
        Whether to add ``location_prediction``. It holds the features' worth, so leave
        it out to keep a booster's monotone constraints, or to read SHAP values.
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    n_jobs : int, optional
        The number of threads that look for neighbours.
    verbose : bool, default=False
        Whether to show progress bars.

    Attributes
    ----------
    values_ : ndarray of shape (n_samples, n_scales)
        The training rows' location values; 0 for a row that has no neighbours.
    weights_ : ndarray of shape (n_scales,)
        The weight of each scale in ``location_prediction``, by least squares. None is
        negative.

    See Also
    --------
    ClusterRegression : Prefer it when the coefficients and their tests are the aim.
    ZoomSLM : Prefer it to see how the worth of each feature varies over the map.
    LocalIntervals : Gives intervals about a pipeline that starts with this step.

    Examples
    --------
    >>> from sklearn.ensemble import HistGradientBoostingRegressor
    >>> from sklearn.pipeline import make_pipeline
    >>> from skspatial import LocationValue
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> X = houses[["SQFT", "AGE", "geometry"]]
    >>> model = make_pipeline(LocationValue([5, 20]), HistGradientBoostingRegressor())
    >>> model.fit(X, houses["PRICE"])[0].get_feature_names_out()[-3:].tolist()
    ['location_value_5', 'location_value_20', 'location_prediction']
    """

    n_neighbors: Any = (5, 20, 200)
    _: KW_ONLY
    include_prediction: bool = True
    coords: Any = None
    crs: Any = None
    n_jobs: int | None = None
    verbose: bool = False

    def _extras(self) -> dict[str, Any]:
        return columns_of_rules(read_rules(self.n_neighbors))

    def _value_names(self) -> list[str]:
        """Name the scales by their counts or, where those do not serve, by position."""
        counts = [rule.k for rule in self._rules]
        if None in counts or len(set(counts)) < len(counts):
            return [f"location_value_rule{number}" for number in range(len(counts))]
        return [f"location_value_{count}" for count in counts]

    def _added_names(self) -> list[str]:
        names = ["location_x", "location_y", *self._value_names()]
        return [*names, "location_prediction"] if self.include_prediction else names

    def _sales(self) -> Sales:
        return Sales(
            self._rules,
            with_groups(Table.recall(self._rows), self._groups),
            self._premiums,
            self._hedonic["limit"],
            self._sample_weight,
        )

    def _for_each_row(self, task: Any, table: Table, own: np.ndarray) -> np.ndarray:
        rows = with_groups(table, own)
        return for_each_row(task, rows, n_jobs=self.n_jobs, verbose=self.verbose)

    def _read_rows(
        self, X: Any, geometry: Any
    ) -> tuple[Table, pd.DataFrame, np.ndarray]:
        """Read new rows, their features, and which sales are their own."""
        check_is_fitted(self, "weights_")
        table = self._read_new(X, geometry)
        features = respell_columns(table.with_gaps(), self._categories)
        for label, levels in self._levels.items():
            known = [level for level in levels if not pd.isna(level)]
            warn_of_unseen(features[label], level_codes(features[label], known))
        return table, features, own_groups(self._training_rows(), self._groups, table)

    def _warn_of_islands(self, islands: np.ndarray, table: Table) -> None:
        if islands.any():
            warn(
                f"{islands.sum()} of {len(table)} rows "
                f"({list_some(table.index[islands])}) have no neighbours among the "
                "training rows at some scale of n_neighbors, so they take the value of "
                "an average location there. Widen the rule if they are many."
            )

    def _fit(
        self, X: Any, y: Any, geometry: Any, sample_weight: Any
    ) -> tuple[Table, pd.DataFrame]:
        """Fit, and return the training rows and their features."""
        self._rules = read_rules(self.n_neighbors)
        check_flag("include_prediction", self.include_prediction)
        table = self._read_training(X, geometry)
        locations = table.located("LocationValue")
        taken = [name for name in self._added_names() if name in table.columns]
        if taken:
            raise ValueError(
                f"X already has the columns {list_some(taken)}, which LocationValue "
                "adds. Rename or drop them."
            )
        features = table.with_gaps()
        y = table.target(y, takes_copies=True)
        table.require_rows(2, "LocationValue")
        self._sample_weight = _read_sample_weight(sample_weight, table)

        categories = features[list(table.categories)]
        self._categories = note_columns(categories)
        self._levels = {label: list(categories[label].unique()) for label in categories}
        self._districts = find_districts(categories, locations, y)
        self._hedonic = fit_hedonic(
            features, y, self._sample_weight, table, verbose=bool(self.verbose)
        )
        self._premiums = y - worth_of_features(self._hedonic, features)
        self._rows = table.remember()
        self._y = y
        self._groups = group_sales(table)
        values = self._for_each_row(self._sales().values, table, self._groups)
        self._islands = np.isnan(values).any(axis=1)
        # Under a rule for the past, the earliest sales never have neighbours.
        if self._islands.all() or not any(map(is_past_only, self._rules)):
            self._warn_of_islands(self._islands, table)
        self.values_ = np.nan_to_num(values)
        self._weigh_scales()
        return table, features

    def _weigh_scales(self) -> None:
        """Find the blend of the scales that best predicts the sound sales' premiums."""
        limit = self._hedonic["limit"]
        departures = np.abs(self._premiums - np.median(self.values_, axis=1))
        self._suspect = departures > limit
        sound = ~self._suspect
        self.weights_ = np.zeros(len(self._rules))
        if limit > 0 and sound.any():
            # A negative weight could read a row's own y from its absence in a mean.
            scales = np.full(len(sound), 1 / limit)
            if self._sample_weight is not None:
                scales *= np.sqrt(self._sample_weight)
            self.weights_, _ = nnls(
                (scales[:, None] * self.values_)[sound],
                (scales * self._premiums)[sound],
            )

    def _output(
        self, X: Any, table: Table, features: pd.DataFrame, values: np.ndarray
    ) -> Any:
        """Join the features and the new columns, in a frame if X is one."""
        xy = table.located("LocationValue").xy
        added = np.hstack([xy, values])
        if self.include_prediction:
            worth = worth_of_features(self._hedonic, features)
            added = np.column_stack([added, worth + values @ self.weights_])
        if not is_into_dataframe(X) and not self._categories:
            return np.hstack([features.to_numpy(dtype=float), added])
        names = column_names(self._layout, self._layout["others"])
        frame = features.set_axis(names, axis=1)
        frame[self._added_names()] = added
        return frame

    def fit(
        self, X: Any, y: Any, *, geometry: Any = None, sample_weight: Any = None
    ) -> Self:
        """Find what the features are worth, and keep what is left of each sale.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The features, the locations, and any columns that a rule names. Features may
            have gaps, and may be of the ``category`` dtype.
        y : array-like of shape (n_samples,)
            The response, such as log price.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.
        sample_weight : array-like of shape (n_samples,), optional
            How much each sale counts, in the features' worth and as a neighbour. It
            multiplies the weight that its distance gives, and 0 leaves its y out.
        """
        self._fit(X, y, geometry, sample_weight)
        return self

    def fit_transform(  # type: ignore[override]
        self, X: Any, y: Any = None, *, geometry: Any = None, sample_weight: Any = None
    ) -> Any:
        """Return what ``fit`` and then ``transform`` would, in about half the time.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The rows, as for ``fit``.
        y : array-like of shape (n_samples,)
            The response.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.
        sample_weight : array-like of shape (n_samples,), optional
            How much each sale counts, as for ``fit``.
        """
        table, features = self._fit(X, y, geometry, sample_weight)
        return self._output(X, table, features, self.values_)

    def transform(self, X: Any, *, geometry: Any = None) -> Any:
        """Return the features, the coordinates and the location's columns.

        A home's own sale is left out of its neighbours.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The columns of ``fit``.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features_out)
            A pandas frame if X is any frame, so that categories reach the next step.
        """
        table, features, own = self._read_rows(X, geometry)
        values = self._for_each_row(self._sales().values, table, own)
        islands = np.isnan(values).any(axis=1)
        if islands.any() and any(map(is_past_only, self._rules)):
            # The earliest training rows are expected to have none.
            islands &= own < 0
        self._warn_of_islands(islands, table)
        return self._output(X, table, features, np.nan_to_num(values))

    def comparables(self, X: Any, n: int = 5, *, geometry: Any = None) -> pd.DataFrame:
        """List the nearby sales that each home's value rests on most.

        A home's own sale is never among them.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The homes, with the columns of ``fit``.
        n : int, default=5
            The most sales for each home.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.

        Returns
        -------
        DataFrame
            A row for each ``home`` and ``rank``, the weightiest first. It has the label
            of the ``sale``, its ``distance``, its ``weight`` in the home's location
            value, and its y as ``price``. ``adjusted_price`` is the y that it would
            have had with the home's features.
        """
        count = check_integer("n", n, 1)
        table, features, own = self._read_rows(X, geometry)
        # If no scale predicts anything, the sales are listed as if all counted alike.
        blend = self.weights_ if self.weights_.any() else np.ones(len(self._rules))
        sales = self._sales()
        task = partial(sales.leading, blend=blend, count=count)
        leading = self._for_each_row(task, table, own)
        if not self.weights_.any():
            leading[:, :, 1] = 0
        worth = worth_of_features(self._hedonic, features)
        return comparables_table(leading, table, worth, sales, self._y)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that ``transform`` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of all the columns of X, if it had none.
        """
        check_is_fitted(self, "weights_")
        names = column_names(self._layout, self._layout["others"], input_features)
        return np.array([*names, *self._added_names()], dtype=object)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows' values at each scale, and their weighted sum.

        That sum is ``location_value``, and ``residual`` is y less
        ``location_prediction``.
        """
        check_is_fitted(self, "weights_")
        columns = dict(zip(self._value_names(), self.values_.T, strict=True))
        columns["location_value"] = self.values_ @ self.weights_
        columns["residual"] = self._premiums - columns["location_value"]
        return Table.recall(self._rows).to_geodataframe(columns, "A map")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map what each training row's location is worth.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        from skspatial.plot import map_values

        frame = self.to_geodataframe()
        title = "The value of a location"
        if self._districts:
            title += f", within its {' and '.join(map(str, self._districts))}"
        return map_values(
            frame.geometry,
            frame["location_value"],
            label="y, against the average location",
            title=title,
            center=0,
            ax=ax,
        )

    def summary(self) -> Summary:
        """Report how much the location explains, and at which scales."""
        check_is_fitted(self, "weights_")
        values = pd.DataFrame(self.values_, self._rows["index"], self._value_names())
        return summarize(
            values,
            self.weights_,
            self._premiums,
            self._suspect,
            int(self._islands.sum()),
            self._districts,
        )
