import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    Neighbors,
    NormalScan,
    SpregRegressor,
    VarianceScan,
)
from skspatial.datasets import make_dependent
from tests.lag.samples import SPREG, columbus, market
from tests.simulations.scan import as_libpysal

X, _, W = market(200)
RNG = np.random.default_rng(0)
EAST, NORTH = (X.get_coordinates() > 0.5).to_numpy().T
ERRORS = make_dependent(W, "sem", 0.4, errors=RNG.normal(size=200) * (1 + 2 * NORTH))
Y = make_dependent(W, "sar", 0.3, mean=(2 + EAST) * X["area"] + 2 * EAST, errors=ERRORS)
GROUPED = X.assign(side=np.where(EAST, "east", "west"), half=NORTH)
FEATURES = X[["area", "age"]].to_numpy()
SCAN = {"permutations": 99, "random_state": 0, "max_clusters": 1}


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize(
    ("dependence", "name"), [("lag", "ML_Lag"), ("error", "ML_Error")]
)
def test_without_groups_it_equals_spreg(dependence, name):
    peer = getattr(spreg, name)(Y[:, None], FEATURES, as_libpysal(W))
    model = ClusterRegression(dependence=dependence, **SPREG).fit(X, Y)
    assert_allclose(model.params_["estimate"], peer.betas.ravel(), atol=1e-5)
    assert_allclose(model.params_["std_error"], peer.std_err, rtol=1e-4)
    assert_allclose(model.params_["pvalue"], np.array(peer.z_stat)[:, 1], atol=1e-5)
    assert model.loglik_ == pytest.approx(peer.logll)
    expected = SpregRegressor(name).fit(X[:150], Y[:150]).predict(X[150:])
    assert_allclose(model.fit(X[:150], Y[:150]).predict(X[150:]), expected, atol=1e-4)


def test_both_terms_equal_spatialregs_sacsarlm():
    """The figures are those of spatialreg 1.2.6, on row-standardised neighbours."""
    X, y, w = columbus()
    model = ClusterRegression(dependence="both", w=w, coords=("X", "Y"), **SPREG)
    model.fit(X, y)
    estimates = [47.783766, -1.0258936, -0.2816509, 0.3680673, 0.1666793]
    errors = [9.902659, 0.3263261, 0.09003346, 0.1966765, 0.2966055]
    assert_allclose(model.params_["estimate"], estimates, atol=1e-4)
    assert_allclose(model.params_["std_error"], errors, rtol=1e-4)
    assert model.loglik_ == pytest.approx(-182.234759)


def dense_moments(theta, design, precision):
    """Return the mean and covariance of y for (beta, rho, lambda, log variances)."""
    a, b = (np.linalg.inv(np.eye(200) - value * W.toarray()) for value in theta[-4:-2])
    root = a @ b * np.sqrt(np.exp(theta[-2:])[1 * NORTH] / precision)
    return a @ design @ theta[:-4], root @ root.T


