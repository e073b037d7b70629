"""The automatic surface: each zone's slopes, shrunk towards a smooth field.

``_fields`` finds how far each slope varies. With those variances as a prior, all the
zones' slopes and the controls are then fitted together, as a ridge regression.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats
from tqdm import tqdm

from skspatial.submarkets._components import fit_components
from skspatial.submarkets._fields import Point, Readings, centered, fit_variances
from skspatial.submarkets._instruments import first_stage, pooled_contrast
from skspatial.submarkets._roles import Roles
from skspatial.submarkets._sums import Basis, Solution, ZoneData, cross
from skspatial.submarkets._surface import Kernel, Surface

# A generous variance for a slope over the zones, with x and y on a unit scale. It only
# steadies small zones in the steps that come before the variances are known.
_WIDE_VARIANCE = 0.25
# A zone's error variance is averaged with the market's, which counts as so many rows.
_MARKET_ROWS = 30
_LEAST_VARIANCE = 1e-10
# For a zone with no variation in x, whose rows then count alike.
_LEAST_LEVERAGE = 1e-12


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


def _error_moments(
    data: ZoneData, roles: Roles, fitted: np.ndarray, contrast: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each zone's error variance, and the covariance of its scores (HC3).

    The variance weighs rows by their leverage, so it is the one that slopes feel. What
    the pooled slopes take from a row, which for a rare category is all of its error, is
    made up at the market's variance.
    """
    sources, df = fitted[:, roles.varying], data.counts - 1
    rough = contrast @ data.products.sum(axis=0) @ contrast / df.sum()
    ridge = max(rough, _LEAST_VARIANCE) / _WIDE_VARIANCE * np.eye(len(roles.varying))
    inverses = np.linalg.inv(sources.T @ data.products @ sources + ridge)
    departures = np.einsum("zab,zb->za", inverses, data.products @ contrast @ sources)
    gram = fitted.T @ data.products.sum(axis=0) @ fitted
    to_leverage = fitted @ np.linalg.pinv(gram, hermitian=True) @ fitted.T
    (spread, taken), own = np.empty((2, *data.products.shape)), np.empty(len(df))
    for zones, rows in data.stacks():
        x, counts = rows @ sources, data.counts[zones]
        leverage = np.vecdot(x @ inverses[zones], x)
        room = np.maximum(1 - 1 / counts[:, None] - leverage, 0.05)
        squares = (
            (rows @ contrast - np.vecdot(x, departures[zones, None])) / room
        ) ** 2
        spread[zones] = (rows.mT * squares[:, None]) @ rows
        taken[zones] = (rows.mT * np.vecdot(rows @ to_leverage, rows)[:, None]) @ rows
        total = leverage.sum(axis=1) + _LEAST_LEVERAGE * counts
        own[zones] = np.vecdot(leverage + _LEAST_LEVERAGE, squares) / total
    trust, market = df / (df + _MARKET_ROWS), np.average(own, weights=df)
    borrowed = (1 - trust) * market + _LEAST_VARIANCE
    spread = trust[:, None, None] * (spread + market * taken)
    spread += borrowed[:, None, None] * data.products
    return trust * own + borrowed, fitted.T @ spread @ fitted


def zone_equations(data: ZoneData, roles: Roles) -> Equations:
    """Set up the equations from the rows."""
    fitted, k = first_stage(data, roles), roles.n_features
    contrast = pooled_contrast(data, fitted)
    variances, noise = _error_moments(data, roles, fitted, contrast)
    moments = fitted.T @ data.products / variances[:, None, None]
    return Equations(
        pooled=-contrast[:k],
        scores=moments @ contrast,
        design=moments[:, :, :k],
        gram=moments @ fitted,
        noise=noise / variances[:, None, None] ** 2,
    )


def own_slopes(equations: Equations, feature: int, others: list[int]) -> Readings:
    """Read one slope in each zone, leaving the other varying ones nearly free."""
    gram, scores = equations.gram, equations.scores
    shared = gram[:, others, feature]
    block = gram[:, others][:, :, others] + np.eye(len(others)) / _WIDE_VARIANCE
    loadings = np.linalg.solve(block, shared[:, :, None])[:, :, 0]
    precision = np.maximum(gram[:, feature, feature] - (loadings * shared).sum(1), 0)
    score = scores[:, feature] - (loadings * scores[:, others]).sum(axis=1)
    values = np.divide(score, precision, out=np.zeros(len(score)), where=precision > 0)
    return Readings(values, precision)


