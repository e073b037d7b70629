"""A row with no neighbours takes the average lag, in every lag estimator."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    LagStabilityTest,
    SpregRegressor,
    ZoomSLM,
)
from skspatial._inputs import standardize_rows
from tests.lag.samples import market
from tests.simulations.scan import as_libpysal

pytestmark = pytest.mark.filterwarnings("ignore:3 of 300 rows are islands")

X, Y, W = market(300, lambda x, y: 0.5)
LOG_PRICE = 12 + 0.1 * Y
MAINLAND = sparse.diags_array(1.0 * (np.arange(300) >= 3))
CUT = standardize_rows(sparse.csr_array(MAINLAND @ W @ MAINLAND))
MODELS = [
    ClusterRegression(dependence="lag"),
    ClusterRegression(dependence="both"),
    ClusterRegression(dependence="lag", durbin=True),
    ExpansionSLM(),
    ExpansionSLM(degree=0, prediction="reduced"),
    ZoomSLM(),
    SpregRegressor("ML_Lag"),
]


@pytest.mark.parametrize("model", [*MODELS, LagStabilityTest()], ids=str)
def test_three_islands_leave_rho_where_it_was_at_any_origin_of_y(model):
    whole = clone(model).set_params(w=W).fit(X, LOG_PRICE).rho_
    model = clone(model).set_params(w=CUT)
    dollars = model.fit(X, LOG_PRICE).rho_
    assert np.mean(dollars) == pytest.approx(np.mean(whole), abs=0.03)
    assert_allclose(model.fit(X, LOG_PRICE - 14).rho_, dollars, atol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_predictions_give_islands_the_lag_that_the_fit_gave(model):
    model = clone(model).set_params(w=CUT)
    dollars = model.fit(X, LOG_PRICE).predict(X)
    if model.get_params().get("prediction") != "reduced":
        assert_allclose(dollars, LOG_PRICE - model.residuals_)
    assert_allclose(model.fit(X, LOG_PRICE - 14).predict(X), dollars - 14, atol=1e-5)


def test_the_tests_examine_the_model_with_that_lag():
    model = ClusterRegression(dependence="lag", w=CUT).fit(X, LOG_PRICE)
    described = model.__skspatial_model__()
    assert described.was_fitted_with(CUT)
    assert described.unbiased.rho == pytest.approx(model.rho_, abs=1e-5)
    expected = LagStabilityTest(w=CUT).fit(X, LOG_PRICE).statistic_
    found = LagStabilityTest().fit(X, model).statistic_
    assert found == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:::spreg", "ignore:::libpysal")
def test_weights_as_they_are_given_keep_spregs_lag_of_zero():
    features = X[["area", "age"]].to_numpy()
    peer = spreg.ML_Lag(LOG_PRICE[:, None], features, as_libpysal(CUT))
    model = ClusterRegression(
        dependence="lag", w=CUT, row_standardize=False, reml=False
    )
    with pytest.warns(UserWarning, match="rho depends on the origin of y"):
        model.fit(X, LOG_PRICE)
    assert_allclose(model.params_["estimate"], peer.betas.ravel(), atol=1e-5)
