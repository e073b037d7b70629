"""Apply a rule: a number of nearest rows, a kind of contiguity, or a ``Neighbors``."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs import parameters
from skspatial._inputs.places import contiguity
from skspatial._inputs.places.links import Pairs, nearest, nearest_pairs
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.rule import Neighbors, as_neighbors
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights import eligibility
from skspatial._inputs.weights.eligibility import Eligibility
from skspatial._inputs.weights.shared_sites import warn_of_crowds
from skspatial._runtime.memory import check_memory

# Rows are searched for in batches of dates that add at least so many candidates.
_LEAST_BATCH = 64


def is_rule(w: Any) -> bool:
    """Tell a rule, which is rebuilt for each fit, from fixed weights."""
    return w is None or parameters.is_integer(w) or isinstance(w, str | Neighbors)


def or_default(w: Any, rows: Table) -> Any:
    """Return ``w`` or, for None, contiguity for areas that touch and else 5 rows."""
    if w is not None:
        return w
    return "queen" if contiguity.are_areas(rows.located("The default w")) else 5


def name_weights(w: Any, rows: Table) -> str:
    """Say which weights a parameter ``w`` gave these rows."""
    w = or_default(w, rows)
    if parameters.is_integer(w):
        return f"{w} nearest rows"
    if isinstance(w, str):
        return f"{w} contiguity"
    return repr(w) if is_rule(w) else f"the {type(w).__name__} that was given"


def _read_limits(rule: Neighbors, train: Locations) -> tuple[float, float]:
    """Return the most neighbours and the longest chord, either of them infinite."""
    radius = np.inf
    if rule.radius is not None:
        radius = float(train.chord(parameters.check_number("radius", rule.radius, 0)))
    if rule.contiguity is not None:
        parameters.check_option("contiguity", rule.contiguity, contiguity.CONTIGUITIES)
        if rule.k is not None:
            raise ValueError(
                "k and contiguity are two ways to choose neighbours. Set one of them."
            )
        return np.inf, radius
    if rule.k is not None:
        return parameters.check_integer("k", rule.k, 1), radius
    if rule.radius is None:
        return 5, radius
    return np.inf, radius


def _batches_by_date(eligible: Eligibility) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows of about one date, and the training rows that any of them may link to.

    About half of those are in time for each row, so no search goes far across the map.
    """
    by_date, first, stop = eligible.spans()
    rows = np.flatnonzero(stop > first)
    rows = rows[np.argsort(stop[rows], kind="stable")]
    stops = stop[rows]
    start = 0
    while start < len(rows):
        earliest = rows[start]
        room = max(stop[earliest] - first[earliest], _LEAST_BATCH)
        end = int(np.searchsorted(stops, stops[start] + room, side="right"))
        batch = rows[start:end]
        yield batch, by_date[first[batch].min() : stops[end - 1]]
        start = end


def _nearest_eligible(
    train: Locations, points: np.ndarray, eligible: Eligibility, k: float, radius: float
) -> Pairs:
    """Link points to their k nearest eligible rows within a radius."""
    tree = train.tree()
    _, first, stop = eligible.spans()
    wanted = np.minimum(k, stop - first)
    parts = []
    for rows, candidates in _batches_by_date(eligible):
        if 2 * len(candidates) > tree.n:  # the tree of all the rows will do
            candidates = np.arange(tree.n)
        own_tree = tree if len(candidates) == tree.n else KDTree(tree.data[candidates])
        allows = eligible.take(rows, candidates).allows
        pairs = nearest_pairs(
            own_tree, points[rows], wanted[rows], allows, train.tolerance(), radius
        )
        columns = candidates[pairs.columns]
        parts.append(pairs._replace(rows=rows[pairs.rows], columns=columns))
    return Pairs.join(parts)


