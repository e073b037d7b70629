import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Matern

from skspatial import FunctionalRegression
from skspatial._inputs import Locations
from skspatial.datasets import make_market
from skspatial.submarkets._slopes.equations import own_slopes, zone_equations
from skspatial.submarkets._slopes.fields import (
    FieldLikelihood,
    Readings,
    centered,
    fit_variances,
)
from skspatial.submarkets._slopes.shrinkage import posterior
from skspatial.submarkets._slopes.smoothers import matern_correlation
from skspatial.submarkets._slopes.sums import Basis, Roles, ZoneData
from tests.simulations import submarkets as simulation
from tests.simulations.submarkets import COLUMNS, FEATURES, OPTIONS
from tests.submarkets import naive

SALES = make_market(2000, 25, random_state=0)
X, Y, ZONE = SALES[COLUMNS], SALES["log_price"], SALES["zone"].to_numpy()


def readings(seed=0):
    rng = np.random.default_rng(seed)
    xy, precision = rng.uniform(size=(30, 2)), rng.lognormal(4, size=30)
    values = (
        0.4 * np.sin(4 * xy[:, 0]) + rng.normal(size=30) * (0.02 + 1 / precision) ** 0.5
    )
    return Readings(values, precision), centered(np.exp(-((cdist(xy, xy) / 0.4) ** 2)))


def slow_gain(own, field, variances):
    noise = np.diag(1 / own.precision)
    prior = variances[0] * field + variances[1] * np.eye(len(field))
    logliks = [naive.restricted_loglik(own.values, c) for c in (noise + prior, noise)]
    return logliks[0] - logliks[1]


@pytest.mark.parametrize("counts", [[1, 2, 3, 4, 7, 5], [9000] * 5 + [40_000, 8193]])
def test_stacks_hold_each_zones_rows_once_and_then_zeros(counts):
    codes = np.repeat(np.arange(len(counts)), counts)
    columns = np.random.default_rng(0).normal(size=(len(codes), 2))
    data = ZoneData.build(columns, codes, np.arange(len(counts)))
    found = [pair for stack in data.stacks() for pair in zip(*stack, strict=True)]
    assert sorted(zone for zone, _ in found) == list(range(len(counts)))
    for zone, rows in found:
        assert_allclose(rows[: counts[zone]], data.within[codes == zone])
        assert not rows[counts[zone] :].any()


def test_the_correlation_is_sklearns_matern():
    xy = np.random.default_rng(0).uniform(size=(9, 2))
    assert_allclose(matern_correlation(Locations(xy))[0](0.3), Matern(0.3, nu=2.5)(xy))


def test_the_restricted_likelihood_equals_the_dense_twin():
    (own, field), variances = readings(), np.array([0.05, 0.01])
    point = FieldLikelihood(own, field).at(variances)
    assert point.gain == pytest.approx(slow_gain(own, field, variances))
    slope = optimize.approx_fprime(variances, lambda v: slow_gain(own, field, v), 1e-8)
    assert_allclose(point.gradient, slope, rtol=1e-4)
    prior = 1e5 + variances[0] * field + variances[1] * np.eye(30)  # with a free mean
    smoother = prior @ np.linalg.inv(prior + np.diag(1 / own.precision))
    assert point.n_parameters == pytest.approx(smoother.trace() - 1)


@pytest.mark.parametrize("seed", range(4))
def test_the_variances_are_at_the_mode(seed):
    own, field = readings(seed)
    likelihood = FieldLikelihood(own, field)
    best = optimize.minimize(
        lambda logs: -likelihood.at(np.exp(logs)).log_posterior,
        [-3, -3],
        method="Nelder-Mead",
    )
    assert fit_variances(own, field).log_posterior == pytest.approx(-best.fun, abs=0.01)


@pytest.mark.parametrize("instrumented", [False, True])
def test_the_posterior_equals_a_ridge_regression_on_the_rows(instrumented):
    rng = np.random.default_rng(0)
    columns = X[FEATURES].assign(plan=X["log_area"] + rng.normal(0, 0.2, len(X)), y=Y)
    data = ZoneData.build(columns.to_numpy(), ZONE, np.arange(25))
    equations = zone_equations(data, Roles([0], [1, 2], [3] if instrumented else []))
    root = 0.05 * rng.normal(size=(25, 25))
    parts = [(np.ones((25, 1)), j, [0]) for j in range(3)] + [(root, 0, np.ones(25))]
    coefficients, found = posterior(equations, Basis.stack(parts, 25), with_root=True)

    zone, y = np.sort(ZONE), data.within[:, -1]
    x = fitted = data.within[:, :3]
    if instrumented:
        fitted = data.within[:, 1:4] @ np.linalg.lstsq(data.within[:, 1:4], x)[0]
    design, sources = (np.hstack([v, v[:, :1] * root[zone]]) for v in (x, fitted))
    sums = np.maximum(data.products[:, 1, 1], 1e-300)
    weighted = sources.T * (equations.gram[:, 1, 1] / sums)[zone]
    prior = np.diag([0] * 3 + [1] * 25)
    inverse = np.linalg.inv(weighted @ design + prior)
    assert_allclose(coefficients, inverse @ weighted @ y, atol=1e-9)
    loadings = [np.hstack([np.eye(3), np.outer([1, 0, 0], row)]) for row in root]
    noise = sum(a.T @ n @ a for a, n in zip(loadings, equations.noise, strict=True))
    assert_allclose(found @ found.T, inverse @ (noise + prior) @ inverse.T, atol=1e-8)


