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
from skspatial.submarkets._fitting import MarketFit, fit_market
from skspatial.submarkets._market import Market
from skspatial.submarkets._slopes.surface import Smoothing
from skspatial.submarkets._zones.placing import zone_shares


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
        """Check the parameters that say how the slopes are smoothed."""
        check_option("method", self.method, ["kernel", "sieve"])
        endogenous_w = check_flag("endogenous_w", self.endogenous_w)
        if endogenous_w and self.w is None:
            raise ValueError(
                "endogenous_w=True needs w, the weights between the zones."
            )
        if endogenous_w and self.method == "sieve":
            raise ValueError("endogenous_w=True needs method='kernel'.")

        bandwidth: float | None
        if self.bandwidth == "auto":
            bandwidth = None
        elif self.w is None or endogenous_w:  # a distance
            bandwidth = check_number("bandwidth, unless 'auto',", self.bandwidth, 0)
        else:  # a number of steps along w
            bandwidth = check_integer("bandwidth, unless 'auto',", self.bandwidth, 1)
        n_components = None
        if self.n_components != "auto":
            name = "n_components, unless 'auto',"
            n_components = check_integer(name, self.n_components)
        return Smoothing(
            method=self.method,
            bandwidth=bandwidth,
            n_components=n_components,
            w=self.w,
            endogenous_w=endogenous_w,
            verbose=self.verbose,
        )

    def _fit_market(self, X: Any, y: Any, geometry: Any) -> MarketFit:
        smoothing = self._smoothing()
        table = self._read_training(X, geometry)
        return fit_market(
            table,
            y,
            self._layout,
            smoothing,
            zones=self.zones,
            varying=self.varying,
            instruments=self.instruments,
        )

    def _slopes_were_free(self) -> bool:
        """Tell whether the fit let any slope differ between zones."""
        several_zones = len(self._market["models"]) > 1
        return (
            several_zones and bool(self._market["varying"]) and self.n_components != 0
        )

    def _read_rows(
        self, X: Any, geometry: Any
    ) -> tuple[Table, np.ndarray, sparse.csr_array]:
        """Return new rows, their features, and their weights on the fitted zones."""
        check_is_fitted(self, "zones_")
        market = self._market
        features = market["feature_columns"]
        table = self._read_new(X, geometry, features + market["zone_column"])
        return table, table.features(features), zone_shares(market, table, self.w)
