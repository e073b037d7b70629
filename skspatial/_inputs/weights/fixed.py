"""Read fixed weights, and pair their rows with X's by ``rows.identity``'s rules."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.rows import evidence, identity
from skspatial._inputs.rows.identity import odd_ones
from skspatial._inputs.tables.labels import as_index, list_some
from skspatial._inputs.tables.table import Table

# libpysal's classes are known by their attributes, so that it need not be imported.


def _is_w(w: Any) -> bool:
    return hasattr(w, "id_order") and hasattr(w, "sparse")


def _matrix_and_ids(w: Any) -> tuple[Any, Any]:
    if sparse.issparse(w):
        return w, range(w.shape[0])
    if isinstance(w, pd.DataFrame):
        if w.shape[0] == w.shape[1]:
            w = identity.align_rows(w.T, len(w), w.index, "w's columns").T
        return w.to_numpy(), w.index
    if isinstance(w, np.ndarray | list) and np.ndim(w) == 2:
        return np.asarray(w), range(len(w))
    if hasattr(w, "unique_ids"):  # a Graph
        return w.sparse, w.unique_ids
    if _is_w(w):
        return w.sparse, w.id_order or range(w.n)
    shown = repr(w) if w is None or np.isscalar(w) else f"a {type(w).__name__}"
    raise ValueError(
        "w must be a libpysal W or Graph, a square matrix, a number of nearest "
        f"neighbours, 'queen', 'rook', 'delaunay' or a Neighbors, not {shown}."
    )


def read_weights(w: Any) -> tuple[sparse.csr_array, pd.Index]:
    """Return a copy of fixed weights, and the ids of its rows."""
    matrix, ids = _matrix_and_ids(w)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"w must be square, but its shape is {matrix.shape}.")
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    if not np.isfinite(matrix.data).all():
        raise ValueError(
            "w has missing (NaN) or infinite weights. Inverse distances between "
            "coincident points are a common cause; remove or cap them."
        )
    if (matrix.data < 0).any():
        raise ValueError("w has negative weights. They must be zero or more.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, as_index(ids)


def _refuse_long_links(how: str) -> NoReturn:
    raise ValueError(
        f"If the rows of X are paired with those of w {how}, many neighbours in w lie "
        "about as far apart as other rows. X may have been sorted, filtered or "
        "renumbered since w was built. Rebuild w, put X in its order and reset the "
        "index, or give both the same ids, as weights that do not follow distance need."
    )


def _pair_by_position(
    matrix: sparse.csr_array, ids: pd.Index, table: Table, by_label: np.ndarray | None
) -> np.ndarray:
    """Pair the rows by position, if that is safe, where labels cannot pair them all."""
    odd = ""
    if by_label is not None:
        odd = f" {odd_ones(ids, table.index, by_label, 'w')}"
    fix = "Index X by the ids of w, build w on these rows, or pass a rule such as w=5."
    if len(table) != len(ids):
        raise ValueError(
            f"w has {len(ids)} rows and X has {len(table)}, and X has no index of "
            f"unique labels that are all ids of w ({list_some(ids)}).{odd} {fix}"
        )
    links_are_long = table.locations is not None and evidence.links_ignore_locations(
        matrix, table.locations, strict=True
    )
    if identity.has_real_labels(ids) and identity.has_real_labels(table.labels):
        partly_match = by_label is not None and (by_label >= 0).any()
        # Only the locations can vouch for rows whose labels all differ.
        if partly_match or links_are_long or table.locations is None:
            raise ValueError(f"The index of X does not match the ids of w.{odd} {fix}")
    elif links_are_long:
        _refuse_long_links("by position")
    return np.arange(len(table))


def match_ids(
    w: Any, matrix: sparse.csr_array, ids: pd.Index, table: Table
) -> np.ndarray:
    """Return the row of fixed weights for each of X's, which may be some of them.

    ``matrix`` and ``ids`` are ``read_weights(w)``. Row numbers count as labels, as
    they must for a fold, unless the locations speak against that.
    """
    order = identity.rows_by_label(ids, table.labels, "w")
    has_all_rows = len(table) == len(ids)
    is_bare = sparse.issparse(w) or isinstance(w, np.ndarray | list)
    if order is None or (order < 0).any() or (is_bare and has_all_rows):
        return _pair_by_position(matrix, ids, table, order)
    x_is_numbered = not identity.has_real_labels(table.labels)
    if identity.has_real_labels(ids) and not x_is_numbered:
        return order

    locations = table.locations
    if locations is None:
        # A Graph's ids are always a frame's labels, but a W's may be positions.
        if has_all_rows and not x_is_numbered and _is_w(w):
            raise ValueError(
                "The ids of w are 0..n-1 and the index of X is a shuffle of them, so "
                "the rows could match by label or by position. Use X.sort_index() for "
                "labels or X.reset_index(drop=True) for positions."
            )
        return order
    # A fold loses some of each row's neighbours, so less is asked of it.
    strict = has_all_rows or x_is_numbered
    links = matrix[order][:, order]
    doubtful = evidence.links_ignore_locations(links, locations, strict=strict)
    if not doubtful and x_is_numbered and not has_all_rows:
        doubtful = evidence.rows_were_dropped(matrix, locations)
    if doubtful:
        _refuse_long_links("by their row numbers")
    return order
