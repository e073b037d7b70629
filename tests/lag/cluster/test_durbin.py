"""Lags of the features, against spatialreg, spreg and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skspatial import ClusterRegression, Neighbors, SpregRegressor
from tests.lag import test_impacts, test_past_only
from tests.lag.samples import SPREG, columbus, market

X, Y, W = market()
FEATURES = ["area", "age"]
# From spatialreg 1.2.6 by durbin.R: the estimates, their errors, the log-likelihood,
# and the impacts of INC.
SPATIALREG = {
    None: (
        [75.028748, -1.1089293, -0.28972832, -1.3709725, 0.19176079],
        [6.62598, 0.37381292, 0.10136734, 0.56127715, 0.20033348],
        -184.07819,
        [-1.1089293, -1.3709725, -2.4799017, 0.37381292, 0.56127715, 0.49654555],
    ),
    "lag": (
        [42.822413, -0.91422318, -0.29373778, -0.52028349, 0.24564028, 0.42633552],
        [12.667204, 0.33109401, 0.089211917, 0.56512898, 0.17891745, 0.15623438],
        -181.39351,
        test_impacts.SPATIALREG["durbin"],
    ),
    "error": (
        [73.545133, -1.0516727, -0.27560842, -1.1567109, 0.11169119, 0.42539899],
        [8.783543, 0.31951388, 0.091151419, 0.57862874, 0.19899271, 0.15842312],
        -181.58463,
        [-1.0516727, -1.1567109, -2.2083836, 0.33717971, 0.61062095, 0.68368373],
    ),
}


def fit_columbus(**params):
    X, y, w = columbus()
    return ClusterRegression(w=w, coords=("X", "Y"), **SPREG, **params).fit(X, y)


@pytest.mark.parametrize("dependence", SPATIALREG)
def test_equals_spatialreg(dependence):
    estimates, std_errors, loglik, impacts = SPATIALREG[dependence]
    model = fit_columbus(dependence=dependence, durbin=True)
    # Where spatialreg calls lm(), it divides the squares by n - k and not by n.
    to_lm = np.sqrt(49 / 44)
    assert_allclose(model.params_["estimate"], estimates, rtol=1e-5)
    found = model.params_["std_error"] * (to_lm if dependence is None else 1)
    assert_allclose(found, std_errors, rtol=1e-5)
    assert model.loglik_ == pytest.approx(loglik, abs=1e-5)
    found = model.impacts().loc["INC"].to_numpy()
    assert_allclose(found[:3], impacts[:3], rtol=1e-5)
    scale = 1 if dependence == "lag" else to_lm
    assert_allclose(found[3:6] * scale, impacts[3:], rtol=1e-5)
    assert_allclose(found[6:], 2 * stats.norm.sf(abs(found[:3] / found[3:6])))


def test_one_lag_and_both_dependences_equal_spatialreg():
    model = fit_columbus(dependence="lag", durbin=["INC"])
    assert model.loglik_ == pytest.approx(-182.33279, abs=1e-5)
    found = model.impacts(std_errors=False).loc["INC"]
    assert_allclose(found, [-1.0692089, -0.89438416, -1.963593], rtol=1e-5)
    model = fit_columbus(dependence="both", durbin=True)
    assert model.loglik_ == pytest.approx(-181.34216, abs=1e-5)
    found = model.impacts(std_errors=False).loc["INC"]
    assert_allclose(found, [-1.0317003, -1.3693141, -2.4010144], rtol=1e-4)


@pytest.mark.parametrize(
    ("dependence", "name"), [(None, "OLS"), ("lag", "ML_Lag"), ("error", "ML_Error")]
)
def test_equals_spreg(dependence, name):
    train, y = X[:120], Y[:120]
    peer = SpregRegressor(name, model_params={"slx_lags": 1}).fit(train, y)
    model = ClusterRegression(dependence=dependence, durbin=True, **SPREG)
    model.fit(train, y)
    assert_allclose(model.params_["estimate"], peer.params_["estimate"], rtol=1e-4)
    scale = np.sqrt(120 / 115) if dependence is None else 1
    found = model.params_["std_error"] * scale
    assert_allclose(found, peer.params_["std_error"], rtol=1e-4)
    found = model.impacts(std_errors=False)
    assert_allclose(found, peer.impacts(std_errors=False), rtol=1e-4)
    assert_allclose(model.predict(X), peer.predict(X), atol=1e-4)


def test_a_row_has_its_own_edits_and_its_neighbours_training_features():
    model = ClusterRegression(dependence="error", durbin=True).fit(X, Y)
    assert_allclose(model.predict(X), Y - model.residuals_)
    edited = X.assign(area=X["area"] + 1)
    assert_allclose(model.predict(edited) - model.predict(X), model.coef_[0])
    assert_allclose(model.predict(edited[7:8]), model.predict(edited)[7])


@pytest.mark.filterwarnings("ignore:.*(island|no neighbo)")
@pytest.mark.parametrize("dependence", [None, "error"])
def test_islands_do_not_make_a_fit_depend_on_a_features_origin(dependence):
    w = W.toarray()
    w[:4] = 0
    model = ClusterRegression(dependence=dependence, w=sparse.csr_array(w), durbin=True)
    expected = model.fit(X, Y).predict(X)
    assert_allclose(expected, Y - model.residuals_)
    moved = X.assign(age=2000 - X["age"])
    assert_allclose(model.fit(moved, Y).predict(moved), expected, atol=1e-6)


def test_weights_that_are_not_standardised_give_sums():
    w = W.toarray() * np.linspace(1, 2, 150)[:, None]
    model = ClusterRegression(w=sparse.csr_array(w), durbin=True, row_standardize=False)
    with pytest.warns(UserWarning, match="age.*mostly measure those sums"):
        model.fit(X, Y)
    design = np.column_stack([np.ones(150), X[FEATURES], w @ X[FEATURES].to_numpy()])
    assert_allclose(model.predict(X), design @ np.linalg.lstsq(design, Y)[0])
    assert_allclose(model.__skspatial_model__().design, design)


@pytest.mark.parametrize("dependence", [None, "lag"])
def test_past_neighbours_give_least_squares_on_the_later_rows(dependence):
    X, y, w = test_past_only.market()
    model = ClusterRegression(dependence=dependence, w=test_past_only.PAST, durbin=True)
    model.set_params(reml=False)
    columns = [np.ones(len(y)), X["a"], w @ X["a"].to_numpy()]
    if dependence:
        columns.append(w @ y)
    later = w.any(axis=1)
    expected = np.linalg.lstsq(np.column_stack(columns)[later], y[later])[0]
    assert_allclose(model.fit(X, y).params_["estimate"], expected, atol=1e-6)
    assert_allclose(model.predict(X), y - model.residuals_)
    assert not model.__skspatial_model__().exact


def test_a_lag_that_repeats_its_feature_is_left_out():
    panel = X.assign(year=np.arange(150) % 2, late=np.arange(150) % 2)
    model = ClusterRegression(w=Neighbors(4, within="year"), durbin=True)
    with pytest.warns(UserWarning, match="W_late.* cannot be estimated"):
        model.fit(panel, Y)
    assert model.tests_.loc["Lags of the features", "df"] == 2
    assert_allclose(model.predict(panel), Y - model.residuals_)
    assert pd.isna(model.impacts().loc["late", "indirect_pvalue"])
