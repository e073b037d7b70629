"""Each library's adapter describes the same regression in the same way."""

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from statsmodels.sandbox.regression.gmm import IV2SLS

from skspatial import (
    ExpansionSLM,
    GQSpatialTest,
    LagStabilityTest,
    NormalScan,
    VarianceScan,
)
from skspatial._inputs import examine, standardize_rows
from skspatial._numerics.projection import column_basis
from tests.catalog import name
from tests.inputs.test_table import Reader
from tests.lag.samples import market
from tests.simulations.scan import as_libpysal

pytestmark = pytest.mark.filterwarnings("ignore:::spreg", "ignore:::libpysal")

X, Y, W = market(rho=lambda x, y: 0.4)
X = X.rename(index="sale {}".format)
FRAME = X.assign(y=Y)
FEATURES = X[["area", "age"]].to_numpy()
TESTS = [
    NormalScan(permutations=19, secondary=None),
    VarianceScan(permutations=19, secondary=None),
    GQSpatialTest(),
    LagStabilityTest(),
]


def describe(model, frame=X, estimator=None):
    return examine(frame, model, Reader().fit(frame).table_, estimator)


@pytest.mark.parametrize("test", TESTS, ids=name)
def test_tests_take_statsmodels_and_pipelines_by_label(test):
    expected = test.fit(X, spreg.OLS(Y[:, None], FEATURES)).statistic_
    formula = smf.ols("y ~ area + age", FRAME).fit()
    assert test.fit(X[::-1], formula).statistic_ == pytest.approx(expected)

    expected = test.fit(X, ExpansionSLM(degree=0).fit(X, Y)).statistic_
    scale = make_column_transformer(
        (StandardScaler(), ["age"]), remainder="passthrough"
    )
    pipeline = make_pipeline(
        scale.set_output(transform="pandas"), ExpansionSLM(degree=0)
    )
    for model in (pipeline, GridSearchCV(pipeline, {}, cv=2)):
        assert test.fit(X[::-1], model.fit(X, Y)).statistic_ == pytest.approx(expected)


def test_statsmodels_other_regressions():
    design = sm.add_constant(FEATURES)
    weights = np.linspace(1, 9, 150)
    weighted = describe(sm.WLS(Y, design, weights).fit())
    assert weighted.exact
    assert_allclose(weighted.design, design * np.sqrt(weights)[:, None])
    assert describe(sm.GLM(Y, design).fit()).exact
    assert not describe(sm.RLM(Y, design).fit()).exact
    instruments = np.column_stack([design[:, :2], FEATURES[:, 1] + weights])
    two_stage = describe(IV2SLS(Y, design, instruments).fit())
    assert_allclose(two_stage.endogenous[:, 0], X["age"])
    assert_allclose(
        column_basis(two_stage.design).T @ two_stage.innovations, 0, atol=1e-9
    )


def test_what_statsmodels_cannot_give_is_named():
    gaps = FRAME.assign(age=FRAME["age"].where(FRAME.index != "sale 3"))
    for model, message in (
        (smf.ols("y ~ age", FRAME), "not fitted"),
        (smf.ols("y ~ age", gaps).fit(), "Only X has 'sale 3'"),
        (smf.logit("up ~ age", FRAME.assign(up=1 * (Y > 0))).fit(disp=0), "continuous"),
    ):
        with pytest.raises(ValueError, match=message):
            describe(model)


def test_spreg_models_show_their_terms_and_their_weights():
    w = as_libpysal(W)
    data = Y[:, None], FEATURES
    regimes = {"regimes": (X.geometry.x > 0.5).tolist(), "regime_lag_sep": True}
    extra = {"yend": FEATURES[:, :1] ** 2, "q": np.abs(FEATURES[:, :1])}
    for model, terms, endogenous in (
        (spreg.ML_Lag(*data, w), {"lag"}, False),
        (spreg.GM_Lag(*data, w=w, **extra), {"lag"}, True),
        (spreg.GM_Error(*data, w), {"error"}, False),
        (spreg.GM_Combo(*data, w=w), {"lag", "error"}, False),
        (spreg.ML_Lag_Regimes(*data, w=w, **regimes), {"lag", "varying rho"}, False),
    ):
        found = describe(model)
        assert found.terms == terms
        assert (found.endogenous is not None) == endogenous
        if "varying rho" not in terms:
            assert found.was_fitted_with(W)
            assert not found.was_fitted_with(standardize_rows(W + W.T))


def test_a_category_reaches_an_estimator_encoded_unless_it_encodes():
    frame = X.assign(kind=pd.Categorical(np.tile(["flat", "house", "villa"], 50)))
    expected = smf.ols("y ~ area + age + kind", frame.assign(y=Y)).fit().resid
    encode = make_column_transformer(
        (OneHotEncoder(), ["kind"]), remainder="passthrough"
    )
    for first in (StandardScaler(), encode):
        estimator = make_pipeline(first, LinearRegression())
        assert_allclose(describe(Y, frame, estimator).innovations, expected, atol=1e-8)


def test_the_tests_mind_a_models_own_weights():
    model = ExpansionSLM(w="delaunay", degree=0).fit(X, Y)
    expected = LagStabilityTest(w="delaunay").fit(X, Y).statistic_
    assert LagStabilityTest().fit(X, model).statistic_ == pytest.approx(expected)
    expected = GQSpatialTest(w="delaunay").fit(X, model).statistic_
    assert GQSpatialTest().fit(X, model).statistic_ == pytest.approx(expected)
