"""How much wider an interval must be, away from the training rows.

Random folds leave every held-out row among known sales. Folds of whole blocks do not,
and their scores, sorted by distance, show how the errors grow.
"""

from typing import TypedDict

import numpy as np

from skspatial._inputs import Locations
from skspatial.workflow._intervals.widths import conformal_quantile

_N_NEAREST = 5
_MOST_STEPS = 5
_LEAST_ROWS_PER_STEP = 50


class Growth(TypedDict):
    """The scores of rows that were held out in blocks.

    Attributes
    ----------
    distances : ndarray of shape (n_steps + 1,)
        The distance within which most training rows lie, and then each step's median.
    step_scores : list of ndarray
        The scores in each step.
    new_level_scores : ndarray
        The scores of rows whose level of a category, such as a postcode, was held out
        whole. They are in no step. It is empty if they were few.
    farthest : float
        The greatest distance that the folds can vouch for.
    """

    distances: np.ndarray
    step_scores: list[np.ndarray]
    new_level_scores: np.ndarray
    farthest: float


def distance_to(known: Locations, new: Locations, is_known: np.ndarray) -> np.ndarray:
    """Return the mean distance to the nearest known rows, other than a row's own."""
    count = min(_N_NEAREST, len(known.xy) - 1)
    chords, _ = known.tree().query(new.metric(), count + 1)
    others = np.where(is_known[:, None], chords[:, 1:], chords[:, :-1])
    return known.distance(others).mean(axis=1)


def fit_growth(
    usual_distances: np.ndarray,
    distances: np.ndarray,
    scores: np.ndarray,
    has_new_level: np.ndarray,
) -> Growth:
    """Sort the scores of the blocks' rows into steps of distance.

    ``usual_distances`` are those among the held-out rows themselves. The other three
    have an entry for each row of each block fold, and may be empty.
    """
    near, remote = np.quantile(usual_distances, [0.95, 0.99])
    farthest = 2 * remote
    if len(distances):
        farthest = max(farthest, np.quantile(distances, 0.99))
    if has_new_level.sum() < _LEAST_ROWS_PER_STEP:
        has_new_level = np.zeros_like(has_new_level)

    # Rounding keeps rows at one distance together, in any order and any units.
    relative = np.round(distances / (near or 1.0), 6)
    far = (distances > near * (1 + 1e-6)) & ~has_new_level
    n_steps = min(_MOST_STEPS, far.sum() // _LEAST_ROWS_PER_STEP)
    steps = []
    if n_steps:
        edges = np.quantile(relative[far], np.arange(1, n_steps) / n_steps)
        step = np.searchsorted(edges, relative)
        steps = [far & (step == number) for number in np.unique(step[far])]
    return Growth(
        distances=np.array([near, *(np.median(distances[rows]) for rows in steps)]),
        step_scores=[scores[rows] for rows in steps],
        new_level_scores=scores[has_new_level],
        farthest=float(farthest),
    )


def widening(scores: np.ndarray, limits: tuple[float, float], coverage: float) -> float:
    """Return by what factor the limits must part to cover these scores; at least 1."""
    low, high = limits
    if len(scores) == 0 or high <= low:
        return 1.0
    excess = np.abs(2 * scores - low - high) / (high - low)
    coverage = min(coverage, len(scores) / (len(scores) + 1))
    return max(1.0, conformal_quantile(np.sort(excess), coverage))


def step_widenings(
    growth: Growth, limits: tuple[float, float], coverage: float
) -> np.ndarray:
    """Return the widening at each of ``growth["distances"]``. It never falls."""
    factors = [widening(scores, limits, coverage) for scores in growth["step_scores"]]
    return np.maximum.accumulate([1.0, *factors])
