"""The laws of counts and of successes, with or without overdispersion.

A count is Poisson, or negative binomial. Successes are binomial, or beta-binomial. A
design's columns act on the log of the mean, or of the odds.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from skspatial._numerics.projection import column_basis, with_constant

_MOST_STEPS = 30
# No step of a fit moves a log mean by more than this.
_LONGEST_STEP = 3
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
        The negative binomial's alpha, or the correlation of a row's trials.
    """

    expected: np.ndarray
    trials: np.ndarray | None = None
    dispersion: float = 0.0

    def take(self, rows: np.ndarray) -> "CountLaw":
        """Return the laws of some rows."""
        trials = None if self.trials is None else self.trials[rows]
        return CountLaw(self.expected[rows], trials, self.dispersion)

    @property
    def chances(self) -> np.ndarray:
        """The chance of a success in each trial."""
        assert self.trials is not None
        chances = self.expected / np.maximum(self.trials, 1)
        return chances.clip(_NEARLY_SURE, 1 - _NEARLY_SURE)

    @property
    def sizes(self) -> np.ndarray:
        """What the dispersion multiplies, to give the variance's excess."""
        return self.expected if self.trials is None else np.maximum(self.trials - 1, 0)

    @property
    def discounts(self) -> np.ndarray:
        """The variance that each row would have without overdispersion, as a share."""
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

    def log_masses(self, counts: np.ndarray) -> np.ndarray:
        """Return the log of each count's probability."""
        if self.trials is None and self.dispersion == 0:
            return stats.poisson.logpmf(counts, self.expected)
        if self.trials is None:
            return stats.nbinom.logpmf(counts, 1 / self.dispersion, self.discounts)
        if self.dispersion == 0:
            return stats.binom.logpmf(counts, self.trials, self.chances)
        return stats.betabinom.logpmf(counts, self.trials, *self._shapes())

    def tails(self, counts: np.ndarray) -> np.ndarray:
        """Return the chance of a count so high, or of one so low if that is less.

        Overdispersed successes have no closed form, and get the chance of that very
        count over that of the expected one, which is about as small.
        """
        if self.trials is not None and self.dispersion > 0:
            usual = self.log_masses(self.expected.round())
            return np.exp(np.minimum(self.log_masses(counts) - usual, 0))
        if self.trials is not None:
            law = stats.binom(self.trials, self.chances)
        elif self.dispersion > 0:
            law = stats.nbinom(1 / self.dispersion, self.discounts)
        else:
            law = stats.poisson(self.expected)
        return np.minimum(law.sf(counts - 1), law.cdf(counts))

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """Return a count for each row."""
        if self.trials is None:
            means = self.expected
            if self.dispersion > 0:
                shape = 1 / self.dispersion
                means = means * generator.gamma(shape, self.dispersion, len(means))
            return generator.poisson(means)
        if self.trials.max() == 1:
            return generator.random(len(self.trials)) < self.expected
        chances = generator.beta(*self._shapes()) if self.dispersion else self.chances
        return generator.binomial(self.trials.astype(np.int64), chances)

    def draw_like(
        self, counts: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Draw counts whose rates vary as those behind these counts do.

        Each row's own rate is drawn given its count, and those departures change
        places. If the law is right, that is a draw from it. If the true rates have a
        longer tail, as lognormal ones do, the draws have it too.
        """
        if self.dispersion == 0:
            return self.draw(generator)
        if self.trials is None:
            shape = 1 / self.dispersion
            multiples = generator.gamma(shape + counts) / (shape + self.expected)
            return generator.poisson(self.expected * generator.permutation(multiples))

        of_successes, of_failures = self._shapes()
        own = generator.beta(of_successes + counts, of_failures + self.trials - counts)
        usual = self.chances
        spreads = np.sqrt(usual * (1 - usual))
        chances = usual + spreads * generator.permutation((own - usual) / spreads)
        return generator.binomial(self.trials.astype(np.int64), chances.clip(0, 1))


def even_law(counts: np.ndarray, at_risk: np.ndarray, *, bounded: bool) -> CountLaw:
    """Return the law with one rate. If ``bounded``, those at risk are the trials."""
    expected = at_risk * (counts.sum() / at_risk.sum())
    return CountLaw(expected, at_risk if bounded else None)


def _information(law: CountLaw, basis: np.ndarray) -> np.ndarray:
    return basis.T @ (law.weights[:, None] * basis)


def _fit_means(counts: np.ndarray, law: CountLaw, basis: np.ndarray) -> CountLaw:
    """Move the means along the basis, by Fisher's scoring."""
    for _ in range(_MOST_STEPS):
        gradient = law.scores(counts) @ basis
        slopes = np.linalg.lstsq(_information(law, basis), gradient, rcond=1e-12)[0]
        steps = basis @ slopes
        law = law.moved(steps / max(np.abs(steps).max() / _LONGEST_STEP, 1))
        if gradient @ slopes < 1e-4:
            break
    return law


def _fit_dispersion(
    counts: np.ndarray, law: CountLaw, basis: np.ndarray
) -> tuple[float, float]:
    """Return the likeliest dispersion, and the log-likelihood that it gains.

    The likelihood is Cox and Reid's, which allows for the means' having been fitted.
    """

    def loss(dispersion: float) -> float:
        tried = law._replace(dispersion=dispersion)
        eigenvalues = np.linalg.eigvalsh(_information(tried, basis))
        log_determinant = np.log(eigenvalues.clip(1e-10 * law.expected.mean())).sum()
        return log_determinant / 2 - tried.log_masses(counts).sum()

    most = 100 if law.trials is None else 0.95
    least = min(1e-3 / law.sizes.max(), most / 10)
    best = optimize.minimize_scalar(
        lambda logarithm: loss(np.exp(logarithm)),
        bounds=np.log([least, most]),
        options={"xatol": 0.003},
    )
    gain = loss(0.0) - best.fun
    return (float(np.exp(best.x)), float(gain)) if gain > 0 else (0.0, 0.0)


def fit_count_law(
    counts: np.ndarray, law: CountLaw, design: np.ndarray, *, overdispersed: bool
) -> tuple[CountLaw, float]:
    """Refit a law on a constant and a design, and perhaps with a dispersion.

    Also return the likelihood ratio statistic of that dispersion against none.
    """
    basis = column_basis(with_constant(design))
    law = _fit_means(counts, law._replace(dispersion=0.0), basis)
    if not overdispersed or law.sizes.max() == 0:
        return law, 0.0
    # Under the plain law's own means, the gain is too small if anything.
    dispersion, gain = _fit_dispersion(counts, law, basis)
    if dispersion > 0:
        law = _fit_means(counts, law._replace(dispersion=dispersion), basis)
        dispersion, _ = _fit_dispersion(counts, law, basis)
    return _fit_means(counts, law._replace(dispersion=dispersion), basis), 2 * gain


def dispersion_pvalue(statistic: float) -> float:
    """Test for a dispersion, whose null lies on the edge of its range."""
    return float(stats.chi2.sf(statistic, 1) / 2) if statistic > 0 else 1.0
