"""Any form of ``w=`` as a sparse matrix over the rows of X."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.places.links import standardize_rows, without_diagonal
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.fixed import match_ids, read_weights
from skspatial._inputs.weights.rules import is_rule, link_by_rule
from skspatial._inputs.weights.shared_sites import warn_of_shared_sites
from skspatial._warnings import warn


def frame_or_ids(X: Any, w: Any, y: Any = None) -> Any:
    """Return X or, if it is None, a stand-in with the rows that ``w`` fixes."""
    if X is not None or w is None or is_rule(w):
        return X
    _, ids = read_weights(w)
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else ids
    return pd.DataFrame({"intercept": 1.0}, index=index)


def resolve_weights(
    w: Any, table: Table, *, keep_diagonal: bool = False
) -> sparse.csr_array:
    """Return a new n-by-n matrix in the table's order, not standardised.

    Fixed weights lose their diagonal unless ``keep_diagonal``. A rule never has one.
    """
    if is_rule(w):
        links = link_by_rule(w, table)
        # A dated scan's windows are meant to hold all of a unit's periods.
        warn_of_shared_sites(w, links, table, may_span_periods="time" in table.extras)
        return links
    matrix, ids = read_weights(w)
    order = match_ids(w, matrix, ids, table)
    if not np.array_equal(order, np.arange(len(ids))):
        matrix = matrix[order][:, order]
    return matrix if keep_diagonal else without_diagonal(matrix)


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

    columns = matrix.indices.tolist()
    values = matrix.data.tolist()
    neighbors = {}
    weights = {}
    for row, (start, stop) in enumerate(pairwise(matrix.indptr.tolist())):
        neighbors[row] = columns[start:stop]
        weights[row] = values[start:stop]
    w = W(neighbors, weights, id_order=list(neighbors), silence_warnings=True)
    if standardize:
        w.transform = "r"
    return w


def to_sparse_libpysal(matrix: sparse.csr_array) -> Any:
    """Return the row-standardised links as a ``WSP``, for spreg's tests.

    A ``W`` holds Python lists, which on a city take longer to make than the tests.
    """
    from libpysal.weights import WSP

    weights = standardize_rows(matrix)
    w = WSP(sparse.csr_matrix(weights))
    w.s1 = (weights + weights.T).power(2).sum() / 2  # for the variance of Moran's I
    return w
