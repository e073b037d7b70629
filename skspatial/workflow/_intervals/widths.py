"""From held-out residuals to the widths of intervals."""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs import Table, lag_new_rows

# No place counts as calmer than this share of the average error.
_CALMEST = 0.05


def conformal_quantile(scores: np.ndarray, coverage: float) -> float:
    """Return the sorted score that a new one stays below with at least this chance."""
    n_scores = len(scores)
    # The allowance keeps a whole number from being rounded up by an error of rounding.
    rank = int(np.ceil((n_scores + 1) * coverage - 1e-9))
    if rank > n_scores:
        highest = np.floor(1000 * n_scores / (n_scores + 1)) / 1000
        raise ValueError(
            f"coverage={coverage:g} needs more than {n_scores} held-out errors. "
            f"Lower it to {highest:g}."
        )
    return float(scores[max(rank, 1) - 1])


def local_scale(
    table: Table,
    absolute_residuals: np.ndarray,
    held_rows: dict[str, Any],
    links: sparse.csr_array,
    n_neighbors: int,
) -> np.ndarray:
    """Return the mean absolute residual of the held-out rows nearest to each row.

    ``held_rows`` is the held-out rows' ``Table.remember()``, and ``links`` joins each
    of them to its ``n_neighbors`` nearest. A row's own residual is never in its mean.
    """
    local = lag_new_rows(
        n_neighbors, links, held_rows, table, absolute_residuals, standardize=True
    )
    # The scale divides, so it stays above zero even after a perfect fit.
    least = _CALMEST * absolute_residuals.mean() + 1e-300
    return np.maximum(local, least)
