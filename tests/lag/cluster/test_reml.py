"""Restricted maximum likelihood, and the innovations that the tests take from it."""

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    Neighbors,
    NormalScan,
    SpregRegressor,
    diagnose,
)
from skspatial._inputs import Locations, nearest, standardize_rows
from tests.simulations import reml as simulation
from tests.simulations.scan import as_libpysal

COORDS = {"coords": ("x", "y")}
QUICK = {"permutations": 19, "secondary": None}


def sample(dependence, seed=0, n=180):
    rng = np.random.default_rng(seed)
    X, y, _ = simulation.with_districts(dependence, "normal", rng, n)
    w = standardize_rows(nearest(Locations(X[["x", "y"]].to_numpy()), 5))
    features = pd.get_dummies(X[["size", "district"]], drop_first=True, dtype=float)
    return X, y, w, np.column_stack([np.ones(n), features])


def dense_scores(y, design, w, rho, lambda_, std):
    """Return the restricted scores of rho and lambda, and each row's share of df."""
    eye = np.eye(len(y))
    a, b = eye - rho * w, eye - lambda_ * w
    filtered = b @ design / std[:, None]
    beta = np.linalg.lstsq(filtered, b @ a @ y / std)[0]
    maker = eye - filtered @ np.linalg.pinv(filtered)
    u = a @ y - design @ beta
    e = b @ u / std
    scores = [
        rate / std @ e - np.trace(maker @ (w @ np.linalg.inv(own) * std / std[:, None]))
        for rate, own in ((b @ w @ y, a), (w @ u, b))
    ]
    return np.array(scores), e, maker.diagonal()


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("dependence", ["lag", "error", "both"])
def test_the_estimates_solve_the_dense_equations(dependence, uneven):
    X, y, w, design = sample("error" if dependence == "error" else "lag")
    model = ClusterRegression(dependence=dependence, **COORDS)
    precision = None
    if uneven:
        precision = np.random.default_rng(1).lognormal(0, 0.3, len(y))
        X = X.assign(half=X["x"] > 0.5)
        model.set_params(variance_groups="half")
    model.fit(X, y, precision=precision)
    assert model.converged_
    std = model.to_geodataframe()["std"].to_numpy()
    scores, e, room = dense_scores(
        y, design, w.toarray(), model.rho_, model.lambda_, std
    )
    fitted = [dependence != "error", dependence != "lag"]
    assert_allclose(scores[fitted], 0, atol=2e-3)
    for group in model.variances_.index:
        rows = model.variance_labels_ == group
        assert np.sum(e[rows] ** 2) == pytest.approx(room[rows].sum(), rel=1e-4)


def test_lambda_is_the_peak_of_patterson_and_thompsons_likelihood():
    X, y, w, design = sample("error")
    n, p = design.shape

    def deviance(lambda_):
        b = np.eye(n) - lambda_ * w.toarray()
        squares = np.linalg.lstsq(b @ design, b @ y)[1].item()
        of_design = np.linalg.slogdet(design.T @ b.T @ b @ design)[1]
        return (n - p) * np.log(squares) + of_design - 2 * np.linalg.slogdet(b)[1]

    peak = optimize.minimize_scalar(deviance, bounds=(-0.9, 0.95)).x
    model = ClusterRegression(dependence="error", cov_type="classical", **COORDS)
    model.fit(X, y)
    assert model.lambda_ == pytest.approx(peak, abs=1e-4)
    b = np.eye(n) - peak * w.toarray()
    maker = np.eye(n) - b @ design @ np.linalg.pinv(b @ design)
    spread = w @ np.linalg.inv(b)
    slope = maker @ (spread + spread.T) @ maker
    information = (np.trace(slope @ slope) - np.trace(slope) ** 2 / (n - p)) / 2
    error = model.params_.loc["lambda", "std_error"]
    assert error == pytest.approx(information**-0.5, rel=1e-3)
    assert "REML" in model.summary()


def test_without_a_spatial_term_it_is_statsmodels_least_squares():
    X, y, _ = simulation.two_periods("none", "normal", np.random.default_rng(0), 40)
    X = X.drop(columns="year")
    ours = ClusterRegression(**COORDS).fit(X, y)
    theirs = smf.ols("response ~ size + unit", X.assign(response=y)).fit()
    slope = ours.params_.loc["size"]
    assert slope["estimate"] == pytest.approx(theirs.params["size"])
    assert slope["std_error"] == pytest.approx(theirs.HC2_se["size"])
    slope = ours.set_params(cov_type="classical").fit(X, y).params_.loc["size"]
    assert slope["std_error"] == pytest.approx(theirs.bse["size"])
    assert ours.variances_.item() == pytest.approx(theirs.scale)
    assert ours.loglik_ == pytest.approx(theirs.llf)


def test_the_test_of_a_bend_is_the_exact_f():
    X, y, _, _ = sample("none")
    X = X.assign(size=X["size"].clip(-1, 1).round())
    ours = ClusterRegression(curves=["size"], cov_type="classical", **COORDS).fit(X, y)
    straight, bent = (
        smf.ols(f"response ~ {term} + district", X.assign(response=y)).fit()
        for term in ("size", "C(size)")
    )
    assert ours.tests_["pvalue"].item() == pytest.approx(
        bent.compare_f_test(straight)[1]
    )


