"""The exact distribution of a quadratic form in normal variables."""

import numpy as np
from scipy.optimize import brentq

_STEP = 0.08
_NODES = np.arange(0, 40, _STEP)


def _upper_tail(weights: np.ndarray) -> float:
    """Invert the moment generating function M along a line through its saddle point.

    This is Imhof's integral with its path moved to where M(s)/s is least. There the
    integrand hardly oscillates, and a tiny tail keeps its relative accuracy.
    """
    if weights.max() <= 0:
        return 0.0
    weights = weights / weights.max()
    saddle = brentq(
        lambda s: (weights / (1 - 2 * s * weights)).sum() - 1 / s, 1e-20, 0.5 - 1e-12
    )
    tilted = weights / (1 - 2 * saddle * weights)
    width = (2 * (tilted**2).sum() + saddle**-2) ** -0.5
    path = saddle + 1j * width * np.sinh(_NODES)
    log_mgf = -0.5 * np.log(1 - 2 * np.outer(path, weights)).sum(axis=1)
    heights = (np.exp(log_mgf) / path).real * width * np.cosh(_NODES)
    return float((heights.sum() - heights[0] / 2) * _STEP / np.pi)


def tails(weights: np.ndarray) -> tuple[float, float]:
    """Return P(Q <= 0) and P(Q >= 0) for Q, a weighted sum of chi-squared(1) terms."""
    weights = weights[np.abs(weights) > 1e-12 * np.abs(weights).max()]
    if not len(weights):
        return 1.0, 1.0
    if weights.sum() > 0:
        lower = _upper_tail(-weights)
        return lower, 1 - lower
    upper = _upper_tail(weights)
    return 1 - upper, upper


def ratio_quantile(eigenvalues: np.ndarray, probability: float) -> float:
    """Return a quantile of z'Dz / z'z, where D has these eigenvalues."""
    return float(
        brentq(
            lambda r: tails(eigenvalues - r)[0] - probability,
            eigenvalues.min(),
            eigenvalues.max(),
        )
    )
