"""The exact distribution of a quadratic form in normal variables.

Such a form is a sum of independent chi-squared(1) terms, each times a coefficient. The
coefficients are the eigenvalues of the form's matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

# The trapezoid rule's nodes. The path is their sinh, so they reach far into its tails.
_STEP = 0.08
_NODES = np.arange(0, 40, _STEP)


class Tails(NamedTuple):
    """The chances of a statistic at most, and at least, as large as some value."""

    lower: float
    upper: float

    def pvalue(self, side: int) -> float:
        """Pick a tail or, for both sides, double the smaller."""
        if side > 0:
            return float(self.upper)
        if side < 0:
            return float(self.lower)
        return float(min(1, 2 * self.lower, 2 * self.upper))


def _upper_tail(coefficients: np.ndarray) -> float:
    """Invert the moment generating function M along a line through its saddle point.

    This is Imhof's integral with its path moved to where M(s)/s is least. There the
    integrand hardly oscillates, and a tiny tail keeps its relative accuracy.
    """
    if coefficients.max() <= 0:
        return 0.0
    coefficients = coefficients / coefficients.max()  # so M is finite below s = 1/2

    def slope(s: float) -> float:
        """The derivative of log(M(s) / s)."""
        return (coefficients / (1 - 2 * s * coefficients)).sum() - 1 / s

    saddle = brentq(slope, 1e-20, 0.5 - 1e-12)
    tilted = coefficients / (1 - 2 * saddle * coefficients)
    curvature = 2 * (tilted**2).sum() + saddle**-2
    width = curvature**-0.5
    path = saddle + 1j * width * np.sinh(_NODES)
    log_mgf = -0.5 * np.log(1 - 2 * np.outer(path, coefficients)).sum(axis=1)
    heights = (np.exp(log_mgf) / path).real * width * np.cosh(_NODES)
    return float((heights.sum() - heights[0] / 2) * _STEP / np.pi)


def tails(coefficients: np.ndarray) -> Tails:
    """Return P(Q <= 0) and P(Q >= 0) for the form Q with these coefficients."""
    sizes = np.abs(coefficients)
    coefficients = coefficients[sizes > 1e-12 * sizes.max()]
    if not len(coefficients):
        return Tails(1.0, 1.0)
    # Integrate the tail away from the mean, which is the one that can be tiny.
    if coefficients.sum() > 0:
        lower = _upper_tail(-coefficients)
        return Tails(lower, 1 - lower)
    upper = _upper_tail(coefficients)
    return Tails(1 - upper, upper)


def ratio_quantile(eigenvalues: np.ndarray, probability: float) -> float:
    """Return a quantile of z'Dz / z'z, for standard normal z and D's eigenvalues."""

    def excess(ratio: float) -> float:
        return tails(eigenvalues - ratio).lower - probability

    return float(brentq(excess, eigenvalues.min(), eigenvalues.max()))
