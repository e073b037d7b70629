"""Recognise geometry that is still encoded, and say how to convert it."""

import re

import pandas as pd

_WKB_START = re.compile(r"(00[0-9a-f]{8}|01[0-9a-f]{8})[0-9a-f]{32}", re.IGNORECASE)
_WKT_START = re.compile(r"(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON) ?[ZM]* ?\(")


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
