import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from skspatial.comparables._kernels.kriging import krige
from tests.comparables import naive


def rows(count, n_kinds, rng):
    values = rng.normal(size=(count, 7 + n_kinds))
    values[:, 4] = rng.uniform(0.5, 2, count)
    values[:, 5] = 1
    return values


@given(st.integers(0, 10**6), st.integers(0, 12), st.integers(0, 3), st.booleans())
def test_weights_variances_and_slopes_equal_their_twin(seed, count, n_kinds, one_site):
    rng = np.random.default_rng(seed)
    sales, homes = rows(20, n_kinds, rng), rows(2, n_kinds, rng)
    if one_site:
        sales[:, :3] = 0
    parameters = rng.normal(-0.5, 0.5, 6 + n_kinds + 2 * (2 + n_kinds))
    premiums = rng.normal(size=20)
    neighbors = np.array([rng.permutation(20)[:12] for _ in homes], dtype=np.int32)
    neighbors[1, count:] = -1
    weights, variances = np.zeros((2, 12)), np.empty(2)
    slopes = np.empty((2, 2, len(parameters)))
    krige(sales, homes, neighbors, parameters, premiums, weights, variances, slopes)

    for home, own in enumerate(neighbors):
        used = own[own >= 0]

        def twin(parameters, home=home, used=used):
            weights, variance = naive.krige(sales[used], homes[home], parameters)
            return np.array([variance, weights @ premiums[used]])

        expected, variance = naive.krige(sales[used], homes[home], parameters)
        assert_allclose(weights[home], np.pad(expected, (0, 12 - len(used))), atol=1e-4)
        assert_allclose(variances[home], variance, rtol=1e-4)
        assert_allclose(slopes[home], approx_fprime(parameters, twin), atol=1e-3)
