"""Which rows the columns of a ``Neighbors`` rule allow to be neighbours."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skspatial._inputs.dates import suspects
from skspatial._inputs.dates.clocks import Times, on_one_scale
from skspatial._inputs.dates.reading import is_numeric, read_dates
from skspatial._inputs.parameters import check_integer, check_number
from skspatial._inputs.rows.crowds import deal_teams
from skspatial._inputs.rows.own_sales import find_own_sales
from skspatial._inputs.rule import Neighbors, rule_columns
from skspatial._inputs.tables.labels import match_levels
from skspatial._inputs.tables.table import Table

_DURATION = str | datetime.timedelta | np.timedelta64


@dataclass(frozen=True)
class Eligibility:
    """Which training rows may be the neighbours of the rows to be linked.

    In ``fit``, the "new" rows are the training rows again.

    Attributes
    ----------
    new_ids : ndarray of shape (n_new, m)
    train_ids : ndarray of shape (n_train,)
        A row is never linked to one that has any of its ids. These are the codes of
        ``exclude``. Without it they bar a training row from itself, and a new row from
        its own sales.
    new_times, train_times : Times or None
        The dates of ``before``.
    max_age : float
        In the units of the times.
    """

    new_ids: np.ndarray
    train_ids: np.ndarray
    new_times: Times | None = None
    train_times: Times | None = None
    max_age: float = np.inf

    def take(
        self, new_rows: np.ndarray, train_rows: np.ndarray | slice
    ) -> "Eligibility":
        """Return the same conditions among the rows at these positions."""
        ids = self.new_ids[new_rows], self.train_ids[train_rows]
        if self.new_times is None or self.train_times is None:
            return Eligibility(*ids)
        times = self.new_times.take(new_rows), self.train_times.take(train_rows)
        return Eligibility(*ids, *times, self.max_age)

    def allows(self, new_rows: np.ndarray, train_rows: np.ndarray) -> np.ndarray:
        """Mark the pairs that may be linked. The two arrays broadcast."""
        train_ids = self.train_ids[train_rows]
        allowed = self.new_ids[new_rows, 0] != train_ids
        for ids in self.new_ids.T[1:]:
            allowed &= ids[new_rows] != train_ids
        new, train = self.new_times, self.train_times
        if new is None or train is None:
            return allowed
        allowed &= train.instant[train_rows] < new.instant[new_rows]
        if self.max_age < np.inf:
            age = new.clock[new_rows] - train.clock[train_rows]
            allowed &= age <= self.max_age * (1 + 1e-12)
        return allowed

    def spans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the training rows by date, and each new row's first and stop in them.

        No training row outside that span is in time for it.
        """
        n_new, n_train = len(self.new_ids), len(self.train_ids)
        new, train = self.new_times, self.train_times
        if new is None or train is None:
            return np.arange(n_train), np.zeros(n_new, int), np.full(n_new, n_train)
        by_date = np.argsort(train.instant, kind="stable")
        instants = train.instant[by_date]
        greatest_offset = (train.clock - train.instant).max()
        oldest = new.clock - self.max_age * (1 + 1e-9) - greatest_offset
        stop = np.searchsorted(instants, new.instant)
        return by_date, np.minimum(np.searchsorted(instants, oldest), stop), stop


def _read_max_age(rule: Neighbors, dates: pd.Series) -> float:
    """Return the greatest age: a plain number, or else microseconds."""
    suspects.check_measures_time(dates)
    is_duration = isinstance(rule.max_age, _DURATION)
    if is_numeric(dates):
        if is_duration:
            raise ValueError(
                f"max_age={rule.max_age!r} is for dates, but column {dates.name!r} of "
                "X holds numbers. Give max_age as a number, or give dates. "
                + suspects.CONVERSION_HINT
            )
        return check_number("max_age, since before holds numbers,", rule.max_age, 0)
    age = pd.NaT
    if is_duration and not str(rule.max_age).isdigit():
        age = pd.to_timedelta(rule.max_age, errors="coerce")
    if not age > pd.Timedelta(0):
        raise ValueError(
            f"max_age must be a length of time such as '365D', not {rule.max_age!r}. "
            "Months and years vary in length, so give them in days."
        )
    return age / pd.Timedelta(1, "us")


def _level_codes(
    role: str, train: Table, new: Table | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the training and the new rows' codes in the column that has a role."""
    new_column = None if new is None else new.extras[role]
    return match_levels(train.extras[role], new_column)


def read_eligibility(rule: Neighbors, train: Table, new: Table | None) -> Eligibility:
    """Read the rule's ``exclude``, ``before`` and ``max_age`` for these rows."""
    for role in rule_columns(rule):
        if role not in train.extras:
            raise ValueError(
                f"Neighbors({role}=) applies to rows of X, which these are not. "
                "Leave out before, exclude and within here."
            )
    if rule.exclude is not None:
        train_ids, new_codes = _level_codes("exclude", train, new)
        new_ids = new_codes[:, None]
    elif new is None:
        train_ids = np.arange(len(train))
        new_ids = train_ids[:, None]
    else:
        kinds, new_ids, _ = find_own_sales(train, new)
        train_ids = np.where(kinds >= 0, kinds, -2)  # since -1 pads the new rows' ids
    if rule.before is None:
        if rule.max_age is not None:
            raise ValueError("max_age needs before, the column that holds the dates.")
        return Eligibility(new_ids, train_ids)

    dates = read_dates(train.extras["before"])
    max_age = np.inf if rule.max_age is None else _read_max_age(rule, dates)
    if new is None:
        suspects.warn_of_stray_dates(dates, "They decide which rows count as earlier.")
    new_column = None if new is None else new.extras["before"]
    train_times, new_times = on_one_scale(dates, new_column)
    return Eligibility(new_ids, train_ids, new_times, train_times, max_age)


def separate_groups(
    rule: Neighbors, train: Table, new: Table | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the new and the training rows of each group, or round of teams in it."""
    train_codes = np.zeros(len(train), dtype=int)
    new_codes = np.zeros(len(train if new is None else new), dtype=int)
    if rule.within is not None:
        train_codes, new_codes = _level_codes("within", train, new)

    train_groups = pd.Series(train_codes).groupby(train_codes).indices
    new_groups = pd.Series(new_codes).groupby(new_codes).indices
    for code, new_rows in new_groups.items():
        if code < 0:
            continue
        train_rows = train_groups[code]
        if rule.max_per_site is None:
            yield new_rows, train_rows
            continue
        most = check_integer("max_per_site", rule.max_per_site, 2)
        teams = deal_teams(train.take(train_rows), most)
        if new is not None:
            yield new_rows, train_rows[teams == 0]
            continue
        for members in pd.Series(teams).groupby(teams).indices.values():
            yield train_rows[members], train_rows[members]
