"""Relate the rows passed to ``predict`` to the rows that were fitted."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs.parameters import is_integer
from skspatial._inputs.places import neighbors
from skspatial._inputs.places.contiguity import contiguous_to
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.rows.recognition import (
    is_training_table_moved,
    match_training_rows,
)
from skspatial._inputs.rule import Neighbors, is_past_only, link_by_rule
from skspatial._inputs.tables.labels import find_labels
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.resolve import (
    is_rule,
    match_ids,
    read_weights,
    standardize_rows,
)
from skspatial._warnings import warn


def _by_rule(rule: Any, train: Locations, new: Locations) -> sparse.csr_array:
    if is_integer(rule):
        return neighbors.nearest(train, int(rule), new)
    if rule == "delaunay":
        return neighbors.natural_neighbors(train, new)
    return contiguous_to(train, new, rook=rule == "rook")


def _by_ids(
    w: Any, fitted: sparse.csr_array, train: Table, new: Table, unseen: np.ndarray
) -> sparse.csr_array:
    """Look unseen rows up in fixed weights, or else find their nearest rows."""
    matrix, ids = read_weights(w)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # fit gave them already
        columns = match_ids(w, matrix, ids, train)
    found = np.full(len(new), -1)
    if new.labelled and ids.is_unique:
        found = find_labels(ids, new.index, "the labels of X and w")
    if np.isin(found[unseen], columns).any():
        # An unseen row bears a training row's id, so this index is not w's.
        found[:] = -1
    known = found >= 0
    links = sparse.diags_array(known.astype(float)) @ matrix[found][:, columns]
    strangers = unseen & ~known
    if not strangers.any():
        return links
    problem = f"{strangers.sum()} new rows are not among the ids of w"
    fix = "Build w on the training and new rows together and index X by its ids"
    if train.locations is None or new.locations is None:
        raise ValueError(f"{problem}. {fix}, or give the locations in fit and here.")
    k = max(1, round(fitted.nnz / len(train)))
    warn(
        f"{problem}, so each takes its {k} nearest training rows as neighbours. {fix}, "
        "or pass a rule such as w=5.",
    )
    weight = fitted.sum() / (len(train) * k)
    closest = neighbors.nearest(train.locations, k, new.locations)
    return links + sparse.diags_array(strangers * weight) @ closest


def link_new_rows(
    w: Any, fitted: sparse.csr_array, rows: dict[str, Any], new: Table
) -> sparse.csr_array:
    """Return weights from new rows to training rows, not standardised.

    ``fitted`` is what ``resolve_weights`` gave in ``fit``, and ``rows`` is the
    training table's ``remember()``. A training row keeps its fitted neighbours and
    is never its own.
    """
    train = Table.recall(rows)
    itself = match_training_rows(rows, new)
    matches = itself.sum(axis=1)
    links = sparse.diags_array(1 / np.maximum(matches, 1)) @ itself @ fitted
    links = links - links.multiply(itself)
    unseen = matches == 0
    if unseen.any():
        if isinstance(w, Neighbors):
            fresh = link_by_rule(w, train, new)
        elif is_rule(w):
            purpose = f"The rule w={w!r}"
            fresh = _by_rule(w, train.located(purpose), new.located(purpose))
        else:
            fresh = _by_ids(w, fitted, train, new, unseen)
        links = links + sparse.diags_array(unseen.astype(float)) @ fresh
    links = sparse.csr_array(links)
    if (unseen.any() or itself.trace() < len(new)) and is_training_table_moved(
        rows, new
    ):
        links = neighbors.without_diagonal(links)
    links.eliminate_zeros()
    links.sort_indices()
    return links


def lag_new_rows(
    w: Any,
    fitted: sparse.csr_array,
    rows: dict[str, Any],
    new: Table,
    values: np.ndarray,
    *,
    standardize: bool,
    predicting: bool = True,
) -> np.ndarray:
    """Return the spatial lag, at new rows, of values known at the training rows.

    A training island keeps its lag of zero. Any other row with no training neighbours
    takes the average lag, and when ``predicting`` so does an earliest sale.
    """
    prepare = standardize_rows if standardize else sparse.csr_array
    links = link_new_rows(w, fitted, rows, new)
    lag = prepare(links) @ values
    if not (unlinked := links.sum(axis=1) == 0).any():
        return lag
    islands = fitted.sum(axis=1) == 0
    alone = unlinked & (match_training_rows(rows, new) @ (1.0 * islands) == 0)
    if alone.any():
        warn(
            f"{alone.sum()} rows have no neighbours among the training rows, so they "
            "take the average spatial lag.",
        )
    past_only = is_past_only(w)
    usual = (prepare(fitted) @ values)[~(islands & past_only)].mean(axis=0)
    lag[unlinked if past_only and predicting else alone] = usual
    return lag
