"""Features as columns: a line and its bends for a number, and a category's levels."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs.tables.categories import indicators, level_codes
from skspatial._numerics.curves import Curve, bend_values, make_curve
from skspatial._numerics.outliers import are_stray

_ROWS_PER_KNOT = 25
_MOST_LEVELS = 200
# A coefficient that rests on fewer rows would hand their own y back to them.
_LEAST_ROWS = 10
# A line runs on for this share of its range, and is then flat.
_MARGIN = 0.1


class Terms(TypedDict):
    """What turns features into columns. It is a dict, so pickles hold no private class.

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
    """

    ranges: dict[Any, tuple[float, float]]
    medians: dict[Any, float]
    curves: dict[Any, Curve]
    shares: dict[Any, pd.Series]
    with_gaps: list[Any]


def _common_levels(column: pd.Series) -> pd.Series:
    """Return the shares of the levels that have rows enough, in their order of rows."""
    counts = column.astype(object).value_counts(sort=False)
    least = _LEAST_ROWS
    if len(counts) > _MOST_LEVELS:
        least = max(least, counts.nlargest(_MOST_LEVELS + 1).min() + 1)
    counts = counts[counts >= least]
    return counts / counts.sum()


def choose_terms(features: pd.DataFrame) -> Terms:
    """Place the curves' knots, and choose the levels."""
    terms = Terms(ranges={}, medians={}, curves={}, shares={}, with_gaps=[])
    most_knots = len(features) // max(features.shape[1], 1) // _ROWS_PER_KNOT
    for label, column in features.items():
        present = column.dropna()
        if present.empty:
            continue
        if len(column) - len(present) >= _LEAST_ROWS:
            terms["with_gaps"].append(label)
        if column.dtype != float:
            terms["shares"][label] = _common_levels(present)
            continue
        values = present.to_numpy()
        values = values[~are_stray(values)]
        if np.sum(values != np.median(values)) < _LEAST_ROWS:
            continue
        low, high = values.min(), values.max()
        margin = _MARGIN * (high - low)
        terms["ranges"][label] = low - margin, high + margin
        terms["medians"][label] = float(np.median(values))
        curve = make_curve(values, np.ones(len(values), dtype=bool), most_knots)
        if curve is not None:
            terms["curves"][label] = curve
    return terms


def numeric_columns(terms: Terms, label: Any, values: np.ndarray) -> np.ndarray:
    """Return a feature on a scale from 0 to 1, and any bends."""
    low, high = terms["ranges"][label]
    values = values.clip(low, high)
    columns = [(values - low) / (high - low)]
    if label in terms["curves"]:
        columns.append(bend_values(terms["curves"][label], values))
    return np.column_stack(columns)


def feature_columns(terms: Terms, features: pd.DataFrame) -> np.ndarray:
    """Return the marks of gaps, the curves and the indicators, all of about size 1.

    A level that is rare, unseen or missing takes the average effect.
    """
    blocks = [features[terms["with_gaps"]].isna().to_numpy(dtype=float)]
    for label, median in terms["medians"].items():
        filled = features[label].fillna(median).to_numpy()
        blocks.append(numeric_columns(terms, label, filled))
    for label, shares in terms["shares"].items():
        blocks.append(indicators(level_codes(features[label], shares.index), shares))
    return np.hstack(blocks)


def column_roles(terms: Terms) -> list[tuple[Any, str]]:
    """Give each of those columns its feature, and "gap", "line", "bend" or "level"."""
    roles = [(label, "gap") for label in terms["with_gaps"]]
    for label in terms["medians"]:
        roles.append((label, "line"))
        if label in terms["curves"]:
            roles += [(label, "bend")] * len(terms["curves"][label]["slopes"])
    for label, shares in terms["shares"].items():
        roles += [(label, "level")] * len(shares)
    return roles
