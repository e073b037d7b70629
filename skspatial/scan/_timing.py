"""The time side of a scan: its periods, runs and series, and which clusters last."""

from typing import Any

import numpy as np
from scipy import stats

from skspatial import _inputs as inputs
from skspatial._inputs import Table, dates
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Data, Statistic
from skspatial.scan._windows.kdtree import distinct_points

# Time grows with the runs, whose number grows with the square of the periods.
_MOST_RUNS = 6000
# The level of the test behind the warning of serial correlation.
_SERIAL_LEVEL = 0.005


def read_calendar(scan: Any, table: Table) -> dates.Calendar | None:
    """Return the calendar that cuts the dates into periods, if the scan has dates."""
    if scan.time is not None:
        found = dates.read_dates(table.extras["time"])
        if scan.prospective:
            dates.check_last_period(found, scan.period)
        return dates.make_calendar(found, scan.period)
    if scan.period is not None or scan.prospective:
        raise ValueError("period and prospective need time, the column of dates.")
    return None


def whole_run(table: Table, calendar: dates.Calendar) -> np.ndarray:
    """Return the run from the training rows' first period to their last, as a row."""
    return np.array([[0, dates.row_periods(table.extras["time"], calendar).max()]])


def span(table: Table, calendar: dates.Calendar) -> str:
    """Write the first and the last day of the rows' periods."""
    start, end = dates.run_dates(whole_run(table, calendar), calendar)
    return f"{start.astype(str)[0]} to {end.astype(str)[0]}"


def _longest_run(max_duration: Any, count: int) -> int:
    if inputs.is_integer(max_duration):
        return min(inputs.check_integer("max_duration", max_duration, 1), count)
    share = inputs.check_number("max_duration, as a share,", max_duration, 0, 1 + 1e-12)
    longest = int(share * count + 1e-9)
    if longest < 1:
        raise ValueError(
            f"max_duration={share:g} of {count} periods is less than one. Raise it, or "
            "use a shorter period."
        )
    return longest


def read_periods(scan: Any, table: Table, calendar: dates.Calendar) -> Periods:
    """Return the rows' periods, and the runs to scan from short to long."""
    codes = dates.row_periods(table.extras["time"], calendar)
    count = int(codes.max()) + 1
    if count == 1:
        raise ValueError(
            "All rows lie in a single period, so there is no time to scan. Use a "
            "shorter period, or leave out time."
        )
    longest = _longest_run(scan.max_duration, count)
    prospective = inputs.check_flag("prospective", scan.prospective)
    n_runs = longest if prospective else longest * (2 * count - longest + 1) // 2
    if n_runs > _MOST_RUNS or count > 100 * _MOST_RUNS:
        raise ValueError(
            f"{count:,} periods are more than can be scanned: they give {n_runs:,} "
            f"runs, and the limit is {_MOST_RUNS:,}. Use a longer period, lower "
            "max_duration, or check for a stray date."
        )
    runs = []
    for length in range(1, longest + 1):
        latest_start = count - length
        starts = [latest_start] if prospective else range(latest_start + 1)
        runs += [(start, start + length - 1) for start in starts]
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


def find_series(
    units: np.ndarray | None, periods: Periods | None, table: Table
) -> np.ndarray | None:
    """Number the series: a panel model's units, or the sites that are seen again.

    A site with two rows in one period holds several things, such as flats, so each of
    its rows is a series by itself. None means that every row is.
    """
    if units is not None or periods is None or table.locations is None:
        return units
    _, sites = distinct_points(table.locations.xy)
    visits, counts = np.unique([sites, periods.codes], axis=1, return_counts=True)
    is_shared = np.isin(sites, visits[0, counts > 1])
    series = np.where(is_shared, sites.max() + np.cumsum(is_shared), sites)
    return series if np.bincount(series).max() > 1 else None


def is_serially_correlated(data: Data) -> bool:
    """Tell whether each value in a series tends to be like the one before it.

    Over all orders of its T values, a series' autocorrelation averages -1 / T. The
    series are independent, so Student's test applies to their excesses over that.
    """
    if data.series is None or data.periods is None:
        return False
    order = np.lexsort([data.periods.codes, data.series])
    _, series, lengths = np.unique(
        data.series[order], return_inverse=True, return_counts=True
    )
    values = data.values[order] / np.ptp(data.values)
    values -= (np.bincount(series, values) / lengths)[series]
    follows = series[1:] == series[:-1]
    products = np.bincount(series[1:], values[1:] * values[:-1] * follows, len(lengths))
    squares = np.bincount(series, values**2)
    telling = (lengths > 2) & (squares > 0)
    excess = products[telling] / squares[telling] + 1 / lengths[telling]
    if len(excess) < 2:
        return False
    bound = stats.t.isf(_SERIAL_LEVEL, len(excess) - 1) * stats.sem(excess)
    return bool(excess.mean() > bound + 1e-9)


def is_lasting(
    statistic: Statistic, data: Data, area: np.ndarray, during: np.ndarray
) -> bool:
    """Tell whether an area keeps over half of its effect outside a cluster's run."""
    if during.all():
        return True
    inside = np.isin(np.arange(len(data.values)), area)
    parts = [inside & during, inside & ~during, ~inside]
    if not all(part.any() for part in parts):
        return False
    then, at_other_times, elsewhere = statistic.levels(data.values, parts)
    effect = then - elsewhere
    effect_at_other_times = at_other_times - elsewhere
    return bool(np.sign(effect) * effect_at_other_times > abs(effect) / 2)