def posterior(
    equations: Equations, basis: Basis, *, errors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and, if asked, a root of their errors' covariance.

    Above level 0 they are standard normal beforehand. The error of the fit is the
    system's inverse times the noise less those coefficients, so the covariance counts
    both the noise and the bias of smoothing.
    """
    prior = np.flatnonzero(basis.levels)
    system = cross(basis, basis, equations.design)
    system[prior, prior] += 1
    # A rare category may be missing from a fold, which leaves its slope free.
    system.flat[:: len(system) + 1] += 1e-9 + 1e-13 * system.diagonal()
    factors = linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
    side = (basis.profiles * equations.scores[:, basis.variables]).sum(axis=0)
    coefficients = linalg.lu_solve(factors, side, trans=1)
    coefficients[basis.levels == 0] += equations.pooled
    if not errors:
        return coefficients, np.empty((len(side), 0))
    meat = cross(basis, basis, equations.noise)
    meat[prior, prior] += 1
    meat.flat[:: len(meat) + 1] *= 1 + 1e-10  # y may be fitted exactly
    root = linalg.cholesky(meat.T, lower=True, overwrite_a=True, check_finite=False)
    return coefficients, linalg.lu_solve(factors, root, trans=1, overwrite_b=True)


def _prior_root(
    variances: np.ndarray, correlation: np.ndarray, rank: np.ndarray
) -> np.ndarray:
    """Factor a slope's prior covariance in an order that names do not move."""
    order = np.argsort(rank)
    covariance = variances[0] * correlation[order][:, order]
    covariance.flat[:: len(order) + 1] += variances[1] + 1e-7 * variances[0]
    return np.linalg.cholesky(covariance)[rank]


def _kept_directions(root: np.ndarray, readings: Readings, count: int) -> np.ndarray:
    """Return the ``count`` profiles that the prior shrinks least."""
    vectors = np.linalg.eigh((root.T * readings.precision) @ root)[1]
    profiles = root @ vectors[:, len(root) - count :]
    return profiles / np.linalg.norm(profiles, axis=0)


def _basis(roles: Roles, profiles: list[np.ndarray], n_zones: int) -> Basis:
    """Join a pooled slope for every feature, in order, and the varying ones' parts."""
    parts = [(np.ones((n_zones, 1)), j, np.zeros(1)) for j in range(roles.n_features)]
    for feature, own in zip(roles.varying, profiles, strict=True):
        parts.append((own, feature, np.ones(own.shape[1])))
    return Basis.stack(parts, n_zones)


def _scores(
    data: ZoneData, roles: Roles, pooled: np.ndarray, fits: list[Point]
) -> dict[str, float]:
    """Put one range's fits in the terms of the cut-off's table.

    ``rmse`` is by generalised cross-validation, with each slope smoothed by itself.
    ``penalized_rmse`` is the pooled slopes' error, less the log posterior's gain per
    row, so that its least value marks the range that is chosen.
    """
    n, contrasts = data.counts.sum(), np.zeros(data.means.shape)
    contrasts[:, : len(pooled)], contrasts[:, -1] = -pooled, 1

    def rmse(n_parameters: float) -> float:
        squares = max(np.einsum("za,zab,zb", contrasts, data.products, contrasts), 0)
        spare = max(n - len(contrasts) - len(pooled) - n_parameters, 1)
        return float(np.sqrt(squares * n) / spare * data.scales[-1])

    penalized = rmse(0) * np.exp(-sum(fit.log_posterior for fit in fits) / n)
    for feature, fit in zip(roles.varying, fits, strict=True):
        contrasts[:, feature] -= fit.smoothed
    return {
        "n_components": round(max((fit.freedom for fit in fits), default=0)),
        "rmse": rmse(sum(fit.freedom for fit in fits)),
        "penalized_rmse": penalized,
    }


def shrink(
    data: ZoneData, roles: Roles, correlation: Kernel, tried: np.ndarray, verbose: bool
) -> Surface:
    """Choose one range for all the slopes, and two variances for each, and fit."""
    equations, n_zones = zone_equations(data, roles), len(data.counts)
    readings = [
        own_slopes(equations, j, [other for other in roles.varying if other != j])
        for j in roles.varying
    ]
    path: list[list[Point]] = []
    starts: list[np.ndarray | None] = [None] * len(readings)
    for bandwidth in tqdm(tried, desc="Bandwidths", disable=not verbose):
        field = centered(correlation(bandwidth))
        pairs = zip(readings, starts, strict=True)
        path.append([fit_variances(own, field, start) for own, start in pairs])
        starts = [fit.variances for fit in path[-1]]
    totals = np.array([sum(fit.log_posterior for fit in fits) for fits in path])
    best = np.flatnonzero(totals > totals.max() - 0.01)[-1]  # the smoothest of equals
    field, fits = centered(correlation(tried[best])), path[best]

    roots = [_prior_root(fit.variances, field, data.rank) for fit in fits]
    kept = [
        _kept_directions(root, own, round(fit.freedom))
        for root, own, fit in zip(roots, readings, fits, strict=True)
    ]
    basis, strength = _basis(roles, roots, n_zones), None
    if roles.instruments:
        none = [np.empty((n_zones, 0))]
        strength = fit_components(data, roles, none, pooled=True)[1].first_stage
    scores = pd.DataFrame([_scores(data, roles, equations.pooled, f) for f in path])
    scores.insert(0, "bandwidth", tried)

    def refit(rows: ZoneData) -> np.ndarray:
        return posterior(zone_equations(rows, roles), basis, errors=False)[0]

    # Two variances for each slope, with a limit at 0.1% since the range was chosen.
    limit = stats.chi2.isf(0.001, 2 * max(len(fits), 1)) / 2
    return Surface(
        basis=basis,
        solution=Solution(*posterior(equations, basis, errors=True), strength),
        refit=refit,
        design=_basis(roles, kept, n_zones),
        bandwidth=float(tried[best]),
        n_components=int(scores["n_components"][best]),
        scores=scores,
        varies=bool(sum(fit.gain for fit in fits) > limit),
    )
