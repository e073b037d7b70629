"""The spline that lets a feature's effect bend.

A curved feature keeps its own column, and gains *bends*: B-splines, each less its best
straight line. So the feature's coefficient is the curve's trend, and the curve is
straight just when the bends' coefficients are all zero.

Three things keep a curve from swinging where there are no rows. It is flat beyond the
training range. It runs straight out to values that lie far from the rest. And a feature
with few or heavily tied values gets a broken line, which cannot overshoot.
"""

from typing import TypedDict

import numpy as np
from scipy.interpolate import BSpline
from sklearn.preprocessing import SplineTransformer

_MOST_KNOTS = 7
_LEAST_KNOTS = 3
_ROWS_PER_KNOT = 30
# With fewer distinct values, a parabola would be free to swing between two of them.
_LEAST_SMOOTH_VALUES = 2 * _MOST_KNOTS
# A value is far if it lies beyond the middle two thirds by so many times their span.
_FAR = 3
# Values that differ by less than this share of the range differ by rounding alone.
_ROUNDING = 1e-9


class Curve(TypedDict):
    """What gives a feature's bends at any value. As a dict, it pickles plainly.

    ``low`` and ``high`` are the ends of the training range. ``knots`` are SciPy's, with
    ``degree`` more beyond each end. The lines taken from the B-splines have the
    ``heights`` at ``center``, and the ``slopes``.
    """

    low: float
    high: float
    degree: int
    knots: np.ndarray
    center: float
    heights: np.ndarray
    slopes: np.ndarray


def _distinct(values: np.ndarray) -> np.ndarray:
    """Return the sorted values, less those that repeat another but for rounding."""
    values = np.unique(values)
    is_new = np.diff(values, prepend=-np.inf) > _ROUNDING * np.ptp(values)
    return values[is_new]


def _smooth_knots(values: np.ndarray, count: int) -> np.ndarray:
    """Return knots at the quantiles. The two at the ends pass over far values."""
    inner = np.quantile(values, np.linspace(0, 1, count)[1:-1])
    lower, upper = np.quantile(values, [1 / 6, 5 / 6])
    reach = _FAR * (upper - lower)
    near = values[(values >= lower - reach) & (values <= upper + reach)]
    return _distinct(np.concatenate([[near.min()], inner, [near.max()]]))


def _corners(values: np.ndarray, count: int) -> np.ndarray:
    """Return up to ``count`` of the values, as the corners of a broken line.

    Where quantiles tie, the spare corners go to the quantiles of the other rows.
    """
    distinct = _distinct(values)
    if len(distinct) <= count:
        return distinct
    values = distinct[np.searchsorted(distinct, values, side="right") - 1]
    corners = distinct[[0, -1]]
    while len(corners) < count:
        others = values[~np.isin(values, corners)]
        shares = np.linspace(0, 1, count - len(corners) + 2)[1:-1]
        corners = np.union1d(corners, np.quantile(others, shares, method="nearest"))
    return corners


def _splines(curve: Curve) -> BSpline:
    """Return the B-splines, less the two that a constant and the feature replace."""
    count = len(curve["knots"]) - curve["degree"] - 1
    return BSpline(curve["knots"], np.eye(count)[:, 1:-1], curve["degree"])


def _within_knots(curve: Curve, values: np.ndarray) -> np.ndarray:
    degree = curve["degree"]
    return np.clip(values, curve["knots"][degree], curve["knots"][-1 - degree])


def bend_values(curve: Curve, values: np.ndarray) -> np.ndarray:
    """Return a column for each bend, at some values in the training range."""
    splines = _splines(curve)
    inside = _within_knots(curve, values)
    columns = splines(inside)
    far = values != inside
    columns[far] += splines(inside[far], nu=1) * (values - inside)[far, None]
    lines = curve["heights"] + np.outer(values - curve["center"], curve["slopes"])
    return columns - lines


def bend_slopes(curve: Curve, values: np.ndarray) -> np.ndarray:
    """Return the derivatives of ``bend_values``. A corner has its two sides' mean."""
    splines = _splines(curve)
    step = _ROUNDING * (curve["high"] - curve["low"])
    before = splines(_within_knots(curve, values - step), nu=1)
    after = splines(_within_knots(curve, values + step), nu=1)
    return (before + after) / 2 - curve["slopes"]


def make_curve(
    values: np.ndarray, modelled: np.ndarray, most_knots: int = _MOST_KNOTS
) -> Curve | None:
    """Place a feature's knots among the modelled rows. Two values give no curve."""
    sample = values[modelled]
    n_values = len(_distinct(sample))
    if min(n_values, most_knots) < _LEAST_KNOTS:
        return None
    count = int(np.clip(len(sample) // _ROWS_PER_KNOT, _LEAST_KNOTS, _MOST_KNOTS))
    count = min(count, most_knots)
    degree = 2
    knots = _smooth_knots(sample, count)
    if n_values < _LEAST_SMOOTH_VALUES or len(knots) < count:
        degree = 1
        knots = _corners(sample, count)
    transformer = SplineTransformer(degree=degree, knots=knots[:, None])
    (splines,) = transformer.fit(knots[:, None]).bsplines_

    n_bends = len(knots) + degree - 3
    curve = Curve(
        low=float(values.min()),
        high=float(values.max()),
        degree=degree,
        knots=splines.t,
        center=float(sample.mean()),
        heights=np.zeros(n_bends),
        slopes=np.zeros(n_bends),
    )
    columns = bend_values(curve, sample)
    centered = sample - curve["center"]
    curve["heights"] = columns.mean(axis=0)
    curve["slopes"] = centered @ (columns - curve["heights"]) / (centered @ centered)
    return curve


def within_range(features: np.ndarray, curves: dict[int, Curve]) -> np.ndarray:
    """Hold each curved feature to its training range, so that it is flat beyond."""
    features = features.copy()
    for feature, curve in curves.items():
        features[:, feature] = features[:, feature].clip(curve["low"], curve["high"])
    return features
