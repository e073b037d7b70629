"""From held-out residuals to the widths of intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Locations, Neighbors, Table, lag_new_rows, nearest
from skspatial._inputs.weights.rules import link_by_rule

# No place counts as calmer than this share of the average error.
_CALMEST = 0.05
# With fewer scores than this, one quantile for both tails is the steadier.
_LEAST_FOR_TWO_TAILS = 300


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


def score_limits(scores: np.ndarray, coverage: float) -> tuple[float, float]:
    """Return the signed scores between which a new one lies with at least this chance.

    Each tail gets half of the misses, if there are scores enough to place both limits.
    """
    tail = (1 - coverage) / 2
    if len(scores) < _LEAST_FOR_TWO_TAILS or tail * (len(scores) + 1) < 1:
        reach = conformal_quantile(np.sort(np.abs(scores)), coverage)
        return -reach, reach
    low = -conformal_quantile(np.sort(-scores), 1 - tail)
    high = conformal_quantile(np.sort(scores), 1 - tail)
    return low, high


def least_scale(absolute_residuals: np.ndarray) -> float:
    """Return a floor. A scale divides, so it is above zero even after a perfect fit."""
    return _CALMEST * absolute_residuals.mean() + 1e-300


def nearest_other_sales(
    locations: Locations, sales: np.ndarray, n_neighbors: int
) -> sparse.csr_array:
    """Link each row to the nearest rows whose number in ``sales`` is not its own."""
    if len(np.unique(sales)) == len(sales):
        return nearest(locations, n_neighbors)
    no_features = pd.DataFrame(index=range(len(sales)))
    extras = {"exclude": pd.Series(sales, name="sale")}
    table = Table(no_features, labelled=False, locations=locations, extras=extras)
    return link_by_rule(Neighbors(k=n_neighbors, exclude="sale"), table, None)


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
    return np.maximum(local, least_scale(absolute_residuals))
