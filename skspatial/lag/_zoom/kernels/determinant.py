"""The log-determinant of A = I - rho W within one window, as a function of rho.

log|A| is smooth in rho up to ``pole``, the reciprocal of W's spectral radius. One
factorisation in lanes gives it at 8 Chebyshev nodes, which span a sixteenth of the way
to the pole. Interpolation between them errs by about 32^-8, or 1e-12, so a search from
a good guess needs no other. Its derivatives are -tr(G) and -tr(GG), with G = W A⁻¹.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from skspatial._runtime.kernels import callee
from skspatial._runtime.vectors import WIDTH, load, store, zero_rows
from skspatial.lag._zoom.kernels.block import Links, Pattern, lower_slot
from skspatial.lag._zoom.kernels.lanes import spread

_NODES = chebyshev.chebpts1(WIDTH)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, WIDTH - 1))
_TO_SLOPE = np.ascontiguousarray(chebyshev.chebder(_TO_SERIES))
_TO_CURVATURE = np.ascontiguousarray(chebyshev.chebder(_TO_SERIES, 2))
# Pivots lie between 6e-5 and 2, so a product of this many cannot underflow.
_PIVOTS_PER_LOG = 64


class Curve(NamedTuple):
    """The derivatives of log|A| within ``radius`` of a rho, as Chebyshev series."""

    center: float
    radius: float
    slope: np.ndarray
    curvature: np.ndarray


@callee
def log_determinants(links: Links, pattern: Pattern, rhos: np.ndarray) -> np.ndarray:
    """Return log|A| at ``WIDTH`` values of rho."""
    starts, below, bits, before, slots = pattern
    m = len(bits)
    values = zero_rows(m + 2 * len(below))
    for j in range(m):
        store(values, j, spread(1.0))
    for link in range(len(slots)):
        store(values, slots[link], load(rhos, 0) * spread(-links.weights[link]))

    # Eliminate column by column. log|A| is the sum of the pivots' logs.
    logs = np.zeros(WIDTH)
    pivots = np.empty(WIDTH)
    product = spread(1.0)
    for j in range(m):
        product = product * load(values, j)
        if (j + 1) % _PIVOTS_PER_LOG == 0 or j == m - 1:
            store(pivots, 0, product)
            product = spread(1.0)
            for lane in range(WIDTH):
                logs[lane] += math.log(pivots[lane])
        inverse = spread(1.0) / load(values, j)
        end = starts[j + 1]
        for a in range(starts[j], end):
            lower = load(values, m + 2 * a) * inverse
            upper = load(values, m + 2 * a + 1)
            row = below[np.uint64(a)]
            store(values, row, load(values, row) - lower * upper)
            upper = upper * inverse
            for b in range(a + 1, end):
                target = lower_slot(bits, before, below[np.uint64(b)], row)
                source = m + 2 * b
                under = load(values, target) - load(values, source) * upper
                over = load(values, target + 1) - lower * load(values, source + 1)
                store(values, target, under)
                store(values, target + 1, over)
    return logs


@callee(fastmath={"reassoc", "contract"})
def _to_series(matrix: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Turn the values at the nodes into a Chebyshev series, as ``matrix @ logs``."""
    series = np.empty(len(matrix))
    for order in range(len(matrix)):
        total = 0.0
        for lane in range(WIDTH):
            total += matrix[order, lane] * logs[lane]
        series[order] = total
    return series


@callee
def curve_about(links: Links, pattern: Pattern, rho: float, pole: float) -> Curve:
    """Interpolate log|A| on both sides of rho."""
    radius = (pole - abs(rho)) / 16
    rhos = np.empty(WIDTH)
    for lane in range(WIDTH):
        rhos[lane] = rho + radius * _NODES[lane]
    logs = log_determinants(links, pattern, rhos)
    level = logs[WIDTH // 2]  # no derivative needs it, and it would add rounding
    for lane in range(WIDTH):
        logs[lane] -= level
    slope = _to_series(_TO_SLOPE, logs)
    curvature = _to_series(_TO_CURVATURE, logs)
    return Curve(rho, radius, slope, curvature)


@callee
def _clenshaw(series: np.ndarray, x: float) -> float:
    """Sum a Chebyshev series at x, by Clenshaw's recurrence."""
    last, before = 0.0, 0.0
    for order in range(len(series) - 1, 0, -1):
        last, before = series[order] + 2 * x * last - before, last
    return series[0] + x * last - before


@callee
def traces(curve: Curve, rho: float) -> tuple[float, float]:
    """Return tr(G) and tr(GG) at a rho within the curve's radius."""
    x = (rho - curve.center) / curve.radius
    return (
        -_clenshaw(curve.slope, x) / curve.radius,
        -_clenshaw(curve.curvature, x) / curve.radius**2,
    )
