"""The mean premium of each row's neighbours, a few thousand rows at a time.

The links of a million rows to 200 neighbours each would fill the memory, so none is
kept: each task finds its own rows' links, and returns only their means.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from skspatial._inputs import (
    Neighbors,
    Table,
    check_integer,
    is_integer,
    is_past_only,
    list_some,
    rule_columns,
    standardize_rows,
)
from skspatial._inputs.rows.recognition import is_training_table_moved, recognize
from skspatial._inputs.weights.rules import link_by_rule
from skspatial._runtime.parallel import guard_threads, run_tasks
from skspatial._runtime.warning import warn

_ROWS_PER_TASK = 4000


def read_rules(n_neighbors: Any) -> list[Neighbors]:
    """Return a rule for each scale. A count stands for inverse distances."""
    scales = n_neighbors
    if not isinstance(scales, list | tuple | range | np.ndarray):
        scales = [scales]
    usable = [is_integer(scale) or isinstance(scale, Neighbors) for scale in scales]
    if not usable or not all(usable):
        raise ValueError(
            "n_neighbors must be a count, a Neighbors rule or a list of them, such as "
            f"(5, 20, 200), not {n_neighbors!r}."
        )
    rules = []
    for scale in scales:
        if is_integer(scale):
            scale = Neighbors(check_integer("n_neighbors", scale, 1), power=1)
        rules.append(clone(scale))
    return rules


def columns_of_rules(rules: list[Neighbors]) -> dict[str, Any]:
    """Return the column that the rules name for each role, such as "before"."""
    roles: dict[str, Any] = {}
    for rule in rules:
        for role, column in rule_columns(rule).items():
            if roles.setdefault(role, column) != column:
                raise ValueError(
                    f"The rules of n_neighbors name both {roles[role]!r} and "
                    f"{column!r} in {role}=. Name the same column in all of them."
                )
    if "before" in roles and not all(map(is_past_only, rules)):
        warn(
            "Only some scales of n_neighbors are limited to earlier sales, so later "
            "sales enter the others. Write each as "
            f"Neighbors(k, power=1, before={roles['before']!r})."
        )
    return roles


def find_own_rows(rows: dict[str, Any], new: Table) -> sparse.csr_array:
    """Mark the training rows that each row may be. ``rows`` is their ``remember()``."""
    found = recognize(rows, new)
    if found.matches.trace() < len(new) and is_training_table_moved(rows, new):
        return sparse.eye_array(len(new), format="csr")
    if found.doubtful.any():
        warn(
            f"{found.doubtful.sum()} rows ({list_some(new.index[found.doubtful])}) "
            "stand at training rows' locations with other features, and have no labels "
            "to say whether they are those rows. They are taken for new rows, such as "
            "resales. If they are training rows with features edited, each is its own "
            "neighbour. Fit and transform frames indexed by ids: a training row's own "
            "id, or an unused one for a new row."
        )
    return found.matches


def _links_to_others(
    rule: Neighbors, train: Table, new: Table, own_rows: sparse.csr_array
) -> sparse.csr_array:
    """Link rows to training rows other than their own, of which each has as many."""
    rule = clone(rule)
    if rule.k is None and rule.radius is None and rule.contiguity is None:
        rule.k = 5  # the default of Neighbors
    may_find_own_row = rule.before is None and rule.exclude is None
    if rule.k is not None and may_find_own_row:
        rule.k = check_integer("k", rule.k, 1) + own_rows.nnz // len(new)
    links = link_by_rule(rule, train, new)
    links = sparse.csr_array(links - links.multiply(own_rows))
    links.eliminate_zeros()
    return links


def _row_medians(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the median of each run of ``counts`` values, or 0 for an empty run."""
    medians = np.zeros(len(counts))
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        medians[rows] = np.median(values[starts[rows, None] + np.arange(count)], axis=1)
    return medians


def robust_means(
    links: sparse.csr_array, premiums: np.ndarray, limit: float
) -> np.ndarray:
    """Return each row's weighted mean of its neighbours' premiums, or NaN without any.

    A sale for one dollar would drag a whole street down. So a neighbour loses weight,
    as the square of its distance from the median of the row's neighbours, from half
    the outliers' ``limit`` on. A whole district of extreme premiums keeps them, and the
    row's own y has no say.
    """
    counts = np.diff(links.indptr)
    values = premiums[links.indices]
    departures = np.abs(values - _row_medians(values, counts).repeat(counts))
    weights = links.copy()
    if limit > 0:
        weights.data *= (limit / np.maximum(2 * departures, limit)) ** 2
    return np.where(counts > 0, standardize_rows(weights) @ premiums, np.nan)


def _values_of_some_rows(
    rules: list[Neighbors],
    train: Table,
    new: Table,
    own_rows: sparse.csr_array,
    premiums: np.ndarray,
    limit: float,
) -> np.ndarray:
    columns = []
    for rule in rules:
        links = _links_to_others(rule, train, new, own_rows)
        columns.append(robust_means(links, premiums, limit))
    return np.column_stack(columns)


def _sites(table: Table, rows: np.ndarray) -> Table:
    """Return the locations of some rows, and the columns that rules name."""
    return Table(
        columns=pd.DataFrame(index=table.index[rows]),
        labelled=table.labelled,
        locations=table.located("LocationValue").take(rows),
        extras={role: column.iloc[rows] for role, column in table.extras.items()},
    )


def _divide_rows(new: Table, own_rows: sparse.csr_array) -> list[np.ndarray]:
    """Divide the rows into tasks, within which all have as many own rows."""
    n_own = np.diff(own_rows.indptr)
    # Rows that lie together search the same parts of the tree, which is faster.
    order = new.located("LocationValue").tree().indices
    batches = []
    for count in np.unique(n_own):
        rows = order[n_own[order] == count]
        batches += np.split(rows, range(_ROWS_PER_TASK, len(rows), _ROWS_PER_TASK))
    return batches


def location_values(
    rules: list[Neighbors],
    train: Table,
    new: Table,
    own_rows: sparse.csr_array,
    premiums: np.ndarray,
    limit: float,
    *,
    n_jobs: int | None,
    verbose: bool,
) -> np.ndarray:
    """Return a column for each rule, with NaN for a row that has no neighbours.

    ``own_rows`` is from ``find_own_rows``. ``premiums`` are the training rows', and
    ``limit`` is their ``outlier_limit``.
    """
    batches = _divide_rows(new, own_rows)
    tasks = (
        (rules, train, _sites(new, rows), own_rows[rows], premiums, limit)
        for rows in batches
    )
    values = np.empty((len(new), len(rules)))
    with guard_threads(n_jobs):
        results = run_tasks(
            _values_of_some_rows,
            tasks,
            n_tasks=len(batches),
            n_jobs=n_jobs,
            verbose=verbose,
            description="Neighbours",
        )
        for rows, result in zip(batches, results, strict=True):
            values[rows] = result
    return values
