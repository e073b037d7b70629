"""The automatic surface: each zone's slopes, shrunk towards a smooth field.

``fields`` finds how far each slope varies. With those variances as a prior, all the
zones' slopes and the controls are then fitted together, as a ridge regression.
"""

import numpy as np
import pandas as pd
from scipy import linalg, stats
from tqdm import tqdm

from skspatial.submarkets._slopes import fields, sums
from skspatial.submarkets._slopes.components import fit_components, no_components
from skspatial.submarkets._slopes.equations import (
    Equations,
    varying_slopes,
    widened,
    zone_equations,
)
from skspatial.submarkets._slopes.fields import FieldFit, Readings
from skspatial.submarkets._slopes.smoothers import Smoother
from skspatial.submarkets._slopes.sums import Basis, Roles, Terms, ZoneData
from skspatial.submarkets._slopes.surface import SIGNIFICANCE, Solution, Surface

# Ranges whose log posteriors lie within this of the best are as good as it.
_TIE = 0.01


def posterior(
    equations: Equations, basis: Basis, *, with_root: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and, if asked, a root of their errors' covariance.

    Above level 0 they are standard normal beforehand. The error of the fit is the
    system's inverse times the noise less those coefficients, so the covariance counts
    both the noise and the bias of smoothing.
    """
    has_prior = basis.levels > 0
    system = sums.cross_products(basis, basis, equations.design)
    sums.add_to_diagonal(system, has_prior)
    # A rare category may be missing from a fold, which leaves its slope free.
    sums.add_to_diagonal(system, 1e-9 + 1e-13 * system.diagonal())
    # LAPACK can overwrite a transpose, and would copy the matrix itself.
    factors = linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
    scores = (basis.profiles * equations.scores[:, basis.variables]).sum(axis=0)
    coefficients = linalg.lu_solve(factors, scores, trans=1)
    coefficients[~has_prior] += equations.pooled
    if not with_root:
        return coefficients, np.empty((len(coefficients), 0))

    noise = sums.cross_products(basis, basis, equations.noise)
    sums.add_to_diagonal(noise, has_prior)
    sums.add_to_diagonal(noise, 1e-10 * noise.diagonal())  # y may be fitted exactly
    root = linalg.cholesky(noise.T, lower=True, overwrite_a=True, check_finite=False)
    return coefficients, linalg.lu_solve(factors, root, trans=1, overwrite_b=True)


def _prior_root(fit: FieldFit, correlation: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Factor a slope's prior covariance, in an order that zones' names do not move."""
    field_variance, own_variance = fit.variances
    order = np.argsort(rank)
    covariance = field_variance * correlation[order][:, order]
    sums.add_to_diagonal(covariance, own_variance + 1e-7 * field_variance)
    return np.linalg.cholesky(covariance)[rank]


def _least_shrunk(prior_root: np.ndarray, readings: Readings, count: int) -> np.ndarray:
    """Return the ``count`` profiles that the prior shrinks least."""
    information = (prior_root.T * readings.precision) @ prior_root
    vectors = np.linalg.eigh(information).eigenvectors
    profiles = prior_root @ vectors[:, len(prior_root) - count :]
    return profiles / np.linalg.norm(profiles, axis=0)


def _basis(roles: Roles, profiles: list[np.ndarray], n_zones: int) -> Basis:
    """Join every feature's pooled slope, in order, and the varying ones' profiles."""
    parts = [sums.pooled_term(feature, n_zones) for feature in range(roles.n_features)]
    for feature, own in zip(roles.varying, profiles, strict=True):
        parts.append(Terms(own, feature, levels=np.ones(own.shape[1])))
    return Basis.stack(parts, n_zones)


def _fit_each_range(
    readings: list[Readings], correlation: Smoother, ranges: np.ndarray, verbose: bool
) -> list[list[FieldFit]]:
    """Fit every slope's variances at each range, starting from those at the last."""
    fits_by_range = []
    starts: list[np.ndarray | None] = [None] * len(readings)
    for bandwidth in tqdm(ranges, desc="Bandwidths", disable=not verbose):
        field = fields.centered(correlation(bandwidth))
        fits = [
            fields.fit_variances(own, field, start)
            for own, start in zip(readings, starts, strict=True)
        ]
        fits_by_range.append(fits)
        starts = [fit.variances for fit in fits]
    return fits_by_range


def _slopes_vary(readings: list[Readings], field: np.ndarray) -> bool:
    """Apply the likelihood ratio test to the two variances of every slope."""
    statistic = 2 * sum(fields.fit_variances(own, field).gain for own in readings)
    return bool(statistic > stats.chi2.isf(SIGNIFICANCE, 2 * max(len(readings), 1)))


def shrink(
    data: ZoneData,
    roles: Roles,
    correlation: Smoother,
    ranges: np.ndarray,
    verbose: bool,
) -> Surface:
    """Choose one range for all the slopes, and two variances for each, and fit."""
    equations = zone_equations(data, roles)
    readings = varying_slopes(equations, roles)

    fits_by_range = _fit_each_range(readings, correlation, ranges, verbose)
    counts = [
        round(max((fit.n_parameters for fit in fits), default=0))
        for fits in fits_by_range
    ]
    totals = np.array([sum(f.log_posterior for f in fits) for fits in fits_by_range])
    cv_results = pd.DataFrame(
        {"bandwidth": ranges, "n_components": counts, "log_posterior": totals}
    )
    best = np.flatnonzero(totals > totals.max() - _TIE)[-1]  # the smoothest of equals
    fits = fits_by_range[best]

    field = fields.centered(correlation(ranges[best]))
    prior_roots = [_prior_root(fit, field, data.rank) for fit in fits]
    basis = _basis(roles, prior_roots, data.n_zones)
    coefficients, root = posterior(equations, basis, with_root=True)

    first_stage = None
    if roles.instruments:
        _, pooled = fit_components(data, roles, no_components(data), pooled=True)
        first_stage = pooled.first_stage

    def refit(other_rows: ZoneData) -> np.ndarray:
        return posterior(zone_equations(other_rows, roles), basis, with_root=False)[0]

    spent_profiles = [
        _least_shrunk(prior_root, own, round(fit.n_parameters))
        for prior_root, own, fit in zip(prior_roots, readings, fits, strict=True)
    ]
    return Surface(
        basis=basis,
        solution=Solution(coefficients, root, first_stage),
        refit=refit,
        design=_basis(roles, spent_profiles, data.n_zones),
        bandwidth=float(ranges[best]),
        n_components=counts[best],
        cv_results=cv_results,
        varies=_slopes_vary(widened(readings, data.widening[roles.varying]), field),
    )