def test_with_groups_it_equals_a_dense_twin():
    precision, west = np.linspace(1, 3, 200), ~EAST
    model = ClusterRegression(
        dependence="both",
        mean_groups="side",
        variance_groups="half",
        regimes=["area"],
        **SPREG,
    ).fit(GROUPED, Y, precision=precision)
    design = np.column_stack([np.ones(200), FEATURES, west, west * X["area"]])
    theta = np.append(model.params_["estimate"], np.log(model.variances_))

    def loglik(theta):
        return stats.multivariate_normal(
            *dense_moments(theta, design, precision)
        ).logpdf(Y)

    assert model.loglik_ == pytest.approx(loglik(theta))
    assert model.aic_ == pytest.approx(2 * (len(theta) - 1 - loglik(theta)))
    assert_allclose(optimize.approx_fprime(theta, loglik, 1e-8), 0, atol=0.02)
    mean, covariance = dense_moments(theta, design, precision)
    nudged = [
        dense_moments(theta + step, design, precision) for step in 1e-7 * np.eye(9)
    ]
    means = np.array([(m - mean) * 1e7 for m, _ in nudged])
    spreads = np.array(
        [np.linalg.solve(covariance, c - covariance) * 1e7 for _, c in nudged]
    )
    information = means @ np.linalg.solve(covariance, means.T)
    information += np.einsum("aij,bji->ab", spreads, spreads) / 2
    assert_allclose(model.covariance_, np.linalg.inv(information)[:7, :7], 1e-3, 1e-8)
    assert_allclose(Y - model.predict(GROUPED.drop(columns="half")), model.residuals_)

    def impacts(theta):
        effect = np.linalg.inv(np.eye(200) - theta[5] * W.toarray()) * (
            theta[1] + west * theta[4]
        )
        return (
            np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()])
            / 200
        )

    slopes = optimize.approx_fprime(theta[:7], impacts)
    errors = np.sqrt(np.diag(slopes @ model.covariance_ @ slopes.T))
    found = model.impacts().loc["area"].iloc[:6]
    assert_allclose(found, [*impacts(theta), *errors], rtol=1e-4)
    by_side = model.impacts(by_group=True).loc["area", "total"]
    assert by_side @ [EAST.mean(), west.mean()] == pytest.approx(impacts(theta)[2])


def test_least_squares_and_its_tests_equal_statsmodels():
    frame = GROUPED.assign(y=Y)
    peer = smf.ols("y ~ area + age + side + area:side + age:side", frame).fit()
    model = ClusterRegression(mean_groups="side", regimes=True, reml=False)
    model.fit(GROUPED.drop(columns="half"), Y)
    order = [0, 2, 4, 1, 3, 5]
    assert_allclose(model.params_["estimate"], peer.params.iloc[order])
    assert_allclose(model.params_["std_error"], peer.HC0_se.iloc[order])
    model.set_params(**SPREG).fit(GROUPED.drop(columns="half"), Y)
    pooled = smf.ols("y ~ area + age", frame).fit()
    chow = 200 * (pooled.ssr / peer.ssr - 1)
    assert_allclose(
        model.tests_.loc["Chow"][:3].astype(float), [chow, 3, stats.chi2.sf(chow, 3)]
    )
    assert model.aic_ == pytest.approx(peer.aic)
    uneven = ClusterRegression(variance_groups="half", **SPREG).fit(
        GROUPED.drop(columns="side"), Y
    )
    gain = 2 * (uneven.loglik_ - pooled.llf)
    assert uneven.tests_.loc["Equal variances", "statistic"] == pytest.approx(gain)


def test_scans_find_the_groups_and_lend_their_pvalues():
    rng, spot = (
        np.random.default_rng(1),
        np.hypot(X.geometry.x - 0.3, X.geometry.y - 0.25) < 0.2,
    )
    y = (
        X["area"]
        + 4 * spot
        + rng.normal(size=200) * np.where(X.geometry.y > 0.7, 2, 0.4)
    )
    scans = {"mean_groups": NormalScan(**SCAN), "variance_groups": VarianceScan(**SCAN)}
    model = ClusterRegression(**scans).fit(X, y)
    assert not hasattr(scans["mean_groups"], "labels_")
    assert np.mean((model.mean_labels_ == "mean cluster 0") == spot) > 0.97
    dummy = model.params_.loc["mean cluster 0"]
    assert np.isnan(dummy["z"])
    assert dummy["pvalue"] == model.scans_[0].pvalue_ == 0.01
    assert model.tests_["pvalue"].tolist() == [0.01, 0.01]
    assert_allclose(y - model.predict(X), model.residuals_, atol=1e-9)
    again = VarianceScan(**SCAN, min_cluster_size=10).fit(X, model)
    assert again.statistic_ < model.scans_[1].statistic_ / 2
    for kind in ("mean", "variance", "residuals"):
        assert model.plot(kind=kind).get_title()


