"""What ``score`` measures: the likelihood that a scan's clusters gain on other values.

A plain scan fits normal laws. A robust one fits Student's laws by medians, or else one
junk sale would decide a grid search.
"""

import numpy as np
from scipy import stats

from skspatial.scan._clusters.contrasts import moments
from skspatial.scan._kernels.scores import VARIANCE_FLOOR

_DEGREES_OF_FREEDOM = 4


def _medians(
    values: np.ndarray, weights: np.ndarray, about: float | None = None
) -> tuple[float, float]:
    """Return the median, and Student's scale about it or about a common median."""
    median = float(np.median(values))
    center = median if about is None else about
    distances = np.sqrt(weights) * np.abs(values - center)
    typical = np.median(distances) or distances.mean()
    return median, float(typical / stats.t.ppf(0.75, _DEGREES_OF_FREEDOM))


def fit_laws(
    subject: str,
    values: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    *,
    robust: bool,
) -> tuple[tuple[float, float], np.ndarray]:
    """Return the centre and the spread of all rows, and a row of both for each label.

    The last row is that of label -1. Only the centres or only the spreads differ,
    as the ``subject`` is "mean" or "variance".
    """
    fit = _medians if robust else moments
    center, spread = fit(values, weights)
    about = center if subject == "variance" else None
    laws = np.tile([center, spread], (labels.max() + 2, 1))
    for label in np.unique(labels):
        rows = labels == label
        laws[label] = fit(values[rows], weights[rows], about)
    if subject == "variance":
        laws[:, 0] = center
    else:
        laws[:, 1] = np.sqrt(np.mean(laws[labels, 1] ** 2))
    laws[:, 1] = np.maximum(laws[:, 1], spread * np.sqrt(VARIANCE_FLOOR))
    return (center, spread), laws


def log_density(
    values: np.ndarray,
    centers: np.ndarray | float,
    spreads: np.ndarray | float,
    *,
    robust: bool,
) -> np.ndarray:
    """Return each value's log-density under the laws that ``fit_laws`` fitted."""
    if robust:
        return stats.t.logpdf(values, _DEGREES_OF_FREEDOM, centers, spreads)
    return stats.norm.logpdf(values, centers, spreads)
