"""The mean premium of each row's neighbours, a few thousand rows at a time.

The links of a million rows to 200 neighbours each would fill the memory, so none is
kept: each task finds its own rows' links, and returns only their means.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from skspatial import _inputs as inputs
from skspatial._inputs import Neighbors, Table
from skspatial._inputs.weights.rules import link_by_rule
from skspatial._runtime.parallel import guard_threads, run_tasks

_ROWS_PER_TASK = 4000


def read_rules(n_neighbors: Any) -> list[Neighbors]:
    """Return a rule for each scale. A count stands for inverse distances."""
    scales = n_neighbors
    if not isinstance(scales, list | tuple | range | np.ndarray):
        scales = [scales]
    usable = [
        inputs.is_integer(scale) or isinstance(scale, Neighbors) for scale in scales
    ]
    if not usable or not all(usable):
        raise ValueError(
            "n_neighbors must be a count, a Neighbors rule or a list of them, such as "
            f"(5, 20, 200), not {n_neighbors!r}."
        )
    rules = []
    for scale in scales:
        if inputs.is_integer(scale):
            scale = Neighbors(inputs.check_integer("n_neighbors", scale, 1), power=1)
        rules.append(clone(scale))
    return rules


def columns_of_rules(rules: list[Neighbors]) -> dict[str, Any]:
    """Return the column that the rules name for each role, such as "before"."""
    roles: dict[str, Any] = {}
    for rule in rules:
        for role, column in inputs.rule_columns(rule).items():
            if roles.setdefault(role, column) != column:
                raise ValueError(
                    f"The rules of n_neighbors name both {roles[role]!r} and "
                    f"{column!r} in {role}=. Name the same column in all of them."
                )
    if "before" in roles and not all(map(inputs.is_past_only, rules)):
        raise ValueError(
            "Only some scales of n_neighbors are limited to earlier sales, so later "
            "sales would enter the others. Write each as "
            f"Neighbors(k, power=1, before={roles['before']!r})."
        )
    return roles


def _row_medians(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the median of each run of ``counts`` values, or 0 for an empty run."""
    medians = np.zeros(len(counts))
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        medians[rows] = np.median(values[starts[rows, None] + np.arange(count)], axis=1)
    return medians


def robust_weights(
    links: sparse.csr_array, premiums: np.ndarray, limit: float
) -> sparse.csr_array:
    """Return the weights of each row's neighbours in its mean. They sum to one.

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
    return inputs.standardize_rows(weights)


class Sales(NamedTuple):
    """The training rows as neighbours.

    ``table`` is from ``with_groups``, as are the new rows of each method.
    ``limit`` is the premiums' ``outlier_limit``. ``weights`` is each sale's
    ``sample_weight``, or None.
    """

    rules: list[Neighbors]
    table: Table
    premiums: np.ndarray
    limit: float
    weights: np.ndarray | None

    def _links(self, rule: Neighbors, new: Table) -> sparse.csr_array:
        """Link rows to the sales of other groups, by those sales' weights."""
        rule = clone(rule).set_params(exclude="group")
        if self.weights is None:
            return link_by_rule(rule, self.table, new)
        used = np.flatnonzero(self.weights)
        to_all = sparse.diags_array(self.weights, format="csr")[used]
        return link_by_rule(rule, self.table.take(used), new) @ to_all

    def weights_by_scale(self, new: Table) -> Iterator[sparse.csr_array]:
        """Yield the weights of the sales in these rows' values, for each rule."""
        for rule in self.rules:
            links = self._links(rule, new)
            yield robust_weights(links, self.premiums, self.limit)

    def values(self, new: Table) -> np.ndarray:
        """Return a column for each rule, with NaN for a row that has no neighbours."""
        columns = [
            np.where(np.diff(weights.indptr) > 0, weights @ self.premiums, np.nan)
            for weights in self.weights_by_scale(new)
        ]
        return np.column_stack(columns)


def for_each_row(
    task: Callable[[Table], np.ndarray],
    new: Table,
    *,
    n_jobs: int | None,
    verbose: bool,
) -> np.ndarray:
    """Run a method of ``Sales`` on batches of the rows, and join its results.

    The flats of a tower mostly have the same neighbours, so one stands for the others.
    """
    keys = [new.located("LocationValue").site_codes()]
    keys += [pd.factorize(column)[0] for column in new.extras.values()]
    stand_ins = pd.Series(range(len(new))).groupby(keys).transform("first").to_numpy()
    # Rows that lie together search the same parts of the tree, which is faster.
    order = new.located("LocationValue").tree().indices
    order = order[stand_ins[order] == order]
    batches = np.split(order, range(_ROWS_PER_TASK, len(order), _ROWS_PER_TASK))
    with guard_threads(n_jobs):
        tasks = [(new.take(rows),) for rows in batches]
        results = run_tasks(
            task, tasks, n_jobs=n_jobs, verbose=verbose, description="Neighbours"
        )
        joined = np.concatenate(list(results))
    positions = np.empty(len(new), dtype=int)
    positions[order] = np.arange(len(order))
    return joined[positions[stand_ins]]