def _choose_pairs(
    rule: Neighbors, train: Locations, new: Locations | None, eligible: Eligibility
) -> Pairs:
    """Choose the links among one group of rows, or among all of them."""
    k, radius = _read_limits(rule, train)
    tree = train.tree()
    points = tree.data if new is None else new.metric()
    if rule.contiguity is not None:
        if new is None:
            rows, columns = contiguity.contiguous(train, rule.contiguity).nonzero()
        else:
            links = contiguity.contiguous_to(train, new, rule.contiguity)
            rows, columns = links.nonzero()
        chords = np.linalg.norm(points[rows] - tree.data[columns], axis=1)
        kept = eligible.allows(rows, columns) & (chords <= radius + train.tolerance())
        return Pairs(rows[kept], columns[kept], chords[kept], np.ones(kept.sum()))

    if k < np.inf:
        links_per_row = min(k, tree.n)
    else:
        sample = points[:: math.ceil(len(points) / 200)]
        links_per_row = tree.query_ball_point(sample, radius, return_length=True).mean()
    n_links = len(points) * links_per_row
    check_memory(100.0 * n_links, "The rule w=Neighbors(...)", "Lower k or radius.")
    return _nearest_eligible(train, points, eligible, k, radius)


def _choose_pairs_within(
    rule: Neighbors, train: Table, new: Table | None, eligible: Eligibility
) -> Pairs:
    """Choose the links of each group as if it were the whole map."""
    parts = []
    for new_rows, train_rows in eligibility.separate_groups(rule, train, new):
        pairs = _choose_pairs(
            rule,
            train.located("Neighbors").take(train_rows),
            None if new is None else new.located("Neighbors").take(new_rows),
            eligible.take(new_rows, train_rows),
        )
        rows, columns = new_rows[pairs.rows], train_rows[pairs.columns]
        parts.append(pairs._replace(rows=rows, columns=columns))
    return Pairs.join(parts)


def _distances_to_weigh(pairs: Pairs, train: Locations, n_rows: int) -> np.ndarray:
    """Return the links' lengths, with half the row's next shortest in place of zero."""
    lengths = train.distance(pairs.chords)
    apart = pairs.chords > train.tolerance()
    shortest = np.full(n_rows, np.inf)
    np.minimum.at(shortest, pairs.rows[apart], lengths[apart])
    in_place_of_zero = np.where(np.isinf(shortest), 1, shortest / 2)
    return np.where(apart, lengths, in_place_of_zero[pairs.rows])


def _link_by_neighbors(
    rule: Neighbors, train: Table, new: Table | None
) -> sparse.csr_array:
    locations = train.located("Neighbors")
    power = parameters.check_number("power", rule.power, 0, 20, include_low=True)
    eligible = eligibility.read_eligibility(rule, train, new)
    if rule.within is not None or rule.max_per_site is not None:
        pairs = _choose_pairs_within(rule, train, new, eligible)
    else:
        new_locations = None if new is None else new.located("Neighbors")
        pairs = _choose_pairs(rule, locations, new_locations, eligible)
    n_rows = len(train if new is None else new)
    weights = pairs.shares.astype(float)
    if power:
        weights /= _distances_to_weigh(pairs, locations, n_rows) ** power
    shape = n_rows, len(train)
    return sparse.csr_array((weights, (pairs.rows, pairs.columns)), shape=shape)


def _link(rule: Any, train: Table) -> sparse.csr_array:
    if train.locations is not None:
        warn_of_crowds(rule, train)
    if isinstance(rule, Neighbors):
        return _link_by_neighbors(rule, train, None)
    locations = train.located(f"The rule w={rule!r}")
    if parameters.is_integer(rule):
        k = parameters.check_integer("w", rule, 1)
        train.require_rows(k + 1, f"w={k} (nearest neighbours)")
        return nearest(locations, k)
    parameters.check_option("A rule for w", rule, contiguity.CONTIGUITIES)
    return contiguity.contiguous(locations, rule)


def link_by_rule(rule: Any, train: Table, new: Table | None = None) -> sparse.csr_array:
    """Link each row (of ``new``, if given) to its training neighbours."""
    rule = or_default(rule, train)
    if new is not None:
        return _link_by_neighbors(as_neighbors(rule), train, new)
    if train.shared is None:
        return _link(rule, train)
    settings = rule.get_params() if isinstance(rule, Neighbors) else rule
    key = "links", repr(settings)
    return train.shared.get(key, lambda: _link(rule, train)).copy()
