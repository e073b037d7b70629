"""What the two scan estimators share: validation, results and prediction."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import (
    Locations,
    Table,
    check_flag,
    check_integer,
    check_option,
    dates,
    examine,
    examine_new,
    frame_or_ids,
    link_new_rows,
    make_generator,
    match_training_rows,
    read_precision,
    resolve_weights,
)
from skspatial.scan import _timing as timing
from skspatial.scan._clusters import Cluster, Data, find_clusters, moments
from skspatial.scan._layers import Periods
from skspatial.scan._membership import membership_shares
from skspatial.scan._memo import once
from skspatial.scan._options import (
    choose_search,
    graph_windows,
    metric_windows,
    read_settings,
    scan_points,
)
from skspatial.scan._report import ScanReport
from skspatial.scan._scores import VARIANCE, VARIANCE_FLOOR, WEIGHTED_MEAN
from skspatial.scan._windows import (
    GraphWindows,
    MetricWindows,
    Windows,
    window_distance,
)


class BaseScan(ScanReport, SpatialTransformerMixin, SpatialEstimator):
    """A scan test. Subclasses choose the statistic."""

    __metadata_request__predict: ClassVar = {"geometry": True}

    def __init__(
        self,
        *,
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
        secondary: str | None = "iterative",
        max_clusters: int | None = None,
        estimator: Any = None,
        passthrough: bool = False,
        coords: Any = None,
        crs: Any = None,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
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

    def _fit(self, X: Any, y: Any, geometry: Any, precision: Any) -> Self:
        check_option("window", self.window, ["circle", "ellipse", "graph"])
        if self.window != "ellipse" and not (
            self.shapes is None and self.angles is None
        ):
            raise ValueError(
                "shapes and angles describe ellipses: set window='ellipse'."
            )
        X = frame_or_ids(X, self.w, y)
        bare = self.estimator is None
        table = self._read_training(X, geometry, bare_coordinates=bare)
        settings = read_settings(self, len(table))
        if check_flag("passthrough", self.passthrough):
            table.features()
        if self.window == "graph":
            self._graph = resolve_weights(self.w, table)
        self._calendar = None
        if self.time is not None:
            found = dates.read_dates(table.extras["time"])
            self._calendar = dates.make_calendar(found, self.period)
        elif self.period is not None or self.prospective:
            raise ValueError("period and prospective need time, the column of dates.")
        (windows, sites), periods = self._make_windows(table), self._periods(table)
        n = len(table)
        self.search_ = choose_search(self, windows, settings.largest(n), n)
        examined = examine(X, y, table, self.estimator)
        self._precision = weights = read_precision(precision, table)

        if examined.units is not None and periods is not None:
            timing.check_panel(examined.units, periods, table)
        self._panel = examined.units is not None
        data = self._data(examined.innovations, periods)._replace(
            design=examined.design, units=examined.units
        )
        settings = replace(
            settings,
            multiscale=self.search_ == "multiscale",
            map_order=examined.map_order,
        )
        generator, place = make_generator(self.random_state), table.locations
        clusters, self.null_distribution_ = once(
            (data, settings, place and place.xy, self.get_params(deep=False)),
            lambda: find_clusters(windows, data, settings, generator),
        )
        self._rows = table.remember(fingerprints=self._matches_rows(table.locations))
        self._source, self._projected = examined.source, examined.design is not None
        self.estimator_, self.values_ = examined.estimator, examined.innovations
        self.members_ = [cluster.members for cluster in clusters]
        self.n_clusters_ = sum(cluster.pvalue <= self.alpha for cluster in clusters)
        if isinstance(windows, GraphWindows):
            where = self._keep_graph_windows(clusters, windows, table.locations)
        else:
            locations = table.located("A scan")
            where = self._keep_metric_windows(clusters, windows, sites, locations)
        self._describe(
            clusters, where | (self._keep_runs(clusters, periods) if periods else {})
        )
        self._fit_moments(weights)
        return self

    def _make_windows(self, table: Table) -> tuple[Windows, np.ndarray]:
        """Return the windows, and the centres of metric ones as they were given."""
        if self.window == "graph":
            return graph_windows(self, self._graph, table.locations), np.empty((0, 2))
        return metric_windows(self, table.located("A scan"))

    def _periods(self, table: Table) -> Periods | None:
        calendar = self._calendar
        return None if calendar is None else timing.read_periods(self, table, calendar)

    def _keep_runs(self, clusters: list[Cluster], periods: Periods) -> dict[str, Any]:
        """Store the runs for ``predict``, and return their columns of the table."""
        assert self._calendar is not None
        self._runs = periods.runs[[cluster.window.run for cluster in clusters]]
        self._areas = [cluster.area for cluster in clusters]
        start, end = dates.run_dates(self._runs, self._calendar)
        lasting = [
            timing.is_lasting(
                self._kind, self.values_, c.area, periods.during(c.window.run)
            )
            for c in clusters
        ]
        return {"start": start, "end": end, "lasting": np.array(lasting, dtype=bool)}

    def _data(self, values: np.ndarray, periods: Periods | None) -> Data:
        kind = self._kind if self._precision is None else WEIGHTED_MEAN
        return Data(kind, values, self._precision, periods=periods)

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> None:
        table, variance = state["clusters_"], cls._kind == VARIANCE
        table["contrast"] = (
            table["std_inside"] / table["std_outside"]
            if variance
            else table["mean_inside"] - table["mean_outside"]
        )
        table["tested_statistic"] = table["statistic"]
        for name, column in _moment_columns(
            state["values_"], state["members_"]
        ).items():
            table[name] = column
        state |= {
            "search_": "exact",
            "_precision": None,
            "_calendar": None,
            "_panel": False,
        }

    def _matches_rows(self, locations: Locations | None) -> bool:
        """Tell whether only their columns can identify training rows."""
        return self.window == "graph" and locations is None

    def _describe(self, clusters: list[Cluster], where: dict[str, np.ndarray]) -> None:
        """Store the tests, the table with its windows' columns, and the labels."""
        tests = [
            (c.window.score, c.pvalue, c.gumbel_pvalue, c.contrast, c.tested)
            for c in clusters
        ]
        first = tests[0][:3] if tests else (0.0, 1.0, 1.0)
        self.statistic_, self.pvalue_, self.gumbel_pvalue_ = first
        statistic, pvalue, gumbel_pvalue, contrast, tested = np.reshape(
            tests, (-1, 5)
        ).T
        columns = {
            "statistic": statistic,
            "pvalue": pvalue,
            "gumbel_pvalue": gumbel_pvalue,
            "significant": pvalue <= self.alpha,
            "n_obs": np.array([len(members) for members in self.members_], dtype=int),
            "direction": np.where(contrast > (self._kind == VARIANCE), "high", "low"),
        }
        columns |= _moment_columns(self.values_, self.members_) | where
        columns |= {"contrast": contrast, "tested_statistic": tested}
        index = pd.RangeIndex(len(clusters), name="cluster")
        self.clusters_ = pd.DataFrame(columns, index)
        self.labels_ = np.full(len(self.values_), -1)
        for label in range(self.n_clusters_):
            self.labels_[self.members_[label]] = label

    def _keep_metric_windows(
        self,
        clusters: list[Cluster],
        windows: MetricWindows,
        sites: np.ndarray,
        locations: Locations,
    ) -> dict[str, np.ndarray]:
        """Store the windows for ``predict``, and return their columns of the table."""
        centers = [cluster.window.center for cluster in clusters]
        shapes = windows.shapes[[cluster.window.shape for cluster in clusters]]
        radii = np.array([cluster.radius for cluster in clusters])
        # A margin keeps rim rows inside after a round trip through another CRS.
        margin = 1e-7 * np.ptp(windows.points, axis=0).max()
        self._windows = []
        for label in range(self.n_clusters_):
            center, radius = windows.centers[centers[label]], radii[label]
            gaps = window_distance(windows.points, center, shapes[label]) - radius
            slack = windows.tolerance * shapes[label, 0]
            gap = gaps.min(where=gaps > slack, initial=2 * margin)
            self._windows.append((center, shapes[label], radius + max(gap / 2, slack)))
        return {
            "center_x": sites[centers, 0],
            "center_y": sites[centers, 1],
            "radius": locations.distance(radii) if self.window == "circle" else radii,
            "shape": shapes[:, 0],
            "angle": shapes[:, 1],
        }

    def _keep_graph_windows(
        self,
        clusters: list[Cluster],
        windows: GraphWindows,
        locations: Locations | None,
    ) -> dict[str, np.ndarray]:
        """Store the windows for ``predict``, and return their columns of the table."""
        # A new row is in a window if it has a neighbour short of the rim.
        self._interiors = [
            np.flatnonzero(windows.distances(cluster.window.center) < cluster.radius)
            for cluster in clusters[: self.n_clusters_]
        ]
        rows = windows.centers[[cluster.window.center for cluster in clusters]]
        where = {"center_row": rows}
        if locations is not None:
            where["center_x"], where["center_y"] = locations.xy[rows].T
        return where | {"radius": np.array([c.radius for c in clusters], dtype=int)}

    def _fit_moments(self, precision: np.ndarray | None) -> None:
        """Fit the normal models that ``score`` compares. Label -1 indexes the last."""
        values, labels = self.values_, self.labels_
        self._mean_precision = 1.0 if precision is None else float(precision.mean())
        weights = np.ones(len(values)) if precision is None else precision
        weights = weights / self._mean_precision
        self._null_moments = mean, spread = moments(values, weights)
        about = mean if self._kind == VARIANCE else None
        groups = [labels == label for label in (*range(self.n_clusters_), -1)]
        fitted = np.array(
            [
                moments(values[g], weights[g], about) if g.any() else (mean, spread)
                for g in groups
            ]
        )
        if self._kind == VARIANCE:
            fitted[:, 0] = mean
        else:
            fitted[:, 1] = np.sqrt(np.mean(fitted[labels, 1] ** 2))
        fitted[:, 1] = np.maximum(fitted[:, 1], spread * np.sqrt(VARIANCE_FLOOR))
        self._cluster_moments = fitted

    def _read(self, X: Any, geometry: Any, features: bool) -> Table:
        features = self._matches_rows(self._training_rows().locations) or features
        X = frame_or_ids(X, self.w)
        return self._read_new(X, geometry, None if features else [])

    def _inside(self, table: Table) -> list[np.ndarray]:
        """Mark the rows in each significant cluster's window, whatever their date."""
        if self.window != "graph":
            train = self._training_rows().located("A scan")
            points = scan_points(table.located("A scan"), train, self.window)
            return [
                window_distance(points, center, shape) <= reach
                for center, shape, reach in self._windows
            ]
        links = link_new_rows(self.w, self._graph, self._rows, table)
        seen, rows = match_training_rows(self._rows, table).nonzero()
        areas = self.members_ if self._calendar is None else self._areas
        masks = [links[:, interior].sum(axis=1) > 0 for interior in self._interiors]
        for mask, area in zip(masks, areas, strict=False):
            mask[seen] = np.isin(rows, area)
        return masks

    def _labels(self, table: Table) -> np.ndarray:
        labels, masks = np.full(len(table), -1), self._inside(table)
        if self._calendar is not None:
            codes = timing.row_periods(table, self._calendar)
            for mask, (first, last) in zip(masks, self._runs, strict=False):
                mask &= (codes >= first) & (codes <= last)
        for label in reversed(range(len(masks))):
            labels[masks[label]] = label
        return labels

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the first significant cluster whose window holds each row, or -1."""
        return self._labels(self._read(X, geometry, features=False))

    def fit_predict(self, X: Any, y: Any, **fit_params: Any) -> np.ndarray:
        """Fit, and return ``labels_``."""
        return self.fit(X, y, **fit_params).labels_

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return an indicator per significant cluster, after any passed features."""
        table = self._read(X, geometry, features=self.passthrough)
        indicators = self._labels(table)[:, None] == np.arange(self.n_clusters_)
        features = [table.features()] if self.passthrough else []
        return np.hstack([*features, indicators], dtype=float)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        features = self._names(None, input_features)
        names = [f"{self.subject}_cluster_{i}" for i in range(self.n_clusters_)]
        return np.array((features if self.passthrough else []) + names, dtype=object)

    def _score(self, X: Any, y: Any, geometry: Any, precision: Any) -> float:
        X = frame_or_ids(X, self.w, y)
        table = self._read(X, geometry, features=self.estimator is not None)
        values = examine_new(X, y, table, self.estimator_)
        weights = read_precision(precision, table)
        scale = 1 if weights is None else np.sqrt(self._mean_precision / weights)
        mean, spread = self._cluster_moments[self._labels(table)].T
        null_mean, null_spread = self._null_moments
        gain = stats.norm.logpdf(values, mean, spread * scale)
        gain -= stats.norm.logpdf(values, null_mean, null_spread * scale)
        return float(gain.mean()) if self.n_clusters_ else 0.0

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
        cluster : int, default=0
            A row of ``clusters_``.
        random_state : int, RandomState or Generator, optional
            The default is the scan's own.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        rows, count = (
            self._training_rows(),
            check_integer("n_bootstrap", n_bootstrap, 1),
        )
        if check_integer("cluster", cluster) >= len(self.clusters_):
            raise ValueError(
                f"There is no cluster {cluster} among the {len(self.clusters_)} found."
            )
        if self._precision is None and self._mean_precision != 1:
            raise ValueError(
                "This scan was stored without its precision. Fit it again."
            )
        settings = replace(
            read_settings(self, len(rows)),
            side=1 if self.clusters_["direction"][cluster] == "high" else -1,
            multiscale=self.search_ == "multiscale",
        )
        generator = make_generator(
            self.random_state if random_state is None else random_state
        )
        return membership_shares(
            self._make_windows(rows)[0],
            self._data(self.values_, self._periods(rows)),
            settings,
            (self.labels_ < 0) | (self.labels_ >= cluster),
            generator.integers(2**63, size=count),
        )


def _moment_columns(
    values: np.ndarray, members: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """Describe the values as they were given, in each cluster and in all other rows."""
    sides = {
        "inside": lambda rows: values[rows],
        "outside": lambda rows: np.delete(values, rows),
    }
    return {
        f"{name}_{side}": np.array(
            [moment(pick(rows)) for rows in members], dtype=float
        )
        for name, moment in (("mean", np.mean), ("std", np.std))
        for side, pick in sides.items()
    }
