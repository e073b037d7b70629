"""What the scans of values share: their parameters, ``score`` and stored formats."""

from typing import Any, Self

import numpy as np

from skspatial._inputs import (
    FittedModel,
    Table,
    check_flag,
    examine,
    examine_new,
    frame_or_ids,
    make_generator,
    read_precision,
    refuse_rates,
)
from skspatial.scan import _timing as timing
from skspatial.scan._base import BaseScan
from skspatial.scan._clusters.driver import Findings
from skspatial.scan._kernels.scores import VARIANCE_FLOOR
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Data, Mean, Statistic, Variance
from skspatial.scan._statistics.effects import read_bars
from skspatial.scan._statistics.plain import Plain, moment_columns
from skspatial.scan._summary import NOTHING_TO_TEST, tested_nothing
from skspatial.scan._table import with_effects


class ValueScan(BaseScan):
    """A scan of continuous values or residuals, plain or robust."""

    def __init__(
        self,
        *,
        robust: bool = True,
        window: str = "circle",
        search: str = "auto",
        shapes: Any = None,
        angles: Any = None,
        penalty: float = 0,
        min_cluster_size: int = 2,
        max_cluster_size: float = 0.5,
        max_radius: float | None = None,
        centers: Any = None,
        w: Any = None,
        time: Any = None,
        period: Any = None,
        max_duration: float = 0.5,
        prospective: bool = False,
        alternative: str = "two-sided",
        permutations: int = 999,
        early_stopping: bool = False,
        alpha: float = 0.05,
        secondary: str | None = "baseline",
        max_clusters: int | None = None,
        estimator: Any = None,
        passthrough: bool = False,
        coords: Any = None,
        crs: Any = None,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        self.robust = robust
        self.window = window
        self.search = search
        self.shapes = shapes
        self.angles = angles
        self.penalty = penalty
        self.min_cluster_size = min_cluster_size
        self.max_cluster_size = max_cluster_size
        self.max_radius = max_radius
        self.centers = centers
        self.w = w
        self.time = time
        self.period = period
        self.max_duration = max_duration
        self.prospective = prospective
        self.alternative = alternative
        self.permutations = permutations
        self.early_stopping = early_stopping
        self.alpha = alpha
        self.secondary = secondary
        self.max_clusters = max_clusters
        self.estimator = estimator
        self.passthrough = passthrough
        self.coords = coords
        self.crs = crs
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, geometry: Any, **given: Any) -> Self:
        X = frame_or_ids(X, self.w, y)
        table = self._read_rows(X, geometry)
        return self._scan(X, y, table, self.alternative, **given)

    def _make_statistic(self, *, robust: bool) -> Plain:
        raise NotImplementedError

    def _fitted_statistic(self) -> Plain:
        return self._make_statistic(robust=self._scores is not None)

    def _examine(
        self, X: Any, y: Any, table: Table, periods: Periods | None, **given: Any
    ) -> tuple[Statistic, FittedModel, Data]:
        statistic = self._make_statistic(robust=check_flag("robust", self.robust))
        generator = make_generator(self.random_state)
        examined = examine(X, y, table, self.estimator, generator)
        self._precision = read_precision(given.get("precision"), table)
        if self.robust:
            refuse_rates(table, examined.y, self._precision)
        if examined.units is not None and periods is not None:
            timing.check_panel(examined.units, periods, table)
        tested = statistic.tested(examined, self._precision)
        data = Data(
            tested.innovations,
            precision=self._precision,
            design=tested.design,
            periods=periods,
            units=examined.units,
            series=timing.find_series(examined.units, periods, table),
        )
        return statistic, examined, data

    def _keep_statistic(self, statistic: Any, findings: Findings, data: Data) -> None:
        self._scores = findings.scanned if self.robust else None
        self._cautions = []
        if findings.scanned.any() and tested_nothing(findings.null):
            self._cautions.append(NOTHING_TO_TEST)
        self._keep_laws()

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
        X = frame_or_ids(X, self.w, y)
        table = self._read(X, geometry, features=self.estimator is not None)
        values = examine_new(X, y, table, self.estimator_)
        weights = read_precision(precision, table)
        scale = 1 if weights is None else np.sqrt(self._mean_precision / weights)
        log_density = self._fitted_statistic().log_density
        centers, spreads = self._cluster_moments[self._labels(table)].T
        center, spread = self._null_moments
        with_clusters = log_density(values, centers, spreads * scale)
        without = log_density(values, center, spread * scale)
        if not self.n_clusters_:
            return 0.0
        return float(np.mean(with_clusters - without))

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> None:
        table = state["clusters_"]
        if cls.subject == "variance":
            table["contrast"] = table["std_inside"] / table["std_outside"]
        else:
            table["contrast"] = table["mean_inside"] - table["mean_outside"]
        table["tested_statistic"] = table["statistic"]
        for name, column in moment_columns(state["values_"], state["members_"]).items():
            table[name] = column
        state["search_"] = "exact"
        state["_precision"] = None
        state["_calendar"] = None
        state["_panel"] = False

    @classmethod
    def _from_format_2(cls, state: dict[str, Any]) -> None:
        state["_scores"] = None
        state["_cautions"] = []

    @classmethod
    def _from_format_3(cls, state: dict[str, Any]) -> None:
        state["_how_permuted"] = ", within units" if state.pop("_panel", False) else ""
        if "clusters_" not in state:  # its fit raised an error
            return
        table = state["clusters_"]
        bars = [read_bars(state["null_distribution_"], state["alpha"])] * len(table)
        statistic = Variance() if cls.subject == "variance" else Mean()
        effects = statistic.effects(table, state["members_"], bars)
        if state["secondary"] == "iterative":  # the later rounds' nulls were not kept
            effects[1:] = np.nan
        state["clusters_"] = with_effects(table, effects)
