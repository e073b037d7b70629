"""Log-likelihood ratios, and the best window of each neighbour list in float64."""

import math
from typing import NamedTuple

import numpy as np

from skspatial._runtime.kernels import callee, kernel
from skspatial.scan._kernels.lanes import borrow

# The kinds of statistic.
MEAN = 0
WEIGHTED_MEAN = 1
VARIANCE = 2
COUNT = 3

# A high cluster of counts has two cases, to the nearest whole number.
FEWEST_CASES = 1.5

# No fitted variance falls below this share of the overall one, so scores are finite.
VARIANCE_FLOOR = 1e-12
# Scores closer than this, relative to their size, differ by rounding alone.
TIE = 1e-9

# Level 0 is a score of 0, and level j is FIRST_LEVEL * LEVEL_RATIO ** (j - 1).
N_LEVELS = 512
FIRST_LEVEL = 0.5
LEVEL_RATIO = 1.025


class BinLists(NamedTuple):
    """Neighbour lists whose entries are bins, ready to be scored.

    Attributes
    ----------
    entries : ndarray of shape (lists, depth)
    lengths : ndarray of shape (lists,)
    stops : ndarray of shape (lists, segments), or (1, segments) if all agree
        The number of entries up to the end of each segment.
    factors : ndarray of shape (lists,)
        The penalty that multiplies each list's scores.
    columns : ndarray of shape (bins,)
        Where each bin is in the terms.
    bin_sizes : ndarray of shape (bins,), or empty if the bins are single rows
    weights : ndarray of shape (bins,), or empty
        For counts, what each bin is expected to hold. It is the same in every draw.
    """

    entries: np.ndarray
    lengths: np.ndarray
    stops: np.ndarray
    factors: np.ndarray
    columns: np.ndarray
    bin_sizes: np.ndarray
    weights: np.ndarray = np.empty(0)


class Scoring(NamedTuple):
    """How windows are scored, and which of them count.

    Attributes
    ----------
    kind : MEAN, WEIGHTED_MEAN, VARIANCE or COUNT
    n : int
        The number of rows inside and outside a window together.
    smallest : int
        The fewest rows in a window.
    side : 1, -1 or 0
        Whether high windows count, low ones, or both.
    edges : ndarray of shape (segments + 1,)
        The sizes between the segments. For counts, whose segments go by weight, they
        are the most rows that a window up to there can have.
    limits : ndarray of shape (planes, levels, segments, 2)
        The lower and upper sum between which no window reaches the level.
    cases, others : float
        For counts, the cases and any other trials that a weight of 1 stands for.
    """

    kind: int
    n: int
    smallest: int
    side: int
    edges: np.ndarray
    limits: np.ndarray
    cases: float = 0.0
    others: float = 0.0


@callee(forceinline=True)
def borrowed(lists: BinLists, scoring: Scoring) -> tuple[BinLists, Scoring]:
    """Apply ``borrow`` to the arrays of both."""
    borrowed_lists = BinLists(
        borrow(lists.entries),
        borrow(lists.lengths),
        borrow(lists.stops),
        borrow(lists.factors),
        borrow(lists.columns),
        borrow(lists.bin_sizes),
        borrow(lists.weights),
    )
    borrowed_scoring = Scoring(
        scoring.kind,
        scoring.n,
        scoring.smallest,
        scoring.side,
        borrow(scoring.edges),
        borrow(scoring.limits),
        scoring.cases,
        scoring.others,
    )
    return borrowed_lists, borrowed_scoring


@callee
def mean_score(explained: float, n: int) -> float:
    """López et al. (2015), equation 6, from the share of variance explained."""
    return -0.5 * n * math.log1p(-min(explained, 1 - VARIANCE_FLOOR))


@callee
def variance_score(total: float, k: float, n: int) -> float:
    """Chasco et al. (2018), equation 8 less equation 5, from the sum of z² inside."""
    inside = max(total / k, VARIANCE_FLOOR)
    outside = max((n - total) / (n - k), VARIANCE_FLOOR)
    return -0.5 * (k * math.log(inside) + (n - k) * math.log(outside))


@callee
def _poisson_ratio(observed: float, expected: float, total: float) -> float:
    inside = min(max(observed, 1e-300), total)
    outside = max(total - inside, 1e-300)
    of_inside = inside * math.log(inside / expected)
    return of_inside + outside * math.log(outside / (total - expected))


@callee
def count_score(
    excess: float, weight: float, n: int, cases: float, others: float
) -> float:
    """Kulldorff (1997). With ``others`` it is his Bernoulli ratio, and else Poisson's.

    The weights total n, and ``excess`` is the cases beyond the weight, in its units.
    """
    if not 0 < weight < n * (1 - TIE):
        return 0.0
    score = cases * _poisson_ratio(weight + excess, weight, float(n))
    if others > 0:
        score += others * _poisson_ratio(
            weight - excess * cases / others, weight, float(n)
        )
    return max(score, 0.0)


@kernel
def tabulate_counts(
    table: np.ndarray, weights: np.ndarray, n: int, cases: float, others: float
) -> None:
    """Replace each excess, in a table with a row for each weight, by its score."""
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            table[i, j] = count_score(table[i, j], weights[i], n, cases, others)


