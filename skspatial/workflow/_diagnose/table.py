"""The table of tests: its rows, their names and their order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Our names for spreg's LM tests, and its own.
SIMPLE_LM_TESTS = {"LM lag": "lml", "LM error": "lme"}
LM_TESTS = SIMPLE_LM_TESTS | {
    "Robust LM lag": "rlml",
    "Robust LM error": "rlme",
    "LM lag and error": "sarma",
}
LM_WX_TESTS = {"LM WX": "lmwx", "Robust LM WX": "rlmwx"}
DEPENDENCE_TESTS = [*LM_TESTS, "Moran's I", "GQ"]

CURVATURE = "Curvature"
DURBIN = "Neighbours' features"
SHARED_ERRORS = "Neighbours' errors"
SPILLOVER = "Neighbours' y"
DRIFT = "Drift of dependence"
BIAS = "Overall bias"
TIME_TREND = "Trend over time"
SLOPE_SCAN = "Slope scan"

_ORDER = [
    *DEPENDENCE_TESTS,
    "Mean scan",
    "Variance scan",
    "LOSH",
    "Lag stability",
    "Slope stability",
    "Jarque-Bera",
    "Koenker-Bassett",
    "Condition number",
    *LM_WX_TESTS,
    DURBIN,
    CURVATURE,
    SHARED_ERRORS,
    SPILLOVER,
    DRIFT,
    SLOPE_SCAN,
    BIAS,
    TIME_TREND,
]


class Row(NamedTuple):
    """The result of one test."""

    statistic: float
    pvalue: float
    note: str = ""


def skipped(reason: str) -> Row:
    """Return the row of a test that does not apply."""
    return Row(np.nan, np.nan, reason)


def as_table(rows: dict[str, Row], why_not: str = "not run") -> pd.DataFrame:
    """Return the rows in their fixed order, and then any others."""
    rows = dict.fromkeys(_ORDER, skipped(why_not)) | rows
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"))
    return table.astype({"statistic": float, "pvalue": float})
