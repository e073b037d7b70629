"""Dates as people have them, and the calendar that cuts them into periods."""

import datetime
import re
from numbers import Real
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs.parameters import check_number
from skspatial._inputs.tables.columns import as_floats
from skspatial._inputs.tables.labels import list_some

_YEAR_FIRST = re.compile(r"\d{4}([-/.]\d\d?[-/.]\d\d?([T ].+)?|-\d\d)")
_QUARTER, _NUMBER = re.compile(r"\d{4}-?Q[1-4]"), re.compile(r"[-+]?\d+(\.\d+)?")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$")


def _from_text(text: pd.Series, name: str) -> pd.Series:
    distinct = text.unique()
    if all(map(_NUMBER.fullmatch, distinct)):
        return pd.to_numeric(text)
    if all(map(_QUARTER.fullmatch, distinct)):
        return pd.Series(pd.PeriodIndex(text, freq="Q"), text.index)
    if odd := [item for item in distinct if not _YEAR_FIRST.fullmatch(item)]:
        raise ValueError(
            f"{name} holds text such as {odd[0]!r}, which is ambiguous or not a date. "
            "Write it as YYYY-MM-DD, or convert it with pd.to_datetime(..., format=), "
            "for example format='%d/%m/%Y'."
        )
    offsets = {found and found[2] for found in map(_OFFSET.search, distinct)}
    try:
        return pd.to_datetime(text, format="ISO8601", utc=len(offsets) > 1)
    except ValueError as error:
        odd = text[
            pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").isna()
        ]
        raise ValueError(
            f"{name} holds an impossible date ({list_some(odd.unique())}). Mend it."
        ) from error


def _check_not_packed(numbers: np.ndarray, name: str) -> None:
    """Refuse dates such as 20150403, whose gaps are not gaps in time."""
    for form, low, high in (("%Y%m%d", 19000101, 21001231), ("%Y%m", 190001, 210012)):
        if low <= numbers.min() and numbers.max() <= high and not (numbers % 1).any():
            digits = np.unique(numbers).astype(int).astype(str)
            if pd.to_datetime(digits, format=form, errors="coerce").notna().all():
                raise ValueError(
                    f"{name} holds dates packed into numbers, such as {digits[0]}. "
                    f"Convert it with pd.to_datetime(..., format={form!r})."
                )


def read_dates(column: pd.Series) -> pd.Series:
    """Return a column as datetimes, pandas periods or floats."""
    name, missing = f"Column {column.name!r} of X", column.isna().to_numpy()
    if missing.any():
        raise ValueError(
            f"{name} has missing dates in {missing.sum()} rows "
            f"({list_some(column.index[missing])}). Drop those rows or fill them in."
        )
    if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype | pd.StringDtype):
        column = column.astype(object)
    if column.dtype == object:
        if all(isinstance(item, str) for item in column):
            column = _from_text(column.str.strip(), name)
        elif all(isinstance(item, datetime.date | np.datetime64) for item in column):
            zones = {str(getattr(item, "tzinfo", None)) for item in column}
            column = pd.to_datetime(column, utc=len(zones) > 1)
        elif all(isinstance(item, Real | pd.Period) for item in column):
            column = pd.Series(column.tolist(), column.index)
    if isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind == "M":
        return column
    if column.dtype.kind not in "iuf":
        raise ValueError(
            f"{name} does not hold dates or numbers of one kind. Convert it with "
            "pd.to_datetime."
        )
    numbers = as_floats(column, name)
    _check_not_packed(numbers, name)
    return pd.Series(numbers, column.index)


def is_numeric(dates: pd.Series) -> bool:
    """Tell plain numbers from calendar dates."""
    return dates.dtype.kind == "f"


def zone_of(dates: pd.Series) -> Any:
    """Return the dates' time zone, if they have one."""
    return getattr(dates.dtype, "tz", None)


def wall_clock(dates: pd.Series, zone: Any) -> pd.Series:
    """Return calendar dates as naive datetimes, as a clock in ``zone`` shows."""
    if isinstance(dates.dtype, pd.PeriodDtype):
        return dates.dt.start_time
    if zone_of(dates) is None:
        return dates
    return (dates if zone is None else dates.dt.tz_convert(zone)).dt.tz_localize(None)


