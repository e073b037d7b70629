"""The laws of counts and of successes, with or without overdispersion.

A count is Poisson, or negative binomial. Successes are binomial, or beta-binomial. A
*unit* is the rows that share one departure from their expected rate: those of a site,
or of a site in one period. So a site has one law, however many rows it is written in.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

# A chance stays this far from 0 and from 1.
_NEARLY_SURE = 1e-10


class CountLaw(NamedTuple):
    """The law of each row's count.

    Attributes
    ----------
    expected : ndarray of shape (n,)
    trials : ndarray of shape (n,) or None
        None for counts that have no upper bound.
    dispersion : float
        The negative binomial's alpha, or the correlation of a unit's trials.
    units : ndarray of shape (n,) or None
        Each row's unit, numbered from 0. With None, each row is one.
    """

    expected: np.ndarray
    trials: np.ndarray | None = None
    dispersion: float = 0.0
    units: np.ndarray | None = None

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each row by unit."""
        return values if self.units is None else np.bincount(self.units, values)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Give each row a value of its unit."""
        return values if self.units is None else values[self.units]

    def pooled(self) -> "CountLaw":
        """Return the law of the units' totals."""
        trials = None if self.trials is None else self.totals(self.trials)
        return CountLaw(self.totals(self.expected), trials, self.dispersion)

    @property
    def chances(self) -> np.ndarray:
        """The chance of a success in each trial."""
        assert self.trials is not None
        chances = self.expected / np.maximum(self.trials, 1)
        return chances.clip(_NEARLY_SURE, 1 - _NEARLY_SURE)

    @property
    def sizes(self) -> np.ndarray:
        """What the dispersion multiplies, to give the variance's excess."""
        if self.trials is None:
            return self.by_row(self.totals(self.expected))
        return np.maximum(self.by_row(self.totals(self.trials)) - 1, 0)

    @property
    def discounts(self) -> np.ndarray:
        """The variance that each unit would have without overdispersion, as a share."""
        return 1 / (1 + self.dispersion * self.sizes)

    @property
    def weights(self) -> np.ndarray:
        """The variance of each row's score, which is its information."""
        if self.trials is None:
            return self.expected * self.discounts
        return self.expected * (1 - self.chances) * self.discounts

    def scores(self, counts: np.ndarray) -> np.ndarray:
        """Return the slope of each count's log-likelihood in its log mean or odds."""
        return (counts - self.expected) * self.discounts

    def standardized(self, counts: np.ndarray) -> np.ndarray:
        """Return Pearson's residuals, and 0 where nothing was at risk."""
        roots = np.sqrt(self.weights)
        return self.scores(counts) / np.where(roots > 0, roots, np.inf)

    def moved(self, steps: np.ndarray) -> "CountLaw":
        """Return the law with these added to the log means, or the log odds."""
        if self.trials is None:
            return self._replace(expected=self.expected * np.exp(steps))
        chances = special.expit(special.logit(self.chances) + steps)
        return self._replace(expected=self.trials * chances)

    def _shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the two shapes of the beta law of each row's chance."""
        total = 1 / self.dispersion - 1
        return total * self.chances, total * (1 - self.chances)

    def distribution(self) -> tuple[Any, tuple[Any, ...]]:
        """Return SciPy's family and its arguments, for rows that are each a unit."""
        if self.trials is None and self.dispersion == 0:
            return stats.poisson, (self.expected,)
        if self.trials is None:
            return stats.nbinom, (1 / self.dispersion, self.discounts)
        if self.dispersion == 0:
            return stats.binom, (self.trials, self.chances)
        return stats.betabinom, (self.trials, *self._shapes())

    def log_masses(self, counts: np.ndarray) -> np.ndarray:
        """Return the log of the probability of each unit's total."""
        family, arguments = self.pooled().distribution()
        return family.logpmf(self.totals(counts).round(), *arguments)

    def tails(self, counts: np.ndarray) -> np.ndarray:
        """Return the chance of a unit's total so high, or so low if that is less.

        Overdispersed successes have no closed form, and get the chance of that very
        total over that of the expected one, which is about as small.
        """
        if self.trials is not None and self.dispersion > 0:
            usual = self.log_masses(self.expected)
            return np.exp(np.minimum(self.log_masses(counts) - usual, 0))
        family, arguments = self.pooled().distribution()
        totals = self.totals(counts)
        upper = family.sf(totals - 1, *arguments)
        return np.minimum(upper, family.cdf(totals, *arguments))

    def departures(
        self, counts: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Draw each unit's departure from its expected rate, given its counts.

        It is a multiple of the rate, or a difference of chances over its usual size.
        """
        pooled = self.pooled()
        totals = self.totals(counts)
        if pooled.trials is None:
            shape = 1 / self.dispersion
            return generator.gamma(shape + totals) / (shape + pooled.expected)
        of_successes, of_failures = pooled._shapes()
        failures = np.maximum(pooled.trials - totals, 0)
        own = generator.beta(of_successes + totals, of_failures + failures)
        return (own - pooled.chances) / np.sqrt(pooled.chances * (1 - pooled.chances))

    def departed(self, departures: np.ndarray) -> "CountLaw":
        """Return the plain law of rows whose units have these departures."""
        if self.trials is None:
            return CountLaw(self.expected * self.by_row(departures))
        usual = self.chances
        chances = usual + np.sqrt(usual * (1 - usual)) * self.by_row(departures)
        return CountLaw(self.trials * chances.clip(0, 1), self.trials)

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """Return a count for each row, as if there were no overdispersion."""
        if self.trials is None:
            return generator.poisson(self.expected)
        if self.trials.max() == 1:
            return generator.random(len(self.trials)) < self.expected
        return generator.binomial(self.trials.astype(np.int64), self.chances)


def even_law(counts: np.ndarray, at_risk: np.ndarray, *, bounded: bool) -> CountLaw:
    """Return the law with one rate. If ``bounded``, those at risk are the trials."""
    expected = at_risk * (counts.sum() / at_risk.sum())
    return CountLaw(expected, at_risk if bounded else None)


def mostly_succeed(counts: np.ndarray, trials: np.ndarray | None) -> bool:
    """Tell whether the failures are the rarer outcome."""
    return trials is not None and bool(2 * counts.sum() > trials.sum())
