"""How large a row's residual will be: by its place, or as learnt on each side."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingRegressor

from skspatial._inputs import Neighbors, Table, standardize_rows, with_teams
from skspatial._inputs.weights.rules import link_by_rule
from skspatial._numerics.outliers import outlier_limit
from skspatial._runtime.parallel import one_thread
from skspatial.workflow._intervals.features import MOST_LEVELS

# No place counts as calmer than this share of the average error.
_CALMEST = 0.05
# With fewer scores than this, one quantile for both tails is the steadier.
_LEAST_FOR_TWO_TAILS = 300
N_FOLDS = 5
# A row's distance is its mean distance to so many held-out rows.
N_NEAREST = 5
# With fewer held-out rows nothing is learnt, and the place scale serves both sides.
LEAST_ROWS = 100
# A residual counts this many times as much for its own side as for the other. The
# other's share keeps a scale above zero where nearly all residuals have one sign.
_OWN_SIDE = 5
# The shares that the learnt scale may have, against the place scale.
_WEIGHTS = np.linspace(0, 1, 11)


def conformal_quantile(scores: np.ndarray, coverage: float) -> float:
    """Return the sorted score that a new one stays below with at least this chance."""
    n_scores = len(scores)
    # The allowance keeps a whole number from being rounded up by an error of rounding.
    rank = int(np.ceil((n_scores + 1) * coverage - 1e-9))
    if rank > n_scores:
        highest = np.floor(1000 * n_scores / (n_scores + 1)) / 1000
        raise ValueError(
            f"coverage={coverage:g} needs more than {n_scores} held-out errors. "
            f"Lower it to {highest:g}."
        )
    return float(scores[max(rank, 1) - 1])


def score_limits(scores: np.ndarray, coverage: float) -> tuple[float, float]:
    """Return the signed scores between which a new one lies with at least this chance.

    Each tail gets half of the misses, if there are scores enough to place both limits.
    """
    tail = (1 - coverage) / 2
    if len(scores) < _LEAST_FOR_TWO_TAILS or tail * (len(scores) + 1) < 1:
        reach = conformal_quantile(np.sort(np.abs(scores)), coverage)
        return -reach, reach
    low = -conformal_quantile(np.sort(-scores), 1 - tail)
    high = conformal_quantile(np.sort(scores), 1 - tail)
    return low, high


def least_scale(absolute_residuals: np.ndarray) -> float:
    """Return a floor. A scale divides, so it is above zero even after a perfect fit."""
    return _CALMEST * absolute_residuals.mean() + 1e-300


def surroundings(
    held: Table, sizes: np.ndarray, n_neighbors: int, new: Table
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's place scale, and its distance.

    ``sizes`` are the absolute residuals of the ``held`` rows. A row goes without its
    own sales or, if both tables have an ``exclude``, without those of its group.
    """

    def weights(count: int) -> sparse.csr_array:
        rule = Neighbors(count, exclude="group" if new.extras else None)
        return standardize_rows(link_by_rule(with_teams(rule, held), held, new))

    around = weights(n_neighbors)
    scale = np.where(around.sum(axis=1) > 0, around @ sizes, sizes.mean())
    rows, columns, shares = sparse.find(weights(N_NEAREST))
    there = held.located("LocalIntervals")
    steps = new.located("LocalIntervals").metric()[rows] - there.metric()[columns]
    lengths = there.distance(np.linalg.norm(steps, axis=1))
    distance = np.bincount(rows, shares * lengths, len(new))
    return np.maximum(scale, least_scale(sizes)), distance


@dataclass(frozen=True)
class Predictors:
    """What is known of some rows before their y is.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_features)
        The encoded features.
    predicted, place_scale, distance : ndarray of shape (n_rows,)
    fold : ndarray of shape (n_rows,)
        For a held-out row, the fold whose models did not learn from it; else -1.
    """

    values: np.ndarray
    predicted: np.ndarray
    place_scale: np.ndarray
    distance: np.ndarray
    fold: np.ndarray

    def take(self, rows: np.ndarray) -> "Predictors":
        """Return the rows at these positions."""
        return Predictors(**{name: array[rows] for name, array in vars(self).items()})


class Scales(TypedDict):
    """Models of the residuals' size. It is a dict, so pickles hold no private class.

    Attributes
    ----------
    models : list
        For each fold, a model of the side below and one of the side above. It is empty
        if the rows were too few.
    weight : float
        The models' share in a geometric mean with the place scale.
    unit : float
        The mean absolute residual, in which the models work.
    usual_prediction, usual_distance : float
        With ``unit``, these free the models' inputs from the user's units.
    """

    models: list[list[HistGradientBoostingRegressor]]
    weight: float
    unit: float
    usual_prediction: float
    usual_distance: float


