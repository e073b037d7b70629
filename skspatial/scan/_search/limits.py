"""Bounds on a window's sum within which its score stays below a given level.

Window sizes are grouped into segments. The pairs (size, sum) that score below a level
form a convex set for both statistics, so a bound that holds at both ends of a segment
holds throughout.
"""

from functools import lru_cache

import numpy as np

from skspatial.scan._kernels.scores import FIRST_LEVEL, LEVEL_RATIO, N_LEVELS, VARIANCE

LEVELS = np.append(0.0, FIRST_LEVEL * LEVEL_RATIO ** np.arange(N_LEVELS - 1))


def segment_edges(
    kind: int, largest: int, smallest: int = 1, *, coarse: bool = False
) -> np.ndarray:
    """Cut the sizes up to ``largest`` into runs over which a bound changes little.

    Sizes well below ``smallest`` form one run. ``coarse`` runs suit units of many rows.
    """
    edges = [0] if smallest <= 32 else [0, min((smallest - 1) // 16 * 16, largest)]
    while (size := edges[-1]) < largest:
        # The sweep takes 16 entries at a time, and a doubt in a short fan is cheap.
        length = max(1, size) if size < 32 else 16 * max(1, int(size**0.5) // 5)
        if kind == VARIANCE:  # its lower bound moves by nearly 1 with each row
            length = (
                max(1, size // 4) if size < 64 else 16 * max(1, int(size**0.5) // 8)
            )
            length += -(size + length) % 16 if size + length > 56 else 0
        edges.append(min(largest, size + max(length, coarse * size // 8)))
    return np.array(edges, dtype=np.int64)


def _mean_limits(mass: np.ndarray, n: int) -> np.ndarray:
    explained = -np.expm1(-2 * LEVELS / n)
    high = np.sqrt(np.outer(explained, np.maximum(mass * (n - mass), 0)))
    return np.stack([-high, high], axis=-1)


def _variance_limits(sizes: np.ndarray, n: int) -> np.ndarray:
    """Bound the sum of z² - 1. Chords of a convex score err on the safe side."""
    limits = np.empty((N_LEVELS, len(sizes), 2))
    steps = np.append(0.0, np.geomspace(1e-3, 25, 160))
    k = sizes[:, None]
    for end, sign in enumerate((-1, 1)):
        odds = k / (n - k) * np.exp(sign * steps)
        inside, outside = n * odds / (1 + odds), n / (1 + odds)
        scores = (k * np.log(k / inside) + (n - k) * np.log((n - k) / outside)) / 2
        scores[:, 0] = 0
        for position, excess in enumerate(inside - k):
            limits[:, position, end] = np.interp(LEVELS, scores[position], excess)
    return limits


def _tighter(first: np.ndarray, last: np.ndarray, side: int) -> np.ndarray:
    low = np.maximum(first[..., 0], last[..., 0])
    high = np.minimum(first[..., 1], last[..., 1])
    limits = np.stack([low, high], axis=-1)
    if side:
        limits[..., int(side < 0)] = -side * np.inf
    return limits


@lru_cache(maxsize=32)
def sum_limits(kind: int, n: int, sizes: tuple[int, ...], side: int) -> np.ndarray:
    """Return lower and upper bounds, of shape (1, levels, segments, 2)."""
    edges = np.array(sizes)
    bounds = _variance_limits if kind == VARIANCE else _mean_limits
    return _tighter(bounds(edges[:-1] + 1, n), bounds(edges[1:], n), side)[None]


def weighted_limits(weights: np.ndarray, edges: np.ndarray, side: int) -> np.ndarray:
    """Return bounds on the weighted sum, and on the excess weight that they assume.

    The weights have mean 1. The band is one that few windows leave; those that do
    are scored in full.
    """
    n = len(weights)
    first, last = edges[:-1] + 1, edges[1:]
    band = 4 * weights.std() * np.sqrt(last * (n - last) / n) + 0.05
    below = np.minimum(band, last - np.cumsum(np.sort(weights))[last - 1] + 0.05)
    # More weight only widens the bound, until the window holds most of it.
    above = np.maximum(band, n - first - last)
    sums = _tighter(_mean_limits(first - below, n), _mean_limits(last + above, n), side)
    masses = np.broadcast_to(np.column_stack([-below, above]), sums.shape)
    return np.stack([sums, masses])
