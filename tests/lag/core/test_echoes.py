"""The equations of a varying rho, against their dense form and under uneven noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skspatial import ExpansionSLM
from skspatial.lag._core import (
    Filter,
    Profile,
    SpatialRegression,
    information_without_echoes,
)
from tests.lag import naive
from tests.lag.samples import SPREG, market
from tests.simulations.lag import town

X, Y, W = market()
XY = X.get_coordinates()
TERMS = np.column_stack([np.ones(150), XY - XY.mean()])
DESIGN = np.column_stack([TERMS, X[["area", "age"]]])


def dense(terms, rho):
    return naive.scores_without_echoes(W.toarray(), DESIGN, terms, Y, rho)


def test_the_scores_their_noise_and_their_slopes_equal_dense_ones():
    data = SpatialRegression.plain(Y, DESIGN, Filter(W)).with_lag(TERMS)
    fit = Profile(data).fit_at(TERMS @ [0.4, 0.3, -0.2])
    info = information_without_echoes(data, fit, TERMS)
    variance = fit.variances.item()
    scores, covariance = dense(info.terms, fit.rho)
    assert_allclose(info.score * variance, scores)
    assert_allclose(info.noise[5:, 5:] * variance**2, covariance)
    slopes = optimize.approx_fprime(
        np.zeros(3), lambda step: dense(info.terms, fit.rho + info.terms @ step)[0]
    )
    # The design's small part in the slopes is taken to be symmetric.
    assert_allclose(info.curvature * variance, -slopes, atol=2e-3 * abs(slopes).max())


def test_the_fit_solves_the_equations_and_has_their_sandwich():
    model = ExpansionSLM().fit(X, Y)
    root = optimize.fsolve(lambda gamma: dense(TERMS, TERMS @ gamma)[0], model.gamma_)
    assert_allclose(model.gamma_, root, atol=1e-4)
    slopes = optimize.approx_fprime(root, lambda gamma: dense(TERMS, TERMS @ gamma)[0])
    bread = np.linalg.inv(slopes)
    sandwich = bread @ dense(TERMS, model.rho_)[1] @ bread.T
    assert_allclose(model.params_["std_error"][-3:] ** 2, np.diag(sandwich), rtol=0.01)
    assert model.sigma2_ == pytest.approx(np.sum(model.residuals_**2) / 145)
    assert model.loglik_ == ExpansionSLM(**SPREG).fit(X, Y).loglik_


def test_a_drifting_variance_is_not_taken_for_a_drifting_rho():
    X, y = town("variance", "normal", 8000, np.random.default_rng(0))
    paper = ExpansionSLM(degree="auto", coords=(0, 1), **SPREG).fit(X, y)
    assert paper.params_.loc["gamma_x", "z"] > 4
    model = ExpansionSLM(coords=(0, 1)).fit(X, y)
    assert abs(model.params_.loc["gamma_x", "z"]) < 2.5
    assert model.set_params(degree="auto").fit(X, y).degree_ == 0


def test_a_price_trend_is_not_taken_for_a_drifting_rho():
    X, y = town("price trend", "normal", 1000, np.random.default_rng(0))
    model = ExpansionSLM(degree="auto", coords=(0, 1))
    assert model.fit(X, y).degree_ == 0
    assert model.set_params(trend=False, **SPREG).fit(X, y).degree_ > 0


@pytest.mark.parametrize("drift", ["slope", "rho"])
def test_the_summary_says_when_the_tests_do_not_bear_out_the_map(drift):
    X, y = town(drift, "normal", 1000, np.random.default_rng(0))
    model = ExpansionSLM(coords=(0, 1)).fit(X, y)
    assert model.params_.loc["gamma_x", "z"] > 2
    assert ("No test rejects" in model.summary()) == (drift == "slope")
