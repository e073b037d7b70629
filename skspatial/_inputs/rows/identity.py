"""Which row is which: one answer for y, weights and fitted models.

1. Labels decide when they match, whatever their spelling.
2. Labels that partly match are an error. They never fall back to position.
3. Position is used when one side has no real labels, and is checked against what
   evidence there is. The numbers 0 to n-1 in order are not real labels.

Below, ``ours`` is the index of X, and ``theirs`` that of the thing called ``name``.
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
    """Say which labels only one side has. ``found`` is from ``rows_by_label``."""
    only_ours = ours[found < 0]
    only_theirs = theirs.delete(found[found >= 0])
    sentences = []
    if len(only_ours):
        sentences.append(f"Only X has {list_some(only_ours)}.")
    if len(only_theirs):
        sentences.append(f"Only {name} has {list_some(only_theirs)}.")
    return " ".join(sentences)


def one_to_one(
    theirs: pd.Index | None, n: int, ours: pd.Index | None, n_rows: int, name: str
) -> np.ndarray | None:
    """Return ``rows_by_label``, after checking that their ``n`` is X's ``n_rows``."""
    found = rows_by_label(theirs, ours, name)
    if n != n_rows:
        odd = "" if found is None else f" {odd_ones(theirs, ours, found, name)}"
        raise ValueError(
            f"{name} has {n} rows and X has {n_rows}: the lengths are inconsistent."
            f"{odd} Pass the same rows in both."
        )
    return found


def align_rows(values: Any, n_rows: int, index: pd.Index | None, name: str) -> Any:
    """Put per-row values in the order of X, which has ``n_rows`` and this ``index``.

    Two pandas indexes have to match. Anything else is paired by position.
    """
    theirs = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    if theirs is not None and index is not None and theirs.equals(index):
        return values
    found = one_to_one(theirs, len(values), index, n_rows, name)
    if theirs is None or index is None:
        return values
    if found is None:
        cause = "They differ, and repeated labels cannot be paired."
    elif (found < 0).any():
        cause = odd_ones(theirs, index, found, name)
    else:
        return values.iloc[found]
    raise ValueError(
        f"The index of {name} does not match the index of X. {cause} Give both the "
        f"same unique labels, or pass {name}.to_numpy() to pair the rows by position."
    )
