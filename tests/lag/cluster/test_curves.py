"""Curves against dense twins, alone and beside every other term."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.base import clone

from skspatial import ClusterRegression, NormalScan
from tests.lag import test_past_only
from tests.lag.samples import market
from tests.simulations import curves as simulation

N = 240
X, STRAIGHT_Y, W = market(N)
AREA = X["area"].to_numpy()
Y = STRAIGHT_Y + 2 * np.sin(2 * AREA)
MIXED = X.assign(
    kind=pd.Categorical(np.array(["flat", "house", "loft"])[np.arange(N) % 3]),
    lift=np.arange(N) % 2,
    baths=np.array([1, 1, 2, 2, 2, 5, 1])[np.arange(N) % 7],
    east=X.geometry.x > 0.5,
)


def truncated_powers(values):
    """The quadratic splines on the seven quantile knots of AREA, in another basis."""
    knots = np.quantile(AREA, np.arange(1, 6) / 6)
    hinges = np.maximum(values[:, None] - knots, 0) ** 2
    return np.column_stack([values, values**2, hinges])


def band(model, feature):
    return simulation.drawn_band(model, feature, Figure().add_subplot())


@pytest.mark.parametrize("reml", [False, True])
def test_the_curve_its_band_and_its_test_equal_least_squares(reml):
    model = ClusterRegression(curves=["area"], reml=reml, cov_type="classical")
    model.fit(X, Y)
    straight = np.column_stack([np.ones(N), X["age"], AREA])
    twin = sm.OLS(Y, np.hstack([straight[:, :2], truncated_powers(AREA)])).fit()
    assert model.loglik_ == pytest.approx(twin.llf)
    assert model.aic_ == pytest.approx(twin.aic)
    _, pvalue, df = twin.compare_f_test(sm.OLS(Y, straight).fit())
    test = model.tests_.loc["Bend of area"]
    assert_allclose([test["pvalue"], test["df"]], [pvalue, df], rtol=1e-6)

    values, effect, lower, upper = band(model, "area")
    rows = truncated_powers(values) - truncated_powers(AREA).mean(axis=0)
    rows = np.pad(rows, [(0, 0), (2, 0)])
    assert_allclose(effect, rows @ twin.params, atol=1e-8)
    assert_allclose(np.c_[lower, upper], twin.t_test(rows).conf_int(), atol=1e-8)
    _, _, lower, upper = band(model.set_params(cov_type="robust").fit(X, Y), "area")
    robust = twin.get_robustcov_results("HC2" if reml else "HC1", use_t=True)
    assert_allclose(np.c_[lower, upper], robust.t_test(rows).conf_int(), atol=1e-8)
    trend = np.polyfit(AREA, truncated_powers(AREA) @ twin.params[2:], 1)[0]
    assert model.coef_[0] == pytest.approx(trend)


def test_a_curved_durbin_model_and_its_impacts_equal_a_dense_twin():
    model = ClusterRegression(dependence="lag", curves=["area"], durbin=["area"])
    model.set_params(reml=False).fit(X, Y)
    w = W.toarray()
    design = np.column_stack([np.ones(N), X["age"], w @ AREA, truncated_powers(AREA)])

    def loss(rho):
        fit = sm.OLS(Y - rho * w @ Y, design).fit()
        return -fit.llf - np.linalg.slogdet(np.eye(N) - rho * w)[1]

    rho = optimize.minimize_scalar(loss, bounds=(0, 0.9), options={"xatol": 1e-9}).x
    assert model.loglik_ == pytest.approx(-loss(rho))
    beta = np.linalg.lstsq(design, Y - rho * w @ Y)[0]
    rates = (truncated_powers(AREA + 1e-6) - truncated_powers(AREA - 1e-6)) / 2e-6

    def impacts(theta):
        moves = np.diag(rates @ theta[3:-1]) + theta[2] * w
        effects = np.linalg.solve(np.eye(N) - theta[-1] * w, moves)
        direct, total = np.trace(effects) / N, effects.sum() / N
        return np.array([direct, total - direct, total])

    theta = np.append(beta, rho)
    to_twin = np.eye(len(theta))
    to_twin[:-1, :-1] = np.linalg.lstsq(design, model.__skspatial_model__().design)[0]
    gradient = optimize.approx_fprime(theta, impacts, 1e-7) @ to_twin
    std_errors = np.sqrt(np.diag(gradient @ model.covariance_ @ gradient.T))
    found = model.impacts().loc["area"].to_numpy()
    assert_allclose(found[:6], [*impacts(theta), *std_errors], rtol=1e-4)


def test_bands_cover():
    assert (
        0.92 <= simulation.coverage("error", 200, "normal", 30)["band covers"] <= 0.99
    )


def test_a_curve_is_flat_beyond_the_data_in_every_regime():
    model = ClusterRegression(curves=True, mean_groups="east", regimes=["area"])
    model.fit(MIXED, Y)
    for end, beyond in [(AREA.max(), 1e6), (AREA.min(), -1e6)]:
        expected = model.predict(MIXED.assign(area=end))
        assert_allclose(model.predict(MIXED.assign(area=beyond)), expected)


@pytest.mark.parametrize("shape", ["far value", "mostly zeros", "three values"])
def test_a_curve_does_not_swing_where_there_are_no_rows(shape):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=N)
    signal = np.log1p(x)
    if shape == "far value":
        x[0] = 1e5
    elif shape == "mostly zeros":
        x = np.where(x > 2, 2000 + x, 0)
    else:
        x = np.select([x < 1, x < 3], [0, 1], 1000)
    y = signal + 0.1 * rng.normal(size=N)
    model = ClusterRegression(curves=True).fit(x[:, None], y)
    found = model.predict(np.linspace(0, x.max(), 500)[:, None])
    assert y.min() - 0.5 < found.min() and found.max() < y.max() + 0.5
    assert band(model, "x0")[0].max() == x.max()


def test_three_values_give_the_fit_of_their_dummies():
    table = MIXED[["age", "baths"]]
    model = ClusterRegression(curves=["baths"]).fit(table, Y)
    dummies = ClusterRegression(mean_groups="baths").fit(table, Y)
    assert model.loglik_ == pytest.approx(dummies.loglik_)
    two, five = dummies.params_.loc[["baths=2", "baths=5"], "estimate"]
    upper = (five - two) / 3
    slopes = table["baths"].map({1: two, 2: (two + upper) / 2, 5: upper})
    assert model.impacts().loc["baths", "direct"] == pytest.approx(slopes.mean())


@pytest.mark.parametrize("dependence", [None, "lag", "error", "both"])
def test_all_terms_together_ignore_row_order_and_units(dependence):
    model = ClusterRegression(
        dependence=dependence,
        durbin=True,
        curves=True,
        mean_groups="east",
        regimes=["area"],
        variance_groups="east",
    )
    precision = np.linspace(1, 3, N)
    model.fit(MIXED, Y, precision=precision)
    assert "W_kind=loft" in model.params_.index
    assert "Bend of lift" not in model.tests_.index
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.predict(MIXED), Y - model.residuals_, atol=1e-8)

    order = np.random.default_rng(0).permutation(N)
    other = MIXED.assign(area=1e9 + 1e6 * AREA, baths=MIXED["baths"] * 1e-7).iloc[order]
    refit = clone(model).fit(other, Y[order], precision=precision[order])
    assert_allclose(refit.residuals_, model.residuals_[order], atol=1e-5)
    assert_allclose(refit.tests_["statistic"], model.tests_["statistic"], rtol=1e-4)
    for name, unit in [("area", 1e6), ("baths", 1e-7)]:
        found = refit.impacts(by_group=True).loc[name].iloc[:, :6] * unit
        expected = model.impacts(by_group=True).loc[name].iloc[:, :6]
        assert_allclose(found, expected, rtol=1e-3)


def test_curves_work_with_past_neighbours_and_scans_and_join_the_design():
    X, y, _ = test_past_only.market()
    scan = NormalScan(permutations=19, random_state=0, n_jobs=1)
    model = ClusterRegression(
        w=test_past_only.PAST, durbin=True, curves=True, mean_groups=scan
    ).fit(X, y)
    assert_allclose(model.predict(X), y - model.residuals_)
    assert "Curves" in model.summary()
    model = ClusterRegression(durbin=True, curves=True).fit(MIXED, Y)
    described = model.__skspatial_model__()
    assert described.design.shape[1] == len(model.params_)
    assert_allclose(described.design.T @ described.innovations, 0, atol=1e-6)


def test_the_summary_has_one_line_for_a_curve_and_the_map_ignores_it():
    model = ClusterRegression(curves=["area"], durbin=["age"]).fit(X, Y)
    lines = model.summary().split("Average impacts")[0].splitlines()
    (line,) = [line for line in lines if "area" in line]
    assert line.endswith(f"{model.tests_.loc['Bend of area', 'pvalue']:.3g}")
    assert not model.to_geodataframe()["group_effect"].any()
    values, effect, _, _ = band(model, "age")
    assert_allclose(effect, model.coef_[1] * (values - X["age"].mean()))


def test_a_bend_that_another_column_holds_is_left_out():
    table = X.assign(square=AREA**2)
    with pytest.warns(UserWarning, match="curve of .*area.* cannot be estimated"):
        model = ClusterRegression(curves=["area"]).fit(table, Y)
    expected = ClusterRegression(curves=["area"]).fit(X, Y)
    assert_allclose(model.predict(table), expected.predict(X))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"curves": ["lift"]}, "at least three values"),
        ({"curves": ["kind"]}, "Categories"),
        ({"curves": ["size"]}, "not a column"),
        ({"curves": 5}, "not 5"),
        ({"durbin": 1}, "not 1"),
        ({"durbin": ["east"], "mean_groups": "east"}, "holds groups"),
    ],
)
def test_bad_choices_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        ClusterRegression(**params).fit(MIXED, Y)


def test_bad_plots_and_too_few_rows_are_refused():
    model = ClusterRegression(curves=True).fit(MIXED, Y)
    with pytest.raises(ValueError, match="numeric features"):
        model.plot(feature="kind")
    with pytest.raises(ValueError, match="Give one"):
        model.plot(feature="area", kind="mean")
    with pytest.raises(ValueError, match="Too few rows"):
        model.fit(X[:6], Y[:6])
