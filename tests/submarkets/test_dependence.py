import pickle
from unittest import mock

import numpy as np
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import NotFittedError

from skspatial import ClusterRegression, FunctionalSubmarkets
from tests.simulations import submarkets as simulation
from tests.submarkets import naive

X, Y = simulation.striped_market(np.random.default_rng(0), [0.6, 0.2, 0, 0.4], 0.3, 300)


def fit(X=X, y=Y, **options):
    usual = {"n_submarkets": 4, "coords": ("x", "y")}
    return FunctionalSubmarkets(zones="zone", n_bootstrap=0, **usual | options).fit(
        X, y
    )


@pytest.mark.parametrize("k", [5, 8])
def test_estimates_and_errors_equal_the_dense_twin(k):
    model = fit(n_neighbors=k)
    u = Y - model.predict_response(X)
    w = Graph.build_knn(X[["x", "y"]].to_numpy(), k).sparse.toarray() / k

    def loss(values):
        return -naive.error_loglik(u, w, model.labels_, values[1:], values[0])

    def slope(values):
        return optimize.approx_fprime(values, loss, 1e-5)

    best, table = optimize.minimize(loss, np.zeros(5)).x, model.dependence_
    covariance = np.linalg.inv(optimize.approx_fprime(best, slope, 1e-4))
    assert list(table.index) == ["within", "between", 0, 1, 2, 3]
    assert table["n_links"].iloc[:2].sum() == 300 * k
    widening = naive.lambda_widening(u, w, model.labels_, best[1:], best[0])
    covariance *= np.outer(widening, widening)
    shares = np.append(0, table["n_links"].iloc[2:] / table.loc["within", "n_links"])
    assert_allclose(table["estimate"], [shares @ best, *best], atol=1e-4)
    variances = [shares @ covariance @ shares, *covariance.diagonal()]
    assert_allclose(table["std_error"], np.sqrt(variances), rtol=0.005)


def test_planted_dependence_is_recovered():
    found = simulation.planted_dependence(0.6, 0.1, 3, 12)
    assert abs(found["bias, within"]) < 0.03
    assert abs(found["bias, between"]) < 0.06
    assert found["coverage, each"] > 0.88


def test_one_submarket_is_the_error_model_and_has_no_borders():
    frame, y = simulation.striped_market(np.random.default_rng(0), 0.5, 0.5)
    y = y + frame["zone"] // 5 * (1 - 0.1 * frame["area"])
    table = fit(frame, y, n_submarkets=1).dependence_
    peer = ClusterRegression(dependence="error", coords=("x", "y"))
    expected = peer.fit(frame.drop(columns="zone"), y).lambda_
    assert table.loc["within", "estimate"] == pytest.approx(expected, abs=0.003)
    assert table.loc["between"].isna().tolist() == [True, True, False]


def test_a_tiny_submarket_has_no_estimate():
    table = fit(X.assign(zone=X["zone"].where(X.index > 2, 99)), Y + 9 * (X.index < 3))
    missing = table.dependence_["estimate"].isna()
    assert missing.tolist() == [False, False, True, False, False, False]


def test_it_follows_the_latest_fit_and_survives_pickling():
    with pytest.raises(NotFittedError):
        _ = FunctionalSubmarkets().dependence_
    model = fit()
    stored = pickle.dumps(model.set_params(n_neighbors=9, n_submarkets=2))
    assert model.dependence_.equals(pickle.loads(stored).dependence_)
    assert model.dependence_["n_links"].iloc[:2].sum() == 1500
    assert model.fit(X, Y).dependence_["n_links"].iloc[2:].size == 2


def test_without_locations_there_is_none():
    w = Graph.build_knn(X.groupby("zone")[["x", "y"]].mean().to_numpy(), 3)
    assert fit(X[["area", "zone"]], coords=None, w=w).dependence_ is None


def test_the_optimiser_is_given_the_gradient_of_its_own_loss():
    with mock.patch.object(optimize, "minimize", wraps=optimize.minimize) as minimize:
        assert len(fit().dependence_) > 2
    loss, start = minimize.call_args.args
    numeric = optimize.approx_fprime(start, loss, 1e-6)
    assert_allclose(minimize.call_args.kwargs["jac"](start), numeric, atol=1e-4)
