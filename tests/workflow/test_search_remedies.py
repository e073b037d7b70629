"""The search's curves, Durbin terms, weights and precision."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skspatial import ClusterRegression, Neighbors, SpecificationSearch
from skspatial.datasets import make_dependent
from tests import reference_data
from tests.lag.samples import market

X, Y, W = market(400, lambda x, y: 0)
BENT = Y + 0.5 * X["area"] ** 2
SPILT = Y + 0.15 * (W @ X["age"])


def search(**params):
    return SpecificationSearch(
        scan_params={"permutations": 99}, random_state=0, **params
    )


def test_only_the_bent_feature_gets_a_curve():
    found = search().fit(X, BENT)
    assert found.best_estimator_.curves == ["area"]
    assert found.path_["model"].tolist() == ["OLS", "OLS + curves"]
    assert found.path_["curves"].tolist() == ["", "area"]
    assert "with 'area' curved" in found.path_["reason"][0]


def test_the_reason_for_durbin_terms_is_their_likelihood_ratio():
    found = search(w=5).fit(X, SPILT)
    plain = ClusterRegression().fit(X, SPILT)
    ratio = 2 * (found.loglik_ - plain.loglik_)
    df = len(found.params_) - len(plain.params_)
    assert found.path_["model"].tolist() == ["OLS", "OLS + Durbin terms"]
    assert f"LR = {ratio:.1f} on {df} degree" in found.path_["reason"][0]
    score = found.diagnoses_[0].table.loc["Neighbours' features", "statistic"]
    assert f"robust LM = {score:.1f}, p < 0.001" in found.path_["reason"][0]


def test_a_remedy_that_is_not_allowed_is_never_tried_and_the_fault_is_owned_up_to():
    papers = ["lag", "error", "mean_groups", "variance_groups"]
    found = search(remedies=papers).fit(X, BENT)
    assert not found.candidates_["model"].str.contains("curves|Durbin").any()
    assert "(curvature), but its remedy is not in remedies" in found.summary()
    assert len(search(remedies=[]).fit(X, BENT).candidates_) == 1
    assert search(remedies="curves").fit(X, BENT).best_estimator_.curves == ["area"]
    with pytest.raises(ValueError, match="Each of remedies"):
        search(remedies=["splines"]).fit(X, Y)


def test_no_fault_is_claimed_only_of_what_was_tested():
    reason = search().fit(X, Y).path_["reason"].iloc[-1]
    assert reason.startswith("No fault is left among those tested: dependence, curv")
    assert "no test" not in reason
    dummy = X[["geometry"]].assign(large=(X["area"] > 0).astype(float))
    y = dummy["large"] + np.random.default_rng(0).normal(size=400)
    reason = search().fit(dummy, y).path_["reason"].iloc[-1]
    assert "There was no test of curvature" in reason


@pytest.mark.parametrize("truth", [5, Neighbors(20, power=1)], ids=str)
def test_auto_finds_the_true_weights(truth):
    X, y, _ = market(1000, lambda x, y: 0)
    w = ClusterRegression(dependence="lag", w=truth).fit(X, y).__skspatial_model__()
    y = make_dependent(w.weights, "sem", 0.7, mean=X["area"], random_state=0)
    found = search(remedies=["error"]).fit(X, y)
    assert repr(found.best_estimator_.w) == repr(truth)
    assert found.candidates_["w"].nunique() == 1 + 6


@pytest.mark.parametrize(("n_rows", "count"), [(99, 2), (100, 4), (200, 6)])
def test_auto_leaves_out_counts_that_would_span_a_small_map(n_rows, count):
    X, y, _ = market(n_rows, lambda x, y: 0.7)
    tried = search(remedies=["lag"]).fit(X, y).candidates_
    assert tried["w"].nunique() == 1 + count


def test_auto_is_not_one_of_a_list():
    with pytest.raises(ValueError, match="cannot be one of a list"):
        search(w=[5, "auto"]).fit(X, Y)


def test_precision_explains_the_noise_of_rates():
    population = np.where(X.geometry.x < 0.3, 1.0, 25.0)
    y = X["area"] + np.random.default_rng(1).normal(size=400) / np.sqrt(population)
    assert search().fit(X, y).best_estimator_.variance_groups
    found = search().fit(X, y, precision=population)
    assert found.path_["model"].tolist() == ["OLS"]
    weighted = ClusterRegression().fit(X, y, precision=population)
    assert_allclose(found.params_["estimate"], weighted.params_["estimate"])


def test_a_lag_an_error_term_and_durbin_terms_never_come_together():
    X, _, w = market(1000, lambda x, y: 0)
    errors = make_dependent(w, "sem", 0.7, random_state=0)
    mean = 2 * X["area"] + 0.1 * (w @ X["age"])
    y = make_dependent(w, "sar", 0.5, mean=mean, errors=errors)
    tried = search(w=5, remedies=["lag", "error", "durbin"]).fit(X, y).candidates_
    has_both = tried["model"].str.startswith("lag and error")
    has_lags = tried["durbin"] != ""
    assert has_lags.any()
    assert not (has_both & has_lags).any()


def test_a_category_gets_no_lag_and_no_curve():
    kinds = pd.Categorical(np.arange(400) % 3)
    found = search(w=5).fit(X.assign(kind=kinds), SPILT + BENT - Y + kinds.codes)
    assert found.best_estimator_.curves == ["area"]
    assert "age" in found.best_estimator_.durbin
    assert "kind" not in found.best_estimator_.durbin


def test_both_terms_work_with_neighbours_from_the_past():
    dated = X.assign(day=np.arange(400))
    past = Neighbors(5, before="day")
    model = ClusterRegression(dependence="lag", w=past).fit(dated, Y)
    lag = model.__skspatial_model__().weights @ (X["age"] - 30)
    found = search(w=past).fit(dated, BENT + 0.2 * lag)
    assert found.best_estimator_.curves == ["area"]
    assert "age" in found.best_estimator_.durbin


@pytest.mark.filterwarnings("ignore:Outlying rows")
def test_the_county_homicides_get_their_durbin_terms_tried():
    counties = gpd.read_file(reference_data.path("ncovr.gpkg"))
    X = counties[["RD90", "PS90", "UE90", "DV90", "MA90", "geometry"]]
    found = search(w="queen", remedies=["lag", "error", "durbin"])
    found.fit(X, counties["HR90"])
    assert found.best_estimator_.durbin
    assert "The neighbours' features matter" in found.summary()
    assert "LR = " in found.summary()


def test_a_single_new_parameter_gets_its_likelihood_ratio_too():
    X, y, _ = market(400, lambda x, y: 0.5)
    reason = search(w=5, remedies=["lag"]).fit(X, y).path_["reason"][0]
    assert "on 1 degree of freedom, p < 0.001" in reason


def test_groups_need_three_rows_for_each_coefficient_on_either_side():
    noise = np.random.default_rng(0).normal(size=(400, 8))
    wide = X.join(pd.DataFrame(noise).add_prefix("noise"))
    y = Y + 9 * (X.geometry.x < 0.3)
    for n_rows, has_room in [(65, False), (66, True)]:
        found = search(remedies=["mean_groups"]).fit(wide[:n_rows], y[:n_rows])
        assert found.diagnoses_[0].mean_scan.n_clusters_ > 0
        assert bool(found.best_estimator_.mean_groups) is has_room


def test_auto_refuses_a_panel():
    units = X[:60]
    panel = pd.concat([units.assign(year=year) for year in range(3)], ignore_index=True)
    rng = np.random.default_rng(0)
    lasting = np.tile(rng.normal(size=60), 3)
    y = panel["area"] + lasting + 0.3 * rng.normal(size=180)
    with pytest.raises(ValueError, match="looks like a panel"):
        search().fit(panel, y)
