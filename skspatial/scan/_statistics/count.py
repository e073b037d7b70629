"""Kulldorff's statistics for counts and for successes, raw or under a fitted model.

Raw counts have his Poisson or Bernoulli ratio, and their null deals the same cases out
anew. Under a model, or with overdispersion, a row's term is its score and its weight is
its information. They go into the Poisson ratio, which suits a rare outcome, so the
rarer of success and failure is counted. The null then draws counts from the model, and
takes the design out of each draw's scores, which is one step of a refit.

A row's weight is the same in every draw. So the sweep's segments go by a window's total
weight, and not by its rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from skspatial._numerics.count_fits import CountFit, Terms, fit_means, fit_overdispersed
from skspatial._numerics.counts import CountLaw, even_law, mostly_succeed
from skspatial.scan._kernels import scores as scoring
from skspatial.scan._kernels.permute import shuffle
from skspatial.scan._search import samples
from skspatial.scan._search.samples import Exposure, Ratio, Sample
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics.base import Data, Statistic, Words
from skspatial.scan._statistics.effects import Bars, corrected_z
from skspatial.scan._statistics.fitting import Projection

# Segments grow by the first ratio up to the weight of so many rows, and then by the
# second. Short ones take longer to sweep, and long ones leave more in doubt.
_GROWTH = 1.4, 1.08
_LIGHT = 2 * samples.STEP
# Windows that expect fewer cases than this share one segment.
_FEW_EXPECTED = 0.02
# The score is tabulated at these shares of the farthest that a sum can go.
_SHARES = np.append(0, np.geomspace(1e-6, 1, 200))
_SLACK = 1 + 1e-9


class CountRatio(Ratio):
    """The likelihood ratio of two rates against one, for rows of these weights."""

    kind = scoring.COUNT
    expected_term = 0.0
    scores_by_limits = True

    def __init__(self, weights: np.ndarray, cases: float, others: float) -> None:
        self.cases = cases
        self.others = others
        self._n = len(weights)
        self._lightest = weights[weights > 0].min()
        self.weight_edges = self._weight_edges()
        totals = np.cumsum(np.sort(weights))
        self._row_edges = np.searchsorted(totals, self.weight_edges * _SLACK, "right")

    def _weight_edges(self) -> np.ndarray:
        n = self._n
        edge = max(self._lightest, _FEW_EXPECTED / self.cases)
        edges = [0.0, n / 2 * _SLACK, n]
        while edge < n / 2:
            edges.append(edge * _SLACK)
            if edge * _GROWTH[0] < _LIGHT:
                edge *= _GROWTH[0]
            else:  # in whole steps of the sweep, should the rows weigh alike
                edge = samples.STEP * math.ceil(edge * _GROWTH[1] / samples.STEP)
        edges += list(n - n / 2 / 1.3 ** np.arange(1, 12))
        # At these weights a window's highest and lowest scores stop rising.
        share = self.cases / (self.cases + self.others)
        return np.unique([*edges, n * share, n * (1 - share)])

    def signed_score(self, total: float, weight: float, n: int) -> float:
        """Score a window by its cases beyond those expected."""
        if total > 0 and self.cases * (weight + total) < scoring.FEWEST_CASES:
            return 0.0
        score = scoring.count_score(total, weight, n, self.cases, self.others)
        return math.copysign(score, total)

    def edges(self, largest: int, smallest: int, *, coarse: bool) -> np.ndarray:
        """Return the most rows that weigh no more than each edge."""
        return self._row_edges

    @cached_property
    def _limits_at_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums at each level, for the two ends of each segment.

        The score is tabulated, and chords of a convex score err on the safe side.
        """
        n = self._n
        weights = self.weight_edges.clip(self._lightest, n * (1 - 1e-6))
        farthest = {samples.LOWER: -weights, samples.UPPER: n - weights}
        if self.others:  # nor can the other trials fall below zero, inside or outside
            odds = self.others / self.cases
            farthest[samples.LOWER] = -np.minimum(weights, (n - weights) * odds)
            farthest[samples.UPPER] = np.minimum(n - weights, weights * odds)

        first = np.empty((len(samples.LEVELS), len(weights) - 1, 2))
        last = np.empty(first.shape)
        for end, sums in farthest.items():
            sums = np.outer(sums, _SHARES)
            scores = sums.copy()
            scoring.tabulate_counts(scores, weights, n, self.cases, self.others)
            scores = np.maximum.accumulate(scores, axis=1)  # against rounding
            pairs = zip(scores, sums, strict=True)
            at_edges = np.array([np.interp(samples.LEVELS, *pair) for pair in pairs]).T
            at_edges[0] = 0
            highest = np.maximum(scores[:-1, -1], scores[1:, -1])
            is_beyond_reach = samples.LEVELS[:, None] > highest
            never = np.inf if end == samples.UPPER else -np.inf
            first[..., end] = np.where(is_beyond_reach, never, at_edges[:, :-1])
            last[..., end] = np.where(is_beyond_reach, never, at_edges[:, 1:])
        return first, last

    def limits(self, sample: Sample, edges: np.ndarray, side: int) -> np.ndarray:
        """Bound the excess. One case alone is never a cluster."""
        limits = samples.tighter(*self._limits_at_ends, side)
        too_few = scoring.FEWEST_CASES / self.cases - self.weight_edges[1:]
        limits[..., samples.UPPER] = np.maximum(limits[..., samples.UPPER], too_few)
        return limits[None]


