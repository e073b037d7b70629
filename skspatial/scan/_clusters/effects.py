"""A cluster's effect: its contrast, corrected for its being the best of many windows.

Twice a score is about the square of a z-value. That z is taken for a unit normal which
was only seen because it passed the null's critical value. The mean at which it would be
the median is the estimate, and those at which it would be the 2.5% and the 97.5% point
bound the interval.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

from skspatial.scan._statistics import Statistic

# Fitting a window's border to the noise adds about this much to its z.
_BORDER = 0.5
_TAIL = 0.025
_REACH = float(special.ndtri(1 - _TAIL))


def critical_score(null: np.ndarray, alpha: float) -> float:
    """Return the score that a window must pass to be significant."""
    n_above = max(int(alpha * (len(null) + 1) + 1e-9), 1)
    return float(np.sort(null)[-min(n_above, len(null))])


def _log_chance_beyond(size: float, mean: float) -> float:
    return np.logaddexp(special.log_ndtr(mean - size), special.log_ndtr(-mean - size))


def _mean_at(chance: float, z: float, bar: float) -> float:
    """Return the mean at which a size that passes the bar has this chance to pass z."""

    def excess(mean: float) -> float:
        return (
            _log_chance_beyond(z, mean) - _log_chance_beyond(bar, mean) - np.log(chance)
        )

    if excess(0) >= 0:
        return 0.0
    return optimize.brentq(excess, 0, z + 10, xtol=1e-9)


def corrected_z(score: float, critical: float) -> tuple[float, float, float]:
    """Return the true z behind a score, and the ends of its 95% interval.

    Close to the bar that interval would shrink to nothing, so it reaches at least as
    far as a plain one about what the z has beyond the bar.
    """
    z = np.sqrt(2 * score)
    if not score > critical:  # it would be reported whatever it scored
        return 0.0, 0.0, z + _REACH
    z = max(z - _BORDER, 0)
    bar = max(np.sqrt(2 * critical) - _BORDER, 0)
    estimate, lower, upper = (_mean_at(q, z, bar) for q in (0.5, _TAIL, 1 - _TAIL))
    return estimate, lower, max(upper, z - bar + _REACH)


def effect_columns(
    statistic: Statistic, clusters: pd.DataFrame, criticals: np.ndarray
) -> dict[str, np.ndarray]:
    """Return three columns for ``clusters_``. A critical score of NaN gives NaN."""
    pairs = zip(clusters["tested_statistic"], criticals, strict=True)
    corrected = np.reshape([corrected_z(*pair) for pair in pairs], (-1, 3))
    shares = corrected / np.sqrt(2 * clusters[["statistic"]].to_numpy())
    effects = statistic.part_of(clusters[["contrast"]].to_numpy(), shares)
    effects[effects == 0] = 0  # not the -0.0 of a low cluster
    effects[np.isnan(criticals)] = np.nan
    return {
        "effect": effects[:, 0],
        "effect_lower": effects[:, 1:].min(axis=1),
        "effect_upper": effects[:, 1:].max(axis=1),
    }