def check_same_kind(dates: pd.Series, numeric: bool, label: Any) -> None:
    """Refuse new rows whose dates cannot be compared with those of the fit."""
    if is_numeric(dates) != numeric:
        kinds = ["dates", "numbers"]
        raise ValueError(
            f"Column {label!r} of X holds {kinds[not numeric]}, but it held "
            f"{kinds[numeric]} in the fit. Give it in the same form."
        )


class Calendar(TypedDict):
    """Periods of ``step`` units from ``origin``: units of a frequency, or of a number.

    ``form`` is that of the dates: "number", "integer", "period", "day" or "time".
    """

    frequency: str | None
    step: float
    origin: float
    form: str
    zone: Any


def _frequency(period: Any) -> tuple[str, int]:
    """Split a frequency such as "3M" or "3MS" into a period's unit and its multiple."""
    text = period if isinstance(period, str) else getattr(period, "freqstr", "?")
    found = re.fullmatch(r"(\d*)([A-Za-z].*)", text)
    try:
        unit = re.sub(r"^([MQY])[ES](-JAN)?", r"\1", found[2] if found else "?")
        pd.Period("2000-01-01", unit)
    except ValueError as error:
        raise ValueError(
            f"period={period!r} is not a frequency for dates. Pass one such as 'M', "
            "'Q', 'Y', 'W' or '14D'."
        ) from error
    return unit, max(1, int(found[1] or 1)) if found else 1


def _positions(dates: pd.Series, frequency: str | None, zone: Any) -> np.ndarray:
    if frequency is None:
        return dates.to_numpy()
    return pd.PeriodIndex(wall_clock(dates, zone), freq=frequency).asi8


def make_calendar(dates: pd.Series, period: Any) -> Calendar:
    """Choose the periods, the first of which holds the earliest date."""
    zone, frequency, step = zone_of(dates), None, 1.0
    if is_numeric(dates):
        whole = not (dates % 1).any()
        if period is None and not whole:
            raise ValueError(
                "time holds fractions, so set period to a period's length."
            )
        if period is not None and not (
            period in ("Y", "YE", "YS") and dates.between(1000, 3000).all()
        ):
            step = check_number("period, since time holds plain numbers,", period, 0)
        form = "integer" if whole and step % 1 == 0 else "number"
    else:
        form = "period"
        if isinstance(dates.dtype, pd.PeriodDtype):
            period = dates.dtype.freq if period is None else period
        elif period is None:
            raise ValueError("time holds dates, so set period, as in period='M'.")
        else:
            form = "day" if dates.equals(dates.dt.normalize()) else "time"
        frequency, step = _frequency(period)
    origin = _positions(dates, frequency, zone).min()
    return Calendar(frequency=frequency, step=step, origin=origin, form=form, zone=zone)


def period_codes(dates: pd.Series, calendar: Calendar) -> np.ndarray:
    """Number each date's period. Dates before the calendar get negative numbers."""
    offsets = (
        _positions(dates, calendar["frequency"], calendar["zone"]) - calendar["origin"]
    )
    return np.floor(offsets / calendar["step"] + 1e-9).astype(np.int64)


def period_starts(codes: np.ndarray, calendar: Calendar) -> pd.Index:
    """Return when some periods begin, as numbers or as datetimes without a zone."""
    positions = calendar["origin"] + calendar["step"] * codes
    if calendar["frequency"] is None:
        return pd.Index(positions)
    periods = pd.PeriodIndex.from_ordinals(
        positions.astype(int), freq=calendar["frequency"]
    )
    return periods.to_timestamp(how="start")


def run_dates(runs: np.ndarray, calendar: Calendar) -> tuple[pd.Index, pd.Index]:
    """Return the start and the inclusive end of runs, in the user's own form."""
    start, stop = (period_starts(runs[:, j] + j, calendar) for j in (0, 1))
    form, frequency = calendar["form"], calendar["frequency"]
    if form == "integer":
        return start.astype(int), stop.astype(int) - 1
    if form == "number":
        return start, stop - 1e-9 * calendar["step"]
    end = stop - pd.Timedelta(1, "us")
    if form == "period":
        return start.to_period(frequency), end.to_period(frequency)
    zone = {"ambiguous": np.ones(len(start), bool), "nonexistent": "shift_forward"}
    end = end.normalize() if form == "day" else end
    return start.tz_localize(calendar["zone"], **zone), end.tz_localize(
        calendar["zone"], **zone
    )
