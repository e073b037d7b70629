"""How a cluster differs from other rows, in the units of y."""

import numpy as np

from skspatial.scan._clusters.data import Data


def moments(
    values: np.ndarray, weights: np.ndarray, about: float | None = None
) -> tuple[float, float]:
    """Return the weighted mean, and the ML spread about it or about a common mean."""
    mean = float(np.average(values, weights=weights))
    deviations = values - (mean if about is None else about)
    return mean, float(np.sqrt(np.mean(weights * deviations**2)))


def _ratio(inside: float, outside: float) -> float:
    """Divide two spreads. The second may be zero."""
    if inside == 0:
        return 0.0
    return inside / max(outside, 1e-12 * inside)


def contrast(
    data: Data, rows: np.ndarray, values: np.ndarray, inside: np.ndarray
) -> float:
    """Compare the ``values`` of these ``rows`` that are inside with the others.

    This is a difference of means or a ratio of standard deviations. For a robust scan
    it is a difference of medians or a ratio of median deviations.
    """
    if data.subject == "variance" and data.robust:
        distances = np.abs(values - np.median(values))
        return _ratio(np.median(distances[inside]), np.median(distances[~inside]))
    if data.subject == "variance":
        squares = (values - values.mean()) ** 2
        return _ratio(np.sqrt(squares[inside].mean()), np.sqrt(squares[~inside].mean()))
    if data.robust:
        return float(np.median(values[inside]) - np.median(values[~inside]))
    weights = np.ones(len(rows)) if data.precision is None else data.precision[rows]
    mean_inside = np.average(values[inside], weights=weights[inside])
    mean_outside = np.average(values[~inside], weights=weights[~inside])
    return float(mean_inside - mean_outside)
