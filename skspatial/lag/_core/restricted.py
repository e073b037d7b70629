"""Restricted maximum likelihood (REML), which allows for what the design uses up.

Residuals are M e and not e, where M = I - U U' and U is an orthonormal basis of the
filtered, weighted design. District dummies so take out what neighbours share, and the
plain likelihood puts rho and lambda too low. Here each score is set against its true
expectation, tr(M G) in place of tr(G), and each variance is divided by its group's
rows less their leverage. For lambda that is Patterson and Thompson's (1971) likelihood.
With a dummy for each unit of a panel, it does the work of Lee and Yu's (2010)
correction. Throughout, rho is constant.
"""

from dataclasses import replace

import numpy as np

from skspatial.lag._core.correction import spread_once
from skspatial.lag._core.information import design_basis
from skspatial.lag._core.likelihood import Fit, Profile
from skspatial.lag._core.newton import LEAST_GAIN, take_step, uphill_step
from skspatial.lag._core.regression import SpatialRegression

# Variances have settled once no leverage moves by more than this share of its group.
_SETTLED = 1e-8


def spatial_values(data: SpatialRegression, fit: Fit) -> list[np.ndarray]:
    """Return each row's rho, and then its lambda, for those that the model has."""
    values = [fit.rho] if data.has_lag else []
    if data.has_error:
        values.append(np.full(len(data.y), fit.lambda_))
    return values


def _adjustment(
    data: SpatialRegression, fit: Fit, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return tr(U'G U) for rho and then lambda, and how fast each grows with its own.

    The scores of maximum likelihood fall short by these traces.
    """
    traces = []
    slopes = []
    if data.has_lag:
        once = spread_once(data, fit, fit.rho, basis)
        traces.append(np.vdot(basis, once))
        slopes.append(np.vdot(basis, spread_once(data, fit, fit.rho, once)))
    if data.has_error:  # the basis itself turns with lambda
        once = spread_once(data, fit, spatial_values(data, fit)[-1], basis)
        within = basis.T @ once
        traces.append(np.trace(within))
        slopes.append(np.vdot(within, within + within.T) - np.vdot(once, once))
    return np.array(traces), np.array(slopes)


def maximize_restricted(
    data: SpatialRegression, rho: float, lambda_: float, *, max_iter: int = 100
) -> Fit:
    """Climb from some estimates, such as those of maximum likelihood.

    The fit's ``hessian`` is the restricted likelihood's, and its ``loglik`` is NaN,
    since restricted likelihoods of different designs cannot be compared.
    """
    plain = Profile(data)
    parameters = plain.parameters_of(np.full(len(data.y), rho))
    if data.has_error:
        parameters[-1] = lambda_
    point = plain.at(parameters * (1 - 1e-9))
    if not np.isfinite(point.loglik):
        point = plain.at(np.zeros(len(parameters)))

    profile = plain
    sizes = data.group_sizes()
    leverages: np.ndarray = np.zeros(len(sizes))
    hessian = np.empty((0, 0))
    status = "iteration limit"
    n_iter = 0
    while status == "iteration limit" and n_iter < max_iter:
        n_iter += 1
        fit = profile.to_fit(point, status, n_iter)
        basis, _ = design_basis(data, fit)
        before = leverages
        leverages = np.bincount(data.variance_groups, (basis**2).sum(axis=1))
        has_settled = len(sizes) == 1 or np.allclose(
            leverages / sizes, before / sizes, rtol=0, atol=_SETTLED
        )
        profile = plain.with_sizes(np.maximum(sizes - leverages, _SETTLED))
        point = profile.at(point.parameters)

        gain = 0.0
        if len(parameters):
            traces, slopes = _adjustment(data, fit, basis)
            gradient, hessian = profile.slopes(point)
            gradient += traces
            hessian += np.diag(slopes)
            step = uphill_step(gradient, hessian)
            gain = gradient @ step
            moved = take_step(profile, point, step, traces @ step, slopes @ step**2)
            if moved is None:
                status = "boundary"
            else:
                point = moved
        if gain < LEAST_GAIN and has_settled:
            status = "converged"

    fit = profile.to_fit(point, status, n_iter)
    return replace(fit, loglik=np.nan, hessian=hessian)
