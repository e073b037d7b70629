"""Samples under the null hypothesis, as the summands that the sweep adds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skspatial._inputs import column_basis
from skspatial.scan._kernels.lanes import LANES
from skspatial.scan._kernels.permute import (
    Draws,
    greatest_deviation,
    refit,
    round_block,
    shuffle,
    shuffle_within,
    standardize,
)
from skspatial.scan._kernels.scores import VARIANCE, mean_score, variance_score


@dataclass(frozen=True)
class Sample:
    """Values prepared for a scan.

    ``observed`` holds their summands and, in a second plane, any precision weights.
    ``source`` is what gets permuted; with a design, it estimates the errors. ``kept``
    is the part of the values in the span of ``basis``. It is zero after least squares,
    and otherwise stays in place, in the manner of Freedman and Lane. With ``strata``,
    values are permuted only within each. ``n_deleted`` rows were standardised with
    these, and have been left out since.
    """

    kind: int
    observed: np.ndarray
    source: np.ndarray
    basis: np.ndarray | None = None
    kept: np.ndarray | None = None
    strata: np.ndarray | None = None
    n_deleted: int = 0

    @property
    def n(self) -> int:
        """The number of rows that a window is compared with."""
        return self.observed.shape[1] + self.n_deleted

    def among(self, chosen: np.ndarray) -> "Sample":
        """Return some of the rows, as they were standardised with all the others.

        They can be scored, but not permuted.
        """
        observed = np.ascontiguousarray(self.observed[:, chosen])
        n_deleted = self.n - observed.shape[1]
        return Sample(self.kind, observed, observed, n_deleted=n_deleted)

    @cached_property
    def spreads(self) -> np.ndarray:
        return self.observed.std(axis=1)


def signed_score(sample: Sample, inside: np.ndarray) -> float:
    """Return the score of the marked rows, negative if they are low or calm."""
    n = sample.n
    total = float(sample.observed[0, inside].sum())
    weight = float(inside.sum())
    if len(sample.observed) == 2:
        weight = float(sample.observed[1, inside].sum())
    if not 0 < weight < n:
        return 0.0
    if sample.kind == VARIANCE:
        return math.copysign(variance_score(total, weight, n), total - weight)
    return math.copysign(mean_score(total**2 / (weight * (n - weight)), n), total)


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
    standardize(observed, weights, kind)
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
        shuffle(terms, sample.source)
    else:
        shuffle_within(terms, sample.source, sample.strata)
    if sample.basis is not None:
        refit(terms, sample.basis, sample.kept, sample.kind)
    return terms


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
        peak = greatest_deviation(terms[:1] if alike else terms, plane, expected)
        # Make room for all but the rarest sums, and beyond it for one more value, so
        # that no step jumps from one limit round to the other.
        room = peak + 5 * sample.spreads[plane] * math.sqrt(k * (n - k) / n)
        scale = 32000 / max(room + peak, 1e-6)
        for b in range(n_blocks):
            part = terms[b * LANES : (b + 1) * LANES]
            worst = round_block(part, plane, expected, scale, blocks[b, plane])
            rounding[b, plane] = scale, worst, room * scale
    return Draws(terms, blocks, rounding)
