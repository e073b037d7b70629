"""Each row's nearest other rows, on the map or along a graph."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from skspatial._runtime.shared import Shared, built_or_shared
from skspatial.scan._windows import GraphWindows, Windows

# Sites are rounded to this share of the map's extent, and then shaken by a larger one.
_ROUNDING = 1e-10
_SHAKE = 1e-7
_ROWS_AT_ONCE = 50_000


def _nearest_when_shaken(sites: np.ndarray, count: int, n_threads: int) -> np.ndarray:
    shake = np.random.default_rng(0).uniform(0, _SHAKE, sites.shape)
    tree = KDTree(sites + shake)
    neighbors = np.empty((len(sites), count), dtype=np.int32)
    for start in range(0, len(sites), _ROWS_AT_ONCE):
        # In the tree's own order, successive queries visit the same leaves.
        block = tree.indices[start : start + _ROWS_AT_ONCE]
        _, found = tree.query(tree.data[block], count + 1, workers=n_threads)
        neighbors[block] = found[:, 1:]
    return neighbors


def nearest_rows(
    points: np.ndarray,
    values: np.ndarray,
    count: int,
    n_threads: int = 1,
    shared: Shared | None = None,
) -> np.ndarray:
    """List the nearest other rows of each, from near to far.

    Flats in one building and the cells of a lattice are equally near. A tiny shake
    picks among them. It is dealt out in the order of the sites and the values, so the
    result depends neither on the order of the rows nor on the coordinates' units.
    """
    n = len(points)
    count = min(count, n - 1)
    # Windows hold a plane's points on three axes. In that form, callers share a result.
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    extent = np.ptp(points, axis=0).max() or 1.0
    sites = np.round((points - points.min(axis=0)) / extent / _ROUNDING) * _ROUNDING
    order = np.lexsort([values, *sites.T]).astype(np.int32)
    sites = sites[order]
    key = "nearest", sites.tobytes(), count
    found = built_or_shared(
        shared, key, lambda: _nearest_when_shaken(sites, count, n_threads)
    )
    neighbors = np.empty_like(found)
    neighbors[order] = order[found]
    return neighbors


def _nearest_by_hops(
    windows: GraphWindows, values: np.ndarray, count: int
) -> np.ndarray:
    """List the rows that are fewest hops from each, padded with -1.

    Rows at one distance are taken as they are numbered. So they are numbered by a fixed
    shuffle of their values' ranks, which does not depend on the order of the rows.
    """
    n = len(values)
    count = min(count, n - 1)
    order = np.random.default_rng(0).permutation(np.argsort(values, kind="stable"))
    graph = windows.graph[order][:, order].sorted_indices()
    everyone = np.arange(n)
    unbounded = replace(windows, graph=graph, centers=everyone, radius=np.inf)
    unbounded = unbounded.among(everyone)
    neighbors = np.empty((n, count), dtype=np.int32)
    for tile in unbounded.tiles(everyone, count + 1, 1):
        lists = unbounded.neighbor_lists(tile, count + 1)
        found = order[lists.rows[lists.entries >> 1]]
        found[np.arange(count + 1) >= lists.lengths[:, None]] = -1
        neighbors[order[tile.centers]] = found[:, 1:]
    return neighbors


def nearest_in_windows(
    windows: Windows,
    values: np.ndarray,
    count: int,
    n_threads: int = 1,
    shared: Shared | None = None,
) -> np.ndarray:
    """List each row's nearest other rows: by distance, or else by hops."""
    if windows.points is not None:
        return nearest_rows(windows.points, values, count, n_threads, shared)
    assert isinstance(windows, GraphWindows)
    return _nearest_by_hops(windows, values, count)
