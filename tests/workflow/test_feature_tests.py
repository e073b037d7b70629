"""The tests of curvature and of the neighbours' features, and the advice on them."""

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skspatial import ClusterRegression, SpregRegressor, diagnose
from skspatial._inputs import Locations
from skspatial.workflow._diagnose.features import FeatureTests, ScoreTests
from skspatial.workflow._diagnose.related import draw_errors
from skspatial.workflow._diagnose.table import CURVATURE, DURBIN, LM_WX_TESTS
from tests.lag.samples import market
from tests.simulations.scan import as_libpysal
from tests.simulations.tools import least_squares
from tests.sizes import DRAWS, assert_holds_size

X, Y, W = market(400, lambda x, y: 0)
FEATURES = X[["area", "age"]].to_numpy()
QUICK = {"scan_params": {"permutations": 99}, "random_state": 0}


def diagnose_ols(X, y):
    return diagnose(ClusterRegression().fit(X, y), X, **QUICK)


def feature_tests(model, w):
    described = model.__skspatial_model__()
    described = described.unbiased
    return FeatureTests(described, w, draw_errors(described, Locations(described.xy)))


def test_the_scores_equal_the_auxiliary_regressions_of_the_textbook():
    rng = np.random.default_rng(0)
    design = sm.add_constant(FEATURES)
    added = rng.normal(size=(400, 3)) + FEATURES[:, :1]
    errors = least_squares(design, Y + 0.1 * added[:, 0])
    tests = ScoreTests(errors, np.linalg.qr(design)[0], added)
    for chosen in (np.array([True, True, True]), np.array([True, False, True])):
        found = tests.test(chosen)
        fuller = sm.OLS(errors, np.hstack([design, added[:, chosen]])).fit()
        products = least_squares(design, added[:, chosen]) * errors[:, None]
        leverage = sm.OLS(errors, design).fit().get_influence().hat_matrix_diag
        scores = products.sum(axis=0)
        hc2 = products.T @ (products / (1 - leverage)[:, None])
        robust = scores @ np.linalg.solve(hc2, scores)
        assert found.plain == pytest.approx(397 * fuller.rsquared)
        assert found.statistic == pytest.approx(min(robust, found.plain))
        assert found.df == chosen.sum()


def test_a_column_that_the_model_has_already_is_no_degree_of_freedom():
    design = sm.add_constant(FEATURES)
    added = np.column_stack([2 * FEATURES[:, 0], W @ FEATURES[:, 0]])
    tests = ScoreTests(least_squares(design, Y), np.linalg.qr(design)[0], added)
    assert tests.test().df == 1
    assert np.isnan(tests.test(np.array([True, False])).pvalue)


def test_the_lm_tests_of_the_lags_are_spregs():
    ols = spreg.OLS(Y[:, None], FEATURES)
    theirs = spreg.LMtests(ols, as_libpysal(W), tests=["lmwx", "rlmwx"])
    table = diagnose(ols, X, **QUICK).table[["statistic", "pvalue"]]
    assert_allclose(table.loc["LM WX"], theirs.lmwx, rtol=1e-6)
    assert_allclose(table.loc["Robust LM WX"], theirs.rlmwx, rtol=1e-6)


@pytest.mark.parametrize("dependence", [None, "lag", "error"])
@pytest.mark.parametrize(("name", "term"), [(DURBIN, "durbin"), (CURVATURE, "curves")])
def test_a_score_foretells_the_likelihood_ratio(dependence, name, term):
    X, y, w = market(1000, lambda x, y: 0.4 if dependence == "lag" else 0)
    y = y + 0.25 * (w @ X["area"]) + 0.08 * X["area"] ** 2
    model = ClusterRegression(dependence=dependence).fit(X, y)
    fuller = ClusterRegression(dependence=dependence, **{term: True}).fit(X, y)
    found = feature_tests(model, w).found[name].joint
    assert found.df == len(fuller.params_) - len(model.params_)
    assert found.plain == pytest.approx(2 * (fuller.loglik_ - model.loglik_), rel=0.1)


def test_the_tests_hold_their_size_when_the_noise_follows_a_feature():
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(DRAWS):
        y = X["area"] + np.exp(X["area"] / 2) * rng.normal(size=400)
        model = ClusterRegression().fit(X, y)
        pvalues.append([t.joint.pvalue for t in feature_tests(model, W).found.values()])
    for share in np.mean(np.less(pvalues, 0.05), axis=0):
        assert_holds_size(share)
    assert np.all(np.mean(np.less(pvalues, 0.5), axis=0) > 0.35)


