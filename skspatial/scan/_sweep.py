"""The greatest score of each permutation, by an int16 filter and float64 settling.

Thirty-two permutations advance through a fan together. A lane whose rounded sum stays
inside limits, narrowed by the worst possible rounding error, cannot beat its best score
so far. The few others are scored again in float64, so the result is exact.

A lane holds its sum less the lower limit, offset to start at the least int16. A sum
that falls below the limit wraps round to the top, so one running maximum watches both
limits.
"""

import numpy as np
from numba import njit

from skspatial._kernels import kernel
from skspatial.scan._lanes import (
    LANES,
    add,
    any_nonzero,
    borrow,
    fill,
    load,
    store,
    where_at_least,
)
from skspatial.scan._scores import best_window, level_of


@njit(inline="always")
def _reach(
    fan: np.ndarray, stop: int, edges: np.ndarray, block: np.ndarray, gates: np.ndarray
) -> object:
    """Return, per lane, one more than the last segment where it leaves its limits."""
    total = reach = fill(0)
    for segment in range(len(edges) - 1):
        j, end = np.uint64(edges[segment]), np.uint64(min(edges[segment + 1], stop))
        if j >= end:
            break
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
    return reach


@kernel
def _set_gates(
    gates: np.ndarray,
    lane: int,
    level: int,
    limits: np.ndarray,
    edges: np.ndarray,
    smallest: int,
    rounding: np.ndarray,
) -> None:
    """Write, per segment, one lane's change of offset and the value it stays below."""
    for plane in range(len(limits)):
        scale, worst, room = rounding[plane, 0], rounding[plane, 1], rounding[plane, 2]
        offset = 0
        for segment in range(len(edges) - 1):
            size = edges[segment + 1]
            error = min(0.5 * size, worst) + 1.01
            low = int(max(limits[plane, level, segment, 0] * scale + error, -room))
            high = int(min(limits[plane, level, segment, 1] * scale - error, room))
            if size < smallest:
                low, high = int(-room), int(room)
            gates[plane, segment, 0, lane] = -32768 - low - offset
            gates[plane, segment, 1, lane] = -32768 + max(high - low, 0)
            offset = -32768 - low


@kernel
def sweep(
    fans: np.ndarray,
    counts: np.ndarray,
    factors: np.ndarray,
    columns: np.ndarray,
    terms: np.ndarray,
    blocks: np.ndarray,
    rounding: np.ndarray,
    kind: int,
    smallest: int,
    side: int,
    edges: np.ndarray,
    limits: np.ndarray,
    local: np.ndarray,
    gates: np.ndarray,
    reach: np.ndarray,
    best: np.ndarray,
) -> None:
    """Raise ``best`` to each permutation's greatest score over the fans.

    ``terms`` has shape (permutations, planes, n) and ``blocks`` is its rounded form,
    (blocks, planes, n, 32). ``local``, ``gates`` and ``reach`` are scratch space.
    """
    fans, columns, terms = borrow(fans), borrow(columns), borrow(terms)
    edges, limits, rounding = borrow(edges), borrow(limits), borrow(rounding)
    local, gates = borrow(local), borrow(gates)
    rules = kind, smallest, side, edges, limits
    sums, sum_gates, masses, mass_gates = local[0], gates[0], local[-1], gates[-1]
    for b in range(len(blocks)):
        first, scales = b * LANES, rounding[b]
        n_lanes = min(LANES, len(best) - first)
        for plane in range(len(local)):
            source, target = blocks[b, plane], local[plane]
            for row in range(len(columns)):
                store(target, row, load(source, columns[row]))
        factor = 0.0
        for i in range(len(fans)):
            if factors[i] != factor:
                factor = factors[i]
                for lane in range(n_lanes):
                    level = level_of(best[first + lane] / factor)
                    _set_gates(gates, lane, level, limits, edges, smallest, scales)
            fan, stop = fans[i], min(counts[i], edges[-1])
            doubt = _reach(fan, stop, edges, sums, sum_gates)
            if len(local) == 2:
                more = _reach(fan, stop, edges, masses, mass_gates)
                doubt = where_at_least(doubt, more, doubt, more)
            if not any_nonzero(doubt):
                continue
            store(reach, 0, doubt)
            for lane in range(n_lanes):
                if reach[lane] == 0:
                    continue
                p, end = first + lane, min(edges[reach[lane]], stop)
                floor = best[p] / factor
                while True:
                    score, _, excess, extra_mass = best_window(
                        fan, end, columns, terms[p], floor, *rules
                    )
                    # A sum this far out may have wrapped back inside its limits.
                    drift = max(
                        abs(excess) * scales[0, 0] + scales[0, 1],
                        abs(extra_mass) * scales[-1, 0] + scales[-1, 1],
                    )
                    if drift < 32767 or end == stop:
                        break
                    end = stop
                if score * factor > best[p]:
                    best[p] = score * factor
                    level = level_of(score)
                    _set_gates(gates, lane, level, limits, edges, smallest, scales)


def aligned_lanes(*shape: int) -> np.ndarray:
    """Return zeroed int16 rows of 32 lanes, each within one cache line."""
    size = int(np.prod(shape)) * LANES
    raw = np.zeros(size + LANES, dtype=np.int16)
    start = -raw.ctypes.data % 64 // 2
    return raw[start : start + size].reshape(*shape, LANES)
