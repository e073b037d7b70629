"""The p-value of a score, from the best scores of the permutations."""

import numpy as np
from scipy import stats

from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.outcome import exceeds
from skspatial.scan._search.settings import Settings


def permutation_pvalue(score: float, null: np.ndarray, settings: Settings) -> float:
    """Return the Monte Carlo p-value, or Besag and Clifford's after an early stop."""
    count = int(exceeds(null, score).sum())
    if settings.early_stopping and count >= settings.stopping_count():
        return count / len(null)
    return (1 + count) / (len(null) + 1)


def is_significant(score: float, null: np.ndarray, settings: Settings) -> bool:
    """Tell whether the permutations reject at ``alpha``."""
    return permutation_pvalue(score, null, settings) <= settings.alpha


def gumbel_pvalue(score: float, null: np.ndarray) -> float:
    """Return the tail of the Gumbel law with the permutations' mean and variance."""
    if len(null) < 2 or np.ptp(null) <= TIE * null.max():
        return np.nan
    scale = null.std(ddof=1) * np.sqrt(6) / np.pi
    mode = null.mean() - np.euler_gamma * scale
    tail = stats.gumbel_r.sf(score, mode, scale)
    return max(float(tail), float(np.finfo(float).tiny))
