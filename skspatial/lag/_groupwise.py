"""Maximum likelihood for a lag, an error term and a variance per group.

The model is y = rho W y + Z beta + u, u = lambda W u + e, where e has the variance of
its row's group over its precision. A is I - rho W and B is I - lambda W.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skspatial.lag._filter import Filter
from skspatial.lag._likelihood import ascent

# Which of (rho, lambda) each kind of dependence estimates.
FREE = {None: [], "lag": [0], "error": [1], "both": [0, 1]}
_VARIANCE_FLOOR = 1e-10


class Regression(NamedTuple):
    """The data of a fit. ``filter`` may be None if there is no dependence.

    A row with a precision of zero serves as a neighbour only.
    """

    y: np.ndarray
    design: np.ndarray
    groups: np.ndarray
    precision: np.ndarray
    filter: Filter | None

    def lag(self, values: np.ndarray) -> np.ndarray:
        return np.zeros_like(values) if self.filter is None else self.filter.w @ values


@dataclass(frozen=True)
class Estimate:
    """A point of the likelihood, at the best beta and variances for its dependence.

    ``pull`` is the gradient in (rho, lambda) of all but the log-determinants.
    """

    dependence: np.ndarray
    beta: np.ndarray
    variances: np.ndarray
    loglik: float
    pull: np.ndarray
    status: str = "converged"
    n_iter: int = 1


class Profile:
    """The likelihood with beta and the variances concentrated out.

    It works on each group's cross products, so only log-determinants touch the rows.
    """

    def __init__(self, data: Regression) -> None:
        used = data.precision > 0
        self.filter, self.counts = data.filter, np.bincount(data.groups, used)
        # Taking the design out of y and Wy keeps cross products from cancelling.
        responses = np.column_stack([data.y, data.lag(data.y)])
        self.shift = np.linalg.lstsq(data.design, responses)[0]
        own = np.column_stack([responses - data.design @ self.shift, data.design])
        both = np.hstack([own, data.lag(own)]) * np.sqrt(data.precision)[:, None]
        parts = (both[data.groups == group] for group in range(len(self.counts)))
        self.grams = np.array([part.T @ part for part in parts])
        self.floor = _VARIANCE_FLOOR * self.grams[:, 0, 0].sum() / len(data.y)
        self.floor += _VARIANCE_FLOOR**2 * data.y.var() * data.precision.mean()
        self.constant = (
            np.log(data.precision[used]).sum() - used.sum() * np.log(2 * np.pi)
        ) / 2

    def _weighted_least_squares(
        self, grams: np.ndarray, rho: float
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the errors as a combination of (y, Wy, Z), and the variances."""
        variances, contrast = np.ones(len(grams)), np.zeros(grams.shape[1])
        contrast[:2] = 1, -rho
        for _ in range(500):
            pooled = np.tensordot(1 / variances, grams, 1)
            contrast[2:] = -np.linalg.lstsq(
                pooled[2:, 2:], pooled[2:, :2] @ contrast[:2]
            )[0]
            before = variances
            variances = np.maximum(
                grams @ contrast @ contrast / self.counts, self.floor
            )
            if np.ptp(np.log(variances / before)) < 1e-10:
                return contrast, variances, True
        return contrast, variances, False

    def at(self, dependence: np.ndarray) -> Estimate:
        """Evaluate all but the log-determinants."""
        (rho, lambda_), size = dependence, self.grams.shape[1] // 2
        own, cross, lagged = (
            self.grams[:, :size, :size],
            self.grams[:, :size, size:],
            self.grams[:, size:, size:],
        )
        grams = own - lambda_ * (cross + cross.swapaxes(1, 2)) + lambda_**2 * lagged
        contrast, variances, settled = self._weighted_least_squares(grams, rho)
        pulls = [
            grams[:, 1] @ contrast,
            (cross - lambda_ * lagged) @ contrast @ contrast,
        ]
        status = "converged" if settled else "iteration limit"
        return Estimate(
            dependence,
            self.shift @ contrast[:2] - contrast[2:],
            variances,
            self.constant - self.counts @ (np.log(variances) + 1) / 2,
            np.array(pulls) @ (1 / variances),
            "zero variance" if (variances <= self.floor).any() else status,
        )

    def full(self, dependence: np.ndarray) -> float:
        """Return the log-likelihood, which is -inf outside the admissible region."""
        total = self.at(dependence).loglik
        for value in dependence[dependence != 0]:
            assert self.filter is not None
            per_row = np.full(self.filter.n, value)
            if not self.filter.admissible(per_row):
                return -np.inf
            total += self.filter.log_determinant(per_row)
        return float(total)

    def newton_step(
        self, point: np.ndarray, free: list[int]
    ) -> tuple[np.ndarray, float]:
        """Return a step uphill in the free parameters, and the gain it promises."""
        assert self.filter is not None
        n, pull = self.filter.n, self.at(point).pull
        nudge = 1e-6 * n / self.filter.w.sum()
        rows = [
            (self.at(point + nudge * np.eye(2)[j]).pull - pull) / nudge for j in free
        ]
        gradient, hessian = pull[free], np.array(rows)[:, free]
        for place, j in enumerate(free):
            diagonal, square = self.filter.traces(np.full(n, point[j]), np.ones((n, 1)))
            gradient[place] -= diagonal.sum()
            hessian[place, place] -= square[0, 0]
        step = np.zeros(2)
        step[free] = ascent(gradient, (hessian + hessian.T) / 2)
        return step, float(gradient @ step[free])


def _climb(
    profile: Profile, start: np.ndarray, free: list[int], max_iter: int
) -> Estimate:
    point, value = start, profile.full(start)
    status = "iteration limit" if free else "converged"
    n_iter = 0
    while free and n_iter < max_iter:
        n_iter += 1
        step, gain = profile.newton_step(point, free)
        first = np.abs(step).max()
        for _ in range(40):
            if (trial := profile.full(point + step)) >= value - 1e-12 * abs(value):
                point, value = point + step, trial
                break
            step /= 2
        if gain < 1e-6 or np.abs(step).max() < 1e-7 * first:
            status = "converged" if gain < 1e-6 else "boundary"
            break
    found = profile.at(point)
    status = status if found.status == "converged" else found.status
    return replace(found, loglik=value, status=status, n_iter=max(n_iter, 1))


def maximize_groupwise(
    data: Regression, dependence: str | None, max_iter: int
) -> Estimate:
    """Maximise by Newton's method.

    With both terms the likelihood often has two peaks, with rho and lambda roughly
    swapped. So one climb starts from the lag model and one from the error model.
    """
    profile, free = Profile(data), FREE[dependence]
    starts = [np.zeros(2)]
    if len(free) == 2:
        starts = [_climb(profile, starts[0], [j], 4).dependence for j in free]
    peaks = [_climb(profile, start, free, max_iter) for start in starts]
    return max(peaks, key=lambda peak: round(peak.loglik, 6))


def errors_of(data: Regression, fit: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Return the disturbances u and the innovations e."""
    rho, lambda_ = fit.dependence
    disturbances = data.y - rho * data.lag(data.y) - data.design @ fit.beta
    return disturbances, disturbances - lambda_ * data.lag(disturbances)


def row_scales(data: Regression, fit: Estimate) -> np.ndarray:
    """Return the standard deviation of each row's innovation."""
    precision = np.where(data.precision > 0, data.precision, data.precision.mean())
    return np.sqrt(fit.variances[data.groups] / precision)
