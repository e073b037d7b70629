"""What is scanned, and the sample that the rows which remain make of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skspatial._parallel import n_threads
from skspatial.scan._clusters.noise import AROUND, local_scales
from skspatial.scan._clusters.ranks import (
    is_junk,
    level_scores,
    ranks,
    spread_scores,
    uneven_noise_discount,
)
from skspatial.scan._kernels.scores import MEAN, TIE, VARIANCE, WEIGHTED_MEAN
from skspatial.scan._search.periods import Periods
from skspatial.scan._search.samples import (
    Sample,
    design_basis,
    huber_errors,
    prepare,
    within,
)
from skspatial.scan._windows import Windows
from skspatial.scan._windows.nearest import nearest_in_windows

# Values or columns that vary by less than this share of their range are constant.
_CONSTANT = 1e-10


@dataclass(frozen=True)
class Data:
    """The values of all the rows, and what is known about them.

    Attributes
    ----------
    subject : {"mean", "variance"}
    values : ndarray of shape (n,)
    precision : ndarray of shape (n,) or None
    design : ndarray of shape (n, p) or None
        The regressors, if the values are residuals.
    periods : Periods or None
    units : ndarray of shape (n,) or None
        In a panel, each row's unit.
    robust : bool
        Whether ranks are scanned.
    only_calm : bool
        Whether a variance scan looks for calm areas alone.
    scales : ndarray of shape (n,) or None
        The noise around each row at a precision of 1, for a robust mean scan.
    """

    subject: str
    values: np.ndarray
    precision: np.ndarray | None = None
    design: np.ndarray | None = None
    periods: Periods | None = None
    units: np.ndarray | None = None
    robust: bool = False
    only_calm: bool = False
    scales: np.ndarray | None = None


class Remaining(NamedTuple):
    """Some of the rows, ready to be standardised and permuted.

    ``values`` are in y's units, after any refit. ``scanned`` are the same, or a robust
    scan's scores. Permutations are projected off the orthonormal rows of ``basis``.
    The observed windows' scores are divided by ``discount``, and the permuted ones not.
    """

    kind: int
    values: np.ndarray
    scanned: np.ndarray
    precision: np.ndarray | None
    basis: np.ndarray
    units: np.ndarray | None
    discount: float = 1.0


def with_local_scales(data: Data, windows: Windows, n_jobs: int | None = 1) -> Data:
    """Measure the noise around each row, if the scan needs it.

    A panel does not: its values are permuted only within a unit, whatever its noise.
    """
    if not data.robust or data.subject != "mean" or data.units is not None:
        return data
    deviations = data.values - np.median(data.values)
    if data.precision is not None:
        deviations *= np.sqrt(data.precision)
    neighbors = nearest_in_windows(windows, deviations, AROUND, n_threads(n_jobs))
    return replace(data, scales=local_scales(deviations, neighbors))


def _less_unit_level(columns: np.ndarray, units: np.ndarray, level: str) -> np.ndarray:
    """Subtract each unit's "mean" or "median" from a vector, or from each column."""
    levels = pd.DataFrame(columns).groupby(units).transform(level).to_numpy()
    return columns - levels.reshape(columns.shape)


def _less_median(values: np.ndarray, units: np.ndarray | None) -> np.ndarray:
    if units is None:
        return values - np.median(values)
    return _less_unit_level(values, units, "median")


