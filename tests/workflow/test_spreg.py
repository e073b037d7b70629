import threading
import warnings

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    LagStabilityTest,
    NormalScan,
    SpregRegressor,
)
from skspatial.workflow._spreg.calling import quietly
from tests.lag.samples import SPREG, market
from tests.simulations.scan import as_libpysal

X, Y, W = market()
FEATURES = X[["area", "age"]].to_numpy()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("OLS", {}),
        ("OLS", {"slx_lags": 2}),
        ("ML_Lag", {}),
        ("GM_Lag", {"slx_lags": 1}),
        ("ML_Error", {}),
        ("GM_Error", {}),
        ("GM_Error_Het", {}),
        ("GM_Error_Hom", {}),
        ("GM_Combo", {}),
        ("GM_Combo_Het", {}),
        ("GM_Combo_Hom", {}),
        ("GMM_Error", {"add_wy": True}),
    ],
)
def test_fits_quietly_as_spreg_does(name, options, capsys):
    cls = getattr(spreg, name)
    model = SpregRegressor(cls, model_params=options).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    with warnings.catch_warnings(action="ignore"):
        peer = cls(Y[:, None], FEATURES, w=as_libpysal(W), **options)
    assert_allclose(model.model_.betas, peer.betas, atol=1e-6)
    assert_allclose(Y - model.predict(X), model.residuals_, atol=1e-8)
    assert "area" in model.summary()
    reduced = getattr(peer, "predy_e", peer.predy).ravel()
    assert_allclose(
        model.set_params(prediction="reduced").predict(X), reduced, atol=1e-5
    )


def test_new_rows_are_predicted_as_by_our_own_models():
    for model, peer, columns in (
        ("ML_Lag", ExpansionSLM(degree=0, **SPREG), list(X)),
        ("OLS", LinearRegression(), ["area", "age"]),
    ):
        ours = (
            SpregRegressor(model)
            .fit(X[columns][:120], Y[:120])
            .predict(X[columns][120:])
        )
        expected = peer.fit(X[columns][:120], Y[:120]).predict(X[columns][120:])
        assert_allclose(ours, expected, atol=1e-5)


def test_serves_as_the_estimator_or_the_model_of_a_test():
    model = SpregRegressor("ML_Lag").fit(X, Y)
    statistic = NormalScan().fit(X, model).statistic_
    assert NormalScan(estimator=model).fit(X, Y).statistic_ == pytest.approx(statistic)
    assert NormalScan().fit(X[::-1], model).statistic_ == pytest.approx(statistic)
    expected = LagStabilityTest().fit(X, Y).statistic_
    assert LagStabilityTest().fit(X[::-1], model).statistic_ == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SpregRegressor(spreg.Probit), "model must be one of"),
        (SpregRegressor(spreg.OLS(Y[:, None], FEATURES)), "not a fit of it"),
        (SpregRegressor(model_params={"regimes": [0]}), "cannot follow the rows"),
    ],
)
def test_what_cannot_predict_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


SPATIAL = ["ML_Lag", "GM_Lag", "ML_Error", "GM_Error", "GM_Error_Het", "GM_Combo"]


@pytest.mark.parametrize(("unit", "origin"), [(1e-5, 0), (1e8, 0), (1, 1e7)])
@pytest.mark.parametrize("name", SPATIAL)
def test_results_do_not_depend_on_the_units_or_origin_of_y(name, unit, origin):
    plain, other = (SpregRegressor(name).fit(X, y) for y in (Y, unit * Y + origin))
    assert_allclose([other.rho_, other.lambda_], [plain.rho_, plain.lambda_], atol=1e-4)
    for mode in ("neighbors", "reduced"):
        found = other.set_params(prediction=mode).predict(X)
        expected = plain.set_params(prediction=mode).predict(X)
        assert_allclose((found - origin) / unit, expected, atol=1e-3)


@pytest.mark.parametrize("name", ["ML_Lag", "GM_Lag", "ML_Error", "GM_Combo_Hom"])
def test_the_inner_model_is_in_the_users_units(name):
    y, options = 100 * Y + 1e6, {"slx_lags": 1}
    w = as_libpysal(W)
    ours = SpregRegressor(name, model_params=options).fit(X, y).model_
    with warnings.catch_warnings(action="ignore"):
        peer = getattr(spreg, name)(y[:, None] - 9e5, FEATURES, w=w, **options)
    assert ours.summary.startswith("This report is of (y - ")
    for attribute in ("u", "e_filtered", "e_pred", "x", "sig2", "utu", "logll", "aic"):
        if hasattr(peer, attribute):
            assert_allclose(
                getattr(ours, attribute), getattr(peer, attribute), 1e-3, 0.05
            )
    assert_allclose(ours.betas[1:], peer.betas[1:], rtol=1e-3)
    assert_allclose(ours.std_err[1:], peer.std_err[1:], rtol=1e-3)
    assert_allclose(ours.predy, peer.predy + 9e5)
    if name == "ML_Lag":
        twin = ExpansionSLM(degree=0, **SPREG).fit(
            X.join(pd.DataFrame(W @ FEATURES, columns=["p", "q"])), y
        )
        assert_allclose(ours.std_err, twin.params_["std_error"], rtol=1e-4)


