"""Impacts against spatialreg's, and their intervals against a dense twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning

from skspatial import ClusterRegression, ExpansionSLM, SpregRegressor
from tests.lag import naive, test_past_only
from tests.lag.samples import SPREG, columbus, market
from tests.simulations import lag as simulation

X, Y, W = market()
# The direct, indirect and total impacts of INC and their standard errors, from
# spatialreg 1.2.6 by impacts.R.
SPATIALREG = {
    "lag": [-1.086022, -0.7270848, -1.813107, 0.3104715, 0.3316044, 0.5351741],
    "durbin": [-1.023891, -1.476711, -2.500602, 0.3194171, 0.7241513, 0.7670668],
    "both": [-1.063272, -0.5601501, -1.623422, 0.3236562, 0.4252468, 0.5695005],
}


@pytest.mark.parametrize(
    ("kind", "model"),
    [
        ("lag", ExpansionSLM(degree=0, **SPREG)),
        ("lag", SpregRegressor("ML_Lag")),
        ("lag", ClusterRegression(dependence="lag", **SPREG)),
        ("durbin", SpregRegressor("ML_Lag", model_params={"slx_lags": 1})),
        ("both", ClusterRegression(dependence="both", **SPREG)),
    ],
    ids=["expansion", "spreg", "cluster", "durbin", "both"],
)
def test_impacts_and_their_errors_equal_spatialregs(kind, model):
    X, y, w = columbus()
    model.set_params(w=w, coords=("X", "Y")).fit(X, y)
    found = model.impacts(std_errors=True).loc["INC"].iloc[:6]
    assert_allclose(found, SPATIALREG[kind], rtol=1e-5)


def test_intervals_equal_a_dense_twin():
    model, w = ExpansionSLM(**SPREG).fit(X, Y), W.toarray()
    terms = np.column_stack([np.ones(150), X.get_coordinates()])
    design = np.column_stack([X[["area", "age"]], terms])
    rho = model.rho_ + terms @ naive.corrected_step(w, design, terms, Y, model.rho_)[0]
    _, beta, covariance = naive.corrected_step(w, design, terms, Y, rho)
    center = np.append(beta, np.linalg.lstsq(terms, rho)[0])

    def of_age(theta):
        effects = theta[1] * np.linalg.inv(np.eye(150) - terms @ theta[5:, None] * w)
        direct, total = np.trace(effects) / 150, effects.sum() / 150
        return np.array([direct, total - direct, total])

    expected = []
    for kind, gradient in enumerate(optimize.approx_fprime(center, of_age)):
        direction = covariance @ gradient / np.sqrt(gradient @ covariance @ gradient)
        for z in stats.norm.ppf([0.1, 0.9]):
            expected.append(of_age(center + z * direction)[kind])
    assert_allclose(model.impact_intervals(0.8).loc["age"], expected, rtol=1e-5)


def test_intervals_cover():
    assert simulation.impact_intervals("degree 1", 100, 1, 100)["total"] > 0.85


@pytest.mark.parametrize("cov_type", ["robust", "classical"])
def test_a_narrow_interval_is_the_impact_and_its_standard_error(cov_type):
    model = ExpansionSLM(cov_type=cov_type).fit(X, Y)
    impacts = model.impacts(std_errors=True).to_numpy()
    ends = model.impact_intervals(2 * stats.norm.cdf(0.01) - 1).to_numpy()
    assert_allclose((ends[:, 1::2] + ends[:, ::2]) / 2, impacts[:, :3], rtol=1e-4)
    assert_allclose((ends[:, 1::2] - ends[:, ::2]) / 0.02, impacts[:, 3:], rtol=1e-4)


def test_intervals_follow_the_units_and_ignore_the_origin_of_y():
    model = ExpansionSLM()
    expected = model.fit(X, Y).impact_intervals().mul([1e3, 1e3 / 12], axis=0)
    found = model.fit(X.assign(age=12 * X["age"]), 1e3 * Y + 1e4).impact_intervals()
    assert_allclose(found, expected, rtol=1e-6)


def test_with_past_neighbors_the_direct_interval_is_that_of_least_squares():
    past = test_past_only
    model = ExpansionSLM(w=past.PAST, degree=0, **SPREG).fit(past.X, past.Y)
    errors = past.Y[past.LATER] - past.DESIGN @ past.OLS
    variance = errors.var(ddof=3) * np.linalg.inv(past.DESIGN.T @ past.DESIGN)[1, 1]
    expected = stats.norm.interval(0.95, past.OLS[1], np.sqrt(variance))
    assert_allclose(model.impact_intervals().iloc[0, :2], expected, rtol=0.005)


def test_an_end_that_needs_an_explosive_rho_is_infinite():
    X, y, _ = market(40, lambda x, y: 0.97)
    ends = ExpansionSLM(degree=0).fit(X, y).impact_intervals(1 - 1e-9)
    assert ends.loc["area", "total_upper"] == np.inf
    assert np.isfinite(ends.loc["area", "total_lower"])


def test_intervals_need_a_share_and_a_converged_fit():
    with pytest.raises(ValueError, match="coverage"):
        ExpansionSLM(degree=0).fit(X, Y).impact_intervals(95)
    with pytest.warns(ConvergenceWarning):
        model = ExpansionSLM(degree=0, max_iter=1).fit(X, Y)
    with pytest.raises(ValueError, match="Raise max_iter"):
        model.impact_intervals()
