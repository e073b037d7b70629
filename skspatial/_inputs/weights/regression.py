"""The weights and the variables of a spatial regression, checked."""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs.models.fitted import column_basis, with_constant
from skspatial._inputs.parameters import check_flag
from skspatial._inputs.rule import is_past_only
from skspatial._inputs.tables.columns import check_independent
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.resolve import (
    resolve_weights,
    standardize_rows,
    warn_islands,
)
from skspatial._warnings import warn


def read_links(
    estimator: Any, table: Table, lagged: np.ndarray | None = None
) -> sparse.csr_array:
    """Return a model's weights as given, and warn of what distorts the lag of y."""
    standardize = check_flag("row_standardize", estimator.row_standardize)
    links = resolve_weights(estimator.w, table)
    if not links.nnz:
        raise ValueError("w has no links among these rows, so rho cannot be estimated.")
    if not is_past_only(estimator.w):
        warn_islands(links, table.index)
    totals = links.sum(axis=1)[modelled_rows(estimator.w, links)]
    uneven = not standardize and np.ptp(totals) > 1e-6 * totals.max()
    if uneven and lagged is not None and abs(lagged.mean()) > lagged.std():
        warn(
            "The rows of w have unequal sums and y is far from zero, so Wy mostly "
            "measures those sums, and rho depends on the origin of y. Set "
            "row_standardize=True, or centre y."
        )
    return links


def modelled_rows(w: Any, links: sparse.csr_array) -> np.ndarray:
    """Mark all rows but those with no earlier neighbour, which only serve as one."""
    return (links.sum(axis=1) > 0) | (not is_past_only(w))


def as_modelled(estimator: Any, links: sparse.csr_array) -> sparse.csr_array:
    """Return the weights as the model uses them."""
    return standardize_rows(links) if estimator.row_standardize else links


def check_regression(features: np.ndarray, names: list[str], y: np.ndarray) -> None:
    """Refuse collinear features, and a y that leaves nothing for a lag to explain."""
    check_independent(features, names)
    if np.ptp(y) == 0:
        raise ValueError("y is constant, so there is nothing to model.")
    basis, centered = column_basis(with_constant(features)), y - y.mean()
    if np.abs(centered - basis @ (basis.T @ centered)).max() < 1e-11 * np.ptp(y):
        raise ValueError(
            "The features fit y exactly, so no error is left to model. Check that y "
            "is not among them."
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
