"""tr(G'G) within one window, where G = A⁻¹W, without forming the dense G.

The matrix M = [[A, tW], [tW', A']] has log|M| = 2 log|A| - t² tr(G'G) + O(t⁴). With its
rows interleaved, M has the pattern of A, with a 2 by 2 block for each entry. So one
sparse factorisation gives the trace, if it keeps the terms up to t².

A block [[top + t² top2, t right], [t left, bottom + t² bottom2]] is one vector.
"""

from typing import Any

import numpy as np

from skspatial._runtime.kernels import callee
from skspatial._runtime.vectors import load, store, zero_rows
from skspatial.lag._zoom.kernels.block import Links, Pattern, lower_slot
from skspatial.lag._zoom.kernels.lanes import ZERO, picker

# The lanes of a block.
_TOP, _TOP2, _BOTTOM, _BOTTOM2, _RIGHT, _LEFT = range(6)
# Each lane of a product has up to three terms. These give their factors, lane by lane;
# the first term's second factor is the other block as it stands.
_first_of_x = picker(_TOP, _TOP, _BOTTOM, _BOTTOM, _TOP, _BOTTOM)
_second_of_x = picker(ZERO, _TOP2, ZERO, _BOTTOM2, _RIGHT, _LEFT)
_second_of_y = picker(ZERO, _TOP, ZERO, _BOTTOM, _BOTTOM, _TOP)
_third_of_x = picker(ZERO, _RIGHT, ZERO, _LEFT)
_third_of_y = picker(ZERO, _LEFT, ZERO, _RIGHT)


@callee(forceinline=True)
def _product(x: Any, y: Any) -> Any:
    """Multiply two blocks, and drop the terms beyond t²."""
    return (
        _first_of_x(x) * y
        + _second_of_x(x) * _second_of_y(y)
        + _third_of_x(x) * _third_of_y(y)
    )


@callee(forceinline=True)
def _invert(blocks: np.ndarray, j: int) -> float:
    """Invert a pivot in place, and return the t² term of its log-determinant.

    A and A' have the same pivots, so its top and bottom are equal.
    """
    scale = 1 / blocks[j, _TOP]
    top2 = blocks[j, _TOP2]
    bottom2 = blocks[j, _BOTTOM2]
    across = blocks[j, _RIGHT] * blocks[j, _LEFT] * scale
    blocks[j, _TOP] = blocks[j, _BOTTOM] = scale
    blocks[j, _TOP2] = (across - top2) * scale * scale
    blocks[j, _BOTTOM2] = (across - bottom2) * scale * scale
    blocks[j, _RIGHT] *= -scale * scale
    blocks[j, _LEFT] *= -scale * scale
    return (top2 + bottom2 - across) * scale


@callee
def spillovers(
    links: Links, pattern: Pattern, rho: float, residuals: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return tr(G'G), and G times the residuals."""
    starts, below, bits, before, slots = pattern
    m = len(residuals)
    blocks = zero_rows(m + 2 * len(below))
    lagged = np.zeros(m)
    for j in range(m):
        blocks[j, _TOP] = blocks[j, _BOTTOM] = 1
    for link, weight in enumerate(links.weights):
        own = np.uint64(slots[link])
        mirror = np.uint64(m + ((slots[link] - m) ^ 1))  # the other slot of its pair
        blocks[own, _TOP] = blocks[mirror, _BOTTOM] = -rho * weight
        blocks[own, _RIGHT] = blocks[mirror, _LEFT] = weight
        lagged[links.rows[link]] += weight * residuals[links.columns[link]]

    # Eliminate column by column, and substitute forwards in W times the residuals.
    trace = 0.0
    for j in range(m):
        trace -= _invert(blocks, j)
        inverse = load(blocks, j)
        end = starts[j + 1]
        for a in range(starts[j], end):
            row = below[np.uint64(a)]
            lagged[row] -= (
                blocks[np.uint64(m + 2 * a), _TOP] * blocks[j, _TOP] * lagged[j]
            )
            lower = _product(load(blocks, m + 2 * a), inverse)
            upper = load(blocks, m + 2 * a + 1)
            store(blocks, row, load(blocks, row) - _product(lower, upper))
            upper = _product(inverse, upper)
            for b in range(a + 1, end):
                target = lower_slot(bits, before, below[np.uint64(b)], row)
                under = _product(load(blocks, m + 2 * b), upper)
                over = _product(lower, load(blocks, m + 2 * b + 1))
                store(blocks, target, load(blocks, target) - under)
                store(blocks, target + 1, load(blocks, target + 1) - over)

    # The top corners were the elimination of A itself, so substitute back in them.
    for j in range(m - 1, -1, -1):
        rest = lagged[j]
        for a in range(starts[j], starts[j + 1]):
            upper_top = blocks[np.uint64(m + 2 * a + 1), _TOP]
            rest -= upper_top * lagged[below[np.uint64(a)]]
        lagged[j] = rest * blocks[j, _TOP]
    return trace, lagged
