"""Equations for a varying rho that hold whatever each row's variance is.

A row's error reaches its neighbours, and comes back in its own lag. The likelihood
takes that *echo* to be as loud in one place as in another. Where the errors are larger
so is the echo, and the likelihood calls that a larger rho.

Here each row's own echo is taken out. With e the residuals, and M as in ``correction``,

    z = Wy - diag(G M) / diag(M) * e,

and the score of a term q is the sum of q z e. With one variance that has REML's mean of
zero, and with uneven ones nearly so. As in White's errors, each row's variance s is
estimated from its own residual. Scores then have the covariance

    (M q_i z)' diag(s) (M q_j z) + the sum over r != t of a_i(r, t) a_j(t, r),

where a_i(r, t) = q_i(r) s(r) G(r, t): two rows' errors each enter the other's lag.
``tests.simulations.lag`` checks the size of the tests and the coverage.
"""

from dataclasses import replace

import numpy as np

from skspatial._numerics.projection import residuals_on
from skspatial.lag._core import information
from skspatial.lag._core.correction import spread_once
from skspatial.lag._core.information import Information
from skspatial.lag._core.likelihood import Fit, Profile
from skspatial.lag._core.newton import MOST_HALVINGS
from skspatial.lag._core.regression import SpatialRegression, unit_terms


def _echoes(
    data: SpatialRegression, fit: Fit, basis: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return diag(G), diag(G M), and how the latter moves along directions of rho."""
    diagonal, slopes = data.known_filter.diagonal_slopes(fit.rho, directions)
    once = spread_once(data, fit, fit.rho, basis)
    for position, direction in enumerate(directions.T):
        twice = spread_once(data, fit, fit.rho, direction[:, None] * once)
        slopes[:, position] -= np.vecdot(basis, twice)
    return diagonal, diagonal - np.vecdot(basis, once), slopes


def information_without_echoes(
    data: SpatialRegression, fit: Fit, terms: np.ndarray
) -> Information:
    """Return the scores of some terms of rho, in a model with no error term."""
    terms = unit_terms(terms)
    basis, to_beta = information.design_basis(data, fit)
    freedom = data.modelled - (basis**2).sum(axis=1)
    residuals = residuals_on(information.standardized_residuals(data, fit), basis)
    variances = information.own_variances(fit, freedom) * data.modelled
    weighted = terms * variances[:, None]
    diagonal, echoes, slopes = _echoes(data, fit, basis, weighted)

    lag = data.lag_of_y() * data.modelled / fit.std
    echo = echoes / np.maximum(freedom, 1e-8) * residuals
    lags = terms * lag[:, None]
    instruments = residuals_on(terms * (lag - echo)[:, None], basis)
    # The echo falls with rho as the residual does, so it counts twice here.
    curvature = (instruments - terms * echo[:, None]).T @ residuals_on(lags, basis)
    curvature += slopes.T @ terms

    linear = np.hstack([basis, instruments])
    noise = linear.T @ (linear * variances[:, None])
    mutual = weighted.T @ (slopes - weighted * (diagonal * echoes)[:, None])
    noise[len(to_beta) :, len(to_beta) :] += (mutual + mutual.T) / 2
    return Information(
        terms=terms,
        score=instruments.T @ residuals,
        curvature=curvature,
        noise=noise,
        to_beta=to_beta,
        absorbed=basis.T @ lags,
    )


def scoring_step(profile: Profile, fit: Fit, info: Information) -> Fit:
    """Take one step in the terms of rho, halved until it is admissible."""
    step = info.terms @ info.step()
    for halvings in range(MOST_HALVINGS):
        rho = fit.rho + step / 2**halvings
        if profile.data.known_filter.admissible(rho):
            return profile.fit_at(rho)
    return fit


def without_echoes(data: SpatialRegression, peak: Fit) -> Fit:
    """Correct the fit of maximum likelihood by two of Newton's steps on these scores.

    On a large map that finds their root. On a small one they may have none.
    """
    profile = Profile(data, restricted=True)
    fit = profile.fit_at(peak.rho)
    if not peak.converged:
        return replace(fit, status=peak.status)
    for _ in range(2):
        info = information_without_echoes(data, fit, data.terms)
        fit = scoring_step(profile, fit, info)
    return fit
