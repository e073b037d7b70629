"""Each listed class is tested on the residuals that its own library gives."""

import re
from pathlib import Path

import esda
import numpy as np
import pytest
import spreg
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.base import clone
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.sandbox.regression.gmm import IV2SLS

from skspatial import GQSpatialTest, NormalScan, VarianceScan, diagnose
from skspatial._inputs.models.listed import LISTED, Kind, kind_of
from tests.models.samples import (
    DESIGN,
    FEATURES,
    LINKS,
    N_PERIODS,
    PANEL,
    QUICK,
    WEIGHTS,
    XY,
    N,
    X,
    Y,
    describe,
    fit_panel,
    scan_panel,
)
from tests.simulations.scan import as_libpysal

pytestmark = pytest.mark.filterwarnings(
    "ignore:::spreg", "ignore:::libpysal", "ignore:::mgwr", "ignore:::spglm"
)

CLASSES = [
    (library, kind, name)
    for library, kinds in LISTED.items()
    for kind, names in kinds.items()
    for name in names
]
ZONES = (XY[:, 0] // 2).astype(int)
INSTRUMENT = np.random.default_rng(1).normal(size=(N, 1))
ENDOGENOUS = INSTRUMENT + np.random.default_rng(2).normal(size=(N, 1))


def fit_spreg(name):
    options = {"w": as_libpysal(LINKS)}
    if name == "NSLX":
        options = {"coords": XY, "params": [(5, np.inf, "exponential")]}
    if name.endswith("Endog_Regimes"):
        options |= {"n_clusters": 2, "quorum": 25}
    elif name.endswith("Regimes"):
        options["regimes"] = (XY[:, 0] > XY[:, 0].mean()).astype(int).tolist()
    if name.startswith(("TSLS", "GM_Endog")):
        options |= {"yend": ENDOGENOUS, "q": INSTRUMENT}
    model = getattr(spreg, name)(y=Y[:, None], x=FEATURES, **options)
    filtered = "Error" in name or "Combo" in name
    return model, np.ravel(model.e_filtered if filtered else model.u)


def fit_statsmodels(name):
    covariance = np.exp(-np.abs(np.subtract.outer(range(N), range(N))))
    instrumented = np.hstack([DESIGN, ENDOGENOUS]), np.hstack([DESIGN, INSTRUMENT])
    models = {
        "OLS": (sm.OLS(Y, DESIGN), "resid"),
        "WLS": (sm.WLS(Y, DESIGN, WEIGHTS), "wresid"),
        "GLS": (sm.GLS(Y, DESIGN, covariance), "wresid"),
        "GLM": (sm.GLM(Y, DESIGN, var_weights=WEIGHTS), "resid_pearson"),
        "GLSAR": (sm.GLSAR(Y, DESIGN, rho=0.4), "wresid"),
        "GEE": (sm.GEE(Y, DESIGN, ZONES), "resid"),
        "QuantReg": (sm.QuantReg(Y, DESIGN), "resid"),
        "RLM": (sm.RLM(Y, DESIGN), "resid"),
        "IV2SLS": (IV2SLS(Y, *instrumented), "resid"),
        "MixedLM": (sm.MixedLM(Y + 3 * ZONES, DESIGN, ZONES), "resid"),
    }
    model, attribute = models[name]
    results = model.fit()
    residuals = getattr(results, attribute)
    if name == "GLSAR":  # the filter leaves out the first row
        first = results.resid[0] * residuals.std() / results.resid.std()
        residuals = np.r_[first, residuals]
    return results, residuals


def fit_mgwr(name):
    gwr = pytest.importorskip("mgwr.gwr")
    data = XY, Y[:, None], FEATURES
    if name == "GWR":
        results = gwr.GWR(*data, 40, n_jobs=1).fit()
    else:
        selector = pytest.importorskip("mgwr.sel_bw").Sel_BW(
            *data, multi=True, n_jobs=1
        )
        selector.search(multi_bw_min=[50], max_iter_multi=1)
        results = gwr.MGWR(*data, selector, n_jobs=1).fit()
    return results, np.ravel(results.resid_response)


def fit_sklearn(name):
    estimator = getattr(linear_model, name)()
    return estimator, Y - clone(estimator).fit(FEATURES, Y).predict(FEATURES)


FIT = {
    "spreg": fit_spreg,
    "statsmodels": fit_statsmodels,
    "mgwr": fit_mgwr,
    "sklearn": fit_sklearn,
}


def check_every_test(model, residuals, exact):
    y, estimator = (Y, model) if hasattr(model, "get_params") else (model, None)
    for scan in (NormalScan, VarianceScan):
        found = scan(estimator=estimator, **QUICK).fit(X, y)
        assert_allclose(found.values_, residuals, atol=1e-9)
    assert GQSpatialTest(w=LINKS, estimator=estimator).fit(X, y).exact_ == exact
    diagnosis = diagnose(y, X, LINKS, estimator=estimator, scan_params=QUICK)
    assert_allclose(diagnosis.mean_scan.values_, residuals, atol=1e-9)
    assert (diagnosis.table.loc["GQ", "note"] == "approximate") != exact
    return diagnosis


def morans_i(residuals):
    return esda.Moran(residuals, as_libpysal(LINKS), permutations=0).I


@pytest.mark.parametrize(
    ("library", "kind", "name"), [row for row in CLASSES if row[1] is not Kind.PANEL]
)
def test_a_listed_class_is_tested_on_its_own_residuals(library, kind, name):
    model, residuals = FIT[library](name)
    assert kind_of(getattr(model, "model", model), library) is kind
    diagnosis = check_every_test(model, residuals, kind is Kind.LEAST_SQUARES)
    statistic = diagnosis.table.loc["Moran's I", "statistic"]
    assert statistic == pytest.approx(morans_i(residuals))


@pytest.mark.parametrize("name", LISTED["spreg"][Kind.PANEL])
def test_a_listed_panel_is_scanned_within_units(name):
    model = fit_panel(name)
    filtered = "Error" in name or name == "GM_KKP"
    by_period = (model.e_filtered if filtered else model.u).reshape(N_PERIODS, -1)
    expected = np.ravel(by_period - by_period.mean(axis=0))
    for scan in (NormalScan, VarianceScan):
        found = scan_panel(PANEL, model, scan)
        assert_allclose(found.values_, expected, atol=1e-9)
        inside = expected[found.members_[0]]
        assert found.clusters_.loc[0, "mean_inside"] == pytest.approx(inside.mean())
    with pytest.raises(ValueError, match=f"{name} is a panel model"):
        diagnose(model, PANEL[["x", "y"]])


@pytest.mark.parametrize(
    "name", ["Ridge", "Lasso", "ElasticNet", "HuberRegressor", "QuantileRegressor"]
)
def test_a_penalised_or_robust_estimator_keeps_its_design_and_is_not_exact(name):
    estimator, residuals = fit_sklearn(name)
    check_every_test(estimator, residuals, exact=False)
    assert_allclose(describe(Y, estimator=estimator).design, DESIGN)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("alpha", [1e-8, 1.5])
def test_a_regularised_fit_is_not_exact(alpha, refit):
    results = sm.WLS(Y, DESIGN, WEIGHTS).fit_regularized(alpha=alpha, refit=refit)
    found = describe(results)
    assert_allclose(found.innovations, (Y - DESIGN @ results.params) * WEIGHTS**0.5)
    assert not found.exact
    assert found.short_of_least_squares == (alpha > 1)


def test_a_constrained_fit_of_a_listed_class_is_not_exact():
    assert not describe(sm.GLM(Y, DESIGN).fit_constrained("x1 = 0")).exact
    positive = linear_model.LinearRegression(positive=True)
    assert not describe(Y, estimator=positive).exact


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_an_unlisted_class_gives_plain_residuals():
    smoother = BSplines(FEATURES[:, 1:], df=[5], degree=[3])
    additive = GLMGam(Y, DESIGN[:, :2], smoother=smoother, alpha=1.0).fit()
    recursive = sm.RecursiveLS(Y, DESIGN).fit()
    arima = sm.tsa.ARIMA(Y, order=(1, 0, 0)).fit()
    for results, residuals in (
        (additive, additive.resid_response),
        (recursive, recursive.resid),
        (arima, arima.resid),
    ):
        found = describe(results)
        assert_allclose(found.innovations, residuals)
        assert found.design is None
        assert not found.exact


def test_a_users_subclass_counts_as_its_parent_and_the_librarys_does_not():
    mine = type("Mine", (spreg.OLS,), {})
    assert describe(mine(Y[:, None], FEATURES)).exact
    theirs = type("Theirs", (spreg.OLS,), {"__module__": "spreg.new"})
    model = theirs(Y[:, None], FEATURES)
    assert describe(model).design is None
    assert_allclose(describe(model).innovations, model.u.ravel())


def test_the_manual_lists_the_same_classes():
    page = Path(__file__).parents[2] / "docs/fitted-models.md"
    section = page.read_text(encoding="utf-8").split("## Listed classes")[1]
    rows = re.findall(r"^\| (\w+) \| ([a-z ]+) \| (`.*) \|$", section, re.MULTILINE)
    documented = [
        (library, kind, name)
        for library, kind, names in rows
        for name in re.findall(r"`(\w+)`", names)
    ]
    assert sorted(documented) == sorted(CLASSES)
