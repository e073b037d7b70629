"""The greatest score of each permutation: an int16 filter, then float64 where in doubt.

Thirty-two permutations advance through a neighbour list together. A lane whose rounded
sum stays inside limits, narrowed by the worst possible rounding error, cannot beat its
best score so far. The few others are scored again in float64, so the result is exact.

A lane holds its sum less the lower limit, offset to start at the least int16. A sum
that falls below the limit wraps round to the top, so one running maximum watches both
limits.
"""

import math
from typing import NamedTuple

import numpy as np

from skspatial._kernels import callee, kernel
from skspatial.scan._kernels.lanes import (
    LANES,
    add,
    any_nonzero,
    borrow,
    fill,
    load,
    store,
    where_at_least,
)
from skspatial.scan._kernels.permute import ERROR, ROOM, SCALE, Draws
from skspatial.scan._kernels.scores import (
    BinLists,
    Scoring,
    best_window,
    borrowed,
    level_of,
)

_INT16_MIN = -32768
_INT16_MAX = 32767
_CACHE_LINE_BYTES = 64
# A segment has two thresholds: what a lane adds as it enters, and what it stays below.
_SHIFT = 0
_CEILING = 1


class Scratch(NamedTuple):
    """The space that ``sweep`` works in. Each array is int16, with lanes last.

    Attributes
    ----------
    rounded : ndarray of shape (planes, bins, 32)
        One block's terms, for just the bins that the lists reach.
    thresholds : ndarray of shape (planes, segments, 2, 32)
    doubts : ndarray of shape (32,)
    """

    rounded: np.ndarray
    thresholds: np.ndarray
    doubts: np.ndarray


def _aligned_lanes(*shape: int) -> np.ndarray:
    """Return zeroed int16 rows of 32 lanes, each within one cache line."""
    size = math.prod(shape) * LANES
    raw = np.zeros(size + LANES, dtype=np.int16)
    start = (-raw.ctypes.data % _CACHE_LINE_BYTES) // raw.itemsize
    return raw[start : start + size].reshape(*shape, LANES)


def make_scratch(n_planes: int, n_bins: int, n_segments: int) -> Scratch:
    """Return the space that ``sweep`` needs for up to so many bins and segments."""
    return Scratch(
        rounded=_aligned_lanes(n_planes, max(n_bins, 1)),
        thresholds=_aligned_lanes(n_planes, n_segments, 2),
        doubts=_aligned_lanes(),
    )


@callee(forceinline=True)
def _doubtful_segments(
    entries: np.ndarray,
    stop: int,
    stops: np.ndarray,
    rounded: np.ndarray,
    thresholds: np.ndarray,
) -> object:
    """Return, per lane, one more than the last segment where it leaves its limits."""
    total = fill(0)
    doubts = fill(0)
    j = np.uint64(0)
    for segment in range(len(stops)):
        end = np.uint64(min(stops[segment], stop))
        total = add(total, load(thresholds, 2 * segment + _SHIFT))
        top = fill(_INT16_MIN)
        while j + np.uint64(16) <= end:
            for step in range(16):  # a fixed count, which LLVM unrolls in full
                total = add(total, load(rounded, entries[j + np.uint64(step)] >> 1))
                top = where_at_least(top, total, top, total)
            j += np.uint64(16)
        while j < end:
            total = add(total, load(rounded, entries[j] >> 1))
            top = where_at_least(top, total, top, total)
            j += np.uint64(1)
        ceiling = load(thresholds, 2 * segment + _CEILING)
        doubts = where_at_least(top, ceiling, fill(segment + 1), doubts)
        if end == stop:
            break
    return doubts