@pytest.mark.parametrize("dependence", ["lag", "error"])
def test_it_takes_out_the_bias_of_district_dummies(dependence):
    found = simulation.estimates("districts", dependence, "normal", 40)
    assert found["mean, ML"] < 0.45
    assert found["mean, default"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("dependence", ["lag", "error"])
def test_the_likelihood_is_the_maximum_that_other_models_compare_with(dependence):
    X, y, _, _ = sample(dependence)
    model = ClusterRegression(dependence=dependence, **COORDS)
    restricted = model.fit(X, y).loglik_, model.aic_, model.rho_ + model.lambda_
    model.set_params(reml=False).fit(X, y)
    assert restricted[:2] == (model.loglik_, model.aic_)
    assert restricted[2] > model.rho_ + model.lambda_ + 0.05


@pytest.mark.parametrize("dependence", [None, "lag"])
def test_variance_groups_that_share_many_dummies_settle(dependence):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(size=(150, 2)), columns=["x", "y"])
    X = X.assign(street=rng.integers(50, size=150), half=np.arange(150) % 2)
    model = ClusterRegression(
        dependence=dependence, mean_groups="street", variance_groups="half", **COORDS
    )
    assert model.fit(X, rng.normal(size=150)).converged_


def test_without_a_solution_the_estimates_are_those_of_maximum_likelihood():
    X = pd.DataFrame({"x": np.arange(12.0), "y": 0.0})
    y = X["x"] ** 2 + np.random.default_rng(0).normal(size=12)
    model = ClusterRegression(dependence="lag", w=4, **COORDS)
    with pytest.warns(ConvergenceWarning, match="those of maximum likelihood"):
        found = model.fit(X, y).rho_
    assert found == model.set_params(reml=False).fit(X, y).rho_ < 1


def test_rows_that_only_serve_as_neighbours_are_left_out():
    X, y, _, _ = sample("lag")
    X = X.assign(day=np.arange(len(y)) // 10)
    past = Neighbors(5, before="day")
    model = ClusterRegression(dependence="lag", w=past, **COORDS).fit(X, y)
    df = np.sum(X["day"] > 0) - (len(model.params_) - 1)
    squares = np.sum(model.residuals_[X["day"] > 0] ** 2)
    assert model.converged_
    assert model.variances_.item() == pytest.approx(squares / df)


@pytest.mark.parametrize("cls", [ClusterRegression, ExpansionSLM])
@pytest.mark.parametrize("name", ["reml", "cov_type"])
def test_an_unknown_method_is_refused(cls, name):
    X, y, _, _ = sample("none")
    with pytest.raises(ValueError, match=name):
        cls(**{name: "HC3"}, **COORDS).fit(X, y)


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize("dependence", ["lag", "error"])
def test_robust_scans_and_diagnose_examine_remls_innovations(dependence):
    X, y, w, design = sample(dependence)
    xy = X[["x", "y"]].to_numpy()
    ours = ClusterRegression(dependence=dependence, **COORDS)
    restricted = ours.set_params(reml=True).fit(X, y)
    expected = NormalScan(**QUICK).fit(xy, restricted).statistic_
    evidence = diagnose(restricted, xy, scan_params=QUICK).table["statistic"]
    name = "ML_Lag" if dependence == "lag" else "ML_Error"
    models = [ours.set_params(reml=False).fit(X, y), SpregRegressor(name, **COORDS)]
    if dependence == "lag":
        models.append(ExpansionSLM(degree=0, reml=False, **COORDS))
    for model in models:
        model.fit(X, y)
        scan = NormalScan(**QUICK).fit(xy, model)
        assert scan.statistic_ == pytest.approx(expected, rel=1e-3)
        assert_allclose(scan.values_, model.residuals_)

    theirs = getattr(spreg, name)(y[:, None], design[:, 1:], as_libpysal(w))
    found = diagnose(theirs, xy, scan_params=QUICK).table["statistic"]
    rows = ["Mean scan", "Variance scan", "Neighbours' errors"]
    assert_allclose(found[rows], evidence[rows], atol=0.02)
    without_weights = NormalScan(**QUICK).fit(xy, theirs)
    assert without_weights.statistic_ != pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("dependence", ["lag", "error"])
def test_one_step_for_a_draw_is_nearly_a_new_fit(dependence):
    X, y, w, design = sample(dependence, n=600)
    model = ClusterRegression(dependence=dependence, **COORDS).fit(X, y)
    described = model.__skspatial_model__()
    described = described.unbiased
    mean = design @ model.params_["estimate"].to_numpy()[:-1]
    spread = np.linalg.inv(np.eye(600) - (model.rho_ + model.lambda_) * w.toarray())
    maker = np.eye(600) - described.design @ np.linalg.pinv(described.design)
    draws = np.random.default_rng(1).normal(size=(6, 600))
    gaps = []
    for errors, stepped in zip(draws, described.reestimate(draws), strict=True):
        new = spread @ (mean + errors) if model.rho_ else mean + spread @ errors
        refitted = (
            maker @ ClusterRegression(**model.get_params()).fit(X, new).residuals_
        )
        gaps.append([np.std(maker @ each - refitted) for each in (stepped, errors)])
    with_step, without = np.mean(gaps, axis=0)
    assert with_step < 0.5 * without