def test_a_large_zones_reading_is_its_own_ols_with_a_robust_variance():
    rng, zone = np.random.default_rng(0), np.repeat([0, 1], 8000)
    x = rng.normal(size=(16000, 2)) @ [[1, 0.6], [0, 0.8]]
    y = (
        x @ [1, 1]
        + 0.4 * zone * x[:, 0]
        + (1 + zone) * x[:, 0] * rng.normal(size=16000)
    )
    data = ZoneData.build(np.column_stack([x, y]), zone, np.arange(2))
    equations = zone_equations(data, Roles([0, 1], [], []))
    own = own_slopes(equations, 0, [1])
    for z, rows in enumerate(np.split(data.within, 2)):
        beta, covariance, _ = naive.least_squares(rows[:, :2], rows[:, 2])
        assert own.values[z] + equations.pooled[0] == pytest.approx(beta[0], rel=0.005)
        bread = np.linalg.inv(equations.design[z])
        assert_allclose(bread @ equations.noise[z] @ bread, covariance, rtol=0.02)


@pytest.mark.parametrize("surface", ["waves", "planted"])
def test_shrinking_is_more_accurate_than_a_cut_off_and_covers(surface):
    found = simulation.accuracy(surface, 5)
    assert found["RMSE, default"] < min(found["RMSE, cut-off"], found["RMSE, zone OLS"])
    assert 0.9 < found["coverage, default"] < 0.995
    assert 0.9 < found["coverage, all varying"] < 0.995


def test_each_feature_is_shrunk_as_far_as_it_needs():
    sales = make_market(random_state=0)
    model = FunctionalRegression(zones="zone").fit(sales[COLUMNS], sales["log_price"])
    assert_allclose(model.slopes_[["quality", "age"]] - [0.1, -0.05], 0, atol=0.02)
    assert model.slopes_["log_area"].std() > 0.08
    best = model.cv_results_.loc[model.cv_results_["log_posterior"].idxmax()]
    assert best["bandwidth"] == model.bandwidth_
    assert best["n_components"] == model.n_components_
    assert "no evidence" not in model.summary()


def test_weights_between_zones_shrink_too():
    sales = make_market(surface="planted", random_state=0)
    model = FunctionalRegression(w=4, **OPTIONS).fit(sales[COLUMNS], sales["log_price"])
    errors, covered = simulation.slope_errors(model, sales)
    cut = simulation.tuned_cut_off(sales[COLUMNS], sales["log_price"], w=4, **OPTIONS)
    assert simulation.rms(errors) < simulation.rms(
        simulation.slope_errors(cut, sales)[0]
    )
    assert covered.mean() > 0.85


def test_a_constant_slope_is_said_to_be_so_and_a_cut_off_warns_of_its_intervals():
    y = 0.5 * X["log_area"] + np.random.default_rng(0).normal(size=len(X))
    assert "no evidence" in FunctionalRegression(**OPTIONS).fit(X, y).summary()
    assert "75%" in FunctionalRegression(n_components=4, **OPTIONS).fit(X, Y).summary()


@pytest.mark.parametrize("varies", [0, 1])
def test_data_without_noise_are_fitted(varies):
    slope = 1 + varies * SALES["slope"]
    model = FunctionalRegression(zones="zone").fit(X, slope * X["log_area"] + X["age"])
    large = np.bincount(ZONE)[ZONE] > 30
    assert_allclose(model.transform(X)[large, 0], slope[large], atol=0.003)


def test_one_zone_is_ols():
    model = FunctionalRegression(zones=1).fit(X.drop(columns="zone"), Y)
    beta = np.linalg.lstsq(pd.DataFrame(X[FEATURES]).assign(one=1), Y)[0]
    assert_allclose(model.slopes_.iloc[0], beta[:3], rtol=1e-6)
    assert model.n_components_ == 0


@pytest.mark.parametrize("varying", ["log_area", None])
def test_a_feature_of_one_sale_has_the_error_of_one_sale(varying):
    rare = X.assign(pool=X.index == np.argmax(np.bincount(ZONE).argmax() == ZONE))
    model = FunctionalRegression(zones="zone", varying=varying).fit(rare, Y)
    error = model.coef_errors_[-1] if varying else model.slope_errors_["pool"].min()
    assert error == pytest.approx(0.26, rel=0.15)


def test_tests_of_the_model_allow_for_the_slopes_that_it_fitted():
    model = FunctionalRegression(**OPTIONS).fit(X, Y)
    design = model.__skspatial_model__().design
    assert design.shape[1] == 25 + 3 + model.n_components_
    left = [
        simulation.rms(naive.least_squares(part, model.predict(X))[2])
        for part in (design, np.hstack([np.eye(25)[ZONE], X[FEATURES]]))
    ]
    assert left[0] < 0.4 * left[1]
