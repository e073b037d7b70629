"""Kernels that permute values, and round them for the sweep."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skspatial._kernels import kernel
from skspatial.scan._kernels.lanes import LANES, borrow
from skspatial.scan._kernels.scores import VARIANCE, WEIGHTED_MEAN

# Rows handled at a time, for all of a block's permutations, within the L1 cache.
_STRIP = 512


@njit(inline="always")
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel(fastmath={"reassoc"})
def standardize(terms: np.ndarray, weights: np.ndarray, kind: int) -> None:
    """Replace the values in ``terms[0]`` by weight times z, or by z²."""
    values, n = terms[0], len(weights)
    mean = _dot(values, weights) / n
    squares = 0.0
    for i in range(n):
        values[i] -= mean
        squares += weights[i] * values[i] * values[i]
    scale = math.sqrt(n / squares) if squares > 0 else 0.0
    for i in range(n):
        z = values[i] * scale
        values[i] = z * z if kind == VARIANCE else weights[i] * z


@kernel
def shuffle(terms: np.ndarray, source: np.ndarray) -> None:
    """Replace the uniform draws in ``terms[p, 0]`` by a permutation of the source."""
    for p in range(len(terms)):
        for plane in range(len(source) - 1, -1, -1):
            draws, values, given = terms[p, 0], terms[p, plane], source[plane]
            for i in range(len(given)):
                j = np.uint64(np.int64(draws[i] * (i + 1)))
                values[i] = values[j]
                values[j] = given[i]


@kernel
def shuffle_within(terms: np.ndarray, source: np.ndarray, strata: np.ndarray) -> None:
    """Shuffle as ``shuffle`` does, within strata.

    ``strata`` lists the rows stratum by stratum, and where each one's stratum starts.
    """
    rows, starts = strata[0], strata[1]
    for p in range(len(terms)):
        for plane in range(len(source) - 1, -1, -1):
            draws, values = terms[p, 0], terms[p, plane]
            for i, row in enumerate(rows):
                other = rows[starts[i] + np.int64(draws[row] * (i - starts[i] + 1))]
                values[row] = values[other]
                values[other] = source[plane, row]


@kernel(fastmath={"reassoc", "contract"})
def refit(terms: np.ndarray, basis: np.ndarray, kept: np.ndarray, kind: int) -> None:
    """Project each permuted vector off the design, and standardise it.

    The vectors go through the design together, a strip at a time. What is left of one
    is orthogonal to ``kept``, so at ``length`` their sum has a variance of 1.
    """
    count, n = len(terms), len(kept)
    terms, basis, kept = borrow(terms), borrow(basis), borrow(kept)
    slopes, squares = np.zeros((count, len(basis))), np.zeros(count)
    for start in range(0, n, _STRIP):
        for p in range(count):
            values = terms[p, 0, start : start + _STRIP]
            squares[p] += _dot(values, values)
            for c in range(len(basis)):
                slopes[p, c] += _dot(values, basis[c, start:])
    length, scales = n - _dot(kept, kept), np.zeros(count)
    for p in range(count):
        after = squares[p] - _dot(slopes[p], slopes[p])
        scales[p] = math.sqrt(length / after) if after > 1e-12 * squares[p] else 0.0
    for start in range(0, n, _STRIP):
        for p in range(count):
            values, stays = terms[p, 0, start : start + _STRIP], kept[start:]
            for c in range(len(basis)):
                slope, column = slopes[p, c], basis[c, start:]
                for i in range(len(values)):
                    values[i] -= slope * column[i]
            scale = scales[p]
            for i in range(len(values)):
                z = values[i] * scale + stays[i]
                values[i] = z * z if kind == VARIANCE else z
    if kind == WEIGHTED_MEAN:
        for p in range(count):
            standardize(terms[p], terms[p, 1], kind)


@kernel
def add_up(terms: np.ndarray, parent: np.ndarray, totals: np.ndarray) -> None:
    """Write the sums of units that share a parent. ``totals`` may overlay ``terms``."""
    rows, results = (
        terms.reshape(-1, terms.shape[2]),
        totals.reshape(-1, totals.shape[2]),
    )
    sums = np.zeros((4, totals.shape[2]))
    for first in range(0, len(rows), 4):  # four at once, as each add waits on the last
        last = len(rows) - 1
        a, b = rows[first], rows[min(first + 1, last)]
        c, d = rows[min(first + 2, last)], rows[min(first + 3, last)]
        for i in range(len(parent)):
            unit = np.uint32(parent[i])
            sums[0, unit] += a[i]
            sums[1, unit] += b[i]
            sums[2, unit] += c[i]
            sums[3, unit] += d[i]
        for row in range(min(4, len(rows) - first)):
            source, target = sums[row], results[first + row]
            for i in range(len(source)):
                target[i], source[i] = source[i], 0.0


@kernel
def greatest_deviation(terms: np.ndarray, plane: int, expected: np.ndarray) -> float:
    """Return the greatest deviation of a term, by its bits, which vectorises."""
    top = np.int64(0)
    for p in range(len(terms)):
        values = terms[p, plane]
        for i in range(len(expected)):
            top = max(top, np.float64(abs(values[i] - expected[i])).view(np.int64))
    return np.int64(top).view(np.float64)


@kernel(fastmath={"reassoc", "nsz"})
def round_block(
    terms: np.ndarray, plane: int, expected: np.ndarray, scale: float, block: np.ndarray
) -> float:
    """Round up to 32 permutations to int16, and bound the error of any sum of them."""
    terms, expected, block = borrow(terms), borrow(expected), borrow(block)
    strip = np.zeros((LANES, _STRIP), dtype=np.int16)
    sizes, totals = np.zeros(LANES), np.zeros(LANES)
    for start in range(0, len(block), _STRIP):
        centers = expected[start : start + _STRIP]
        for lane in range(len(terms)):
            values, row = terms[lane, plane, start:], strip[lane]
            size, total = 0.0, 0.0
            for i in range(len(centers)):
                exact = (values[i] - centers[i]) * scale
                rounded = np.rint(exact)
                row[i] = np.int32(rounded)
                size += abs(rounded - exact)
                total += rounded - exact
            sizes[lane] += size
            totals[lane] += total
        target = block[start:]
        for i in range(len(centers)):
            for lane in range(LANES):
                target[i, lane] = strip[lane, i]
    worst = 0.0
    for lane in range(LANES):
        worst = max(worst, (sizes[lane] + abs(totals[lane])) / 2)
    return worst


class Draws(NamedTuple):
    """Permuted ``terms``, and as int16 ``blocks``: (blocks, planes, units, 32).

    ``rounding`` gives, for each block and plane, the scale, the greatest error of a
    sum, and the room for sums.
    """

    terms: np.ndarray
    blocks: np.ndarray
    rounding: np.ndarray
