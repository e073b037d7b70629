"""Samples under the null hypothesis, as the terms that the sweep adds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skspatial._inputs import column_basis
from skspatial.scan._kernels.lanes import LANES
from skspatial.scan._kernels.permute import (
    ERROR,
    ROOM,
    SCALE,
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

    Attributes
    ----------
    kind : MEAN, WEIGHTED_MEAN or VARIANCE
    observed : ndarray of shape (planes, rows)
        The values' terms and, in a second plane, any precision weights.
    source : ndarray of shape (planes, rows)
        What gets permuted. With a design, it estimates the model's errors.
    basis : ndarray of shape (p, rows) or None
        Orthonormal rows that span the design. Permutations are projected off it.
    kept : ndarray of shape (rows,) or None
        The part of the values in that span. It is zero after least squares, and
        otherwise stays in place, in the manner of Freedman and Lane.
    strata : ndarray of shape (2, rows) or None
        For permuting within groups: the rows group by group, and where in that list
        each one's group starts.
    n_deleted : int
        So many more rows were standardised with these, and have been left out since.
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
        """The standard deviation of each plane."""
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
    explained = total**2 / (weight * (n - weight))
    return math.copysign(mean_score(explained, n), total)


def design_basis(design: np.ndarray | None, n: int) -> np.ndarray:
    """Return orthonormal rows that span the constant and the design."""
    if design is None:
        return np.full((1, n), n**-0.5)
    return np.ascontiguousarray(column_basis(np.column_stack([np.ones(n), design])).T)


def _median(values: np.ndarray) -> float:
    """Return the median by one selection, where NumPy's makes three."""
    half = len(values) // 2
    parted = np.partition(values, half)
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
    """Standardise the values, and set up their permutations for a ``design_basis``."""
    values = values - values.mean()
    values /= np.abs(values).max()  # lest their squares overflow or vanish
    values /= values.std()
    if precision is None:
        weights = np.ones(len(values))
        observed = np.stack([values])
    else:
        weights = precision / precision.mean()
        observed = np.stack([values, weights])
    standardize(observed, weights, kind)
    if len(basis) == 1:  # only the constant, which permuting leaves as it is
        return Sample(kind, observed, observed)
    kept = basis.T @ (basis @ values)
    source = observed.copy()
    source[0] = huber_errors(values - kept, basis)
    return Sample(kind, observed, source, basis, kept)


def within(sample: Sample, units: np.ndarray) -> Sample:
    """Return the sample with its permutations kept within each row's unit."""
    rows = np.argsort(units, kind="stable")
    starts = np.searchsorted(units[rows], units[rows])
    return replace(sample, strata=np.array([rows, starts]))


def draw(
    sample: Sample, seed: int, start: int, count: int, buffer: np.ndarray | None = None
) -> np.ndarray:
    """Return the terms of ``count`` permutations, as (count, planes, n).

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
        assert sample.kept is not None
        refit(terms, sample.basis, sample.kept, sample.kind)
    return terms


def round_draws(
    sample: Sample, terms: np.ndarray, bin_sizes: np.ndarray, largest: int
) -> Draws:
    """Round terms less their expectations, for windows of up to ``largest`` rows.

    ``bin_sizes`` is empty if the terms are those of single rows.
    """
    count, n_planes, n_bins = terms.shape
    n = sample.observed.shape[1]
    single_rows = len(bin_sizes) == 0
    sizes = np.ones(n_bins) if single_rows else bin_sizes
    # Without a design or cells, every permutation has the same terms as the first.
    distinct = terms[:1] if single_rows and sample.basis is None else terms
    k = min(largest, n / 2)  # the size whose sums vary most

    n_blocks = math.ceil(count / LANES)
    blocks = np.empty((n_blocks, n_planes, n_bins, LANES), dtype=np.int16)
    rounding = np.empty((n_blocks, n_planes, 3))
    for plane in range(n_planes):
        averages_one = plane == 1 or sample.kind == VARIANCE  # weights, or z²
        expected = sizes if averages_one else np.zeros(n_bins)
        peak = greatest_deviation(distinct, plane, expected)
        # Make room for all but the rarest sums, and beyond it for one more value, so
        # that no step jumps from one limit round to the other.
        room = peak + 5 * sample.spreads[plane] * math.sqrt(k * (n - k) / n)
        scale = 32000 / max(room + peak, 1e-6)
        rounding[:, plane, SCALE] = scale
        rounding[:, plane, ROOM] = room * scale
        for block in range(n_blocks):
            own = terms[block * LANES : (block + 1) * LANES]
            error = round_block(own, plane, expected, scale, blocks[block, plane])
            rounding[block, plane, ERROR] = error
    return Draws(terms, blocks, rounding)
