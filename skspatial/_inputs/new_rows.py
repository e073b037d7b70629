"""Relate the rows passed to ``predict`` to the rows that were fitted."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs import neighbors
from skspatial._inputs.locations import Locations
from skspatial._inputs.parameters import is_integer
from skspatial._inputs.table import Table
from skspatial._inputs.weights import is_rule, match_ids, read_weights, standardize_rows


def _sites(train: Table, new: Table) -> tuple[np.ndarray, np.ndarray]:
    """Number the training sites; a new row elsewhere gets -1."""
    if train.locations is None or new.locations is None:
        return np.zeros(len(train), dtype=int), np.zeros(len(new), dtype=int)
    sites, site_of = np.unique(train.locations.metric(), axis=0, return_inverse=True)
    distance, closest = KDTree(sites).query(new.locations.metric())
    # Wide enough for a round trip through another CRS.
    tolerance = train.locations.tolerance() + 1e-7 * np.ptp(sites, axis=0).max()
    return site_of, np.where(distance <= tolerance, closest, -1)


def match_training_rows(rows: dict[str, Any], new: Table) -> sparse.csr_array:
    """Mark, in a new-by-training matrix, the training rows that each row may be.

    A row is a training row if it has its label and location, or else its location
    and columns. Without labels, several identical training rows are all marked.
    """
    train = Table.recall(rows)
    train_site, new_site = _sites(train, new)
    train_print, new_print = rows["fingerprints"], new.fingerprints()
    if train_print is None:
        train_print, new_print = np.zeros(len(train)), np.zeros(len(new))
    labelled = train.labelled and new.labelled and train.index.is_unique
    position = train.index.get_indexer(new.index) if labelled else np.full(len(new), -1)
    same, shape = (
        (position >= 0) & (train_site[position] == new_site),
        (len(new), len(train)),
    )

    if train.locations is None and labelled:
        # Integer labels may be a new frame's row numbers, so the columns must agree.
        if new.index.dtype.kind in "iu" and not new.index.equals(train.index):
            same &= train_print[position] == new_print
        return neighbors.binary_links(np.flatnonzero(same), position[same], shape)
    if train.locations is None and np.array_equal(train_print, new_print):
        return sparse.eye_array(len(new), format="csr")
    pairs = pd.merge(
        pd.DataFrame({"site": new_site, "print": new_print})[~same].reset_index(),
        pd.DataFrame({"site": train_site, "print": train_print}).reset_index(),
        on=["site", "print"],
    )
    first = np.concatenate([np.flatnonzero(same), pairs["index_x"]])
    return neighbors.binary_links(
        first, np.concatenate([position[same], pairs["index_y"]]), shape
    )


def _by_rule(rule: Any, train: Locations, new: Locations) -> sparse.csr_array:
    if is_integer(rule):
        return neighbors.nearest(train, int(rule), new)
    if rule != "delaunay" and neighbors.has_polygons(train) and new.shapes is not None:
        return neighbors.touching(train, new, rook=rule == "rook")
    return neighbors.natural_neighbors(train, new)


def _by_ids(
    w: Any, fitted: sparse.csr_array, train: Table, new: Table, unseen: np.ndarray
) -> sparse.csr_array:
    """Look unseen rows up in fixed weights, or else find their nearest rows."""
    matrix, ids = read_weights(w)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # fit gave them already
        columns = match_ids(w, matrix, ids, train)
    found = ids.get_indexer(new.index) if new.labelled else np.full(len(new), -1)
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
    warnings.warn(
        f"{problem}, so each takes its {k} nearest training rows as neighbours. {fix}, "
        "or pass a rule such as w=5.",
        stacklevel=4,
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
        if is_rule(w):
            purpose = f"The rule w={w!r}"
            fresh = _by_rule(w, train.located(purpose), new.located(purpose))
        else:
            fresh = _by_ids(w, fitted, train, new, unseen)
        links = links + sparse.diags_array(unseen.astype(float)) @ fresh
    links = sparse.csr_array(links)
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
) -> np.ndarray:
    """Return the spatial lag, at new rows, of values known at the training rows.

    A training island keeps its lag of zero. Any other row with no training neighbours
    takes the average lag.
    """
    prepare = standardize_rows if standardize else sparse.csr_array
    links = link_new_rows(w, fitted, rows, new)
    lag = prepare(links) @ values
    alone = links.sum(axis=1) == 0
    if alone.any():
        islands = (fitted.sum(axis=1) == 0).astype(float)
        alone &= match_training_rows(rows, new) @ islands == 0
    if alone.any():
        warnings.warn(
            f"{alone.sum()} rows have no neighbours among the training rows, so they "
            "take the average spatial lag.",
            stacklevel=4,
        )
        lag[alone] = (prepare(fitted) @ values).mean(axis=0)
    return lag