@callee
def _set_thresholds(
    thresholds: np.ndarray,
    lane: int,
    level: int,
    scoring: Scoring,
    rounding: np.ndarray,
    depth: int,
) -> None:
    """Write one lane's thresholds, within which no window reaches the level."""
    limits = scoring.limits
    edges = scoring.edges
    for plane in range(len(limits)):
        scale = rounding[plane, SCALE]
        worst_error = rounding[plane, ERROR]
        room = rounding[plane, ROOM]
        offset = 0
        for segment in range(len(edges) - 1):
            size = edges[segment + 1]
            # Each term is off by up to a half, and int() below by less than 1.
            error = min(0.5 * min(size, depth), worst_error) + 1.01
            low = int(max(limits[plane, level, segment, 0] * scale + error, -room))
            high = int(min(limits[plane, level, segment, 1] * scale - error, room))
            if size < scoring.smallest:
                low = int(-room)
                high = int(room)
            thresholds[plane, segment, _SHIFT, lane] = _INT16_MIN - low - offset
            thresholds[plane, segment, _CEILING, lane] = _INT16_MIN + max(high - low, 0)
            offset = _INT16_MIN - low


@kernel(inline="always")
def _exact_score(
    lists: BinLists,
    i: int,
    end: int,
    stop: int,
    terms: np.ndarray,
    floor: float,
    scoring: Scoring,
    rounding: np.ndarray,
) -> float:
    """Score list i in float64 to the doubt's ``end`` or, if need be, to ``stop``."""
    while True:
        score, _, excess, extra_weight = best_window(
            lists, i, end, terms, floor, scoring
        )
        # A sum beyond int16 may have wrapped back inside its limits, unnoticed.
        rounded_sum = abs(excess) * rounding[0, SCALE] + rounding[0, ERROR]
        rounded_weight = abs(extra_weight) * rounding[-1, SCALE] + rounding[-1, ERROR]
        if max(rounded_sum, rounded_weight) < _INT16_MAX or end == stop:
            return score
        end = stop


@kernel
def sweep(
    lists: BinLists, draws: Draws, scoring: Scoring, scratch: Scratch, best: np.ndarray
) -> None:
    """Raise ``best`` to each permutation's greatest score over the lists' windows."""
    lists, scoring = borrowed(lists, scoring)
    terms = borrow(draws.terms)
    rounded = borrow(scratch.rounded)
    thresholds = borrow(scratch.thresholds)
    lane_doubts = scratch.doubts
    weighted = len(rounded) == 2
    values = rounded[0]
    value_thresholds = thresholds[0]
    weights = rounded[-1]
    weight_thresholds = thresholds[-1]
    depth = lists.entries.shape[1]

    for block in range(len(draws.blocks)):
        first = block * LANES
        n_lanes = min(LANES, len(best) - first)
        rounding = borrow(draws.rounding)[block]
        # Side by side, the terms that these lists reach stay in the cache.
        for plane in range(len(rounded)):
            source = draws.blocks[block, plane]
            target = rounded[plane]
            for number in range(len(lists.columns)):
                store(target, number, load(source, lists.columns[number]))

        factor = 0.0
        for i in range(len(lists.lengths)):
            if lists.factors[i] != factor:
                factor = lists.factors[i]
                for lane in range(n_lanes):
                    level = level_of(best[first + lane] / factor)
                    _set_thresholds(thresholds, lane, level, scoring, rounding, depth)

            entries = lists.entries[i]
            stops = lists.stops[min(i, len(lists.stops) - 1)]
            stop = min(lists.lengths[i], stops[-1])
            doubts = _doubtful_segments(entries, stop, stops, values, value_thresholds)
            if weighted:
                more = _doubtful_segments(
                    entries, stop, stops, weights, weight_thresholds
                )
                doubts = where_at_least(doubts, more, doubts, more)
            if not any_nonzero(doubts):
                continue

            store(lane_doubts, 0, doubts)
            for lane in range(n_lanes):
                if lane_doubts[lane] == 0:
                    continue
                draw = first + lane
                end = min(stops[lane_doubts[lane] - 1], stop)
                floor = best[draw] / factor
                score = _exact_score(
                    lists, i, end, stop, terms[draw], floor, scoring, rounding
                )
                if score * factor > best[draw]:
                    best[draw] = score * factor
                    level = level_of(score)
                    _set_thresholds(thresholds, lane, level, scoring, rounding, depth)
