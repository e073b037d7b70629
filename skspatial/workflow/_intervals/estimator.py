"""The estimator that gives local prediction intervals."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import FittedModel, Inner, Table
from skspatial._inputs.models.folds import FoldFitter, take_rows
from skspatial._inputs.models.inner import inner_rule_columns
from skspatial._inputs.models.wrappers import class_names, is_frozen
from skspatial._report.summary import Axes, Summary
from skspatial._runtime.warning import silenced
from skspatial.comparables import ComparablesRegression
from skspatial.exceptions import LocationWarning
from skspatial.workflow._intervals import calibration as conformal
from skspatial.workflow._intervals import features as describing
from skspatial.workflow._intervals import folds as splitting
from skspatial.workflow._intervals import report
from skspatial.workflow._intervals.calibration import BlockFold, Calibration, Spread
from skspatial.workflow._intervals.features import Feature
from skspatial.workflow._intervals.scales import (
    LEAST_ROWS,
    N_FOLDS,
    Predictors,
    cap_junk,
    conformal_quantile,
    surroundings,
)

# From so many rows on, leaving some out hardly moves a ComparablesRegression's
# parameters, so its random folds and its blocks only go without them as comparables.
_STEADY_ROWS = 3000


@dataclass(eq=False, repr=False)
class LocalIntervals(SpatialRegressorMixin, SpatialEstimator):
    """Prediction intervals for any regressor: wide for the homes that it values badly.

    Out-of-fold errors show how far off the estimator is for each kind of home and in
    each place, on each side of its prediction. A bound is a conformal quantile of the
    errors over those scales, times the scale of the row at hand. Intervals widen with
    the distance from the training rows, as far as folds of whole blocks show they must.

    A home that was sold is valued by a clone that never saw its sale. If no y is
    negative, no value or bound is.

    Parameters
    ----------
    estimator : regressor, optional
        The default is ``ComparablesRegression()``. One of ours is given the locations.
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
        An integer gives that many random folds of whole homes, or of whole ``groups``.
        The folds should resemble the use: ``TimeSeriesSplit`` for later sales, spatial
        blocks for new areas. A splitter sees X as it was given. "prefit" is for a
        ``FrozenEstimator`` that was fitted to other rows, so that all are held out.
    coords : pair of str or int, optional
        The columns of X that hold x and y. The default is the estimator's own, also
        within a pipeline or a search.
    random_state : int, RandomState or Generator, default=0
        The seed of the folds.
    n_jobs : int, optional
        The number of folds that are fitted at once.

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

    estimator: Any = None
    _: KW_ONLY
    scale: str = "auto"
    n_neighbors: int = 50
    cv: Any = 5
    coords: Any = None
    crs: Any = None
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: bool = False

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
        groups : array-like of shape (n_samples,), optional
            Each row's group, such as its building. A group stays in one fold and one
            block, and its errors do not set its own widths. A splitter gets them too,
            here or in an inner search. A Series is matched to X by its index, as y is.
        **fit_params
            Passed to the estimator's ``fit``, such as ``sample_weight``, ``precision``
            or a pipeline's ``step__sample_weight``. Those with a value for each row
            follow their rows into the folds. The coverage counts all rows alike.
        """
        inputs.check_option("scale", self.scale, ["auto", "place"])
        n_neighbors = inputs.check_integer("n_neighbors", self.n_neighbors, 1)
        estimator = (
            ComparablesRegression() if self.estimator is None else self.estimator
        )
        table = self._read_training(X, geometry)
        xy = table.located("LocalIntervals").xy
        y = table.target(y, takes_copies=True)
        fit_params = splitting.read_fit_params(fit_params, groups, estimator, table)
        homes, together = splitting.read_companions(groups, estimator, table, y)
        splits = splitting.make_splits(
            self.cv, estimator, X, y, groups, together, table, self.random_state
        )
        # The estimator may be another library's, so it reads the rows again.
        with silenced(LocationWarning):
            inner, inner_X = inputs.fit_clone(estimator, X, y, table, fit_params)
        self.estimator_, self._inner_columns = inner
        fitter = FoldFitter(
            estimator, inner_X, y, fit_params, self.n_jobs, self.verbose
        )
        quick = fitter
        if self._has_own_model() and len(y) >= _STEADY_ROWS:
            quick = replace(fitter, whole=self.estimator_)
        is_random = inputs.is_integer(self.cv)
        self.residuals_, clones = (quick if is_random else fitter).out_of_fold(splits)
        self._y = y
        self._floor = 0.0 if y.min() >= 0 else -np.inf
        self._rows = table.remember()

        # Other folds than these would value a sold home from afar, or from the past.
        if is_frozen(estimator) or self._has_own_model():
            splits, clones = [], []
        elif groups is not None or not is_random:
            splits = splitting.group_splits(table, y, homes, N_FOLDS, self.random_state)
            _, clones = fitter.out_of_fold(splits)
        self._clones = clones
        self._clone_of_sale = np.full(len(y), -1)
        for number, (_, held_out) in enumerate(splits):
            self._clone_of_sale[held_out] = number

        held = np.flatnonzero(np.isfinite(self.residuals_))
        distance = self._calibrate_by_place(table, held, together, n_neighbors)
        # Trees and ties depend on the order of the rows, so it is one of their own.
        in_order = held[np.lexsort([y[held], *xy[held].T])]
        ignored = inner_rule_columns(estimator)
        if not self._has_own_model():  # any other may freeze at the last date
            ignored.pop("time", None)
        features = describing.describe_features(table, in_order, list(ignored.values()))
        values = describing.encode_features(features, table)
        describing.set_margins(
            features, values[in_order], y[in_order], self.residuals_[in_order]
        )
        self._slices = report.slice_features(features, values[held])
        self._calibration: Calibration | None = None
        self._spread: Spread | None = None
        if self.scale == "auto":
            predicted = self._training_predictions(inner_X)
            folds = self._deal_folds(held, together)
            predictors = Predictors(values, predicted, self.scale_, distance, folds)
            self._calibrate_by_row(
                table, features, predictors, in_order, together, quick
            )
        return self

    def _has_own_model(self) -> bool:
        """Tell whether the estimator leaves a home's own sale out, and follows time."""
        return isinstance(self.estimator_, ComparablesRegression)

    def _calibrate_by_place(
        self, table: Table, held: np.ndarray, together: np.ndarray, n_neighbors: int
    ) -> np.ndarray:
        """Score each held-out row against its place. Return all rows' distances."""
        if len(held) < 2:
            raise ValueError(
                "cv holds out fewer than two rows. Use more or larger folds."
            )
        self._held_rows = table.take(held).remember()
        self._absolute_residuals = np.abs(self.residuals_[held])
        if self.scale == "auto":
            self._absolute_residuals = cap_junk(self._absolute_residuals)
        self._n_neighbors = min(n_neighbors, len(held) - 1)
        grouped = replace(table, extras={"exclude": pd.Series(together, name="group")})
        self.scale_, distance = surroundings(
            grouped.take(held), self._absolute_residuals, self._n_neighbors, grouped
        )
        self.scores_ = np.sort(self._absolute_residuals / self.scale_[held])
        return distance

    def _training_predictions(self, inner_X: Any) -> np.ndarray:
        """Predict the training rows, out of fold where any holds them out."""
        predicted = self._y - self.residuals_
        never_held = np.flatnonzero(np.isnan(predicted))
        if len(never_held):
            rows = take_rows(inner_X, never_held)
            with silenced(UserWarning):  # the user did not ask for these predictions
                predicted[never_held] = np.ravel(self.estimator_.predict(rows))
        return predicted

    def _deal_folds(self, held: np.ndarray, together: np.ndarray) -> np.ndarray:
        """Deal the held-out rows into the folds of the scales. The others get -1."""
        generator = inputs.make_generator(self.random_state)
        rows = Table.recall(self._held_rows)
        dealt = inputs.random_folds(
            rows, self._y[held], generator, N_FOLDS, together[held]
        )
        self._folds = dealt.test_fold
        folds = np.full(len(self._y), -1)
        folds[held] = self._folds
        return folds

    def _calibrate_by_row(
        self,
        table: Table,
        features: list[Feature],
        predictors: Predictors,
        held: np.ndarray,
        together: np.ndarray,
        fitter: FoldFitter,
    ) -> None:
        """Learn each side's scale, and how errors grow when blocks are held out."""
        locations = table.located("LocalIntervals")
        block_folds = []
        # A frozen estimator cannot be fitted without a block.
        if len(held) >= LEAST_ROWS and not is_frozen(self.estimator_):
            splits = splitting.block_splits(locations.planar(), together)
            block_folds = list(map(BlockFold, splits, fitter.attempt(splits, "Blocks")))
        self._calibration = conformal.calibrate(
            features,
            predictors,
            locations,
            self.residuals_,
            held,
            block_folds,
            self._n_neighbors,
        )
        self._spread = conformal.find_spread(self._calibration, predictors)
        self.scale_ = self._spread["sides"].mean(axis=1)
        self.scores_ = np.sort(np.abs(self._calibration["scores"]))

    def _surroundings(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        held = Table.recall(self._held_rows)
        return surroundings(held, self._absolute_residuals, self._n_neighbors, table)

    def _own_sales(self, rows: dict[str, Any], table: Table) -> np.ndarray:
        """Return one of each row's own sales among some that were kept, or -1."""
        sales = Table.recall(rows)
        parcels = inner_rule_columns(self.estimator_).get("exclude")
        if parcels not in sales.comparable():
            return inputs.find_own_sales(sales, table).one_each()
        known = pd.Series(range(len(sales)), sales.comparable()[parcels])
        known = known[~known.index.duplicated()]
        return known.reindex(table.comparable()[parcels], fill_value=-1).to_numpy()

    def _new_predictors(
        self, table: Table, features: list[Feature], predicted: np.ndarray
    ) -> Predictors:
        """Describe new rows. A home that was sold keeps its sale's fold."""
        own_sales = self._own_sales(self._held_rows, table)
        folds = np.append(self._folds, -1)[own_sales]
        values = describing.encode_features(features, table)
        return Predictors(values, predicted, *self._surroundings(table), folds)

    def _symmetric_bounds(self, scale: np.ndarray, coverage: float) -> np.ndarray:
        reach = conformal_quantile(self.scores_, coverage) * scale
        return np.column_stack([-reach, reach])

    def _training_bounds(self, coverage: float) -> np.ndarray:
        """Return the least and greatest residual of each training row's interval."""
        if self._calibration is None or self._spread is None:
            bounds = self._symmetric_bounds(self.scale_, coverage)
        else:
            bounds = conformal.bound_residuals(
                self._calibration, self._spread, coverage
            )
        predicted = self._y - self.residuals_
        return np.fmax(bounds, (self._floor - predicted)[:, None])

    def _result(self) -> report.IntervalsResult:
        return report.IntervalsResult(
            rows=self._training_rows(),
            y=self._y,
            residuals=self.residuals_,
            bounds=self._training_bounds,
            slices=self._slices,
            calibration=self._calibration,
        )

    def _read_coverage(self, coverage: float) -> float:
        check_is_fitted(self, "scores_")
        coverage = inputs.check_number("coverage", coverage, 0, 1)
        conformal_quantile(self.scores_, coverage)  # refuses what the rows cannot give
        return coverage

    def _describe_model(self) -> FittedModel:
        name = type(self.estimator_).__name__
        steps = class_names(self.estimator_) | {"LocalIntervals"}
        model = FittedModel(name, self.residuals_, self._y, held_out=True, steps=steps)
        if not isinstance(self.estimator_, ComparablesRegression):
            return model
        return replace(model, own_part=self.estimator_.__skspatial_model__().own_part)

    def _inner_X(self, X: Any, table: Table) -> Any:
        return Inner(self.estimator_, self._inner_columns).arguments(X, table)

    def _predict(self, X: Any, table: Table) -> np.ndarray:
        features = self._inner_X(X, table)
        predicted = np.ravel(self.estimator_.predict(features)).astype(float)
        own_sales = self._own_sales(self._rows, table)
        numbers = np.append(self._clone_of_sale, -1)[own_sales]
        for number in np.unique(numbers[numbers >= 0]):
            rows = np.flatnonzero(numbers == number)
            with silenced(UserWarning):  # the estimator itself has warned
                unseen = self._clones[number].predict(take_rows(features, rows))
            predicted[rows] = np.ravel(unseen)
        return predicted

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the estimator's predictions, or for a sold home those of a clone."""
        return np.maximum(self._predict(X, self._read_new(X, geometry)), self._floor)

    def _lists_comparables(self) -> bool:
        return self.estimator is None or hasattr(self.estimator, "comparables")

    @available_if(_lists_comparables)
    def comparables(self, X: Any, n: int = 5, *, geometry: Any = None) -> pd.DataFrame:
        """List the sales that each value rests on most, as the estimator does."""
        table = self._read_new(X, geometry)
        return self.estimator_.comparables(self._inner_X(X, table), n)

    def predict_interval(
        self, X: Any, coverage: float = 0.9, *, geometry: Any = None
    ) -> np.ndarray:
        """Return a lower and an upper bound for each row.

        With ``scale="auto"``, a warning counts the rows that lie beyond what the folds
        could calibrate, in place or in a feature. ``to_geodataframe`` says which.

        Parameters
        ----------
        coverage : float, default=0.9
            The share of such rows whose y should lie within their bounds.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        coverage = self._read_coverage(coverage)
        table = self._read_new(X, geometry)
        _, bounds, reasons = self._value(X, table, coverage)
        conformal.warn_if_beyond(reasons, table.index)
        return bounds

    def _value(
        self, X: Any, table: Table, coverage: float
    ) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return new rows' predictions and bounds, and why any is beyond the folds."""
        predicted = self._predict(X, table)
        calibration = self._calibration
        reasons = {}
        if calibration is None:
            scale, _ = self._surroundings(table)
            reaches = self._symmetric_bounds(scale, coverage)
        else:
            predictors = self._new_predictors(table, calibration["features"], predicted)
            geographic = table.located("LocalIntervals").geographic
            reasons = conformal.find_beyond(
                calibration, predictors, geographic=geographic
            )
            spread = conformal.find_spread(calibration, predictors)
            reaches = conformal.bound_residuals(calibration, spread, coverage)
        if self._has_own_model():
            trend = self.estimator_.trend_std(self._inner_X(X, table))
            added = stats.norm.ppf((1 + coverage) / 2) * trend
            reaches = np.copysign(np.hypot(reaches, added[:, None]), reaches)
        bounds = np.maximum(predicted[:, None] + reaches, self._floor)
        return np.maximum(predicted, self._floor), bounds, reasons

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
        """
        coverage = self._read_coverage(coverage)
        if X is None:
            return report.training_frame(self._result(), coverage)
        table = self._read_new(X, geometry)
        predicted, bounds, reasons = self._value(X, table, coverage)
        columns = {
            "prediction": predicted,
            "lower": bounds[:, 0],
            "upper": bounds[:, 1],
            "width": bounds[:, 1] - bounds[:, 0],
            "beyond": conformal.reasons_by_row(reasons, len(table)),
        }
        return table.to_geodataframe(columns, "A map")

    def plot(self, ax: Axes | None = None, *, coverage: float = 0.9) -> Axes:
        """Map the width of the intervals.

        Parameters
        ----------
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
        """Report the held-out error, the widths, and where the coverage falls short."""
        check_is_fitted(self, "scores_")
        name = type(self.estimator_).__name__
        return report.summarize(self._result(), name, self._n_neighbors, places)
