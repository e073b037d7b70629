"""Where the clusters' windows are: for the table, and for placing new rows in them."""

import numpy as np

from skspatial._inputs import Locations
from skspatial.scan._clusters.rules import Cluster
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
