"""``clusters_``: a row for each cluster, with where its window is."""

from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs import Locations
from skspatial.scan._clusters.rules import Cluster
from skspatial.scan._statistics import Statistic
from skspatial.scan._windows import GraphWindows, MetricWindows
from skspatial.scan._windows.metric import window_distance


def metric_columns(
    clusters: list[Cluster],
    windows: MetricWindows,
    sites: np.ndarray,
    locations: Locations,
    window: str,
) -> dict[str, np.ndarray]:
    """Describe circles or ellipses. ``sites`` are the centres in the rows' units."""
    centers = [cluster.window.center for cluster in clusters]
    shapes = windows.shapes[[cluster.window.shape for cluster in clusters]]
    radii = np.array([cluster.radius for cluster in clusters])
    if window == "circle":
        radii = locations.distance(radii)
    return {
        "center_x": sites[centers, 0],
        "center_y": sites[centers, 1],
        "radius": radii,
        "shape": shapes[:, 0],
        "angle": shapes[:, 1],
    }


def metric_reach(
    cluster: Cluster, windows: MetricWindows
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a window's centre and shape, and the radius within which a row is in it.

    That is a little beyond the rim, and short of the next row, so that the rows on the
    rim stay inside after a round trip through another CRS.
    """
    center = windows.centers[cluster.window.center]
    shape = windows.shapes[cluster.window.shape]
    widest_margin = 1e-7 * np.ptp(windows.points, axis=0).max()
    least_margin = windows.tolerance * shape[0]
    beyond = window_distance(windows.points, center, shape) - cluster.radius
    next_row = beyond.min(where=beyond > least_margin, initial=2 * widest_margin)
    return center, shape, cluster.radius + max(next_row / 2, least_margin)


def graph_columns(
    clusters: list[Cluster], windows: GraphWindows, locations: Locations | None
) -> dict[str, np.ndarray]:
    """Describe windows that grow by hops."""
    rows = windows.centers[[cluster.window.center for cluster in clusters]]
    columns = {"center_row": rows}
    if locations is not None:
        columns["center_x"] = locations.xy[rows, 0]
        columns["center_y"] = locations.xy[rows, 1]
    columns["radius"] = np.array([cluster.radius for cluster in clusters], dtype=int)
    return columns


def graph_interior(cluster: Cluster, windows: GraphWindows) -> np.ndarray:
    """Return the rows short of a window's rim. Their new neighbours are in it."""
    return np.flatnonzero(windows.distances(cluster.window.center) < cluster.radius)


def cluster_table(
    statistic: Statistic,
    clusters: list[Cluster],
    values: np.ndarray,
    where: dict[str, Any],
    *,
    alpha: float,
) -> pd.DataFrame:
    """Describe the clusters. ``where`` has the columns on their windows and dates."""
    members = [cluster.members for cluster in clusters]
    pvalues = np.array([cluster.pvalue for cluster in clusters], dtype=float)
    high = np.array([cluster.high for cluster in clusters], dtype=bool)
    columns: dict[str, Any] = {
        "statistic": np.array([c.window.score for c in clusters], dtype=float),
        "pvalue": pvalues,
        "gumbel_pvalue": np.array([c.gumbel_pvalue for c in clusters], dtype=float),
        "significant": pvalues <= alpha,
        "n_obs": np.array([len(rows) for rows in members], dtype=int),
        "direction": np.where(high, "high", "low"),
    }
    columns |= statistic.columns(values, members)
    columns |= where
    columns["contrast"] = np.array([c.contrast for c in clusters], dtype=float)
    columns["tested_statistic"] = np.array([c.tested for c in clusters], dtype=float)
    table = pd.DataFrame(columns, pd.RangeIndex(len(clusters), name="cluster"))
    bars = [cluster.bars for cluster in clusters]
    return with_effects(table, statistic.effects(table, members, bars))


def with_effects(table: pd.DataFrame, effects: np.ndarray) -> pd.DataFrame:
    """Add three columns, from what ``Statistic.effects`` gives."""
    effects = effects + 0.0  # not the -0.0 of a low cluster
    ends = effects[:, 1:]
    return table.assign(
        effect=effects[:, 0],
        effect_lower=ends.min(axis=1),
        effect_upper=ends.max(axis=1),
    )
