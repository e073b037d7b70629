"""Log-likelihood ratios of windows, and the best window of a fan in float64.

A fan lists the rows about one centre from near to far, so its windows are its
prefixes. An entry is twice the row's number, plus one if a window may end there.
"""

import math

import numpy as np
from numba import njit

from skspatial._kernels import kernel
from skspatial.scan._lanes import borrow

MEAN, WEIGHTED_MEAN, VARIANCE = 0, 1, 2

# No fitted variance falls below this share of the overall one, so scores are finite.
VARIANCE_FLOOR = 1e-12
# Scores closer than this, relative to their size, differ by rounding alone.
TIE = 1e-9

# Level 0 is a score of 0, and level j is FIRST_LEVEL * LEVEL_RATIO ** (j - 1).
N_LEVELS, FIRST_LEVEL, LEVEL_RATIO = 512, 0.5, 1.025


@kernel
def mean_score(explained: float, n: int) -> float:
    """López et al. (2015), equation 6, from the share of variance explained."""
    return -0.5 * n * math.log1p(-min(explained, 1 - VARIANCE_FLOOR))


@kernel
def variance_score(total: float, k: float, n: int) -> float:
    """Chasco et al. (2018), equation 8 less equation 5, from the sum of z² inside."""
    inside = max(total / k, VARIANCE_FLOOR)
    outside = max((n - total) / (n - k), VARIANCE_FLOOR)
    return -0.5 * (k * math.log(inside) + (n - k) * math.log(outside))


@kernel
def level_of(score: float) -> int:
    """Return the highest level that lies safely below a score."""
    if score <= FIRST_LEVEL * 1.001:
        return 0
    steps = math.log(score / (FIRST_LEVEL * 1.001)) / math.log(LEVEL_RATIO)
    return min(N_LEVELS - 1, 1 + int(steps))


@njit(inline="always")
def _best_mean(
    fan: np.ndarray,
    stop: int,
    columns: np.ndarray,
    terms: np.ndarray,
    floor: float,
    smallest: int,
    side: int,
) -> tuple[float, int, float, float]:
    n, weighted = terms.shape[1], len(terms) == 2
    total, mass, best, size = 0.0, 0.0, 0.0, 0
    bar = -math.expm1(-2 * floor / n) * (1 - 1e-6)
    for j in range(np.uint64(stop)):
        column = columns[np.uint64(fan[j] >> 1)]
        total += terms[0, column]
        mass += terms[1, column] if weighted else 1.0
        spread = mass * (n - mass)
        if total * total > bar * spread and (
            fan[j] & 1 and j + 1 >= smallest and side * total >= 0 and spread > 0
        ):
            explained = total * total / spread
            if explained > best * (1 + TIE):
                size = int(j) + 1
            best = max(best, explained)
            bar = best * (1 - 1e-12)
    return mean_score(best, n), size, total, mass - stop


@kernel
def best_window(
    fan: np.ndarray,
    stop: int,
    columns: np.ndarray,
    terms: np.ndarray,
    floor: float,
    kind: int,
    smallest: int,
    side: int,
    edges: np.ndarray,
    limits: np.ndarray,
) -> tuple[float, int, float, float]:
    """Return the score and size of the best window among the first ``stop`` entries.

    ``terms[:, columns[row]]`` are a row's summands. If no window reaches ``floor``,
    the result is some lower score. Also returns by how much the sum and the weight of
    all ``stop`` entries exceed their expectations.
    """
    if kind != VARIANCE:
        return _best_mean(fan, stop, columns, terms, floor, smallest, side)
    n, level = terms.shape[1], level_of(floor)
    total, k, best, size = 0.0, 0.0, 0.0, 0
    for segment in range(len(edges) - 1):
        j, end = np.uint64(edges[segment]), np.uint64(min(edges[segment + 1], stop))
        if j >= end:
            break
        low = limits[0, level, segment, 0] + 1e-9
        high = limits[0, level, segment, 1] - 1e-9
        while j < end:
            entry = fan[j]
            j += np.uint64(1)
            total += terms[0, columns[np.uint64(entry >> 1)]]
            k += 1
            if low < total - k < high:
                continue
            if entry & 1 and k >= smallest and side * (total - k) >= 0:
                score = variance_score(total, k, n)
                if score > best * (1 + TIE):
                    size = int(k)
                best = max(best, score)
        if best > floor:
            floor, level = best, level_of(best)
    return best, size, total - k, 0.0


@kernel
def score_fans(
    fans: np.ndarray,
    counts: np.ndarray,
    factors: np.ndarray,
    columns: np.ndarray,
    terms: np.ndarray,
    every_fan: bool,
    kind: int,
    smallest: int,
    side: int,
    edges: np.ndarray,
    limits: np.ndarray,
    scores: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Write each fan's best window; only the leaders' are exact without every_fan."""
    fans, columns, terms = borrow(fans), borrow(columns), borrow(terms)
    leader, edges, limits = 0.0, borrow(edges), borrow(limits)
    for i in range(len(fans)):
        stop, floor = min(counts[i], edges[-1]), leader / factors[i]
        score, sizes[i], _, _ = best_window(
            fans[i], stop, columns, terms, floor, kind, smallest, side, edges, limits
        )
        scores[i] = score * factors[i]
        if not every_fan:
            leader = max(leader, scores[i])
