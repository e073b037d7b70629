"""Intervals for the average impacts of an expansion model, on plain arrays.

An estimate plus or minus its standard errors falls short of a large impact too often,
for two reasons, and each is met here.

The likelihood's rho is too low, because the design absorbs some of the errors'
dependence, above all when it holds a trend. So gamma takes one scoring step on the
score of ``_robust``, whose mean allows for that.

An impact is convex in rho, as 1 / (1 - rho) is, so a low estimate also has a small
standard error. So the parameters, which are nearly normal, move by z standard errors in
the direction that the impact is most sensitive to, and the ends are the exact impacts
there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from skspatial.lag._filter import Filter
from skspatial.lag._impacts import by_kind, row_multipliers
from skspatial.lag._information import estimates
from skspatial.lag._likelihood import Fit
from skspatial.lag._robust import robust_information


class Model(NamedTuple):
    """The data of y = diag(terms gamma) W y + design beta + e."""

    filter: Filter
    y: np.ndarray
    design: np.ndarray
    terms: np.ndarray


def less_biased(model: Model, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (beta, gamma) one corrected step from a fitted rho, and the covariance."""
    filter_, y, design, terms = model
    n, lag, used = len(y), filter_.w @ y, filter_.modelled
    design, n_given = design * used[:, None], int((~used).sum())

    def at(rho: np.ndarray) -> Fit:
        filtered = (y - rho * lag) * used
        residuals = filtered - design @ np.linalg.lstsq(design, filtered)[0]
        return Fit(rho, residuals, np.ones(n), np.nan, n_given=n_given)

    info = robust_information(filter_, at(rho), y, design, terms, one_variance=True)
    step = info.terms @ info.step(terms.shape[1])
    steps = (step / 2**halvings for halvings in range(40))
    fit = at(rho + next((s for s in steps if filter_.admissible(rho + s)), 0))
    info = robust_information(filter_, fit, y, design, terms, one_variance=True)
    systematic = y - fit.rho * lag - fit.residuals
    # For sigma², each coefficient uses up a row.
    unbiased = replace(fit, n_given=n_given + design.shape[1])
    return estimates(unbiased, info, systematic, design, terms)


def _impact(model: Model, kind: str, slope_and_gamma: np.ndarray) -> float:
    """Return an average impact, or NaN where effects would grow without limit."""
    filter_, rho = model.filter, model.terms @ slope_and_gamma[1:]
    if not filter_.admissible(rho):
        return np.nan
    direct = np.nan if kind == "total" else 1 + np.mean(rho * filter_.diagonal(rho))
    total = filter_.solve(rho, np.ones(filter_.n)).mean()
    return float(slope_and_gamma[0] * by_kind(np.array([direct, total]))[kind])


def impact_intervals(
    model: Model, rho: np.ndarray, features: np.ndarray, coverage: float
) -> dict[str, np.ndarray]:
    """Return the ends of each kind of impact, for these columns of the design."""
    parameters, covariance = less_biased(model, rho)
    gamma = np.arange(model.design.shape[1], len(parameters))
    rows = row_multipliers(model.filter, model.terms @ parameters[gamma], model.terms)
    levels, slopes = (by_kind(part.mean(axis=1)) for part in rows)
    z, columns = stats.norm.isf((1 - coverage) / 2), {}
    for kind, level in levels.items():
        ends = np.empty((len(features), 2))
        for row, feature in enumerate(features):
            used = np.append(feature, gamma)
            center = parameters[used]
            gradient = np.append(level, center[0] * slopes[kind])
            direction = covariance[np.ix_(used, used)] @ gradient
            reach = z * direction / (np.sqrt(gradient @ direction) or 1)
            found = np.array(
                [_impact(model, kind, center + s * reach) for s in (-1, 1)]
            )
            ends[row] = np.sort(np.where(np.isnan(found), [-np.inf, np.inf], found))
        columns[f"{kind}_lower"], columns[f"{kind}_upper"] = ends.T
    return columns
