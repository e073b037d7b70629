"""Which row is which: one answer for y, weights, fitted models and new rows.

1. Labels decide when they match, whatever their spelling.
2. Labels that partly match are an error. They never fall back to position.
3. Position is used when one side has no real labels, and is checked against what
   evidence there is. The numbers 0 to n-1 in order are not real labels.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import evidence
from skspatial._inputs.labels import find_labels, list_some
from skspatial._warnings import warn

if TYPE_CHECKING:
    from skspatial._inputs.table import Table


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


def _odd_ones(theirs: pd.Index, ours: pd.Index, found: np.ndarray, name: str) -> str:
    spare = np.delete(np.arange(len(theirs)), found[found >= 0])
    sides = {"X": ours[found < 0], name: theirs[spare]}
    return " ".join(
        f"Only {side} has {list_some(labels)}."
        for side, labels in sides.items()
        if len(labels)
    )


def _one_to_one(
    theirs: pd.Index | None, n: int, ours: pd.Index | None, n_rows: int, name: str
) -> np.ndarray | None:
    """Apply rule 1 to sides that must hold the same rows; None if labels cannot say."""
    found = rows_by_label(theirs, ours, name)
    if n != n_rows:
        odd = "" if found is None else f" {_odd_ones(theirs, ours, found, name)}"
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
    found = _one_to_one(theirs, len(values), index, n_rows, name)
    if theirs is None or index is None:
        return values
    if found is not None and (found >= 0).all():
        return values.iloc[found]
    odd = "" if found is None else f" {_odd_ones(theirs, index, found, name)}"
    raise ValueError(
        f"The index of {name} does not match the index of X.{odd} Give both the same "
        f"unique labels, or pass {name}.to_numpy() to pair the rows by position."
    )


def match_model(
    labels: pd.Index | None, known: pd.DataFrame, table: "Table", name: str
) -> np.ndarray:
    """Return a fitted model's row for each of X's. ``known`` holds its variables."""
    found = _one_to_one(labels, len(known), table.labels, len(table), name)
    real = has_real_labels(labels) and has_real_labels(table.labels)
    matched = found is not None and bool((found >= 0).all())
    if real and not matched:
        assert found is not None
        raise ValueError(
            f"The index of X does not match the rows of {name}. "
            f"{_odd_ones(labels, table.index, found, name)} Pass the rows that it was "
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


def _doubt_weights(how: str) -> None:
    warn(
        f"The rows of X are paired with those of w {how}, and then many neighbours in "
        "w lie about as far apart as other rows. X may have been sorted, filtered or "
        "renumbered since w was built. Rebuild w, or give both the same ids; that "
        "also silences this for weights that do not follow distance."
    )


def _weights_by_position(
    matrix: sparse.csr_array, ids: pd.Index, table: "Table", found: np.ndarray | None
) -> np.ndarray:
    """Apply rules 2 and 3 where some of X's labels are not ids of w."""
    real = has_real_labels(ids) and has_real_labels(table.labels)
    odd = "" if found is None else f" {_odd_ones(ids, table.index, found, 'w')}"
    fix = "Index X by the ids of w, build w on these rows, or pass a rule such as w=5."
    if len(table) != len(ids):
        raise ValueError(
            f"w has {len(ids)} rows and X has {len(table)}, and X has no index of "
            f"unique labels that are all ids of w ({list_some(ids)}).{odd} {fix}"
        )
    astray = table.locations is not None and evidence.links_ignore_locations(
        matrix, table.locations, strict=True
    )
    if real and found is not None and (astray or (found >= 0).any()):
        raise ValueError(f"The index of X does not match the ids of w.{odd} {fix}")
    if real:
        warn(f"X and w share no label, so rows are paired by position.{odd} {fix}")
    elif astray:
        _doubt_weights("by position")
    return np.arange(len(table))


def match_weights(
    matrix: sparse.csr_array, ids: pd.Index, table: "Table", tie: str | None
) -> np.ndarray:
    """Return the row of fixed weights for each of X's, which may be some of them.

    Row numbers on one side and a shuffle of them on the other can be read by label or
    by position. The locations decide, or else ``tie``, which names the reading.
    """
    found, place = rows_by_label(ids, table.labels, "w"), table.locations
    if found is None or (found < 0).any():
        return _weights_by_position(matrix, ids, table, found)
    numbered = not has_real_labels(table.labels)
    if has_real_labels(ids) and not numbered:
        return found
    whole, by_position = len(table) == len(ids), np.arange(len(table))
    shuffled = whole and bool((found != by_position).any())
    if place is None:
        if not shuffled or numbered or tie == "label":
            return found
        if tie == "position":
            return by_position
        raise ValueError(
            "The ids of w are 0..n-1 and the index of X is a shuffle of them, so the "
            "rows could match by label or by position. Use X.sort_index() for labels "
            "or X.reset_index(drop=True) for positions, or give the locations."
        )
    links = matrix if whole and not shuffled else matrix[found][:, found]
    if shuffled and (
        evidence.mean_link_length(matrix, place)
        < evidence.mean_link_length(links, place)
    ):
        found, links = by_position, matrix
    if evidence.links_ignore_locations(links, place, strict=whole or numbered) or (
        numbered and not whole and evidence.rows_were_dropped(matrix, place)
    ):
        _doubt_weights("by their row numbers")
    return found
