"""The one likelihood, against its dense form and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skspatial import ClusterRegression, ExpansionSLM
from skspatial.lag._core import Filter, Profile, SpatialRegression, maximize
from tests.lag.samples import market

X, Y, W = market(80)
DESIGN = np.column_stack([np.ones(80), X["area"]])
PLAIN = replace(
    SpatialRegression.plain(Y, DESIGN, Filter(W)),
    variance_groups=np.arange(80) % 3,
    precision=np.linspace(1, 2, 80),
)
MODELS = {
    "varying": PLAIN.with_lag(np.column_stack([np.ones(80), X.get_coordinates()])),
    "error": replace(PLAIN, has_error=True),
    "both": replace(PLAIN, has_error=True).with_lag(),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_the_density_of_y(name):
    fit = maximize(MODELS[name])
    a = np.eye(80) - fit.rho[:, None] * W.toarray()
    b = np.eye(80) - fit.lambda_ * W.toarray()
    root = np.linalg.inv(b @ a) * fit.std
    law = stats.multivariate_normal(
        np.linalg.solve(a, DESIGN @ fit.beta), root @ root.T
    )
    assert fit.loglik == pytest.approx(law.logpdf(Y))
    assert_allclose(fit.residuals, b @ (a @ Y - DESIGN @ fit.beta), atol=1e-10)
    assert fit.n_iter < 8


@pytest.mark.parametrize("name", MODELS)
def test_the_slopes_equal_finite_differences(name):
    profile = Profile(MODELS[name])
    size = len(profile.parameters_of(np.zeros(80)))
    center = np.array([0.3, -0.1, 0.05])[:size]
    gradient, hessian = profile.slopes(profile.at(center))
    for j, step in enumerate(1e-4 * np.eye(size)):
        above, below = profile.at(center + step), profile.at(center - step)
        assert gradient[j] == pytest.approx((above.loglik - below.loglik) / 2e-4, 1e-5)
        change = profile.slopes(above)[0] - profile.slopes(below)[0]
        assert_allclose(hessian[j], change / 2e-4, rtol=1e-4)


@pytest.mark.parametrize(
    "model", [ClusterRegression(dependence="lag"), ExpansionSLM(degree=0)]
)
def test_a_y_with_no_error_is_told_so(model):
    exact = np.linalg.solve(np.eye(80) - 0.4 * W.toarray(), 1 + X["area"])
    with pytest.warns(ConvergenceWarning, match="fit y exactly"):
        model.fit(X, exact)
    assert_allclose(model.rho_, 0.4)
    nearly = exact + 1e-6 * np.random.default_rng(0).normal(size=80)
    assert model.fit(X, nearly).converged_
