"""A balanced kd-tree as one integer per point, whatever the order of the points."""

import numpy as np


def kd_codes(points: np.ndarray, weights: np.ndarray, depth: int) -> np.ndarray:
    """Return each point's path down a tree that halves the weight ``depth`` times.

    The leading bits of a path name its ancestors. A node is cut across its longest
    side. The points must be distinct and sorted, since their order breaks ties.
    """
    n = len(points)
    ranks = np.argsort(np.argsort(points, axis=0, kind="stable"), axis=0)
    order, codes = np.arange(n), np.zeros(n, dtype=np.int64)
    favour = 1 - 1e-6 * np.arange(points.shape[1])  # equal sides, up to rounding
    for _ in range(depth):
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        sizes, inside = np.diff(starts, append=n), points[order]
        sides = np.maximum.reduceat(inside, starts) - np.minimum.reduceat(
            inside, starts
        )
        axis = (sides * favour).argmax(axis=1).repeat(sizes)
        order = order[np.argsort(codes * n + ranks[order, axis])]
        own = weights[order]
        before = np.cumsum(own) - own
        middle = before[starts] + np.add.reduceat(own, starts) / 2
        codes = 2 * codes + (before + own / 2 > middle.repeat(sizes))
    result = np.empty_like(codes)
    result[order] = codes
    return result
