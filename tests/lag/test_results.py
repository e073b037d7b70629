"""Impacts with standard errors, frames of local results, and maps of slopes."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skspatial import ExpansionSLM, SpregRegressor, ZoomSLM
from skspatial._migration.lag import recover_terms
from skspatial.lag._zoom.report import departs
from tests.lag.samples import SPREG, market
from tests.simulations import lag as simulation
from tests.simulations.scan import as_libpysal
from tests.stored.reading import read_stored, stored_estimators

X, Y, W = market()
DENSE = W.toarray()
KINDS = ["direct", "indirect", "total"]
ERRORS = [f"{kind}_std_error" for kind in KINDS]


def row_impacts(rho, coefficients):
    """Return each row's impacts of a feature with coefficients on x, Wx, ..."""
    own = sum(b * np.linalg.matrix_power(DENSE, p) for p, b in enumerate(coefficients))
    effects = np.linalg.solve(np.eye(150) - np.reshape(rho, (-1, 1)) * DENSE, own)
    direct, total = np.diag(effects), effects.sum(axis=1)
    return np.array([direct, total - direct, total])


def delta_method(function, estimate, covariance):
    steps = 1e-6 * np.eye(len(estimate))[: len(covariance)]
    slopes = np.array([function(estimate + h) - function(estimate - h) for h in steps])
    return np.sqrt(np.einsum("i...,ij,j...->...", slopes, covariance, slopes)) / 2e-6


def test_expansion_errors_equal_the_dense_delta_method():
    model = ExpansionSLM().fit(X, Y)
    xy = X.get_coordinates()
    terms = np.column_stack([np.ones(150), xy - xy.mean()])
    fitted = model.params_["estimate"].to_numpy(), model.covariance_

    def of_age(values):
        return row_impacts(terms @ values[-3:], values[[2]])

    table = model.impacts(std_errors=True)
    assert table.columns.tolist() == KINDS + ERRORS
    assert table[KINDS].equals(model.impacts())
    expected = delta_method(lambda values: of_age(values).mean(axis=1), *fitted)
    assert_allclose(table.loc["age", ERRORS], expected, rtol=1e-6)
    per_row = model.impacts(per_row=True, std_errors=True).xs("age", axis=1, level=1)
    assert_allclose(per_row[ERRORS].T, delta_method(of_age, *fitted), rtol=1e-5)
    expected = delta_method(lambda values: terms @ values[-3:], *fitted)
    assert_allclose(model.to_geodataframe()["error_rho"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "n_lags"),
    [
        ("OLS", 0),
        ("OLS", 2),
        ("ML_Error", 0),
        ("GM_Lag", 1),
        ("ML_Lag", 2),
        ("GM_Combo", 0),
        ("GM_Combo_Het", 0),
    ],
)
def test_spreg_impacts_equal_the_dense_delta_method(name, n_lags):
    model = SpregRegressor(name, model_params={"slx_lags": n_lags}).fit(X, Y)
    fit, width = model.model_, 3 + 2 * n_lags

    def of_age(values):
        rho = values[width] if hasattr(fit, "rho") else 0
        return row_impacts(rho, values[2:width:2]).mean(axis=1)

    found, betas = model.impacts(std_errors=True).loc["age"], fit.betas.ravel()
    assert_allclose(found[KINDS], of_age(betas), atol=1e-12)
    assert_allclose(found[ERRORS], delta_method(of_age, betas, fit.vm), 1e-6, 1e-10)


def test_both_lag_models_agree_with_spregs_multipliers_and_with_draws():
    peer = SpregRegressor("ML_Lag").fit(X, Y)
    ours = ExpansionSLM(degree=0, **SPREG).fit(X, Y).impacts(std_errors=True)
    assert_allclose(peer.impacts(std_errors=True), ours, rtol=1e-5)
    multipliers = spreg.spmultiplier(as_libpysal(W), peer.rho_, method="full")
    expected = np.outer(peer.coef_, [multipliers[k] for k in ("adi", "aii", "ati")])
    assert_allclose(ours[KINDS], expected, rtol=1e-5)

    fit, rng = peer.model_, np.random.default_rng(0)
    _, area, _, rho = rng.multivariate_normal(fit.betas.ravel(), fit.vm, 5000).T
    direct = area * (1 / (1 - np.outer(rho, np.linalg.eigvals(DENSE)))).real.mean(
        axis=1
    )
    drawn = np.std([direct, area / (1 - rho) - direct, area / (1 - rho)], axis=1)
    assert_allclose(ours.loc["area", ERRORS], drawn, rtol=0.08)


def test_an_explosive_rho_has_no_impacts():
    model = SpregRegressor("GM_Lag").fit(X, Y)
    assert "total_std_error" in model.summary()
    model.rho_ = model.model_.betas[-1] = 1.2
    with pytest.raises(ValueError, match="grow without limit"):
        model.impacts()
    assert "impacts" not in model.summary()


