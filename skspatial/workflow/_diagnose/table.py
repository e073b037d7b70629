"""The table of tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import FittedModel, Locations, standardize_rows
from skspatial.workflow._diagnose.classical import classical_tests
from skspatial.workflow._diagnose.dependence import (
    DEPENDENCE_TESTS,
    LM_WX_TESTS,
    dependence_tests,
    gq_test,
)
from skspatial.workflow._diagnose.drift import quadratic_trend, slope_drift
from skspatial.workflow._diagnose.errors import draw_errors
from skspatial.workflow._diagnose.features import CURVATURE, DURBIN, FeatureTests
from skspatial.workflow._diagnose.related import (
    DRIFT,
    SHARED_ERRORS,
    SPILLOVER,
    plain_statistic,
    related_errors,
)
from skspatial.workflow._diagnose.rows import Row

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
]


class RobustTests(NamedTuple):
    """The robust tests, and what the verdict weighs their faults by.

    That is the errors less their wildest, the LM statistic of their ``dependence``, and
    the details of the features' tests.
    """

    rows: dict[str, Row]
    errors: np.ndarray
    dependence: float
    features: FeatureTests


def robust_tests(
    model: FittedModel, links: sparse.csr_array, place: Locations, alpha: float
) -> RobustTests:
    """Test for dependence, drift and omitted terms, whatever the errors' law."""
    errors = draw_errors(model, place)
    rows = related_errors(model, errors, links, quadratic_trend(place))
    rows["Slope stability"] = slope_drift(model, place, errors.observed)
    features = FeatureTests(model, links, errors)
    rows |= features.rows(alpha)
    return RobustTests(rows, errors.observed, plain_statistic(errors, links), features)


def usual_tests(
    model: FittedModel, links: sparse.csr_array, place: Locations
) -> dict[str, Row]:
    """Test the errors as they are, for dependence and for their shape."""
    rows = dependence_tests(model, links)
    rows["GQ"] = gq_test(model, links, place)
    return rows | classical_tests(model)


def local_variance(values: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """Return esda's LOSH. An island is lent a link to itself, or all would be NaN."""
    import esda
    from libpysal.graph import Graph

    islands = links.sum(axis=1) == 0
    self_links = sparse.diags_array(islands.astype(float))
    graph = Graph.from_sparse(standardize_rows(links + self_links))
    losh = esda.LOSH(connectivity=graph).fit(values).Hi
    return np.where(islands, np.nan, losh)


def as_table(rows: dict[str, Row]) -> pd.DataFrame:
    """Return the rows as a frame, in their fixed order."""
    table = pd.DataFrame([rows[name] for name in _ORDER], pd.Index(_ORDER, name="test"))
    return table.astype({"statistic": float, "pvalue": float})
