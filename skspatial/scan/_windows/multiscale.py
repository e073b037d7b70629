"""A family of windows whose size grows with the rows, not with their square.

Large windows about nearby centres are nearly the same set. So windows of up to K rows
keep one centre for each kd-tree leaf of K / CENTERS rows, and are made of whole cells
of K / CELLS rows. K doubles from one scale to the next. The family depends on the
locations alone, so its permutation test is exact.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from skspatial.scan._windows.families import GraphWindows, MetricWindows, Windows
from skspatial.scan._windows.kdtree import kd_codes

CENTERS, CELLS = 128, 512
# Thinning stops at 2 ** this many centres, since so few cost next to nothing.
_LEAST_DEPTH = 10
# Scales overlap, since cells vary in size and lose rows to earlier clusters.
_OVERLAP, _SPARE_CELLS = 0.45, 1.1


@dataclass(frozen=True)
class Scale:
    """Windows of ``least`` to ``most`` rows.

    ``center_of`` gives the centre that stands for each row; None keeps them all.
    ``ghost_of`` gives the sparser one that does once the row is deleted.
    ``cells`` are windows over cells and not rows, and ``cell_of`` each row's cell.
    """

    least: int
    most: int
    center_of: np.ndarray | None = None
    ghost_of: np.ndarray | None = None
    cell_of: np.ndarray | None = None
    cells: MetricWindows | None = None

    def centers(self, alive: np.ndarray | None = None) -> np.ndarray | None:
        """Return the centres in use while these rows remain, or else at any time."""
        if self.center_of is None or self.ghost_of is None:
            return None
        chosen = np.append(self.center_of, self.ghost_of)
        if alive is not None:
            chosen = np.where(alive, self.center_of, self.ghost_of)
        return np.flatnonzero(np.bincount(chosen + 1)[1:])

    def depth(self, most: int) -> int:
        """Return how many rows or cells a fan needs for windows of this size."""
        if self.cells is None:
            return most
        assert self.cell_of is not None
        return int(_SPARE_CELLS * most * len(self.cells.points) / len(self.cell_of)) + 8


def _tree(windows: Windows, n: int, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's path down the tree, and its rank among the sites."""
    if windows.points is None:
        assert isinstance(windows, GraphWindows)
        rank = np.argsort(reverse_cuthill_mckee(windows.graph))
        return rank * 2**depth // n, rank
    order = np.lexsort(windows.points.T[::-1])
    fresh = np.append(True, np.diff(windows.points[order], axis=0).any(axis=1))
    site = np.empty(n, dtype=int)
    site[order] = np.cumsum(fresh) - 1
    return kd_codes(windows.points[order[fresh]], np.bincount(site), depth)[site], site


def _nodes(codes: np.ndarray) -> np.ndarray:
    """Number the distinct codes in order."""
    return (np.cumsum(np.bincount(codes) > 0, dtype=np.int32) - 1)[codes]


def _centroids(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    totals = [np.bincount(nodes, axis - axis[0]) for axis in points.T]
    return points[0] + np.column_stack(totals) / np.bincount(nodes)[:, None]


def _representatives(
    windows: Windows, leaves: np.ndarray, rank: np.ndarray
) -> np.ndarray:
    """Return a centre in the middle of each leaf, or -1 if a graph's leaf has none."""
    if isinstance(windows, MetricWindows):
        tree = windows.center_tree
        distance, nearest = tree.query(_centroids(windows.points, leaves), 4)
        tied = distance <= distance[:, :1] + windows.tolerance
        return np.where(tied, nearest, tree.n).min(axis=1)
    homes = leaves[windows.centers]
    counts = np.bincount(homes, minlength=leaves.max() + 1)
    order = np.lexsort([rank[windows.centers], homes])
    middles = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(order) - 1)
    return np.where(counts > 0, order[middles], -1)


def make_scales(
    windows: Windows, values: np.ndarray, largest: int
) -> tuple[list[Scale], np.ndarray]:
    """Return the scales from small to large, and the rows in the order of the tree.

    ``values`` only order the rows of one site, which no window tells apart.
    """
    n = len(values)
    depth = max(0, round(np.log2(n)))
    codes, rank = _tree(windows, n, depth)
    scales: list[Scale] = []
    while not scales or scales[-1].most < largest:
        step, finer = len(scales), len(scales) - int(np.log2(CELLS // CENTERS))
        most = max(1, int(CENTERS * n / 2 ** (depth - step)))
        thinning = min(step, depth - _LEAST_DEPTH)
        leaves = _nodes(codes >> thinning if thinning > 0 else rank)
        centers = _representatives(windows, leaves, rank).astype(np.int32)
        scale = Scale(int(_OVERLAP * most) if step else 0, most, centers[leaves])
        if finer > 0 and isinstance(windows, MetricWindows):
            cell_of = _nodes(codes >> finer)
            cells = replace(windows, points=_centroids(windows.points, cell_of))
            scale = replace(scale, cell_of=cell_of, cells=cells)
        scales.append(scale)
    sparser = scales[3:] + 3 * scales[-1:]
    scales = [
        replace(a, ghost_of=b.center_of) for a, b in zip(scales, sparser, strict=False)
    ]
    return scales, np.lexsort([values, rank, codes])
