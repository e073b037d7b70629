"""What zones are compared on, with draws from its posterior and tests that it differs.

A zone's mean is shrunk towards the market's, as far as the zones' means are noise.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from skspatial._inputs import Table
from skspatial.submarkets._grouping.hedonic import Hedonic
from skspatial.submarkets._market import Market, typical_home
from skspatial.submarkets._slopes.sums import ZoneData
from skspatial.submarkets._slopes.surface import SIGNIFICANCE
from skspatial.submarkets._zones.making import rank_zones

CRITERIA = ["value", "both", "characteristics", "prices", "difference"]


class Traits(NamedTuple):
    """Per zone: means of the varying features, every slope, and a home's price.

    That home is the market's typical one.
    """

    means: np.ndarray
    slopes: np.ndarray
    prices: np.ndarray


class ShrunkMeans(NamedTuple):
    """The normal posterior of each zone's true mean."""

    center: np.ndarray
    deviation: np.ndarray

    def draw(self, generator: np.random.Generator, rank: np.ndarray) -> np.ndarray:
        shocks = generator.normal(size=self.center.shape)[rank]
        return self.center + self.deviation * shocks


def standardize(values: np.ndarray) -> np.ndarray:
    """Standardise columns; one that varies by rounding alone becomes zero."""
    deviation = values.std(axis=0)
    varies = deviation > 1e-10 * np.abs(values).max(axis=0)
    return (values - values.mean(axis=0)) / np.where(varies, deviation, np.inf)


