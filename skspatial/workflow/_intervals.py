"""Prediction intervals whose width follows the local size of the errors."""

from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import (
    FittedModel,
    Locations,
    Table,
    arguments,
    as_frame,
    check_integer,
    check_number,
    fit_clone,
    lag_new_rows,
    make_generator,
    nearest,
    random_folds,
)
from skspatial._parallel import run_tasks
from skspatial._summary import Summary, make_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# No place counts as calmer than this share of the average error.
_CALMEST = 0.05


def _take(X: Any, rows: np.ndarray) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    return (
        np.asarray(X)[rows]
        if isinstance(X, list | np.ndarray)
        else as_frame(X).iloc[rows]
    )


def _held_out(
    estimator: Any, X: Any, y: np.ndarray, train: np.ndarray, test: np.ndarray
) -> np.ndarray:
    fitted = clone(estimator).fit(_take(X, train), y[train])
    return y[test] - np.ravel(fitted.predict(_take(X, test)))


def conformal_quantile(scores: np.ndarray, coverage: float) -> float:
    """Return the sorted score that a new one stays below with at least this chance."""
    rank = int(np.ceil((len(scores) + 1) * coverage - 1e-9))
    if rank > len(scores):
        raise ValueError(
            f"coverage={coverage:g} needs more than {len(scores)} held-out errors. "
            f"Lower it to {np.floor(1000 * len(scores) / (len(scores) + 1)) / 1000:g}."
        )
    return float(scores[max(rank, 1) - 1])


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
    n_neighbors : int, default=50
        The rows over which errors are averaged. More give steadier widths.
    cv : int, splitter or iterable, default=5
        An integer gives that many random folds. The folds should resemble the use:
        ``TimeSeriesSplit`` for later sales, spatial blocks for new areas.
    coords : pair of str or int, optional
        The columns of X that hold x and y. The default is the estimator's own.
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
        The sorted ratios.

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

    def _where(self) -> tuple[Any, Any]:
        if self.coords is not None:
            return self.coords, self.crs
        inner = self.estimator
        return getattr(inner, "coords", None), self.crs or getattr(inner, "crs", None)

    def _splits(self, table: Table, y: np.ndarray, groups: Any) -> list[Any]:
        cv = self.cv
        if isinstance(cv, Integral):
            count = check_integer("cv", cv, 2)
            table.require_rows(count + 1, f"cv={count}")
            cv = random_folds(table, y, make_generator(self.random_state), count)
        extra = {} if groups is None else {"groups": groups}
        return list(check_cv(cv).split(np.zeros((len(y), 1)), y, **extra))

    def fit(self, X: Any, y: Any, *, geometry: Any = None, groups: Any = None) -> Self:
        """Fit the estimator in each fold, and then to all rows.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        groups : array-like of shape (n_samples,), optional
            For a ``cv`` that takes them.
        """
        count = check_integer("n_neighbors", self.n_neighbors, 1)
        estimator = LinearRegression() if self.estimator is None else self.estimator
        table = self._read_training(X, geometry)
        place, y = table.located("LocalIntervals"), table.target(y)
        splits = self._splits(table, y, groups)
        self.estimator_, features = fit_clone(estimator, X, y, table)
        errors = run_tasks(
            _held_out,
            [(estimator, features, y, *split) for split in splits],
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            description="Folds",
        )
        self.residuals_, self._y = np.full(len(y), np.nan), y
        for (_, test), found in zip(splits, errors, strict=True):
            if not np.isfinite(found).all():
                raise ValueError("The estimator predicts NaN or infinity in a fold.")
            self.residuals_[test] = found
        held = np.flatnonzero(np.isfinite(self.residuals_))
        if len(held) < 2:
            raise ValueError(
                "cv holds out fewer than two rows. Use more or larger folds."
            )

        self._sizes, self._count = (
            np.abs(self.residuals_[held]),
            min(count, len(held) - 1),
        )
        known = Table(
            table.columns.iloc[held],
            table.labelled,
            Locations(place.xy[held], place.crs),
            table.categories,
        )
        self._links = nearest(known.located("LocalIntervals"), self._count)
        self._held_rows, self._rows = (
            known.remember(),
            table.remember(fingerprints=False),
        )
        self.scale_ = self._scale(table)
        self.scores_ = np.sort(self._sizes / self.scale_[held])
        return self

    def _scale(self, table: Table) -> np.ndarray:
        local = lag_new_rows(
            self._count,
            self._links,
            self._held_rows,
            table,
            self._sizes,
            standardize=True,
        )
        return np.maximum(local, _CALMEST * self._sizes.mean() + 1e-300)

    def _describe_model(self) -> FittedModel:
        name = type(self.estimator_).__name__
        return FittedModel(name, self.residuals_, self._y, held_out=True)

    def _predict(self, X: Any, table: Table) -> np.ndarray:
        return np.ravel(self.estimator_.predict(arguments(self.estimator_, X, table)))

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the estimator's predictions."""
        return self._predict(X, self._read_new(X, geometry))

    def predict_interval(
        self, X: Any, coverage: float = 0.9, *, geometry: Any = None
    ) -> np.ndarray:
        """Return a lower and an upper bound for each row.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        coverage : float, default=0.9
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        table = self._read_new(X, geometry)
        reach = self._factor(coverage) * self._scale(table)
        return self._predict(X, table)[:, None] + reach[:, None] * [-1, 1]

    def _factor(self, coverage: float) -> float:
        check_is_fitted(self, "scores_")
        return conformal_quantile(
            self.scores_, check_number("coverage", coverage, 0, 1)
        )

    def to_geodataframe(self, coverage: float = 0.9) -> gpd.GeoDataFrame:
        """Return each training row's out-of-fold error, and the width there."""
        widths = 2 * self._factor(coverage) * self.scale_
        columns = {"residual": self.residuals_, "width": widths}
        return Table.recall(self._rows).to_geodataframe(columns, "A map")

    def plot(self, ax: "Axes | None" = None, *, coverage: float = 0.9) -> "Axes":
        """Map the width of the intervals."""
        from skspatial.plot import map_values

        frame = self.to_geodataframe(coverage)
        title = f"Width of {100 * coverage:g}% prediction intervals"
        return map_values(
            frame.geometry, frame["width"], label="in units of y", title=title, ax=ax
        )

    def summary(self) -> Summary:
        """Report the held-out error, and how the width varies over the map."""
        check_is_fitted(self, "scores_")
        facts = {
            "Estimator": type(self.estimator_).__name__,
            "Rows": len(self.scale_),
            "Held-out RMSE": float(np.sqrt(np.mean(self._sizes**2))),
            "Neighbours": self._count,
        }
        widths = {
            f"{coverage:.0%}": [
                *2
                * self._factor(coverage)
                * np.quantile(self.scale_, [0.05, 0.5, 0.95]),
                2 * conformal_quantile(np.sort(self._sizes), coverage),
            ]
            for coverage in (0.5, 0.8, 0.9, 0.95)
            if coverage * (len(self.scores_) + 1) <= len(self.scores_)
        }
        columns = ["calm (5%)", "median", "noisy (95%)", "one width for all"]
        table = pd.DataFrame.from_dict(widths, "index", columns=columns)
        return make_summary(
            "Local prediction intervals",
            facts,
            {"Widths": table.rename_axis("coverage")},
        )
