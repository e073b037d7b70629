"""The calendar that cuts dates into a scan's periods."""

import re
from numbers import Real
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skspatial._inputs.dates import suspects
from skspatial._inputs.dates.clocks import check_same_kind, wall_clock, zone_of
from skspatial._inputs.dates.reading import is_numeric, read_dates
from skspatial._inputs.dates.suspects import CONVERSION_HINT
from skspatial._inputs.parameters import check_number

_DAY = pd.Timedelta(1, "D")
_OFFSETS_WITH_PERIODS = (
    pd.offsets.Tick,
    pd.offsets.Day,
    pd.offsets.Week,
    pd.offsets.MonthEnd,
    pd.offsets.QuarterEnd,
    pd.offsets.YearEnd,
)


class Calendar(TypedDict):
    """How dates are cut into periods. It is a dict, so that pickles hold no class.

    Attributes
    ----------
    frequency : str or None
        A pandas frequency that is the unit, or None where the dates are numbers.
    step : float
        The units in one period.
    origin : float
        The start of the first period: a number, or the ordinal of a pandas period.
    form : {"number", "integer", "period", "day", "time"}
        What the dates were, so that a cluster's dates can be given alike.
    zone : tzinfo or None
    anchor : Timestamp
        Only for a frequency that pandas has no periods for, such as "BMS": the date of
        that frequency from which the units are counted.
    """

    frequency: str | None
    step: float
    origin: float
    form: str
    zone: Any
    anchor: NotRequired[pd.Timestamp]


def _read_frequency(period: Any) -> tuple[str, int, bool]:
    """Return a frequency's unit, its multiple, and whether pandas has such periods."""
    problem = (
        f"period={period!r} is not a frequency for dates. Pass one such as 'M', 'Q', "
        "'Y', 'W' or '14D'."
    )
    if isinstance(period, str):  # pandas calls the offset of the period M "ME"
        period = re.sub(r"^(\d*[MQY])\b", r"\1E", period)
    try:
        offset = to_offset(period)
    except (TypeError, ValueError) as error:
        raise ValueError(problem) from error
    if isinstance(offset, pd.offsets.Tick) and not pd.Timedelta(offset) % _DAY:
        offset = pd.offsets.Day(pd.Timedelta(offset).days)
    is_by_hours = isinstance(offset, pd.offsets.BusinessHour)
    if offset.n < 1 or is_by_hours or getattr(offset, "holidays", None):
        raise ValueError(problem)
    if isinstance(offset, _OFFSETS_WITH_PERIODS):
        return pd.Period("2000-01-01", offset.base).freqstr, offset.n, True
    return offset.base.freqstr, offset.n, False


def _days_to_start(frequency: str) -> pd.Timedelta:
    """Return how long after a date of this frequency a period begins."""
    names_the_end = frequency.startswith(("BME", "BQE", "BYE"))
    return _DAY if names_the_end else pd.Timedelta(0)


def _units_since_anchor(clocks: pd.Series, calendar: Calendar) -> np.ndarray:
    frequency = str(calendar["frequency"])
    anchor = calendar["anchor"]
    days = clocks.dt.normalize() - _days_to_start(frequency)
    first = to_offset(frequency).rollback(min(days.min(), anchor))
    edges = pd.date_range(first, max(days.max(), anchor), freq=frequency)
    return edges.searchsorted(days, side="right") - 1 - edges.get_loc(anchor)


def _units(dates: pd.Series, calendar: Calendar) -> np.ndarray:
    """Return the dates as counts of the calendar's unit."""
    if calendar["frequency"] is None:
        return dates.to_numpy()
    clocks = wall_clock(dates, calendar["zone"])
    if "anchor" in calendar:
        return _units_since_anchor(clocks, calendar)
    return pd.PeriodIndex(clocks, freq=calendar["frequency"]).asi8


