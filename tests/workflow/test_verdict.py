"""The verdict on sound models, and what it says of tests that could not run."""

import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skspatial import (
    ClusterRegression,
    LocalIntervals,
    LocationValue,
    NormalScan,
    SpecificationSearch,
    diagnose,
)
from skspatial._inputs import Locations, nearest, standardize_rows
from skspatial._numerics.outliers import excess
from skspatial.datasets import make_dependent
from skspatial.workflow._diagnose.outliers import find_outliers
from skspatial.workflow._diagnose.related import draw_errors, related_errors
from skspatial.workflow._diagnose.table import SHARED_ERRORS, SPILLOVER
from tests.simulations import reml, worlds
from tests.sizes import DRAWS, assert_holds_size

QUICK = {"scan_params": {"permutations": 99}, "random_state": 0, "n_jobs": 1}
XY = np.random.default_rng(0).uniform(size=(300, 2))
PLACE = Locations(XY)
W = standardize_rows(nearest(PLACE, 5))
SITES = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*XY.T))


def dependence_pvalues(model):
    described = model.__skspatial_model__()
    described = described.unbiased
    errors = draw_errors(described, PLACE)
    rows = related_errors(described, errors, W, np.empty((300, 0)))
    return rows[SHARED_ERRORS].pvalue, rows[SPILLOVER].pvalue


@pytest.mark.parametrize(
    ("dependence", "law", "noisy"),
    [(None, "70% zeros", 1), (None, "normal", 3), ("error", "junk", 1)],
)
def test_the_tests_of_dependence_hold_their_size_with_dummies(dependence, law, noisy):
    rng = np.random.default_rng(0)
    X = SITES.assign(size=rng.normal(size=300), **worlds.districts(rng, XY))
    model = ClusterRegression(dependence=dependence)
    pvalues = []
    # A noisy area raises the size to about 7%, which takes more draws to tell from 10%.
    draws = DRAWS if noisy == 1 else 3 * DRAWS
    for _ in range(draws):
        errors = worlds.CHOICES["errors"][law](rng, 300)
        errors *= np.where(XY[:, 0] < 0.15, noisy, 1)
        y = reml.spread(W, dependence or "none", X["size"].to_numpy(), errors)
        pvalues.append(dependence_pvalues(model.fit(X, y)))
    of_errors, of_lag = np.mean(np.less_equal(pvalues, 0.05), axis=0)
    assert_holds_size(of_errors, draws)
    if dependence is None:
        assert_holds_size(of_lag, draws)


def test_sound_models_in_awkward_worlds_are_seldom_faulted():
    """A rate of 25% would pass once in 400 times. It was 50%."""
    found = pd.DataFrame(worlds.alarms(seed, map="flats") for seed in range(100))
    assert found["any fault"].sum() <= 13


def test_district_dummies_set_off_the_lm_tests_and_not_the_verdict():
    X, y, _ = reml.with_districts("none", "normal", np.random.default_rng(0), 900)
    found = diagnose(y, X, estimator=ClusterRegression(coords=("x", "y")), **QUICK)
    assert found.table.loc["LM error", "pvalue"] < 0.001
    assert found.fault == "none"
    assert "robust tests do not bear out LM lag, LM error" in found.next_step
    for w in (5, [5, 10]):
        search = SpecificationSearch(w=w, coords=("x", "y"), **QUICK).fit(X, y)
        assert search.path_["model"].tolist() == ["OLS"]


def test_the_search_tests_each_of_the_users_weights():
    far = standardize_rows(nearest(Locations(XY[::-1].copy()), 5))
    y = make_dependent(far, "sem", 0.6, random_state=0)
    X = SITES.assign(size=np.random.default_rng(1).normal(size=300))
    X.index = [f"firm {number}" for number in range(300)]  # trade ignores distance
    weights = [Graph.from_sparse(w, ids=list(X.index)) for w in (W, far)]
    search = SpecificationSearch(w=weights, **QUICK).fit(X, y)
    assert search.path_["w"].tolist()[:2] == ["", "w[1]"]


def field(rng):
    covariance = np.exp(-cdist(XY, XY) / 0.3) + 0.3**2 * np.eye(300)
    return np.linalg.cholesky(covariance) @ rng.normal(size=300)


