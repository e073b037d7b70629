"""What the two estimators share: their smoothing parameters, and a fitted market."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import (
    Table,
    check_flag,
    check_integer,
    check_number,
    check_option,
)
from skspatial.submarkets._market import Market, MarketFit, fit_market
from skspatial.submarkets._placing import zone_shares
from skspatial.submarkets._surface import Smoothing


class ZonedEstimator(SpatialTransformerMixin, SpatialEstimator):
    """An estimator that fits a hedonic model to each zone, and keeps ``_market``."""

    varying: Any
    zones: Any
    method: str
    bandwidth: float | str
    n_components: int | str
    w: Any
    instruments: Any
    endogenous_w: bool
    verbose: bool
    _market: Market

    def _smoothing(self) -> Smoothing:
        check_option("method", self.method, ["kernel", "sieve"])
        endogenous = check_flag("endogenous_w", self.endogenous_w)
        if endogenous and (self.w is None or self.method == "sieve"):
            raise ValueError("endogenous_w=True needs w and method='kernel'.")
        bandwidth: float | None = None
        if self.bandwidth != "auto":
            name = "bandwidth, unless 'auto',"
            if self.w is None or endogenous:
                bandwidth = check_number(name, self.bandwidth, 0)
            else:
                bandwidth = check_integer(name, self.bandwidth, 1)
        count = None
        if self.n_components != "auto":
            count = check_integer("n_components, unless 'auto',", self.n_components)
        return Smoothing(
            self.method, bandwidth, count, self.w, endogenous, self.verbose
        )

    def _fit_market(self, X: Any, y: Any, geometry: Any) -> MarketFit:
        smoothing, table = self._smoothing(), self._read_training(X, geometry)
        return fit_market(
            table,
            y,
            self._layout,
            smoothing,
            zones=self.zones,
            varying=self.varying,
            instruments=self.instruments,
        )

    def _read(
        self, X: Any, geometry: Any
    ) -> tuple[Table, np.ndarray, sparse.csr_array]:
        """Return new rows, their features, and their weights on the fitted zones."""
        check_is_fitted(self, "zones_")
        market = self._market
        features = market["feature_columns"]
        table = self._read_new(X, geometry, features + market["zone_column"])
        return table, table.features(features), zone_shares(market, table, self.w)
