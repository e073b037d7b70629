from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import stats

from skspatial import ExpansionSLM, LagStabilityTest, ZoomSLM
from skspatial.lag._core import Filter, SpatialRegression, maximize
from skspatial.lag._core.correction import lost_to_design
from tests.lag.samples import columbus, market
from tests.simulations import lag as simulation
from tests.simulations.scan import as_libpysal
from tests.sizes import DRAWS, assert_holds_size

X, Y, W = market()


@pytest.mark.parametrize(
    ("null_degree", "degree", "df", "statistic"),
    [(0, 1, 2, 2.2896), (0, 2, 4, 7.3676), (1, 2, 2, 6.8473)],
)
def test_columbus(null_degree, degree, df, statistic):
    X, y, w = columbus()
    test = LagStabilityTest(
        w=w,
        degree=degree,
        null_degree=null_degree,
        interactions=False,
        robust=False,
        coords=("X", "Y"),
    ).fit(X, y)
    assert test.df_ == df
    assert test.statistic_ == pytest.approx(statistic, abs=5.1e-5)
    assert test.pvalue_ == pytest.approx(stats.chi2.sf(statistic, df), rel=1e-3)


def test_the_scoring_step_comes_near_the_fitted_drift():
    null, full = (ExpansionSLM(degree=degree).fit(X, Y).rho_ for degree in (0, 1))
    stepped = LagStabilityTest().fit(X, Y).rho_
    assert np.abs(stepped - full).max() < 0.5 * np.abs(null - full).max()


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize("model", [spreg.ML_Lag, spreg.GM_Lag])
def test_a_spreg_model_gives_the_same_test_and_checks_w(model):
    w = as_libpysal(W)
    fitted = model(Y[:, None], X[["area", "age"]].to_numpy(), w=w)
    test = LagStabilityTest(w=w).fit(X.assign(note="text"), fitted)
    assert test.statistic_ == pytest.approx(LagStabilityTest().fit(X, Y).statistic_)
    with pytest.raises(ValueError, match="not the weights"):
        LagStabilityTest(w=4).fit(X, fitted)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="not a plain lag model"):
        LagStabilityTest().fit(X, ZoomSLM(zoom=60).fit(X, Y))
    with pytest.raises(ValueError, match="above null_degree"):
        LagStabilityTest(null_degree=1).fit(X, Y)
    two_values = X.assign(side=np.arange(150) % 2)
    with pytest.raises(ValueError, match="adds no term"):
        LagStabilityTest(degree=2, null_degree=1, indicators="side").fit(two_values, Y)


def test_it_holds_its_size_under_a_trend_and_uneven_heavy_tailed_noise():
    rng = np.random.default_rng(0)
    east = X.geometry.x.to_numpy()
    spread = np.linalg.inv(np.eye(150) - 0.5 * W.toarray())
    mean = 6 + 2 * east + (1 + east) * X["area"].to_numpy()
    test = LagStabilityTest(w=W)
    pvalues = []
    for _ in range(DRAWS):
        errors = np.exp(2 * east - 1) * rng.standard_t(4, 150)
        pvalues.append(test.fit(X, spread @ (mean + errors)).pvalue_)
    assert_holds_size(np.mean(np.array(pvalues) <= 0.05))


def test_it_finds_a_drifting_rho():
    assert simulation.rejections("rho", "normal", 12, n=800)["default"] > 0.7


def test_it_is_the_test_between_the_degrees_of_the_model():
    tests = ExpansionSLM(degree=2).fit(X, Y).tests_
    for (null, degree), statistic in tests["lm"].items():
        test = LagStabilityTest(null_degree=null, degree=degree).fit(X, Y)
        assert test.statistic_ == pytest.approx(statistic, rel=1e-4)


@pytest.mark.parametrize(("rows", "zones", "n_fixed"), [(150, 15, 14), (16, 1, 2)])
def test_slopes_that_are_too_many_to_drift_are_counted(rows, zones, n_fixed):
    frame = X.assign(zone=pd.Categorical(X.index % zones))[:rows]
    if zones == 1:
        frame = frame.drop(columns="zone")
    test = LagStabilityTest().fit(frame, Y[:rows])
    assert f"{n_fixed} coefficients are too many" in test.summary()
    model = ExpansionSLM(degree=0).fit(frame, Y[:rows])
    found = LagStabilityTest().fit(frame, model).statistic_
    assert found == pytest.approx(test.statistic_)


def test_the_correction_for_the_design_equals_its_dense_form():
    rng = np.random.default_rng(0)
    rho, scale, terms = (
        rng.uniform(size=150),
        rng.lognormal(size=150),
        rng.normal(size=(150, 2)),
    )
    basis = np.linalg.qr(rng.normal(size=(150, 3)))[0]
    g = (
        W
        @ np.linalg.inv(np.eye(150) - rho[:, None] * W.toarray())
        * scale
        / scale[:, None]
    )
    maker, whole = np.eye(150) - basis @ basis.T, terms.T[:, :, None] * g
    projected = maker @ whole @ maker

    def traces(gs):
        return np.array([[np.trace(a @ b + a @ b.T) for a in gs] for b in gs])

    data = SpatialRegression.plain(Y, basis, Filter(W))
    fit = replace(maximize(data), rho=rho, std=scale)
    matrix, diagonals = lost_to_design(data, fit, basis, terms)
    assert_allclose(matrix, traces(whole) - traces(projected))
    assert_allclose(diagonals, np.diagonal(whole - projected, 0, 1, 2).T, atol=1e-12)


def test_constant_indicators_are_named_as_the_cause():
    with pytest.raises(ValueError, match="indicators are constant"):
        LagStabilityTest(indicators="one").fit(X.assign(one=1), Y)


def test_the_summary_names_the_terms_and_what_can_mislead():
    raw = LagStabilityTest(degree=2, null_degree=1, robust=False).fit(X, Y).summary()
    assert "x^2, y^2, x*y" in raw
    assert "intercept, slopes" in raw
    assert (
        "the slopes or"
        in LagStabilityTest(trend=True, robust=False).fit(X, Y).summary()
    )
    assert "misleads" not in LagStabilityTest().fit(X, Y).summary()
