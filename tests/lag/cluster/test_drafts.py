"""The fits of a search: quick standard errors first, and then those of ``fit``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from statsmodels.tools.numdiff import approx_hess

from skspatial import ClusterRegression
from skspatial.lag._cluster.drafts import Draft
from tests.lag.samples import market

X, Y, W = market(120)
X = X[["area", "geometry"]]


def draft(**options):
    model = ClusterRegression(w=W, **options)
    return Draft(model, X, Y, geometry=None, precision=None)


def test_quick_errors_of_a_lag_model_are_those_of_the_likelihoods_curvature():
    lag = draft(dependence="lag", reml=False)
    lag.add_quick_errors()

    def loglik(values):
        intercept, slope, rho, variance = values
        a = np.eye(len(Y)) - rho * W.toarray()
        errors = a @ Y - intercept - slope * X["area"].to_numpy()
        density = -len(Y) * np.log(variance) / 2 - errors @ errors / (2 * variance)
        return density + np.linalg.slogdet(a)[1]

    model = lag.model
    peak = np.append(model.params_["estimate"], model.variances_)
    expected = np.linalg.inv(-approx_hess(peak, loglik))[:3, :3]
    assert_allclose(model.covariance_, expected, rtol=0.01)


@pytest.mark.parametrize("dependence", [None, "lag", "error", "both"])
def test_quick_errors_are_near_the_final_ones_which_are_those_of_fit(dependence):
    drafted = draft(dependence=dependence)
    drafted.add_quick_errors()
    quick = drafted.model.params_["std_error"]
    drafted.finish()
    fitted = clone(drafted.model).fit(X, Y)
    assert_frame_equal(drafted.model.params_, fitted.params_)
    assert_allclose(quick, fitted.params_["std_error"], rtol=0.25)
