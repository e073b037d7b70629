"""What the scans of values share: their parameters and ``score``."""

from typing import Any, Self

import numpy as np

from skspatial import _inputs as inputs
from skspatial._inputs import FittedModel, Inner, PanelModel, Table
from skspatial.scan import _timing as timing
from skspatial.scan._base import BaseScan
from skspatial.scan._clusters.driver import Findings
from skspatial.scan._kernels.scores import VARIANCE_FLOOR
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Data, Mean, Statistic
from skspatial.scan._statistics.plain import Plain
from skspatial.scan._summary import NOTHING_TO_TEST, tested_nothing


class ValueScan(BaseScan):
    """A scan of continuous values or residuals, plain or robust."""

    robust = True

    def _fit(self, X: Any, y: Any, geometry: Any, **given: Any) -> Self:
        X = inputs.frame_or_ids(X, self.w, y)
        table = self._read_rows(X, geometry)
        return self._scan(X, y, table, self.alternative, **given)

    def _make_statistic(self, *, robust: bool) -> Plain:
        raise NotImplementedError

    def _keep_model(self, model: FittedModel, table: Table) -> None:
        """Store what the statistic needs of the model."""

    def _fitted_statistic(self) -> Plain:
        return self._make_statistic(robust=self._scores is not None)

    def _examine(
        self, X: Any, y: Any, table: Table, periods: Periods | None, **given: Any
    ) -> tuple[Statistic, FittedModel, Data]:
        generator = inputs.make_generator(self.random_state)
        examined = inputs.examine(X, y, table, self.estimator, generator)
        self._keep_model(examined, table)
        statistic = self._make_statistic(
            robust=inputs.check_flag("robust", self.robust)
        )
        self._precision = inputs.read_precision(given.get("precision"), table)
        if self.robust:
            inputs.refuse_rates(table, examined.y, self._precision)
        units = None
        if isinstance(examined, PanelModel) and periods is not None:
            units = examined.units
            timing.check_panel(units, periods, table)
        tested = statistic.tested(examined, self._precision)
        data = Data(
            tested.innovations,
            precision=self._precision,
            design=tested.design,
            periods=periods,
            units=units,
            series=timing.find_series(units, periods, table),
        )
        return statistic, examined, data

    def _keep_statistic(
        self, statistic: Any, findings: Findings, data: Data
    ) -> list[str]:
        self._scores = findings.scanned if self.robust else None
        self._keep_laws()
        is_blind = findings.scanned.any() and tested_nothing(findings.null)
        return [NOTHING_TO_TEST] if is_blind else []

    def _keep_laws(self) -> None:
        """Fit the laws that ``score`` compares."""
        weights = np.ones(len(self.values_))
        if self._precision is not None:
            weights = self._precision
        self._mean_precision = float(weights.mean())
        weights = weights / self._mean_precision
        statistic = self._fitted_statistic()
        self._null_moments = statistic.fit_law(self.values_, weights)
        laws = statistic.fit_laws(self.values_, weights, self.labels_)
        least_spread = self._null_moments[1] * np.sqrt(VARIANCE_FLOOR)
        laws[:, 1] = np.maximum(laws[:, 1], least_spread)
        self._cluster_moments = laws

    def _scanned(self, periods: Periods | None) -> tuple[Statistic, Data]:
        """Return what the first round scanned. For scores, that is a scan of means."""
        if self._precision is None and self._mean_precision != 1:
            raise ValueError(
                "This scan was stored without its precision. Fit it again."
            )
        if self._scores is not None:
            return Mean(), Data(self._scores, periods=periods)
        data = Data(self.values_, self._precision, periods=periods)
        return self._fitted_statistic(), data

    def _score(self, X: Any, y: Any, geometry: Any, precision: Any) -> float:
        X = inputs.frame_or_ids(X, self.w, y)
        table = self._read(X, geometry, features=self.estimator is not None)
        values = inputs.examine_new(
            X, y, table, Inner(self.estimator_, self._inner_columns)
        )
        weights = inputs.read_precision(precision, table)
        scale = 1 if weights is None else np.sqrt(self._mean_precision / weights)
        log_density = self._fitted_statistic().log_density
        centers, spreads = self._cluster_moments[self._labels(table)].T
        center, spread = self._null_moments
        with_clusters = log_density(values, centers, spreads * scale)
        without = log_density(values, center, spread * scale)
        if not self.n_clusters_:
            return 0.0
        return float(np.mean(with_clusters - without))