def _in_zone(clocks: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Return the first instant at which a zone's clock reaches each time."""
    first_of_two = np.ones(len(clocks), dtype=bool)
    return clocks.tz_localize(zone, ambiguous=first_of_two, nonexistent="shift_forward")


def _form_of_dates(dates: pd.Series) -> str:
    if isinstance(dates.dtype, pd.PeriodDtype):
        return "period"
    zone = zone_of(dates)
    clocks = pd.DatetimeIndex(wall_clock(dates, zone))
    # On a day when the clocks skip midnight, the day begins later.
    day_starts = _in_zone(clocks.normalize(), zone).tz_localize(None)
    return "day" if (clocks == day_starts).all() else "time"


def _calendar_of_numbers(dates: pd.Series, period: Any) -> Calendar:
    whole = not (dates % 1).any()
    are_years = period in ("Y", "YE", "YS") and 1000 <= dates.median() <= 3000
    if period is None and not whole:
        raise ValueError(
            f"time holds fractions, so set period to a length. {CONVERSION_HINT}"
        )
    if period is None or are_years:
        step = 1.0
    elif not isinstance(period, Real):
        raise ValueError(
            f"period={period!r} is for dates, but column {dates.name!r} of X holds "
            "plain numbers. Give period as a number, or give dates. " + CONVERSION_HINT
        )
    else:
        step = check_number("period, since time holds plain numbers,", period, 0)
    form = "integer" if whole and step % 1 == 0 else "number"
    return Calendar(frequency=None, step=step, origin=dates.min(), form=form, zone=None)


def _calendar_of_dates(dates: pd.Series, period: Any) -> Calendar:
    form = _form_of_dates(dates)
    if period is None:
        if form != "period":
            raise ValueError("time holds dates, so set period, as in period='M'.")
        period = dates.dtype.freq
    unit, count, has_periods = _read_frequency(period)
    zone = zone_of(dates)
    calendar = Calendar(frequency=unit, step=count, origin=0, form=form, zone=zone)
    if has_periods:
        calendar["origin"] = _units(dates, calendar).min()
        return calendar
    first_day = wall_clock(dates, zone).min().normalize()
    calendar["anchor"] = to_offset(unit).rollback(first_day - _days_to_start(unit))
    if form == "period":
        calendar["form"] = "day"
    return calendar


def _choose_calendar(dates: pd.Series, period: Any) -> Calendar:
    suspects.check_measures_time(dates)
    if is_numeric(dates):
        return _calendar_of_numbers(dates, period)
    return _calendar_of_dates(dates, period)


def make_calendar(dates: pd.Series, period: Any) -> Calendar:
    """Choose the periods of the training dates. The first holds the earliest date."""
    calendar = _choose_calendar(dates, period)
    suspects.warn_of_stray_dates(
        dates, "The empty periods between count towards max_duration."
    )
    return calendar


def check_last_period(dates: pd.Series, period: Any) -> None:
    """Refuse stray dates that would be all that a prospective scan looks at."""
    stray = suspects.find_stray_dates(dates)
    if not stray.any():
        return
    codes = period_codes(dates, _choose_calendar(dates, period))
    late = codes > codes[~stray].max() + 1
    if late.any():
        consequence = (
            "Every run of a prospective scan would have to end in their period."
        )
        raise ValueError(suspects.describe_stray_dates(dates, late, consequence))


def period_codes(dates: pd.Series, calendar: Calendar) -> np.ndarray:
    """Number each date's period. Dates before the calendar get negative numbers."""
    since_origin = _units(dates, calendar) - calendar["origin"]
    return np.floor(since_origin / calendar["step"] + 1e-9).astype(np.int64)


def row_periods(column: pd.Series, calendar: Calendar) -> np.ndarray:
    """Read a column of dates of the calendar's kind, and number each one's period."""
    dates = read_dates(column)
    check_same_kind(dates, calendar["frequency"] is None, column.name)
    return period_codes(dates, calendar)


def period_starts(codes: np.ndarray, calendar: Calendar) -> pd.Index:
    """Return when some periods begin, as numbers or as datetimes without a zone."""
    units = calendar["origin"] + calendar["step"] * codes
    frequency = calendar["frequency"]
    if frequency is None:
        return pd.Index(units)
    if "anchor" in calendar:
        offset = to_offset(frequency)
        days = [calendar["anchor"] + int(count) * offset for count in units]
        return pd.DatetimeIndex(days) + _days_to_start(frequency)
    periods = pd.PeriodIndex.from_ordinals(units.astype(int), freq=frequency)
    return periods.to_timestamp(how="start")


def run_dates(runs: np.ndarray, calendar: Calendar) -> tuple[pd.Index, pd.Index]:
    """Return the start and the inclusive end of runs, in the user's own form.

    Each row of ``runs`` holds the codes of a first and a last period.
    """
    first, last = runs.T
    start = period_starts(first, calendar)
    next_start = period_starts(last + 1, calendar)
    form = calendar["form"]
    if form == "integer":
        return start.astype(int), next_start.astype(int) - 1
    if form == "number":
        return start, next_start - 1e-9 * calendar["step"]
    moment = pd.Timedelta(1, "us")
    if form == "period":
        frequency = calendar["frequency"]
        return start.to_period(frequency), (next_start - moment).to_period(frequency)
    zone = calendar["zone"]
    if form == "day":
        return _in_zone(start, zone), _in_zone((next_start - moment).normalize(), zone)
    return _in_zone(start, zone), _in_zone(next_start, zone) - moment
