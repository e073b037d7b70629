"""Bounds on a window's sum within which its score stays below a given level.

Window sizes are grouped into segments. The pairs (size, sum) that score below a level
form a convex set for both statistics, so a bound that holds at both ends of a segment
holds throughout.
"""

from functools import lru_cache

import numpy as np

from skspatial.scan._scores import FIRST_LEVEL, LEVEL_RATIO, N_LEVELS, VARIANCE

LEVELS = np.append(0.0, FIRST_LEVEL * LEVEL_RATIO ** np.arange(N_LEVELS - 1))


def segment_edges(largest: int) -> np.ndarray:
    """Cut the sizes 1..largest into runs over which a bound changes little."""
    edges = [0]
    while (size := edges[-1]) < largest:
        length = max(1, size // 3) if size < 48 else 16 * max(1, int(size**0.5) // 7)
        edges.append(min(largest, size + length))
    return np.array(edges, dtype=np.int64)


def _mean_limits(mass: np.ndarray, n: int) -> np.ndarray:
    explained = -np.expm1(-2 * LEVELS / n)
    high = np.sqrt(np.outer(explained, np.maximum(mass * (n - mass), 0)))
    return np.stack([-high, high], axis=-1)


def _variance_limits(sizes: np.ndarray, n: int) -> np.ndarray:
    """Bound the sum of z² - 1. Chords of a convex score err on the safe side."""
    limits = np.empty((N_LEVELS, len(sizes), 2))
    steps = np.append(0.0, np.geomspace(1e-3, 25, 160))
    for position, k in enumerate(sizes):
        for end, sign in enumerate((-1, 1)):
            odds = k / (n - k) * np.exp(sign * steps)
            inside, outside = n * odds / (1 + odds), n / (1 + odds)
            score = k * np.log(k / inside) + (n - k) * np.log((n - k) / outside)
            score[0] = 0
            limits[:, position, end] = np.interp(LEVELS, score / 2, inside - k)
    return limits


def _tighter(first: np.ndarray, last: np.ndarray, side: int) -> np.ndarray:
    low = np.maximum(first[..., 0], last[..., 0])
    high = np.minimum(first[..., 1], last[..., 1])
    limits = np.stack([low, high], axis=-1)
    if side:
        limits[..., int(side < 0)] = -side * np.inf
    return limits


@lru_cache(maxsize=4)
def sum_limits(kind: int, n: int, largest: int, side: int) -> np.ndarray:
    """Return lower and upper bounds, of shape (1, levels, segments, 2)."""
    edges = segment_edges(largest)
    bounds = _variance_limits if kind == VARIANCE else _mean_limits
    return _tighter(bounds(edges[:-1] + 1, n), bounds(edges[1:], n), side)[None]


def weighted_limits(weights: np.ndarray, largest: int, side: int) -> np.ndarray:
    """Return bounds on the weighted sum, and on the excess weight that they assume.

    The weights have mean 1. The band is one that few windows leave; those that do
    are scored in full.
    """
    n, edges = len(weights), segment_edges(largest)
    first, last = edges[:-1] + 1, edges[1:]
    band = 4 * weights.std() * np.sqrt(last * (n - last) / n) + 0.05
    below = np.minimum(band, last - np.cumsum(np.sort(weights))[last - 1] + 0.05)
    # More weight only widens the bound, until the window holds most of it.
    above = np.maximum(band, n - first - last)
    sums = _tighter(_mean_limits(first - below, n), _mean_limits(last + above, n), side)
    masses = np.broadcast_to(np.column_stack([-below, above]), sums.shape)
    return np.stack([sums, masses])
