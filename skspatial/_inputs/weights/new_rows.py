"""Link the rows passed to ``predict`` to the rows that were fitted."""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs.places.links import (
    nearest,
    only_rows,
    standardize_rows,
    without_diagonal,
)
from skspatial._inputs.rows import evidence
from skspatial._inputs.rows.recognition import (
    Recognition,
    find_sold_homes,
    is_training_table_moved,
    lone_sites,
    recognize,
    warn_of_own_prices,
)
from skspatial._inputs.rule import is_past_only, rule_columns
from skspatial._inputs.tables.labels import find_labels, list_some
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.fixed import match_ids, read_weights
from skspatial._inputs.weights.rules import is_rule, link_by_rule
from skspatial._runtime.warning import silenced, warn


def _link_by_ids(
    w: Any, fitted: sparse.csr_array, train: Table, new: Table, unseen: np.ndarray
) -> sparse.csr_array:
    """Look the ``unseen`` rows up in fixed weights, or else find their nearest rows."""
    matrix, ids = read_weights(w)
    with silenced(UserWarning):  # fit gave these warnings already
        train_ids = match_ids(w, matrix, ids, train)
    new_ids = np.full(len(new), -1)
    if new.labelled and ids.is_unique:
        new_ids = find_labels(ids, new.index, "the labels of X and w")
    links = matrix[new_ids][:, train_ids]
    # An unseen row with a training row's id, or with the id of a row that lies
    # elsewhere, has it by chance: its label is only a row number.
    in_w = unseen & (new_ids >= 0) & ~np.isin(new_ids, train_ids)
    if in_w.any() and train.locations is not None and new.locations is not None:
        in_w &= ~evidence.linked_far_away(links, new.locations, fitted, train.locations)
    links = only_rows(links, in_w)
    outside_w = unseen & ~in_w
    if not outside_w.any():
        return links

    problem = f"{outside_w.sum()} new rows are not among the ids of w"
    if (new_ids[outside_w] >= 0).any():
        problem += ", or bear the id of another row"
    fix = "Build w on the training and new rows together and index X by its ids"
    if train.locations is None or new.locations is None:
        raise ValueError(f"{problem}. {fix}, or give the locations in fit and here.")
    k = max(1, round(fitted.nnz / len(train)))
    warn(
        f"{problem}, so each takes its {k} nearest training rows as neighbours. {fix}, "
        "or pass a rule such as w=5.",
    )
    usual_weight = fitted.sum() / (len(train) * k)
    closest = nearest(train.locations, k, new.locations)
    return links + usual_weight * only_rows(closest, outside_w)


def _warn_if_own_neighbour(
    links: sparse.csr_array, found: Recognition, new: Table
) -> None:
    """Warn of doubtful rows that are linked to a training row which they may be."""
    if not found.doubtful.any():
        return
    rows, columns = only_rows(links, found.doubtful).nonzero()
    same_site = (found.sites.train[:, columns] == found.sites.new[rows]).any(axis=0)
    at_risk = np.unique(rows[same_site])
    if len(at_risk):
        warn(
            f"{len(at_risk)} rows ({list_some(new.index[at_risk])}) stand at training "
            "rows' locations with other features, and have no labels to say whether "
            "they are those rows. They are taken for new rows, such as resales. If "
            "they are training rows with features edited, as under shap, each is "
            "its own neighbour. Fit and predict on frames indexed by ids: a training "
            "row's own id, or an unused one for a new row."
        )


def _link_recognized(
    w: Any,
    fitted: sparse.csr_array,
    rows: dict[str, Any],
    new: Table,
    found: Recognition,
) -> sparse.csr_array:
    """Give training rows their fitted links, and link the other rows afresh."""
    matches = found.matches
    links = standardize_rows(matches) @ fitted
    links = links - links.multiply(matches)
    unseen = matches.sum(axis=1) == 0
    if unseen.any():
        train = Table.recall(rows)
        if is_rule(w):
            links = links + only_rows(link_by_rule(w, train, new), unseen)
        else:
            links = links + _link_by_ids(w, fitted, train, new, unseen)
    links = sparse.csr_array(links)
    all_in_place = matches.trace() == len(new)
    if not all_in_place and is_training_table_moved(rows, new):
        return without_diagonal(links)
    links.eliminate_zeros()
    links.sort_indices()
    _warn_if_own_neighbour(links, found, new)
    return links


def link_new_rows(
    w: Any, fitted: sparse.csr_array, rows: dict[str, Any], new: Table
) -> sparse.csr_array:
    """Return weights from new rows to training rows, not standardised.

    ``fitted`` is what ``resolve_weights`` gave in ``fit``, and ``rows`` is the
    training table's ``remember()``. A training row keeps its fitted neighbours and
    is never its own.
    """
    return _link_recognized(w, fitted, rows, new, recognize(rows, new))


def lag_new_rows(
    w: Any,
    fitted: sparse.csr_array,
    rows: dict[str, Any],
    new: Table,
    values: np.ndarray,
    *,
    standardize: bool,
    predicting: bool = True,
    are_prices: bool = True,
) -> np.ndarray:
    """Return the spatial lag, at new rows, of ``values`` known at the training rows.

    The first four arguments are those of ``link_new_rows``. A training island keeps its
    lag of zero. Any other row with no training neighbours takes the average lag, and
    when ``predicting`` so does an earliest sale under ``Neighbors(before=)``.
    If the values ``are_prices``, a home that gets its own is warned of.
    """
    found = recognize(rows, new)
    links = _link_recognized(w, fitted, rows, new, found)
    if are_prices and new.locations is not None and not found.doubtful.any():
        unseen = found.matches.sum(axis=1) == 0
        if unseen.any():
            homes = find_sold_homes(rows, new, found) + lone_sites(rows, new)
            warn_of_own_prices(rows, new, only_rows(links, unseen).multiply(homes))
    if standardize:
        links = standardize_rows(links)
    lag = links @ values
    unlinked = links.sum(axis=1) == 0
    if not unlinked.any():
        return lag

    islands = fitted.sum(axis=1) == 0
    was_island = found.matches @ islands.astype(float) > 0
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
