"""The time side of a scan: its periods, their runs, and which clusters last."""

from typing import Any

import numpy as np

from skspatial._inputs import (
    Table,
    check_flag,
    check_integer,
    check_number,
    dates,
    is_integer,
)
from skspatial.scan._layers import Periods
from skspatial.scan._scores import VARIANCE

# Time grows with the runs, whose number grows with the square of the periods.
_MOST_RUNS = 6000


def row_periods(table: Table, calendar: dates.Calendar) -> np.ndarray:
    """Number each row's period."""
    column = table.extras["time"]
    found = dates.read_dates(column)
    dates.check_same_kind(found, calendar["frequency"] is None, column.name)
    return dates.period_codes(found, calendar)


def _longest_run(max_duration: Any, count: int) -> int:
    if is_integer(max_duration):
        return min(check_integer("max_duration", max_duration, 1), count)
    share = check_number("max_duration, as a share,", max_duration, 0, 1 + 1e-12)
    if (longest := int(share * count + 1e-9)) < 1:
        raise ValueError(
            f"max_duration={share:g} of {count} periods is less than one. Raise it, or "
            "use a shorter period."
        )
    return longest


def read_periods(scan: Any, table: Table, calendar: dates.Calendar) -> Periods:
    """Return the rows' periods, and the runs to scan from short to long."""
    codes = row_periods(table, calendar)
    if (count := int(codes.max()) + 1) == 1:
        raise ValueError(
            "All rows lie in a single period, so there is no time to scan. Use a "
            "shorter period, or leave out time."
        )
    longest = _longest_run(scan.max_duration, count)
    prospective = check_flag("prospective", scan.prospective)
    n_runs = longest if prospective else longest * (2 * count - longest + 1) // 2
    if n_runs > _MOST_RUNS or count > 100 * _MOST_RUNS:
        raise ValueError(
            f"{count:,} periods are more than can be scanned: they give {n_runs:,} "
            f"runs, and the limit is {_MOST_RUNS:,}. Use a longer period, lower "
            "max_duration, or check for a stray date."
        )
    runs = [
        (first, first + length - 1)
        for length in range(1, longest + 1)
        for first in range(count - length if prospective else 0, count - length + 1)
    ]
    return Periods(codes.astype(np.int32), np.array(runs))


def check_panel(units: np.ndarray, periods: Periods, table: Table) -> None:
    """Make sure that X has a panel's rows as spreg stacks them, period by period."""
    stacked = periods.codes.reshape(-1, units.max() + 1)
    in_order = (stacked == stacked[:, :1]).all()
    if table.locations is not None:
        sites = table.locations.xy.reshape(len(stacked), -1)
        in_order &= np.allclose(sites, sites[0], rtol=1e-9)
    if not in_order:
        raise ValueError(
            "X is not in the order of the panel model: every unit in the first period, "
            "then the same units in the second, and so on. Sort X so, as for spreg."
        )


def is_lasting(
    kind: int, values: np.ndarray, area: np.ndarray, during: np.ndarray
) -> bool:
    """Tell whether an area keeps over half of its effect outside a cluster's run."""
    inside = np.isin(np.arange(len(values)), area)
    terms = (values - values.mean()) ** 2 if kind == VARIANCE else values
    parts = inside & during, inside & ~during, ~inside
    if during.all() or not all(part.any() for part in parts):
        return bool(during.all())
    then, otherwise, elsewhere = (terms[part].mean() for part in parts)
    if kind == VARIANCE:
        then, otherwise, elsewhere = np.log(
            np.maximum([then, otherwise, elsewhere], 1e-300)
        )
    return bool(
        (otherwise - elsewhere) * (then - elsewhere) > (then - elsewhere) ** 2 / 2
    )
