"""How far one slope varies over the zones, by restricted maximum likelihood.

Each zone's own slope is a noisy reading of a mean, plus a smooth field, plus a part of
the zone's own. The field's correlation is given, and the two variances are fitted.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

# The mode of a Rayleigh prior on the slopes' deviation, with x and y on a unit scale.
# It is next to flat, but rules out zero, where the intervals would collapse and the
# zones would seem to be known exactly alike (Chung et al., 2013).
_PRIOR_MODE = 2.0


class Readings(NamedTuple):
    """Each zone's own slope. A zone that tells nothing has a precision of zero."""

    values: np.ndarray
    precision: np.ndarray


class Point(NamedTuple):
    """The restricted likelihood at the ``variances`` of the field and the own parts.

    ``gain`` is its log ratio to that of a constant slope. ``smoothed`` holds the
    posterior's departures from the readings' mean, which spend ``freedom`` parameters.
    """

    variances: np.ndarray
    gain: float
    gradient: np.ndarray
    information: np.ndarray
    smoothed: np.ndarray
    freedom: float

    @property
    def log_posterior(self) -> float:
        total = self.variances.sum()
        return float(self.gain + (np.log(total) - total / _PRIOR_MODE**2) / 2)


def centered(covariance: np.ndarray) -> np.ndarray:
    """Take out the field's mean over the zones, and scale what is left to one."""
    means = covariance.mean(axis=0)
    rest = covariance - means - means[:, None] + means.mean()
    spread = rest.diagonal().mean()
    return rest / spread if spread > 1e-10 * means.mean() else np.zeros_like(rest)


class Likelihood:
    """The readings, scaled to errors of one, have the covariance I + a F + b D.

    F is the field's correlation on that scale, and D holds the precisions.
    """

    def __init__(self, readings: Readings, correlation: np.ndarray) -> None:
        self.precision, self.ones = readings.precision, np.sqrt(readings.precision)
        self.correlation = correlation
        self.field = correlation * np.outer(self.ones, self.ones)
        mean = self.precision @ readings.values / self.precision.sum()
        self.values = self.ones * (readings.values - mean)

    def at(self, variances: np.ndarray) -> Point:
        """Evaluate, with the average information of Gilmour et al. (1995)."""
        covariance = variances[0] * self.field
        covariance.flat[:: len(covariance) + 1] += 1 + variances[1] * self.precision
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed:  # the field's rounding outweighs the errors
            return Point(variances, -np.inf, np.zeros(2), np.eye(2), 0 * self.ones, 0)
        log_determinant = 2 * np.log(factor.diagonal()).sum()
        half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        half.flat[:: len(half) + 1] /= 2  # the inverse is this plus its transpose
        to_mean = half @ self.ones + self.ones @ half
        mean_precision = self.ones @ to_mean

        def project(vector: np.ndarray) -> np.ndarray:
            """Multiply by the inverse, less what the unknown mean takes."""
            solved = half @ vector + vector @ half
            return solved - to_mean * (to_mean @ vector) / mean_precision

        def times_each(vector: np.ndarray) -> np.ndarray:
            return np.array([self.field @ vector, self.precision * vector])

        pull = project(self.values)
        pushed = times_each(pull)
        traces = [np.vdot(half, self.field), half.diagonal() @ self.precision]
        left = 2 * np.array(traces) - times_each(to_mean) @ to_mean / mean_precision
        deviance = log_determinant + np.log(mean_precision / self.precision.sum())
        unspent = 2 * half.trace() - to_mean @ to_mean / mean_precision
        weights = self.ones * pull
        return Point(
            variances=variances,
            gain=float(self.values @ (self.values - pull) - deviance) / 2,
            gradient=(pushed @ pull - left) / 2,
            information=np.array([pushed @ project(row) for row in pushed]) / 2,
            smoothed=variances @ [self.correlation @ weights, weights]
            + to_mean @ self.values / mean_precision,
            freedom=max(float(len(half) - 1 - unspent), 0.0),
        )


def _newton_step(point: Point) -> tuple[np.ndarray, float]:
    """Return the best step that leaves no variance negative, and what it promises."""
    total = point.variances.sum()
    gradient = point.gradient + (1 / total - 1 / _PRIOR_MODE**2) / 2
    curvature = point.information + 1 / (2 * total**2)
    curvature += 1e-6 * np.diag(curvature.diagonal())
    root = np.linalg.cholesky(curvature)
    target = np.linalg.solve(root, gradient) + root.T @ point.variances
    step = nnls(root.T, target)[0] - point.variances
    return step, float(gradient @ step)


def fit_variances(
    readings: Readings, correlation: np.ndarray, start: np.ndarray | None = None
) -> Point:
    """Climb to the posterior mode of the two variances."""
    if start is None:
        squares = np.average(readings.values**2, weights=readings.precision)
        start = np.full(2, (squares + 1 / readings.precision.mean()) / 4)
    likelihood = Likelihood(readings, correlation)
    point = likelihood.at(start)
    for _ in range(50):
        step, promise = _newton_step(point)
        if promise < 0.002:
            break
        for length in 0.99 * 0.5 ** np.arange(20):
            trial = likelihood.at(point.variances + length * step)
            if trial.log_posterior > point.log_posterior:
                break
        else:
            break
        point = trial
    return point
