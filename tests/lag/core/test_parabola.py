"""The parabola of the log-determinant saves time, and changes no estimate."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial._sparse import pattern
from skspatial.lag._core import Filter, SpatialRegression, maximize
from tests.lag.samples import market

N = 150
X, _, W = market(N)
ONES = np.ones(N)


def dense_determinant(rho):
    """Return log|I - rho W|, and its first two derivatives."""
    a = np.eye(N) - rho * W.toarray()
    g = W @ np.linalg.inv(a)
    return np.linalg.slogdet(a)[1], -np.trace(g), -np.trace(g @ g)


@pytest.mark.parametrize("rho", [-0.89, 0.01, 0.6, 0.99, 0.9999])
@pytest.mark.parametrize("share_of_room", [0, -9e-5, 9e-5, 0.1])
def test_the_determinant_near_an_earlier_rho_is_exact(rho, share_of_room, monkeypatch):
    monkeypatch.setattr(pattern, "MOST_SMALL_LINKS", 0)
    filter_ = Filter(W)
    term = 2 * ONES[:, None]
    filter_.determinant_slopes(rho * ONES, term)

    near = rho + share_of_room * (1 - abs(rho))
    value, slope, curvature = dense_determinant(near)
    assert filter_.log_determinant(near * ONES) == pytest.approx(value, abs=1e-9)
    gradient, hessian = filter_.determinant_slopes(near * ONES, term)
    assert_allclose(gradient, 2 * slope, rtol=1e-6)
    assert_allclose(hessian, 4 * curvature, rtol=1e-3)

    varying = near * np.linspace(1, 0.5, N)
    expected = np.linalg.slogdet(np.eye(N) - varying[:, None] * W.toarray())[1]
    assert filter_.log_determinant(varying) == pytest.approx(expected)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("rho", "lambda_"), [(0.6, 0), (0, 0.9), (0.8, -0.5), (-0.5, 0.8), (0.995, 0.5)]
)
def test_a_climb_on_parabolas_ends_where_an_exact_one_does(
    rho, lambda_, binary, monkeypatch
):
    w = 5 * W if binary else W
    design = np.column_stack([ONES, X["area"]])
    errors = np.random.default_rng(0).standard_t(3, N)
    disturbances = np.linalg.solve(np.eye(N) - lambda_ * W.toarray(), errors)
    y = np.linalg.solve(np.eye(N) - rho * W.toarray(), 0.3 * X["area"] + disturbances)

    def fits(most_small_links):
        monkeypatch.setattr(pattern, "MOST_SMALL_LINKS", most_small_links)
        plain = SpatialRegression.plain(y, design, Filter(w))
        error = replace(plain, has_error=True)
        return [maximize(data) for data in (plain.with_lag(), error, error.with_lag())]

    for guessed, expected in zip(fits(0), fits(np.inf), strict=True):
        assert guessed.status == expected.status == "converged"
        assert guessed.loglik == pytest.approx(expected.loglik, abs=1e-7)
        assert_allclose(guessed.rho, expected.rho, atol=1e-6)
        assert guessed.lambda_ == pytest.approx(expected.lambda_, abs=1e-6)
