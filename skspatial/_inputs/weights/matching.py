"""Pair the rows of fixed weights with those of X, by ``rows.identity``'s rules."""

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.rows import evidence
from skspatial._inputs.rows.identity import (
    has_real_labels,
    odd_ones,
    rows_by_label,
)
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table
from skspatial._warnings import warn


def _doubt_weights(how: str) -> None:
    warn(
        f"The rows of X are paired with those of w {how}, and then many neighbours in "
        "w lie about as far apart as other rows. X may have been sorted, filtered or "
        "renumbered since w was built. Rebuild w, or give both the same ids; that "
        "also silences this for weights that do not follow distance."
    )


def _weights_by_position(
    matrix: sparse.csr_array, ids: pd.Index, table: Table, found: np.ndarray | None
) -> np.ndarray:
    """Apply rules 2 and 3 where some of X's labels are not ids of w."""
    real = has_real_labels(ids) and has_real_labels(table.labels)
    odd = "" if found is None else f" {odd_ones(ids, table.index, found, 'w')}"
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
    matrix: sparse.csr_array, ids: pd.Index, table: Table, tie: str | None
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