def test_kriging_with_the_true_parameters_is_not_faulted_for_dependence():
    kriging = GaussianProcessRegressor(Matern(0.3, nu=0.5), alpha=0.09, optimizer=None)
    X = SITES.assign(east=XY[:, 0], north=XY[:, 1])
    found = diagnose(field(np.random.default_rng(0)), X, estimator=kriging, **QUICK)
    assert found.table.loc[SHARED_ERRORS, "statistic"] < -3
    assert found.fault in ("none", "variance")
    assert "negatively related" in found.next_step


def test_negative_dependence_is_a_fault_of_least_squares():
    y = make_dependent(W, "sem", -0.8, random_state=0)
    assert diagnose(ClusterRegression().fit(SITES, y), SITES, **QUICK).fault == "error"


def test_a_valuer_is_not_sent_to_a_linear_model():
    rng = np.random.default_rng(0)
    X, y = SITES.assign(size=rng.normal(size=300)), field(rng)
    blind = LocalIntervals(KNeighborsRegressor(30), random_state=0).fit(X, y)
    found = diagnose(blind, X, **QUICK)
    assert "LocationValue" in found.next_step
    assert "ClusterRegression" not in found.next_step
    assert "ClusterRegression" not in found.mean_scan.summary()

    valuer = make_pipeline(LocationValue(), LinearRegression())
    found = diagnose(y, X, estimator=valuer, **QUICK)
    assert found.fault not in ("lag", "error", "durbin", "dependence")


def test_a_scan_after_unit_dummies_says_that_it_tested_nothing():
    X, y, w = reml.two_periods("error", "normal", np.random.default_rng(0), 40)
    model = ClusterRegression(dependence="error", w=w, coords=("x", "y")).fit(X, y)
    xy = X[["x", "y"]].to_numpy()
    for robust in (False, True):
        with pytest.warns(UserWarning, match="could test nothing.*time="):
            scan = NormalScan(robust=robust, permutations=19).fit(xy, model)
        assert "could test nothing" in scan.summary()
    found = diagnose(model, xy, **QUICK)
    assert found.table.loc["Mean scan"][:2].isna().all()
    assert "could test nothing" in found.next_step
    assert "Keep the model" not in found.next_step


def test_features_that_were_passed_over_are_named():
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(1500, 2))
    X = gpd.GeoDataFrame(
        {f"x{j}": rng.normal(size=1500) for j in range(43)},
        geometry=gpd.points_from_xy(*xy.T),
    )
    found = diagnose(ClusterRegression().fit(X, rng.normal(size=1500)), X, **QUICK)
    assert "only 40 features" in found.table.loc["Curvature", "note"]
    assert "20 leading components" in found.table.loc["Slope stability", "note"]
    assert "3 were not: 'x40', 'x41', 'x42'" in found.next_step


def test_outliers_are_judged_by_their_neighbours():
    rng = np.random.default_rng(0)
    noisy, sharp = (np.hypot(*(XY - center).T) < 0.2 for center in (0.3, 0.75))
    y = rng.normal(size=300) * np.where(noisy, 4, 1) + 8 * sharp
    junk = np.flatnonzero(~noisy & ~sharp)[:4]
    y[junk] -= 30
    found = find_outliers(y, XY, pd.RangeIndex(300))
    assert set(junk) <= set(found.index)
    assert len(found) <= 6
    assert found["score"].abs().is_monotonic_decreasing
    close = cdist(XY, XY).argsort(axis=1)[found.index, 1:11]
    assert_allclose(found["local_median"], np.median(y[close], axis=1))


def test_pulling_in_goes_by_a_rows_own_error_alone():
    errors = worlds.mostly_zeros(np.random.default_rng(0), 300, 0.7)
    order = np.random.default_rng(1).permutation(300)
    assert excess(errors).any()
    assert_allclose(excess(errors[order]), excess(errors)[order])


def test_a_first_diagnosis_on_threads_imports_its_peers_safely():
    code = (
        "import numpy as np, skspatial\n"
        "data = np.random.default_rng(0).normal(size=(4000, 3))\n"
        "small = {'permutations': 19, 'max_cluster_size': 10}\n"
        "skspatial.diagnose(data[:, 2], data[:, :2], scan_params=small, n_jobs=4)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
