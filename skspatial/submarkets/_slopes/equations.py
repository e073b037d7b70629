"""Each zone's normal equations, and what they say of its own slopes."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from skspatial.submarkets._slopes.fields import Readings
from skspatial.submarkets._slopes.instruments import first_stage_matrix, pooled_contrast
from skspatial.submarkets._slopes.sums import Roles, ZoneData
from skspatial.submarkets._slopes.surface import SIGNIFICANCE

# A generous variance for a slope over the zones, with x and y on a unit scale. It only
# steadies small zones in the steps that come before the variances are known.
_WIDE_VARIANCE = 0.25
# A zone's error variance is averaged with the market's, which counts as so many rows.
_MARKET_ROWS = 30
_LEAST_VARIANCE = 1e-10
# For a zone with no variation in x, whose rows then count alike.
_LEAST_LEVERAGE = 1e-12
# The least that one less a row's leverage is taken to be.
_LEAST_ROOM = 0.05


@dataclass(frozen=True)
class Equations:
    """Each zone's normal equations for its departure from the ``pooled`` slopes.

    They read ``design @ departure = scores``, are weighted by the zone's precision, and
    have errors of the covariance ``noise``. With instruments they use the features'
    fitted values, whose own cross products are ``gram``.
    """

    pooled: np.ndarray
    scores: np.ndarray
    design: np.ndarray
    gram: np.ndarray
    noise: np.ndarray


def _weighted_products(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the cross products of each zone in a stack, with a weight for each row."""
    return (rows.mT * weights[:, None]) @ rows


def _error_moments(
    data: ZoneData, roles: Roles, to_fitted: np.ndarray, contrast: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each zone's error variance, and the covariance of its scores (HC3).

    The variance weighs rows by their leverage, so it is the one that slopes feel. What
    the pooled slopes take from a row, which for a rare category is all of its error, is
    made up at the market's variance.
    """
    df = data.counts - 1
    all_products = data.products.sum(axis=0)

    # Residuals come from a light ridge regression in each zone.
    to_varying = to_fitted[:, roles.varying]
    pooled_variance = max(
        contrast @ all_products @ contrast / df.sum(), _LEAST_VARIANCE
    )
    ridge = pooled_variance / _WIDE_VARIANCE * np.eye(len(roles.varying))
    inverses = np.linalg.inv(to_varying.T @ data.products @ to_varying + ridge)
    departures = np.einsum(
        "zab,zb->za", inverses, data.products @ contrast @ to_varying
    )

    pooled_inverse = np.linalg.pinv(
        to_fitted.T @ all_products @ to_fitted, hermitian=True
    )
    to_pooled_leverage = to_fitted @ pooled_inverse @ to_fitted.T

    own_variances = np.empty(data.n_zones)
    by_squares = np.empty(data.products.shape)
    by_pooled_leverage = np.empty(data.products.shape)
    for zones, rows in data.stacks():
        counts = data.counts[zones]
        x = rows @ to_varying
        leverage = np.vecdot(x @ inverses[zones], x)
        room = np.maximum(1 - 1 / counts[:, None] - leverage, _LEAST_ROOM)
        residuals = rows @ contrast - np.vecdot(x, departures[zones, None])
        squares = (residuals / room) ** 2
        total_leverage = leverage.sum(axis=1) + _LEAST_LEVERAGE * counts
        own_variances[zones] = (
            np.vecdot(leverage + _LEAST_LEVERAGE, squares) / total_leverage
        )
        by_squares[zones] = _weighted_products(rows, squares)
        pooled_leverage = np.vecdot(rows @ to_pooled_leverage, rows)
        by_pooled_leverage[zones] = _weighted_products(rows, pooled_leverage)

    # A small zone borrows most of its variance from the market.
    market_variance = np.average(own_variances, weights=df)
    own_share = df / (df + _MARKET_ROWS)
    borrowed = (1 - own_share) * market_variance + _LEAST_VARIANCE
    variances = own_share * own_variances + borrowed
    own_noise = by_squares + market_variance * by_pooled_leverage
    noise = own_share[:, None, None] * own_noise
    noise += borrowed[:, None, None] * data.products
    return variances, to_fitted.T @ noise @ to_fitted


def zone_equations(data: ZoneData, roles: Roles) -> Equations:
    """Set up the equations from the rows."""
    to_fitted = first_stage_matrix(data, roles)
    contrast = pooled_contrast(data, to_fitted)
    variances, noise = _error_moments(data, roles, to_fitted, contrast)
    moments = to_fitted.T @ data.products / variances[:, None, None]
    return Equations(
        pooled=-contrast[: roles.n_features],
        scores=moments @ contrast,
        design=moments[:, :, : roles.n_features],
        gram=moments @ to_fitted,
        noise=noise / variances[:, None, None] ** 2,
    )


def own_slopes(equations: Equations, feature: int, others: list[int]) -> Readings:
    """Read one slope in each zone, leaving the ``others`` that vary nearly free."""
    gram = equations.gram
    with_others = gram[:, others, feature]
    among_others = gram[:, others][:, :, others] + np.eye(len(others)) / _WIDE_VARIANCE
    loadings = np.linalg.solve(among_others, with_others[:, :, None])[:, :, 0]

    precision = gram[:, feature, feature] - (loadings * with_others).sum(axis=1)
    precision = np.maximum(precision, 0)
    scores = equations.scores
    score = scores[:, feature] - (loadings * scores[:, others]).sum(axis=1)
    values = np.divide(score, precision, out=np.zeros(len(score)), where=precision > 0)
    return Readings(values, precision)


def varying_slopes(equations: Equations, roles: Roles) -> list[Readings]:
    """Read each varying feature's slope in each zone."""
    readings = []
    for feature in roles.varying:
        others = [other for other in roles.varying if other != feature]
        readings.append(own_slopes(equations, feature, others))
    return readings


def widened(readings: list[Readings], factors: np.ndarray) -> list[Readings]:
    """Multiply the standard errors of each feature's readings by its factor."""
    return [
        Readings(own.values, own.precision / factor**2)
        for own, factor in zip(readings, factors, strict=True)
    ]


def own_slopes_differ(data: ZoneData, roles: Roles) -> bool:
    """Apply Cochran's Q to the zones' own slopes, by Bonferroni's rule if several."""
    readings = varying_slopes(zone_equations(data, roles), roles)
    for values, precision in widened(readings, data.widening[roles.varying]):
        df = np.count_nonzero(precision) - 1
        if df < 1:
            continue
        statistic = precision @ (values - np.average(values, weights=precision)) ** 2
        if stats.chi2.sf(statistic, df) < SIGNIFICANCE / len(roles.varying):
            return True
    return False
