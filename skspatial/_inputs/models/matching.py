"""Pair a fitted model's rows with those of X, by the rules of ``rows.identity``."""

import numpy as np
import pandas as pd

from skspatial._inputs.rows import evidence
from skspatial._inputs.rows.identity import (
    has_real_labels,
    odd_ones,
    one_to_one,
)
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table
from skspatial._warnings import warn


def match_model(
    labels: pd.Index | None, known: pd.DataFrame, table: Table, name: str
) -> np.ndarray:
    """Return a fitted model's row for each of X's. ``known`` holds its variables."""
    found = one_to_one(labels, len(known), table.labels, len(table), name)
    real = has_real_labels(labels) and has_real_labels(table.labels)
    matched = found is not None and bool((found >= 0).all())
    if real and not matched:
        assert found is not None
        raise ValueError(
            f"The index of X does not match the rows of {name}. "
            f"{odd_ones(labels, table.index, found, name)} Pass the rows that it was "
            "fitted on, under the same labels."
        )
    order = found if found is not None and matched else np.arange(len(table))
    if not real and (
        odd := evidence.reordered_columns(known.iloc[order], table.numbers())
    ):
        warn(
            f"X seems to be in another order than the rows of {name}: its columns "
            f"{list_some(odd)} do not line up with the model's. They share no labels, "
            "so they are paired by position. Pass X in the order of the fit."
        )
    return order
