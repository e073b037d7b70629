"""Any form of ``w=`` as a sparse matrix over the rows of X."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.parameters import check_integer, check_option, is_integer
from skspatial._inputs.places import neighbors
from skspatial._inputs.places.contiguity import contiguous
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.rule import Neighbors, link_by_rule
from skspatial._inputs.tables.labels import as_index, list_some
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.matching import match_weights
from skspatial._warnings import warn

_FORMS = (
    "a libpysal W or Graph, a square matrix, a number of nearest neighbours, "
    "'queen', 'rook', 'delaunay' or a Neighbors"
)


def is_rule(w: Any) -> bool:
    """Tell a rule, which is rebuilt for each fit, from fixed weights."""
    return is_integer(w) or isinstance(w, str | Neighbors)


def read_weights(w: Any) -> tuple[sparse.csr_array, pd.Index]:
    """Return a copy of fixed weights, and the ids of its rows."""
    # Attributes, not classes, so that importing this module does not load libpysal.
    if sparse.issparse(w):
        matrix, ids = w, range(w.shape[0])
    elif isinstance(w, pd.DataFrame):
        matrix, ids = (
            align_rows(w.T, len(w), w.index, "w's columns").T.to_numpy(),
            w.index,
        )
    elif isinstance(w, np.ndarray | list) and np.ndim(w) == 2:
        matrix, ids = np.asarray(w), range(len(w))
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
    return matrix, as_index(ids)


def frame_or_ids(X: Any, w: Any, y: Any = None) -> Any:
    """Return X or, if it is None, a stand-in with the rows that ``w`` fixes."""
    if X is not None or w is None or is_rule(w):
        return X
    ids = read_weights(w)[1]
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else ids
    return pd.DataFrame({"intercept": 1.0}, index=index)


def _from_rule(rule: Any, table: Table) -> sparse.csr_array:
    locations = table.located(f"The rule w={rule!r}")
    if isinstance(rule, Neighbors):
        return link_by_rule(rule, table)
    if is_integer(rule):
        k = check_integer("w", rule, 1)
        table.require_rows(k + 1, f"w={k} (nearest neighbours)")
        links = neighbors.nearest(locations, k)
        _warn_if_crowded(links, locations.xy, k)
        return links
    check_option("A rule for w", rule, ["queen", "rook", "delaunay"])
    if rule == "delaunay":
        return neighbors.voronoi_neighbors(locations, queen=False)
    return contiguous(locations, rook=rule == "rook")


def _warn_if_crowded(links: sparse.csr_array, xy: np.ndarray, k: int) -> None:
    if np.mean((xy == xy[links.indices[links.indptr[:-1]]]).all(axis=1)) > 0.5:
        crowd = pd.DataFrame(xy).groupby([0, 1])[0].transform("size")
        if (share := np.mean(crowd > k)) > 0.5:
            warn(
                f"{share:.0%} of the rows share their location with at least {k} "
                f"others, so w={k} links them to no other location. Raise w, or pass "
                "w='delaunay'."
            )


def match_ids(
    w: Any, matrix: sparse.csr_array, ids: pd.Index, table: Table
) -> np.ndarray:
    """Return the row of fixed weights that belongs to each row of the table."""
    # A Graph's ids are always a frame's labels, a matrix has none, and a W's may be.
    tie = "label" if hasattr(w, "unique_ids") or isinstance(w, pd.DataFrame) else None
    if sparse.issparse(w) or isinstance(w, np.ndarray | list):
        tie = "position"
    return match_weights(matrix, ids, table, tie)


def resolve_weights(
    w: Any, table: Table, *, keep_diagonal: bool = False
) -> sparse.csr_array:
    """Return a new n-by-n matrix in the table's order, not standardised."""
    if is_rule(w):
        return _from_rule(w, table)
    matrix, ids = read_weights(w)
    order = match_ids(w, matrix, ids, table)
    if not np.array_equal(order, np.arange(len(ids))):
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
        warn(
            f"{islands.sum()} of {len(islands)} rows are islands, with no neighbours "
            f"in w ({list_some(index[islands])}). Their spatial lag is zero, which "
            "distorts a model of a y far from zero.",
        )


def to_libpysal(matrix: sparse.csr_array, *, standardize: bool) -> Any:
    """Return a new ``W``, for spreg and esda, whose ids are positions."""
    from libpysal.weights import W

    spans = list(enumerate(pairwise(matrix.indptr.tolist())))
    columns, weights = (
        {row: items[start:stop] for row, (start, stop) in spans}
        for items in (matrix.indices.tolist(), matrix.data.tolist())
    )
    w = W(columns, weights, id_order=list(columns), silence_warnings=True)
    if standardize:
        w.transform = "r"
    return w
