"""Fit a law of counts: a level for each period, slopes, and the overdispersion.

A design's columns act on the log of the mean, or of the odds.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, sparse, stats

from skspatial._numerics.counts import CountLaw
from skspatial._numerics.projection import slope_basis

_MOST_STEPS = 30
# No step of a fit moves a log mean by more than this.
_LONGEST_STEP = 3
# A unit is glaring if even lognormal rates would give its like in so few maps.
_GLARING_LEVEL = 0.002
_MOST_GLARING = 3


class Terms(NamedTuple):
    """What a fit may change: orthonormal ``slopes``, and the level of each period."""

    slopes: np.ndarray
    periods: np.ndarray

    @classmethod
    def of(
        cls, n: int, design: np.ndarray | None = None, periods: np.ndarray | None = None
    ) -> "Terms":
        """Take any design, and any numbering of the periods."""
        slopes = np.empty((n, 0)) if design is None else slope_basis(design)
        if periods is None:
            return cls(slopes, np.zeros(n, dtype=int))
        return cls(slopes, np.unique(periods, return_inverse=True)[1])

    def of_periods(self, weights: np.ndarray) -> sparse.csr_array:
        """Return a row for each period, with the weights of its own rows."""
        return sparse.csr_array((weights, (self.periods, np.arange(len(weights)))))

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the periods' weights, and slopes that are orthonormal under them.

        The slopes are centred in each period. Last comes the log-determinant of the
        information.
        """
        totals = np.bincount(self.periods, weights) + np.finfo(float).tiny
        slopes = self.slopes
        if slopes.shape[1]:
            means = self.of_periods(weights) @ slopes / totals[:, None]
            slopes = slopes - means[self.periods]
        values, vectors = np.linalg.eigh(slopes.T @ (weights[:, None] * slopes))
        least = 1e-10 * weights.mean()
        log_determinant = np.log(values.clip(least)).sum() + np.log(totals).sum()
        kept = values > least
        scaled = vectors[:, kept] / np.sqrt(values[kept])
        return totals, slopes @ scaled, log_determinant

    def step(self, counts: np.ndarray, law: CountLaw) -> tuple[np.ndarray, float]:
        """Return one step of Fisher's scoring, and the score statistic for it."""
        totals, slopes, _ = self.weighted(law.weights)
        scores = law.scores(counts)
        levels = np.bincount(self.periods, scores) / totals
        steps = levels[self.periods] + slopes @ (scores @ slopes)
        return steps, float(scores @ steps)


def fit_means(counts: np.ndarray, law: CountLaw, terms: Terms) -> CountLaw:
    """Move the means along the terms, to their greatest likelihood."""
    for _ in range(_MOST_STEPS):
        steps, gain = terms.step(counts, law)
        law = law.moved(steps / max(np.abs(steps).max() / _LONGEST_STEP, 1))
        if gain < 1e-4:
            break
    return law


def dispersion_loss(counts: np.ndarray, law: CountLaw, terms: Terms) -> float:
    """Return minus Cox and Reid's log-likelihood, which allows for the fitted means."""
    _, _, log_determinant = terms.weighted(law.weights)
    return log_determinant / 2 - law.log_masses(counts).sum()


def _with_dispersion(counts: np.ndarray, law: CountLaw, terms: Terms) -> CountLaw:
    """Return the law with the likeliest dispersion for its means."""
    plain = law._replace(dispersion=0.0)
    if law.sizes.max() == 0:
        return plain

    def loss(logarithm: float) -> float:
        return dispersion_loss(
            counts, law._replace(dispersion=np.exp(logarithm)), terms
        )

    most = 100 if law.trials is None else 0.95
    least = min(1e-3 / law.sizes.max(), most / 10)
    bounds = np.log([least, most])
    best = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 0.003})
    if best.fun >= dispersion_loss(counts, plain, terms):
        return plain
    return law._replace(dispersion=float(np.exp(best.x)))


def fit_dispersed(counts: np.ndarray, law: CountLaw, terms: Terms) -> CountLaw:
    """Fit the means and the dispersion by turns."""
    law = fit_means(counts, law._replace(dispersion=0.0), terms)
    law = _with_dispersion(counts, law, terms)
    if law.dispersion == 0:
        return law
    law = _with_dispersion(counts, fit_means(counts, law, terms), terms)
    return fit_means(counts, law, terms)


