"""The transformer that adds the value of each row's location to its features."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from narwhals.dependencies import is_into_dataframe
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import AlreadyRead, Table, list_some
from skspatial._inputs.models.inner import note_columns, respell_columns
from skspatial._numerics.outliers import outlier_limit
from skspatial._report.summary import Axes, Summary, make_summary
from skspatial._runtime.warning import warn
from skspatial.comparables import ComparablesRegression
from skspatial.comparables._estimator import read_sample_weight
from skspatial.comparables._report import map_locations
from skspatial.workflow._location import averages
from skspatial.workflow._location.averages import Sales
from skspatial.workflow._location.own_sales import group_sales, own_groups, with_groups

_GROUP = "group of own sales"


@dataclass(eq=False, repr=False)
class LocationValue(SpatialTransformerMixin, SpatialEstimator):
    """Add what the neighbours' sales say that a location is worth, for any regressor.

    A ``ComparablesRegression`` finds what the features and the date are worth. What is
    left of each sale's y is averaged over a row's nearest other sales, at several
    scales. Put it before gradient boosting, which cannot learn a fine map by itself.

    ``transform`` returns the features, with their gaps and categories, and then:

    - ``location_x`` and ``location_y``, the coordinates;
    - ``location_value_5`` and so on, in the units of y and 0 at an average location;
    - ``location_prediction``, that model's value of the home.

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
    time, period, exclude : optional
        As for ``ComparablesRegression``. They default to the columns that the rules
        name in ``before`` and ``exclude``. These columns are not passed on.
    n_jobs : int, optional
        The number of threads that look for neighbours.

    Attributes
    ----------
    values_ : ndarray of shape (n_samples, n_scales)
        The training rows' location values; 0 for a row that has no neighbours.
    model_ : ComparablesRegression
        The model behind the worth, the prediction and the comparables.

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
    time: Any = None
    period: Any = None
    exclude: Any = None
    coords: Any = None
    crs: Any = None
    n_jobs: int | None = None
    verbose: bool = False

    def _extras(self) -> dict[str, Any]:
        roles = averages.columns_of_rules(averages.read_rules(self.n_neighbors))
        own = {"time": self.time, "exclude": self.exclude}
        return roles | {role: name for role, name in own.items() if name is not None}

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
            self._limit,
            self._sample_weight,
        )

    def _for_each_row(self, task: Any, table: Table, own: np.ndarray) -> np.ndarray:
        rows = with_groups(table, own)
        return averages.for_each_row(
            task, rows, n_jobs=self.n_jobs, verbose=self.verbose
        )

    def _read_rows(self, X: Any, geometry: Any) -> tuple[Table, np.ndarray]:
        """Read new rows, and which sales are their own."""
        check_is_fitted(self, "values_")
        table = self._read_new(X, geometry)
        return table, own_groups(self._training_rows(), self._groups, table)

    def _for_model(self, table: Table, own: np.ndarray) -> AlreadyRead:
        """Return the rows as the model takes them, with their groups as its ids."""
        frame = table.with_gaps().set_axis(self._feature_names(), axis=1)
        dates = table.extras.get("time", table.extras.get("before"))
        if dates is not None:
            frame[str(dates.name)] = dates.array
        frame[_GROUP] = own
        return table.hand_on(frame)

    def _feature_names(self) -> list[str]:
        return inputs.column_names(self._layout, self._layout["others"])

    def _warn_of_islands(self, islands: np.ndarray, table: Table) -> None:
        if islands.any():
            warn(
                f"{islands.sum()} of {len(table)} rows "
                f"({list_some(table.index[islands])}) have no neighbours among the "
                "training rows at some scale of n_neighbors, so they take the value of "
                "an average location there. Widen the rule if they are many."
            )

    def _fit(self, X: Any, y: Any, geometry: Any, sample_weight: Any) -> Table:
        self._rules = averages.read_rules(self.n_neighbors)
        inputs.check_flag("include_prediction", self.include_prediction)
        table = self._read_training(X, geometry)
        table.located("LocationValue")
        taken = [name for name in self._added_names() if name in table.columns]
        if taken:
            raise ValueError(
                f"X already has the columns {list_some(taken)}, which LocationValue "
                "adds. Rename or drop them."
            )
        y = table.target(y, takes_copies=True)
        weights = read_sample_weight(sample_weight, table)
        self._sample_weight = None if sample_weight is None else weights
        self._categories = note_columns(table.columns[list(table.categories)])
        self._rows = table.remember()
        self._groups = group_sales(table)

        dates = table.extras.get("time", table.extras.get("before"))
        self.model_ = ComparablesRegression(
            time=None if dates is None else str(dates.name),
            period=self.period,
            past_only="before" in table.extras,
            exclude=_GROUP,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        self.model_.fit(self._for_model(table, self._groups), y, sample_weight=weights)
        self._premiums = y - self.model_.to_geodataframe()["worth"].to_numpy()
        used = self._premiums[weights > 0]
        self._limit = outlier_limit(used - np.median(used))
        values = self._for_each_row(self._sales().values, table, self._groups)
        islands = np.isnan(values).any(axis=1)
        # Under a rule for the past, the earliest sales never have neighbours.
        if islands.all() or not any(map(inputs.is_past_only, self._rules)):
            self._warn_of_islands(islands, table)
        self.values_ = np.nan_to_num(values)
        return table

    def _predict(self, table: Table, own: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.model_.predict(self._for_model(table, own))

    def _output(self, X: Any, table: Table, added: list[np.ndarray]) -> Any:
        """Join the features and the new columns, in a frame if X is one."""
        features = respell_columns(table.with_gaps(), self._categories)
        columns = np.column_stack([table.located("LocationValue").xy, *added])
        if not is_into_dataframe(X) and not self._categories:
            return np.hstack([features.to_numpy(dtype=float), columns])
        frame = features.set_axis(self._feature_names(), axis=1)
        frame[self._added_names()] = columns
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
        sample_weight : array-like of shape (n_samples,), optional
            How much each sale counts, as for ``fit``.
        """
        table = self._fit(X, y, geometry, sample_weight)
        added = [self.values_]
        if self.include_prediction:
            added.append(self.model_.to_geodataframe()["prediction"].to_numpy())
        return self._output(X, table, added)

    def transform(self, X: Any, *, geometry: Any = None) -> Any:
        """Return the features, the coordinates and the location's columns.

        A home's own sale is left out of its neighbours.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features_out)
            A pandas frame if X is any frame, so that categories reach the next step.
        """
        table, own = self._read_rows(X, geometry)
        values = self._for_each_row(self._sales().values, table, own)
        islands = np.isnan(values).any(axis=1)
        if islands.any() and any(map(inputs.is_past_only, self._rules)):
            # The earliest training rows are expected to have none.
            islands &= own < 0
        self._warn_of_islands(islands, table)
        added = [np.nan_to_num(values)]
        if self.include_prediction:
            added.append(self._predict(table, own, added[0]))
        return self._output(X, table, added)

    def comparables(self, X: Any, n: int = 5, *, geometry: Any = None) -> pd.DataFrame:
        """List the sales that each home's ``location_prediction`` rests on most.

        The arguments and the result are those of ``ComparablesRegression.comparables``.
        """
        table, own = self._read_rows(X, geometry)
        return self.model_.comparables(self._for_model(table, own), n)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that ``transform`` gives."""
        check_is_fitted(self, "values_")
        names = inputs.column_names(
            self._layout, self._layout["others"], input_features
        )
        return np.array([*names, *self._added_names()], dtype=object)

    def _location_values(self) -> np.ndarray:
        return self.model_.to_geodataframe()["location_value"].to_numpy()

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows' values at each scale, and the model's own.

        That is ``location_value``, and ``residual`` is y less ``location_prediction``.
        """
        rows = self._training_rows()
        columns = dict(zip(self._value_names(), self.values_.T, strict=True))
        columns["location_value"] = self._location_values()
        columns["residual"] = self._premiums - columns["location_value"]
        return rows.to_geodataframe(columns, "A map")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Map what each training row's location is worth."""
        return map_locations(self.to_geodataframe(), ax)

    def summary(self) -> Summary:
        """Report how much the location explains, and its values at each scale."""
        frame = self.to_geodataframe()
        facts = {
            "Rows": len(frame),
            "Deviation without the location": float(self._premiums.std()),
            "Deviation with the location": float(frame["residual"].std()),
        }
        values = frame.filter(like="location_value").quantile([0.05, 0.5, 0.95])
        values.index = ["cheap (5%)", "median", "dear (95%)"]
        note = (
            "A value is what the location adds to y, against the average location. It "
            "comes from the neighbours' sales, and never from the row's own. Junk in y "
            "still reaches the next step of a pipeline, and model_.junk_ lists it."
        )
        return make_summary(
            "The value of a location", facts, {"Scales": values.T}, [note]
        )
