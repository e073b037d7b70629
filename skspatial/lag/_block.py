"""Kernels for A = I - rho W within one window, where W is the window's block.

log|A| is smooth in rho up to ``pole``, the reciprocal of W's spectral radius. One
factorisation in lanes gives it at 16 Chebyshev nodes, which span a third of the way to
the pole. Interpolation between them errs by about 5.8^-16, or 1e-12, so the search for
rho seldom needs another. Its derivatives are -tr(G) and -tr(GG), with G = W A⁻¹.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from skspatial._kernels import kernel
from skspatial.lag._lanes import LANES, load, spread, store
from skspatial.lag._lu import eliminate, seek

_NODES = chebyshev.chebpts1(LANES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, LANES - 1))
_TO_SLOPE = np.ascontiguousarray(chebyshev.chebder(_TO_SERIES))
_TO_CURVATURE = np.ascontiguousarray(chebyshev.chebder(_TO_SERIES, 2))
# Pivots lie between 6e-5 and 2, so a product of this many cannot underflow.
_PIVOTS_PER_LOG = 64


class Block(NamedTuple):
    """A window's links, sorted by row, and what ``_lu.analyse`` makes of them."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    starts: np.ndarray
    below: np.ndarray
    slots: np.ndarray


class Curve(NamedTuple):
    """The derivatives of log|A| within ``radius`` of a rho, as Chebyshev series."""

    center: float
    radius: float
    slope: np.ndarray
    curvature: np.ndarray


@kernel
def log_determinants(block: Block, rhos: np.ndarray) -> np.ndarray:
    """Return log|A| at ``LANES`` values of rho. The layout is that of ``_lu``."""
    starts, below, m = block.starts, block.below, len(block.starts) - 1
    values = np.empty((m + 2 * len(below), LANES))
    for slot in range(len(values)):
        store(values, slot, spread(1.0 if slot < m else 0.0))
    for link in range(len(block.slots)):
        store(values, block.slots[link], load(rhos, 0) * spread(-block.weights[link]))

    logs, pivots, product = np.zeros(LANES), np.empty(LANES), spread(1.0)
    for j in range(m):
        product = product * load(values, j)
        if (j + 1) % _PIVOTS_PER_LOG == 0 or j == m - 1:
            store(pivots, 0, product)
            product = spread(1.0)
            for lane in range(LANES):
                logs[lane] += math.log(pivots[lane])
        inverse, end = spread(1.0) / load(values, j), starts[j + 1]
        for a in range(starts[j], end):
            lower = load(values, m + 2 * a) * inverse
            upper = load(values, m + 2 * a + 1)
            store(values, below[a], load(values, below[a]) - lower * upper)
            upper, p = upper * inverse, starts[below[a]]
            for b in range(a + 1, end):
                p = seek(below, p, b)
                target, source = m + 2 * p, m + 2 * b
                under = load(values, target) - load(values, source) * upper
                over = load(values, target + 1) - lower * load(values, source + 1)
                store(values, target, under)
                store(values, target + 1, over)
                p += 1
    return logs


@kernel
def _to_series(matrix: np.ndarray, logs: np.ndarray) -> np.ndarray:
    series = np.zeros(len(matrix))
    for order in range(len(matrix)):
        for lane in range(LANES):
            series[order] += matrix[order, lane] * (logs[lane] - logs[LANES // 2])
    return series


@kernel
def curve_about(block: Block, rho: float, pole: float) -> Curve:
    """Interpolate log|A| on both sides of rho."""
    radius, rhos = (pole - abs(rho)) / 3, np.empty(LANES)
    for lane in range(LANES):
        rhos[lane] = rho + radius * _NODES[lane]
    logs = log_determinants(block, rhos)
    slope, curvature = _to_series(_TO_SLOPE, logs), _to_series(_TO_CURVATURE, logs)
    return Curve(rho, radius, slope, curvature)


@kernel
def _clenshaw(series: np.ndarray, x: float) -> float:
    last, before = 0.0, 0.0
    for order in range(len(series) - 1, 0, -1):
        last, before = series[order] + 2 * x * last - before, last
    return series[0] + x * last - before


@kernel
def traces(curve: Curve, rho: float) -> tuple[float, float]:
    """Return tr(G) and tr(GG) at a rho within the curve's radius."""
    x = (rho - curve.center) / curve.radius
    return (
        -_clenshaw(curve.slope, x) / curve.radius,
        -_clenshaw(curve.curvature, x) / curve.radius**2,
    )


@kernel
def _solve_lanes(
    block: Block, factors: np.ndarray, sides: np.ndarray, top: int
) -> None:
    """Overwrite ``LANES`` right-hand sides, which are zero above the row ``top``."""
    starts, below, m = block.starts, block.below, len(sides)
    for j in range(top, m):
        known = load(sides, j)
        for a in range(starts[j], starts[j + 1]):
            row, lower = below[np.uint64(a)], factors[np.uint64(m + 2 * a)]
            store(sides, row, load(sides, row) - spread(lower) * known)
    for j in range(m - 1, -1, -1):
        rest = load(sides, j)
        for a in range(starts[j + 1] - 1, starts[j] - 1, -1):
            row, upper = below[np.uint64(a)], factors[np.uint64(m + 2 * a + 1)]
            rest = rest - spread(upper) * load(sides, row)
        store(sides, j, rest * spread(1 / factors[j]))


@kernel
def spillovers(
    block: Block, rho: float, errors: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return tr(G'G) and G times the errors, from ``LANES`` columns of G at a time."""
    rows, columns, weights, starts, below, slots = block
    m = len(errors)
    factors = np.zeros(m + 2 * len(below))
    for j in range(m):
        factors[j] = 1
    for link in range(len(slots)):
        factors[slots[link]] = -rho * weights[link]
    for j in range(m):
        eliminate(starts, below, factors, j, 0)

    # Chain the links by their group of columns, with the topmost first.
    head = np.full(-(-m // LANES), -1)
    following = np.empty(len(rows), dtype=np.int64)
    for link in range(len(rows) - 1, -1, -1):
        group = columns[link] // LANES
        following[link], head[group] = head[group], link

    sides, squares = np.zeros((m, LANES)), spread(0.0)
    for link in head:
        top = rows[link] if link >= 0 else m
        while link >= 0:
            sides[rows[link], columns[link] % LANES] = weights[link]
            link = following[link]
        _solve_lanes(block, factors, sides, top)
        for i in range(m):
            squares = squares + load(sides, i) * load(sides, i)
            store(sides, i, spread(0.0))

    for link in range(len(rows)):
        sides[rows[link], 0] += weights[link] * errors[columns[link]]
    _solve_lanes(block, factors, sides, 0)
    by_lane = np.empty(LANES)
    store(by_lane, 0, squares)
    return by_lane.sum(), sides[:, 0]
