"""How far one slope varies over the zones, by restricted maximum likelihood.

Each zone's own slope is a noisy reading of a mean, plus a smooth field, plus a part of
the zone's own. The field's correlation is given, and the two variances are fitted.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from skspatial.submarkets._slopes.sums import add_to_diagonal

# The mode of a Rayleigh prior on the slopes' deviation, with x and y on a unit scale.
# It is next to flat, but rules out zero, where the intervals would collapse and the
# zones would seem to be known exactly alike (Chung et al., 2013).
_PRIOR_MODE = 2.0
_MOST_STEPS = 50
# The climb stops when a step promises less than this in the log posterior.
_TOLERANCE = 0.002
# A whole step may end where both variances are zero, which the prior rules out.
_STEP_LENGTHS = 0.99 * 0.5 ** np.arange(20)


class Readings(NamedTuple):
    """Each zone's own slope. A zone that tells nothing has a precision of zero."""

    values: np.ndarray
    precision: np.ndarray


class FieldFit(NamedTuple):
    """The restricted likelihood at the ``variances`` of the field and the own parts.

    ``gain`` is its log ratio to that of a constant slope, and ``gradient`` and
    ``information`` are of that. The posterior in effect spends ``n_parameters``.
    """

    variances: np.ndarray
    gain: float
    gradient: np.ndarray
    information: np.ndarray
    n_parameters: float

    @property
    def log_posterior(self) -> float:
        total = self.variances.sum()
        log_prior = (np.log(total) - total / _PRIOR_MODE**2) / 2
        return float(self.gain + log_prior)


def centered(covariance: np.ndarray) -> np.ndarray:
    """Take out the field's mean over the zones, and scale what is left to one."""
    means = covariance.mean(axis=0)
    rest = covariance - means - means[:, None] + means.mean()
    variance = rest.diagonal().mean()
    if variance > 1e-10 * means.mean():
        return rest / variance
    return np.zeros_like(rest)


class FieldLikelihood:
    """The readings, scaled to errors of one, have the covariance V = I + a F + b D.

    F is the field's correlation on that scale, and D holds the precisions. P is the
    inverse of V, less what the unknown mean takes.
    """

    def __init__(self, readings: Readings, correlation: np.ndarray) -> None:
        self.precision = readings.precision
        # This is also what a constant of one becomes on that scale.
        self.scale = np.sqrt(readings.precision)
        self.field = correlation * np.outer(self.scale, self.scale)
        mean = self.precision @ readings.values / self.precision.sum()
        self.values = self.scale * (readings.values - mean)

    def _times_f_and_d(self, vector: np.ndarray) -> np.ndarray:
        """Multiply by the derivatives of V with respect to the two variances."""
        return np.array([self.field @ vector, self.precision * vector])

    def at(self, variances: np.ndarray) -> FieldFit:
        """Evaluate, with the average information of Gilmour et al. (1995)."""
        field_variance, own_variance = variances
        n_zones = len(self.values)
        covariance = field_variance * self.field
        add_to_diagonal(covariance, 1 + own_variance * self.precision)
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed:  # The field's rounding outweighs the errors.
            return FieldFit(
                variances=variances,
                gain=-np.inf,
                gradient=np.zeros(2),
                information=np.eye(2),
                n_parameters=0,
            )
        log_determinant = 2 * np.log(factor.diagonal()).sum()

        # LAPACK gives one triangle. The inverse is ``half`` plus its transpose.
        half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        add_to_diagonal(half, -half.diagonal() / 2)
        to_mean = half @ self.scale + self.scale @ half
        mean_precision = self.scale @ to_mean

        def times_p(vector: np.ndarray) -> np.ndarray:
            solved = half @ vector + vector @ half
            return solved - to_mean * (to_mean @ vector) / mean_precision

        residuals = times_p(self.values)
        penalty = log_determinant + np.log(mean_precision / self.precision.sum())
        gain = float(self.values @ (self.values - residuals) - penalty) / 2

        # The traces of P F and P D.
        traces = 2 * np.array(
            [np.vdot(half, self.field), half.diagonal() @ self.precision]
        )
        traces -= self._times_f_and_d(to_mean) @ to_mean / mean_precision
        derivatives = self._times_f_and_d(residuals)
        information = np.array([derivatives @ times_p(row) for row in derivatives]) / 2

        trace_of_p = 2 * half.trace() - to_mean @ to_mean / mean_precision
        return FieldFit(
            variances=variances,
            gain=gain,
            gradient=(derivatives @ residuals - traces) / 2,
            information=information,
            n_parameters=max(float(n_zones - 1 - trace_of_p), 0.0),
        )


def _newton_step(fit: FieldFit) -> tuple[np.ndarray, float]:
    """Return the best step that leaves no variance negative, and what it promises."""
    total = fit.variances.sum()
    gradient = fit.gradient + (1 / total - 1 / _PRIOR_MODE**2) / 2
    curvature = fit.information + 1 / (2 * total**2)
    curvature += 1e-6 * np.diag(curvature.diagonal())
    # Least squares finds the quadratic model's top among variances of zero or more.
    root = np.linalg.cholesky(curvature)
    target = np.linalg.solve(root, gradient) + root.T @ fit.variances
    step = nnls(root.T, target)[0] - fit.variances
    return step, float(gradient @ step)


def _line_search(
    likelihood: FieldLikelihood, fit: FieldFit, step: np.ndarray
) -> FieldFit | None:
    """Return the first better fit as the step is halved, if there is one."""
    for length in _STEP_LENGTHS:
        trial = likelihood.at(fit.variances + length * step)
        if trial.log_posterior > fit.log_posterior:
            return trial
    return None


def fit_variances(
    readings: Readings, correlation: np.ndarray, start: np.ndarray | None = None
) -> FieldFit:
    """Climb to the posterior mode of the two variances."""
    if start is None:
        mean_square = np.average(readings.values**2, weights=readings.precision)
        start = np.full(2, (mean_square + 1 / readings.precision.mean()) / 4)
    likelihood = FieldLikelihood(readings, correlation)
    fit = likelihood.at(start)
    for _ in range(_MOST_STEPS):
        step, promise = _newton_step(fit)
        if promise < _TOLERANCE:
            break
        better = _line_search(likelihood, fit, step)
        if better is None:
            break
        fit = better
    return fit
