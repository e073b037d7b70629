"""What a row's features are worth, wherever it stands: an error model with curves.

Least squares would credit a large lot with the value of the suburbs where large lots
lie. An error model compares each sale with its neighbours, and so does not.
"""

import math
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy import linalg, stats
from sklearn.preprocessing import SplineTransformer

from skspatial._inputs import Neighbors, Table, find_labels, with_constant
from skspatial._inputs.tables.columns import as_floats, convert_each
from skspatial._warnings import silenced
from skspatial.lag import ClusterRegression

# More rows would not move a few dozen coefficients, and the sparse factors would grow.
_MOST_ROWS = 30_000
_ROWS_AT_ONCE = 50_000
_MOST_KNOTS = 7
_ROWS_PER_KNOT = 25
_MOST_LEVELS = 200
# A coefficient that rests on fewer rows would hand their own y back to them.
_LEAST_ROWS = 10
# A sale that lies this many robust deviations from its features' worth is suspect.
SUSPECT_DEVIATIONS = 6


class Hedonic(TypedDict):
    """A fitted model. It is a dict, so that pickles hold no private class.

    Attributes
    ----------
    curves : dict
        For each numeric feature that varies, its fitted splines.
    medians : dict
        For the same features, the value that fills a gap.
    shares : dict
        For each category, the shares of the levels that have an effect of their own.
    with_gaps : list
        The features whose gaps have an effect of their own.
    coef : ndarray
    intercept : float
        It makes the average premium zero.
    deviation : float
        A robust standard deviation of the premiums.
    """

    curves: dict[Any, SplineTransformer]
    medians: dict[Any, float]
    shares: dict[Any, pd.Series]
    with_gaps: list[Any]
    coef: np.ndarray
    intercept: float
    deviation: float


def read_features(table: Table) -> pd.DataFrame:
    """Return the categories as they are, and all else as floats with NaN in gaps."""

    def read(label: Any) -> Any:
        column = table.columns[label]
        if label in table.categories:
            return column.array
        present = column.notna().to_numpy()
        values = np.full(len(column), np.nan)
        if present.any():
            values[present] = as_floats(column[present], f"Column {label!r} of X")
        return values

    labels = list(table.columns)
    columns = dict(zip(labels, convert_each(labels, read), strict=True))
    return pd.DataFrame(columns, index=table.index)


def _fit_curve(values: np.ndarray, n_knots: int) -> SplineTransformer | None:
    """Return splines on quantile knots, flat beyond the ends, or None for a constant.

    The ends leave out the few most extreme values, which may be typing errors.
    """
    n_extreme = min(_LEAST_ROWS // 2, len(values) // 40)
    inner = np.sort(values)[n_extreme : len(values) - n_extreme]
    knots = np.unique(np.quantile(inner, np.linspace(0, 1, n_knots), method="lower"))
    if len(knots) < 2:
        return None
    degree = 1 if len(knots) == 2 else 2
    splines = SplineTransformer(
        degree=degree, knots=knots[:, None], extrapolation="constant"
    )
    return splines.set_output(transform="default").fit(knots[:, None])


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
        curves={},
        medians={},
        shares={},
        with_gaps=[],
        coef=np.empty(0),
        intercept=0.0,
        deviation=0.0,
    )
    rows_per_feature = len(features) // max(features.shape[1], 1)
    n_knots = int(np.clip(rows_per_feature // _ROWS_PER_KNOT, 2, _MOST_KNOTS))
    for label, column in features.items():
        present = column.dropna()
        if present.empty:
            continue
        if len(column) - len(present) >= _LEAST_ROWS:
            model["with_gaps"].append(label)
        if label in categories:
            model["shares"][label] = _common_levels(present)
            continue
        curve = _fit_curve(present.to_numpy(), n_knots)
        if curve is not None:
            model["curves"][label] = curve
            model["medians"][label] = float(present.median())
    return model


def _indicators(column: pd.Series, shares: pd.Series) -> np.ndarray:
    """Mark each row's level. A rare or unseen one takes the average effect."""
    labels = column.astype(object).to_numpy()
    codes = find_labels(shares.index, labels, f"column {column.name!r} of X")
    indicators = (codes[:, None] == np.arange(len(shares))).astype(float)
    indicators[codes < 0] = shares.to_numpy()
    return indicators


def _design(model: Hedonic, features: pd.DataFrame) -> np.ndarray:
    """Return the splines and the indicators, all of which lie between 0 and 1."""
    blocks = [features[model["with_gaps"]].isna().to_numpy(dtype=float)]
    for label, curve in model["curves"].items():
        filled = features[label].fillna(model["medians"][label]).to_numpy()
        blocks.append(curve.transform(filled[:, None]))
    for label, shares in model["shares"].items():
        blocks.append(_indicators(features[label], shares))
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


def _robust_deviation(residuals: np.ndarray) -> float:
    """Return a standard deviation that junk does not move, unless most values tie."""
    deviation = stats.median_abs_deviation(residuals, scale="normal")
    if deviation < 1e-6 * residuals.std():
        return float(residuals.std())
    return float(deviation)


def _least_squares(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes and the residuals."""
    regressors = with_constant(design)
    centered = y - y.mean()
    coefficients = np.linalg.lstsq(regressors, centered)[0]
    return coefficients[1:], centered - regressors @ coefficients


def _error_model_slopes(
    design: np.ndarray, y: np.ndarray, xy: np.ndarray, verbose: bool
) -> np.ndarray:
    """Return a slope for each column, which is zero for a redundant one."""
    slopes = np.zeros(design.shape[1])
    kept = _independent_columns(design)
    if len(kept) == 0:
        return slopes
    slopes[kept], residuals = _least_squares(design[:, kept], y)
    if np.abs(residuals).max() <= 1e-9 * np.ptp(y):  # no error is left to model
        return slopes
    model = ClusterRegression(
        dependence="error", w=Neighbors(20, power=1), coords=(0, 1), verbose=verbose
    )
    with silenced():  # they would speak of parameters that the user cannot set
        model.fit(np.hstack([xy, design[:, kept]]), y)
    slopes[kept] = model.coef_
    return slopes


def fit_hedonic(
    features: pd.DataFrame, y: np.ndarray, table: Table, *, verbose: bool
) -> Hedonic:
    """Fit the model to ``read_features(table)``, without the suspect sales.

    A large table is thinned evenly from west to east, whatever the order of its rows.
    """
    xy = table.located("LocationValue").planar()
    west_to_east = np.lexsort([y, xy[:, 1], xy[:, 0]])
    sample = west_to_east[:: math.ceil(len(y) / _MOST_ROWS)]
    features = features.iloc[sample]
    y = y[sample]
    xy = xy[sample]

    model = _choose_terms(features, list(table.categories))
    design = _design(model, features)
    _, residuals = _least_squares(design[:, _independent_columns(design)], y)
    departures = np.abs(residuals - np.median(residuals))
    sound = departures <= SUSPECT_DEVIATIONS * _robust_deviation(residuals)
    model["coef"] = _error_model_slopes(design[sound], y[sound], xy[sound], verbose)
    premiums = y - design @ model["coef"]
    model["intercept"] = float(premiums[sound].mean())
    model["deviation"] = _robust_deviation(premiums)
    return model


def worth_of_features(model: Hedonic, features: pd.DataFrame) -> np.ndarray:
    """Return what each row would sell for at an average location."""
    worth = np.empty(len(features))
    for start in range(0, len(features), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        worth[rows] = _design(model, features.iloc[rows]) @ model["coef"]
    return worth + model["intercept"]
