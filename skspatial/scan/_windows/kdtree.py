"""A balanced kd-tree as one integer per point, whatever the order of the points.

That integer, the point's *code*, is its path from the root: a bit for each cut. So the
leading bits of a code name the point's ancestors.
"""

import numpy as np

# Fewer points than this share one tile, and gain nothing from a tree.
_FEWEST_FOR_TREE = 400


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct points in sorted order, and which of them each point is.

    ``np.unique(points, axis=0)`` would do, but takes several times as long.
    """
    order = np.lexsort(points.T[::-1])
    is_first = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    numbers = np.empty(len(points), dtype=int)
    numbers[order] = np.cumsum(is_first) - 1
    return points[order[is_first]], numbers


def kd_codes(points: np.ndarray, weights: np.ndarray, depth: int) -> np.ndarray:
    """Return each point's path down a tree that halves the weight ``depth`` times.

    A node is cut across its longest side. The points must be distinct and sorted, since
    their order breaks ties.
    """
    n, n_axes = points.shape
    axes = np.ascontiguousarray(points.T)
    ranks = np.empty((n_axes, n), dtype=np.int64)
    for axis in range(n_axes):
        ranks[axis, np.argsort(axes[axis], kind="stable")] = np.arange(n)
    varying = np.flatnonzero(np.ptp(axes, axis=1) > 0).tolist()

    # Throughout, ``codes`` ascend, and belong to the points as ``order`` lists them.
    order = np.arange(n)
    codes = np.zeros(n, dtype=np.int64)
    for _ in range(depth):
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        sizes = np.diff(starts, append=n)
        sides = np.zeros((len(starts), n_axes))
        for axis in varying:
            along = axes[axis][order]
            highest = np.maximum.reduceat(along, starts)
            lowest = np.minimum.reduceat(along, starts)
            # Of sides that are equal up to rounding, the first counts as the longest.
            sides[:, axis] = (highest - lowest) * (1 - 1e-6 * axis)
        longest = sides.argmax(axis=1).repeat(sizes)
        order = order[np.argsort(codes * n + ranks[longest, order])]

        own = weights[order]
        before = np.cumsum(own) - own
        halfway = before[starts] + np.add.reduceat(own, starts) / 2
        in_upper_half = before + own / 2 > halfway.repeat(sizes)
        codes = 2 * codes + in_upper_half
    result = np.empty_like(codes)
    result[order] = codes
    return result


def map_codes(points: np.ndarray) -> np.ndarray:
    """Return codes in whose order successive points are near."""
    n = len(points)
    codes = np.zeros(n, dtype=np.int64)
    if n > _FEWEST_FOR_TREE:
        order = np.lexsort(points.T[::-1])
        codes[order] = kd_codes(points[order], np.ones(n), n.bit_length())
    return codes