@pytest.mark.parametrize("size", [1 / 200, 30])
@pytest.mark.parametrize("name", SPATIAL)
def test_the_scale_of_the_weights_only_rescales_the_dependence(name, size):
    options = {"row_standardize": False, "model_params": {"slx_lags": 1}}
    w = (W + W.T) / 2
    plain, other = (
        SpregRegressor(name, w=k * w, **options).fit(X, Y) for k in (1, size)
    )
    assert_allclose(
        size * (other.rho_ + other.lambda_), plain.rho_ + plain.lambda_, 1e-4
    )
    assert_allclose(other.predict(X), plain.predict(X), atol=1e-4)


def test_spregs_warnings_are_passed_on_and_an_explosive_rho_has_no_reduced_form():
    X, y, _ = market(rho=lambda x, y: 1.05)
    with pytest.warns(UserWarning, match=r"spreg\.GM_Lag.*outside the boundary"):
        model = SpregRegressor("GM_Lag", prediction="reduced").fit(X, y)
    with pytest.raises(ValueError, match="no reduced form"):
        model.predict(X)


@pytest.mark.parametrize("name", SPATIAL)
def test_dummies_that_mimic_block_weights_are_named(name):
    block = (X.geometry.x.rank().to_numpy() - 1) // 30
    model = SpregRegressor(name, w=1.0 * (block == block[:, None]))
    with pytest.raises(ValueError, match="block weights"):
        model.fit(X.assign(block=pd.Categorical(block)), Y)


def test_rho_at_its_limit_ends_with_a_warning_and_spregs_failures_are_explained():
    block = (X.geometry.x.rank().to_numpy() - 1) // 30
    with pytest.warns(ConvergenceWarning, match="bound on rho"):
        SpregRegressor("ML_Lag", w=1.0 * (block == block[:, None])).fit(X, block)
    explosive = market(rho=lambda x, y: 1.05)[:2]
    with pytest.raises(ValueError, match="GM_Lag failed"):
        SpregRegressor("GM_Lag", model_params={"hard_bound": True}).fit(*explosive)


@pytest.mark.parametrize(("name", "dependence"), [("OLS", None), ("ML_Error", "error")])
def test_the_likelihood_is_in_the_users_units(name, dependence):
    expected = ClusterRegression(dependence=dependence).fit(X, 1e4 * Y).loglik_
    assert SpregRegressor(name).fit(X, 1e4 * Y).loglik_ == pytest.approx(expected)


def test_a_moment_estimate_has_parameters_and_no_likelihood():
    model = SpregRegressor("GM_Combo", model_params={"slx_lags": 1})
    assert not hasattr(model, "params_")
    params = model.fit(X, Y).params_
    assert not hasattr(model, "loglik_")
    assert params.index[3:].tolist() == ["W area", "W age", "rho", "lambda"]
    expected = [*model.slx_coef_[0], model.rho_, model.lambda_]
    assert_allclose(params["estimate"][3:], expected)
    assert_allclose(params["z"], params["estimate"] / params["std_error"])
    assert np.isnan(params.loc["lambda", "std_error"])


def test_a_thread_that_catches_warnings_during_a_call_inherits_none_of_its_filters():
    before = list(warnings.filters)
    entered, may_leave = threading.Event(), threading.Event()

    def overlap():
        with warnings.catch_warnings():
            entered.set()
            may_leave.wait(10)

    other = threading.Thread(target=overlap)
    with quietly():
        warnings.warn("Casting complex values", RuntimeWarning, stacklevel=1)
        other.start()
        entered.wait(10)
    may_leave.set()
    other.join()
    assert warnings.filters == before


@pytest.mark.parametrize("name", ["ML_Lag", "ML_Error", "GM_Lag"])
def test_the_inner_models_other_matrices_are_in_the_users_units(name):
    ours = SpregRegressor(name).fit(X, 100 * Y).model_
    with warnings.catch_warnings(action="ignore"):
        peer = getattr(spreg, name)(100 * Y[:, None], FEATURES, w=as_libpysal(W))
    assert ours.summary.startswith("This report is of (y - 0) / 100 ")
    for attribute in (
        "vm",
        "vm1",
        "varb",
        "z_stat",
        "schwarz",
        "std_y",
        "z",
        "zthhthi",
    ):
        if hasattr(peer, attribute):
            assert_allclose(
                getattr(ours, attribute), getattr(peer, attribute), 1e-3, 1e-7
            )
