"""What the scan estimators share: validation, results and prediction."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import geopandas as gpd
import numpy as np
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import Examined, Locations, Table, dates
from skspatial._report.summary import Axes, Summary
from skspatial._runtime.warning import refuse_scorer, warn
from skspatial.exceptions import ScanWarning
from skspatial.scan import _options as options
from skspatial.scan import _table
from skspatial.scan import _timing as timing
from skspatial.scan._clusters.driver import Findings, find_clusters, membership_shares
from skspatial.scan._clusters.rules import Cluster
from skspatial.scan._maps import cluster_frame, plot_clusters, plot_shares
from skspatial.scan._result import ScanResult, When
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Data, Statistic
from skspatial.scan._summary import summarize
from skspatial.scan._windows import GraphWindows, Windows
from skspatial.scan._windows.metric import window_distance

_SEARCHES = {"exact": "exact (every window)", "multiscale": "multiscale, then polished"}


@dataclass(eq=False, repr=False, kw_only=True)
class BaseScan(SpatialTransformerMixin, SpatialEstimator):
    """A scan test. Subclasses read y, make the statistic, and name its ``subject``."""

    subject: ClassVar[str]
    window: str = "circle"
    search: str = "auto"
    shapes: Any = None
    angles: Any = None
    penalty: float = 0
    min_cluster_size: int = 2
    max_cluster_size: float = 0.5
    max_radius: float | None = None
    centers: Any = None
    w: Any = None
    time: Any = None
    period: Any = None
    max_duration: float = 0.5
    prospective: bool = False
    alternative: str = "two-sided"
    permutations: int = 999
    early_stopping: bool = False
    alpha: float = 0.05
    secondary: str | None = "baseline"
    max_clusters: int | None = None
    estimator: Any = None
    passthrough: bool | str = False
    coords: Any = None
    crs: Any = None
    random_state: Any = None
    n_jobs: int | None = -1
    verbose: bool = False

    __metadata_request__predict: ClassVar = {"geometry": True}

    def _examine(
        self, X: Any, y: Any, table: Table, periods: Periods | None, **given: Any
    ) -> tuple[Statistic, Examined, Data]:
        """Read y and whatever else ``fit`` was given, and return what is scanned."""
        raise NotImplementedError

    def _keep_statistic(
        self, statistic: Any, findings: Findings, data: Data
    ) -> list[str]:
        """Store what the statistic needs after the fit, and return any warnings."""
        raise NotImplementedError

    def _fitted_statistic(self) -> Statistic:
        """Return the statistic of the last fit, whatever the parameters are now."""
        raise NotImplementedError

    def _scanned(self, periods: Periods | None) -> tuple[Statistic, Data]:
        """Return what the first round scanned."""
        raise NotImplementedError

    def _facts(self) -> dict[str, Any]:
        """Return the lines of the summary that only this kind of scan has."""
        return {}

    def _read_rows(self, X: Any, geometry: Any) -> Table:
        """Read the X of ``fit``, and choose the periods of its dates."""
        self._check_window()
        bare = self.estimator is None
        table = self._read_training(X, geometry, bare_coordinates=bare)
        self._check_passthrough()
        if self.passthrough:
            table.features()  # refuses those that transform could not pass on
        self._calendar = timing.read_calendar(self, table)
        return table

    def _scan(
        self, X: Any, y: Any, table: Table, alternative: str, **given: Any
    ) -> Self:
        n = len(table)
        settings = options.read_settings(self, n, alternative)
        if self.window == "graph":
            self._graph = inputs.resolve_weights(self.w, table)
        windows, sites = self._make_windows(table)
        periods = self._periods(table)
        statistic, examined, data = self._examine(X, y, table, periods, **given)
        settings = statistic.limited(settings)
        self.search_ = options.choose_search(self, windows, settings.largest(n), n)

        settings = replace(settings, multiscale=self.search_ == "multiscale")
        data = statistic.prepare(data, windows, settings.n_jobs, table.shared)
        generator = inputs.make_generator(self.random_state)
        findings = find_clusters(windows, statistic, data, settings, generator)

        self._rows = table.remember(features=self._matches_rows(table.locations))
        self._keep_findings(findings, examined)
        self._how_permuted = statistic.describe_null(data)
        self._cautions = self._keep_statistic(statistic, findings, data)
        where = self._keep_windows(findings.clusters, windows, sites, table)
        if periods is not None:
            where |= self._keep_runs(findings.clusters, periods)
        self.clusters_ = _table.cluster_table(
            statistic, findings.clusters, self.values_, where, alpha=self.alpha
        )
        for caution in self._cautions:
            warn(caution, ScanWarning)
        return self

    def _check_window(self) -> None:
        inputs.check_option("window", self.window, ["circle", "ellipse", "graph"])
        describes_ellipses = self.shapes is not None or self.angles is not None
        if describes_ellipses and self.window != "ellipse":
            raise ValueError(
                "shapes and angles describe ellipses: set window='ellipse'."
            )

    def _make_windows(self, table: Table) -> tuple[Windows, np.ndarray]:
        """Return the windows, and the centres of metric ones as they were given."""
        if self.window == "graph":
            return options.graph_windows(self, self._graph, table.locations), np.empty(
                (0, 2)
            )
        return options.metric_windows(self, table.located("A scan"), table.shared)

    def _periods(self, table: Table) -> Periods | None:
        if self._calendar is None:
            return None
        return timing.read_periods(self, table, self._calendar)

    def _matches_rows(self, locations: Locations | None) -> bool:
        """Tell whether only their columns can identify training rows."""
        return self.window == "graph" and locations is None

    def _keep_findings(self, findings: Findings, examined: Examined) -> None:
        """Store what was tested, the first cluster's test, and the labels."""
        self._source = examined.source
        self._kind_of_errors = examined.kind_of_errors
        self._projected = examined.design is not None
        self.estimator_, self._inner_columns = examined.inner
        self.values_ = examined.innovations
        self.null_distribution_ = findings.null

        clusters = findings.clusters
        self.statistic_ = clusters[0].window.score if clusters else 0.0
        self.pvalue_ = clusters[0].pvalue if clusters else 1.0
        self.gumbel_pvalue_ = clusters[0].gumbel_pvalue if clusters else 1.0
        self.members_ = [cluster.members for cluster in clusters]
        self.n_clusters_ = sum(cluster.pvalue <= self.alpha for cluster in clusters)
        self.labels_ = np.full(len(self.values_), -1)
        for label in range(self.n_clusters_):
            self.labels_[self.members_[label]] = label

    def _keep_windows(
        self, clusters: list[Cluster], windows: Windows, sites: np.ndarray, table: Table
    ) -> dict[str, Any]:
        """Store the windows for ``predict``, and return their columns of the table."""
        significant = clusters[: self.n_clusters_]
        if isinstance(windows, GraphWindows):
            self._interiors = [_table.graph_interior(c, windows) for c in significant]
            return _table.graph_columns(clusters, windows, table.locations)
        self._windows = [_table.metric_reach(c, windows) for c in significant]
        locations = table.located("A scan")
        return _table.metric_columns(clusters, windows, sites, locations, self.window)

    def _keep_runs(self, clusters: list[Cluster], periods: Periods) -> dict[str, Any]:
        """Store the runs for ``predict``, and return their columns of the table."""
        assert self._calendar is not None
        self._runs = periods.runs[[cluster.window.run for cluster in clusters]]
        self._areas = [cluster.area for cluster in clusters]
        start, end = dates.run_dates(self._runs, self._calendar)
        statistic, data = self._scanned(periods)
        lasting = [
            timing.is_lasting(
                statistic, data, cluster.area, periods.during(cluster.window.run)
            )
            for cluster in clusters
        ]
        return {"start": start, "end": end, "lasting": np.array(lasting, dtype=bool)}

    def _read(self, X: Any, geometry: Any, features: bool) -> Table:
        """Read new rows: where and when they are, and their features if needed."""
        needs_columns = self._matches_rows(self._training_rows().locations) or features
        X = inputs.frame_or_ids(X, self.w)
        return self._read_new(X, geometry, None if needs_columns else [])

    def _inside(self, table: Table) -> list[np.ndarray]:
        """Mark the rows in each significant cluster's window, whatever their date."""
        if self.window != "graph":
            train = self._training_rows().located("A scan")
            points = options.scan_points(table.located("A scan"), train, self.window)
            return [
                window_distance(points, center, shape) <= reach
                for center, shape, reach in self._windows
            ]
        links = inputs.link_new_rows(self.w, self._graph, self._rows, table)
        seen, training_rows = inputs.match_training_rows(self._rows, table).nonzero()
        areas = self.members_ if self._calendar is None else self._areas
        masks = []
        for label, interior in enumerate(self._interiors):
            mask = links[:, interior].sum(axis=1) > 0
            mask[seen] = np.isin(training_rows, areas[label])
            masks.append(mask)
        return masks

    def _labels(self, table: Table) -> np.ndarray:
        masks = self._inside(table)
        if self._calendar is not None:
            periods = dates.row_periods(table.extras["time"], self._calendar)
            for label, mask in enumerate(masks):
                first, last = self._runs[label]
                mask &= (periods >= first) & (periods <= last)
        labels = np.full(len(table), -1)
        for label in reversed(range(len(masks))):
            labels[masks[label]] = label
        return labels

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the first significant cluster whose window holds each row, or -1."""
        refuse_scorer(self)
        return self._labels(self._read(X, geometry, features=False))

    def fit_predict(self, X: Any, y: Any, **fit_params: Any) -> np.ndarray:
        """Fit, and return ``labels_``."""
        return self.fit(X, y, **fit_params).labels_

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return an indicator per significant cluster, after any passed features."""
        table = self._read(X, geometry, features=bool(self.passthrough))
        return self._with_indicators(table, 1.0)

    def _with_indicators(self, table: Table, factors: Any) -> np.ndarray:
        indicators = self._labels(table)[:, None] == np.arange(self.n_clusters_)
        return self._passed_on(table, indicators * factors)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "clusters_")
        names = [f"{self.subject}_cluster_{i}" for i in range(self.n_clusters_)]
        return self._names_out(None, names, input_features)

    def membership(
        self, n_bootstrap: int = 100, *, cluster: int = 0, random_state: Any = None
    ) -> np.ndarray:
        """Return each row's share of bootstrap draws in which it falls in a cluster.

        A draw scans a random half of the rows outside earlier clusters, in the
        cluster's direction. This is the local sensibility of Chasco et al. (2018), for
        real data. ``plot_membership`` maps it.

        Parameters
        ----------
        n_bootstrap : int, default=100
            The number of draws.
        cluster : int, default=0
            A row of ``clusters_``.
        random_state : int, RandomState or Generator, optional
            The seed of the draws. The default is the scan's own.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        rows = self._training_rows()
        n_bootstrap = inputs.check_integer("n_bootstrap", n_bootstrap, 1)
        if inputs.check_integer("cluster", cluster) >= len(self.clusters_):
            raise ValueError(
                f"There is no cluster {cluster} among the {len(self.clusters_)} found."
            )
        statistic, data = self._scanned(self._periods(rows))
        settings = options.read_settings(
            self, len(rows), self.clusters_["direction"][cluster]
        )
        multiscale = self.search_ == "multiscale"
        settings = replace(statistic.limited(settings), multiscale=multiscale)
        if random_state is None:
            random_state = self.random_state
        seeds = inputs.make_generator(random_state).integers(2**63, size=n_bootstrap)
        windows, _ = self._make_windows(rows)
        eligible = (self.labels_ < 0) | (self.labels_ >= cluster)
        return membership_shares(windows, statistic, data, settings, eligible, seeds)

    def summary(self, *, places: Any = None) -> Summary:
        """Report the test and its clusters."""
        result = result_of(self)
        permutations = f"{len(self.null_distribution_)}{self._how_permuted}"
        if self._projected:
            permutations += ", projected off the design"
        facts: dict[str, Any] = {
            "Tested": self._source + result.statistic.words.tested,
            "Rows": len(self.values_),
            "Windows": self.window,
            "Search": _SEARCHES[self.search_],
        }
        if self.window == "graph":
            facts["Weights"] = inputs.name_weights(self.w, result.rows)
        if self._calendar is not None:
            kind = "prospective" if self.prospective else "retrospective"
            facts["Time"] = f"{kind}, {timing.span(result.rows, self._calendar)}"
        facts |= {
            "Alternative": self.alternative,
            "Permutations": permutations,
            "Statistic": self.statistic_,
            "p-value": self.pvalue_,
            "Gumbel p-value": self.gumbel_pvalue_,
            f"Clusters at alpha={self.alpha:g}": self.n_clusters_,
        }
        return summarize(result, facts | self._facts(), places)

    def locations(self) -> gpd.GeoSeries:
        """Return the geometry of the rows that were scanned, under their labels."""
        rows = self._training_rows()
        return rows.located("A map").geometry(rows.index)

    def to_geodataframe(self, shape: str = "window") -> gpd.GeoDataFrame:
        """Return ``clusters_`` with a geometry for each cluster.

        Parameters
        ----------
        shape : {"window", "footprint"}, default="window"
            The window that was scanned, or the cluster's own area: the land nearest
            to its rows, which overlaps no other and leaves empty land blank. With
            dates, clusters at different times may overlap.
        """
        return cluster_frame(result_of(self), shape)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        limit: float | None = None,
        places: Any = None,
    ) -> Axes:
        """Map the clusters' footprints, coloured by the size of their effect.

        With dates, a chart below the map shows when each cluster ran.

        Parameters
        ----------
        limit : float, optional
            The end of the colour scale, as a difference in y's units or a log2 ratio
            of spreads. Maps that share one can be compared.
        """
        return plot_clusters(result_of(self), ax, limit, places)

    def plot_membership(
        self, shares: Any = None, ax: Axes | None = None, *, cluster: int = 0
    ) -> Axes:
        """Map how surely each row belongs to a cluster, under its footprint.

        Parameters
        ----------
        shares : array-like of shape (n_samples,), optional
            What ``membership`` returned. The default is to call it.
        cluster : int, default=0
            A row of ``clusters_``.
        """
        if shares is None:
            shares = self.membership(cluster=cluster)
        return plot_shares(result_of(self), shares, cluster, ax)


def result_of(scan: BaseScan) -> ScanResult:
    """Return what a fitted scan found."""
    check_is_fitted(scan, "clusters_")
    when = None
    if scan._calendar is not None:
        when = When(scan._calendar, scan._runs, scan._areas)
    return ScanResult(
        statistic=scan._fitted_statistic(),
        parameters=scan.get_params(deep=False),
        rows=scan._training_rows(),
        values=scan.values_,
        clusters=scan.clusters_,
        members=scan.members_,
        labels=scan.labels_,
        source=scan._source,
        kind_of_errors=scan._kind_of_errors,
        is_projected=scan._projected,
        cautions=scan._cautions,
        when=when,
        graph=scan._graph if scan.window == "graph" else None,
    )
