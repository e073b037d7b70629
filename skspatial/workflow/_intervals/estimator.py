"""The estimator that gives local prediction intervals."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, ClassVar, Self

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
    check_option,
    fit_clone,
    make_generator,
    match_training_rows,
    random_folds,
    read_training,
    with_teams,
)
from skspatial._inputs.models.folds import FoldFitter, take_rows
from skspatial._inputs.models.inner import inner_locations, inner_rule_columns
from skspatial._inputs.models.wrappers import is_frozen
from skspatial._report.summary import Summary
from skspatial._runtime.warning import silenced
from skspatial.exceptions import DataWarning, DuplicateWarning, LocationWarning
from skspatial.workflow._intervals import report
from skspatial.workflow._intervals.calibration import (
    BlockFold,
    Calibration,
    Spread,
    bound_residuals,
    calibrate,
    distance_to,
    find_beyond,
    find_spread,
    reasons_by_row,
    warn_if_beyond,
)
from skspatial.workflow._intervals.features import (
    MARGINS,
    Feature,
    describe_features,
    encode_features,
    set_margins,
)
from skspatial.workflow._intervals.folds import (
    block_splits,
    first_of_each_sale,
    make_splits,
    read_fit_params,
)
from skspatial.workflow._intervals.scales import (
    LEAST_ROWS,
    N_FOLDS,
    Predictors,
    cap_junk,
    conformal_quantile,
    local_scale,
    nearest_other_sales,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LocalIntervals(SpatialRegressorMixin, SpatialEstimator):
    """Prediction intervals for any regressor: wide for the homes that it values badly.

    Out-of-fold errors show how far off the estimator is for each kind of home and in
    each place, on each side of its prediction. A bound is a conformal quantile of the
    errors over those scales, times the scale of the row at hand. Intervals widen with
    the distance from the training rows, as far as folds of whole blocks show they must.

    Parameters
    ----------
    estimator : regressor, optional
        The default is ``LinearRegression()``. One of ours is given the locations.
        Any other gets the features alone, so copy coordinates that it should use.
        Gaps reach it as they are, and so do categories if it handles them.
    scale : {"auto", "place"}, default="auto"
        What the width follows. "auto" learns it from the place, the features and the
        prediction, and fits the estimator six more times, to hold out blocks. With
        fewer than 100 held-out rows it goes by the place. "place" always does: its
        intervals are symmetric, and do not widen with distance.
    n_neighbors : int, default=50
        The rows over which errors are averaged for a place. More give steadier widths.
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
        The absolute error to be expected of each row: the mean of its two sides'
        scales or, with ``scale="place"``, the mean absolute error about it.
    scores_ : ndarray
        The held-out rows' absolute errors over their scales, in rising order.

    See Also
    --------
    VarianceScan : Prefer it to test whether some area is noisier, and to outline it.
    ClusterRegression : Prefer it when the noisy areas should weigh less in the fit too.
    LocationValue : A first step that lets a plain regressor learn from the neighbours.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial import ExpansionSLM, LocalIntervals
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> X = houses[["SQFT", "AGE", "geometry"]]
    >>> valuer = LocalIntervals(ExpansionSLM(degree=0)).fit(X, np.log(houses["PRICE"]))
    >>> valuer.predict_interval(X[:3], coverage=0.9).shape
    (3, 2)
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "geometry": True,
        "precision": None,
        "sample_weight": None,
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        scale: str = "auto",
        n_neighbors: int = 50,
        cv: Any = 5,
        coords: Any = None,
        crs: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.scale = scale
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

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        geometry: Any = None,
        groups: Any = None,
        **fit_params: Any,
    ) -> Self:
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
            Each row's group, for a ``cv`` such as ``GroupKFold``, here or in an inner
            search. A Series is matched to X by its index, as y is. Rows of one group
            with one y count as one sale.
        **fit_params
            Passed to the estimator's ``fit``, such as ``sample_weight``, ``precision``
            or a pipeline's ``step__sample_weight``. Those with a value for each row
            follow their rows into the folds. The coverage counts all rows alike.
        """
        check_option("scale", self.scale, ["auto", "place"])
        n_neighbors = check_integer("n_neighbors", self.n_neighbors, 1)
        estimator = LinearRegression() if self.estimator is None else self.estimator
        table = self._read_table(X, geometry)
        xy = table.located("LocalIntervals").xy
        # Groups are the remedy for copies, since they keep them in one fold.
        with nullcontext() if groups is None else silenced(DuplicateWarning):
            y = table.target(y)
        fit_params = read_fit_params(fit_params, groups, estimator, table)
        splits = make_splits(self.cv, estimator, X, y, groups, table, self.random_state)
        # The estimator may be another library's, so it reads the rows again.
        with silenced(LocationWarning, DuplicateWarning):
            self.estimator_, inner_X = fit_clone(estimator, X, y, table, fit_params)
        fitter = FoldFitter(
            estimator, inner_X, y, fit_params, self.n_jobs, self.verbose
        )
        with silenced(DataWarning):
            self.residuals_ = fitter.out_of_fold(splits)
        self._y = y
        self._rows = table.remember(fingerprints=False)

        held = np.flatnonzero(np.isfinite(self.residuals_))
        sales = np.arange(len(held))
        if self.scale == "auto":
            sales = first_of_each_sale(groups, table, y, held)
        self._calibrate_by_place(table, held, sales, n_neighbors)
        # Trees and ties depend on the order of the rows, so it is one of their own.
        in_order = held[np.lexsort([y[held], *xy[held].T])]
        features = describe_features(table, in_order, inner_rule_columns(estimator))
        values = encode_features(features, table)
        set_margins(features, values[in_order], y[in_order], self.residuals_[in_order])
        self._slices = report.slice_features(features, values[held])
        self._calibration: Calibration | None = None
        self._spread: Spread | None = None
        if self.scale == "auto":
            predictors = self._training_predictors(table, values, held, sales, inner_X)
            self._calibrate_by_row(table, features, predictors, in_order, fitter)
        return self

    def _calibrate_by_place(
        self, table: Table, held: np.ndarray, sales: np.ndarray, n_neighbors: int
    ) -> None:
        """Keep the held-out rows and their errors, and score each against its place."""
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
        if self.scale == "auto":
            self._absolute_residuals = cap_junk(self._absolute_residuals)
        self._n_neighbors = min(n_neighbors, len(held) - 1)
        self._rule = with_teams(self._n_neighbors, held_table)
        self._links = nearest_other_sales(held_table, sales, self._rule)
        self.scale_ = self._place_scale(table)
        self.scores_ = np.sort(self._absolute_residuals / self.scale_[held])

    def _training_predictors(
        self,
        table: Table,
        values: np.ndarray,
        held: np.ndarray,
        sales: np.ndarray,
        inner_X: Any,
    ) -> Predictors:
        """Describe the training rows, and deal the held-out ones into folds."""
        predicted = self._y - self.residuals_
        never_held = np.flatnonzero(np.isnan(predicted))
        if len(never_held):
            rows = take_rows(inner_X, never_held)
            with silenced(UserWarning):  # the user did not ask for these predictions
                predicted[never_held] = np.ravel(self.estimator_.predict(rows))
        generator = make_generator(self.random_state)
        held_table = Table.recall(self._held_rows)
        dealt = random_folds(held_table, self._y[held], generator, N_FOLDS)
        self._folds = dealt.test_fold[sales]  # all rows of a sale follow its first
        folds = np.full(len(table), -1)
        folds[held] = self._folds
        distance = self._distance(table, folds)
        return Predictors(values, predicted, self.scale_, distance, folds)

    def _calibrate_by_row(
        self,
        table: Table,
        features: list[Feature],
        predictors: Predictors,
        held: np.ndarray,
        fitter: FoldFitter,
    ) -> None:
        """Learn each side's scale, and how errors grow when blocks are held out."""
        locations = table.located("LocalIntervals")
        block_folds = []
        # A frozen estimator cannot be fitted without a block.
        if len(held) >= LEAST_ROWS and not is_frozen(self.estimator_):
            splits = block_splits(locations.planar())
            with silenced(UserWarning):  # the user did not ask for these folds
                residuals = fitter.by_fold(splits, "Blocks")
            block_folds = list(map(BlockFold, splits, residuals))
        self._calibration = calibrate(
            features,
            predictors,
            locations,
            self.residuals_,
            held,
            block_folds,
            self._n_neighbors,
        )
        self._spread = find_spread(self._calibration, predictors)
        self.scale_ = self._spread["sides"].mean(axis=1)
        self.scores_ = np.sort(np.abs(self._calibration["scores"]))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An estimator that was stored without the parameter goes by the place alone.
        super().__setstate__({"scale": "place"} | state)

    @classmethod
    def _from_format_2(cls, state: dict[str, Any]) -> None:
        if "_sizes" in state:
            state["_absolute_residuals"] = state.pop("_sizes")
            state["_n_neighbors"] = state.pop("_count")
        state.update(_slices={}, _calibration=None, _spread=None)

    @classmethod
    def _from_format_3(cls, state: dict[str, Any]) -> None:
        state["_rule"] = state.get("_n_neighbors")
        for feature in (state.get("_calibration") or {}).get("features", []):
            width = feature["high"] - feature["low"] if feature["levels"] is None else 0
            feature["margin"] = MARGINS[0] * width

    def _place_scale(self, table: Table) -> np.ndarray:
        return local_scale(
            table,
            self._absolute_residuals,
            self._held_rows,
            self._links,
            self._rule,
        )

    def _distance(self, table: Table, folds: np.ndarray) -> np.ndarray:
        known = Locations.recall(self._held_rows["locations"])
        return distance_to(known, table.located("LocalIntervals"), is_known=folds >= 0)

    def _new_predictors(
        self, table: Table, features: list[Feature], predicted: np.ndarray
    ) -> Predictors:
        """Describe new rows. One that is a held-out row keeps its fold."""
        new_rows, held_rows = match_training_rows(self._held_rows, table).nonzero()
        folds = np.full(len(table), -1)
        np.maximum.at(folds, new_rows, self._folds[held_rows])
        return Predictors(
            values=encode_features(features, table),
            predicted=predicted,
            place_scale=self._place_scale(table),
            distance=self._distance(table, folds),
            fold=folds,
        )

    def _symmetric_bounds(self, scale: np.ndarray, coverage: float) -> np.ndarray:
        reach = conformal_quantile(self.scores_, coverage) * scale
        return np.column_stack([-reach, reach])

    def _training_bounds(self, coverage: float) -> np.ndarray:
        """Return the least and greatest residual of each training row's interval."""
        if self._calibration is None or self._spread is None:
            return self._symmetric_bounds(self.scale_, coverage)
        return bound_residuals(self._calibration, self._spread, coverage)

    def _read_coverage(self, coverage: float) -> float:
        check_is_fitted(self, "scores_")
        coverage = check_number("coverage", coverage, 0, 1)
        conformal_quantile(self.scores_, coverage)  # refuses what the rows cannot give
        return coverage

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

        With ``scale="auto"``, a warning counts the rows that lie beyond what the folds
        could calibrate, in place or in a feature. ``to_geodataframe`` says which.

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
        coverage = self._read_coverage(coverage)
        table = self._read_new(X, geometry)
        _, bounds, reasons = self._value(X, table, coverage)
        warn_if_beyond(reasons, table.index)
        return bounds

    def _value(
        self, X: Any, table: Table, coverage: float
    ) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return new rows' predictions and bounds, and why any is beyond the folds."""
        predicted = self._predict(X, table)
        calibration = self._calibration
        reasons = {}
        if calibration is None:
            reaches = self._symmetric_bounds(self._place_scale(table), coverage)
        else:
            predictors = self._new_predictors(table, calibration["features"], predicted)
            geographic = table.located("LocalIntervals").geographic
            reasons = find_beyond(calibration, predictors, geographic=geographic)
            spread = find_spread(calibration, predictors)
            reaches = bound_residuals(calibration, spread, coverage)
        bounds = predicted[:, None] + reaches
        report.warn_if_negative(bounds[:, 0], self._y, table.index)
        return predicted, bounds, reasons

    def to_geodataframe(
        self, coverage: float = 0.9, X: Any = None, *, geometry: Any = None
    ) -> gpd.GeoDataFrame:
        """Return the valuations of new rows, or else the training rows' intervals.

        New rows get their ``prediction``, its ``lower`` and ``upper`` bound, and its
        ``width``. With ``scale="auto"``, ``beyond`` says why a row is unlike any that
        the folds could calibrate, and is empty for the others.

        A training row gets its out-of-fold ``residual``, and its interval's ``width``.
        ``covered`` is 1 if that holds the row's y, 0 if not, and NaN if no fold held
        the row out, so its mean over any group is a coverage.

        Parameters
        ----------
        coverage : float, default=0.9
            The coverage of the intervals.
        X : GeoDataFrame, DataFrame or array-like, optional
            The rows to value, with the columns of ``fit``.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            Their locations, if X does not hold them.
        """
        coverage = self._read_coverage(coverage)
        if X is None:
            return report.training_frame(self, coverage)
        table = self._read_new(X, geometry)
        predicted, bounds, reasons = self._value(X, table, coverage)
        columns = {
            "prediction": predicted,
            "lower": bounds[:, 0],
            "upper": bounds[:, 1],
            "width": bounds[:, 1] - bounds[:, 0],
            "beyond": reasons_by_row(reasons, len(table)),
        }
        return table.to_geodataframe(columns, "A map")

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

    def summary(self, *, places: Any = None) -> Summary:
        """Report the held-out error, the widths, and where the coverage falls short.

        Parameters
        ----------
        places : array-like of shape (n_samples,), optional
            A label for each training row, such as its suburb, to name the regions.
        """
        check_is_fitted(self, "scores_")
        return report.summarize(self, places)
