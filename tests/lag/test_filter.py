import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from skspatial._inputs import standardize_rows
from skspatial.lag._filter import Filter


def random_weights(rng, n, density):
    w = (
        rng.uniform(size=(n, n))
        * (rng.uniform(size=(n, n)) < density)
        * (1 - np.eye(n))
    )
    w[0, 1] = 1
    return standardize_rows(sparse.csr_array(w))


@given(seed=st.integers(0, 10**6), n=st.integers(2, 40), density=st.floats(0.01, 1))
def test_sparse_operations_equal_dense_ones(seed, n, density):
    rng = np.random.default_rng(seed)
    w, rho = random_weights(rng, n, density), rng.uniform(-0.99, 0.99, n)
    terms, scale = rng.normal(size=(n, 3)), rng.lognormal(size=n)
    a = np.eye(n) - rho[:, None] * w.toarray()
    g, filter_ = w @ np.linalg.inv(a), Filter(w)
    assert filter_.log_determinant(rho) == pytest.approx(np.linalg.slogdet(a)[1])
    diagonal, products = filter_.traces(rho, terms)
    assert_allclose(diagonal, np.diag(g), atol=1e-10)
    assert_allclose(products, terms.T @ (g * g.T) @ terms, atol=1e-9)
    assert_allclose(filter_.row_variances(rho, scale), g**2 @ scale**2, atol=1e-9)


@pytest.mark.parametrize("n", [30, 320])
def test_admissible_is_a_spectral_radius_below_one(n):
    rng = np.random.default_rng(0)
    w = random_weights(rng, n, 6 / n)
    for rho in (rng.normal(size=n), rng.lognormal(size=n), -rng.lognormal(size=n)):
        radius = np.abs(np.linalg.eigvals(rho[:, None] * w.toarray())).max()
        assert np.abs(rho / radius).max() > 1.1
        assert Filter(w).admissible(0.7 * rho / radius)
        assert not Filter(w).admissible(1.01 * rho / radius)


def test_spectral_radius_of_binary_weights():
    w = sparse.csr_array(
        random_weights(np.random.default_rng(0), 40, 0.2) > 0, dtype=float
    )
    expected = np.abs(np.linalg.eigvals(w.toarray())).max()
    assert Filter(w).spectral_radius() == pytest.approx(expected)
