"""The steps of ``scale="auto"``: from held-out residuals to each new row's bounds.

Random folds leave every held-out row among known sales. Folds of whole blocks do not,
and their scores, sorted by distance, show how the errors grow away from them.
"""

from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs import Locations, list_some, nearest, standardize_rows
from skspatial._inputs.models.folds import Fold, Split
from skspatial._runtime.warning import warn
from skspatial.workflow._intervals import features as describing
from skspatial.workflow._intervals import scales as scaling
from skspatial.workflow._intervals.features import Feature
from skspatial.workflow._intervals.scales import Predictors, Scales

_MOST_STEPS = 5
_LEAST_ROWS_PER_STEP = 50
_ROWS_AT_ONCE = 50_000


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


def _distance_to(known: Locations, new: Locations) -> np.ndarray:
    """Return the distance of rows that are not among the known ones."""
    count = min(scaling.N_NEAREST, len(known.xy) - 1)
    chords, _ = known.tree().query(new.metric(), range(1, count + 1))
    return known.distance(chords).mean(axis=1)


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
    return max(1.0, scaling.conformal_quantile(np.sort(excess), coverage))


def step_widenings(
    growth: Growth, limits: tuple[float, float], coverage: float
) -> np.ndarray:
    """Return the widening at each of ``growth["distances"]``. It never falls."""
    factors = [widening(scores, limits, coverage) for scores in growth["step_scores"]]
    return np.maximum.accumulate([1.0, *factors])


class Calibration(TypedDict):
    """All that ``scale="auto"`` learns. It is a dict, so pickles hold no private class.

    Attributes
    ----------
    features : list of Feature
    scales : Scales
    growth : Growth
    scores : ndarray
        The held-out rows' signed scores.
    n_failed : int
        The number of block folds in which the estimator could not be fitted.
    """

    features: list[Feature]
    scales: Scales
    growth: Growth
    scores: np.ndarray
    n_failed: int


class Spread(TypedDict):
    """What some rows' bounds depend on, whatever the coverage."""

    sides: np.ndarray
    distance: np.ndarray
    has_new_level: np.ndarray


class BlockFold(NamedTuple):
    """A fold of whole blocks, or else the error of its fit.

    A dummy that lies within one block is constant when that block is held out, which is
    no reason to refuse the whole fit.
    """

    split: Split
    outcome: Fold | Exception


def _place_scale(
    known: Locations, sizes: np.ndarray, new: Locations, n_neighbors: int
) -> np.ndarray:
    """Return the place scale of rows that are not among the known ones."""
    n_neighbors = min(n_neighbors, len(sizes) - 1)
    sites = new.site_codes()  # the rows of a site have the same neighbours
    _, rows = np.unique(sites, return_index=True)
    means = []
    for some in np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE)):
        links = nearest(known, n_neighbors, new.take(some))
        means.append(standardize_rows(links) @ sizes)
    return np.maximum(np.concatenate(means)[sites], scaling.least_scale(sizes))


def _has_new_level(codes: np.ndarray, known_codes: np.ndarray) -> np.ndarray:
    """Mark the rows that have a level, of any category, which no known row has."""
    found = np.zeros(len(codes), dtype=bool)
    for column, known in zip(codes.T, known_codes.T, strict=True):
        found |= ~np.isnan(column) & ~np.isin(column, known)
    return found


