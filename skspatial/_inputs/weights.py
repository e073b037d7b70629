"""Any form of ``w=`` as a sparse matrix over the rows of X."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import neighbors
from skspatial._inputs.columns import list_some
from skspatial._inputs.parameters import check_integer, check_option, is_integer
from skspatial._inputs.table import Table

_FORMS = (
    "a libpysal W or Graph, a scipy sparse matrix, a number of nearest neighbours, "
    "'queen', 'rook' or 'delaunay'"
)


def is_rule(w: Any) -> bool:
    """Tell a rule, which is rebuilt for each fit, from fixed weights."""
    return is_integer(w) or isinstance(w, str)


def read_weights(w: Any) -> tuple[sparse.csr_array, pd.Index]:
    """Return a copy of fixed weights, and the ids of its rows."""
    # Attributes, not classes, so that importing this module does not load libpysal.
    if sparse.issparse(w):
        matrix, ids = w, range(w.shape[0])
    elif hasattr(w, "unique_ids"):
        matrix, ids = w.sparse, w.unique_ids
    elif hasattr(w, "id_order") and hasattr(w, "sparse"):
        matrix, ids = w.sparse, w.id_order or range(w.n)
    else:
        shown = repr(w) if w is None or np.isscalar(w) else f"a {type(w).__name__}"
        raise ValueError(f"w must be {_FORMS}, not {shown}.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"w must be square, but its shape is {matrix.shape}.")
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    if not np.isfinite(matrix.data).all() or (matrix.data < 0).any():
        raise ValueError(
            "w has negative, missing (NaN) or infinite weights. Inverse distances "
            "between coincident points are a common cause; remove or cap them."
        )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, pd.Index(ids)


def frame_or_ids(X: Any, w: Any, y: Any = None) -> Any:
    """Return X or, if it is None, a stand-in with the rows that ``w`` fixes."""
    if X is not None or w is None or is_rule(w):
        return X
    ids = read_weights(w)[1]
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else ids
    return pd.DataFrame({"intercept": 1.0}, index=index)


def _from_rule(rule: Any, table: Table) -> sparse.csr_array:
    locations = table.located(f"The rule w={rule!r}")
    if is_integer(rule):
        k = check_integer("w", rule, 1)
        table.require_rows(k + 1, f"w={k} (nearest neighbours)")
        return neighbors.nearest(locations, k)
    check_option("A rule for w", rule, ["queen", "rook", "delaunay"])
    if rule != "delaunay" and neighbors.has_polygons(locations):
        links = neighbors.touching(locations, locations, rook=rule == "rook")
        return neighbors.without_diagonal(links)
    return neighbors.voronoi_neighbors(locations, queen=rule == "queen")


def _link_length(matrix: sparse.csr_array, points: np.ndarray) -> float:
    """Return the mean squared length of the links, relative to that of any pair."""
    rows, columns = neighbors.without_diagonal(matrix).nonzero()
    spread = 2 * points.var(axis=0).sum()
    if not len(rows) or spread == 0:
        return 0.0
    return float(((points[rows] - points[columns]) ** 2).sum(axis=1).mean() / spread)


def match_ids(
    w: Any, matrix: sparse.csr_array, ids: pd.Index, table: Table
) -> np.ndarray:
    """Return the row of fixed weights that belongs to each row of the table."""
    by_position = np.arange(len(table))
    by_label = None
    if table.labelled and table.index.is_unique:
        found = ids.get_indexer(table.index)
        by_label = found if (found >= 0).all() else None
    if by_label is None:
        if len(table) == len(ids):
            return by_position
        raise ValueError(
            f"w has {len(ids)} rows and X has {len(table)}, and X has no index of "
            f"unique labels that are all ids of w ({list_some(ids)}). Pass a DataFrame "
            "indexed by those ids, build w on these rows, or pass a rule such as w=5."
        )
    if not ids.equals(pd.RangeIndex(len(ids))):
        return by_label

    # The ids 0..n-1 may be labels, or merely positions in some frame.
    points = None if table.locations is None else table.locations.metric()
    if len(table) < len(ids):
        part = matrix[by_label][:, by_label]
        if points is not None and part.nnz > 50 and _link_length(part, points) > 0.6:
            warnings.warn(
                "Matched by X's index, the neighbours in w lie about as far apart as "
                "any two rows. If w was built on a frame with other labels, rebuild "
                "it with use_index=True.",
                stacklevel=4,
            )
        return by_label
    if (by_label == by_position).all():
        return by_label
    if points is not None:
        relabelled = _link_length(matrix[by_label][:, by_label], points)
        return by_label if relabelled <= _link_length(matrix, points) else by_position
    if sparse.issparse(w):
        return by_position
    if hasattr(w, "unique_ids"):
        return by_label
    raise ValueError(
        "The ids of w are 0..n-1 and the index of X is a shuffle of them, so the rows "
        "could match by label or by position. Use X.sort_index() for labels or "
        "X.reset_index(drop=True) for positions, or give the locations."
    )


def resolve_weights(
    w: Any, table: Table, *, keep_diagonal: bool = False
) -> sparse.csr_array:
    """Return a new n-by-n matrix in the table's order, not standardised."""
    if is_rule(w):
        return _from_rule(w, table)
    matrix, ids = read_weights(w)
    order = match_ids(w, matrix, ids, table)
    matrix = matrix[order][:, order]
    return matrix if keep_diagonal else neighbors.without_diagonal(matrix)


def standardize_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return a copy whose rows sum to one; the rows of islands stay zero."""
    totals = matrix.sum(axis=1)
    result = matrix.copy()
    result.data /= np.repeat(np.where(totals > 0, totals, 1), np.diff(matrix.indptr))
    return result


def warn_islands(matrix: sparse.csr_array, index: pd.Index) -> None:
    """Warn once about the rows that have no neighbours."""
    islands = matrix.sum(axis=1) == 0
    if islands.any():
        warnings.warn(
            f"{islands.sum()} of {len(islands)} rows are islands, with no neighbours "
            f"in w ({list_some(index[islands])}). Their spatial lag is zero.",
            stacklevel=3,
        )


def to_libpysal(matrix: sparse.csr_array, *, standardize: bool) -> Any:
    """Return a new ``W``, for spreg and esda, whose ids are positions."""
    from libpysal.weights import W

    ends = matrix.indptr[1:-1]
    columns, weights = (
        {row: part.tolist() for row, part in enumerate(np.split(array, ends))}
        for array in (matrix.indices, matrix.data)
    )
    w = W(columns, weights, id_order=list(columns), silence_warnings=True)
    if standardize:
        w.transform = "r"
    return w
