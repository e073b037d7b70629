"""The simplest scan of a fitted model of counts, against which our power is set.

It scores every circle by the Poisson ratio of a GLM's scores and weights. Its draws
come from the fitted negative binomial or Bernoulli law, less the design's part.
"""

import numpy as np
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from scipy.special import xlogy


def negative_binomial(fit):
    """Return the means and the alpha of a Poisson fit's negative binomial twin."""
    y = fit.model.endog
    means = fit.fittedvalues
    for _ in range(2):

        def loss(alpha, means=means):
            return -stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * means)).sum()

        alpha = optimize.minimize_scalar(loss, bounds=(1e-6, 10)).x
        family = sm.families.NegativeBinomial(alpha=alpha)
        twin = sm.GLM(y, fit.model.exog, family, offset=fit.model.exposure)
        means = twin.fit(start_params=fit.params).fittedvalues
    return means, alpha


def best_ratios(scores, weights, at_risk, xy):
    """Return the best circle's ratio, for each row of scores."""
    distances = cdist(np.unique(xy, axis=0), xy)
    order = np.argsort(distances, axis=1)
    radii = np.take_along_axis(distances, order, axis=1)
    is_circle = np.diff(radii, axis=1, append=np.inf) > 0
    is_circle &= at_risk[order].cumsum(axis=1) <= at_risk.sum() / 2
    expected = weights[order].cumsum(axis=1)[is_circle]
    total = weights.sum()
    best = []
    for own in scores:
        cases = (expected + own[order].cumsum(axis=1)[is_circle]).clip(0, total)
        inside = xlogy(cases, cases / expected)
        outside = xlogy(total - cases, (total - cases) / (total - expected))
        may_be_cluster = (cases < expected) | (cases >= 2)
        best.append(np.max(inside + outside, where=may_be_cluster, initial=0))
    return np.array(best)


def pvalue(fit, xy, permutations, rng):
    """Test a Poisson or a logit GLM of statsmodels."""
    y = fit.model.endog
    shape = permutations, len(y)
    if isinstance(fit.family, sm.families.Binomial):
        means = fit.fittedvalues
        at_risk = discounts = np.ones(len(y))
        weights = means * (1 - means)
        draws = rng.random(shape) < means
    else:
        means, alpha = negative_binomial(fit)
        at_risk = np.exp(fit.model.exposure)
        discounts = 1 / (1 + alpha * means)
        weights = means * discounts
        draws = rng.poisson(means * rng.gamma(1 / alpha, alpha, shape))
    roots = np.sqrt(weights)
    residuals = (np.vstack([y, draws]) - means) * discounts / roots
    basis = np.linalg.qr(fit.model.exog * roots[:, None]).Q
    residuals -= residuals @ basis @ basis.T
    best = best_ratios(residuals * roots, weights, at_risk, xy)
    return np.mean(best >= best[0])
