"""Apply a rule: a number of nearest rows, a kind of contiguity, or a ``Neighbors``."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skspatial._inputs.parameters import (
    check_integer,
    check_number,
    check_option,
    is_integer,
)
from skspatial._inputs.places.contiguity import CONTIGUITIES, contiguous, contiguous_to
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.places.neighbors import nearest
from skspatial._inputs.rule import Neighbors
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.eligibility import (
    Eligibility,
    groups_within,
    read_eligibility,
)
from skspatial._memo import is_remembering, once
from skspatial._memory import check_memory

# The most pairs that one query of the tree returns.
_PAIRS_AT_ONCE = 4_000_000


class _Pairs(NamedTuple):
    """Each link's row, training row, straight-line length and share of a weight."""

    rows: np.ndarray
    columns: np.ndarray
    chords: np.ndarray
    shares: np.ndarray


def _join(parts: list[_Pairs]) -> _Pairs:
    none = np.empty(0, dtype=int)
    fields = zip(_Pairs(none, none, none, none), *parts, strict=True)
    return _Pairs(*map(np.concatenate, fields))


def is_rule(w: Any) -> bool:
    """Tell a rule, which is rebuilt for each fit, from fixed weights."""
    return is_integer(w) or isinstance(w, str | Neighbors)


def _read_limits(rule: Neighbors, train: Locations) -> tuple[float, float]:
    """Return the most neighbours and the longest chord, either of them infinite."""
    radius = np.inf
    if rule.radius is not None:
        radius = float(train.chord(check_number("radius", rule.radius, 0)))
    if rule.contiguity is not None:
        check_option("contiguity", rule.contiguity, CONTIGUITIES)
        if rule.k is not None:
            raise ValueError(
                "k and contiguity are two ways to choose neighbours. Set one of them."
            )
        return np.inf, radius
    if rule.k is not None:
        return check_integer("k", rule.k, 1), radius
    if rule.radius is None:
        return 5, radius
    return np.inf, radius


def _nearest_eligible(
    train: Locations, points: np.ndarray, eligible: Eligibility, k: float, radius: float
) -> _Pairs:
    """Link points to their k nearest eligible rows in a radius, by widening queries."""
    tree = train.tree()
    tolerance = train.tolerance()
    wanted = np.minimum(k, eligible.most_neighbors())
    pending = np.flatnonzero(wanted)
    width = int(min(k, 30)) + 2
    found = []
    while len(pending):
        unfinished = []
        n_queries = math.ceil(len(pending) * width / _PAIRS_AT_ONCE)
        for rows in np.array_split(pending, n_queries):
            chords, columns = tree.query(
                points[rows], width, distance_upper_bound=radius + tolerance
            )
            exists = columns < tree.n  # a query pads its answer with tree.n
            allowed = exists & eligible.allows(rows[:, None], columns % tree.n)
            enough = allowed.cumsum(axis=1) >= wanted[rows, None]
            reach = np.where(enough, chords, np.inf).min(axis=1, keepdims=True)
            # A row is done once its query went past all ties, or ran out of rows.
            done = (chords[:, -1] > reach[:, 0] + tolerance) | ~exists[:, -1]
            linked = allowed & (chords <= reach + tolerance) & done[:, None]
            tied = linked & (chords >= reach - tolerance)
            weight_left = wanted[rows] - (linked & ~tied).sum(axis=1)
            tied_share = weight_left / np.maximum(tied.sum(axis=1), 1)
            shares = np.where(tied, tied_share[:, None], 1.0)
            starts = rows.repeat(linked.sum(axis=1))
            found.append(
                _Pairs(starts, columns[linked], chords[linked], shares[linked])
            )
            unfinished.append(rows[~done])
        pending = np.concatenate(unfinished)
        width = min(3 * width, tree.n + 1)
    return _join(found)


def _touching(train: Locations, new: Locations | None, kind: str) -> sparse.csr_array:
    return contiguous(train, kind) if new is None else contiguous_to(train, new, kind)


def _choose_pairs(
    rule: Neighbors, train: Locations, new: Locations | None, eligible: Eligibility
) -> _Pairs:
    """Choose the links among one group of rows, or among all of them."""
    k, radius = _read_limits(rule, train)
    tree = train.tree()
    points = tree.data if new is None else new.metric()
    if rule.contiguity is not None:
        rows, columns = _touching(train, new, rule.contiguity).nonzero()
        chords = np.linalg.norm(points[rows] - tree.data[columns], axis=1)
        kept = eligible.allows(rows, columns) & (chords <= radius + train.tolerance())
        return _Pairs(rows[kept], columns[kept], chords[kept], np.ones(kept.sum()))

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
) -> _Pairs:
    """Choose the links of each group as if it were the whole map."""
    parts = []
    for new_rows, train_rows in groups_within(train, new):
        pairs = _choose_pairs(
            rule,
            train.located("Neighbors").take(train_rows),
            None if new is None else new.located("Neighbors").take(new_rows),
            eligible.take(new_rows, train_rows),
        )
        rows, columns = new_rows[pairs.rows], train_rows[pairs.columns]
        parts.append(pairs._replace(rows=rows, columns=columns))
    return _join(parts)


def _distances_to_weigh(pairs: _Pairs, train: Locations, n_rows: int) -> np.ndarray:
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
    power = check_number("power", rule.power, 0, 20, include_low=True)
    eligible = read_eligibility(rule, train, new)
    if rule.within is not None:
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


def _link(rule: Any, train: Table, new: Table | None) -> sparse.csr_array:
    if isinstance(rule, Neighbors):
        return _link_by_neighbors(rule, train, new)
    purpose = f"The rule w={rule!r}"
    locations = train.located(purpose)
    new_locations = None if new is None else new.located(purpose)
    if is_integer(rule):
        k = check_integer("w", rule, 1)
        if new is None:
            train.require_rows(k + 1, f"w={k} (nearest neighbours)")
        return nearest(locations, k, new_locations)
    check_option("A rule for w", rule, CONTIGUITIES)
    return _touching(locations, new_locations, rule)


def link_by_rule(rule: Any, train: Table, new: Table | None = None) -> sparse.csr_array:
    """Link each row (of ``new``, if given) to its training neighbours."""
    if new is not None or train.locations is None or not is_remembering():
        return _link(rule, train, new)
    # The models of a search have their rows, and mostly their rule, in common.
    place = train.locations
    key = ("links", rule, place.xy, place.crs, place.shapes, train.extras)
    return once(key, lambda: _link(rule, train, None)).copy()
