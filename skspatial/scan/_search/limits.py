"""Bounds on a window's sum within which its score stays below a given level.

Window sizes are grouped into segments. The pairs (size, sum) that score below a level
form a convex set for every statistic, so a bound that holds at both ends of a segment
holds throughout. In an array of limits, the last axis is (lower, upper).
"""

import numpy as np

from skspatial.scan._kernels.scores import FIRST_LEVEL, LEVEL_RATIO, N_LEVELS, Scoring
from skspatial.scan._search.samples import Ratio, Sample
from skspatial.scan._search.settings import Settings

LEVELS = np.append(0.0, FIRST_LEVEL * LEVEL_RATIO ** np.arange(N_LEVELS - 1))
LOWER = 0
UPPER = 1
# The sweep takes so many entries at a time, so long segments are multiples of it.
STEP = 16


def segment_edges(
    ratio: Ratio, largest: int, smallest: int = 1, *, coarse: bool = False
) -> np.ndarray:
    """Cut the sizes up to ``largest`` into segments over which a bound changes little.

    Sizes well below ``smallest`` form one segment. ``coarse`` ones suit cells.
    """
    edges = [0]
    if smallest > 2 * STEP:
        edges.append(min((smallest - 1) // STEP * STEP, largest))
    while edges[-1] < largest:
        size = edges[-1]
        length = ratio.segment_length(size)
        if coarse:
            length = max(length, size // 8)
        edges.append(min(largest, size + length))
    return np.array(edges, dtype=np.int64)


def tighter(first: np.ndarray, last: np.ndarray, side: int) -> np.ndarray:
    """Combine the limits at a segment's ends, and lift that of a side not scanned."""
    lower = np.maximum(first[..., LOWER], last[..., LOWER])
    upper = np.minimum(first[..., UPPER], last[..., UPPER])
    if side > 0:
        lower[:] = -np.inf
    elif side < 0:
        upper[:] = np.inf
    return np.stack([lower, upper], axis=-1)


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

    Most ratios need segments and limits only if the sample will be ``permuted``.
    """
    ratio = sample.ratio
    least = max(least, settings.smallest)
    if permuted or ratio.scores_by_limits:
        edges = segment_edges(ratio, most, least, coarse=coarse)
        limits = ratio.limits(sample, edges, settings.side)
    else:
        edges = np.array([0, most], dtype=np.int64)
        limits = np.empty((0, N_LEVELS, 1, 2))
    return Scoring(ratio.kind, sample.n, least, settings.side, edges, limits)
