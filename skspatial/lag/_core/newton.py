"""Climb the likelihood by Newton's method."""

from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from skspatial.lag._core.likelihood import Fit, Point, Profile
from skspatial.lag._core.regression import SpatialRegression

# A step that promises less than this gain in the log-likelihood is the last.
LEAST_GAIN = 1e-6
# If not even 1e-7 of a step can be taken, the admissible region ends here.
MOST_HALVINGS = 24
# These many steps with rho or lambda alone give a start for the two together.
_OPENING_STEPS = 4


class _Climb(NamedTuple):
    """Where a climb ended, why, and after how many steps."""

    point: Point
    status: str
    n_iter: int


def uphill_step(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Return Newton's step, turned uphill where the surface is not concave."""
    values, vectors = np.linalg.eigh(hessian)
    curvature = np.maximum(np.abs(values), 1e-12 * np.abs(values).max() + 1e-300)
    return vectors @ (vectors.T @ gradient / curvature)


def take_step(
    profile: Profile, point: Point, step: np.ndarray, least: float
) -> Point | None:
    """Halve a step until the likelihood is above ``least``. None if it never is."""
    for halvings in range(MOST_HALVINGS):
        trial = profile.at(point.parameters + step / 2**halvings)
        if trial.loglik > least:
            return trial
    return None


def _climb(
    profile: Profile, point: Point, free: list[int], max_iter: int, bar: tqdm
) -> _Climb:
    """Take Newton's steps from a point, in the parameters at the ``free`` positions."""
    for n_iter in range(1, max_iter + 1):
        bar.update()
        gradient, hessian = profile.slopes(point)
        step = np.zeros(len(gradient))
        step[free] = uphill_step(gradient[free], hessian[np.ix_(free, free)])
        least = point.loglik - 1e-12 * abs(point.loglik)  # allowing for rounding
        moved = take_step(profile, point, step, least)
        if moved is not None:
            point = moved
        if gradient @ step < LEAST_GAIN:
            return _Climb(point, "converged", n_iter)
        if moved is None:
            return _Climb(point, "boundary", n_iter)
    return _Climb(point, "iteration limit", max_iter)


def maximize(
    data: SpatialRegression,
    *,
    start: np.ndarray | None = None,
    max_iter: int = 100,
    progress: str = "",
) -> Fit:
    """Fit a regression by maximum likelihood.

    With both a lag and an error term the likelihood often has two peaks, with rho and
    lambda roughly swapped. So one climb starts from the lag model and one from the
    error model, and the higher peak is kept.

    Parameters
    ----------
    data : SpatialRegression
    start : ndarray of shape (n,), optional
        An admissible rho that the terms span. The default is zero.
    max_iter : int, default=100
        The most steps of a climb.
    progress : str, optional
        If given, a progress bar with this caption counts the steps.
    """
    profile = Profile(data)
    if start is None:
        start = np.zeros(len(data.y))
    # Shrinking keeps a start on the region's edge inside it, despite rounding.
    first = profile.at(profile.parameters_of(start * (1 - 1e-9)))
    free = list(range(len(first.parameters)))
    if not free:
        return profile.to_fit(first, "converged", n_iter=1)

    with tqdm(desc=progress, unit=" steps", disable=not progress) as bar:
        starts = [first]
        if data.has_lag and data.has_error:
            openings = [_climb(profile, first, [i], _OPENING_STEPS, bar) for i in free]
            starts = [opening.point for opening in openings]
        climbs = [_climb(profile, point, free, max_iter, bar) for point in starts]
    best = max(climbs, key=lambda climb: round(climb.point.loglik, 6))
    return profile.to_fit(*best)
