"""Parse dates that are written with the year first, and so can be read only one way."""

import datetime
import re
import unicodedata
import zoneinfo

import pandas as pd

_MONTH_NAMES = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)

_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_PACKED_DAY = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[012])[0-3]\d(\d{4}|\d{6})?")
_QUARTER = re.compile(r"(?P<year>\d{4})[-/._ ]?Q(?P<quarter>[1-4])", re.IGNORECASE)
_WEEK = re.compile(r"(?P<year>\d{4})[-/._ ]?W(?P<week>\d\d?)", re.IGNORECASE)

_DAY_OF_YEAR = re.compile(r"\d{4}-\d{3}")
_WEEKDAY = re.compile(r",? \(?(Mon|Tues?|Wed(nes)?|Thu(rs)?|Fri|Sat(ur)?|Sun)(day)?\)?")

# The escapes are the Chinese, Japanese and Korean signs for the parts of a date.
_CLOCK_SIGNS = re.compile("[\u6642\u65f6\u5206\u79d2]")
_DAY = re.compile(
    r"""
    (?P<year>\d{4}) [-/._:,\ M\u5e74\ub144]{0,2}?
    (?P<month>\d\d?|[a-z]{3,9}) [\u6708\uc6d4]?
    (?: [-/._:\ ]{0,2} (?P<day>\d\d?) [.\u65e5\uc77c]? )?
    (?P<rest>(?!\d).*|\d{4}|\d{6})
    """,
    re.VERBOSE | re.IGNORECASE,
)
_TIME = re.compile(
    r"""
    (?: (?:[T_:-]|,?\ +)?
        (?P<hour>\d\d?) (?:[-:.h]?(?P<minute>\d\d))? (?:[-:.]?(?P<second>\d\d))?
        (?:[.,](?P<fraction>\d+))? (?:\ ?(?P<half>[AP])\.?M\.?)?
    )?
    \ *(?P<utc>Z|UTC|GMT)?
    \ *(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?
    \ *[\[(]?(?:(?P<zone>[a-z]+(?:/[-\w+]+)+)|(?-i:[A-Z]{2,4}T|UTC|MSK|WIB))?[])]?
    """,
    re.VERBOSE | re.IGNORECASE,
)


class NotADateError(Exception):
    """The text is in no spelling that is known here."""


def is_number(text: str) -> bool:
    """Tell a number, such as a year, from a date such as 20230701."""
    return bool(_NUMBER.fullmatch(text)) and not _PACKED_DAY.fullmatch(text)


def parse_period(text: str) -> pd.Period | None:
    """Return a quarter such as 2023Q3 or an ISO week such as 2023-W27, or else None."""
    found = _QUARTER.fullmatch(text)
    if found:
        return pd.Period(
            year=int(found["year"]), quarter=int(found["quarter"]), freq="Q"
        )
    found = _WEEK.fullmatch(text)
    if found:
        monday = datetime.date.fromisocalendar(
            int(found["year"]), int(found["week"]), 1
        )
        return pd.Period(monday, freq="W")
    return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTH_NAMES, start=1):
        if name.startswith(text.lower()):
            return number
    raise NotADateError


def _zone(time: re.Match[str]) -> datetime.tzinfo | None:
    """Return the offset or the zone of a time.

    An abbreviation such as CST names several zones, and leaves the clock as it is.
    """
    if time["sign"]:
        offset = datetime.timedelta(
            hours=int(time["hours"]), minutes=int(time["minutes"] or 0)
        )
        return datetime.timezone(offset if time["sign"] == "+" else -offset)
    if time["utc"]:
        return datetime.UTC
    if time["zone"]:
        try:
            return zoneinfo.ZoneInfo(time["zone"])
        except zoneinfo.ZoneInfoNotFoundError as error:
            raise NotADateError from error
    return None


def _parse_loosely(text: str) -> datetime.datetime:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = _WEEKDAY.sub("", text)
    text = _CLOCK_SIGNS.sub(":", text).removesuffix(":")
    if _DAY_OF_YEAR.fullmatch(text):
        return datetime.datetime.strptime(text, "%Y-%j")
    day = _DAY.fullmatch(text)
    time = None if day is None else _TIME.fullmatch(day["rest"])
    if day is None or time is None or (day["rest"] and not day["day"]):
        raise NotADateError
    if is_number(text):
        raise NotADateError
    hour = int(time["hour"] or 0)
    if time["half"]:
        hour %= 12
        if time["half"] in "Pp":
            hour += 12
    return datetime.datetime(
        int(day["year"]),
        _month(day["month"]),
        int(day["day"] or 1),
        hour,
        int(time["minute"] or 0),
        int(time["second"] or 0),
        int((time["fraction"] or "").ljust(6, "0")[:6]),
        tzinfo=_zone(time),
    )


def parse_datetime(text: str) -> datetime.datetime:
    """Return the datetime that year-first text spells.

    Raises ``NotADateError`` for another spelling, and ``ValueError`` for an impossible
    date.
    """
    if not text.isdigit():
        try:
            return datetime.datetime.fromisoformat(text)  # the usual case, and fast
        except ValueError:
            pass
    return _parse_loosely(text)