@dataclass(frozen=True)
class Null:
    """A law of some rows' counts, and how to draw them.

    ``projection`` takes out what a refit would. It is None if every draw keeps what was
    fitted, such as the total.
    """

    law: CountLaw
    draw: Callable[[np.random.Generator], np.ndarray]
    projection: Projection | None = None


def _deal(law: CountLaw, total: int, generator: np.random.Generator) -> np.ndarray:
    if law.trials is None:
        return generator.multinomial(total, law.expected / law.expected.sum())
    return generator.multivariate_hypergeometric(law.trials.astype(np.int64), total)


def dealt_anew(counts: np.ndarray, law: CountLaw) -> Null:
    """Return the null that deals the same cases out again."""
    return Null(law, partial(_deal, law, int(counts.sum())))


def _drawn_from(fit: CountFit, terms: Terms) -> Null:
    roots = np.sqrt(fit.law.weights)
    totals, slopes, _ = terms.weighted(fit.law.weights)
    of_periods = terms.of_periods(roots / np.sqrt(totals)[terms.periods])
    basis = np.ascontiguousarray(slopes.T * roots)
    return Null(fit.law, fit.draw, Projection(basis, of_periods))


@dataclass(frozen=True, kw_only=True)
class CountSample(Sample):
    """The excesses over their law of the counts of some ``rows``."""

    rows: np.ndarray
    null: Null

    @cached_property
    def spreads(self) -> np.ndarray:
        """The standard deviation of a term in the null."""
        return np.array([np.sqrt(self.null.law.weights.mean()) / self.ratio.cases])

    @cached_property
    def only_reorders(self) -> bool:
        """Whether every draw has the observed zeros and ones, in another order."""
        trials = self.null.law.trials
        is_raw = self.null.projection is None
        return is_raw and trials is not None and bool((trials == 1).all())

    def terms(self, counts: np.ndarray) -> np.ndarray:
        """Return the terms of each row of a matrix of counts."""
        law = self.null.law
        if self.null.projection is None:
            return (counts - law.expected) / self.ratio.cases
        residuals = self.null.projection.residuals(law.standardized(counts))
        residuals *= np.sqrt(law.weights) / self.ratio.cases
        return residuals

    def fill_draws(self, terms: np.ndarray) -> None:
        """Draw counts. The first uniform number of each draw is its seed."""
        if self.only_reorders:
            shuffle(terms, self.observed)
            return
        for own in terms:
            own[0] = self.null.draw(np.random.default_rng(int(own[0, 0] * 2**53)))
        terms[:, 0] = self.terms(terms[:, 0])