def test_the_papers_last_model_can_be_cross_validated():
    """Regimes by district, with a scan's clusters as dummies, and a lag."""
    model = ClusterRegression(
        dependence="lag", mean_groups=["side", NormalScan(**SCAN)], regimes=True
    )
    frame = GROUPED.drop(columns="half")
    plain = cross_val_score(ExpansionSLM(degree=0), X, Y)
    scores = cross_val_score(model, frame, Y, error_score="raise")
    assert scores.mean() == pytest.approx(plain.mean(), abs=0.02)


def test_slope_intervals_cover_after_scans():
    rng = np.random.default_rng(0)
    scans = {"mean_groups": NormalScan(**SCAN), "variance_groups": VarianceScan(**SCAN)}
    model = ClusterRegression(**scans)
    gaps = []
    for _ in range(40):
        y = X["area"] + (EAST & NORTH) + rng.normal(size=200) * (1 + 2 * NORTH)
        slope = model.fit(X, y).params_.loc["area"]
        gaps.append((slope["estimate"] - 1) / slope["std_error"])
    assert 0.7 < np.sqrt(np.mean(np.square(gaps))) < 1.25


@pytest.mark.parametrize(
    ("options", "frame", "message"),
    [
        (
            {"variance_groups": "g"},
            X.assign(g=X.index < 2),
            "True of 'g' have too few rows",
        ),
        (
            {"mean_groups": "g", "regimes": True},
            X.assign(g=X.index < 3),
            "too few rows",
        ),
        (
            {"mean_groups": "g"},
            X.assign(g=EAST, east=EAST),
            "'east', 'g=True' are collinear",
        ),
        ({"regimes": True}, X, "regimes needs mean_groups"),
        ({"mean_groups": VarianceScan()}, X, "a column or a NormalScan"),
        ({"variance_groups": ["area", "age"]}, X, "one column or a scan"),
        ({"dependence": "sarar"}, X, "dependence must be"),
    ],
)
def test_bad_input_is_named(options, frame, message):
    with pytest.raises(ValueError, match=message):
        ClusterRegression(**options).fit(frame, Y)


def test_an_unseen_group_takes_the_average_and_a_flat_feature_the_base_slope():
    frame = X.assign(side=GROUPED["side"], pool=1.0 * (EAST & NORTH))
    with pytest.warns(UserWarning, match="'pool . side=west' cannot be estimated"):
        ClusterRegression(mean_groups="side", regimes=True).fit(frame, Y)
    model = ClusterRegression(mean_groups="side").fit(frame, Y)
    with pytest.warns(UserWarning, match="did not see 'north'"):
        assert model.predict(frame.assign(side="north")).mean() == pytest.approx(
            Y.mean()
        )


def test_a_fit_that_does_not_converge_says_why():
    explosive = make_dependent(W, "sar", -1.4, mean=X["area"], random_state=0)
    exact = pd.Series(Y).where(NORTH, X["area"])
    for model, y, message in (
        (ClusterRegression(dependence="lag", max_iter=1), Y, "max_iter"),
        (ClusterRegression(dependence="lag"), explosive, "at its limit"),
        (ClusterRegression(variance_groups="half"), exact, "one variance group"),
    ):
        with pytest.warns(ConvergenceWarning, match=message):
            assert not model.fit(GROUPED.drop(columns="side"), y).converged_
        assert "did not converge" in model.summary()


def bumps():
    """Return a y with a strong high cluster and a weak low one."""
    near = [np.hypot(X.geometry.x - c, X.geometry.y - c) < 0.17 for c in (0.25, 0.75)]
    noise = np.random.default_rng(2).normal(size=200)
    return X["area"] + 4 * near[0] - 0.9 * near[1] + noise


