import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from skspatial.autocorrelation._quadratic import ratio_quantile, tails


def imhof(weights):
    def integrand(u):
        angle, size = (
            np.arctan(weights * u).sum() / 2,
            np.prod((1 + (weights * u) ** 2) ** 0.25),
        )
        return np.sin(angle) / (u * size)

    return 0.5 + integrate.quad(integrand, 0, np.inf, limit=500)[0] / np.pi


@given(seed=st.integers(0, 10**6), size=st.integers(4, 60))
def test_tails_equal_imhofs_integral(seed, size):
    weights = np.random.default_rng(seed).normal(size=size)
    assert tails(weights)[1] == pytest.approx(imhof(weights), abs=1e-7)


@pytest.mark.parametrize("df", [(1, 1), (1, 40), (5, 8), (600, 700)])
@pytest.mark.parametrize("probability", [1e-30, 1e-6, 0.05, 0.5, 0.99])
def test_tails_equal_the_f_law_however_small(df, probability):
    critical = stats.f.ppf(probability, *df)
    if critical < 1e-11:
        critical = 1e-9
    weights = np.r_[np.full(df[0], 1 / df[0]), np.full(df[1], -critical / df[1])]
    assert tails(weights)[0] == pytest.approx(
        stats.f.cdf(critical, *df), rel=1e-7, abs=0
    )


def test_quantiles_equal_the_beta_law():
    eigenvalues = np.r_[np.ones(3), np.zeros(9)]
    assert ratio_quantile(eigenvalues, 0.9) == pytest.approx(
        stats.beta.ppf(0.9, 1.5, 4.5)
    )
