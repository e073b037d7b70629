"""Lag models whose neighbours are earlier sales: the likelihood is that of OLS."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    LagStabilityTest,
    Neighbors,
    SpecificationSearch,
    SpregRegressor,
    ZoomSLM,
    diagnose,
)

PAST = Neighbors(3, before="date")
MODELS = {
    "cluster": ClusterRegression(dependence="lag", w=PAST),
    "expansion": ExpansionSLM(w=PAST, degree=0),
    "varying": ExpansionSLM(w=PAST, degree=1, trend=True),
    "zoom": ZoomSLM(w=PAST, zoom=60),
    "spreg": SpregRegressor("ML_Lag", w=PAST),
}


def market(n=240, seed=0):
    """Return X, log prices near 12, and the weights, built one sale at a time."""
    rng = np.random.default_rng(seed)
    xy, a = rng.uniform(size=(n, 2)), rng.normal(size=n)
    day, w, y = np.sort(rng.integers(15, size=n)), np.zeros((n, n)), np.empty(n)
    for i, distances in enumerate(cdist(xy, xy)):
        earlier = np.flatnonzero(day < day[i])
        w[i, earlier[np.argsort(distances[earlier])[:3]]] = 1 / 3
        lag = w[i, :i] @ y[:i] if len(earlier) else 12
        y[i] = 6 + 0.5 * lag + 0.3 * a[i] + 0.2 * rng.normal()
    columns = {"a": a, "date": pd.Timestamp("2015-01-01") + pd.to_timedelta(day, "D")}
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T)), y, w


X, Y, W = market()
LATER = W.any(axis=1)
DESIGN = np.column_stack([np.ones(len(Y)), X["a"], W @ Y])[LATER]
OLS = np.linalg.lstsq(DESIGN, Y[LATER])[0]


@pytest.mark.parametrize("name", ["cluster", "expansion", "zoom"])
def test_equals_ols_on_the_sales_that_have_neighbors(name):
    model = ZoomSLM(w=PAST, zoom=LATER.sum()) if name == "zoom" else clone(MODELS[name])
    assert_allclose(model.fit(X, Y).rho_, OLS[2], atol=1e-5)
    assert_allclose(model.predict(X)[LATER], DESIGN @ OLS, atol=1e-5)


def test_spreg_equals_ols_with_an_intercept_for_the_earliest():
    design = np.column_stack([np.ones(len(Y)), X["a"], W @ Y, ~LATER])
    expected, model = np.linalg.lstsq(design, Y)[0], clone(MODELS["spreg"]).fit(X, Y)
    assert_allclose([model.intercept_, *model.coef_, model.rho_], expected[:3], 1e-4)


def test_diagnose_is_free_of_the_origin():
    options = {"w": PAST, "estimator": LinearRegression(), "random_state": 0}
    high, low = (diagnose(y, X, **options).table for y in (Y, Y - 12))
    assert_allclose(high["statistic"], low["statistic"], rtol=1e-3)
    assert high.loc["Lag stability", "statistic"] > 0


def test_expansion_errors_equal_a_dense_information_matrix():
    model = clone(MODELS["expansion"]).fit(X, Y)
    errors = Y[LATER] - DESIGN @ OLS
    variance = np.mean(errors**2)
    g = W @ np.linalg.inv(np.eye(len(Y)) - OLS[2] * W)
    mean = np.where(LATER, OLS[0] + OLS[1] * X["a"], Y)
    expected = np.column_stack([DESIGN[:, :2], (g @ mean)[LATER]])
    matrix = expected.T @ expected / variance
    matrix[2, 2] += (g[:, LATER] ** 2).sum()
    assert_allclose(model.params_["estimate"], OLS)
    assert_allclose(model.covariance_, np.linalg.inv(matrix), rtol=1e-6)
    assert_allclose(model.loglik_, stats.norm.logpdf(errors, 0, variance**0.5).sum())


@pytest.mark.parametrize("name", MODELS)
def test_the_origin_of_y_does_not_matter(name):
    high, low = (clone(MODELS[name]).fit(X, Y - origin) for origin in (0, 12))
    assert_allclose(high.rho_, low.rho_, atol=1e-4)
    assert_allclose(high.predict(X) - 12, low.predict(X), atol=1e-3)
    assert_allclose(high.residuals_, low.residuals_, atol=1e-3)
    assert 0.05 < np.abs(high.residuals_[~LATER]).mean() < 0.4


@pytest.mark.parametrize("options", [{"trend": True}, {"robust": True}])
def test_the_stability_test_is_free_of_the_origin(options):
    test = LagStabilityTest(w=PAST, **options)
    statistic = test.fit(X, Y).statistic_
    assert_allclose(test.fit(X, Y - 12).statistic_, statistic, rtol=1e-3)
    model, own = clone(MODELS["expansion"]).fit(X, Y), LagStabilityTest(**options)
    assert_allclose(own.fit(X, model).statistic_, statistic, rtol=1e-3)


def test_no_later_sale_changes_an_earlier_lag():
    early, model = np.arange(len(Y)) < 120, MODELS["expansion"]
    lags = [clone(model).fit(X, y).transform(X)[:, 1] for y in (Y, Y + ~early)]
    assert_allclose(lags[0], W @ Y)
    assert_allclose(lags[1][early], lags[0][early])


def test_bootstrap_keeps_the_earliest_prices():
    pvalues = [
        clone(MODELS["zoom"]).fit(X, y).test_constant_rho(9, random_state=0)
        for y in (Y, Y - 12)
    ]
    assert_allclose(*(result.null_distribution for result in pvalues), atol=1e-5)


@pytest.mark.parametrize("model", [*MODELS.values(), ZoomSLM(w=PAST)])
def test_a_grid_search_tunes_the_rule(model):
    search = GridSearchCV(model, {"w__k": [1, 3]}, cv=TimeSeriesSplit(2))
    assert search.fit(X, Y).best_score_ > 0.5


def test_spreg_reports_the_intercept_of_the_earliest():
    options = {"slx_lags": 1}
    model = SpregRegressor("ML_Lag", w=PAST, model_params=options).fit(X, Y)
    assert model.slx_coef_.shape == (1, 1)
    assert "no earlier neighbour" in str(model.summary())
    assert_allclose(model.impacts()["direct"], model.coef_)


def test_the_search_finds_the_lag():
    search = SpecificationSearch(w=PAST, random_state=0).fit(X, Y)
    assert search.best_estimator_.dependence == "lag"


def test_refusals():
    with pytest.raises(ValueError, match="edges='keep'"):
        ZoomSLM(w=PAST, edges="cut").fit(X, Y)
    with pytest.raises(ValueError, match=r"no earlier neighbour.*first"):
        clone(MODELS["expansion"]).fit(X.assign(first=~LATER), Y)


def test_the_earliest_sales_follow_a_models_rows_into_another_order():
    model, test = clone(MODELS["expansion"]).fit(X, Y), LagStabilityTest(trend=True)
    statistic = test.fit(X, model).statistic_
    assert_allclose(test.fit(X[::-1], model).statistic_, statistic)
