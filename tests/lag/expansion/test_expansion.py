from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning

from skspatial import ExpansionSLM, LagStabilityTest
from skspatial.datasets import make_dependent
from skspatial.lag._expansion.degrees import NestedFits
from tests.lag import naive
from tests.lag.samples import PAPER, SPREG, columbus, market
from tests.simulations.scan import as_libpysal

X, Y, W = market()
DESIGN = np.column_stack([np.ones(150), X[["area", "age"]]])


@pytest.mark.parametrize(
    ("degree", "loglik", "beta", "gamma"),
    [
        (0, -182.3904, [45.0793, -1.0316, -0.2659], [0.43102]),
        (1, -180.9919, [45.4599, -1.1926, -0.2309], [0.45344, 0.01276, -0.00735]),
        (
            2,
            -173.9631,
            [53.2302, -0.8574, -0.1746],
            [0.28465, 0.00089, 0.00510, -0.00480, -0.00684],
        ),
    ],
)
def test_columbus_table(degree, loglik, beta, gamma):
    X, y, w = columbus()
    model = ExpansionSLM(w=w, degree=degree, interactions=False, coords=("X", "Y"))
    model.set_params(**PAPER).fit(X, y)
    assert model.loglik_ == pytest.approx(loglik, abs=5.1e-5)
    assert_allclose([model.intercept_, *model.coef_], beta, atol=5.1e-5)
    assert_allclose(model.gamma_, gamma, atol=5.1e-6)
    lm = [2.2896, 7.3676, 6.8473][: 2 + (degree > 0)]
    assert_allclose(model.tests_["lm"], lm, atol=5.1e-5)
    if degree == 2:
        assert_allclose(model.tests_["lr"], [2.80, 16.86, 14.06], atol=0.01)
        assert model.rho_.min() == pytest.approx(-1.09, abs=0.005)


@pytest.mark.filterwarnings("ignore:::spreg")
def test_degree_zero_equals_spreg():
    peer = spreg.ML_Lag(Y[:, None], DESIGN[:, 1:], as_libpysal(W))
    model = ExpansionSLM(degree=0, **SPREG).fit(X, Y)
    assert_allclose(model.params_["estimate"], peer.betas.ravel(), atol=1e-6)
    assert_allclose(model.params_["std_error"], peer.std_err, rtol=1e-5)
    assert_allclose(model.params_[["z", "pvalue"]], peer.z_stat, rtol=1e-3)
    assert_allclose([model.loglik_, model.aic_], [peer.logll, peer.aic])
    reduced = model.set_params(prediction="reduced").predict(X)
    assert_allclose(reduced, peer.predy_e.ravel(), atol=1e-5)


def test_errors_and_impacts_equal_the_dense_formulas():
    model = ExpansionSLM(degree=2, **PAPER).fit(X, Y)
    x, y = (X.get_coordinates() - X.get_coordinates().mean()).to_numpy().T
    terms = np.column_stack([np.ones(150), x, y, x**2, y**2, x * y])
    assert_allclose(terms @ model.gamma_, model.rho_)
    beta = np.r_[model.intercept_, model.coef_]
    matrix = naive.information(
        W.toarray(), DESIGN, terms, beta, model.rho_, model.sigma2_
    )
    assert_allclose(model.covariance_, np.linalg.inv(matrix)[:-1, :-1], rtol=1e-6)

    effect = np.linalg.inv(np.eye(150) - model.rho_[:, None] * W.toarray()) * beta[1]
    per_row = model.impacts(per_row=True)
    assert_allclose(per_row["direct", "area"], np.diag(effect))
    assert_allclose(per_row["indirect", "area"], effect.sum(axis=1) - np.diag(effect))
    assert model.impacts().loc["area", "total"] == pytest.approx(effect.sum() / 150)


def test_units_origin_and_row_order_do_not_move_rho():
    model = ExpansionSLM(degree=3).fit(X, Y)
    order = np.random.default_rng(0).permutation(150)
    moved = X.set_geometry(X.affine_transform([1e4, 0, 0, 1e4, 5e5, 4e6])).iloc[order]
    other = ExpansionSLM(degree=3).fit(moved.assign(age=moved["age"] * 1e6), Y[order])
    assert_allclose(other.rho_, model.rho_[order], atol=1e-7)
    assert other.gamma_[1] * 1e4 == pytest.approx(model.gamma_[1])


def test_categories_give_regimes_and_unseen_ones_the_average():
    X, y, _ = market(600, lambda x, y: np.where(x > 0.5, 0.7, 0.1))
    X["side"] = np.where(X.geometry.x > 0.5, "east", "west")
    model = ExpansionSLM(indicators="side", degree=2).fit(X, y)
    assert model.params_.index[-2:].tolist() == ["gamma_const", "gamma_side=west"]
    assert_allclose(model.gamma_, [0.7, -0.6], atol=0.1)
    with pytest.warns(UserWarning, match="did not see"):
        rho = model.transform(X[:1].assign(side="north"))[0, 0]
    assert rho == pytest.approx(model.rho_.mean())


