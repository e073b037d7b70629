"""Intervals for the average impacts of an expansion model, on plain arrays.

An estimate plus or minus its standard errors can fall short of a large impact, for two
reasons, and each is met here.

The likelihood's rho is too low, because the design absorbs some of the errors'
dependence, above all when it holds a trend. So a fit that is not REML's takes one
scoring step towards it.

An impact is convex in rho, as 1 / (1 - rho) is, so a low estimate also has a small
standard error. So the parameters, which are nearly normal, move by z standard errors in
the direction that the impact is most sensitive to, and the ends are the exact impacts
there.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from skspatial.lag import _core as core
from skspatial.lag._core import Method, Profile, SpatialRegression


def _less_biased(
    data: SpatialRegression, rho: np.ndarray, method: Method
) -> tuple[np.ndarray, np.ndarray]:
    """Return REML's (beta, gamma), or nearly, from a fitted rho, and the covariance."""
    restricted = replace(method, reml=True)
    profile = Profile(data, restricted=True)
    fit = profile.fit_at(rho)
    if not method.reml:
        fit = core.scoring_step(profile, fit, restricted.information(data, fit))
    info = restricted.information(data, fit)
    return np.append(fit.beta, data.gamma_of(fit.rho)), core.covariance(data, info)


def _average_impact(
    data: SpatialRegression, kind: str, slope_and_gamma: np.ndarray
) -> float:
    """Return an average impact, or NaN where effects would grow without limit."""
    filter_ = data.known_filter
    slope = slope_and_gamma[0]
    rho = data.terms @ slope_and_gamma[1:]
    if not filter_.admissible(rho):
        return np.nan
    total = filter_.solve(rho, np.ones(filter_.n)).mean()
    if kind == "total":
        return float(slope * total)
    direct = 1 + np.mean(rho * filter_.diagonal(rho))
    if kind == "direct":
        return float(slope * direct)
    return float(slope * (total - direct))


def _ends(
    data: SpatialRegression, kind: str, center: np.ndarray, reach: np.ndarray
) -> list[float]:
    """Return the impacts at a distance on either side of (slope, gamma), in order."""
    lower = _average_impact(data, kind, center - reach)
    upper = _average_impact(data, kind, center + reach)
    if np.isnan(lower):
        lower = -np.inf
    if np.isnan(upper):
        upper = np.inf
    return sorted([lower, upper])


def impact_intervals(
    data: SpatialRegression,
    rho: np.ndarray,
    method: Method,
    features: np.ndarray,
    coverage: float,
) -> dict[str, np.ndarray]:
    """Return the ends of each kind of impact, for these columns of the design."""
    estimates, of_estimates = _less_biased(data, rho, method)
    gamma = np.arange(data.design.shape[1], len(estimates))
    multipliers = core.varying_rho_multipliers(
        data.known_filter, data.terms @ estimates[gamma], data.terms
    )
    z = stats.norm.isf((1 - coverage) / 2)
    columns = {}
    for kind in core.KINDS:
        multiplier, by_gamma = multipliers.of_kind(kind)
        ends = np.empty((len(features), 2))
        for row, feature in enumerate(features):
            used = np.append(feature, gamma)
            slope = estimates[feature]
            gradient = np.append(multiplier.mean(), slope * by_gamma.mean(axis=0))
            direction = of_estimates[np.ix_(used, used)] @ gradient
            std_error = np.sqrt(gradient @ direction)
            if std_error != 0:
                direction /= std_error
            ends[row] = _ends(data, kind, estimates[used], z * direction)
        columns[f"{kind}_lower"], columns[f"{kind}_upper"] = ends.T
    return columns
