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
    NormalScan,
    SpecificationSearch,
    SpregRegressor,
    VarianceScan,
    ZoomSLM,
    diagnose,
)
from skspatial._sparse import pattern
from tests.lag.samples import SPREG
from tests.simulations.tools import least_squares
from tests.simulations.workflow import rejections_of_one_rho

PAST = Neighbors(3, before="date")
SCAN = {"permutations": 19, "random_state": 0, "n_jobs": 1, "max_clusters": 1}
MODELS = {
    "cluster": ClusterRegression(dependence="lag", w=PAST),
    "both": ClusterRegression(dependence="both", w=PAST),
    "expansion": ExpansionSLM(w=PAST, degree=0),
    "varying": ExpansionSLM(w=PAST, degree=1),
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
    if name != "zoom":
        model.set_params(reml=False)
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


def test_diagnose_builds_no_factors_of_the_weights(monkeypatch):
    model = clone(MODELS["cluster"]).fit(X, Y)
    monkeypatch.delattr(pattern.FixedPattern, "__init__")
    table = diagnose(model, X, scan_params=SCAN).table

    x, y = X.get_coordinates()[LATER].to_numpy().T
    trend = np.column_stack([x, y, x * x, x * y, y * y])
    null = np.hstack([DESIGN, trend, trend * DESIGN[:, [1]]])
    errors = least_squares(null, Y[LATER])
    added = least_squares(null, trend * DESIGN[:, [2]])
    room = 1 - np.diag(null @ np.linalg.pinv(null))
    plain = added.T @ added * (errors @ errors) / room.sum()
    robust = added.T @ (added * (errors**2 / room)[:, None])
    scores = added.T @ errors
    expected = min(scores @ np.linalg.solve(each, scores) for each in (plain, robust))
    assert table.loc["Lag stability", "statistic"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("drift", "least", "most"), [("variance", 0, 0.1), ("rho", 0.3, 1)]
)
def test_diagnose_tells_a_drift_in_rho_from_one_in_the_variance(drift, least, most):
    assert least <= rejections_of_one_rho(drift, "normal", 100)["rejects"] <= most


def test_slow_factors_are_warned_of_once_with_a_remedy(monkeypatch):
    monkeypatch.setattr(pattern, "_MOST_QUICK_WORK", 6000)
    with pytest.warns(UserWarning, match=r"may take minutes.*within=") as caught:
        clone(MODELS["both"]).fit(X, Y)
    assert len(caught) == 1
    districts = X.assign(district=(3 * X.get_coordinates()).astype(int) @ [1, 3])
    within = clone(PAST).set_params(within="district")
    ClusterRegression(dependence="both", w=within).fit(districts, Y)


def test_expansion_errors_equal_a_dense_information_matrix():
    model = clone(MODELS["expansion"]).set_params(**SPREG).fit(X, Y)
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


@pytest.mark.parametrize("options", [{}, {"robust": False, "trend": True}])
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
    model, test = clone(MODELS["expansion"]).fit(X, Y), LagStabilityTest()
    statistic = test.fit(X, model).statistic_
    assert_allclose(test.fit(X[::-1], model).statistic_, statistic)


@pytest.mark.parametrize(
    "model",
    [
        *(ClusterRegression(dependence=d, w=PAST) for d in ("lag", "error", "both")),
        ExpansionSLM(w=PAST),
        ZoomSLM(w=PAST),
        LagStabilityTest(w=PAST),
    ],
)
def test_period_dummies_that_need_the_earliest_sales_are_refused(model):
    with pytest.raises(ValueError, match=r"no earlier neighbour.*'period=.*merge"):
        model.fit(X.assign(period=X["date"].dt.day.astype("category")), Y)


@pytest.mark.parametrize("role", ["mean_groups", "variance_groups"])
def test_a_group_of_only_the_earliest_sales_is_refused(role):
    model = clone(MODELS["cluster"]).set_params(**{role: "first"})
    with pytest.raises(ValueError, match=r"True of 'first'.*no earlier neighbour"):
        model.fit(X.assign(first=~LATER), Y)


def test_a_regime_of_rho_for_only_the_earliest_sales_is_left_out():
    frame = X.assign(when=np.where(LATER, "later", "first"))
    with pytest.warns(UserWarning, match="no earlier neighbour.*'when=later'"):
        model = ExpansionSLM(w=PAST, indicators="when", reml=False).fit(frame, Y)
    assert_allclose(model.params_["estimate"], OLS)


def test_a_regimes_slope_needs_variation_among_the_modelled_sales():
    east = (X.geometry.x > 0.5).to_numpy()
    frame = X.assign(east=east, a=X["a"].where(~(east & LATER), 1.0))
    model = clone(MODELS["cluster"]).set_params(mean_groups="east", regimes=True)
    with pytest.warns(UserWarning, match="'a . east=True' cannot be estimated"):
        model.fit(frame, Y)


@pytest.mark.parametrize(
    "groups",
    [{"mean_groups": NormalScan(**SCAN)}, {"variance_groups": VarianceScan(**SCAN)}],
)
def test_scans_within_a_fit_are_free_of_the_origin(groups):
    model = clone(MODELS["cluster"]).set_params(**groups)
    high, low = (model.fit(X, y).scans_[0].statistic_ for y in (Y, Y - 12))
    assert high == pytest.approx(low)


def test_a_variance_cluster_of_the_earliest_sales_gets_no_variance():
    noisy = Y + ~LATER * np.random.default_rng(0).normal(0, 3, len(Y))
    corner = X.geometry.where(LATER, X.scale(0.05, 0.05, origin=(-1, -1)))
    scan = VarianceScan(**SCAN, alternative="high")
    model = ClusterRegression(dependence="error", w=PAST, variance_groups=scan)
    with pytest.warns(UserWarning, match="no variance of its own"):
        model.fit(X.set_geometry(corner), noisy)
    assert model.variances_.index.tolist() == ["no cluster"]
    assert model.converged_


def test_the_earliest_sales_have_the_deviation_of_their_own_precision():
    precision = np.linspace(1, 4, len(Y))
    model = clone(MODELS["cluster"]).fit(X, Y, precision=precision)
    expected = np.sqrt(model.variances_.item() / precision)
    assert_allclose(model.to_geodataframe()["std"], expected)


def test_both_estimators_give_one_model_the_same_numbers():
    cluster, expansion = (clone(MODELS[n]).fit(X, Y) for n in ("cluster", "expansion"))
    assert_allclose(cluster.params_, expansion.params_, rtol=1e-8)
    assert_allclose(cluster.residuals_, expansion.residuals_, atol=1e-10)
    impacts = expansion.impacts(std_errors=True)
    assert_allclose(cluster.impacts()[impacts.columns], impacts, rtol=1e-8)
    assert cluster.aic_ == pytest.approx(expansion.aic_)


def test_too_few_modelled_sales_are_named_as_the_cause():
    few = X.assign(date=X.index >= len(X) - 6).astype({"date": int})
    for model in (ExpansionSLM(degree=2), LagStabilityTest()):
        with pytest.raises(ValueError, match="only 6 have an earlier neighbour"):
            model.set_params(w=PAST).fit(few, Y)
    with pytest.raises(ValueError, match="Only 4 rows are left"):
        clone(MODELS["cluster"]).fit(few[:-2], Y[:-2])