def test_a_bent_feature_is_named_and_its_curve_ends_the_matter():
    y = Y + 0.5 * X["area"] ** 2
    found = diagnose_ols(X, y)
    assert found.fault == "curvature"
    assert "curves=['area']" in found.next_step
    assert found.feature_tests["curvature"].idxmin() == "area"
    curved = ClusterRegression(curves=["area"]).fit(X, y)
    assert diagnose(curved, X, **QUICK).table.loc[CURVATURE, "pvalue"] > 0.05


def test_an_omitted_lag_of_a_feature_is_named():
    found = diagnose_ols(X, Y + 0.15 * (W @ X["age"]))
    assert found.fault == "durbin"
    assert "The neighbours' 'age' matters" in found.next_step
    assert found.feature_tests.loc["area", "durbin"] > 0.01


def with_distance():
    distance = np.hypot(X.geometry.x - 0.5, X.geometry.y - 0.5)
    return X.assign(distance=distance), distance


def test_a_bend_that_varies_over_the_map_is_not_taken_for_a_district():
    X, distance = with_distance()
    found = diagnose_ols(X, Y + 30 * (distance - 0.4) ** 2)
    assert found.mean_scan.n_clusters_ > 0
    assert found.fault == "curvature"
    assert "not districts" in found.next_step


def test_a_district_where_a_feature_is_extreme_is_not_taken_for_a_bend():
    X, _ = with_distance()
    corner = np.hypot(X.geometry.x, X.geometry.y) < 0.3
    found = diagnose_ols(X.assign(east=X.geometry.x + X.geometry.y), Y + 3 * corner)
    assert found.table.loc[CURVATURE, "pvalue"] < 0.05
    assert found.fault == "regimes"


def test_a_model_with_no_design_says_why_it_has_neither_test():
    found = diagnose(Y, X, estimator=KNeighborsRegressor(), **QUICK)
    rows = found.table.loc[[CURVATURE, DURBIN]]
    assert rows["pvalue"].isna().all()
    assert rows["note"].str.contains("only for linear models").all()
    assert found.feature_tests.empty


@pytest.mark.parametrize("has_category", [False, True])
@pytest.mark.parametrize(
    "estimator",
    [
        LinearRegression(),
        make_pipeline(StandardScaler(), LinearRegression()),
        make_pipeline(SimpleImputer(), StandardScaler(), LinearRegression()),
    ],
)
def test_an_inner_estimators_features_keep_their_names(estimator, has_category):
    frame = X.copy()
    if has_category:
        frame.insert(0, "kind", pd.Categorical(np.arange(400) % 3))
    bent = Y + 3 * ((X["age"] - X["age"].mean()) / X["age"].std()) ** 2
    found = diagnose(bent, frame, estimator=estimator, **QUICK)
    assert found.feature_tests["curvature"].idxmin() == "age"
    assert "'age'" in found.next_step


def test_a_penalised_fit_is_tested_as_least_squares_on_its_regressors():
    bent = Y + X["age"] ** 2
    found = diagnose(bent, X, estimator=Ridge(alpha=500), **QUICK)
    cells = [CURVATURE, DURBIN], "statistic"
    assert_allclose(found.table.loc[cells], diagnose_ols(X, bent).table.loc[cells])
    assert found.fault == "curvature"


def test_a_clean_verdict_says_when_the_features_could_not_be_tested():
    untested = diagnose(SpregRegressor("GM_Lag").fit(X, Y), X, **QUICK)
    assert untested.fault == "none"
    assert "could not be tested" in untested.next_step
    assert "could not be tested" not in diagnose_ols(X, Y).next_step


def test_the_neighbours_features_are_not_named_on_weak_evidence():
    found = diagnose_ols(X, Y)
    assert found.table.loc[DURBIN, "pvalue"] > 0.05
    assert found.fault == "none"


def test_spregs_tests_of_the_lags_are_skipped_where_the_model_has_them():
    with_lags = X.assign(around=W @ X["area"])
    found = diagnose(ClusterRegression().fit(with_lags, Y), with_lags, W, **QUICK)
    notes = found.table.loc[list(LM_WX_TESTS), "note"]
    assert notes.str.contains("needs features whose lags are new").all()


def test_a_sparse_design_is_tested_as_a_dense_one():
    frame = X.assign(kind=pd.Categorical(np.arange(400) % 20))
    statistics = []
    for threshold in (0, 1):
        encoder = make_column_transformer(
            (OneHotEncoder(drop="first"), ["kind"]),
            remainder="passthrough",
            sparse_threshold=threshold,
        )
        model = make_pipeline(encoder, LinearRegression(tol=1e-12))
        found = diagnose(Y, frame, estimator=model, **QUICK)
        statistics.append(found.table.loc[[CURVATURE, DURBIN], "statistic"])
    assert_allclose(*statistics, rtol=1e-4)
