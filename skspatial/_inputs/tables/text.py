"""Say what text in a column of numbers is, and how to read the file instead."""

import re

import pandas as pd

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WKB_START = re.compile(r"(00[0-9a-f]{8}|01[0-9a-f]{8})[0-9a-f]{32}", re.IGNORECASE)
_WKT_START = re.compile(r"(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON) ?[ZM]* ?\(")
_MONEY = re.compile(r"[$€£¥₹%]")
_DATE_START = re.compile(r"\d{4}-\d\d-\d\d|\d{1,4}/\d\d?/\d{1,4}")

# Ways to write numbers, each with its advice. The first that fits them all is taken, so
# "1,400" is read as thousands unless another value, such as "1,5", rules that out.
_NOTATIONS = {
    r"[1-9]\d{0,2}((,\d\d)*|(,\d{3})*),\d{3}(\.\d+)?|\d+(\.\d+)?": (
        "If those commas separate thousands, read the file with thousands=','."
    ),
    r"\d*,\d+|\d+": "If that is a decimal comma, read the file with decimal=','.",
    r"\d{1,3}(\.\d{3})*(,\d+)?|\d+(,\d+)?": (
        "If the points separate thousands, read the file with thousands='.' and "
        "decimal=','."
    ),
    r"\d{1,3}([\s'\u2019]\d{3})*(\.\d+)?": (
        "If spaces or apostrophes separate thousands, remove them with .str.replace, "
        "or read the file with thousands= set to that character."
    ),
    r"\d{1,3}([\s'\u2019]\d{3})*(,\d+)?": (
        "If spaces or apostrophes separate thousands, read the file with thousands= "
        "set to that character, and with decimal=',' for the decimal comma."
    ),
}


def encoded_geometry(column: pd.Series) -> str | None:
    """Say how to convert a column that holds geometry as WKB, WKT or GeoArrow."""
    if column.dtype.kind not in "OSU":
        return None
    value = next(iter(column.dropna()), None)
    if isinstance(value, bytes):
        value = value.hex()
    if isinstance(value, dict) and {"x", "y"} <= set(value):
        return (
            "holds GeoArrow points. Convert the table with "
            "geopandas.GeoDataFrame.from_arrow."
        )
    if not isinstance(value, str):
        return None
    if _WKB_START.match(value):
        encoding = "WKB"
    elif _WKT_START.match(value):
        encoding = "WKT"
    else:
        return None
    return (
        f"holds geometry as {encoding}. Make a GeoDataFrame with "
        f"geopandas.GeoSeries.from_{encoding.lower()}(column, crs=...)."
    )


def _advice(strings: list[str]) -> tuple[str, str]:
    """Return the most telling of some distinct strings, and how to convert them."""
    odd = [text for text in strings if not _PLAIN_NUMBER.fullmatch(text)]
    if not odd:
        advice = "Convert it with pd.to_numeric or astype('category'), or drop it."
        dotted = [text for text in strings if "." in text]
        if dotted and all(
            re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) for text in dotted
        ):
            advice += " If the points separate thousands, read with thousands='.'."
        return strings[0], advice
    if all(_DATE_START.match(text) for text in odd):
        return odd[0], "If these are dates, convert them to a number, or drop them."

    # Leave out the signs, and the words that stand for a gap.
    bare = {text: _MONEY.sub("", text).strip(" +-()") for text in strings}
    numbers = {text: digits for text, digits in bare.items() if digits[:1].isdigit()}
    written = [text for text in odd if text in numbers]
    marked = [text for text in written if not _PLAIN_NUMBER.fullmatch(numbers[text])]
    money = ""
    if any(_MONEY.search(text) for text in written):
        money = "Remove the currency or per cent signs with .str.replace. "
    for pattern, advice in _NOTATIONS.items():
        if marked and all(re.fullmatch(pattern, digits) for digits in numbers.values()):
            return marked[0], money + advice
    if money:
        return written[0], money + "Then convert it with pd.to_numeric."
    if len(odd) <= min(5, len(strings) // 3):
        return odd[0], (
            "The other values are numbers. If this marks a gap, read the file with "
            "na_values=, and then drop those rows or fill them in."
        )
    return odd[0], "Convert it with astype('category') or pd.to_numeric, or drop it."


def describe_text(column: pd.Series) -> str | None:
    """Finish a sentence that begins with a column's name, if the column holds text."""
    geometry = encoded_geometry(column)
    if geometry is not None:
        return geometry
    if not any(isinstance(value, str) for value in column):
        return None
    strings = column.dropna().astype(str).str.strip().unique().tolist()
    example, advice = _advice(strings)
    return f"holds text such as {example!r}, not numbers. {advice}"
