"""What should not matter to any estimator does not."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from sklearn.base import clone, is_regressor

import skspatial
from tests.catalog import estimators, houses, name

SALES, Y = houses()
IDS = 500 + np.arange(len(Y))
GRAPH = Graph.build_knn(SALES.set_axis(IDS), k=6)
KINDS = np.random.default_rng(1).integers(3, size=len(Y))
XY = SALES.get_coordinates()
ZONES = (3 * XY.rank(pct=True) - 1e-9).astype(int).to_numpy() @ [1, 3]
LIBRARIES = {"pandas": None, "polars": pl.from_pandas, "arrow": pa.Table.from_pandas}


def frame(kinds, zones, zoned):
    columns = pd.DataFrame(SALES[["area", "lift"]]).join(XY)
    columns["kind"] = pd.Categorical(kinds)
    return columns.assign(zone=zones) if zoned else columns


def findings(estimator, X, y):
    """Return what a fit says of each row. Predictions are in y's standard units."""
    model = clone(estimator).fit(X, y)
    if is_regressor(model):
        return (model.predict(X) - y.mean()) / y.std()
    if isinstance(model, skspatial.LocationValue):
        predicted = model.transform(X)["location_prediction"].to_numpy()
        return (predicted - y.mean()) / y.std()
    if hasattr(model, "members_"):
        return model.statistic_ * np.isin(np.arange(len(y)), model.members_[0])
    if hasattr(model, "labels_"):
        return model.labels_
    return np.full(len(y), model.statistic_)


def test_every_estimator_is_in_the_catalog():
    public = (getattr(skspatial, item) for item in skspatial.__all__)
    classes = {cls for cls in public if hasattr(cls, "fit")}
    assert classes - {skspatial.CountScan} == set(map(type, estimators()))


@pytest.mark.parametrize("estimator", estimators(), ids=name)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 10**6),
    unit=st.sampled_from([1e-6, 0.03, 1, 1e3, 1e9]),
    origin=st.sampled_from([0, -14, 1e5]),
    library=st.sampled_from(list(LIBRARIES)),
    spell=st.sampled_from([int, float, str, "{:05d}".format]),
)
def test_order_labels_units_origin_and_library_change_nothing(
    estimator, seed, unit, origin, library, spell
):
    rng, parameters = np.random.default_rng(seed), estimator.get_params(deep=False)
    zoned, convert = "zones" in parameters, LIBRARIES[library]
    changes = {"coords": ("x", "y"), "trend": True, "zones": "zone"}
    if not (zoned or convert):
        changes["w"] = GRAPH
    estimator = clone(estimator).set_params(
        **{key: value for key, value in changes.items() if key in parameters}
    )
    order = rng.permutation(len(Y))
    zones = [spell(zone) for zone in rng.permutation(9)[ZONES].tolist()]
    other = frame(rng.permutation(["a", "b", "c"])[KINDS], zones, zoned)
    other = other.set_axis(list(map(spell, IDS.tolist()))).iloc[order]
    other = convert(other.reset_index(drop=True)) if convert else other
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A zoom of")
        expected = findings(estimator, frame(KINDS, ZONES, zoned).set_axis(IDS), Y)
        found = findings(estimator, other, unit * (Y[order] + origin))
    assert_allclose(found, expected[order], atol=1e-4)
