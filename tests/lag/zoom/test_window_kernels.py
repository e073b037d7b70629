import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from skspatial.lag._zoom.kernels.block import Links, find_pattern
from skspatial.lag._zoom.kernels.determinant import curve_about, traces
from skspatial.lag._zoom.kernels.nearest import Candidates, build_tree, nearest_rows
from skspatial.lag._zoom.kernels.spillover import spillovers
from tests.lag.core.test_filter import random_weights


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 600),
    side=st.sampled_from([1, 3, 20, 10**6]),
    guess=st.sampled_from([0.0, 1.0, 1e9]),
)
def test_nearest_rows_equal_a_full_sort_with_ties(seed, n, side, guess):
    rng = np.random.default_rng(seed)
    points = rng.integers(side, size=(n, 3)).astype(float)
    point = rng.integers(-side, 2 * side, 3).astype(float)
    k, left_out = int(rng.integers(1, n + 1)), int(rng.integers(-1, n))
    room = Candidates(np.empty(n, dtype=np.int64), np.empty(n))
    found, _ = nearest_rows(build_tree(points, 1e-9), point, k, left_out, guess, room)
    distances = np.linalg.norm(points - point, axis=1)
    within = np.flatnonzero(distances <= np.sort(distances)[k - 1] + 1e-9)
    assert_array_equal(found, within[within != left_out])


@njit
def compiled_traces(m, links, rho, errors, steps):
    """Call the functions that only kernels can, at some steps away from rho."""
    pattern = find_pattern(m, links)
    curve = curve_about(links, pattern, rho, 1.0)
    nearby = [rho + curve.radius * step for step in steps]
    found = [traces(curve, near) for near in nearby]
    return spillovers(links, pattern, rho, errors), nearby, found


@pytest.mark.parametrize("m", [2, 64, 65, 150])
@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.5, 0.99])
def test_a_windows_traces_equal_dense_ones(m, rho):
    rng = np.random.default_rng(m)
    w, errors = random_weights(rng, m, 3 / m), rng.normal(size=m)
    links = Links(*(index.astype(np.int32) for index in w.tocoo().coords), w.data)
    steps = np.array([-1, 0.3, 1])

    def dense(rho):
        return np.linalg.solve(np.eye(m) - rho * w.toarray(), w.toarray())

    (squares, lagged), nearby, found = compiled_traces(m, links, rho, errors, steps)
    assert squares == pytest.approx((dense(rho) ** 2).sum(), rel=1e-10)
    assert_allclose(lagged, dense(rho) @ errors, atol=1e-10)
    for near, (first, second) in zip(nearby, found, strict=True):
        g = dense(near)
        assert first == pytest.approx(np.trace(g), rel=1e-7, abs=1e-7)
        assert second == pytest.approx(np.trace(g @ g), rel=1e-5)
