"""A drifting intercept, which a drifting rho can stand in for.

Adding c to y adds c (1 - rho) to a lag model. So if rho drifts with some terms and the
intercept may not, the results depend on the origin of y.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from skspatial.lag._core import (
    Fit,
    SpatialRegression,
    maximize,
    new_directions,
    orthonormal,
)

DRIFT_WARNING = (
    "The intercept evidently drifts with the terms of rho, and a varying rho stands in "
    "for it, so the results depend on the origin of y (for a log price, on the "
    "currency). Set trend=True."
)
_LEVEL = 0.001
# Log-likelihoods that differ by less than this are about as good.
_CLOSE = 2


def with_trend(
    data: SpatialRegression, terms: np.ndarray
) -> tuple[SpatialRegression, list[int]]:
    """Add to the design the terms that it does not span, and say which they are."""
    rows = data.modelled
    added = new_directions(terms[rows], orthonormal(data.design[rows]))
    return replace(data, design=np.hstack([data.design, terms[:, added]])), added


def _roughly(data: SpatialRegression, start: Fit) -> Fit:
    """Fit from a nearby model. A few steps settle a log-likelihood well enough."""
    return maximize(data, start=start.rho, max_iter=3)


def intercept_drifts(
    null: SpatialRegression,
    null_fit: Fit,
    terms: np.ndarray,
    varying_fit: Fit | None = None,
) -> bool:
    """Tell whether a trend in the terms is evident, beside or instead of rho's drift.

    ``null`` has a rho in some of the first terms, and ``varying_fit``, if it is known,
    one in all of them. Far from y's origin, rho's drift mimics a trend so well that
    adding the trend gains little. The trend is then evident if by itself it does about
    as well.
    """
    trending, added = with_trend(null, terms)
    n_parameters = trending.design.shape[1] + terms.shape[1]
    if not added or null.modelled.sum() < n_parameters + 2:
        return False
    evident_gain = stats.chi2.isf(_LEVEL, len(added)) / 2

    trend_alone = _roughly(trending, null_fit).loglik
    trend_helps = trend_alone > null_fit.loglik + evident_gain
    if varying_fit is None:
        if not trend_helps:
            return False
        varying_fit = _roughly(null.with_lag(terms), null_fit)
    far_from_origin = abs(null.y.mean()) > 2 * null.y.std()
    slack = _CLOSE if far_from_origin else 0
    if trend_helps and trend_alone > varying_fit.loglik - slack:
        return True
    with_both = _roughly(trending.with_lag(terms), varying_fit).loglik
    return with_both > varying_fit.loglik + evident_gain