def test_numeric_indicators_need_no_locations():
    frame = pd.DataFrame(X[["area", "age"]]).join(X.get_coordinates())
    model = ExpansionSLM(w=W, indicators=["x", "y"]).fit(frame, Y)
    assert_allclose(
        model.predict(frame), ExpansionSLM().fit(X, Y).predict(X), atol=1e-7
    )


@pytest.mark.parametrize(
    ("degree", "rho"),
    [
        (0, lambda x, y: 0.5),
        (1, lambda x, y: 0.8 * x),
        (2, lambda x, y: 0.8 - 3 * (x - 0.5) ** 2),
    ],
)
def test_auto_finds_the_degree(degree, rho):
    assert ExpansionSLM(degree="auto").fit(*market(500, rho)[:2]).degree_ == degree


def test_prediction_lags_the_training_neighbours():
    named = X.set_axis([f"r{i}" for i in range(150)])
    graph = Graph.build_knn(named, k=8)
    model = ExpansionSLM(w=graph, trend=False).fit(named[:120], Y[:120])
    assert_allclose(Y[:120] - model.predict(named[:120]), model.residuals_, atol=1e-9)
    links = graph.sparse.toarray()[120:, :120]
    rho, lag = model.transform(named[120:]).T
    assert_allclose(lag, links @ Y[:120] / links.sum(axis=1))
    expected = model.intercept_ + DESIGN[120:, 1:] @ model.coef_ + rho * lag
    assert_allclose(model.predict(named[120:]), expected)


def test_rho_is_not_extrapolated():
    model = ExpansionSLM(degree=2).fit(X, Y)
    rho = model.transform(X.set_geometry(X.translate(2, -3)))[:, 0]
    assert model.rho_.min() <= rho.min() <= rho.max() <= model.rho_.max()


def test_islands_and_components_fit_with_one_warning():
    side = np.where(np.arange(150) < 148, X.geometry.x > 0.5, [2, 3] * 75)
    w = Graph.build_knn(X, k=8).sparse.multiply(side == side[:, None])
    with pytest.warns(UserWarning, match="2 of 150 rows are islands") as caught:
        model = ExpansionSLM(w=w).fit(X, Y)
    assert len(caught) == 1
    assert model.converged_
    lags = model.transform(X)[:, 1]
    assert_allclose(lags[-2:], lags[:-2].mean())


def test_a_held_out_row_without_training_neighbours_takes_the_average_lag():
    w = sparse.block_diag([market(148)[2], [[0, 1], [1, 0]]])
    model = ExpansionSLM(w=w).fit(X[:148], Y[:148])
    with pytest.warns(UserWarning, match="average spatial lag"):
        assert model.transform(X[148:])[0, 1] == pytest.approx((w @ Y)[:148].mean())


@pytest.mark.parametrize("degree", [0, 2])
def test_rho_near_one_fits(degree):
    model = ExpansionSLM(degree=degree).fit(*market(400, lambda x, y: 0.999)[:2])
    assert model.converged_
    assert model.rho_.mean() == pytest.approx(0.999, abs=0.005)


def test_unstandardised_weights_rescale_rho():
    plain = ExpansionSLM(w=5, row_standardize=False).fit(X, Y)
    assert_allclose(5 * plain.rho_, ExpansionSLM().fit(X, Y).rho_, atol=1e-7)


