"""The estimator that gives local prediction intervals."""

from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import (
    FittedModel,
    Locations,
    Table,
    arguments,
    check_integer,
    check_number,
    fit_clone,
    nearest,
    read_training,
)
from skspatial._inputs.models.folds import out_of_fold_residuals
from skspatial._inputs.models.inner import inner_locations
from skspatial._summary import Summary
from skspatial.workflow._intervals.folds import make_splits
from skspatial.workflow._intervals.report import summarize
from skspatial.workflow._intervals.widths import conformal_quantile, local_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LocalIntervals(SpatialRegressorMixin, SpatialEstimator):
    """Prediction intervals for any regressor: wide where the market is noisy.

    Each out-of-fold absolute error is divided by their mean over the nearest other
    rows. An interval is the conformal quantile of that ratio, times the mean at the
    new place.

    Parameters
    ----------
    estimator : regressor, optional
        The default is ``LinearRegression()``. One of ours is given the locations.
        Any other gets the features alone, so copy coordinates that it should use.
        Gaps reach it as they are, and so do categories if it handles them.
    n_neighbors : int, default=50
        The rows over which errors are averaged. More give steadier widths.
    cv : int, splitter, iterable or "prefit", default=5
        An integer gives that many random folds. The folds should resemble the use:
        ``TimeSeriesSplit`` for later sales, spatial blocks for new areas. A splitter
        sees X as it was given. "prefit" is for a ``FrozenEstimator`` that was fitted
        to other rows, so that all of these are held out.
    coords : pair of str or int, optional
        The columns of X that hold x and y. The default is the estimator's own, also
        within a pipeline or a search.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    random_state : int, RandomState or Generator, default=0
        The seed of the folds.
    n_jobs : int, optional
        The number of folds that are fitted at once.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    estimator_ : regressor
        The clone that was fitted to all rows.
    residuals_ : ndarray of shape (n_samples,)
        The out-of-fold errors; NaN for a row that no fold holds out.
    scale_ : ndarray of shape (n_samples,)
        The mean absolute error about each row.
    scores_ : ndarray
        The held-out rows' absolute errors over their scales, in rising order.

    See Also
    --------
    VarianceScan : Prefer it to test whether some area is noisier, and to outline it.
    ClusterRegression : Prefer it when the noisy areas should weigh less in the fit too.

    Examples
    --------
    >>> from skspatial import ExpansionSLM, LocalIntervals
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> X = houses[["SQFT", "AGE", "geometry"]]
    >>> valuer = LocalIntervals(ExpansionSLM(degree=0)).fit(X, houses["PRICE"])
    >>> valuer.predict_interval(X[:3], coverage=0.9).shape
    (3, 2)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_neighbors: int = 50,
        cv: Any = 5,
        coords: Any = None,
        crs: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.n_neighbors = n_neighbors
        self.cv = cv
        self.coords = coords
        self.crs = crs
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _read_table(self, X: Any, geometry: Any) -> Table:
        """Read the X of ``fit``, by the estimator's ``coords`` if ours are not set."""
        coords = self.coords
        crs = self.crs
        if coords is None:
            coords, inner_crs = inner_locations(self.estimator, X, geometry)
            crs = inner_crs if crs is None else crs
        table, layout = read_training(
            X, geometry, owner=type(self).__name__, coords=coords, crs=crs
        )
        self._keep_layout(layout)
        return table

    def fit(self, X: Any, y: Any, *, geometry: Any = None, groups: Any = None) -> Self:
        """Fit the estimator to all rows, and measure its errors in the folds.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The features and the locations.
        y : array-like of shape (n_samples,)
            The response.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.
        groups : array-like of shape (n_samples,), optional
            Each row's group, for a ``cv`` such as ``GroupKFold``. A Series is matched
            to X by its index, as y is.
        """
        n_neighbors = check_integer("n_neighbors", self.n_neighbors, 1)
        estimator = LinearRegression() if self.estimator is None else self.estimator
        table = self._read_table(X, geometry)
        table.located("LocalIntervals")
        y = table.target(y)
        splits = make_splits(self.cv, estimator, X, y, groups, table, self.random_state)
        self.estimator_, features = fit_clone(estimator, X, y, table)
        self.residuals_ = out_of_fold_residuals(
            estimator, features, y, splits, n_jobs=self.n_jobs, verbose=self.verbose
        )
        self._y = y
        self._rows = table.remember(fingerprints=False)
        self._calibrate(table, n_neighbors)
        return self

    def _calibrate(self, table: Table, n_neighbors: int) -> None:
        """Keep the held-out rows and their errors, and score each against its place."""
        held = np.flatnonzero(np.isfinite(self.residuals_))
        if len(held) < 2:
            raise ValueError(
                "cv holds out fewer than two rows. Use more or larger folds."
            )
        locations = table.located("LocalIntervals")
        held_locations = Locations(locations.xy[held], locations.crs)
        held_table = Table(
            table.columns.iloc[held], table.labelled, held_locations, table.categories
        )
        self._held_rows = held_table.remember()
        self._absolute_residuals = np.abs(self.residuals_[held])
        self._n_neighbors = min(n_neighbors, len(held) - 1)
        self._links = nearest(held_locations, self._n_neighbors)
        self.scale_ = self._scale(table)
        self.scores_ = np.sort(self._absolute_residuals / self.scale_[held])

    @classmethod
    def _from_format_2(cls, state: dict[str, Any]) -> None:
        if "_sizes" in state:
            state["_absolute_residuals"] = state.pop("_sizes")
            state["_n_neighbors"] = state.pop("_count")

    def _scale(self, table: Table) -> np.ndarray:
        return local_scale(
            table,
            self._absolute_residuals,
            self._held_rows,
            self._links,
            self._n_neighbors,
        )

    def _score_quantile(self, coverage: float) -> float:
        """Return how many scales an interval reaches to either side."""
        check_is_fitted(self, "scores_")
        coverage = check_number("coverage", coverage, 0, 1)
        return conformal_quantile(self.scores_, coverage)

    def _describe_model(self) -> FittedModel:
        name = type(self.estimator_).__name__
        return FittedModel(name, self.residuals_, self._y, held_out=True)

    def _predict(self, X: Any, table: Table) -> np.ndarray:
        features = arguments(self.estimator_, X, table)
        return np.ravel(self.estimator_.predict(features))

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the estimator's predictions.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The features and the locations, as in ``fit``.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.
        """
        return self._predict(X, self._read_new(X, geometry))

    def predict_interval(
        self, X: Any, coverage: float = 0.9, *, geometry: Any = None
    ) -> np.ndarray:
        """Return a lower and an upper bound for each row.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The features and the locations, as in ``fit``.
        coverage : float, default=0.9
            The share of such rows whose y should lie within their bounds.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        table = self._read_new(X, geometry)
        reach = self._score_quantile(coverage) * self._scale(table)
        predicted = self._predict(X, table)
        return np.column_stack([predicted - reach, predicted + reach])

    def to_geodataframe(self, coverage: float = 0.9) -> gpd.GeoDataFrame:
        """Return each training row's out-of-fold ``residual``, and the ``width`` there.

        Parameters
        ----------
        coverage : float, default=0.9
            The coverage of the intervals whose width is given.
        """
        widths = 2 * self._score_quantile(coverage) * self.scale_
        columns = {"residual": self.residuals_, "width": widths}
        return Table.recall(self._rows).to_geodataframe(columns, "A map")

    def plot(self, ax: "Axes | None" = None, *, coverage: float = 0.9) -> "Axes":
        """Map the width of the intervals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        coverage : float, default=0.9
            The coverage of the intervals whose width is mapped.
        """
        from skspatial.plot import map_values

        frame = self.to_geodataframe(coverage)
        title = f"Width of {100 * coverage:g}% prediction intervals"
        return map_values(
            frame.geometry, frame["width"], label="in units of y", title=title, ax=ax
        )

    def summary(self) -> Summary:
        """Report the held-out error, and how the width varies over the map."""
        check_is_fitted(self, "scores_")
        return summarize(
            type(self.estimator_).__name__,
            self._absolute_residuals,
            self.scale_,
            self.scores_,
            self._n_neighbors,
        )
