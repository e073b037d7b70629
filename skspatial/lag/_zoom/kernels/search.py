"""The rho that maximises one window's likelihood.

With beta and sigma² at their best, the log-likelihood of m rows is log|A| less m/2
times the log of the residuals' sum of squares. The second part is cheap. The first
needs a factorisation, so the search starts from a guess that needs none.
"""

import math
from typing import NamedTuple

from skspatial._runtime.kernels import callee, kernel
from skspatial.lag._zoom.kernels.block import Links, Pattern
from skspatial.lag._zoom.kernels.determinant import Curve, curve_about, traces
from skspatial.lag._zoom.kernels.least_squares import dot

# The bound on rho, as a share of the value at which I - rho W may be singular.
RHO_LIMIT = 0.9999
# Typical of nearest neighbours: tr(WW) over the sum of the squared weights, and the
# ratio of each later trace to the one before. They affect only the speed.
USUAL_TRACE_FACTOR = 0.75
_TRACE_DECAY = 0.85


class SumOfSquares(NamedTuple):
    """The residuals' sum of squares is ``least + steepness * (rho - least_at)²``."""

    least: float
    least_at: float
    steepness: float


@callee
def _slope_and_curvature(
    squares: SumOfSquares, m: int, rho: float, traces_of_g: tuple[float, float]
) -> tuple[float, float]:
    """Differentiate the log-likelihood twice by rho, given tr(G) and tr(GG)."""
    trace, trace_of_square = traces_of_g
    gap = squares.least_at - rho
    ratio = squares.steepness / (squares.least + squares.steepness * gap * gap)
    slope = m * ratio * gap - trace
    curvature = m * ratio * (2 * ratio * gap * gap - 1) - trace_of_square
    return slope, curvature


@callee
def _rough_trace(second_trace: float, rho: float, bound: float) -> float:
    """Guess tr(G), the sum of rho^p tr(W^(p+1)), from a guess at tr(WW)."""
    return second_trace * rho / (1 - _TRACE_DECAY * rho / bound)


@callee
def _rough_rho(
    second_trace: float, m: int, squares: SumOfSquares, bound: float
) -> float:
    """Guess rho by bisection, with ``_rough_trace`` in place of tr(G)."""
    low, high = -bound, bound
    for _ in range(10):
        rho = (low + high) / 2
        trace = _rough_trace(second_trace, rho, bound)
        slope, _curvature = _slope_and_curvature(squares, m, rho, (trace, 0.0))
        if slope > 0:
            low = rho
        else:
            high = rho
    return (low + high) / 2


@kernel(inline="always")
def best_rho(
    links: Links,
    pattern: Pattern,
    squares: SumOfSquares,
    bound: float,
    trace_factor: float,
) -> tuple[float, Curve, float]:
    """Maximise the likelihood, by Newton's steps within a bracket.

    ``trace_factor`` times the sum of the squared weights is the guess at tr(WW).
    Returns rho, the curve of log|A| about it, and the factor that would have been right
    here. Nearby windows have much the same, so the next window starts from that.
    """
    m = len(pattern.starts) - 1
    pole = bound / RHO_LIMIT
    weight_squares = dot(links.weights, links.weights)
    rho = _rough_rho(trace_factor * weight_squares, m, squares, bound)
    curve = curve_about(links, pattern, rho, pole)
    low, high = -bound, bound
    for iteration in range(200):
        slope, curvature = _slope_and_curvature(squares, m, rho, traces(curve, rho))
        if slope > 0:
            low = rho
        else:
            high = rho
        if high - low < 1e-9 * bound:
            break
        step = slope / abs(curvature)
        if abs(step) < 1e-9 * bound:
            rho += step
            break
        # Every eighth step bisects, so that the bracket is sure to close.
        if low < rho + step < high and iteration % 8 != 7:
            rho += step
        else:
            rho = (low + high) / 2
        if abs(rho - curve.center) > curve.radius:
            curve = curve_about(links, pattern, rho, pole)

    if abs(rho) > bound * (1 - 1e-7):
        return math.copysign(bound, rho), curve, trace_factor
    trace, _trace_of_square = traces(curve, rho)
    right_factor = trace / _rough_trace(weight_squares, rho, bound)
    if 0 <= right_factor < 2:
        trace_factor = right_factor
    return rho, curve, trace_factor
