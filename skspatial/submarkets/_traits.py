"""What zones are compared on, with draws from its posterior and tests that it differs.

A zone's mean is shrunk towards the market's, as far as the zones' means are noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from skspatial._inputs import standardize_rows
from skspatial.submarkets._hedonic import Hedonic
from skspatial.submarkets._market import Market
from skspatial.submarkets._zones import membership

CRITERIA = ["value", "both", "characteristics", "prices", "difference"]
_SIGNIFICANCE = 0.001


class Traits(NamedTuple):
    """Per zone: means of the varying features, every slope, and a home's price.

    That home is the market's typical one.
    """

    means: np.ndarray
    slopes: np.ndarray
    prices: np.ndarray


def standardize(values: np.ndarray) -> np.ndarray:
    """Standardise columns; one that varies by rounding alone becomes zero."""
    spread = values.std(axis=0)
    varies = spread > 1e-10 * np.abs(values).max(axis=0)
    return (values - values.mean(axis=0)) / np.where(varies, spread, np.inf)


def difference(means: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return what Figure 6 of Bhattacharjee et al. (2016) maps.

    The paper signs x so that it moves with the slope, and takes what is left.
    """
    x, beta = standardize(means), standardize(slopes)
    return beta - np.where((x * beta).sum(axis=0) < 0, -x, x)


def shrink_means(
    means: np.ndarray, counts: np.ndarray, variance: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean and deviation of each zone's true mean.

    ``variance`` is that of rows within a zone. That between zones is DerSimonian and
    Laird's (1986), kept above zero so that draws always differ.
    """
    n, center = counts.sum(), np.average(means, axis=0, weights=counts)
    excess = counts @ (means - center) ** 2 - (len(counts) - 1) * variance
    between = np.maximum(excess / max(n - counts @ counts / n, 1), variance / n)
    signal = np.multiply.outer(counts, between)
    trust = signal / (signal + variance)
    return center + trust * (means - center), np.sqrt(between * (1 - trust))


def typical_home(market: Market, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return the median of each feature, and the shares of a category's levels.

    The medians of indicators would depend on which level comes first.
    """
    columns, home = iter(market["features"][rows].T), []
    for label in market["feature_columns"]:
        shares = market["layout"]["categories"].get(label)
        if shares is None:
            home.append(np.median(next(columns)))
        else:
            home += [next(columns).mean() for _ in shares.index[1:]]
    return np.array(home)


class Profiles:
    """The traits of zones whose models were fitted to some of the market's rows."""

    def __init__(
        self, market: Market, models: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> None:
        self.market, varying = market, market["varying"]
        features, codes = market["features"][rows], market["codes"][rows]
        self.hedonic = Hedonic(features, market["y"][rows], codes)
        self.counts, self.home = self.hedonic.counts, typical_home(market, rows)
        self.spare = max(len(codes) - len(models) - features.shape[1], 1)
        means = standardize_rows(membership(codes, len(models))) @ features
        self.to_home, slopes = self.home - means, models[:, 1:]

        x = features[:, varying]
        self.center = x.mean(axis=0) - self.home[varying]
        x = x - x.mean(axis=0)
        values, vectors = np.linalg.eigh(x.T @ x / len(x))
        self.spread = vectors * np.sqrt(np.maximum(values, 0))
        within = self.hedonic.within.sum(axis=0).diagonal() * self.hedonic.scales**2
        self.x_variance = within[varying] / self.spare

        self.common = np.average(slopes, axis=0, weights=self.counts)
        levels = (
            models[:, 0] + (means * slopes).sum(axis=1) + self.to_home @ self.common
        )
        noise = self.hedonic.unexplained()[1] * len(codes) / self.spare
        self.levels = shrink_means(levels, self.counts, noise)
        self.homes = shrink_means(means[:, varying], self.counts, self.x_variance)
        self.traits = self._traits(means[:, varying], slopes, self.levels[0])

    def _traits(
        self, means: np.ndarray, slopes: np.ndarray, levels: np.ndarray
    ) -> Traits:
        own = (self.to_home * (slopes - self.common)).sum(axis=1)
        return Traits(means, slopes, levels + own)

    def draw(self, generator: np.random.Generator, rank: np.ndarray) -> Traits:
        """Draw the traits. Zones take their turns by ``rank``, whatever their names."""
        roots, slopes = self.market["roots"], self.traits.slopes.copy()
        shock = generator.normal(size=roots[0][1].shape[1] if roots else 0)
        for j, (profiles, root) in enumerate(roots):
            slopes[:, j] += profiles @ (root @ shock)
        if not (self.market["shrunk"] or self.market["slopes_vary"]):
            # A cut-off has no posterior. Its draws would repeat the noise that it kept.
            size = np.sqrt(np.mean((slopes - self.traits.slopes) ** 2, axis=0))
            slopes = self.common + size * generator.normal(size=slopes.shape)[rank]
        means, levels = (
            center + deviation * generator.normal(size=center.shape)[rank]
            for center, deviation in (self.homes, self.levels)
        )
        return self._traits(means, slopes, levels)

    def points(self, traits: Traits, criterion: str) -> np.ndarray:
        """Return what Ward's method sees. The paper's are its Figures 7, 4, 5 and 6.

        By value, the squared distance between two zones is the mean squared gap
        between their prices for the market's homes.
        """
        slopes = traits.slopes[:, self.market["varying"]]
        if criterion == "value":
            mean_prices = traits.prices + slopes @ self.center
            return np.column_stack([mean_prices, slopes @ self.spread])
        if not slopes.size:
            return np.zeros((len(slopes), 1))
        if criterion == "difference":
            return difference(traits.means, slopes)
        x, beta = standardize(traits.means), standardize(slopes)
        return {"both": np.hstack([x, beta]), "characteristics": x, "prices": beta}[
            criterion
        ]

    def differ(self, criterion: str) -> bool:
        """Tell whether the zones evidently differ in what a criterion compares.

        Where it compares homes and prices, unlike homes at one price are one market.
        """
        n, df = self.counts.sum(), len(self.counts) - 1
        if not df:
            return False
        means, slopes = self.traits.means, self.market["slopes_vary"]
        gaps = means - np.average(means, axis=0, weights=self.counts)
        of_homes = self.counts @ gaps**2 / df / self.x_variance
        pooled, apart = self.hedonic.unexplained()
        of_levels = (pooled / apart - 1) * self.spare / df
        homes = (stats.f.sf(of_homes, df, n - df - 1) < _SIGNIFICANCE).any()
        levels = stats.f.sf(of_levels, df, self.spare) < _SIGNIFICANCE
        found = {"value": levels or slopes, "characteristics": homes, "prices": slopes}
        return bool(found.get(criterion, slopes or (homes and levels)))
