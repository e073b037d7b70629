"""Log-likelihood ratios of windows, and the best window of a fan in float64.

A fan lists the rows about one centre from near to far, so its windows are its
prefixes. An entry is twice the row's number, plus one if a window may end there.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skspatial._kernels import kernel
from skspatial.scan._kernels.lanes import borrow

MEAN, WEIGHTED_MEAN, VARIANCE = 0, 1, 2

# No fitted variance falls below this share of the overall one, so scores are finite.
VARIANCE_FLOOR = 1e-12
# Scores closer than this, relative to their size, differ by rounding alone.
TIE = 1e-9

# Level 0 is a score of 0, and level j is FIRST_LEVEL * LEVEL_RATIO ** (j - 1).
N_LEVELS, FIRST_LEVEL, LEVEL_RATIO = 512, 0.5, 1.025


class Bundle(NamedTuple):
    """Fans over one list of units, which are rows or sums of rows.

    ``entries`` has a fan in each row, ``counts`` long, whose scores are multiplied by
    ``factors``. ``stops`` says where its segments end, and has one row if all agree.
    ``columns`` finds a unit's terms. ``masses`` counts its rows, or is empty for ones.
    """

    entries: np.ndarray
    counts: np.ndarray
    stops: np.ndarray
    factors: np.ndarray
    columns: np.ndarray
    masses: np.ndarray


class Rules(NamedTuple):
    """The statistic for n rows, the windows that count, and ``_limits``' bounds."""

    kind: int
    n: int
    smallest: int
    side: int
    edges: np.ndarray
    limits: np.ndarray


@njit(inline="always")
def borrowed(bundle: Bundle, rules: Rules) -> tuple[Bundle, Rules]:
    """Apply ``borrow`` to the arrays of both."""
    entries, counts, stops, factors, columns, masses = bundle
    kind, n, smallest, side, edges, limits = rules
    return Bundle(
        borrow(entries),
        borrow(counts),
        borrow(stops),
        borrow(factors),
        borrow(columns),
        borrow(masses),
    ), Rules(kind, n, smallest, side, borrow(edges), borrow(limits))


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
    bundle: Bundle, i: int, stop: int, terms: np.ndarray, floor: float, rules: Rules
) -> tuple[float, int, float, float]:
    fan, columns, masses, n = bundle.entries[i], bundle.columns, bundle.masses, rules.n
    weighted, massed = len(terms) == 2, len(masses) > 0
    total, k, weight, best, size = 0.0, 0.0, 0.0, 0.0, 0
    bar = -math.expm1(-2 * floor / n) * (1 - 1e-6)
    for j in range(np.uint64(stop)):
        unit = np.uint64(fan[j] >> 1)
        total += terms[0, columns[unit]]
        k += masses[unit] if massed else 1.0
        weight = weight + terms[1, columns[unit]] if weighted else k
        spread = weight * (n - weight)
        if total * total > bar * spread and (
            fan[j] & 1
            and k >= rules.smallest
            and rules.side * total >= 0
            and spread > 0
        ):
            explained = total * total / spread
            if explained > best * (1 + TIE):
                size = int(k)
            best = max(best, explained)
            bar = best * (1 - 1e-12)
    return mean_score(best, n), size, total, weight - k


@kernel
def best_window(
    bundle: Bundle, i: int, stop: int, terms: np.ndarray, floor: float, rules: Rules
) -> tuple[float, int, float, float]:
    """Return the score and size of the best window in fan i's first ``stop`` entries.

    If no window reaches ``floor``, the result is some lower score. Also returns by how
    much the sum and the weight of all those entries exceed their expectations.
    """
    if rules.kind != VARIANCE:
        return _best_mean(bundle, i, stop, terms, floor, rules)
    fan, columns, masses = bundle.entries[i], bundle.columns, bundle.masses
    stops, massed = bundle.stops[min(i, len(bundle.stops) - 1)], len(masses) > 0
    level, j = level_of(floor), np.uint64(0)
    total, k, best, size = 0.0, 0.0, 0.0, 0
    for segment in range(len(stops)):
        end = np.uint64(min(stops[segment], stop))
        low = rules.limits[0, level, segment, 0] + 1e-9
        high = rules.limits[0, level, segment, 1] - 1e-9
        while j < end:
            entry = fan[j]
            j += np.uint64(1)
            total += terms[0, columns[np.uint64(entry >> 1)]]
            k += masses[np.uint64(entry >> 1)] if massed else 1.0
            if low < total - k < high:
                continue
            if entry & 1 and k >= rules.smallest and rules.side * (total - k) >= 0:
                score = variance_score(total, k, rules.n)
                if score > best * (1 + TIE):
                    size = int(k)
                best = max(best, score)
        if end == stop:
            break
        if best > floor:
            floor, level = best, level_of(best)
    return best, size, total - k, 0.0


@kernel
def score_fans(
    bundle: Bundle,
    terms: np.ndarray,
    rules: Rules,
    share: float,
    leader: float,
    scores: np.ndarray,
    sizes: np.ndarray,
) -> float:
    """Write each fan's best window, and return the leading score.

    Only the scores that reach ``share`` of the leader's so far are exact.
    """
    (bundle, rules), terms = borrowed(bundle, rules), borrow(terms)
    for i, factor in enumerate(bundle.factors):
        stop = min(bundle.counts[i], bundle.stops[min(i, len(bundle.stops) - 1), -1])
        floor = share * leader / factor
        score, sizes[i], _, _ = best_window(bundle, i, stop, terms, floor, rules)
        scores[i] = score * factor
        leader = max(leader, scores[i])
    return leader
