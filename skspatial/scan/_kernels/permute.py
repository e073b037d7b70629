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
# The columns of ``Draws.rounding``.
SCALE = 0
ERROR = 1
ROOM = 2


class Draws(NamedTuple):
    """Permutations, exact and rounded.

    Attributes
    ----------
    terms : ndarray of shape (permutations, planes, bins)
    blocks : int16 ndarray of shape (blocks, planes, bins, 32)
        The terms less their expectations, scaled and rounded.
    rounding : ndarray of shape (blocks, planes, 3)
        The ``SCALE``, the greatest rounding ``ERROR`` of any sum, and the ``ROOM`` that
        int16 leaves for a sum on either side of zero.
    """

    terms: np.ndarray
    blocks: np.ndarray
    rounding: np.ndarray


@njit(inline="always")
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel(fastmath={"reassoc"})
def standardize(terms: np.ndarray, weights: np.ndarray, kind: int) -> None:
    """Replace the values in ``terms[0]`` by weight times z, or by z²."""
    values = terms[0]
    n = len(weights)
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
    """Replace the uniform draws in ``terms[p, 0]`` by a permutation of the source.

    This is the inside-out form of Fisher and Yates's shuffle. All planes get the same
    permutation, and plane 0 goes last because it holds the draws.
    """
    for p in range(len(terms)):
        for plane in range(len(source) - 1, -1, -1):
            uniform = terms[p, 0]
            values = terms[p, plane]
            given = source[plane]
            for i in range(len(given)):
                j = np.uint64(np.int64(uniform[i] * (i + 1)))
                values[i] = values[j]
                values[j] = given[i]


@kernel
def shuffle_within(terms: np.ndarray, source: np.ndarray, strata: np.ndarray) -> None:
    """Shuffle as ``shuffle`` does, within strata.

    ``strata`` lists the rows stratum by stratum, and where each one's stratum starts.
    """
    rows = strata[0]
    starts = strata[1]
    for p in range(len(terms)):
        for plane in range(len(source) - 1, -1, -1):
            uniform = terms[p, 0]
            values = terms[p, plane]
            for i, row in enumerate(rows):
                n_choices = i - starts[i] + 1
                other = rows[starts[i] + np.int64(uniform[row] * n_choices)]
                values[row] = values[other]
                values[other] = source[plane, row]


@kernel(fastmath={"reassoc", "contract"})
def refit(terms: np.ndarray, basis: np.ndarray, kept: np.ndarray, kind: int) -> None:
    """Project each permuted vector off the design, and standardise it.

    The vectors go through the design together, a strip at a time. What is left of one
    is orthogonal to ``kept``, and is scaled so that their sum has a variance of 1.
    """
    terms = borrow(terms)
    basis = borrow(basis)
    kept = borrow(kept)
    count = len(terms)
    n = len(kept)
    slopes = np.zeros((count, len(basis)))
    squares = np.zeros(count)
    for start in range(0, n, _STRIP):
        for p in range(count):
            values = terms[p, 0, start : start + _STRIP]
            squares[p] += _dot(values, values)
            for c in range(len(basis)):
                slopes[p, c] += _dot(values, basis[c, start:])

    wanted_squares = n - _dot(kept, kept)
    scales = np.zeros(count)
    for p in range(count):
        residual_squares = squares[p] - _dot(slopes[p], slopes[p])
        if residual_squares > 1e-12 * squares[p]:
            scales[p] = math.sqrt(wanted_squares / residual_squares)

    for start in range(0, n, _STRIP):
        for p in range(count):
            values = terms[p, 0, start : start + _STRIP]
            stays = kept[start:]
            for c in range(len(basis)):
                slope = slopes[p, c]
                column = basis[c, start:]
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
    """Sum the bins that share a parent. ``totals`` may overlay ``terms``."""
    rows = terms.reshape(-1, terms.shape[2])
    results = totals.reshape(-1, totals.shape[2])
    sums = np.zeros((4, totals.shape[2]))
    for first in range(0, len(rows), 4):  # four at once, as each add waits on the last
        last = len(rows) - 1
        a = rows[first]
        b = rows[min(first + 1, last)]
        c = rows[min(first + 2, last)]
        d = rows[min(first + 3, last)]
        for i in range(len(parent)):
            number = np.uint32(parent[i])
            sums[0, number] += a[i]
            sums[1, number] += b[i]
            sums[2, number] += c[i]
            sums[3, number] += d[i]
        for row in range(min(4, len(rows) - first)):
            source = sums[row]
            target = results[first + row]
            for i in range(len(source)):
                target[i] = source[i]
                source[i] = 0.0


@kernel
def greatest_deviation(terms: np.ndarray, plane: int, expected: np.ndarray) -> float:
    """Return the greatest distance of a term from its expectation.

    Positive floats rank as their bits do, and a maximum of integers is vectorised.
    """
    top = np.int64(0)
    for p in range(len(terms)):
        values = terms[p, plane]
        for i in range(len(expected)):
            deviation = np.float64(abs(values[i] - expected[i]))
            top = max(top, deviation.view(np.int64))
    return np.int64(top).view(np.float64)


@kernel(fastmath={"reassoc", "nsz"})
def round_block(
    terms: np.ndarray, plane: int, expected: np.ndarray, scale: float, block: np.ndarray
) -> float:
    """Round up to 32 permutations to int16, and bound the error of any sum of them."""
    terms = borrow(terms)
    expected = borrow(expected)
    block = borrow(block)
    strip = np.zeros((LANES, _STRIP), dtype=np.int16)
    absolute_errors = np.zeros(LANES)
    net_errors = np.zeros(LANES)
    for start in range(0, len(block), _STRIP):
        centers = expected[start : start + _STRIP]
        for lane in range(len(terms)):
            values = terms[lane, plane, start:]
            row = strip[lane]
            absolute = 0.0
            net = 0.0
            for i in range(len(centers)):
                exact = (values[i] - centers[i]) * scale
                rounded = np.rint(exact)
                row[i] = np.int32(rounded)
                absolute += abs(rounded - exact)
                net += rounded - exact
            absolute_errors[lane] += absolute
            net_errors[lane] += net
        target = block[start:]
        for i in range(len(centers)):
            for lane in range(LANES):
                target[i, lane] = strip[lane, i]
    # The worst sum takes all the errors of one sign, and none of the other.
    worst = 0.0
    for lane in range(LANES):
        worst = max(worst, (absolute_errors[lane] + abs(net_errors[lane])) / 2)
    return worst
