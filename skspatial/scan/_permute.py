"""Samples under the null hypothesis, as the summands that the sweep adds."""

import math
from dataclasses import dataclass

import numpy as np

from skspatial._inputs import column_basis
from skspatial._kernels import kernel
from skspatial.scan._lanes import LANES
from skspatial.scan._scores import VARIANCE, WEIGHTED_MEAN


@kernel(fastmath={"reassoc"})
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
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
        for i in range(source.shape[1]):
            j = np.uint64(terms[p, 0, i] * (i + 1))
            for plane in range(len(source)):
                terms[p, plane, i] = terms[p, plane, j]
                terms[p, plane, j] = source[plane, i]


@kernel
def _refit(
    terms: np.ndarray, basis: np.ndarray, kept: np.ndarray, ones: np.ndarray, kind: int
) -> None:
    """Project each permuted vector off the design, and standardise it."""
    before = len(kept) - _dot(kept, kept)
    for p in range(len(terms)):
        values = terms[p, 0]
        for column in basis:
            slope = _dot(column, values)
            for i in range(len(values)):
                values[i] -= slope * column[i]
        after = _dot(values, values)
        scale = math.sqrt(before / after) if after > 1e-20 * before else 0.0
        for i in range(len(values)):
            values[i] = values[i] * scale + kept[i]
        _standardize(terms[p], terms[p, 1] if kind == WEIGHTED_MEAN else ones, kind)


@kernel
def _round_block(
    terms: np.ndarray, plane: int, center: float, scale: float, block: np.ndarray
) -> float:
    """Round up to 32 permutations to int16, and bound the error of any sum of them."""
    worst = 0.0
    for lane in range(len(terms)):
        values, above, total = terms[lane, plane], 0.0, 0.0
        for i in range(len(block)):
            exact = (values[i] - center) * scale
            block[i, lane] = rounded = np.rint(exact)
            above += max(rounded - exact, 0.0)
            total += rounded - exact
        worst = max(worst, above, above - total)
    return worst


@dataclass(frozen=True)
class Sample:
    """Values prepared for a scan.

    ``observed`` holds their summands and, in a second plane, any precision weights.
    ``source`` is what gets permuted; with a design, it estimates the errors. ``kept``
    is the part of the values in the span of ``basis``. It is zero after least squares,
    and otherwise stays in place, in the manner of Freedman and Lane.
    """

    kind: int
    observed: np.ndarray
    source: np.ndarray
    basis: np.ndarray | None = None
    kept: np.ndarray | None = None


def design_basis(design: np.ndarray | None, n: int) -> np.ndarray:
    """Return orthonormal rows that span the constant and the design."""
    if design is None:
        return np.full((1, n), n**-0.5)
    return np.ascontiguousarray(column_basis(np.column_stack([np.ones(n), design])).T)


def huber_errors(residuals: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the residuals of Huber's regression, given those of least squares.

    Least squares smears an outlier over its district. Permuting those residuals and
    projecting them again would smear it twice, and misstate the null distribution.
    """
    errors = residuals.copy()
    for _ in range(15):
        errors -= np.median(errors)
        limit = 2 * np.median(np.abs(errors))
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


def draw(
    sample: Sample, seed: int, start: int, count: int, largest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``count`` permutations' summands, their int16 blocks and the rounding.

    A block's rounding is its scale, the greatest error of a sum, and the room for sums.
    Permutation number p is the same whatever ``start`` and ``count`` include it.
    """
    planes, n = sample.source.shape
    generator = np.random.Generator(np.random.PCG64(seed).advance(start * planes * n))
    terms = generator.random((count, planes, n))
    _shuffle(terms, sample.source)
    if sample.basis is not None:
        _refit(terms, sample.basis, sample.kept, np.ones(n), sample.kind)

    n_blocks = -(-count // LANES)
    blocks = np.zeros((n_blocks, planes, n, LANES), dtype=np.int16)
    rounding = np.empty((n_blocks, planes, 3))
    k = min(largest, n / 2)
    for plane in range(planes):
        center = float(plane == 1 or sample.kind == VARIANCE)
        values = terms[: 1 if sample.basis is None else count, plane]
        peak = max(values.max() - center, center - values.min())
        # Make room for all but the rarest sums, and beyond it for one more value, so
        # that no step jumps from one limit round to the other.
        room = peak + 4.5 * sample.observed[plane].std() * math.sqrt(k * (n - k) / n)
        scale = 32000 / max(room + peak, 1e-6)
        for b in range(n_blocks):
            part = terms[b * LANES : (b + 1) * LANES]
            worst = _round_block(part, plane, center, scale, blocks[b, plane])
            rounding[b, plane] = scale, worst, room * scale
    return terms, blocks, rounding
