"""Local clocks, and the comparison of new rows' dates with the training rows'."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skspatial._inputs.dates.reading import is_numeric, read_dates


class Times(NamedTuple):
    """Dates as microseconds from one origin. Plain numbers are the same in both."""

    instant: np.ndarray
    clock: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Times":
        """Return the times of the rows at these positions."""
        return Times(self.instant[rows], self.clock[rows])


def zone_of(dates: pd.Series) -> Any:
    """Return the dates' time zone, if they all have the same one."""
    return getattr(dates.dtype, "tz", None)


def _one_clock(date: pd.Timestamp, zone: Any) -> np.datetime64:
    if date.tzinfo is not None:
        if zone is not None:
            date = date.tz_convert(zone)
        date = date.tz_localize(None)
    return date.to_datetime64()


def wall_clock(dates: pd.Series, zone: Any) -> pd.Series:
    """Return calendar dates as naive datetimes, as a clock in ``zone`` shows them.

    Where ``zone`` is None, or a date has no zone, the date keeps its own clock.
    """
    if isinstance(dates.dtype, pd.PeriodDtype):
        return dates.dt.start_time
    if dates.dtype == object:
        clocks = [_one_clock(date, zone) for date in dates]
        return pd.Series(np.array(clocks, dtype="datetime64[us]"), dates.index)
    if zone_of(dates) is None:
        return dates
    if zone is not None:
        dates = dates.dt.tz_convert(zone)
    return dates.dt.tz_localize(None)


def check_same_kind(dates: pd.Series, numeric: bool, label: Any) -> None:
    """Refuse new rows' dates that are not ``numeric`` as those of the fit were."""
    if is_numeric(dates) != numeric:
        given, fitted = ("dates", "numbers") if numeric else ("numbers", "dates")
        raise ValueError(
            f"Column {label!r} of X holds {given}, but it held {fitted} in the fit. "
            "Give it in the same form."
        )


def microseconds(clocks: pd.Series) -> np.ndarray:
    """Return naive datetimes as microseconds since 1970, which reach any year."""
    whole = clocks.to_numpy().astype("datetime64[us]").astype(np.int64)
    if clocks.dt.unit == "ns":
        return whole + clocks.dt.nanosecond.to_numpy() / 1000
    return whole.astype(float)


def _has_zone(dates: pd.Series) -> np.ndarray:
    if dates.dtype == object:
        return np.array([date.tzinfo is not None for date in dates])
    return np.full(len(dates), zone_of(dates) is not None)


def _times(dates: pd.Series, zone: Any) -> Times:
    """Return the clocks in ``zone`` and the instants, NaN for dates without a zone."""
    clock = microseconds(wall_clock(dates, zone))
    instant = microseconds(wall_clock(dates, "UTC"))
    return Times(np.where(_has_zone(dates), instant, np.nan), clock)


def _fill_instants(times: Times, like: Times) -> Times:
    """Give dates without a zone the offset that ``like`` had at about their time."""
    unknown = np.isnan(times.instant)
    if not unknown.any():
        return times
    known = like.take(np.flatnonzero(~np.isnan(like.instant)))
    known = known.take(np.argsort(known.clock))
    following = np.searchsorted(known.clock, times.clock).clip(max=len(known.clock) - 1)
    offset = (known.clock - known.instant)[following]
    return Times(np.where(unknown, times.clock - offset, times.instant), times.clock)


def on_one_scale(train: pd.Series, new: pd.Series | None = None) -> tuple[Times, Times]:
    """Read the training and the new rows' columns of dates, so that they compare.

    Without ``new``, the training rows' times are returned twice.
    """
    columns = [read_dates(train)]
    numeric = is_numeric(columns[0])
    if new is not None:
        columns.append(read_dates(new))
        check_same_kind(columns[1], numeric, new.name)

    if numeric:
        times = [Times(dates.to_numpy(), dates.to_numpy()) for dates in columns]
    elif _has_zone(columns[0]).any():
        times = [_times(dates, zone_of(columns[0])) for dates in columns]
        times = [_fill_instants(each, like=times[0]) for each in times]
    else:
        clocks = [microseconds(wall_clock(dates, None)) for dates in columns]
        times = [Times(clock, clock) for clock in clocks]
    return times[0], times[-1]
