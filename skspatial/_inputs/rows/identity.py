"""Which row is which: one answer for y, weights, fitted models and new rows.

1. Labels decide when they match, whatever their spelling.
2. Labels that partly match are an error. They never fall back to position.
3. Position is used when one side has no real labels, and is checked against what
   evidence there is. The numbers 0 to n-1 in order are not real labels.
"""

from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs.tables.labels import find_labels, list_some


def has_real_labels(index: pd.Index | None) -> bool:
    """Tell labels that name rows from none, repeated ones and mere row numbers."""
    if index is None or not index.is_unique:
        return False
    return not index.equals(pd.RangeIndex(len(index)))


def rows_by_label(
    theirs: pd.Index | None, ours: pd.Index | None, name: str
) -> np.ndarray | None:
    """Return their row for each of X's, or -1. None means that labels cannot say."""
    if theirs is None or ours is None or not (theirs.is_unique and ours.is_unique):
        return None
    found = find_labels(theirs, ours, f"the labels of X and {name}")
    # Two spellings of one label cannot both be that row.
    found[pd.Index(found).duplicated()] = -1
    return found


def odd_ones(theirs: pd.Index, ours: pd.Index, found: np.ndarray, name: str) -> str:
    spare = np.delete(np.arange(len(theirs)), found[found >= 0])
    sides = {"X": ours[found < 0], name: theirs[spare]}
    return " ".join(
        f"Only {side} has {list_some(labels)}."
        for side, labels in sides.items()
        if len(labels)
    )


def one_to_one(
    theirs: pd.Index | None, n: int, ours: pd.Index | None, n_rows: int, name: str
) -> np.ndarray | None:
    """Apply rule 1 to sides that must hold the same rows; None if labels cannot say."""
    found = rows_by_label(theirs, ours, name)
    if n != n_rows:
        odd = "" if found is None else f" {odd_ones(theirs, ours, found, name)}"
        raise ValueError(
            f"{name} has {n} rows and X has {n_rows}: the lengths are inconsistent."
            f"{odd} Pass the same rows in both."
        )
    return found


def align_rows(values: Any, n_rows: int, index: pd.Index | None, name: str) -> Any:
    """Put per-row values in X's order. Two pandas indexes have to match."""
    theirs = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    if theirs is not None and index is not None and theirs.equals(index):
        return values
    found = one_to_one(theirs, len(values), index, n_rows, name)
    if theirs is None or index is None:
        return values
    if found is not None and (found >= 0).all():
        return values.iloc[found]
    odd = "" if found is None else f" {odd_ones(theirs, index, found, name)}"
    raise ValueError(
        f"The index of {name} does not match the index of X.{odd} Give both the same "
        f"unique labels, or pass {name}.to_numpy() to pair the rows by position."
    )
