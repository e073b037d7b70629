"""``Neighbors``: a rule for weights by distance, and by the order of the sales."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator

from skspatial._inputs.parameters import check_integer, check_number
from skspatial._inputs.tables import dates
from skspatial._inputs.tables.labels import as_labels, find_labels, read_levels
from skspatial._inputs.tables.table import Table
from skspatial._memory import check_memory

# The most pairs that one query of the tree returns.
_PAIRS_AT_ONCE = 4_000_000


class Neighbors(BaseEstimator):
    """A rule for any ``w=``, which is applied anew in each fit and to new rows.

    Parameters
    ----------
    k : int, optional
        The number of nearest rows. Rows tied for last place share the weight that is
        left. Without ``radius`` the default is 5.
    radius : float, optional
        The greatest distance, in the coordinates' units (metres for longitude and
        latitude).
    power : float, default=0
        Weights are distance to minus this power. A neighbour at the same place counts
        as half as far as the row's next nearest.
    before : column, optional
        Dates or numbers. Only strictly earlier rows are neighbours. In a lag or error
        model, a row that has none serves as a neighbour only.
    max_age : str, timedelta or float, optional
        How much earlier a neighbour may be, such as "365D"; a number if ``before``
        holds numbers.
    exclude : column, optional
        Rows with equal values here, such as sales of one house, are never neighbours.

    Examples
    --------
    >>> from skspatial import ExpansionSLM, Neighbors
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> model = ExpansionSLM(w=Neighbors(8, power=2), degree=0)
    >>> model.fit(houses[["SQFT", "geometry"]], houses["PRICE"]).converged_
    True
    """

    def __init__(
        self,
        k: int | None = None,
        *,
        radius: float | None = None,
        power: float = 0,
        before: Any = None,
        max_age: Any = None,
        exclude: Any = None,
    ) -> None:
        self.k = k
        self.radius = radius
        self.power = power
        self.before = before
        self.max_age = max_age
        self.exclude = exclude


def rule_columns(w: Any) -> dict[str, Any]:
    """Return the columns of X that weights name, by their role."""
    roles = (
        {"before": w.before, "exclude": w.exclude} if isinstance(w, Neighbors) else {}
    )
    return {role: column for role, column in roles.items() if column is not None}


def is_past_only(w: Any) -> bool:
    """Tell whether weights link each row to earlier ones alone."""
    return "before" in rule_columns(w)


def _max_age(rule: Neighbors, numeric: bool) -> float:
    """Return the greatest age: a plain number, or else microseconds."""
    if rule.max_age is None:
        return np.inf
    if numeric:
        return check_number("max_age, since before holds numbers,", rule.max_age, 0)
    age = pd.NaT
    if isinstance(rule.max_age, str | datetime.timedelta | np.timedelta64):
        age = pd.to_timedelta(rule.max_age, errors="coerce")
    if not age > pd.Timedelta(0) or str(rule.max_age).isdigit():
        raise ValueError(
            f"max_age must be a length of time such as '365D', not {rule.max_age!r}."
        )
    return age / pd.Timedelta(1, "us")


@dataclass(frozen=True)
class _Eligibility:
    """Which training rows may be each wanted row's neighbours.

    Each pair holds the wanted rows' values, then the training rows'.
    """

    times: tuple[np.ndarray, np.ndarray] | None
    max_age: float
    houses: tuple[np.ndarray, np.ndarray]

    def allows(self, wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
        allowed = self.houses[0][wanted] != self.houses[1][known]
        if self.times is not None:
            age = self.times[0][wanted] - self.times[1][known]
            allowed &= (age > 0) & (age <= self.max_age * (1 + 1e-12))
        return allowed

    def most(self) -> np.ndarray:
        """Return a bound on each wanted row's neighbours, from the dates alone."""
        if self.times is None:
            return np.full(len(self.houses[0]), len(self.houses[1]))
        wanted, known = self.times[0], np.sort(self.times[1])
        oldest = wanted - self.max_age * (1 + 1e-9)
        return np.searchsorted(known, wanted) - np.searchsorted(known, oldest)


