"""Any form of ``w=`` as a sparse matrix over the rows of X, checked for its use."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.parameters import check_flag
from skspatial._inputs.places.links import standardize_rows, without_diagonal
from skspatial._inputs.rule import is_past_only
from skspatial._inputs.tables.columns import check_independent
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.fixed import match_ids, read_weights
from skspatial._inputs.weights.rules import is_rule, link_by_rule, or_default
from skspatial._inputs.weights.shared_sites import warn_of_shared_sites
from skspatial._numerics.projection import column_basis, residuals_on, with_constant
from skspatial._runtime.warning import warn
from skspatial.exceptions import NotEstimableError


def frame_or_ids(X: Any, w: Any, y: Any = None) -> Any:
    """Return X or, if it is None, a stand-in with the rows that ``w`` fixes."""
    if X is not None or is_rule(w):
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
    w = or_default(w, table)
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
            f"in w ({list_some(index[islands])})."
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


def _warn_if_lag_measures_sums(totals: np.ndarray, y: np.ndarray) -> None:
    uneven = np.ptp(totals) > 1e-6 * totals.max()
    if uneven and abs(y.mean()) > y.std():
        warn(
            "The rows of w have unequal sums and y is far from zero, so Wy mostly "
            "measures those sums, and rho depends on the origin of y."
        )


def read_links(
    estimator: Any, table: Table, lagged: np.ndarray | None = None
) -> sparse.csr_array:
    """Return the links of an estimator's ``w``, not standardised, for a regression.

    ``lagged`` is y, if the model has a lag of it. What distorts that lag is warned of.
    """
    w = or_default(estimator.w, table)
    standardize = check_flag("row_standardize", estimator.row_standardize)
    if is_rule(w):
        links = link_by_rule(w, table)
        warn_of_shared_sites(w, links, table, may_span_periods=False)
    else:
        links = resolve_weights(w, table)
    if not links.nnz:
        raise ValueError("w has no links among these rows, so rho cannot be estimated.")
    if not is_past_only(w):
        warn_islands(links, table.index)
    if lagged is not None and not standardize:
        totals = links.sum(axis=1)
        _warn_if_lag_measures_sums(totals[modelled_rows(w, links)], lagged)
    return links


def modelled_rows(w: Any, links: sparse.csr_array) -> np.ndarray:
    """Mark all rows but those with no earlier neighbour, which only serve as one."""
    if is_past_only(w):
        return links.sum(axis=1) > 0
    return np.ones(links.shape[0], dtype=bool)


def as_modelled(estimator: Any, links: sparse.csr_array) -> sparse.csr_array:
    """Return the links as the model uses them: standardised, if it asks for that."""
    return standardize_rows(links) if estimator.row_standardize else links


def check_regression(features: np.ndarray, names: list[str], y: np.ndarray) -> None:
    """Refuse collinear features, and a y that leaves nothing for a lag to explain."""
    check_independent(features, names)
    if np.ptp(y) == 0:
        raise NotEstimableError(
            "y is constant, so there is nothing to model.", reason="y is constant"
        )
    basis = column_basis(with_constant(features))
    centered = y - y.mean()
    residuals = residuals_on(centered, basis)
    if np.abs(residuals).max() < 1e-11 * np.ptp(y):
        raise NotEstimableError(
            "The features fit y exactly, so no error is left to model. Check that y "
            "is not among them.",
            reason="the fit is exact",
        )


def read_precision(precision: Any, table: Table) -> np.ndarray | None:
    """Return the positive weights of the rows, if there are any."""
    if precision is None:
        return None
    weights = table.vector(precision, "precision")
    if weights.min() <= 0:
        raise ValueError(
            f"precision must be positive, and {(weights <= 0).sum()} rows are not. "
            "Drop those rows."
        )
    return weights
