"""A row of the table of tests, and what the tests that fill one have in common."""

from typing import Any, NamedTuple

import numpy as np

from skspatial._inputs import FittedModel, column_basis
from skspatial._warnings import silenced


class Row(NamedTuple):
    """The result of one test."""

    statistic: float
    pvalue: float
    note: str = ""


def skipped(reason: str) -> Row:
    """Return the row of a test that does not apply."""
    return Row(np.nan, np.nan, reason)


def spans(design: np.ndarray, vector: np.ndarray) -> bool:
    """Tell whether a vector is a combination of a design's columns."""
    basis = column_basis(design)
    rest = vector - basis @ (basis.T @ vector)
    return bool(np.linalg.norm(rest) <= 1e-7 * np.linalg.norm(vector))


def try_to_fit(test: Any, X: Any, model: FittedModel) -> str:
    """Run a test that a small sample or a wide design may rule out; say if it does."""
    try:
        with silenced():  # diagnose has read these rows and weights, and said its piece
            test.fit(X, model)
    except ValueError as error:
        return str(error).split(":")[0].split(".")[0].lower()
    if np.isnan(test.statistic_):
        return "no degrees of freedom"
    return ""