def cap_junk(absolute_residuals: np.ndarray) -> np.ndarray:
    """Cap the outliers, so that a sale for a dollar widens no street."""
    return np.minimum(absolute_residuals, outlier_limit(absolute_residuals))


def _inputs(scales: Scales, predictors: Predictors) -> np.ndarray:
    relative = np.column_stack(
        [
            (predictors.predicted - scales["usual_prediction"]) / scales["unit"],
            predictors.place_scale / scales["unit"],
            predictors.distance / scales["usual_distance"],
        ]
    )
    # Rounding keeps ties tied in other units, so that the trees split alike.
    return np.hstack([predictors.values, relative.round(4)])


def _fit_trees(
    inputs: np.ndarray, sizes: np.ndarray, is_category: np.ndarray
) -> HistGradientBoostingRegressor:
    # The size may only rise with the place scale and with the distance.
    rising = [0] * (len(is_category) + 1) + [1, 1]
    is_category = np.append(is_category, [False] * 3)
    inputs = np.where(is_category & (inputs >= MOST_LEVELS), np.nan, inputs)
    # A column that has no value in this fold cannot be divided into bins.
    inputs = np.where(np.isnan(inputs).all(axis=0), 0, inputs)
    trees = HistGradientBoostingRegressor(
        loss="gamma",
        max_iter=60,
        max_leaf_nodes=8,
        min_samples_leaf=50,
        categorical_features=is_category,
        monotonic_cst=rising,
        early_stopping=False,
        random_state=0,
    )
    return trees.fit(inputs, sizes)


def _learnt_sides(scales: Scales, predictors: Predictors) -> np.ndarray:
    """Return the models' own scales below and above, in the units of y.

    A held-out row takes the models that did not learn from it, and any other row the
    mean of all.
    """
    inputs = _inputs(scales, predictors)
    learnt = np.zeros((len(inputs), 2))
    with one_thread():
        for fold, sides in enumerate(scales["models"]):
            rows = (predictors.fold == fold) | (predictors.fold < 0)
            if rows.any():
                sizes = [trees.predict(inputs[rows]) for trees in sides]
                learnt[rows] += np.column_stack(sizes)
    learnt[predictors.fold < 0] /= N_FOLDS
    return scales["unit"] * learnt


def _blend(learnt: np.ndarray, place_scale: np.ndarray, weight: float) -> np.ndarray:
    return learnt**weight * place_scale[:, None] ** (1 - weight)


def _best_weight(
    learnt: np.ndarray, place_scale: np.ndarray, sizes: np.ndarray
) -> float:
    """Return the blend of least gamma deviance. Few rows teach little, and get little.

    A common factor is left free, since the quantile of the scores takes it up.
    """
    deviances = []
    for weight in _WEIGHTS:
        ratios = sizes / _blend(learnt, place_scale, weight)
        deviances.append(np.log(ratios.mean()) - np.log(ratios).mean())
    return float(_WEIGHTS[np.argmin(deviances)])


def fit_scales(
    predictors: Predictors, residuals: np.ndarray, is_category: np.ndarray
) -> Scales:
    """Learn from the held-out rows, leaving out each of their folds in turn."""
    sizes = cap_junk(np.abs(residuals))
    scales = Scales(
        models=[],
        weight=0.0,
        unit=float(sizes.mean()),
        usual_prediction=float(predictors.predicted.mean()),
        usual_distance=float(predictors.distance.mean()) or 1.0,
    )
    if len(sizes) < LEAST_ROWS or scales["unit"] == 0:
        return scales

    inputs = _inputs(scales, predictors)
    sizes = np.maximum(sizes, least_scale(sizes)) / scales["unit"]
    other_side = 2 * sizes / (_OWN_SIDE + 1)
    below = np.where(residuals < 0, _OWN_SIDE * other_side, other_side)
    above = np.where(residuals < 0, other_side, _OWN_SIDE * other_side)
    with one_thread():
        for fold in range(N_FOLDS):
            rows = predictors.fold != fold
            scales["models"].append(
                [
                    _fit_trees(inputs[rows], side[rows], is_category)
                    for side in (below, above)
                ]
            )
    scales["weight"] = _best_weight(
        _learnt_sides(scales, predictors),
        predictors.place_scale,
        np.column_stack([below, above]),
    )
    return scales


def predict_scales(scales: Scales, predictors: Predictors) -> np.ndarray:
    """Return each row's scales below and above, as two columns."""
    if scales["weight"] == 0:
        return np.column_stack([predictors.place_scale, predictors.place_scale])
    return _blend(
        _learnt_sides(scales, predictors), predictors.place_scale, scales["weight"]
    )


def to_scores(residuals: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Divide each residual by the scale of its side."""
    below, above = sides.T
    return residuals / np.where(residuals < 0, below, above)


def to_residuals(scores: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Invert ``to_scores``."""
    below, above = sides.T
    return scores * np.where(scores < 0, below, above)
