"""A family of windows whose size grows with the rows, not with their square.

Large windows about nearby centres are nearly the same set. So windows of up to K rows
keep one centre for each kd-tree leaf of K / CENTERS rows, and are made of whole cells
of K / CELLS rows. K doubles from one scale to the next. The family depends on the
locations alone, so its permutation test is exact.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from skspatial._runtime.shared import built_or_shared
from skspatial.scan._windows import GraphWindows, MetricWindows, Windows
from skspatial.scan._windows.kdtree import distinct_points, kd_codes

CENTERS = 128
CELLS = 512
# Thinning stops at 2 ** this many centres, since so few cost next to nothing.
_LEAST_DEPTH = 10
# A scale starts at this share of its largest size, and its lists have room for this
# multiple of the usual number of cells. So scales overlap, which they must, since cells
# vary in size and lose rows to earlier clusters.
_OVERLAP = 0.45
_SPARE_CELLS = 1.1
# Where rows are deleted, a scale uses the fewer centres of the one so many above it.
_SCALES_SPARSER = 3
_NO_CENTER = -1


@dataclass(frozen=True)
class Scale:
    """Windows of ``least`` to ``most`` rows.

    Attributes
    ----------
    least, most : int
    center_of : ndarray of shape (n,) or None
        The centre that stands for each row. None keeps all the centres.
    center_once_deleted : ndarray of shape (n,) or None
        The centre, from a sparser set, that stands for each row once it is deleted.
    cell_of : ndarray of shape (n,) or None
        Each row's cell. None means that windows are made of single rows.
    cells : MetricWindows or None
        The windows, with the cells' centroids as their points.
    """

    least: int
    most: int
    center_of: np.ndarray | None = None
    center_once_deleted: np.ndarray | None = None
    cell_of: np.ndarray | None = None
    cells: MetricWindows | None = None

    def centers_in_use(self, alive: np.ndarray, n_centers: int) -> np.ndarray:
        """Mark the centres that are scanned while these rows remain."""
        if self.center_of is None or self.center_once_deleted is None:
            return np.ones(n_centers, dtype=bool)
        chosen = np.where(alive, self.center_of, self.center_once_deleted)
        in_use = np.zeros(n_centers, dtype=bool)
        in_use[chosen[chosen != _NO_CENTER]] = True
        return in_use

    def depth(self, most: int) -> int:
        """Return how many rows or cells a list needs for windows of this size."""
        if self.cells is None:
            return most
        assert self.cell_of is not None
        n_cells = len(self.cells.points)
        return int(_SPARE_CELLS * most * n_cells / len(self.cell_of)) + 8


def _tree(windows: Windows, n: int, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's code in the tree, and the number of its site.

    A graph without locations is laid along a line, on which neighbours are near.
    """
    if windows.points is None:
        assert isinstance(windows, GraphWindows)
        position = np.argsort(reverse_cuthill_mckee(windows.graph))
        return position * 2**depth // n, position
    sites, site_of = distinct_points(windows.points)
    return kd_codes(sites, np.bincount(site_of), depth)[site_of], site_of


def _consecutive(codes: np.ndarray) -> np.ndarray:
    """Number the distinct codes in order, from 0."""
    occurs = np.bincount(codes) > 0
    return (np.cumsum(occurs, dtype=np.int32) - 1)[codes]


def _centroids(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Average the points of each node, as offsets from one, to keep the precision."""
    totals = [np.bincount(nodes, axis - axis[0]) for axis in points.T]
    return points[0] + np.column_stack(totals) / np.bincount(nodes)[:, None]


def _middle_centers(
    windows: Windows, leaf_of: np.ndarray, site_of: np.ndarray, n_threads: int
) -> np.ndarray:
    """Return a centre in the middle of each leaf. A graph's leaf may have none."""
    if isinstance(windows, MetricWindows):
        tree = windows.center_tree
        centroids = _centroids(windows.points, leaf_of)
        distances, nearest = tree.query(centroids, 4, workers=n_threads)
        # Of centres that are equally near, take the first, whatever the rounding.
        tied = distances <= distances[:, :1] + windows.tolerance
        return np.where(tied, nearest, tree.n).min(axis=1)
    leaf_of_center = leaf_of[windows.centers]
    counts = np.bincount(leaf_of_center, minlength=leaf_of.max() + 1)
    order = np.lexsort([site_of[windows.centers], leaf_of_center])
    middles = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(order) - 1)
    return np.where(counts > 0, order[middles], _NO_CENTER)


def _scales_and_places(
    windows: Windows, n: int, largest: int, n_threads: int
) -> tuple[list[Scale], np.ndarray, np.ndarray]:
    """Return the scales, each row's code in the tree, and the number of its site."""
    depth = max(0, round(np.log2(n)))
    codes, site_of = _tree(windows, n, depth)
    scales: list[Scale] = []
    while not scales or scales[-1].most < largest:
        step = len(scales)
        most = max(1, int(CENTERS * n / 2 ** (depth - step)))
        least = int(_OVERLAP * most) if step else 0

        # Leaves and cells are the nodes so many levels above the bottom of the tree.
        leaf_height = min(step, depth - _LEAST_DEPTH)
        cell_height = step - int(np.log2(CELLS // CENTERS))
        leaf_of = _consecutive(codes >> leaf_height if leaf_height > 0 else site_of)
        centers = _middle_centers(windows, leaf_of, site_of, n_threads)
        scale = Scale(least, most, center_of=centers.astype(np.int32)[leaf_of])
        if cell_height > 0 and isinstance(windows, MetricWindows):
            cell_of = _consecutive(codes >> cell_height)
            cells = replace(windows, points=_centroids(windows.points, cell_of))
            scale = replace(scale, cell_of=cell_of, cells=cells)
        scales.append(scale)

    for step, scale in enumerate(scales):
        sparser = scales[min(step + _SCALES_SPARSER, len(scales) - 1)]
        scales[step] = replace(scale, center_once_deleted=sparser.center_of)
    return scales, codes, site_of


def make_scales(
    windows: Windows, values: np.ndarray, largest: int, n_threads: int = 1
) -> tuple[list[Scale], np.ndarray]:
    """Return the scales from small to large, and the rows in the order of the tree.

    ``values`` only order the rows of one site, which no window tells apart.
    """
    scales, codes, site_of = built_or_shared(
        windows.shared if isinstance(windows, MetricWindows) else None,
        ("scales", largest),
        lambda: _scales_and_places(windows, len(values), largest, n_threads),
    )
    return scales, np.lexsort([values, site_of, codes])
