"""Stand-ins for log|I - rho W| at a constant rho, which spare a fit factorisations."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

# The rough determinant holds up to so near a singular matrix.
_ROUGH_MARGIN = 1e-3
# Nearer to zero than this, a series replaces a quotient that would lose its digits.
_NEAR_ZERO = 1e-4


class RoughDeterminant:
    """A guess at the log-determinant that costs nothing, from which a climb can start.

    The log-determinant is minus the sum of rho^k tr(W^k) / k over k >= 2, and tr(W^k)
    counts the walks of k steps that end where they began. On a plane, that count falls
    as 1 / k. With 2 tr(W²) / k in its place, the sum is a dilogarithm.

    Its methods take what those of a ``Filter`` do, with rho and the one term constant.
    """

    def __init__(self, w: sparse.csr_array) -> None:
        self._largest_sum = float(w.sum(axis=1).max())
        self._returns = 2 * float(w.multiply(w.T).sum()) / self._largest_sum**2

    def admissible(self, rho: np.ndarray) -> bool:
        """Tell whether the sum converges with room to spare."""
        return bool(abs(rho[0]) * self._largest_sum < 1 - _ROUGH_MARGIN)

    def log_determinant(self, rho: np.ndarray) -> float:
        """Return the guess at log|A|."""
        x = rho[0] * self._largest_sum
        return float(self._returns * (x - special.spence(1 - x)))

    def determinant_slopes(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the guess's gradient and Hessian along the term."""
        x = rho[0] * self._largest_sum
        if abs(x) < _NEAR_ZERO:
            slope = -x / 2 - x**2 / 3
            curvature = -1 / 2 - 2 * x / 3
        else:
            slope = 1 + np.log1p(-x) / x
            curvature = -(x / (1 - x) + np.log1p(-x)) / x**2
        speed = terms[0, 0] * self._largest_sum
        gradient = np.array([self._returns * slope * speed])
        return gradient, np.array([[self._returns * curvature * speed**2]])


class Parabola(NamedTuple):
    """The log-determinant and its first two derivatives at one constant ``rho``.

    Within ``reach`` of it, they give the log-determinant to within rounding. A climb's
    last step is that short, and the next climb may start there.
    """

    rho: float
    reach: float
    value: float
    slope: float
    curvature: float

    def covers(self, rho: np.ndarray) -> bool:
        """Tell whether rho is a constant within reach."""
        return bool(abs(rho[0] - self.rho) <= self.reach and is_constant(rho))

    def value_at(self, rho: float) -> float:
        """Return the log-determinant at a rho within reach."""
        gap = rho - self.rho
        return self.value + self.slope * gap + self.curvature * gap**2 / 2

    def slope_at(self, rho: float) -> float:
        """Return the derivative at a rho within reach."""
        return self.slope + self.curvature * (rho - self.rho)


def is_constant(values: np.ndarray) -> bool:
    """Tell whether values are all the same, but for rounding."""
    return bool(np.ptp(values) <= 1e-12 * abs(values.flat[0]))
