"""Whatever columns X has, as the numbers that scales are learnt from.

The inner estimator may take gaps, text and dates, so nothing is refused here.
"""

from typing import Any, TypedDict

import numpy as np
import pandas as pd
from pandas.api import types

from skspatial._inputs import Table, as_index
from skspatial._inputs.tables.categories import GAP, level_codes
from skspatial._numerics.outliers import are_stray
from skspatial._numerics.projection import with_constant

# The trees tell so many levels apart. Beyond that, a column whose labels mostly do not
# repeat holds addresses or ids, and is left out.
MOST_LEVELS = 250
# A value is beyond a feature's range once the feature's effect could have moved y by
# this many deviations of the errors, which for homes is about 3% of their price.
_HARMLESS_SHIFT = 0.15
# As shares of the range, it must pass an end by the first, and may by the second.
MARGINS = 0.1, 1


class Feature(TypedDict):
    """What the held-out rows show of one column.

    Attributes
    ----------
    label : the column's label in X
    levels : Index or None
        The labels of a category or of text, the commonest first.
    low, high : float
        The range of the encoded values, less any stray ones.
    margin : float
        How far beyond that range a value is still familiar.
    has_gaps : bool
    """

    label: Any
    levels: pd.Index | None
    low: float
    high: float
    margin: float
    has_gaps: bool


def _as_numbers(column: pd.Series) -> np.ndarray:
    """Return floats, with NaN for anything else."""
    if column.dtype.kind == "M":  # as years, which a slice's name can show
        column = column.dt.year + (column.dt.day_of_year - 1) / 366
    if column.dtype.kind not in "biuf":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _encode(column: pd.Series, levels: pd.Index | None) -> np.ndarray:
    """Return a column's numbers or level codes. An unseen level is -1, a gap NaN."""
    if levels is None:
        return _as_numbers(column)
    codes = level_codes(column, levels)
    return np.where(codes == GAP, np.nan, codes)


def describe_features(
    table: Table, rows: np.ndarray, ignored: list[Any]
) -> list[Feature]:
    """Describe the numbers and labels of these rows, but not the ``ignored`` columns.

    Levels that are equally common keep the order in which ``rows`` meets them.
    """
    features = []
    for label, column in table.columns.iloc[rows].infer_objects().items():
        if label in ignored or column.isna().all():
            continue
        levels = None
        if label in table.categories or types.infer_dtype(column) == "string":
            codes, labels = pd.factorize(column.astype(object))
            if len(labels) > max(MOST_LEVELS, len(column) / 2):
                continue
            counts = np.bincount(codes[codes >= 0])
            levels = as_index(labels)[np.argsort(-counts, kind="stable")]
        elif column.dtype.kind not in "biufM":
            continue
        values = _encode(column, levels)
        known = values[~np.isnan(values)]
        if len(known):
            has_gaps = len(known) < len(values)
            if levels is None:  # one typing error must not vouch for all below it
                known = known[~are_stray(known)]
            features.append(
                Feature(
                    label=label,
                    levels=levels,
                    low=float(known.min()),
                    high=float(known.max()),
                    margin=0.0,
                    has_gaps=has_gaps,
                )
            )
    return features


def encode_features(features: list[Feature], table: Table) -> np.ndarray:
    """Return a column of floats for each feature."""
    values = np.empty((len(table), len(features)))
    for position, feature in enumerate(features):
        column = table.columns[feature["label"]]
        values[:, position] = _encode(column, feature["levels"])
    return values


def are_categories(features: list[Feature]) -> np.ndarray:
    """Mark the features that are encoded by their levels."""
    return np.array([feature["levels"] is not None for feature in features], dtype=bool)


def set_margins(
    features: list[Feature], values: np.ndarray, y: np.ndarray, residuals: np.ndarray
) -> None:
    """Let a feature that moves y little, such as the date, go farther than others.

    Its effect is the range of y's means over its tenths, given the other numbers.
    """
    numeric = np.flatnonzero(~are_categories(features))
    if not len(numeric):
        return
    columns = pd.DataFrame(values[:, numeric]).rank(pct=True).fillna(0.5).to_numpy()
    slopes = np.linalg.lstsq(with_constant(columns), y)[0][1:]
    left = y - columns @ slopes
    for position, ranks, slope in zip(numeric, columns.T, slopes, strict=True):
        means = pd.Series(left + slope * ranks).groupby(np.ceil(10 * ranks)).mean()
        share = _HARMLESS_SHIFT * residuals.std() / max(np.ptp(means), 1e-300)
        feature = features[position]
        width = feature["high"] - feature["low"]
        feature["margin"] = np.clip(share, *MARGINS) * width


def find_unfamiliar(features: list[Feature], values: np.ndarray) -> np.ndarray:
    """Mark the encoded values whose like no held-out row had."""
    unfamiliar = np.empty(values.shape, dtype=bool)
    for position, feature in enumerate(features):
        column = values[:, position]
        margin = feature["margin"]
        beyond = (column < feature["low"] - margin) | (
            column > feature["high"] + margin
        )
        if not feature["has_gaps"]:
            beyond |= np.isnan(column)
        unfamiliar[:, position] = beyond
    return unfamiliar
