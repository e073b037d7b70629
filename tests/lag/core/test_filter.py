import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skspatial._inputs import standardize_rows
from skspatial._sparse import pattern
from skspatial._sparse.kernels.tree import elimination_tree, postorder
from skspatial.lag._core import Filter, make_filter
from skspatial.lag._core.one_way import OneWayFilter


@pytest.fixture(params=[np.inf, 0], ids=["small", "large"])
def either_size(request, monkeypatch):
    """Take the weights for small ones, and then for large, which have other kernels."""
    monkeypatch.setattr(pattern, "MOST_SMALL_LINKS", request.param)


def random_weights(rng, n, density):
    w = (
        rng.uniform(size=(n, n))
        * (rng.uniform(size=(n, n)) < density)
        * (1 - np.eye(n))
    )
    w[0, 1] = 1
    return standardize_rows(sparse.csr_array(w))


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("one_way", [False, True])
@given(seed=st.integers(0, 10**6), n=st.integers(2, 40), density=st.floats(0.01, 1))
def test_sparse_operations_equal_dense_ones(one_way, seed, n, density):
    rng = np.random.default_rng(seed)
    w, rho = random_weights(rng, n, density), rng.uniform(-0.99, 0.99, n)
    if one_way:
        order = rng.permutation(n)
        w = sparse.triu(w, format="csr")[order][:, order]
    terms, scale = rng.normal(size=(n, rng.integers(1, 14))), rng.lognormal(size=n)
    a = np.eye(n) - rho[:, None] * w.toarray()
    g, filter_ = w @ np.linalg.inv(a), make_filter(w)
    assert isinstance(filter_, OneWayFilter) or not one_way
    gradient, hessian = filter_.determinant_slopes(rho, terms)
    assert_allclose(gradient, -terms.T @ np.diag(g), atol=1e-9)
    assert_allclose(hessian, -terms.T @ (g * g.T) @ terms, atol=1e-9)
    assert filter_.log_determinant(rho) == pytest.approx(np.linalg.slogdet(a)[1])
    diagonal, products = filter_.traces(rho, terms)
    assert_allclose(diagonal, np.diag(g), atol=1e-10)
    assert_allclose(filter_.diagonal(rho), np.diag(g), atol=1e-10)
    assert_allclose(products, terms.T @ (g * g.T) @ terms, atol=1e-9)
    assert_allclose(a @ filter_.solve(rho, terms), terms, atol=1e-9)
    assert_allclose(a.T @ filter_.solve(rho, scale, transposed=True), scale, atol=1e-9)
    *traces, variances = filter_.traces_and_variances(rho, terms, scale)
    assert_allclose(traces[0], diagonal, atol=1e-10)
    assert_allclose(traces[1], products, atol=1e-9)
    assert_allclose(variances, g**2 @ scale**2, atol=1e-9)
    h = w @ np.linalg.inv(np.eye(n) - rho[::-1, None] * w.toarray())
    found = filter_.row_covariances(rho, rho[::-1], scale)
    assert_allclose(found, (g * h) @ scale**2, atol=1e-9)


def test_panels_and_single_columns_together_equal_dense_operations(monkeypatch):
    monkeypatch.setattr(pattern, "MOST_SMALL_LINKS", 0)
    rng = np.random.default_rng(0)
    w = random_weights(rng, 200, 0.02)
    filter_, terms = Filter(w), rng.normal(size=(200, 8))
    assert {1, 16} <= set(np.diff(filter_._pattern.panels))
    for rho in (rng.uniform(-0.9, 0.9, 200), np.zeros(200)):
        g = w @ np.linalg.inv(np.eye(200) - rho[:, None] * w.toarray())
        assert_allclose(filter_.traces(rho, terms)[1], terms.T @ (g * g.T) @ terms)
        _, _, variances = filter_.traces_and_variances(rho, terms, np.ones(200))
        assert_allclose(variances, (g**2).sum(axis=1))


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("n_terms", [1, 3])
@pytest.mark.parametrize("largest", [-0.89, 0, 0.3, 0.89, 0.9999])
@pytest.mark.parametrize("units", [1, 1e4])
def test_the_determinants_slopes_equal_dense_ones(n_terms, largest, units):
    rng = np.random.default_rng(0)
    w, terms = random_weights(rng, 200, 0.03) * units, rng.uniform(size=(200, n_terms))
    rho = largest * rng.uniform(0.99, 1, 200) / units
    g = w @ np.linalg.inv(np.eye(200) - rho[:, None] * w.toarray())
    gradient, hessian = Filter(w).determinant_slopes(rho, terms)
    assert_allclose(gradient, -terms.T @ np.diag(g), rtol=1e-9)
    assert_allclose(hessian, -terms.T @ (g * g.T) @ terms, rtol=1e-3)


def dense_fill(linked):
    """Eliminate a symmetric pattern, and return what lies below its diagonal."""
    linked = linked.copy()
    for j in range(len(linked)):
        linked[j:, j:] |= np.outer(linked[j:, j], linked[j, j:])
    return np.tril(linked, -1)


@given(seed=st.integers(0, 10**6), n=st.integers(2, 60), density=st.floats(0.01, 0.2))
def test_a_postorder_gathers_subtrees_and_adds_no_entries(seed, n, density):
    rng = np.random.default_rng(seed)
    w, order = random_weights(rng, n, density), rng.permutation(n)
    both = sparse.csr_array((w + w.T) != 0)
    linked = both.toarray()[np.ix_(order, order)]
    fill = dense_fill(linked)
    starts, neighbors = both.indptr.astype(np.int64), both.indices.astype(np.int64)
    parent = elimination_tree(starts, neighbors, np.argsort(order), order)
    assert_array_equal(parent, np.where(fill.any(axis=0), fill.argmax(axis=0), n))

    places, subtrees = postorder(parent), [[node] for node in range(n + 1)]
    for node in range(n):
        subtrees[parent[node]] += subtrees[node]
        run = places[node] - np.arange(len(subtrees[node]))
        assert set(places[subtrees[node]]) == set(run)
    again = np.argsort(places)
    assert dense_fill(linked[np.ix_(again, again)]).sum() == fill.sum()


def test_solve_pivots_where_it_must_and_follows_a_rho_changed_in_place():
    w = sparse.csr_array([[0, 1, 0], [1, 0, 1], [0, 1, 0.0]])
    filter_, rho, sides = Filter(w), np.zeros(3), np.arange(3.0)
    for value in (0.2, 0.4, 1):  # the last has a zero pivot in every order
        rho[:] = value
        expected = np.linalg.solve(np.eye(3) - value * w.toarray(), sides)
        assert_allclose(filter_.solve(rho, sides), expected)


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


def test_a_link_to_itself_or_one_loop_needs_the_general_filter():
    chain = sparse.eye_array(5, k=-1, format="lil")
    assert isinstance(make_filter(chain.tocsr()), OneWayFilter)
    for row, column in [(2, 2), (0, 4)]:
        w = chain.copy()
        w[row, column] = 0.5
        assert not isinstance(make_filter(w.tocsr()), OneWayFilter)