@callee
def level_of(score: float) -> int:
    """Return the highest level that lies safely below a score."""
    if score <= FIRST_LEVEL * 1.001:
        return 0
    steps = math.log(score / (FIRST_LEVEL * 1.001)) / math.log(LEVEL_RATIO)
    return min(N_LEVELS - 1, 1 + int(steps))


@callee(forceinline=True)
def _best_mean(
    lists: BinLists,
    i: int,
    stop: int,
    terms: np.ndarray,
    floor: float,
    scoring: Scoring,
) -> tuple[float, int, float, float]:
    """Compare windows by the share of variance explained, which takes no logarithm."""
    entries = lists.entries[i]
    columns = lists.columns
    bin_sizes = lists.bin_sizes
    n = scoring.n
    weighted = len(terms) == 2
    has_cells = len(bin_sizes) > 0
    total = 0.0
    n_rows = 0.0
    weight = 0.0
    best = 0.0
    best_size = 0
    to_beat = -math.expm1(-2 * floor / n) * (1 - 1e-6)
    for j in range(np.uint64(stop)):
        number = np.uint64(entries[j] >> 1)
        total += terms[0, columns[number]]
        n_rows += bin_sizes[number] if has_cells else 1.0
        weight = weight + terms[1, columns[number]] if weighted else n_rows
        spread = weight * (n - weight)
        if total * total > to_beat * spread and (
            entries[j] & 1
            and n_rows >= scoring.smallest
            and scoring.side * total >= 0
            and spread > 0
        ):
            explained = total * total / spread
            if explained > best * (1 + TIE):
                best_size = int(n_rows)
            best = max(best, explained)
            to_beat = best * (1 - 1e-12)
    return mean_score(best, n), best_size, total, weight - n_rows


@callee(forceinline=True)
def _best_beyond_limits(
    lists: BinLists,
    i: int,
    stop: int,
    terms: np.ndarray,
    floor: float,
    scoring: Scoring,
) -> tuple[float, int, float, float]:
    """Take logarithms only for the windows whose sums lie outside the limits."""
    entries = lists.entries[i]
    columns = lists.columns
    bin_sizes = lists.bin_sizes
    stops = lists.stops[min(i, len(lists.stops) - 1)]
    has_cells = len(bin_sizes) > 0
    are_counts = scoring.kind == COUNT
    level = level_of(floor)
    j = np.uint64(0)
    total = 0.0
    n_rows = 0.0
    weight = 0.0
    excess = 0.0
    best = 0.0
    best_size = 0
    for segment in range(len(stops)):
        end = np.uint64(min(stops[segment], stop))
        low = scoring.limits[0, level, segment, 0] + 1e-9
        high = scoring.limits[0, level, segment, 1] - 1e-9
        while j < end:
            entry = entries[j]
            j += np.uint64(1)
            number = np.uint64(entry >> 1)
            total += terms[0, columns[number]]
            n_rows += bin_sizes[number] if has_cells else 1.0
            if are_counts:
                weight += lists.weights[number]
                excess = total
            else:
                excess = total - n_rows
            if low < excess < high:
                continue
            if entry & 1 and n_rows >= scoring.smallest and scoring.side * excess >= 0:
                if not are_counts:
                    score = variance_score(total, n_rows, scoring.n)
                elif excess > 0 and scoring.cases * (weight + excess) < FEWEST_CASES:
                    continue
                else:
                    score = count_score(
                        excess, weight, scoring.n, scoring.cases, scoring.others
                    )
                if score > best * (1 + TIE):
                    best_size = int(n_rows)
                best = max(best, score)
        if end == stop:
            break
        if best > floor:
            floor = best
            level = level_of(best)
    return best, best_size, excess, 0.0


@kernel(inline="always")
def best_window(
    lists: BinLists,
    i: int,
    stop: int,
    terms: np.ndarray,
    floor: float,
    scoring: Scoring,
) -> tuple[float, int, float, float]:
    """Return the score and size of the best window in list i's first ``stop`` entries.

    If no window reaches ``floor``, the result is some lower score. Also returns by how
    much the sum and the weight of all those entries exceed their expectations.
    """
    if scoring.kind >= VARIANCE:
        return _best_beyond_limits(lists, i, stop, terms, floor, scoring)
    return _best_mean(lists, i, stop, terms, floor, scoring)


@kernel
def score_lists(
    lists: BinLists,
    terms: np.ndarray,
    scoring: Scoring,
    exact_share: float,
    leader: float,
    scores: np.ndarray,
    sizes: np.ndarray,
) -> float:
    """Write the score and size of each list's best window, and return the top score.

    ``leader`` is the top score before these lists. Only the scores that reach
    ``exact_share`` of the top one so far are exact; the others may be too low.
    """
    lists, scoring = borrowed(lists, scoring)
    terms = borrow(terms)
    for i in range(len(lists.factors)):
        factor = lists.factors[i]
        stop = min(lists.lengths[i], lists.stops[min(i, len(lists.stops) - 1), -1])
        floor = exact_share * leader / factor
        score, size, _, _ = best_window(lists, i, stop, terms, floor, scoring)
        scores[i] = score * factor
        sizes[i] = size
        leader = max(leader, scores[i])
    return leader
