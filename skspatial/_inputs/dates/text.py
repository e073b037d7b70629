"""Read a column of text as dates, if it can be read only one way."""

from typing import Any

import pandas as pd

# Eight digits are a day, as in 20230701.
_NUMBER = r"(?!\d{8}$)[-+]?\d+(\.\d+)?"
# A day and a month, in either order, after any weekday or time of day.
_DAY_AND_MONTH = r"^(\D*(?:\d+:[\d:.]+\D+)?)(\d\d?)([-/. ]+)(\d\d?)(?=[-/. ])"
_FIX = "Convert it with pd.to_datetime(column, format=), such as format='%d/%m/%Y'."


def _month_first(texts: pd.Series, name: str) -> pd.Series:
    """Put the month before the day, given that some day is past the twelfth."""
    parts = texts.str.extract(_DAY_AND_MONTH).dropna()
    first = parts[1].astype(int)
    second = parts[3].astype(int)
    is_day_first = (first > 12).any()
    is_month_first = (second > 12).any()
    doubtful = texts[parts.index[first != second]]
    if is_day_first == is_month_first and len(doubtful):
        raise ValueError(
            f"{name} holds text such as {doubtful.iloc[0]!r}, which is ambiguous: "
            f"either the day or the month may come first. {_FIX}"
        )
    if is_day_first:
        return texts.str.replace(_DAY_AND_MONTH, r"\1\4\3\2", regex=True)
    return texts


def _refuse(texts: pd.Series, name: str, problem: str) -> None:
    if len(texts):
        raise ValueError(
            f"{name} holds text such as {texts.iloc[0]!r}, which is {problem}. {_FIX}"
        )


def read_text(texts: pd.Series, name: str) -> list[Any]:
    """Return numbers, quarters, weeks or timestamps for some distinct strings."""
    if texts.str.fullmatch(_NUMBER).all():
        return list(pd.to_numeric(texts))
    _refuse(texts[~texts.str.contains(r"\d{4}")], name, "ambiguous without a full year")
    # pandas would take such a month for the day, in those rows alone.
    months = texts.str.extract(r"^\d{4}[-/.](\d\d)\b")[0].astype(float)
    _refuse(texts[months > 12], name, "an impossible date")
    texts = _month_first(texts, name)
    # pandas reads UTC+2 as two hours behind UTC.
    texts = texts.str.replace(r"(UTC|GMT)(?=[-+])", "", regex=True)
    try:
        if texts.str.fullmatch(r"\d{4}-?[Qq]\d").all():
            return list(pd.PeriodIndex(texts, freq="Q"))
        if texts.str.fullmatch(r"\d{4}-W\d\d").all():
            mondays = pd.to_datetime(texts + "-1", format="%G-W%V-%u")
            return list(mondays.dt.to_period("W"))
        return [pd.Timestamp(text) for text in texts]
    except ValueError as error:
        raise ValueError(
            f"{name} holds an impossible date, or text that is none ({error}). {_FIX}"
        ) from error
