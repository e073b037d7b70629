"""Read a column of dates, whatever holds them."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd

from skspatial._inputs.dates.text import read_text
from skspatial._inputs.tables.columns import as_floats
from skspatial._inputs.tables.labels import list_some


def _from_objects(column: pd.Series, name: str) -> pd.Series:
    """Read each distinct value once. A spreadsheet may hold only some as text."""
    codes, distinct = pd.factorize(column)
    items = pd.Series(distinct, dtype=object)
    is_text = np.array([isinstance(item, str) for item in items])
    if is_text.any():
        texts = items[is_text].str.strip()
        _refuse_missing(column, np.isin(codes, texts.index[texts == ""]), name)
        items[is_text] = pd.Series(read_text(texts, name), texts.index, dtype=object)
    if all(isinstance(item, datetime.date | np.datetime64) for item in items):
        items = items.map(pd.Timestamp)
    elif all(isinstance(item, Decimal) for item in items):  # as databases give years
        items = items.astype(float)
    return items.infer_objects().take(codes).set_axis(column.index).rename(column.name)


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
        values = _from_objects(values, name)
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
