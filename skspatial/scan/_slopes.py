"""The public scan of slopes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skspatial._inputs import FittedModel, Inner, Table, examine_new, pick_columns
from skspatial._inputs.tables.columns import as_floats
from skspatial.exceptions import NotEstimableError
from skspatial.scan._estimators import with_shared_doc
from skspatial.scan._statistics.slope import Slope
from skspatial.scan._values import ValueScan


@with_shared_doc
@dataclass(eq=False, repr=False, kw_only=True)
class SlopeScan(ValueScan):
    """Find where a model is too flat or too steep, in a feature or in its prediction.

    Along the prediction, a high cluster is one where cheap homes are valued too high
    and dear ones too low, which assessors call regressivity. A shifted district, a
    noisy one, spatial dependence and an effect that bends everywhere are no clusters.
    A window holds at least 20 rows, or half of the most that it may.

    Parameters
    ----------
    feature : column, optional
        A numeric column of X, or the name of a fitted model's regressor. The default is
        the model's prediction, which for a linear model goes by its regressors alone.
    {window to random_state}

    Attributes
    ----------
    clusters_ : DataFrame
        As for ``NormalScan``. ``contrast`` and ``effect`` are the slope inside less
        that of the other rows, in y's units for each of the feature's. ``slope_inside``
        and ``slope_outside`` are those of ``values_``, by least squares.
    x_ : ndarray of shape (n_samples,)
        The feature, or the prediction.
    statistic_, pvalue_, gumbel_pvalue_ : float
        As for ``NormalScan``.
    {search_ to estimator_}

    See Also
    --------
    NormalScan : For places where the level is wrong.
    ClusterRegression : Gives the clusters slopes of their own.
    ZoomSLM : Prefer it for slopes that drift smoothly over the whole map.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial import SlopeScan
    >>> rng = np.random.default_rng(0)
    >>> xy, area = rng.uniform(size=(500, 2)), rng.normal(size=500)
    >>> y = area * np.where(np.hypot(*xy.T) < 0.5, 3, 1) + rng.normal(size=500)
    >>> scan = SlopeScan(feature=2, coords=(0, 1), random_state=0)
    >>> scan.fit(np.column_stack([xy, area]), y).clusters_.loc[0, "direction"]
    'high'
    """

    subject = "slope"

    feature: Any = None

    def _make_statistic(self, *, robust: bool) -> Slope:
        return Slope(self.x_, self._own_part)

    def _column(self, table: Table) -> np.ndarray:
        (label,) = pick_columns(self._layout, [self.feature], "feature")
        return as_floats(table.columns[label], f"Column {label!r} of X")

    def _keep_model(self, model: FittedModel, table: Table) -> None:
        if self.feature is None:
            self.x_ = model.prediction()
        elif self.feature in model.features():
            self.x_ = model.features()[self.feature]
        else:
            self.x_ = self._column(table)
        self._own_part = self.x_
        if self.feature is None and model.own_part is not None:
            self._own_part = model.own_part
        size = np.abs(model.y if self.feature is None else self.x_).max()
        if np.ptp(self.x_) <= 1e-12 * size:
            raise NotEstimableError(
                "There is no slope along a constant. Name a feature that varies, or "
                "give a model or an estimator whose prediction does.",
                reason="needs features",
            )

    def _facts(self) -> dict[str, Any]:
        return {"Along": "the prediction" if self.feature is None else self.feature}

    def fit(
        self, X: Any, y: Any, *, geometry: Any = None, precision: Any = None
    ) -> Self:
        """Scan the slope of y. The arguments are those of ``NormalScan.fit``."""
        return self._fit(X, y, geometry, precision=precision)

    def _read_x(self, X: Any, geometry: Any) -> tuple[Table, np.ndarray]:
        """Read new rows, and their feature or prediction."""
        table = self._read(X, geometry, features=True)
        if self.feature is not None:
            return table, self._column(table)
        if self.estimator_ is None:
            raise ValueError(
                "A scan of a fitted model cannot predict new rows. Fit it with "
                "feature= or with estimator=."
            )
        arguments = Inner(self.estimator_, self._inner_columns).arguments(X, table)
        return table, np.ravel(self.estimator_.predict(arguments))

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each cluster's indicator times the feature, after any passed ones."""
        table, x = self._read_x(X, geometry)
        return self._with_indicators(table, x[:, None])

    def score(self, X: Any, y: Any, *, geometry: Any = None) -> float:
        """Return the log-likelihood per row that the clusters' effects gain on y."""
        table, x = self._read_x(X, geometry)
        values = examine_new(X, y, table, Inner(self.estimator_, self._inner_columns))
        values = values - np.polyval(np.polyfit(self.x_, self.values_, 1), x)
        labels = self._labels(table)
        tilts = np.zeros(len(x))
        for label in range(self.n_clusters_):
            rows = labels == label
            middle = self.x_[self.members_[label]].mean()
            tilts[rows] = self.clusters_["effect"][label] * (x[rows] - middle)
        log_density = self._fitted_statistic().log_density
        _, spread = self._null_moments
        gains = log_density(values, tilts, spread) - log_density(values, 0, spread)
        return float(gains.mean())
