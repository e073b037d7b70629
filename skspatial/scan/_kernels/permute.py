"""Kernels that permute values, and round them for the sweep."""

import math
from typing import NamedTuple

import numpy as np

from skspatial._runtime.kernels import callee, kernel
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


@callee(fastmath={"reassoc", "contract"})
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


def standardize(terms: np.ndarray, weights: np.ndarray, kind: int) -> None:
    """Replace the values in ``terms[0]`` by weight times z, or by z²."""
    values = terms[0]
    n = len(weights)
    values -= np.einsum("i,i", values, weights) / n
    squares = np.einsum("i,i,i", weights, values, values)
    values *= math.sqrt(n / squares) if squares > 0 else 0.0
    values *= values if kind == VARIANCE else weights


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
def _measure(
    terms: np.ndarray, basis: np.ndarray, slopes: np.ndarray, squares: np.ndarray
) -> None:
    """Add up each vector's slopes on the basis, and its squares, a strip at a time."""
    terms = borrow(terms)
    basis = borrow(basis)
    for start in range(0, terms.shape[2], _STRIP):
        for p in range(len(terms)):
            values = terms[p, 0, start : start + _STRIP]
            squares[p] += _dot(values, values)
            for c in range(len(basis)):
                slopes[p, c] += _dot(values, basis[c, start:])


@kernel(fastmath={"reassoc", "contract"})
def _project(
    terms: np.ndarray,
    basis: np.ndarray,
    slopes: np.ndarray,
    scales: np.ndarray,
    kept: np.ndarray,
    squared: bool,
) -> None:
    """Take the slopes' part out of each vector, scale the rest, and add ``kept``."""
    terms = borrow(terms)
    basis = borrow(basis)
    kept = borrow(kept)
    for start in range(0, len(kept), _STRIP):
        for p in range(len(terms)):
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
                values[i] = z * z if squared else z


def refit(terms: np.ndarray, basis: np.ndarray, kept: np.ndarray, kind: int) -> None:
    """Project each permuted vector off the design, and standardise it.

    What is left of one is orthogonal to ``kept``, and is scaled so that their sum has a
    variance of 1.
    """
    slopes = np.zeros((len(terms), len(basis)))
    squares = np.zeros(len(terms))
    _measure(terms, basis, slopes, squares)
    residual_squares = squares - np.sum(slopes**2, axis=1)
    residual_squares[residual_squares <= 1e-12 * squares] = np.inf
    scales = np.sqrt((len(kept) - np.sum(kept**2)) / residual_squares)
    _project(terms, basis, slopes, scales, kept, kind == VARIANCE)
    if kind == WEIGHTED_MEAN:
        for own in terms:
            standardize(own, own[1], kind)


def project_off(vectors: np.ndarray, basis: np.ndarray) -> None:
    """Replace each row of a matrix by its residuals on some orthonormal rows."""
    count, n = vectors.shape
    terms = vectors.reshape(count, 1, n)
    slopes = np.zeros((count, len(basis)))
    _measure(terms, basis, slopes, np.zeros(count))
    _project(terms, basis, slopes, np.ones(count), np.zeros(n), False)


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
def _round_block(
    terms: np.ndarray,
    plane: int,
    expected: np.ndarray,
    scale: float,
    block: np.ndarray,
    strip: np.ndarray,
    absolute_errors: np.ndarray,
    net_errors: np.ndarray,
) -> None:
    """Fill the block through ``strip``, and add up each lane's rounding errors."""
    terms = borrow(terms)
    expected = borrow(expected)
    block = borrow(block)
    strip = borrow(strip)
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


def round_block(
    terms: np.ndarray, plane: int, expected: np.ndarray, scale: float, block: np.ndarray
) -> float:
    """Round up to 32 permutations to int16, and bound the error of any sum of them."""
    strip = np.zeros((LANES, _STRIP), dtype=np.int16)
    absolute = np.zeros(LANES)
    net = np.zeros(LANES)
    _round_block(terms, plane, expected, scale, block, strip, absolute, net)
    # The worst sum takes all the errors of one sign, and none of the other.
    return float((absolute + np.abs(net)).max() / 2)
