"""What ``ExpansionSLM`` and ``ZoomSLM`` share: their checks, and how they predict."""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial import _base as base
from skspatial import _inputs as inputs
from skspatial._inputs import SpatialModel, Table
from skspatial._numerics.projection import with_constant
from skspatial._report.summary import Axes
from skspatial.lag._core import SpatialRegression, lag_of_islands, make_filter


def lag_regression(
    estimator: Any, links: sparse.csr_array, y: np.ndarray, design: np.ndarray
) -> SpatialRegression:
    """Return the lag model with one rho, on an estimator's weights ``links``."""
    weights = inputs.as_modelled(estimator, links)
    modelled = inputs.modelled_rows(estimator.w, links)
    island_lag = 0.0
    if estimator.row_standardize:
        island_lag = lag_of_islands(weights, y, modelled)
    filter_ = make_filter(weights)
    return SpatialRegression.plain(y, design, filter_, modelled, island_lag).with_lag()


def map_rho(
    rows: Table, rho: np.ndarray, pvalue: float, title: str, ax: Axes | None
) -> Axes:
    """Map a rho for each of these rows, unless its drift has the p-value of chance."""
    from skspatial.plot import map_values

    limits = None
    if pvalue > 0.05:
        title += f"\nGrey: cannot be told from a constant rho (p = {pvalue:.2g})"
        limits = rho.min(), rho.max()
        rho = np.full(len(rho), np.nan)
    geometry = rows.located("A map of rho").geometry()
    return map_values(
        geometry, rho, label="local rho", title=title, limits=limits, ax=ax
    )


class LagRegressor(
    base.SpatialRegressorMixin, base.SpatialTransformerMixin, base.SpatialEstimator
):
    """A model that predicts x beta + rho times the lag of the training rows' y.

    Its ``fit`` sets ``rho_``, ``residuals_`` and ``_matrix``, the training rows'
    regressors without the constant, and then calls ``_keep_training``.
    """

    w: Any
    row_standardize: bool
    prediction: str
    rho_: np.ndarray
    residuals_: np.ndarray
    _matrix: np.ndarray

    def _keep_training(
        self, table: Table, links: sparse.csr_array, data: SpatialRegression
    ) -> None:
        """Store what predictions lag: y, and its expectation given the features."""
        self._rows = table.remember()
        self._links = links
        self._y = data.y
        self._island_lag = data.island_lag
        self._reduced_form = data.y - data.known_filter.solve(
            self.rho_, self.residuals_
        )

    def _lag_model(self, design: np.ndarray | None, *, varying: bool) -> SpatialModel:
        """Describe the fit to the tests. Local fits have no one ``design``."""
        weights = inputs.as_modelled(self, self._links)
        lagged = self._y - self._island_lag
        return SpatialModel(
            type(self).__name__,
            self.residuals_,
            self._y,
            exogenous=with_constant(self._matrix),
            design=design,
            terms=frozenset({"lag", "varying rho"} if varying else {"lag"}),
            links=self._links,
            weights=weights,
            weights_name=self._weights_name(),
            lagged=lagged,
            lags=weights @ lagged,
            modelled=inputs.modelled_rows(self.w, self._links),
        )

    def _check_prediction(self) -> None:
        inputs.check_option("prediction", self.prediction, ["neighbors", "reduced"])

    def _lag(self, table: Table, *, predicting: bool = True) -> np.ndarray:
        """Return new rows' lag of the training rows' y, or of its expectation."""
        self._check_prediction()
        values = self._y if self.prediction == "neighbors" else self._reduced_form
        return self._island_lag + inputs.lag_new_rows(
            self.w,
            self._links,
            self._rows,
            table,
            values - self._island_lag,
            standardize=self.row_standardize,
            predicting=predicting,
        )