def _lognormal_tail(total: float, law: CountLaw, unit: int) -> float:
    """Return the chance of so high a total, were the units' log rates normal."""
    pooled = law.pooled()
    if pooled.trials is None:
        own = CountLaw(pooled.expected[[unit]])
        variance = np.log1p(law.dispersion)
    else:
        own = CountLaw(pooled.expected[[unit]], pooled.trials[[unit]])
        variance = law.dispersion / (own.chances * (1 - own.chances))
    z = np.linspace(-4, 8, 121)
    family, arguments = own.moved(np.sqrt(variance).clip(max=5) * z).distribution()
    return np.average(family.sf(total - 1, *arguments), weights=stats.norm.pdf(z))


def _without_glaring(
    counts: np.ndarray, law: CountLaw, terms: Terms
) -> tuple[np.ndarray, CountLaw]:
    """Give a few glaring units their expected counts. Return the counts and their law.

    One area with five times the risk would otherwise pass for overdispersion, and be
    dealt into every draw.
    """
    law = fit_dispersed(counts, law, terms)
    for _ in range(_MOST_GLARING):
        if law.dispersion == 0:
            break
        totals = law.totals(counts)
        unit = int(np.argmax(law.pooled().standardized(totals)))
        is_own = law.by_row(np.arange(len(totals)) == unit)
        tamed = np.where(is_own, law.expected, counts)
        tamed_law = fit_dispersed(tamed, law, terms)
        tail = _lognormal_tail(totals[unit], tamed_law, unit)
        if tail * len(totals) > _GLARING_LEVEL:
            break
        counts, law = tamed, tamed_law
    return counts, law


class CountFit(NamedTuple):
    """A fitted law, and what its draws are made of.

    Attributes
    ----------
    law : CountLaw
    usual : ndarray of shape (n,)
        The counts, but for any glaring ones.
    layers : list of CountLaw
        Their units and dispersions are those of the departures that a draw adds up:
        with dates, a site's lasting one and then its own in each period.
    """

    law: CountLaw
    usual: np.ndarray
    layers: list[CountLaw]

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """Draw counts whose rates vary as those behind the usual counts do.

        Each unit's own rate is drawn given its counts, and those departures change
        places. If the law is right, that is a draw from it. If the true rates have a
        longer tail, as lognormal ones do, the draws have it too.
        """
        known = drawn = self.law
        for layer in self.layers:
            known = layer._replace(expected=known.expected)
            drawn = layer._replace(expected=drawn.expected)
            departures = known.departures(self.usual, generator)
            known = known.departed(departures)
            drawn = drawn.departed(generator.permutation(departures))
        return drawn.draw(generator)


def _as_units(labels: np.ndarray) -> np.ndarray | None:
    codes, distinct = pd.factorize(labels)
    return None if len(distinct) == len(labels) else codes


def fit_overdispersed(
    counts: np.ndarray, law: CountLaw, terms: Terms, sites: np.ndarray | None
) -> CountFit:
    """Fit a law whose rates also vary at random between the sites, and over time."""
    if sites is None:
        sites = np.arange(len(counts))
    visits = sites * (terms.periods.max() + 1) + terms.periods
    law = law._replace(units=_as_units(visits))
    usual, usual_law = _without_glaring(counts, law, terms)
    law = fit_means(counts, usual_law, terms)
    layers = [law]
    if len(pd.unique(sites)) < len(pd.unique(visits)):
        by_site = usual_law._replace(units=_as_units(sites))
        lasting = _with_dispersion(usual, by_site, terms)
        if lasting.dispersion > 0:
            own_rates = lasting.departures(usual, np.random.default_rng(0))
            given_sites = lasting.departed(own_rates)._replace(units=law.units)
            layers = [lasting, _with_dispersion(usual, given_sites, terms)]
    return CountFit(law, usual, [layer for layer in layers if layer.dispersion > 0])


def variance_ratio(
    counts: np.ndarray, law: CountLaw, terms: Terms
) -> tuple[float, bool]:
    """Return the units' variance over the plain law's, and whether it is surely below.

    That is Pearson's statistic over its degrees of freedom, or NaN for single trials.
    """
    plain = law.pooled()._replace(dispersion=0.0)
    telling = plain.weights > 1e-6
    df = telling.sum() - terms.slopes.shape[1] - terms.periods.max() - 1
    if df < 1 or law.sizes.max() == 0:
        return np.nan, False
    statistic = np.sum(plain.standardized(law.totals(counts))[telling] ** 2)
    variance = np.sum(2 + 1 / plain.weights[telling])
    return float(statistic / df), bool(statistic < df - 3 * np.sqrt(variance))