def test_the_spreg_summary_gives_two_sided_pvalues():
    model = SpregRegressor("ML_Lag").fit(X, Y)
    for line in str(model.summary()).split("Parameters\n")[1].splitlines()[1:5]:
        estimate, error, pvalue = map(float, line.replace("<", "").split()[1:])
        assert pvalue == pytest.approx(2 * stats.norm.sf(abs(estimate / error)), 0.05)


@pytest.mark.parametrize("model", [ExpansionSLM(), ZoomSLM(zoom=40)], ids=str)
def test_frames_keep_the_rows_and_share_no_memory(model):
    named = X.set_axis([f"r{i // 2}" for i in range(150)]).set_crs(25830)
    frame = model.fit(named, Y).to_geodataframe()
    assert frame.geometry.equals(named.geometry)
    assert frame.crs == named.crs
    assert_array_equal(frame[["rho", "residual"]].T, [model.rho_, model.residuals_])
    assert not np.shares_memory(frame["residual"].to_numpy(), model.residuals_)


def test_a_slope_map_colours_only_what_differs_from_the_whole_sample():
    X, y, _ = market(600, lambda x, y: 0)
    east = X.geometry.x.to_numpy()
    shift = 2.0 * (east > 0.85) - 2.0 * (east < 0.15)
    model = ZoomSLM(zoom=60).fit(X, y + shift * X["area"])
    frame = model.to_geodataframe()
    assert_array_equal(frame["error_coef_age"], model.coef_errors_[:, 1])
    assert frame["differs_coef_area"][east > 0.93].all()
    assert frame["differs_coef_area"][abs(east - 0.5) < 0.15].mean() < 0.3

    def grey(**options):
        colors = model.plot(**options).collections[0].get_facecolor()
        plt.close("all")
        return (colors[:, :3] == 200 / 255).all(axis=1)

    assert_array_equal(grey(feature="area"), ~frame["differs_coef_area"])
    assert grey(feature="age").all()
    typical = f"Median window: {np.median(model.coef_[:, 0]):.3g}"
    assert typical in model.plot(feature="area").get_title()
    plt.close("all")
    assert not grey(feature="age", alpha=None).any()
    assert_array_equal(grey(alpha=0.05), ~frame["differs_rho"])
    with pytest.raises(ValueError, match=r"feature.*area"):
        model.plot(feature="size")
    with pytest.raises(ValueError, match="alpha"):
        model.plot(feature="area", alpha=5)


def test_departures_allow_for_the_number_of_tests():
    options = {"window_rows": 50, "n_parameters": 3, "alpha": 0.05}
    assert departs(np.array([2.5, np.nan]), np.ones(2), **options).tolist() == [1, 0]
    gaps = np.append([2.5, -6], np.zeros(98))
    assert np.flatnonzero(departs(gaps, np.ones(100), **options)).tolist() == [1]
    assert simulation.colored_rows("none", 20)["slope, maps"] <= 0.15


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_models_stored_in_format_1_have_the_new_results():
    seen = set()
    for model in stored_estimators(read_stored(1)):
        seen.add(type(model))
        if isinstance(model, ExpansionSLM | SpregRegressor):
            assert (model.impacts(std_errors=True)[ERRORS] > 0).all(axis=None)
        if isinstance(model, ExpansionSLM):
            ends = model.impact_intervals()
            assert (ends["direct_lower"] < model.impacts()["direct"]).all()
            assert (ends["direct_upper"] > model.impacts()["direct"]).all()
        if isinstance(model, ExpansionSLM | ZoomSLM):
            assert (model.to_geodataframe()["error_rho"] > 0).all()
    assert seen >= {ExpansionSLM, SpregRegressor, ZoomSLM}


@pytest.mark.parametrize("indicators", [None, "age", "side"])
def test_terms_are_recovered_from_what_format_1_kept(indicators):
    frame = X.assign(side=pd.Categorical(list("abc") * 50))
    model = ExpansionSLM(indicators=indicators).fit(frame, Y)
    assert_allclose(recover_terms(vars(model)), model._terms, atol=1e-9)


def test_terms_that_format_1_lost_leave_the_standard_errors_blank():
    model = ExpansionSLM(indicators="age", degree=2).fit(X, Y)
    expected = model.impacts()
    model._terms = recover_terms(vars(model))
    found = model.impacts(std_errors=True)
    assert_allclose(found[KINDS], expected)
    assert found[ERRORS].isna().all(axis=None)
    assert model.to_geodataframe()["error_rho"].isna().all()
    with pytest.raises(ValueError, match="Fit it again"):
        model.impact_intervals()
