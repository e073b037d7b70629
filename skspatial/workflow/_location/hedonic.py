"""What a row's features are worth, wherever it stands: an error model with curves.

Least squares would credit a large lot with the value of the suburbs where large lots
lie. An error model compares each sale with its neighbours, and so does not.
"""

import math
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy import linalg

from skspatial._inputs import Neighbors, Table
from skspatial._inputs.rows.crowds import MOST_PER_SITE
from skspatial._inputs.tables.categories import indicators, level_codes
from skspatial._numerics.outliers import is_outlying, outlier_limit
from skspatial._numerics.projection import with_constant
from skspatial._runtime.warning import silenced
from skspatial.lag import ClusterRegression
from skspatial.lag._cluster.curves import Curve, bend_values, make_curve

# More rows would not move a few dozen coefficients, and the sparse factors would grow.
_MOST_ROWS = 30_000
_ROWS_AT_ONCE = 50_000
_ROWS_PER_KNOT = 25
_MOST_LEVELS = 200
# A coefficient that rests on fewer rows would hand their own y back to them.
_LEAST_ROWS = 10


class Hedonic(TypedDict):
    """A fitted model. It is a dict, so that pickles hold no private class.

    Attributes
    ----------
    ranges : dict
        For each numeric feature that varies, the ends beyond which its effect is flat.
    medians : dict
        For the same features, the value that fills a gap.
    curves : dict
        The curves of those that may bend.
    shares : dict
        For each category, the shares of the levels that have an effect of their own.
    with_gaps : list
        The features whose gaps have an effect of their own.
    coef : ndarray
    intercept : float
        It makes the average premium zero.
    limit : float
        The premiums' ``outlier_limit``.
    """

    ranges: dict[Any, tuple[float, float]]
    medians: dict[Any, float]
    curves: dict[Any, Curve]
    shares: dict[Any, pd.Series]
    with_gaps: list[Any]
    coef: np.ndarray
    intercept: float
    limit: float