def _eligibility(rule: Neighbors, train: Table, new: Table | None) -> _Eligibility:
    if missing := set(rule_columns(rule)) - set(train.extras):
        raise ValueError(
            f"Neighbors({missing.pop()}=) applies to rows of X, which these are not. "
            "Leave out before and exclude here."
        )
    times, age = None, np.inf
    if rule.before is not None:
        known = dates.read_dates(train.extras["before"])
        wanted = known if new is None else dates.read_dates(new.extras["before"])
        dates.check_same_kind(wanted, numeric := dates.is_numeric(known), rule.before)
        if not numeric:
            clocks = [
                dates.wall_clock(d, dates.zone_of(known)) for d in (wanted, known)
            ]
            wanted, known = (
                (c - clocks[1].min()) / pd.Timedelta(1, "us") for c in clocks
            )
        times, age = (wanted.to_numpy(), known.to_numpy()), _max_age(rule, numeric)
    elif rule.max_age is not None:
        raise ValueError("max_age needs before, the column that holds the dates.")
    houses = np.arange(len(train))
    if rule.exclude is not None:
        houses, levels = read_levels(train.extras["exclude"])
    others = houses if new is None else np.full(len(new), -1)
    if new is not None and rule.exclude is not None:
        others = find_labels(levels, as_labels(new.extras["exclude"]), "exclude")
    return _Eligibility(times, age, (others, houses))


def _pairs(
    tree: KDTree,
    points: np.ndarray,
    eligible: _Eligibility,
    limits: tuple[float, float],
    tolerance: float,
) -> list[np.ndarray]:
    """Return each link's row, column, length and share, from ever wider queries."""
    (k, radius), found = limits, []
    targets = np.minimum(k, eligible.most())
    pending, width = np.flatnonzero(targets), int(min(k, 30)) + 2
    while len(pending):
        unfinished = []
        for rows in np.array_split(pending, -(-len(pending) * width // _PAIRS_AT_ONCE)):
            distance, columns = tree.query(
                points[rows], width, distance_upper_bound=radius + tolerance
            )
            allowed = (columns < tree.n) & eligible.allows(
                rows[:, None], columns % tree.n
            )
            enough = allowed.cumsum(axis=1) >= targets[rows, None]
            reach = np.where(enough, distance, np.inf).min(axis=1, keepdims=True)
            done = (distance[:, -1] > reach[:, 0] + tolerance) | (
                columns[:, -1] == tree.n
            )
            inside = allowed & (distance <= reach + tolerance) & done[:, None]
            tied = inside & (distance >= reach - tolerance)
            left = targets[rows] - (inside & ~tied).sum(axis=1)
            share = np.where(
                tied, (left / np.maximum(tied.sum(axis=1), 1))[:, None], 1.0
            )
            found.append(
                (
                    rows[inside.nonzero()[0]],
                    columns[inside],
                    distance[inside],
                    share[inside],
                )
            )
            unfinished.append(rows[~done])
        pending, width = np.concatenate(unfinished), min(3 * width, tree.n + 1)
    empty = np.empty(0, dtype=int)
    return [np.concatenate(part) for part in zip((empty,) * 4, *found, strict=True)]


def link_by_rule(
    rule: Neighbors, train: Table, new: Table | None = None
) -> sparse.csr_array:
    """Link each row (of ``new``, if given) to its training neighbours."""
    place = train.located("Neighbors")
    power = check_number("power", rule.power, 0, 20, include_low=True)
    k: float = 5 if rule.radius is None else np.inf
    k = k if rule.k is None else check_integer("k", rule.k, 1)
    radius = np.inf
    if rule.radius is not None:
        radius = float(place.chord(check_number("radius", rule.radius, 0)))
    tree, tolerance = place.tree(), place.tolerance()
    points = tree.data if new is None else new.located("Neighbors").metric()
    sampled = points[:: -(-len(points) // 200)]
    usual = (
        min(k, tree.n)
        if k < np.inf
        else tree.query_ball_point(sampled, radius, return_length=True).mean()
    )
    check_memory(100.0 * len(points) * usual, f"w={rule!r}", "Lower k or radius.")

    eligible = _eligibility(rule, train, new)
    rows, columns, chords, weights = _pairs(
        tree, points, eligible, (k, radius), tolerance
    )
    if power:
        lengths, apart = place.distance(chords), chords > tolerance
        nearest = np.full(len(points), np.inf)
        np.minimum.at(nearest, rows[apart], lengths[apart])
        nearest[np.isinf(nearest)] = 2
        weights = weights / np.where(apart, lengths, nearest[rows] / 2) ** power
    shape = len(points), tree.n
    return sparse.csr_array((weights.astype(float), (rows, columns)), shape=shape)