def difference(means: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return what Figure 6 of Bhattacharjee et al. (2016) maps.

    The paper signs x so that it moves with the slope, and takes what is left.
    """
    x = standardize(means)
    beta = standardize(slopes)
    opposed = (x * beta).sum(axis=0) < 0
    return beta - np.where(opposed, -x, x)


def shrink_means(
    means: np.ndarray, counts: np.ndarray, variance: np.ndarray | float
) -> ShrunkMeans:
    """Shrink the means of zones that have so many rows, of this variance within them.

    The variance between zones is DerSimonian and Laird's (1986), kept above zero so
    that draws always differ.
    """
    n_rows = counts.sum()
    overall = np.average(means, axis=0, weights=counts)
    excess = counts @ (means - overall) ** 2 - (len(counts) - 1) * variance
    between = excess / max(n_rows - counts @ counts / n_rows, 1)
    between = np.maximum(between, variance / n_rows)
    signal = np.multiply.outer(counts, between)
    # In a fold, y may be constant.
    own_share = signal / np.maximum(signal + variance, np.finfo(float).tiny)
    return ShrunkMeans(
        center=overall + own_share * (means - overall),
        deviation=np.sqrt(between * (1 - own_share)),
    )


class ZoneComparison:
    """Compares zones whose ``models`` were fitted to some ``rows`` of the market.

    ``data`` holds the sums of those same rows.

    Attributes
    ----------
    traits : Traits
        The estimates.
    hedonic : Hedonic
    counts : ndarray of shape (n_zones,)
    """

    def __init__(
        self,
        market: Market,
        data: ZoneData,
        models: np.ndarray,
        rows: np.ndarray | slice = slice(None),
    ) -> None:
        self._market = market
        self._rank = data.rank
        self.counts = data.counts
        varying = market["varying"]
        features = market["features"][rows]
        n_rows, n_features = features.shape
        self.hedonic = Hedonic(data, n_features)
        self._df = max(n_rows - data.n_zones - n_features, 1)

        # The market's homes, which the criterion "value" prices in every zone.
        home = typical_home(market, rows)
        x = features[:, varying]
        self._typical_to_mean_home = x.mean(axis=0) - home[varying]
        x = x - x.mean(axis=0)
        values, vectors = np.linalg.eigh(x.T @ x / n_rows)
        self._root_of_homes = vectors * np.sqrt(np.maximum(values, 0))

        means = data.means[:, :n_features]
        self._x_variance = data.scales[varying] ** 2 * n_rows / self._df
        self._shrunk_x = shrink_means(means[:, varying], self.counts, self._x_variance)

        # A zone's level is its price for the typical home if it had the mean slopes.
        # That is a mean of its rows, so it can be shrunk as one.
        intercepts = models[:, 0]
        slopes = models[:, 1:]
        self._to_typical_home = home - means
        self._mean_slopes = np.average(slopes, axis=0, weights=self.counts)
        mean_y = intercepts + (means * slopes).sum(axis=1)
        levels = mean_y + self._to_typical_home @ self._mean_slopes
        _, variance = self.hedonic.residual_variances()
        self._levels = shrink_means(levels, self.counts, variance * n_rows / self._df)

        self.traits = self._traits(means[:, varying], slopes, self._levels.center)

    @classmethod
    def of_market(cls, market: Market) -> Self:
        """Compare the zones of a market whose sums are not at hand."""
        columns = np.column_stack([market["features"], market["y"]])
        rank = rank_zones(Table.recall(market["zones"]))
        data = ZoneData.build(columns, market["codes"], rank)
        return cls(market, data, market["models"])

    def _traits(
        self, means: np.ndarray, slopes: np.ndarray, levels: np.ndarray
    ) -> Traits:
        departures = slopes - self._mean_slopes
        prices = levels + (self._to_typical_home * departures).sum(axis=1)
        return Traits(means, slopes, prices)

    def _draw_slopes(self, generator: np.random.Generator) -> np.ndarray:
        roots = self._market["roots"]
        slopes = self.traits.slopes.copy()
        if roots:
            _, first_root = roots[0]
            shocks = generator.normal(size=first_root.shape[1])
            for feature, (profiles, root) in enumerate(roots):
                slopes[:, feature] += profiles @ (root @ shocks)
        if self._market["shrunk"] or self._market["slopes_vary"]:
            return slopes
        # A cut-off has no posterior. Its draws would repeat the noise that it kept.
        size = np.sqrt(np.mean((slopes - self.traits.slopes) ** 2, axis=0))
        return (
            self._mean_slopes + size * generator.normal(size=slopes.shape)[self._rank]
        )

    def draw(self, generator: np.random.Generator) -> Traits:
        """Draw the traits. Zones take their turns by rank, whatever their names."""
        slopes = self._draw_slopes(generator)
        means = self._shrunk_x.draw(generator, self._rank)
        levels = self._levels.draw(generator, self._rank)
        return self._traits(means, slopes, levels)

    def points(self, traits: Traits, criterion: str) -> np.ndarray:
        """Return what Ward's method sees. The paper's are its Figures 4 to 7.

        By value, the squared distance between two zones is the mean squared gap
        between their prices for the market's homes.
        """
        slopes = traits.slopes[:, self._market["varying"]]
        if criterion == "value":
            mean_prices = traits.prices + slopes @ self._typical_to_mean_home
            return np.column_stack([mean_prices, slopes @ self._root_of_homes])
        if not slopes.size:
            return np.zeros((len(slopes), 1))
        if criterion == "characteristics":
            return standardize(traits.means)
        if criterion == "prices":
            return standardize(slopes)
        if criterion == "difference":
            return difference(traits.means, slopes)
        return np.hstack([standardize(traits.means), standardize(slopes)])

    def _homes_differ(self) -> bool:
        """Apply the analysis of variance to each varying feature."""
        n_zones = len(self.counts)
        means = self.traits.means
        gaps = means - np.average(means, axis=0, weights=self.counts)
        statistics = self.counts @ gaps**2 / (n_zones - 1) / self._x_variance
        pvalues = stats.f.sf(statistics, n_zones - 1, self.counts.sum() - n_zones)
        return bool((pvalues < SIGNIFICANCE).any())

    def _levels_differ(self) -> bool:
        """Apply the F test of an intercept per zone."""
        n_zones = len(self.counts)
        pooled, by_zone = self.hedonic.residual_variances()
        statistic = (pooled / by_zone - 1) * self._df / (n_zones - 1)
        return bool(stats.f.sf(statistic, n_zones - 1, self._df) < SIGNIFICANCE)

    def differ(self, criterion: str) -> bool:
        """Tell whether the zones evidently differ in what a criterion compares.

        Where it compares homes and prices, unlike homes at one price are one market.
        """
        if len(self.counts) == 1:
            return False
        slopes_differ = self._market["slopes_vary"]
        if criterion == "value":
            return slopes_differ or self._levels_differ()
        if criterion == "characteristics":
            return self._homes_differ()
        if criterion == "prices":
            return slopes_differ
        return slopes_differ or (self._homes_differ() and self._levels_differ())