def _inner_range(values: np.ndarray) -> tuple[float, float]:
    """Return the range without the few most extreme values, which may be mistyped."""
    n_extreme = min(_LEAST_ROWS // 2, len(values) // 40)
    ascending = np.sort(values)
    return float(ascending[n_extreme]), float(ascending[-1 - n_extreme])


def _common_levels(column: pd.Series) -> pd.Series:
    """Return the shares of the levels that have rows enough for an effect."""
    counts = column.astype(object).value_counts()
    least = _LEAST_ROWS
    if len(counts) > _MOST_LEVELS:
        least = max(least, counts.iloc[_MOST_LEVELS] + 1)
    counts = counts[counts >= least]
    return counts / counts.sum()


def _choose_terms(features: pd.DataFrame, categories: list[Any]) -> Hedonic:
    """Return a model with its curves and levels, and as yet no coefficients."""
    model = Hedonic(
        ranges={},
        medians={},
        curves={},
        shares={},
        with_gaps=[],
        coef=np.empty(0),
        intercept=0.0,
        limit=0.0,
    )
    rows_per_feature = len(features) // max(features.shape[1], 1)
    most_knots = rows_per_feature // _ROWS_PER_KNOT
    for label, column in features.items():
        present = column.dropna()
        if present.empty:
            continue
        if len(column) - len(present) >= _LEAST_ROWS:
            model["with_gaps"].append(label)
        if label in categories:
            model["shares"][label] = _common_levels(present)
            continue
        low, high = _inner_range(present.to_numpy())
        if low == high:
            continue
        model["ranges"][label] = low, high
        model["medians"][label] = float(present.median())
        inner = present.to_numpy().clip(low, high)
        curve = make_curve(inner, np.ones(len(inner), dtype=bool), most_knots)
        if curve is not None:
            model["curves"][label] = curve
    return model


def _numeric_columns(model: Hedonic, label: Any, values: np.ndarray) -> np.ndarray:
    """Return a feature on a scale from 0 to 1, and any bends."""
    low, high = model["ranges"][label]
    values = values.clip(low, high)
    columns = [(values - low) / (high - low)]
    if label in model["curves"]:
        columns.append(bend_values(model["curves"][label], values))
    return np.column_stack(columns)


def _design(model: Hedonic, features: pd.DataFrame) -> np.ndarray:
    """Return the curves and the indicators, all of about the size of 1.

    A level that is rare, unseen or missing takes the average effect.
    """
    blocks = [features[model["with_gaps"]].isna().to_numpy(dtype=float)]
    for label, median in model["medians"].items():
        filled = features[label].fillna(median).to_numpy()
        blocks.append(_numeric_columns(model, label, filled))
    for label, shares in model["shares"].items():
        blocks.append(indicators(level_codes(features[label], shares.index), shares))
    return np.hstack(blocks)


def _independent_columns(design: np.ndarray) -> np.ndarray:
    """Return the positions of columns that span the design, beside a constant.

    There are none if the rows are too few to tell their effects from noise.
    """
    none = np.empty(0, dtype=int)
    if design.shape[1] == 0:
        return none
    triangle, order = linalg.qr(design - design.mean(axis=0), mode="r", pivoting=True)
    rank = np.sum(np.abs(triangle.diagonal()) > 1e-4 * np.sqrt(len(design)))
    if len(design) < 2 * (rank + 2):
        return none
    return np.sort(order[:rank])


def _least_squares(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes and the residuals."""
    regressors = with_constant(design)
    centered = y - y.mean()
    coefficients = np.linalg.lstsq(regressors, centered)[0]
    return coefficients[1:], centered - regressors @ coefficients


def _error_model_slopes(
    design: np.ndarray,
    y: np.ndarray,
    xy: np.ndarray,
    weights: np.ndarray,
    verbose: bool,
) -> np.ndarray:
    """Return a slope for each column, which is zero for a redundant one."""
    slopes = np.zeros(design.shape[1])
    kept = _independent_columns(design)
    if len(kept) == 0:
        return slopes
    slopes[kept], residuals = _least_squares(design[:, kept], y)
    if np.abs(residuals).max() <= 1e-9 * np.ptp(y):  # no error is left to model
        return slopes
    w = Neighbors(20, power=1, max_per_site=MOST_PER_SITE, exclude=2)
    model = ClusterRegression(dependence="error", w=w, coords=(0, 1), verbose=verbose)
    # With an id each, neither copies nor a panel are refused: only slopes are wanted.
    ids = np.arange(len(y))
    # Its warnings would speak of parameters that the user cannot set.
    with silenced(UserWarning):
        X = np.column_stack([xy, ids, design[:, kept]])
        model.fit(X, y, precision=weights)
    slopes[kept] = model.coef_
    return slopes


def fit_hedonic(
    features: pd.DataFrame,
    y: np.ndarray,
    weights: np.ndarray | None,
    table: Table,
    *,
    verbose: bool,
) -> Hedonic:
    """Fit the model to ``read_features(table)``, without the suspect sales.

    A large table is thinned evenly from west to east, whatever the order of its rows.
    """
    xy = table.located("LocationValue").planar()
    west_to_east = np.lexsort([y, xy[:, 1], xy[:, 0]])
    if weights is None:
        weights = np.ones(len(y))
    west_to_east = west_to_east[weights[west_to_east] > 0]
    sample = west_to_east[:: math.ceil(len(west_to_east) / _MOST_ROWS)]
    weights = weights[sample]
    features = features.iloc[sample]
    y = y[sample]
    xy = xy[sample]

    model = _choose_terms(features, list(table.categories))
    design = _design(model, features)
    _, residuals = _least_squares(design[:, _independent_columns(design)], y)
    sound = ~is_outlying(residuals)
    model["coef"] = _error_model_slopes(
        design[sound], y[sound], xy[sound], weights[sound], verbose
    )
    premiums = y - design @ model["coef"]
    model["intercept"] = float(np.average(premiums[sound], weights=weights[sound]))
    model["limit"] = outlier_limit(premiums - np.median(premiums))
    return model


def worth_of_features(model: Hedonic, features: pd.DataFrame) -> np.ndarray:
    """Return what each row would sell for at an average location."""
    worth = np.empty(len(features))
    for start in range(0, len(features), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        worth[rows] = _design(model, features.iloc[rows]) @ model["coef"]
    return worth + model["intercept"]
