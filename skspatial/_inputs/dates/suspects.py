"""Dates that can be read, and would give wrong lengths of time."""

import numpy as np
import pandas as pd

from skspatial._inputs.dates.clocks import microseconds, wall_clock
from skspatial._inputs.dates.reading import is_numeric
from skspatial._inputs.tables.labels import list_some
from skspatial._numerics.outliers import are_stray
from skspatial._runtime.warning import warn
from skspatial.exceptions import DataWarning

CONVERSION_HINT = (
    "pd.to_datetime converts a spreadsheet's serial numbers with unit='D', "
    "origin='1899-12-30', and Unix times with unit='s' or unit='ms'."
)
# The ways to pack a date into a number, by the range of each part after the year.
_PACKINGS = {
    "%Y%m%d%H%M%S": ((1, 12), (1, 31), (0, 23), (0, 59), (0, 59)),
    "%Y%m%d%H%M": ((1, 12), (1, 31), (0, 23), (0, 59)),
    "%Y%m%d%H": ((1, 12), (1, 31), (0, 23)),
    "%Y%m%d": ((1, 12), (1, 31)),
    "%Y%m": ((1, 12),),
    "days of the year": ((1, 366),),
    "weeks": ((0, 53),),
    "quarters": ((1, 4),),
}


def _packed_years(
    numbers: np.ndarray, parts: tuple[tuple[int, int], ...]
) -> np.ndarray:
    """Return the year of each number that can be packed in this way, or NaN."""
    fits = np.ones(len(numbers), dtype=bool)
    rest = numbers
    for low, high in reversed(parts):
        rest, part = np.divmod(rest, 10 ** len(str(high)))
        fits &= (part >= low) & (part <= high) & (part % 1 == 0)
    return np.where(fits & (rest >= 1900) & (rest <= 2100), rest, np.nan)


def _check_not_packed(numbers: np.ndarray, name: str) -> None:
    """Refuse numbers such as 20150403, whose gaps are not gaps in time."""
    distinct, counts = np.unique(numbers, return_counts=True)
    for packing, parts in _PACKINGS.items():
        years = _packed_years(distinct, parts)
        fits = ~np.isnan(years)
        if counts[fits].sum() < 0.95 * len(numbers):  # a few may be placeholders
            continue
        if "%m" not in packing and np.ptp(years[fits]) == 0:
            return  # days, weeks and quarters count evenly within one year
        what = f"dates of format={packing!r}" if "%" in packing else packing
        raise ValueError(
            f"{name} holds {what} packed into numbers, such as {distinct[fits][0]:.0f},"
            " which do not count time evenly. Convert it with pd.to_datetime."
        )


def _check_not_dotted(numbers: np.ndarray, name: str) -> None:
    """Refuse a year with its month or quarter after a point, as in 2015.04."""
    years, fractions = np.divmod(np.unique(numbers), 1)
    if years.min() < 1900 or years.max() > 2100 or np.ptp(years) == 0:
        return
    for part, base, last in (("month", 100, 12), ("quarter", 10, 4)):
        parts = np.unique((fractions * base).round(1))
        if len(parts) > 2 and np.isin(parts, np.arange(1, last + 1)).all():
            raise ValueError(
                f"{name} holds a year and a {part} packed into a number, such as "
                f"{numbers.min():g}, which does not count time evenly. Convert it to "
                "dates or periods."
            )


def check_measures_time(dates: pd.Series) -> None:
    """Refuse dates whose order is right, but whose differences are not times."""
    name = f"Column {dates.name!r} of X"
    if is_numeric(dates):
        _check_not_packed(dates.to_numpy(), name)
        _check_not_dotted(dates.to_numpy(), name)
    elif dates.dtype == "datetime64[ns]":
        since_1970 = microseconds(dates)
        if since_1970.min() > 0 and since_1970.max() < 1e7 and (since_1970 % 1).any():
            raise ValueError(
                f"{name} lies within the first seconds of 1970, as numbers do that "
                "pd.to_datetime read as nanoseconds. Give it their format= or unit=. "
                + CONVERSION_HINT
            )


def find_stray_dates(dates: pd.Series) -> np.ndarray:
    """Mark a few dates far from the rest, such as 2099-12-31 for "unknown"."""
    if is_numeric(dates):
        values = dates.to_numpy()
    else:
        values = microseconds(wall_clock(dates, None))
    return are_stray(values)


def describe_stray_dates(dates: pd.Series, stray: np.ndarray, consequence: str) -> str:
    """Write the message that names the ``stray`` dates and their rows."""
    examples = list_some(dates[stray].astype(str).unique(), 3)
    return (
        f"Column {dates.name!r} of X has stray dates far from the rest ({examples}) in "
        f"{stray.sum()} of {len(stray)} rows ({list_some(dates.index[stray])}). "
        f"{consequence} If they are placeholders or typing errors, mend or drop them."
    )


def warn_of_stray_dates(dates: pd.Series, consequence: str) -> None:
    """Warn of stray dates, with a sentence on what they do."""
    stray = find_stray_dates(dates)
    if stray.any():
        warn(describe_stray_dates(dates, stray, consequence), DataWarning)
