"""The weights and the variables of a spatial regression, checked."""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs.models.fitted import column_basis, with_constant
from skspatial._inputs.parameters import check_flag
from skspatial._inputs.places.links import standardize_rows
from skspatial._inputs.rule import is_past_only
from skspatial._inputs.tables.columns import check_independent
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.resolve import resolve_weights, warn_islands
from skspatial._inputs.weights.rules import is_rule, link_by_rule
from skspatial._inputs.weights.shared_sites import warn_of_shared_sites
from skspatial._warnings import warn


def _warn_if_lag_measures_sums(totals: np.ndarray, y: np.ndarray) -> None:
    uneven = np.ptp(totals) > 1e-6 * totals.max()
    if uneven and abs(y.mean()) > y.std():
        warn(
            "The rows of w have unequal sums and y is far from zero, so Wy mostly "
            "measures those sums, and rho depends on the origin of y. Set "
            "row_standardize=True, or centre y."
        )


def read_links(
    estimator: Any, table: Table, lagged: np.ndarray | None = None
) -> sparse.csr_array:
    """Return the links of an estimator's ``w``, not standardised, for a regression.

    ``lagged`` is y, if the model has a lag of it. What distorts that lag is warned of.
    """
    w = estimator.w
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
        raise ValueError("y is constant, so there is nothing to model.")
    basis = column_basis(with_constant(features))
    centered = y - y.mean()
    residuals = centered - basis @ (basis.T @ centered)
    if np.abs(residuals).max() < 1e-11 * np.ptp(y):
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
