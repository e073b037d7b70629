"""Samples under the null hypothesis, as the summands that the sweep adds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from skspatial._inputs import column_basis
from skspatial._kernels import kernel
from skspatial.scan._lanes import LANES, borrow
from skspatial.scan._scores import VARIANCE, WEIGHTED_MEAN

# Rows handled at a time, for all of a block's permutations, within the L1 cache.
_STRIP = 512


@njit(inline="always")
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel(fastmath={"reassoc"})
def _standardize(terms: np.ndarray, weights: np.ndarray, kind: int) -> None:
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
def _shuffle(terms: np.ndarray, source: np.ndarray) -> None:
    """Replace the uniform draws in ``terms[p, 0]`` by a permutation of the source."""
    for p in range(len(terms)):
        for plane in range(len(source) - 1, -1, -1):
            draws, values, given = terms[p, 0], terms[p, plane], source[plane]
            for i in range(len(given)):
                j = np.uint64(np.int64(draws[i] * (i + 1)))
                values[i] = values[j]
                values[j] = given[i]


@kernel
def _shuffle_within(terms: np.ndarray, source: np.ndarray, strata: np.ndarray) -> None:
    """Shuffle as ``_shuffle`` does, within strata.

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
def _refit(terms: np.ndarray, basis: np.ndarray, kept: np.ndarray, kind: int) -> None:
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
            _standardize(terms[p], terms[p, 1], kind)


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
def _peak(terms: np.ndarray, plane: int, expected: np.ndarray) -> float:
    """Return the greatest deviation of a term, by its bits, which vectorises."""
    top = np.int64(0)
    for p in range(len(terms)):
        values = terms[p, plane]
        for i in range(len(expected)):
            top = max(top, np.float64(abs(values[i] - expected[i])).view(np.int64))
    return np.int64(top).view(np.float64)


@kernel(fastmath={"reassoc", "nsz"})
def _round_block(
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


@dataclass(frozen=True)
class Sample:
    """Values prepared for a scan.

    ``observed`` holds their summands and, in a second plane, any precision weights.
    ``source`` is what gets permuted; with a design, it estimates the errors. ``kept``
    is the part of the values in the span of ``basis``. It is zero after least squares,
    and otherwise stays in place, in the manner of Freedman and Lane. With ``strata``,
    values are permuted only within each.
    """

    kind: int
    observed: np.ndarray
    source: np.ndarray
    basis: np.ndarray | None = None
    kept: np.ndarray | None = None
    strata: np.ndarray | None = None

    @cached_property
    def spreads(self) -> np.ndarray:
        return self.observed.std(axis=1)


def design_basis(design: np.ndarray | None, n: int) -> np.ndarray:
    """Return orthonormal rows that span the constant and the design."""
    if design is None:
        return np.full((1, n), n**-0.5)
    return np.ascontiguousarray(column_basis(np.column_stack([np.ones(n), design])).T)


def _median(values: np.ndarray) -> float:
    """Return the median by one selection, where NumPy's makes three."""
    parted = np.partition(values, half := len(values) // 2)
    return (parted[: len(values) - half].max() + parted[half]) / 2


def huber_errors(residuals: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the residuals of Huber's regression, given those of least squares.

    Least squares smears an outlier over its district. Permuting those residuals and
    projecting them again would smear it twice, and misstate the null distribution.
    """
    errors = residuals.copy()
    for _ in range(15):
        errors -= _median(errors)
        limit = 2 * _median(np.abs(errors))
        errors -= np.clip(errors, -limit, limit) @ basis.T @ basis
    return errors


def prepare(
    kind: int, values: np.ndarray, precision: np.ndarray | None, basis: np.ndarray
) -> Sample:
    """Standardise the values, and set up their permutations."""
    values = values - values.mean()
    values /= np.abs(values).max()
    values /= values.std()
    weights = (
        np.ones(len(values)) if precision is None else precision / precision.mean()
    )
    planes = 1 if precision is None else 2
    observed = np.stack([values, weights][:planes])
    _standardize(observed, weights, kind)
    if len(basis) == 1:
        return Sample(kind, observed, observed)
    kept = basis.T @ (basis @ values)
    return Sample(
        kind,
        observed,
        np.stack([huber_errors(values - kept, basis), weights][:planes]),
        basis,
        kept,
    )


def within(sample: Sample, units: np.ndarray) -> Sample:
    """Return the sample with its permutations kept within each row's unit."""
    rows = np.argsort(units, kind="stable")
    starts = np.searchsorted(units[rows], units[rows])
    return replace(sample, strata=np.array([rows, starts]))


def draw(
    sample: Sample, seed: int, start: int, count: int, buffer: np.ndarray | None = None
) -> np.ndarray:
    """Return the summands of ``count`` permutations, as (count, planes, n).

    Permutation number p is the same whatever ``start`` and ``count`` include it.
    """
    planes, n = sample.source.shape
    generator = np.random.Generator(np.random.PCG64(seed).advance(start * planes * n))
    terms = np.empty((count, planes, n)) if buffer is None else buffer[:count]
    generator.random(out=terms)
    if sample.strata is None:
        _shuffle(terms, sample.source)
    else:
        _shuffle_within(terms, sample.source, sample.strata)
    if sample.basis is not None:
        _refit(terms, sample.basis, sample.kept, sample.kind)
    return terms


class Draws(NamedTuple):
    """Permuted ``terms``, and as int16 ``blocks``: (blocks, planes, units, 32).

    ``rounding`` gives, for each block and plane, the scale, the greatest error of a
    sum, and the room for sums.
    """

    terms: np.ndarray
    blocks: np.ndarray
    rounding: np.ndarray


def round_draws(
    sample: Sample, terms: np.ndarray, masses: np.ndarray, largest: int
) -> Draws:
    """Round terms less their expectations, for windows of up to ``largest`` rows."""
    (count, planes, units), n = terms.shape, sample.observed.shape[1]
    n_blocks, k = -(-count // LANES), min(largest, n / 2)
    blocks = np.empty((n_blocks, planes, units, LANES), dtype=np.int16)
    rounding = np.empty((n_blocks, planes, 3))
    for plane in range(planes):
        center = float(plane == 1 or sample.kind == VARIANCE)
        expected = center * masses if len(masses) else np.full(units, center)
        alike = sample.basis is None and not len(masses)
        peak = _peak(terms[:1] if alike else terms, plane, expected)
        # Make room for all but the rarest sums, and beyond it for one more value, so
        # that no step jumps from one limit round to the other.
        room = peak + 5 * sample.spreads[plane] * math.sqrt(k * (n - k) / n)
        scale = 32000 / max(room + peak, 1e-6)
        for b in range(n_blocks):
            part = terms[b * LANES : (b + 1) * LANES]
            worst = _round_block(part, plane, expected, scale, blocks[b, plane])
            rounding[b, plane] = scale, worst, room * scale
    return Draws(terms, blocks, rounding)
