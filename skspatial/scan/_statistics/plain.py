"""What the papers' two statistics share: normal laws, and how values are permuted."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._numerics.outliers import medians
from skspatial._numerics.projection import column_basis, project_on, residuals_on
from skspatial.scan._kernels.permute import refit, shuffle, shuffle_within, standardize
from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.samples import Ratio, Sample
from skspatial.scan._statistics import base
from skspatial.scan._statistics.base import Data, Statistic


@dataclass(frozen=True, kw_only=True)
class PlainSample(Sample):
    """Standardised values, whose null is their permutations.

    Attributes
    ----------
    values, precision : ndarray of shape (rows,)
        In y's units, after any refit. The precision may be None.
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
    """

    values: np.ndarray
    precision: np.ndarray | None
    source: np.ndarray
    basis: np.ndarray | None = None
    kept: np.ndarray | None = None
    strata: np.ndarray | None = None

    def fill_draws(self, terms: np.ndarray) -> None:
        """Permute the source, and project it off any design."""
        if self.strata is None:
            shuffle(terms, self.source)
        else:
            shuffle_within(terms, self.source, self.strata)
        if self.basis is not None:
            assert self.kept is not None
            refit(terms, self.basis, self.kept, self.ratio.kind)

    @property
    def only_reorders(self) -> bool:
        """Whether every draw has the observed terms, in another order."""
        return self.basis is None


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
        errors -= medians(errors)
        limit = 2 * medians(np.abs(errors))
        errors -= project_on(np.clip(errors, -limit, limit), basis.T)
    return errors


def plain_sample(
    ratio: Ratio, values: np.ndarray, precision: np.ndarray | None, basis: np.ndarray
) -> PlainSample:
    """Standardise the values, and set up their permutations for a ``design_basis``."""
    z = values - values.mean()
    z /= np.abs(z).max()  # lest their squares overflow or vanish
    z /= z.std()
    if precision is None:
        weights = np.ones(len(z))
        observed = np.stack([z])
    else:
        weights = precision / precision.mean()
        observed = np.stack([z, weights])
    standardize(observed, weights, ratio.kind)
    sample = PlainSample(
        ratio, observed, values=values, precision=precision, source=observed
    )
    if len(basis) == 1:  # only the constant, which permuting leaves as it is
        return sample
    kept = project_on(z, basis.T)
    source = observed.copy()
    source[0] = huber_errors(z - kept, basis)
    return replace(sample, source=source, basis=basis, kept=kept)


def within(sample: PlainSample, units: np.ndarray) -> PlainSample:
    """Return the sample with its permutations kept within each row's unit."""
    rows = np.argsort(units, kind="stable")
    starts = np.searchsorted(units[rows], units[rows])
    return replace(sample, strata=np.array([rows, starts]))


def _less_unit_means(columns: np.ndarray, units: np.ndarray) -> np.ndarray:
    means = pd.DataFrame(columns).groupby(units).transform("mean").to_numpy()
    return columns - means.reshape(columns.shape)


def moment_columns(
    values: np.ndarray, members: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the mean and the deviation in each cluster, and in all other rows."""
    means = base.inside_and_outside("mean", np.mean, values, members)
    deviations = base.inside_and_outside("std", np.std, values, members)
    return means | deviations


class Plain(Statistic):
    """A likelihood ratio of normal laws, on the values as they are."""

    @abstractmethod
    def fit_laws(
        self, values: np.ndarray, weights: np.ndarray, labels: np.ndarray
    ) -> np.ndarray:
        """Return a centre and a spread for each label, and last for the label -1."""

    @abstractmethod
    def ratio(self, data: Data) -> Ratio:
        """Return how the windows of these data are scored."""

    def sample(
        self, data: Data, rows: np.ndarray, *, refit: bool = False, drawn: bool = True
    ) -> Sample | None:
        """Standardise the values. A panel's are permuted within their units."""
        own = data.among(rows)
        values = own.values
        design = own.design
        if own.units is not None and design is not None:
            # A unit's lasting level is its own, whether the model fixed it or drew it.
            values = _less_unit_means(values, own.units)
            changes = _less_unit_means(design, own.units)
            varies = np.ptp(changes, axis=0) > base.CONSTANT * np.abs(design).max(
                axis=0
            )
            design = changes[:, varies]
        basis = design_basis(design, len(rows))
        if refit and design is not None:
            values = residuals_on(values, basis.T)
        if np.ptp(values) <= base.CONSTANT * np.ptp(data.values):
            return None

        if not drawn:
            basis = design_basis(None, len(rows))
        sample = plain_sample(self.ratio(data), values, own.precision, basis)
        # In a variance scan, every value may be equally far from the mean.
        if np.ptp(sample.observed[0]) < TIE:
            return None
        if own.units is not None and drawn:
            return within(sample, own.units)
        return sample

    def describe_null(self, data: Data) -> str:
        """Say whether rows stay within their units."""
        return "" if data.units is None else ", within units"

    def columns(
        self, values: np.ndarray, members: list[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return the means and the standard deviations."""
        return moment_columns(values, members)

    def fit_law(
        self, values: np.ndarray, weights: np.ndarray, about: float | None = None
    ) -> tuple[float, float]:
        """Return the weighted mean, and the ML spread about it or a common mean."""
        mean = float(np.average(values, weights=weights))
        deviations = values - (mean if about is None else about)
        return mean, float(np.sqrt(np.mean(weights * deviations**2)))

    def log_density(self, values: np.ndarray, centers: Any, spreads: Any) -> np.ndarray:
        """Return the log-densities of normal laws."""
        return stats.norm.logpdf(values, centers, spreads)
