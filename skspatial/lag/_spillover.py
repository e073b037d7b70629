"""tr(G'G) within one window, where G = A⁻¹W, without forming the dense G.

The matrix M = [[A, tW], [tW', A']] has log|M| = 2 log|A| - t² tr(G'G) + O(t⁴). With its
rows interleaved, M has the pattern of A, with a 2 by 2 block for each entry. So one
sparse factorisation gives the trace, by a complex step in t².
"""

from typing import Any, NamedTuple

import numpy as np

from skspatial._kernels import kernel
from skspatial._sparse import COMPLEX_STEP
from skspatial.lag._block import Links, Pattern, lower_slot


class Entry(NamedTuple):
    """The block [[top, t right], [t left, bottom]], where t² is i COMPLEX_STEP."""

    top: complex
    bottom: complex
    right: float
    left: float


# An array's records have the same fields, so they serve as entries too.
_FIELDS = [("top", complex), ("bottom", complex), ("right", float), ("left", float)]
_STORED = np.dtype(_FIELDS, align=True)


@kernel(fastmath={"contract"})
def _product(x: Entry, y: Entry) -> Entry:
    return Entry(
        x.top * y.top + complex(0, COMPLEX_STEP * x.right * y.left),
        x.bottom * y.bottom + complex(0, COMPLEX_STEP * x.left * y.right),
        x.top.real * y.right + x.right * y.bottom.real,
        x.left * y.top.real + x.bottom.real * y.left,
    )


@kernel
def _subtract(target: Any, x: Entry) -> None:
    target.top -= x.top
    target.bottom -= x.bottom
    target.right -= x.right
    target.left -= x.left


@kernel
def _determinant(x: Entry) -> complex:
    return x.top * x.bottom - complex(0, COMPLEX_STEP * x.right * x.left)


@kernel
def _inverse(x: Entry) -> Entry:
    determinant = _determinant(x)
    real = 1 / determinant.real
    scale = complex(real, -determinant.imag * real * real)
    return Entry(x.bottom * scale, x.top * scale, -x.right * real, -x.left * real)


@kernel
def spillovers(
    links: Links, pattern: Pattern, rho: float, errors: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return tr(G'G), and G times the errors."""
    starts, below, bits, before, slots = pattern
    m = len(errors)
    values, lagged = np.zeros(m + 2 * len(below), dtype=_STORED), np.zeros(m)
    for j in range(m):
        values[j].top = values[j].bottom = 1
    for link, weight in enumerate(links.weights):
        own, mirror = values[slots[link]], values[m + ((slots[link] - m) ^ 1)]
        own.top = mirror.bottom = -rho * weight
        own.right = mirror.left = weight
        lagged[links.rows[link]] += weight * errors[links.columns[link]]

    trace = 0.0
    for j in range(m):
        determinant, inverse = _determinant(values[j]), _inverse(values[j])
        trace -= determinant.imag / determinant.real
        for a in range(starts[j], starts[j + 1]):
            row = below[np.uint64(a)]
            lower = _product(values[np.uint64(m + 2 * a)], inverse)
            upper = values[np.uint64(m + 2 * a + 1)]
            _subtract(values[row], _product(lower, upper))
            lagged[row] -= lower.top.real * lagged[j]
            scaled = _product(inverse, upper)
            for b in range(a + 1, starts[j + 1]):
                target = lower_slot(bits, before, below[np.uint64(b)], row)
                under = _product(values[np.uint64(m + 2 * b)], scaled)
                over = _product(lower, values[np.uint64(m + 2 * b + 1)])
                _subtract(values[np.uint64(target)], under)
                _subtract(values[np.uint64(target + 1)], over)

    # The top corners were the elimination of A itself, so substitute back in them.
    for j in range(m - 1, -1, -1):
        rest = lagged[j]
        for a in range(starts[j], starts[j + 1]):
            rest -= values[np.uint64(m + 2 * a + 1)].top.real * lagged[below[a]]
        lagged[j] = rest / values[j].top.real
    return trace / COMPLEX_STEP, lagged
