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


def _adjustment(data: SpatialRegression, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return tr(U'G U) for rho and then lambda, and how fast each grows with its own.

    The scores of maximum likelihood fall short by these traces.
    """
    basis, _ = design_basis(data, fit)
    traces = []
    slopes = []
    if data.has_lag:
        once = spread_once(data, fit, fit.rho, basis)
        traces.append(np.vdot(basis, once))
        slopes.append(np.vdot(basis, spread_once(data, fit, fit.rho, once)))
    if data.has_error:  # the basis itself turns with lambda
        once = spread_once(data, fit, np.full(len(basis), fit.lambda_), basis)
        within = basis.T @ once
        traces.append(np.trace(within))
        slopes.append(np.vdot(within, within + within.T) - np.vdot(once, once))
    return np.array(traces), np.array(slopes)


def maximize_restricted(
    data: SpatialRegression, rho: float, lambda_: float, *, max_iter: int = 100
) -> Fit:
    """Climb from some estimates, such as those of maximum likelihood.

    The fit's ``hessian`` is the restricted likelihood's. Its ``loglik`` means nothing.
    """
    profile = Profile(data, restricted=True)
    parameters = profile.parameters_of(np.full(len(data.y), rho))
    if data.has_error:
        parameters[-1] = lambda_
    point = profile.at(parameters * (1 - 1e-9))
    if not len(parameters):
        return profile.to_fit(point, "converged", n_iter=0)
    if not np.isfinite(point.loglik):
        point = profile.at(np.zeros(len(parameters)))

    status = "iteration limit"
    for n_iter in range(1, max_iter + 1):
        traces, slopes = _adjustment(data, profile.to_fit(point, status, n_iter))
        gradient, hessian = profile.slopes(point)
        gradient += traces
        hessian += np.diag(slopes)
        step = uphill_step(gradient, hessian)
        moved = take_step(profile, point, step, least=-np.inf)
        point = moved or point
        is_last = gradient @ step < LEAST_GAIN
        if is_last or moved is None:
            status = "converged" if is_last else "boundary"
            break
    return replace(profile.to_fit(point, status, n_iter), hessian=hessian)
