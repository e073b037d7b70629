"""Whatever columns X has, as the numbers that scales are learnt from.

The inner estimator may take gaps, text and dates, so nothing is refused here.
"""

from typing import Any, TypedDict

import numpy as np
import pandas as pd
from pandas.api import types

from skspatial._inputs import Table, as_index
from skspatial._inputs.tables.categories import (
    GAP,
    level_codes,
)
from skspatial._numerics.outliers import are_stray

# The trees tell so many levels apart. Beyond that, a column whose labels mostly do not
# repeat holds addresses or ids, and is left out.
MOST_LEVELS = 250
# A value is beyond a feature's range if it passes an end by this share of the range.
_MARGIN = 0.1


class Feature(TypedDict):
    """What the held-out rows show of one column.

    Attributes
    ----------
    label : the column's label in X
    levels : Index or None
        The labels of a category or of text, the commonest first.
    low, high : float
        The range of the encoded values, less any stray ones.
    has_gaps : bool
    """

    label: Any
    levels: pd.Index | None
    low: float
    high: float
    has_gaps: bool


def _as_numbers(column: pd.Series) -> np.ndarray:
    """Return floats, with NaN for anything else."""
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
        elif column.dtype.kind not in "biuf":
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


def find_unfamiliar(features: list[Feature], values: np.ndarray) -> np.ndarray:
    """Mark the encoded values whose like no held-out row had."""
    unfamiliar = np.empty(values.shape, dtype=bool)
    for position, feature in enumerate(features):
        column = values[:, position]
        margin = 0.0
        if feature["levels"] is None:
            margin = _MARGIN * (feature["high"] - feature["low"])
        beyond = (column < feature["low"] - margin) | (
            column > feature["high"] + margin
        )
        if not feature["has_gaps"]:
            beyond |= np.isnan(column)
        unfamiliar[:, position] = beyond
    return unfamiliar