def test_each_dummy_has_its_own_clusters_pvalue():
    scan = NormalScan(**SCAN | {"max_clusters": 2, "alpha": 0.9})
    model = ClusterRegression(mean_groups=scan).fit(X, bumps())
    pvalues = model.scans_[0].clusters_["pvalue"].tolist()
    assert pvalues[0] < pvalues[1]
    dummies = model.params_.loc[["mean cluster 0", "mean cluster 1"]]
    assert dummies["pvalue"].tolist() == pvalues
    assert "chosen for being extreme" in model.summary()


def test_every_parameter_has_a_name_of_its_own():
    scans = [
        NormalScan(alternative=side, alpha=0.9, **SCAN) for side in ("high", "low")
    ]
    model = ClusterRegression(dependence="lag", mean_groups=scans)
    model.fit(X.rename(columns={"age": "rho"}), bumps())
    assert model.params_.index.tolist() == [
        "intercept",
        "area",
        "rho (feature)",
        "mean cluster 0",
        "mean cluster 0 of scan 2",
        "rho",
    ]
    assert model.tests_.index.tolist() == ["Chow", "Chow, grouping 2"]
    assert model.impacts().index.tolist() == ["area", "rho"]


@pytest.mark.parametrize("as_array", [False, True])
def test_each_rule_may_name_a_column_of_its_own(as_array):
    frame = X.get_coordinates().join(X[["area"]])
    frame = frame.assign(house=X.index // 2, street=X.index % 7, agent=X.index % 5)
    names = dict(zip(frame, range(6) if as_array else frame, strict=True))
    rules = {name: Neighbors(5, exclude=names[name]) for name in frame.columns[3:]}
    frame = frame.to_numpy() if as_array else frame
    model = ClusterRegression(
        dependence="lag",
        w=rules["house"],
        mean_groups=NormalScan(window="graph", w=rules["street"], **SCAN),
        variance_groups=VarianceScan(window="graph", w=rules["agent"], **SCAN),
        coords=(names["x"], names["y"]),
    ).fit(frame, bumps())
    assert len(model.coef_) == 1
    assert model.scans_[0].n_clusters_ == 1
    assert_allclose(bumps() - model.predict(frame), model.residuals_, atol=1e-9)


def test_a_scan_too_narrow_for_the_model_is_told_so():
    scan = VarianceScan(**SCAN, max_cluster_size=5)
    with pytest.raises(ValueError, match="clusters of at least 10 rows"):
        ClusterRegression(variance_groups=scan).fit(X, Y)


def test_robust_errors_equal_a_dense_sandwich():
    model = ClusterRegression(dependence="lag", reml=False).fit(X, Y)
    bread = ClusterRegression(dependence="lag", **SPREG).fit(X, Y).covariance_
    w = W.toarray()
    design, variance = (
        np.column_stack([np.ones(200), FEATURES]),
        model.variances_.item(),
    )
    g = w @ np.linalg.inv(np.eye(200) - model.rho_ * w)
    mean = model.intercept_ + FEATURES @ model.coef_
    linear = np.column_stack([design, g @ mean]) / np.sqrt(variance)
    squares = model.residuals_**2 / variance
    growth = squares @ w**2 @ squares / (w**2).sum()
    assert growth > 1.2
    meat = linear.T @ (linear * squares[:, None])
    meat[-1, -1] += growth * (np.trace(g @ g + g.T @ g) - 2 * np.trace(g) ** 2 / 200)
    expected = bread @ meat @ bread
    assert_allclose(model.covariance_, expected, rtol=1e-6)
    assert_allclose(model.params_["std_error"] ** 2, expected.diagonal(), 1e-6)
    gradient = np.array([0, 1, 0, model.coef_[0] / (1 - model.rho_)]) / (1 - model.rho_)
    found = model.impacts().loc["area", "total_std_error"]
    assert found == pytest.approx(np.sqrt(gradient @ expected @ gradient))


@pytest.mark.parametrize("reml", [False, True])
def test_scanned_variance_groups_widen_the_errors_of_the_same_groups_given(reml):
    scanned = ClusterRegression(variance_groups=VarianceScan(**SCAN), reml=reml)
    labels = scanned.fit(X, Y).variance_labels_
    given = ClusterRegression(variance_groups="g", reml=reml).fit(X.assign(g=labels), Y)
    design = np.column_stack([np.ones(200), FEATURES])
    design /= given.to_geodataframe()[["std"]].to_numpy()
    hat = pd.Series(np.diag(design @ np.linalg.pinv(design))).groupby(labels)
    share = hat.sum() / 3
    understated = 0 if reml else hat.sum()
    inflation = 1 + (share * (understated + 16 * (1 - share)) / hat.size()).sum()
    assert len(share) == 2
    assert_allclose(scanned.covariance_, inflation * given.covariance_)


def test_the_frame_the_tests_and_the_summary_hold_the_fits_numbers():
    model = ClusterRegression(
        mean_groups="side", variance_groups="half", regimes=["area"]
    )
    frame, estimates = (
        model.fit(GROUPED, Y).to_geodataframe(),
        model.params_["estimate"],
    )
    effect = ~EAST * (
        estimates["side=west"] + estimates["area * side=west"] * X["area"]
    )
    assert_allclose(frame["group_effect"], effect - effect.mean())
    assert_allclose(frame["std"] ** 2, model.variances_[frame["variance_group"]])
    assert (frame["mean_group"] == "side=" + GROUPED["side"]).all()
    assert model.tests_["df"].to_dict() == {
        "Chow": 2,
        "Chow, slopes": 1,
        "Equal variances": 1,
    }
    z = model.params_.loc["area * side=west", "z"]
    assert model.tests_.loc["Chow, slopes", "statistic"] == pytest.approx(z**2)
    summary = model.summary()
    assert f"RMSE  {np.sqrt(np.mean(model.residuals_**2)):.5g}" in summary
    assert "impacts" not in summary
    assert "extreme" not in summary
    examined = model.__skspatial_model__()
    assert not examined.exact
    assert_allclose(
        examined.innovations * frame["std"] / model.residuals_,
        np.sqrt(np.mean(frame["std"] ** 2)),
    )


@pytest.mark.parametrize(
    ("options", "least"),
    [({"mean_groups": "g", "regimes": True}, 4), ({"variance_groups": "g"}, 5)],
)
def test_a_group_needs_more_rows_than_could_be_fitted_exactly(options, least):
    model = ClusterRegression(**options)
    with pytest.raises(ValueError, match=f"needs at least {least}\\."):
        model.fit(X.assign(g=X.index < least - 1), Y)
    assert model.fit(X.assign(g=X.index < least), Y).converged_


def test_scans_take_clusters_large_enough_for_their_use():
    model = ClusterRegression(
        mean_groups=[NormalScan(**SCAN), NormalScan(**SCAN, min_cluster_size=1)],
        variance_groups=VarianceScan(**SCAN),
        regimes=True,
    )
    assert [scan.min_cluster_size for scan in model.fit(X, Y).scans_] == [9, 2, 10]


def test_the_scans_do_not_repeat_the_warning_of_far_rows():
    moved = X.set_geometry(X.geometry.where(X.index > 0, X.translate(50, 50)))
    model = ClusterRegression(mean_groups=NormalScan(**SCAN))
    with pytest.warns(UserWarning, match="far from the rest") as caught:
        model.fit(moved, Y)
    assert len(caught) == 1


@pytest.mark.parametrize("units", [1e-9, 1e9])
def test_extreme_units_of_y_are_not_taken_for_an_exact_fit(units):
    X, y, _ = market()
    usual = ClusterRegression(dependence="lag").fit(X, y)
    scaled = ClusterRegression(dependence="lag").fit(X, units * y)
    assert scaled.converged_
    assert scaled.rho_ == pytest.approx(usual.rho_)
