"""The steps of ``scale="auto"``: from held-out residuals to each new row's bounds."""

from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs import Locations, list_some, nearest, standardize_rows
from skspatial._inputs.models.folds import Split
from skspatial._warnings import warn
from skspatial.workflow._intervals.distance import (
    Growth,
    distance_to,
    fit_growth,
    step_widenings,
    widening,
)
from skspatial.workflow._intervals.features import (
    Feature,
    are_categories,
    find_unfamiliar,
)
from skspatial.workflow._intervals.scales import (
    Homes,
    Scales,
    cap_junk,
    fit_scales,
    predict_scales,
    to_residuals,
    to_scores,
)
from skspatial.workflow._intervals.widths import least_scale, score_limits

_ROWS_AT_ONCE = 50_000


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
    """A fold of whole blocks, and its residuals, which are None if the fit failed."""

    split: Split
    residuals: np.ndarray | None


def _place_scale(
    known: Locations, sizes: np.ndarray, new: Locations, n_neighbors: int
) -> np.ndarray:
    """Return the place scale of rows that are not among the known ones."""
    n_neighbors = min(n_neighbors, len(sizes) - 1)
    rows = np.arange(len(new.xy))
    means = []
    for some in np.split(rows, rows[_ROWS_AT_ONCE::_ROWS_AT_ONCE]):
        links = nearest(known, n_neighbors, new.take(some))
        means.append(standardize_rows(links) @ sizes)
    return np.maximum(np.concatenate(means), least_scale(sizes))


def _has_new_level(codes: np.ndarray, known_codes: np.ndarray) -> np.ndarray:
    """Mark the rows that have a level, of any category, which no known row has."""
    found = np.zeros(len(codes), dtype=bool)
    for column, known in zip(codes.T, known_codes.T, strict=True):
        found |= ~np.isnan(column) & ~np.isin(column, known)
    return found


def calibrate(
    features: list[Feature],
    homes: Homes,
    locations: Locations,
    residuals: np.ndarray,
    held: np.ndarray,
    block_folds: list[BlockFold],
    n_neighbors: int,
) -> Calibration:
    """Learn the scales from the ``held`` rows, and their growth from the block folds.

    ``homes``, ``locations`` and ``residuals`` are those of all the training rows.
    """
    is_category = are_categories(features)
    held_homes = homes.take(held)
    scales = fit_scales(held_homes, residuals[held], is_category)
    sizes = np.full(len(residuals), np.nan)
    sizes[held] = cap_junk(np.abs(residuals[held]))
    y = homes.predicted + np.nan_to_num(residuals)
    codes = homes.values[:, is_category]

    distances = [np.empty(0)]
    scores = [np.empty(0)]
    has_new_level = [np.empty(0, dtype=bool)]
    for (train, test), block_residuals in block_folds:
        known_rows = np.intersect1d(train, held)
        is_held = np.isin(test, held)
        rows = test[is_held]
        if block_residuals is None or len(known_rows) < 2 or len(rows) == 0:
            continue
        # See the blocks' rows as new rows would be seen: with no sales about them.
        known = locations.take(known_rows)
        new = locations.take(rows)
        strangers = replace(
            homes.take(rows),
            predicted=y[rows] - block_residuals[is_held],
            place_scale=_place_scale(known, sizes[known_rows], new, n_neighbors),
            distance=distance_to(known, new, is_known=np.zeros(len(rows), dtype=bool)),
        )
        sides = predict_scales(scales, strangers)
        distances.append(strangers.distance)
        scores.append(to_scores(block_residuals[is_held], sides))
        has_new_level.append(_has_new_level(codes[rows], codes[train]))

    growth = fit_growth(
        held_homes.distance,
        np.concatenate(distances),
        np.concatenate(scores),
        np.concatenate(has_new_level),
    )
    return Calibration(
        features=features,
        scales=scales,
        growth=growth,
        scores=to_scores(residuals[held], predict_scales(scales, held_homes)),
        n_failed=sum(fold.residuals is None for fold in block_folds),
    )


def find_spread(calibration: Calibration, homes: Homes) -> Spread:
    """Return what these rows' bounds depend on."""
    codes = homes.values[:, are_categories(calibration["features"])]
    return Spread(
        sides=predict_scales(calibration["scales"], homes),
        distance=homes.distance,
        has_new_level=np.count_nonzero(codes < 0, axis=1) > 0,
    )


def bound_residuals(
    calibration: Calibration, spread: Spread, coverage: float
) -> np.ndarray:
    """Return the least and the greatest residual of each row's interval."""
    limits = score_limits(calibration["scores"], coverage)
    growth = calibration["growth"]
    steps = step_widenings(growth, limits, coverage)
    factor = np.interp(spread["distance"], growth["distances"], steps)
    for_new_level = widening(growth["new_level_scores"], limits, coverage)
    factor = np.maximum(factor, np.where(spread["has_new_level"], for_new_level, 1))

    low, high = limits
    added = (factor - 1) * (high - low) / 2
    return np.column_stack(
        [
            to_residuals(low - added, spread["sides"]),
            to_residuals(high + added, spread["sides"]),
        ]
    )


def warn_if_beyond(
    calibration: Calibration, homes: Homes, index: pd.Index, *, geographic: bool
) -> None:
    """Warn of new rows that are unlike any that the folds held out, and count them."""
    features = calibration["features"]
    farthest = calibration["growth"]["farthest"]
    unfamiliar = find_unfamiliar(features, homes.values)
    far = (homes.distance > farthest) & (homes.fold < 0)
    beyond = far | unfamiliar.any(axis=1)
    if not beyond.any():
        return
    reasons = []
    if far.any():
        unit = " m" if geographic else ""
        reasons.append(
            f"{far.sum()} lie more than {farthest:.3g}{unit} from the nearest held-out "
            "sales"
        )
    for feature, count in zip(features, unfamiliar.sum(axis=0), strict=True):
        if count:
            reasons.append(
                f"{count} have a value of {feature['label']!r} unlike any in the folds"
            )
    warn(
        f"{beyond.sum()} of {len(beyond)} rows ({list_some(index[beyond])}) are beyond "
        f"what the folds could calibrate: {'; '.join(reasons)}. Their intervals may be "
        "too narrow. Check those rows, or add sales like them to the fit."
    )
