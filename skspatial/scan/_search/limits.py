"""Bounds on a window's sum within which its score stays below a given level.

Window sizes are grouped into segments. The pairs (size, sum) that score below a level
form a convex set for both statistics, so a bound that holds at both ends of a segment
holds throughout. In an array of limits, the last axis is (lower, upper).
"""

from functools import lru_cache

import numpy as np

from skspatial.scan._kernels.scores import (
    FIRST_LEVEL,
    LEVEL_RATIO,
    N_LEVELS,
    VARIANCE,
    WEIGHTED_MEAN,
    Scoring,
)
from skspatial.scan._search.samples import Sample
from skspatial.scan._search.settings import Settings

LEVELS = np.append(0.0, FIRST_LEVEL * LEVEL_RATIO ** np.arange(N_LEVELS - 1))
_LOWER = 0
_UPPER = 1
# The sweep takes so many entries at a time, so long segments are multiples of it.
_STEP = 16


def _segment_length(kind: int, size: int) -> int:
    """Return the length of the segment that starts after this size.

    The first segments are long for their sizes, since a doubt about a few rows is cheap
    to settle.
    """
    if kind != VARIANCE:
        if size < 2 * _STEP:
            return max(1, size)
        return _STEP * max(1, int(size**0.5) // 5)
    # The variance's lower limit moves by nearly 1 with each row, so these are shorter.
    if size < 4 * _STEP:
        length = max(1, size // 4)
    else:
        length = _STEP * max(1, int(size**0.5) // 8)
    if size + length > 3.5 * _STEP:
        length += -(size + length) % _STEP  # up to the next multiple
    return length


def segment_edges(
    kind: int, largest: int, smallest: int = 1, *, coarse: bool = False
) -> np.ndarray:
    """Cut the sizes up to ``largest`` into segments over which a bound changes little.

    Sizes well below ``smallest`` form one segment. ``coarse`` ones suit cells.
    """
    edges = [0]
    if smallest > 2 * _STEP:
        edges.append(min((smallest - 1) // _STEP * _STEP, largest))
    while edges[-1] < largest:
        size = edges[-1]
        length = _segment_length(kind, size)
        if coarse:
            length = max(length, size // 8)
        edges.append(min(largest, size + length))
    return np.array(edges, dtype=np.int64)


def _mean_limits(weights: np.ndarray, n: int) -> np.ndarray:
    """Invert ``mean_score`` at each level, for windows of these total weights."""
    explained = -np.expm1(-2 * LEVELS / n)
    upper = np.sqrt(np.outer(explained, np.maximum(weights * (n - weights), 0)))
    return np.stack([-upper, upper], axis=-1)


def _variance_limits(sizes: np.ndarray, n: int) -> np.ndarray:
    """Bound the sum of z² - 1 at each level, for windows of these sizes.

    The score has no inverse in closed form. It is tabulated over log ratios of the
    variances inside and outside, and chords of a convex score err on the safe side.
    """
    limits = np.empty((N_LEVELS, len(sizes), 2))
    log_ratios = np.append(0.0, np.geomspace(1e-3, 25, 160))
    k = sizes[:, None]
    for end, sign in ((_LOWER, -1), (_UPPER, 1)):
        odds = k / (n - k) * np.exp(sign * log_ratios)
        inside = n * odds / (1 + odds)
        outside = n / (1 + odds)
        scores = (k * np.log(k / inside) + (n - k) * np.log((n - k) / outside)) / 2
        scores[:, 0] = 0
        for position, excess in enumerate(inside - k):
            limits[:, position, end] = np.interp(LEVELS, scores[position], excess)
    return limits


def _tighter(first: np.ndarray, last: np.ndarray, side: int) -> np.ndarray:
    """Combine the limits at a segment's ends, and lift that of a side not scanned."""
    lower = np.maximum(first[..., _LOWER], last[..., _LOWER])
    upper = np.minimum(first[..., _UPPER], last[..., _UPPER])
    if side > 0:
        lower[:] = -np.inf
    elif side < 0:
        upper[:] = np.inf
    return np.stack([lower, upper], axis=-1)


@lru_cache(maxsize=32)
def sum_limits(kind: int, n: int, edges: tuple[int, ...], side: int) -> np.ndarray:
    """Return lower and upper bounds, of shape (1, levels, segments, 2)."""
    limits_at = _variance_limits if kind == VARIANCE else _mean_limits
    first = np.array(edges[:-1]) + 1
    last = np.array(edges[1:])
    return _tighter(limits_at(first, n), limits_at(last, n), side)[None]


def weighted_limits(weights: np.ndarray, edges: np.ndarray, side: int) -> np.ndarray:
    """Return bounds on the weighted sum, and on the excess weight that they assume.

    The weights have mean 1. The band of excess weights is one that few windows leave;
    those that do are scored in full.
    """
    n = len(weights)
    first = edges[:-1] + 1
    last = edges[1:]
    band = 4 * weights.std() * np.sqrt(last * (n - last) / n) + 0.05
    lightest = np.cumsum(np.sort(weights))[last - 1]
    below = np.minimum(band, last - lightest + 0.05)
    # More weight only widens the bound, until the window holds most of it.
    above = np.maximum(band, n - first - last)
    sums = _tighter(_mean_limits(first - below, n), _mean_limits(last + above, n), side)
    excess_weights = np.broadcast_to(np.column_stack([-below, above]), sums.shape)
    return np.stack([sums, excess_weights])


def make_scoring(
    sample: Sample,
    settings: Settings,
    least: int,
    most: int,
    *,
    coarse: bool,
    permuted: bool,
) -> Scoring:
    """Return what the kernels need to score windows of ``least`` to ``most`` rows.

    A mean scan needs segments and limits only if the sample will be ``permuted``.
    """
    least = max(least, settings.smallest)
    if sample.kind != VARIANCE and not permuted:
        edges = np.array([0, most], dtype=np.int64)
        no_limits = np.empty((0, N_LEVELS, 1, 2))
        return Scoring(sample.kind, sample.n, least, settings.side, edges, no_limits)
    edges = segment_edges(sample.kind, most, least, coarse=coarse)
    if sample.kind == WEIGHTED_MEAN:
        limits = weighted_limits(sample.observed[1], edges, settings.side)
    else:
        limits = sum_limits(sample.kind, sample.n, tuple(edges), settings.side)
    return Scoring(sample.kind, sample.n, least, settings.side, edges, limits)
