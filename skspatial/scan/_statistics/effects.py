"""A cluster's effect: its contrast, corrected for its being the best of many windows.

Twice a score is about the square of a z-value. That z is taken for a unit normal which
was only seen because it passed the null's critical value. The mean at which it would be
the median is the estimate, and those at which it would be the 2.5% and the 97.5% point
bound the interval. What z has beyond the null's 95% point is a lower bound for all
windows at once, so the interval leaves out zero exactly when p is at most 0.05.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

# Fitting a window's border to the noise adds about this much to its z.
_BORDER = 0.5
_TAIL = 0.025
_REACH = float(special.ndtri(1 - _TAIL))


class Bars(NamedTuple):
    """The z-values that a window must pass to be reported, and to have p <= 0.05."""

    reported: float
    sure: float


def _critical_z(null: np.ndarray, alpha: float) -> float:
    n_above = int(alpha * (len(null) + 1) + 1e-9)
    if n_above == 0:
        return np.inf
    return float(np.sqrt(2 * np.sort(null)[-min(n_above, len(null))]))


def read_bars(null: np.ndarray, alpha: float) -> Bars:
    """Return the critical z-values at ``alpha`` and at the interval's own level."""
    return Bars(_critical_z(null, alpha), _critical_z(null, 2 * _TAIL))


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


def corrected_z(z: float, bars: Bars) -> tuple[float, float, float]:
    """Return the true z behind the one seen, and the ends of its 95% interval.

    Close to the bar that interval would shrink to nothing, so it reaches at least as
    far as a plain one about what the z has beyond the bar.
    """
    least = max(z - bars.sure, 0)
    if not z > bars.reported:  # it would be reported whatever it scored
        return least, least, z + _REACH
    z = max(z - _BORDER, 0)
    bar = max(bars.reported - _BORDER, 0)
    estimate, lower, upper = (_mean_at(q, z, bar) for q in (0.5, _TAIL, 1 - _TAIL))
    lower = max(lower, least) if least else 0.0
    return max(estimate, least), lower, max(upper, z - bar + _REACH)
