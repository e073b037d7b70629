"""Learn how large a row's residual will be, on each side of its prediction."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from skspatial._parallel import one_thread
from skspatial.workflow._intervals.widths import least_scale

N_FOLDS = 5
# With fewer held-out rows nothing is learnt, and the place scale serves both sides.
LEAST_ROWS = 100
# A residual counts this many times as much for its own side as for the other. The
# other's share keeps a scale above zero where nearly all residuals have one sign.
_OWN_SIDE = 5
# The shares that the learnt scale may have, against the place scale.
_WEIGHTS = np.linspace(0, 1, 11)


@dataclass(frozen=True)
class Homes:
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

    def take(self, rows: np.ndarray) -> "Homes":
        """Return the rows at these positions."""
        return Homes(**{name: array[rows] for name, array in vars(self).items()})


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
    """Cap the largest hundredth, so that a sale for a dollar widens no street."""
    if len(absolute_residuals) < LEAST_ROWS:
        return absolute_residuals
    cap = np.quantile(absolute_residuals, 0.99)
    return np.minimum(absolute_residuals, cap) if cap > 0 else absolute_residuals


def _inputs(scales: Scales, homes: Homes) -> np.ndarray:
    relative = np.column_stack(
        [
            (homes.predicted - scales["usual_prediction"]) / scales["unit"],
            homes.place_scale / scales["unit"],
            homes.distance / scales["usual_distance"],
        ]
    )
    # Rounding keeps ties tied in other units, so that the trees split alike.
    return np.hstack([homes.values, relative.round(4)])


def _fit_trees(
    inputs: np.ndarray, sizes: np.ndarray, is_category: np.ndarray
) -> HistGradientBoostingRegressor:
    # The size may only rise with the place scale and with the distance.
    rising = [0] * (len(is_category) + 1) + [1, 1]
    # A column that has no value in this fold cannot be divided into bins.
    inputs = np.where(np.isnan(inputs).all(axis=0), 0, inputs)
    trees = HistGradientBoostingRegressor(
        loss="gamma",
        max_iter=60,
        max_leaf_nodes=8,
        min_samples_leaf=50,
        categorical_features=np.append(is_category, [False] * 3),
        monotonic_cst=rising,
        early_stopping=False,
        random_state=0,
    )
    return trees.fit(inputs, sizes)


def _learnt_sides(scales: Scales, homes: Homes) -> np.ndarray:
    """Return the models' own scales below and above, in the units of y.

    A held-out row takes the models that did not learn from it, and any other row the
    mean of all.
    """
    inputs = _inputs(scales, homes)
    learnt = np.zeros((len(inputs), 2))
    with one_thread():
        for fold, sides in enumerate(scales["models"]):
            rows = (homes.fold == fold) | (homes.fold < 0)
            if rows.any():
                sizes = [trees.predict(inputs[rows]) for trees in sides]
                learnt[rows] += np.column_stack(sizes)
    learnt[homes.fold < 0] /= N_FOLDS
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


def fit_scales(homes: Homes, residuals: np.ndarray, is_category: np.ndarray) -> Scales:
    """Learn from the held-out rows, leaving out each of their folds in turn."""
    sizes = cap_junk(np.abs(residuals))
    scales = Scales(
        models=[],
        weight=0.0,
        unit=float(sizes.mean()),
        usual_prediction=float(homes.predicted.mean()),
        usual_distance=float(homes.distance.mean()) or 1.0,
    )
    if len(sizes) < LEAST_ROWS or scales["unit"] == 0:
        return scales

    inputs = _inputs(scales, homes)
    sizes = np.maximum(sizes, least_scale(sizes)) / scales["unit"]
    other_side = 2 * sizes / (_OWN_SIDE + 1)
    below = np.where(residuals < 0, _OWN_SIDE * other_side, other_side)
    above = np.where(residuals < 0, other_side, _OWN_SIDE * other_side)
    with one_thread():
        for fold in range(N_FOLDS):
            rows = homes.fold != fold
            scales["models"].append(
                [
                    _fit_trees(inputs[rows], side[rows], is_category)
                    for side in (below, above)
                ]
            )
    scales["weight"] = _best_weight(
        _learnt_sides(scales, homes), homes.place_scale, np.column_stack([below, above])
    )
    return scales


def predict_scales(scales: Scales, homes: Homes) -> np.ndarray:
    """Return each row's scales below and above, as two columns."""
    if scales["weight"] == 0:
        return np.column_stack([homes.place_scale, homes.place_scale])
    return _blend(_learnt_sides(scales, homes), homes.place_scale, scales["weight"])


def to_scores(residuals: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Divide each residual by the scale of its side."""
    below, above = sides.T
    return residuals / np.where(residuals < 0, below, above)


def to_residuals(scores: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Invert ``to_scores``."""
    below, above = sides.T
    return scores * np.where(scores < 0, below, above)
