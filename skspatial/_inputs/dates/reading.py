"""Read a column of dates, whatever holds them."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs.dates import text
from skspatial._inputs.tables.columns import as_floats
from skspatial._inputs.tables.labels import list_some


def _parse(item: str, name: str) -> Any:
    """Return the period or the datetime that one string spells."""
    try:
        period = text.parse_period(item)
        return text.parse_datetime(item) if period is None else period
    except text.NotADateError:
        raise ValueError(
            f"{name} holds text such as {item!r}, which is ambiguous or not a date. "
            "Write it as YYYY-MM-DD, or convert it with pd.to_datetime(..., format=), "
            "for example format='%d/%m/%Y'."
        ) from None
    except ValueError as error:
        raise ValueError(
            f"{name} holds an impossible date ({item!r}: {error}). Mend it."
        ) from error


def _from_text(column: pd.Series, name: str) -> pd.Series:
    """Parse each distinct string once."""
    codes, distinct = pd.factorize(column)
    strings = [item.strip() for item in distinct]
    if "" in strings:
        blank = np.array([not item for item in strings])
        _refuse_missing(column, blank[codes], name)
    if all(map(text.is_number, strings)):
        parsed = pd.Series(pd.to_numeric(strings))
    else:
        parsed = _from_objects([_parse(item, name) for item in strings])
    return parsed.take(codes)


def _from_datetimes(items: list[Any]) -> pd.Series:
    """Return datetimes in their one zone or, if they have several, as objects."""
    zones = {str(getattr(item, "tzinfo", None)) for item in items}
    if len(zones) > 1:
        return pd.Series([pd.Timestamp(item) for item in items], dtype=object)
    try:
        return pd.Series(pd.to_datetime(items))
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 wants nanoseconds, up to 2262
        return pd.Series([pd.Timestamp(item) for item in items], dtype=object)


def _from_objects(items: list[Any]) -> pd.Series:
    """Give Python objects the dtype that fits them all, if there is one."""
    if all(isinstance(item, datetime.date | np.datetime64) for item in items):
        return _from_datetimes(items)
    if all(isinstance(item, Decimal) for item in items):  # as databases give years
        return pd.Series(items, dtype=float)
    if all(isinstance(item, Real | pd.Period) for item in items):
        return pd.Series(items)
    return pd.Series(items, dtype=object)


def _refuse_missing(column: pd.Series, missing: np.ndarray, name: str) -> None:
    if missing.any():
        raise ValueError(
            f"{name} has missing dates in {missing.sum()} rows "
            f"({list_some(column.index[missing])}). Drop those rows or fill them in."
        )


def _holds_dates(values: pd.Series) -> bool:
    if values.dtype == object:
        return all(isinstance(item, pd.Timestamp) for item in values)
    return isinstance(values.dtype, pd.PeriodDtype) or values.dtype.kind == "M"


def read_dates(column: pd.Series) -> pd.Series:
    """Return a column as datetimes, pandas periods or floats, under the same name.

    No dtype holds datetimes whose offsets from UTC differ, so those stay objects.
    """
    name = f"Column {column.name!r} of X"
    _refuse_missing(column, column.isna().to_numpy(), name)
    values = column
    if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype | pd.StringDtype):
        values = column.astype(object)
    if values.dtype == object:
        if pd.api.types.infer_dtype(values) == "string":
            values = _from_text(values, name)
        else:
            # A spreadsheet's column may hold some dates as text.
            items = [
                _parse(item.strip(), name) if isinstance(item, str) else item
                for item in values
            ]
            values = _from_objects(items)
        values = values.set_axis(column.index).rename(column.name)
    if _holds_dates(values):
        return values
    if values.dtype.kind not in "iuf":
        raise ValueError(
            f"{name} does not hold dates or numbers of one kind. Convert it with "
            "pd.to_datetime."
        )
    return pd.Series(as_floats(values, name), column.index, name=column.name)


def is_numeric(dates: pd.Series) -> bool:
    """Tell plain numbers from calendar dates, in what ``read_dates`` returns."""
    return dates.dtype.kind == "f"
