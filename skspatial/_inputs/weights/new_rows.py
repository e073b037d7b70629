"""Link the rows passed to ``predict`` to the rows that were fitted."""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs.places.links import nearest, only_rows, standardize_rows
from skspatial._inputs.rows import evidence
from skspatial._inputs.rows.identity import rows_by_label
from skspatial._inputs.rows.own_sales import find_own_sales
from skspatial._inputs.rule import as_neighbors, is_past_only, rule_columns
from skspatial._inputs.tables.labels import find_labels
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.fixed import read_weights
from skspatial._inputs.weights.rules import is_rule, link_by_rule, or_default
from skspatial._runtime.warning import silenced, warn


def _link_by_ids(
    w: Any, fitted: sparse.csr_array, train: Table, new: Table
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the links of the rows that w knows and the fit did not, and mark those."""
    matrix, ids = read_weights(w)
    with silenced(UserWarning):  # fit gave these warnings already
        train_ids = rows_by_label(ids, train.labels, "w")
    if len(ids) == len(train) or train_ids is None or not new.labelled:
        return sparse.csr_array((len(new), len(train))), np.full(len(new), False)
    new_ids = find_labels(ids, new.index, "the labels of X and w")
    links = matrix[new_ids][:, train_ids]
    # A row with the id of a row that lies elsewhere has it by chance: its label is only
    # a row number.
    in_w = (new_ids >= 0) & ~np.isin(new_ids, train_ids)
    if in_w.any() and train.locations is not None and new.locations is not None:
        in_w &= ~evidence.linked_far_away(links, new.locations, fitted, train.locations)
    return only_rows(links, in_w), in_w


def _link_to_nearest(
    fitted: sparse.csr_array, train: Table, new: Table, unknown: np.ndarray
) -> sparse.csr_array:
    """Link the rows that are ``unknown`` to fixed weights as the average row is."""
    problem = f"{unknown.sum()} new rows are not among the ids of w"
    fix = "Build w on the training and new rows together and index X by its ids"
    if train.locations is None or new.locations is None:
        raise ValueError(f"{problem}. {fix}, or give the locations in fit and here.")
    k = max(1, round(fitted.nnz / len(train)))
    warn(
        f"{problem}, so each takes its {k} nearest training rows as neighbours. {fix}, "
        "or pass a rule such as w=5.",
    )
    usual_weight = fitted.sum() / (len(train) * k)
    return usual_weight * only_rows(nearest(train.locations, k, new.locations), unknown)


def link_new_rows(
    w: Any, fitted: sparse.csr_array, rows: dict[str, Any], new: Table
) -> sparse.csr_array:
    """Return weights from new rows to training rows other than their own sales.

    ``fitted`` is what ``resolve_weights`` gave in ``fit``, and ``rows`` is the
    training table's ``remember()``. Under fixed weights or contiguity, a row that has
    an own sale takes that one's neighbours.
    """
    train = Table.recall(rows)
    if is_rule(w):
        links = link_by_rule(w, train, new)
        rule = as_neighbors(or_default(w, train))
        if rule.contiguity is None or {"before", "exclude"} & set(rule_columns(w)):
            return links
        own = find_own_sales(train, new)
        is_linked = own.one_each() < 0
    else:
        own = find_own_sales(train, new)
        links, is_linked = _link_by_ids(w, fitted, train, new)
        unknown = ~is_linked & (own.one_each() < 0)
        if unknown.any():
            links = links + _link_to_nearest(fitted, train, new, unknown)
            is_linked |= unknown
    same_rows = only_rows(own.likeliest(), ~is_linked)
    links = only_rows(links, is_linked) + standardize_rows(same_rows) @ fitted
    left_out = same_rows if train.locations is None else own.all()
    links = sparse.csr_array(links - links.multiply(left_out))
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
    """Return the spatial lag, at new rows, of ``values`` known at the training rows.

    The first four arguments are those of ``link_new_rows``. A training island keeps its
    lag of zero. Any other row with no training neighbours takes the average lag, and
    when ``predicting`` so does an earliest sale under ``Neighbors(before=)``.
    """
    links = link_new_rows(w, fitted, rows, new)
    if standardize:
        links = standardize_rows(links)
    lag = links @ values
    unlinked = links.sum(axis=1) == 0
    if not unlinked.any():
        return lag

    islands = fitted.sum(axis=1) == 0
    own_sales = find_own_sales(Table.recall(rows), new).all()
    was_island = own_sales @ islands.astype(float) > 0
    takes_average = unlinked & ~was_island
    if takes_average.any():
        where = "among the training rows"
        if "within" in rule_columns(w):
            where += f" with the same {w.within!r}"
        warn(
            f"{takes_average.sum()} rows have no neighbours {where}, so they take the "
            "average spatial lag.",
        )
    if standardize:
        fitted = standardize_rows(fitted)
    fitted_lag = fitted @ values
    if is_past_only(w):
        fitted_lag = fitted_lag[~islands]
        if predicting:
            takes_average = unlinked
    lag[takes_average] = fitted_lag.mean(axis=0)
    return lag