@dataclass(frozen=True)
class Counts(Statistic):
    """Where are there too many cases, or too few?

    Attributes
    ----------
    counts, expected, at_risk : ndarray of shape (n,)
    trials : ndarray of shape (n,) or None
    is_modelled : bool
        Whether a model gave the expected counts, and not one rate.
    overdispersed : bool
        Whether rates may vary at random between sites, and freely between periods.
    share : float or None
        The share of those at risk that a window may hold.
    sites : ndarray of shape (n,) or None
        Rows at one location share a number.
    """

    counts: np.ndarray
    expected: np.ndarray
    at_risk: np.ndarray
    trials: np.ndarray | None
    is_modelled: bool
    overdispersed: bool
    share: float | None
    sites: np.ndarray | None

    subject = "rate"
    words = Words(
        tested="",
        contrast="relative risk",
        columns=("observed", "expected"),
        colour="effect: the rate, as a multiple of that of the other rows",
        colour_of_errors="effect: observed over expected, against the other rows\n"
        "(blue: model expects too many, red: too few)",
    )

    @property
    def sign(self) -> int:
        """-1 if the failures are counted."""
        is_satscans = not self.is_modelled and not self.overdispersed
        return -1 if mostly_succeed(self.counts, self.trials) and not is_satscans else 1

    def limited(self, settings: Settings) -> Settings:
        """Allow as many rows as the least of those at risk take to fill a window."""
        settings = replace(settings, side=self.sign * settings.side)
        if self.share is None:
            return settings
        totals = np.cumsum(np.sort(self.at_risk))
        most = np.searchsorted(totals, self.share * totals[-1] * _SLACK, "right")
        return replace(settings, max_size=max(int(most), 1))

    def counted(self, rows: np.ndarray) -> tuple[np.ndarray, CountLaw]:
        """Return some rows' counts of the outcome that is scanned, and their law."""
        counts = self.counts[rows]
        expected = self.expected[rows]
        if self.trials is None:
            return counts, CountLaw(expected)
        trials = self.trials[rows]
        if self.sign < 0:
            return trials - counts, CountLaw(trials - expected, trials)
        return counts, CountLaw(expected, trials)

    def fit(self, data: Data, rows: np.ndarray) -> tuple[CountFit, Terms]:
        """Fit the law of the counted outcome to some rows alone."""
        counts, law = self.counted(rows)
        own = data.among(rows)
        if not self.overdispersed:
            terms = Terms.of(len(rows), own.design)
            return CountFit(fit_means(counts, law, terms), counts, []), terms
        periods = None if own.periods is None else own.periods.codes
        terms = Terms.of(len(rows), own.design, periods)
        sites = None if self.sites is None else self.sites[rows]
        return fit_overdispersed(counts, law, terms, sites), terms

    def _null(self, data: Data, rows: np.ndarray) -> Null:
        if self.is_modelled or self.overdispersed:
            fit, terms = self.fit(data, rows)
            if self.is_modelled or fit.layers or terms.periods.any():
                return _drawn_from(fit, terms)
        counts, _ = self.counted(rows)
        bounded = self.trials is not None
        return dealt_anew(counts, even_law(counts, self.at_risk[rows], bounded=bounded))

    def sample(
        self, data: Data, rows: np.ndarray, *, refit: bool = False, drawn: bool = True
    ) -> Sample | None:
        """Set the rows' counts against a law that is fitted to those rows alone."""
        counts, _ = self.counted(rows)
        at_risk = self.at_risk[rows]
        all_succeed = self.trials is not None and np.array_equal(counts, at_risk)
        if not counts.any() or all_succeed:
            return None
        null = self._null(data, rows)
        law = null.law
        weights = law.expected if null.projection is None else law.weights
        others = 0.0
        if null.projection is None and law.trials is not None:
            others = float(np.mean(law.trials - law.expected))

        cases = float(weights.mean())
        ratio = CountRatio(weights / cases, cases, others)
        most = np.inf if self.share is None else self.share * at_risk.sum() * _SLACK
        exposure = Exposure(weights / cases, at_risk, most, ratio.weight_edges)
        sample = CountSample(
            ratio, np.empty(0), exposure=exposure, rows=rows, null=null
        )
        return replace(sample, observed=sample.terms(counts[None]))

    def _inside_and_outside(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        inside = values[rows].sum()
        return np.array([inside, max(values.sum() - inside, 0)])

    def contrast(self, sample: Any, inside: np.ndarray) -> float:
        """Return observed over expected inside, over the same of all other rows."""
        rows = sample.rows[inside]
        observed = self._inside_and_outside(self.counts, rows)
        rate, other_rate = observed / self._inside_and_outside(self.expected, rows)
        return float(rate / other_rate) if other_rate > 0 else np.inf

    def _variances(self, members: list[np.ndarray]) -> np.ndarray:
        """Return each row's share of the variance of a total, given the clusters."""
        n = len(self.counts)
        labels = np.zeros(n, dtype=int)
        for label, rows in enumerate(members, start=1):
            labels[rows] = label
        counts, law = self.counted(np.arange(n))
        terms = Terms.of(n, periods=labels)
        if self.overdispersed:
            law = fit_overdispersed(counts, law, terms, self.sites).law
        else:
            law = fit_means(counts, law, terms)
        return law.weights / law.discounts**2

    def effects(
        self, clusters: pd.DataFrame, members: list[np.ndarray], bars: list[Bars]
    ) -> np.ndarray:
        """Correct the log of each relative risk, in units of its standard error.

        A score measures its distance from 1 alone, and says little of the error of a
        large risk. So the bars are moved to the risks that would just have passed them.
        """
        effects = np.ones((len(clusters), 3))
        variances = self._variances(members)
        for number, cluster in enumerate(clusters.itertuples()):
            rows = members[number]
            # Half a case stands in for none.
            observed = np.maximum(self._inside_and_outside(self.counts, rows), 0.5)
            rate, other_rate = observed / self._inside_and_outside(self.expected, rows)
            spreads = np.maximum(self._inside_and_outside(variances, rows), 0.5)
            std_error = np.sqrt(np.sum(spreads / observed**2))
            side = 1 if cluster.direction == "high" else -1

            scores = np.sqrt(2 * cluster.tested_statistic), *bars[number]
            shares = np.array(scores) / np.sqrt(2 * cluster.statistic)
            risks = self.part_of(np.array(rate / other_rate), shares)
            with np.errstate(divide="ignore"):
                z, *own_bars = side * np.log(risks) / std_error
            if z > 0:
                corrected = np.array(corrected_z(z, Bars(*own_bars)))
            else:  # it stands out only among the rows left, or as the test weighs them
                corrected = np.array([0, z - 2, max(z + 2, 0)])
            effects[number] = np.exp(side * std_error * corrected)
        return effects

    def part_of(self, contrasts: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Go by the cube root, in which a count's likelihood is nearly normal."""
        return np.maximum(1 + shares * (np.cbrt(contrasts) - 1), 0) ** 3

    def describe_null(self, data: Data) -> str:
        """Say what the counts are drawn from."""
        if self.overdispersed:
            return ", drawn with any overdispersion"
        if self.is_modelled:
            return ", drawn from the model"
        return ", of the same number of cases"

    def levels(self, values: np.ndarray, parts: list[np.ndarray]) -> list[float]:
        """Return the logs of observed over expected, with half a case added to each."""
        return [
            np.log((self.counts[part].sum() + 0.5) / (self.expected[part].sum() + 0.5))
            for part in parts
        ]

    def columns(
        self, values: np.ndarray, members: list[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return each cluster's cases, and those that were expected."""
        return {
            "observed": np.array([self.counts[rows].sum() for rows in members], int),
            "expected": np.array(
                [self.expected[rows].sum() for rows in members], float
            ),
        }

    def iterative_note(self, source: str, is_refitted: bool) -> str:
        """Say that only the test goes by the rows that are left."""
        return "direction and pvalue go by the rows that earlier clusters left."

    def remedy(self, kind_of_errors: str) -> str:
        """Point to what a model of counts can be given."""
        return (
            "Scan a model of the counts that has the features which vary over the map, "
            "or an effect for each region."
        )
