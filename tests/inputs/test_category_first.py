"""A category of several levels shifts the columns after it, and must act as dummies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skspatial
from skspatial import ClusterRegression, GQSpatialTest, NormalScan
from tests.catalog import houses, outputs

PLAIN, Y = houses(200)
KIND = pd.Categorical(np.random.default_rng(1).choice(list("abcd"), len(Y)))
DUMMIES = pd.get_dummies(KIND, "kind", "=", drop_first=True, dtype=float)
WITH_CATEGORY = PLAIN.assign(kind=KIND)[["kind", *PLAIN]]
WITH_DUMMIES = PLAIN.join(DUMMIES)[[*DUMMIES, *PLAIN]]
SCAN = NormalScan(permutations=99, max_clusters=1, random_state=0)
MODELS = [
    ClusterRegression(durbin=True),
    ClusterRegression(durbin=["area"], dependence="lag"),
    ClusterRegression(curves=["area"], dependence="error"),
    ClusterRegression(mean_groups=SCAN, regimes=True),
    ClusterRegression(mean_groups=SCAN, regimes=["area"]),
    skspatial.ExpansionSLM(indicators=["area"]),
    skspatial.LagStabilityTest(),
    skspatial.ZoomSLM(zoom=80),
    skspatial.SpregRegressor("GM_Lag"),
    skspatial.FunctionalRegression(zones=8, varying="area"),
    clone(SCAN).set_params(passthrough=True),
    GQSpatialTest(passthrough=True),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_category_in_front_fits_as_its_dummies_do(model):
    found = clone(model).fit(WITH_CATEGORY, Y)
    expected = clone(model).fit(WITH_DUMMIES, Y)
    assert_allclose(
        outputs(found, WITH_CATEGORY), outputs(expected, WITH_DUMMIES), atol=1e-6
    )
    if hasattr(found, "params_"):
        assert list(found.params_.index) == list(expected.params_.index)
    if hasattr(found, "get_feature_names_out"):
        names = found.get_feature_names_out()
        assert list(names) == list(expected.get_feature_names_out())


def test_naming_a_category_in_durbin_lags_each_of_its_dummies():
    model = ClusterRegression(durbin=["kind"]).fit(WITH_CATEGORY, Y)
    lags = [name for name in model.params_.index if name.startswith("W_")]
    assert lags == ["W_kind=b", "W_kind=c", "W_kind=d"]


@pytest.mark.parametrize("test", [SCAN, GQSpatialTest()], ids=repr)
def test_a_category_that_is_not_passed_on_has_no_name_in_the_output(test):
    names = clone(test).fit(WITH_CATEGORY, Y).get_feature_names_out()
    assert list(names) == list(clone(test).fit(PLAIN, Y).get_feature_names_out())
