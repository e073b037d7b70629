from dataclasses import replace

import numpy as np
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


def test_only_the_robust_test_holds_its_size_when_the_intercept_drifts():
    size = simulation.rejections("intercept", 1, DRAWS, n=225)
    assert_holds_size(size["robust"])
    assert size["raw"] > 0.5


def test_the_robust_test_finds_a_drifting_rho():
    assert simulation.rejections("rho", 1, 20)["robust"] > 0.7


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
    raw = LagStabilityTest(degree=2, null_degree=1).fit(X, Y).summary()
    assert "x^2, y^2, x*y" in raw
    assert "intercept, slopes" in raw
    assert "the slopes or" in LagStabilityTest(trend=True).fit(X, Y).summary()
    assert "misleads" not in LagStabilityTest(robust=True).fit(X, Y).summary()
