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
from skspatial.workflow._diagnose.drift import rho_drift, slope_drift
from skspatial.workflow._diagnose.features import CURVATURE, DURBIN, FeatureTests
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
]


class WholeMap(NamedTuple):
    """The tests of the errors as a whole, and the details of those of the features."""

    rows: dict[str, Row]
    features: FeatureTests


def whole_map_tests(
    model: FittedModel,
    links: sparse.csr_array,
    place: Locations,
    alpha: float,
    *,
    with_rho_drift: bool = True,
) -> WholeMap:
    """Test the errors for dependence, drift, omitted terms and their shape."""
    rows = dependence_tests(model, links)
    rows["GQ"] = gq_test(model, links, place)
    if with_rho_drift:
        rows["Lag stability"] = rho_drift(model, links, place)
    rows["Slope stability"] = slope_drift(model, place)
    features = FeatureTests(model, links)
    return WholeMap(rows | classical_tests(model) | features.rows(alpha), features)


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