def _project_off(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - basis.T @ (basis @ values)


def _weighted_basis(design: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the design's basis for values that are multiplied by root precisions."""
    varying = design[:, np.ptp(design, axis=0) > 0]
    centered = varying - np.average(varying, axis=0, weights=precision)
    return design_basis(centered * np.sqrt(precision)[:, None], len(precision))


def _rank_levels(
    plain: Remaining, design: np.ndarray | None, scales: np.ndarray | None
) -> Remaining:
    """Replace the values by a robust mean scan's scores, projected off the design."""
    values = plain.values
    basis = plain.basis
    precision = np.ones(len(values))
    if plain.precision is not None:
        precision = plain.precision
        if design is not None:
            basis = _weighted_basis(design, precision)
    elif scales is not None and design is not None:
        # Least squares smears junk over its district. This takes that back.
        junk = np.where(is_junk(values, scales), values - np.median(values), 0)
        values = values + basis.T @ (basis @ junk)

    if scales is not None:
        scores = level_scores(values, scales, precision)
        discount = uneven_noise_discount(scales)
    else:
        assert plain.units is not None
        scores = ranks(_less_median(values, plain.units) * np.sqrt(precision))
        scores = _less_unit_level(scores, plain.units, "mean")
        discount = 1.0
    scores = _project_off(scores, basis)
    return Remaining(MEAN, plain.values, scores, None, basis, plain.units, discount)


def _rank_spreads(plain: Remaining, only_calm: bool) -> Remaining:
    """Replace the values by a robust variance scan's scores.

    These are not projected off the design: a district with a dummy of its own may still
    be too noisy. The design's marks are taken out of the residuals instead. Least
    squares smears an outlier over its district, and shrinks rows of high leverage.
    """
    errors = plain.values
    if len(plain.basis) > 1:
        errors = huber_errors(errors, plain.basis)
        leverage = np.sum(plain.basis**2, axis=0)
        errors = errors / np.sqrt(np.maximum(1 - leverage, 0.01))
    scores = spread_scores(_less_median(errors, plain.units), only_calm=only_calm)
    if plain.units is not None:
        scores = _less_unit_level(scores, plain.units, "mean")
    constant = design_basis(None, len(scores))
    return Remaining(MEAN, plain.values, scores, None, constant, plain.units)


def remaining(data: Data, rows: np.ndarray, *, refit: bool = False) -> Remaining | None:
    """Return these rows as they are scanned, or None if their values do not vary.

    With ``refit``, residuals become those of a regression on these rows alone.
    """
    values = data.values[rows]
    design = None if data.design is None else data.design[rows]
    units = None if data.units is None else data.units[rows]
    if units is not None and design is not None:
        # A unit's lasting level is its own, whether the model fixed it or drew it.
        values = _less_unit_level(values, units, "mean")
        changes = _less_unit_level(design, units, "mean")
        varies = np.ptp(changes, axis=0) > _CONSTANT * np.abs(design).max(axis=0)
        design = changes[:, varies]
    basis = design_basis(design, len(rows))
    if refit and design is not None:
        values = _project_off(values, basis)
    if np.ptp(values) <= _CONSTANT * np.ptp(data.values):
        return None

    precision = None if data.precision is None else data.precision[rows]
    if data.subject == "variance":
        kind = VARIANCE
    elif precision is None:
        kind = MEAN
    else:
        kind = WEIGHTED_MEAN
    plain = Remaining(kind, values, values, precision, basis, units)
    if not data.robust:
        return plain

    if data.subject == "variance":
        ranked = _rank_spreads(plain, data.only_calm)
    else:
        scales = None if data.scales is None else data.scales[rows]
        ranked = _rank_levels(plain, design, scales)
    if np.ptp(ranked.scanned) <= _CONSTANT:
        return None
    return ranked


def make_sample(rows: Remaining | None, *, permuted: bool = True) -> Sample | None:
    """Standardise the rows, or return None if no window could differ from the rest.

    A sample that will not be ``permuted`` is spared the work that the design costs.
    """
    if rows is None:
        return None
    basis = rows.basis if permuted else design_basis(None, len(rows.scanned))
    sample = prepare(rows.kind, rows.scanned, rows.precision, basis)
    # In a variance scan, every value may be equally far from the mean.
    if np.ptp(sample.observed[0]) < TIE:
        return None
    if rows.discount != 1:
        sample = replace(sample, observed=sample.observed / np.sqrt(rows.discount))
    if rows.units is not None and permuted:
        return within(sample, rows.units)
    return sample