def calibrate(
    features: list[Feature],
    predictors: Predictors,
    locations: Locations,
    residuals: np.ndarray,
    held: np.ndarray,
    block_folds: list[BlockFold],
    n_neighbors: int,
) -> Calibration:
    """Learn the scales from the ``held`` rows, and their growth from the block folds.

    ``predictors``, ``locations`` and ``residuals`` are those of all the training rows.
    """
    is_category = describing.are_categories(features)
    held_predictors = predictors.take(held)
    scales = scaling.fit_scales(held_predictors, residuals[held], is_category)
    sizes = np.full(len(residuals), np.nan)
    sizes[held] = scaling.cap_junk(np.abs(residuals[held]))
    y = predictors.predicted + np.nan_to_num(residuals)
    codes = predictors.values[:, is_category]

    distances = [np.empty(0)]
    scores = [np.empty(0)]
    has_new_level = [np.empty(0, dtype=bool)]
    for (train, test), outcome in block_folds:
        known_rows = np.intersect1d(train, held)
        is_held = np.isin(test, held)
        rows = test[is_held]
        if isinstance(outcome, Exception):
            continue
        if len(known_rows) < 2 or len(rows) == 0:
            continue
        # See the blocks' rows as new rows would be seen: with no sales about them.
        known = locations.take(known_rows)
        new = locations.take(rows)
        as_if_new = replace(
            predictors.take(rows),
            predicted=y[rows] - outcome.residuals[is_held],
            place_scale=_place_scale(known, sizes[known_rows], new, n_neighbors),
            distance=_distance_to(known, new),
        )
        sides = scaling.predict_scales(scales, as_if_new)
        distances.append(as_if_new.distance)
        scores.append(scaling.to_scores(outcome.residuals[is_held], sides))
        has_new_level.append(_has_new_level(codes[rows], codes[train]))

    growth = fit_growth(
        held_predictors.distance,
        np.concatenate(distances),
        np.concatenate(scores),
        np.concatenate(has_new_level),
    )
    return Calibration(
        features=features,
        scales=scales,
        growth=growth,
        scores=scaling.to_scores(
            residuals[held], scaling.predict_scales(scales, held_predictors)
        ),
        n_failed=sum(isinstance(fold.outcome, Exception) for fold in block_folds),
    )


def find_spread(calibration: Calibration, predictors: Predictors) -> Spread:
    """Return what these rows' bounds depend on."""
    codes = predictors.values[:, describing.are_categories(calibration["features"])]
    return Spread(
        sides=scaling.predict_scales(calibration["scales"], predictors),
        distance=predictors.distance,
        has_new_level=np.count_nonzero(codes < 0, axis=1) > 0,
    )


def bound_residuals(
    calibration: Calibration, spread: Spread, coverage: float
) -> np.ndarray:
    """Return the least and the greatest residual of each row's interval."""
    limits = scaling.score_limits(calibration["scores"], coverage)
    growth = calibration["growth"]
    steps = step_widenings(growth, limits, coverage)
    factor = np.interp(spread["distance"], growth["distances"], steps)
    for_new_level = widening(growth["new_level_scores"], limits, coverage)
    factor = np.maximum(factor, np.where(spread["has_new_level"], for_new_level, 1))

    low, high = limits
    added = (factor - 1) * (high - low) / 2
    return np.column_stack(
        [
            scaling.to_residuals(low - added, spread["sides"]),
            scaling.to_residuals(high + added, spread["sides"]),
        ]
    )


def find_beyond(
    calibration: Calibration, predictors: Predictors, *, geographic: bool
) -> dict[str, np.ndarray]:
    """Mark the new rows that are unlike any which the folds held out, by the reason."""
    features = calibration["features"]
    farthest = calibration["growth"]["farthest"]
    unit = " m" if geographic else ""
    far = (predictors.distance > farthest) & (predictors.fold < 0)
    distance = f"{farthest:,.0f}" if farthest >= 100 else f"{farthest:.3g}"
    reasons = {f"lie more than {distance}{unit} from the nearest held-out rows": far}
    unfamiliar = describing.find_unfamiliar(features, predictors.values)
    for feature, marks in zip(features, unfamiliar.T, strict=True):
        reasons[f"have a value of {feature['label']!r} unlike any in the folds"] = marks
    return {reason: marks for reason, marks in reasons.items() if marks.any()}


def warn_if_beyond(reasons: dict[str, np.ndarray], index: pd.Index) -> None:
    """Warn of the rows that ``find_beyond`` marks, and count them."""
    if not reasons:
        return
    beyond = np.any(list(reasons.values()), axis=0)
    counted = [f"{marks.sum()} {reason}" for reason, marks in reasons.items()]
    warn(
        f"{beyond.sum()} of {len(beyond)} rows ({list_some(index[beyond])}) are beyond "
        f"what the folds could calibrate: {'; '.join(counted)}. Their intervals may be "
        "too narrow. Check those rows, or add rows like them to the fit."
    )


def reasons_by_row(reasons: dict[str, np.ndarray], n_rows: int) -> np.ndarray:
    """Write each row's reasons as text, which is empty for a row that has none."""
    texts = np.full(n_rows, "", dtype=object)
    for reason, marks in reasons.items():
        _, _, without_verb = reason.partition(" ")
        texts[marks & (texts != "")] += "; "
        texts[marks] += without_verb
    return texts
