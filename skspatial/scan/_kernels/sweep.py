"""The greatest score of each permutation, by an int16 filter and float64 settling.

Thirty-two permutations advance through a fan together. A lane whose rounded sum stays
inside limits, narrowed by the worst possible rounding error, cannot beat its best score
so far. The few others are scored again in float64, so the result is exact.

A lane holds its sum less the lower limit, offset to start at the least int16. A sum
that falls below the limit wraps round to the top, so one running maximum watches both
limits.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from skspatial._kernels import kernel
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
from skspatial.scan._kernels.permute import Draws
from skspatial.scan._kernels.scores import (
    Bundle,
    Rules,
    best_window,
    borrowed,
    level_of,
)


class Scratch(NamedTuple):
    """A block's terms for the units of a bundle, its gates, and one row of lanes."""

    local: np.ndarray
    gates: np.ndarray
    reach: np.ndarray


@njit(inline="always")
def _reach(
    fan: np.ndarray, stop: int, stops: np.ndarray, block: np.ndarray, gates: np.ndarray
) -> object:
    """Return, per lane, one more than the last segment where it leaves its limits."""
    total = reach = fill(0)
    j = np.uint64(0)
    for segment in range(len(stops)):
        end = np.uint64(min(stops[segment], stop))
        total, top = add(total, load(gates, 2 * segment)), fill(-32768)
        while j + np.uint64(16) <= end:
            for step in range(16):  # a fixed count, which LLVM unrolls in full
                total = add(total, load(block, fan[j + np.uint64(step)] >> 1))
                top = where_at_least(top, total, top, total)
            j += np.uint64(16)
        while j < end:
            total = add(total, load(block, fan[j] >> 1))
            top = where_at_least(top, total, top, total)
            j += np.uint64(1)
        ceiling = load(gates, 2 * segment + 1)
        reach = where_at_least(top, ceiling, fill(segment + 1), reach)
        if end == stop:
            break
    return reach


@kernel
def _set_gates(
    gates: np.ndarray,
    lane: int,
    level: int,
    rules: Rules,
    rounding: np.ndarray,
    depth: int,
) -> None:
    """Write, per segment, one lane's change of offset and the value it stays below."""
    limits, edges = rules.limits, rules.edges
    for plane in range(len(limits)):
        scale, worst, room = rounding[plane, 0], rounding[plane, 1], rounding[plane, 2]
        offset = 0
        for segment in range(len(edges) - 1):
            size = edges[segment + 1]
            error = min(0.5 * min(size, depth), worst) + 1.01
            low = int(max(limits[plane, level, segment, 0] * scale + error, -room))
            high = int(min(limits[plane, level, segment, 1] * scale - error, room))
            if size < rules.smallest:
                low, high = int(-room), int(room)
            gates[plane, segment, 0, lane] = -32768 - low - offset
            gates[plane, segment, 1, lane] = -32768 + max(high - low, 0)
            offset = -32768 - low


@njit(inline="always")
def _settle(
    bundle: Bundle,
    i: int,
    ends: tuple[int, int],
    terms: np.ndarray,
    floor: float,
    rules: Rules,
    rounding: np.ndarray,
) -> float:
    """Score a fan in float64 up to the end of the doubt, or if need be its own end."""
    end, stop = ends
    while True:
        score, _, excess, extra_weight = best_window(
            bundle, i, end, terms, floor, rules
        )
        # A sum this far out may have wrapped back inside its limits.
        drift = max(
            abs(excess) * rounding[0, 0] + rounding[0, 1],
            abs(extra_weight) * rounding[-1, 0] + rounding[-1, 1],
        )
        if drift < 32767 or end == stop:
            return score
        end = stop


@kernel
def sweep(
    bundle: Bundle, draws: Draws, rules: Rules, scratch: Scratch, best: np.ndarray
) -> None:
    """Raise ``best`` to each permutation's greatest score over the fans."""
    bundle, rules = borrowed(bundle, rules)
    terms, local, gates = (
        borrow(draws.terms),
        borrow(scratch.local),
        borrow(scratch.gates),
    )
    sums, sum_gates, weights, weight_gates = local[0], gates[0], local[-1], gates[-1]
    reach, depth = scratch.reach, bundle.entries.shape[1]
    for b in range(len(draws.blocks)):
        first, rounding = b * LANES, borrow(draws.rounding)[b]
        n_lanes = min(LANES, len(best) - first)
        for plane in range(len(local)):
            source, target = draws.blocks[b, plane], local[plane]
            for unit, column in enumerate(bundle.columns):
                store(target, unit, load(source, column))
        factor = 0.0
        for i in range(len(bundle.counts)):
            if bundle.factors[i] != factor:
                factor = bundle.factors[i]
                for lane in range(n_lanes):
                    level = level_of(best[first + lane] / factor)
                    _set_gates(gates, lane, level, rules, rounding, depth)
            fan, stops = bundle.entries[i], bundle.stops[min(i, len(bundle.stops) - 1)]
            stop = min(bundle.counts[i], stops[-1])
            doubt = _reach(fan, stop, stops, sums, sum_gates)
            if len(local) == 2:
                more = _reach(fan, stop, stops, weights, weight_gates)
                doubt = where_at_least(doubt, more, doubt, more)
            if not any_nonzero(doubt):
                continue
            store(reach, 0, doubt)
            for lane in range(n_lanes):
                if reach[lane] == 0:
                    continue
                p, ends = first + lane, (min(stops[reach[lane] - 1], stop), stop)
                floor = best[p] / factor
                score = _settle(bundle, i, ends, terms[p], floor, rules, rounding)
                if score * factor > best[p]:
                    best[p] = score * factor
                    _set_gates(gates, lane, level_of(score), rules, rounding, depth)


def make_scratch(planes: int, n_units: int, segments: int) -> Scratch:
    """Return the space that ``sweep`` needs for up to so many units and segments."""
    return Scratch(
        aligned_lanes(planes, max(n_units, 1)),
        aligned_lanes(planes, segments, 2),
        aligned_lanes(),
    )


def aligned_lanes(*shape: int) -> np.ndarray:
    """Return zeroed int16 rows of 32 lanes, each within one cache line."""
    size = int(np.prod(shape)) * LANES
    raw = np.zeros(size + LANES, dtype=np.int16)
    start = -raw.ctypes.data % 64 // 2
    return raw[start : start + size].reshape(*shape, LANES)
