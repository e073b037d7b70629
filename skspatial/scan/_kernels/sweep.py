"""The greatest score of each permutation: an int16 filter, then float64 where in doubt.

Thirty-two permutations advance through a neighbour list together. A lane whose rounded
sum stays inside limits, narrowed by the worst possible rounding error, cannot beat its
best score so far. The few others are scored again in float64, so the result is exact.

A lane holds its sum less the lower limit, offset to start at the least int16. A sum
that falls below the limit wraps round to the top, so one running maximum watches both
limits.

The additions wait on memory, since a long list reaches more rows than the fastest cache
holds. Nearby centres reach nearly the same rows at the same depth. So a few lists go
together, a stretch at a time, and all but the first find most of their rows at hand.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skspatial._runtime.kernels import callee, kernel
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
# So many lists go together, by stretches of about so many entries.
_TOGETHER = 16
_STRETCH = 384


class Scratch(NamedTuple):
    """The space that ``sweep`` works in. Each array is int16, with lanes last.

    Attributes
    ----------
    rounded : ndarray of shape (planes, bins, 32)
        One block's terms, for just the bins that the lists reach.
    thresholds : ndarray of shape (planes, segments, 2, 32)
    totals, doubts : ndarray of shape (lists that go together, 32)
        Each list's running sum, and one more than the last segment where that left its
        limits.
    """

    rounded: np.ndarray
    thresholds: np.ndarray
    totals: np.ndarray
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
        totals=_aligned_lanes(_TOGETHER),
        doubts=_aligned_lanes(_TOGETHER),
    )


@callee(forceinline=True)
def _add_up_to(
    entries: np.ndarray, j: Any, end: Any, rounded: np.ndarray, total: Any
) -> tuple[Any, Any]:
    """Add the entries from j up to ``end``. Return the sum and the most that it was."""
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
    return total, top


@kernel(inline="always")
def _mark_doubts(
    lists: BinLists,
    first_list: int,
    count: int,
    rounded: np.ndarray,
    thresholds: np.ndarray,
    totals: np.ndarray,
    doubts: np.ndarray,
) -> None:
    """Take some successive lists through one plane's terms, and raise their doubts."""
    stops = lists.stops
    own_stops = len(stops) > 1
    leader = first_list if own_stops else 0
    first = 0
    reached = 0
    while first < stops.shape[1]:
        stop = first + 1
        while stop < stops.shape[1] and stops[leader, stop] <= reached + _STRETCH:
            stop += 1
        reached = stops[leader, stop - 1]
        for member in range(count):
            i = first_list + member
            row = np.uint64(i if own_stops else 0)
            length = np.uint64(lists.lengths[i])
            j = np.uint64(stops[row, first - 1] if first else 0)
            total = load(totals, member) if first else fill(0)
            doubt = load(doubts, member)
            for segment in range(first, stop):
                if j >= length:
                    break
                end = min(np.uint64(stops[row, np.uint64(segment)]), length)
                total = add(total, load(thresholds, 2 * segment + _SHIFT))
                total, top = _add_up_to(lists.entries[i], j, end, rounded, total)
                j = end
                ceiling = load(thresholds, 2 * segment + _CEILING)
                here = where_at_least(top, ceiling, fill(segment + 1), doubt)
                doubt = where_at_least(here, doubt, here, doubt)
            store(totals, member, total)
            store(doubts, member, doubt)
        first = stop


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
    n_segments: int,
    terms: np.ndarray,
    floor: float,
    scoring: Scoring,
    rounding: np.ndarray,
) -> float:
    """Score list i in float64 for its first segments or, if need be, for all."""
    stops = lists.stops[min(i, len(lists.stops) - 1)]
    stop = min(lists.lengths[i], stops[-1])
    end = min(stops[n_segments - 1], stop)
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
    totals = borrow(scratch.totals)
    doubts = borrow(scratch.doubts)
    n_lists = len(lists.lengths)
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
        i = 0
        while i < n_lists:
            if lists.factors[i] != factor:
                factor = lists.factors[i]
                for lane in range(n_lanes):
                    level = level_of(best[first + lane] / factor)
                    _set_thresholds(thresholds, lane, level, scoring, rounding, depth)

            # The very first list goes alone, since it sets each lane's first limits.
            most = min(_TOGETHER if i else 1, n_lists - i)
            count = 0
            while count < most and lists.factors[i + count] == factor:
                store(doubts, count, fill(0))
                count += 1
            for plane in range(len(rounded)):
                _mark_doubts(
                    lists, i, count, rounded[plane], thresholds[plane], totals, doubts
                )

            for member in range(count):
                if not any_nonzero(load(doubts, member)):
                    continue
                for lane in range(n_lanes):
                    segments = doubts[member, lane]
                    if segments == 0:
                        continue
                    draw = first + lane
                    floor = best[draw] / factor
                    score = _exact_score(
                        lists,
                        i + member,
                        segments,
                        terms[draw],
                        floor,
                        scoring,
                        rounding,
                    )
                    if score * factor > best[draw]:
                        best[draw] = score * factor
                        level = level_of(score)
                        _set_thresholds(
                            thresholds, lane, level, scoring, rounding, depth
                        )
            i += count