def test_a_fit_that_did_not_converge_says_so():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = ExpansionSLM(max_iter=1).fit(X, Y)
    assert not model.converged_
    assert "did not converge" in model.summary()
    explosive = make_dependent(W, "sar", -1.4, mean=DESIGN[:, 1], random_state=0)
    with pytest.warns(ConvergenceWarning, match="edge of the admissible"):
        assert ExpansionSLM(degree=0).fit(X, explosive).gamma_[0] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({}, X.assign(twice=2 * X["age"] + 1), Y, "'age', 'twice' are collinear"),
        ({}, X.assign(one=1), Y, "'one' are constant"),
        ({}, X, np.ones(150), "y is constant"),
        ({}, X, X["age"], "fit y exactly"),
        ({"w": sparse.csr_array((150, 150))}, X, Y, "no links"),
        ({"degree": -1}, X, Y, "degree"),
        ({"degree": 3}, X[:12], Y[:12], "Too few rows"),
        ({"indicators": "one"}, X.assign(one=1), Y, "indicators are constant"),
        ({"indicators": "id"}, X.assign(id=X.index.astype(str)), Y, "150 categories"),
        ({"indicators": "km"}, X.assign(km="1,5"), Y, "decimal="),
        ({"w": W}, pd.DataFrame(X[["area"]]), Y, "needs the rows' locations"),
        ({"prediction": "best"}, X, Y, "prediction"),
    ],
)
def test_bad_input_is_named(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        ExpansionSLM(**options).fit(X, y)


def test_the_origin_of_y_moves_nothing():
    X, y, _ = market(300)
    y = y + 3 * X.geometry.y.to_numpy()
    new = X.set_geometry(X.translate(0.3, -0.2))
    for degree in (1, 2, "auto"):
        a, b = (ExpansionSLM(degree=degree).fit(X, y + c) for c in (0, 14))
        assert_allclose(b.rho_, a.rho_, atol=1e-6)
        assert_allclose(b.tests_, a.tests_, rtol=1e-4, atol=1e-8)
        assert_allclose(b.predict(new), a.predict(new) + 14, atol=1e-4)
        assert_allclose(y - a.predict(X), a.residuals_, atol=1e-9)


def test_a_trend_equals_its_terms_as_features_and_repeats_none():
    xy = X.get_coordinates().add_prefix("east_or_north_")
    explicit = ExpansionSLM(trend=False).fit(X.join(xy - xy.mean()), Y)
    model = ExpansionSLM().fit(X, Y)
    assert_allclose(model.params_, explicit.params_, rtol=1e-5)
    assert model.params_.index[3:5].tolist() == ["trend_x", "trend_y"]
    assert len(ExpansionSLM().fit(X.join(xy), Y).trend_coef_) == 0


def test_unequal_row_sums_warn_when_y_is_far_from_zero():
    with pytest.warns(UserWarning, match="origin of y"):
        ExpansionSLM(w="delaunay", row_standardize=False, degree=0).fit(X, Y + 12)


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_a_y_that_equals_its_lag_stops_at_the_edge(k):
    X, y = make_blobs(
        30, centers=[[0, 0, 0], [1, 1, 1]], cluster_std=0.1, random_state=0
    )
    model = ExpansionSLM(w=k, coords=(0, 1)).fit(X, y)
    assert not model.converged_
    assert_allclose(model.predict(X), y, atol=1e-3)
    LagStabilityTest(w=k, coords=(0, 1)).fit(X, y)


@pytest.mark.parametrize("degree", [1, 2, "auto"])
@pytest.mark.parametrize("side", [["east", "west"], [0, 1]])
def test_a_degree_that_adds_no_term_has_no_test(side, degree):
    frame = X.assign(side=np.where(X.geometry.x > 0.5, *side))
    tests = ExpansionSLM(indicators="side", degree=degree).fit(frame, Y).tests_
    assert tests.index.tolist() == [(0, 1)]


@pytest.mark.parametrize(
    ("cov_type", "tests"), [("robust", ["lm"]), ("classical", ["lm", "lr"])]
)
def test_the_tests_have_chi_squared_pvalues_at_any_origin_of_y(cov_type, tests):
    near, far = (
        ExpansionSLM(degree=2, cov_type=cov_type).fit(X, Y + c).tests_ for c in (0, 1e6)
    )
    assert near["df"].tolist() == [2, 5, 3]
    assert near.columns[1::2].tolist() == tests
    for test in tests:
        assert_allclose(near[f"{test}_pvalue"], stats.chi2.sf(near[test], near["df"]))
    assert_allclose(far, near, rtol=1e-3)


def test_the_fewest_rows_leave_one_beyond_the_parameters():
    for trend, least in ((False, 7), (True, 9)):
        with pytest.raises(ValueError, match=f"needs at least {least},"):
            ExpansionSLM(trend=trend).fit(X[: least - 1], Y[: least - 1])


@pytest.mark.parametrize(
    ("rejected", "degree"),
    [
        ([], 0),
        ([(1, 2)], 0),
        ([(0, 1)], 1),
        ([(0, 1), (0, 2)], 1),
        ([(0, 2)], 2),
        ([(0, 1), (1, 2)], 2),
    ],
)
def test_auto_follows_the_three_tests(rejected, degree):
    pairs = [(0, 1), (0, 2), (1, 2)]
    pvalues = [0.05 if pair in rejected else 0.06 for pair in pairs]
    table = pd.DataFrame({"lm_pvalue": pvalues}, pd.MultiIndex.from_tuples(pairs))
    fits = SimpleNamespace(tests=lambda highest_fitted: table)
    assert NestedFits.choose_degree(fits, 0.05) == degree


def test_the_summary_holds_the_fits_numbers_and_its_caveat():
    model = ExpansionSLM(**PAPER).fit(X, Y)
    summary = model.summary()
    assert f"{model.rho_.min():.3f} to {model.rho_.max():.3f}" in summary
    assert f"Error variance  {np.mean(model.residuals_**2):.5g}" in summary
    assert f"{2 * (6 - model.loglik_):.5g}" in summary
    assert "total_std_error" in summary
    assert "depends on the origin" in summary
    for other in (ExpansionSLM(), ExpansionSLM(degree=0)):
        assert "depends on the origin" not in other.fit(X, Y).summary()
