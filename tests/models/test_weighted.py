"""Weighted fits, and fits that went without some of their rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from skspatial import (
    GQSpatialTest,
    LagStabilityTest,
    NormalScan,
    VarianceScan,
    diagnose,
)
from tests.models.samples import DESIGN, QUICK, WEIGHTS, XY, N, X, Y, describe

SOME_ZERO = np.where(np.arange(N) < 5, 0, WEIGHTS)
FRAME = pd.DataFrame(X[["area", "age"]]).assign(price=Y, zone=XY[:, 0] // 2)
TESTS = [
    NormalScan(**QUICK).fit,
    VarianceScan(**QUICK).fit,
    GQSpatialTest().fit,
    LagStabilityTest().fit,
    lambda frame, model: diagnose(model, frame),
]


@pytest.mark.parametrize(
    "model",
    [
        sm.WLS(Y, DESIGN, WEIGHTS),
        sm.GLS(Y, DESIGN, 1 / WEIGHTS),
        sm.GLS(Y, DESIGN, np.diag(1 / WEIGHTS)),
        sm.GLM(Y, DESIGN, var_weights=WEIGHTS),
    ],
)
def test_every_way_to_give_precisions_is_whitened_alike(model):
    found = describe(model.fit())
    design = DESIGN * np.sqrt(WEIGHTS)[:, None]
    y = Y * np.sqrt(WEIGHTS)
    assert_allclose(found.design, design)
    assert_allclose(found.innovations, y - design @ np.linalg.lstsq(design, y)[0])
    assert found.exact
    assert found.weighted


def test_equal_weights_are_no_weights():
    for model in (sm.WLS(Y, DESIGN, 3.0), sm.GLS(Y, DESIGN, 3.0 * np.eye(N))):
        found = describe(model.fit())
        assert_allclose(found.innovations, sm.OLS(Y, DESIGN).fit().resid)
        assert not found.weighted
    switched = describe(sm.WLS(Y, DESIGN, np.sign(SOME_ZERO)).fit(), X[5:])
    assert_allclose(switched.innovations, sm.OLS(Y[5:], DESIGN[5:]).fit().resid)
    assert switched.exact
    assert not switched.weighted


def test_counts_do_not_rescale_a_rows_residual():
    counts = np.ceil(WEIGHTS)
    for model in (
        sm.GLM(Y, DESIGN, freq_weights=counts),
        sm.GEE(Y, DESIGN, np.arange(N) // 4, weights=counts),
    ):
        results = model.fit()
        with pytest.warns(UserWarning, match="weights that count observations"):
            found = describe(results)
        assert_allclose(found.innovations, results.resid_response)
        assert found.weighted
        assert not found.exact


def test_an_offset_is_no_part_of_the_response():
    model = sm.GLM(Y, DESIGN, offset=WEIGHTS)
    expected = sm.OLS(Y - WEIGHTS, DESIGN).fit().resid
    found = describe(model.fit())
    assert found.exact
    assert_allclose(found.y, Y - WEIGHTS)
    assert_allclose(found.innovations, expected)
    penalised = model.fit_regularized(alpha=0.1)
    assert_allclose(
        describe(penalised).innovations, Y - WEIGHTS - DESIGN @ penalised.params
    )


@pytest.mark.filterwarnings("ignore:::statsmodels", "ignore:.*count observations")
@pytest.mark.parametrize(
    "model",
    [
        smf.wls("price ~ area", FRAME, weights=SOME_ZERO),
        sm.WLS(Y, DESIGN, SOME_ZERO),
        sm.GLM(Y, DESIGN, var_weights=SOME_ZERO),
        sm.GLM(Y, DESIGN, freq_weights=np.ceil(SOME_ZERO)),
    ],
)
def test_rows_of_weight_zero_are_left_out(model):
    results = model.fit()
    for test in TESTS:
        with pytest.raises(ValueError, match="dropped 5 rows of weight zero"):
            test(X, results)
    found = describe(results, X[5:])
    assert_allclose(found.y, Y[5:])
    assert (found.innovations != 0).all()


@pytest.mark.filterwarnings("ignore:::statsmodels")
@pytest.mark.parametrize("labels", [range(N), [f"sale {i}" for i in range(N)]])
def test_rows_with_gaps_are_named_and_the_others_matched(labels):
    frame = FRAME.set_axis(labels)
    sales = X.set_axis(labels)
    frame.iloc[[3, 7], 0] = np.nan
    for model in (
        smf.ols("price ~ area", frame),
        smf.mixedlm("price ~ area", frame, groups="zone", missing="drop"),
        sm.OLS(frame["price"], frame[["area"]], missing="drop"),
    ):
        results = model.fit()
        with pytest.raises(ValueError, match=r"rows with missing values.*Only X has"):
            describe(results, sales)
        kept = sales.drop(sales.index[[3, 7]])[::-1]
        assert_allclose(describe(results, kept).innovations, results.resid[::-1])


def test_the_stability_test_says_that_it_drops_weights():
    with pytest.warns(UserWarning, match="WLS model is weighted"):
        LagStabilityTest().fit(X, sm.WLS(Y, DESIGN, WEIGHTS).fit())
