"""Climb the likelihood by Newton's method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from skspatial.lag._core.approximations import is_constant
from skspatial.lag._core.likelihood import Fit, Point, Profile
from skspatial.lag._core.regression import SpatialRegression, orthonormal

# A step that promises less than this gain in the log-likelihood is the last.
_LEAST_GAIN = 1e-6
# If not even 1e-7 of a step can be taken, the admissible region ends here.
_MOST_HALVINGS = 24
# These many steps with rho or lambda alone give a start for the two together.
_OPENING_STEPS = 4
# A climb with a guess at the determinants is given up after so many steps.
_MOST_ROUGH_STEPS = 30


class _Climb(NamedTuple):
    """Where a climb ended, why, and after how many steps."""

    point: Point
    status: str
    n_iter: int


def _uphill_step(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Return Newton's step, turned uphill where the surface is not concave."""
    values, vectors = np.linalg.eigh(hessian)
    curvature = np.maximum(np.abs(values), 1e-12 * np.abs(values).max() + 1e-300)
    return vectors @ (vectors.T @ gradient / curvature)


def _take_step(profile: Profile, point: Point, step: np.ndarray) -> Point | None:
    """Halve a step until it is admissible and loses nothing. None if it never is."""
    least = point.loglik - 1e-12 * abs(point.loglik)  # allowing for rounding
    for halvings in range(_MOST_HALVINGS):
        trial = profile.at(point.parameters + step / 2**halvings)
        if trial.loglik >= least:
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
        step[free] = _uphill_step(gradient[free], hessian[np.ix_(free, free)])
        moved = _take_step(profile, point, step)
        if moved is not None:
            point = moved
        if gradient @ step < _LEAST_GAIN:
            return _Climb(point, "converged", n_iter)
        if moved is None:
            return _Climb(point, "boundary", n_iter)
    return _Climb(point, "iteration limit", max_iter)


def _climb_to_peaks(
    profile: Profile, first: Point, max_iter: int, bar: tqdm
) -> list[_Climb]:
    """Climb from a point or, with rho and lambda both, from a model with each alone."""
    free = list(range(len(first.parameters)))
    starts = [first]
    if profile.data.has_lag and profile.data.has_error:
        starts = [
            _climb(profile, first, [alone], _OPENING_STEPS, bar).point for alone in free
        ]
    return [_climb(profile, point, free, max_iter, bar) for point in starts]


def _climb_from_rough_peaks(
    profile: Profile, first: Point, max_iter: int, bar: tqdm
) -> list[_Climb]:
    """Find the peaks with a guess at the determinants, and climb the rest of the way.

    The list is empty if the guess is of no help.
    """
    rough = profile.roughly()
    guesses = _climb_to_peaks(rough, first, _MOST_ROUGH_STEPS, tqdm(disable=True))
    if any(guess.status != "converged" for guess in guesses):
        return []
    starts = [guess.point.parameters for guess in guesses]
    if np.allclose(starts[0], starts[-1], rtol=0, atol=1e-6):
        starts = starts[:1]
    free = list(range(len(first.parameters)))
    return [_climb(profile, profile.at(each), free, max_iter, bar) for each in starts]


def _is_worth_a_guess(data: SpatialRegression) -> bool:
    """Tell whether any rho is constant, and the determinants are what takes time."""
    if data.has_lag and not is_constant(data.terms):
        return False
    return not data.known_filter.is_small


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
    if len(first.parameters) == 0:
        return profile.to_fit(first, "converged", n_iter=1)

    with tqdm(desc=progress, unit=" steps", disable=not progress) as bar:
        climbs = []
        if not start.any() and _is_worth_a_guess(data):
            climbs = _climb_from_rough_peaks(profile, first, max_iter, bar)
        if not climbs:
            climbs = _climb_to_peaks(profile, first, max_iter, bar)
    best = max(climbs, key=lambda climb: round(climb.point.loglik, 6))
    return profile.to_fit(best.point, best.status, best.n_iter)


def _leverage(design: np.ndarray) -> np.ndarray:
    """Return each row's leverage in a design whose columns are nearly orthogonal."""
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    return np.einsum("ij,ij->i", design @ inverse, design)


def maximize_with_variance(
    data: SpatialRegression, variance_terms: np.ndarray, *, progress: str = ""
) -> Fit:
    """Fit a lag model whose log variance is linear in ``variance_terms``.

    Scoring steps for the variance alternate with fits at that variance. Squared
    residuals are set against one less their leverage, as in REML, so that a flexible
    mean cannot drive a corner's variance to zero.
    """
    modelled = data.modelled
    variance_basis = orthonormal(variance_terms * modelled[:, None])
    log_variance = np.zeros(len(data.y))
    with tqdm(desc=progress, unit=" fits", disable=not progress) as bar:
        fit = maximize(data)
        for _ in range(50):
            bar.update()
            weight = modelled / fit.std
            expected = modelled - _leverage(data.design * weight[:, None])
            squares = (fit.residuals * weight) ** 2
            excess = squares * expected.sum() / squares.sum() - expected
            step = variance_basis @ (variance_basis.T @ excess)
            largest = np.abs(step).max()
            if largest < 1e-3:
                break
            log_variance += step / max(1, largest)
            weighted = replace(data, precision=np.exp(-log_variance))
            fit = maximize(weighted, start=fit.rho)
    return fit
