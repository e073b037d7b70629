"""Kulldorff's statistics for counts and for successes, raw or under a fitted model.

Raw counts have his Poisson or Bernoulli ratio, and their null deals the same cases out
anew. Under a model, or with overdispersion, a row's term is its score and its weight is
its information. They go into the Poisson ratio. The null then draws counts from the
model, and takes the design out of each draw's scores, which is one step of a refit.

A row's weight is the same in every draw. So the sweep's segments go by a window's total
weight, and not by its rows.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skspatial._numerics.counts import CountLaw, even_law, fit_count_law
from skspatial._numerics.projection import column_basis, with_constant
from skspatial.scan._kernels.permute import project_off, shuffle
from skspatial.scan._kernels.scores import (
    COUNT,
    FEWEST_CASES,
    count_score,
    tabulate_counts,
)
from skspatial.scan._search.samples import (
    LEVELS,
    LOWER,
    STEP,
    UPPER,
    Exposure,
    Ratio,
    Sample,
    tighter,
)
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics.base import Data, Statistic, Words

# Segments grow by the first ratio up to the weight of so many rows, and then by the
# second. Short ones take longer to sweep, and long ones leave more in doubt.
_GROWTH = 1.4, 1.08
_LIGHT = 2 * STEP
# Windows that expect fewer cases than this share one segment.
_FEW_EXPECTED = 0.02
# The score is tabulated at these shares of the farthest that a sum can go.
_SHARES = np.append(0, np.geomspace(1e-6, 1, 200))
_SLACK = 1 + 1e-9


class CountRatio(Ratio):
    """The likelihood ratio of two rates against one, for rows of these weights."""

    kind = COUNT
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
                edge = STEP * math.ceil(edge * _GROWTH[1] / STEP)
        edges += list(n - n / 2 / 1.3 ** np.arange(1, 12))
        # At these weights a window's highest and lowest scores stop rising.
        share = self.cases / (self.cases + self.others)
        return np.unique([*edges, n * share, n * (1 - share)])

    def signed_score(self, total: float, weight: float, n: int) -> float:
        """Score a window by its cases beyond those expected."""
        if total > 0 and self.cases * (weight + total) < FEWEST_CASES:
            return 0.0
        score = count_score(total, weight, n, self.cases, self.others)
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
        farthest = {LOWER: -weights, UPPER: n - weights}
        if self.others:  # nor can the other trials fall below zero, inside or outside
            odds = self.others / self.cases
            farthest[LOWER] = -np.minimum(weights, (n - weights) * odds)
            farthest[UPPER] = np.minimum(n - weights, weights * odds)

        first = np.empty((len(LEVELS), len(weights) - 1, 2))
        last = np.empty(first.shape)
        for end, sums in farthest.items():
            sums = np.outer(sums, _SHARES)
            scores = sums.copy()
            tabulate_counts(scores, weights, n, self.cases, self.others)
            scores = np.maximum.accumulate(scores, axis=1)  # against rounding
            pairs = zip(scores, sums, strict=True)
            at_edges = np.array([np.interp(LEVELS, *pair) for pair in pairs]).T
            at_edges[0] = 0
            highest = np.maximum(scores[:-1, -1], scores[1:, -1])
            is_beyond_reach = LEVELS[:, None] > highest
            never = np.inf if end == UPPER else -np.inf
            first[..., end] = np.where(is_beyond_reach, never, at_edges[:, :-1])
            last[..., end] = np.where(is_beyond_reach, never, at_edges[:, 1:])
        return first, last

    def limits(self, sample: Sample, edges: np.ndarray, side: int) -> np.ndarray:
        """Bound the excess. One case alone is never a cluster."""
        limits = tighter(*self._limits_at_ends, side)
        too_few = FEWEST_CASES / self.cases - self.weight_edges[1:]
        limits[..., UPPER] = np.maximum(limits[..., UPPER], too_few)
        return limits[None]


@dataclass(frozen=True, kw_only=True)
class CountSample(Sample):
    """The excesses of some counts over their law.

    ``basis`` has orthonormal rows that span a model's weighted design. It is None for
    raw counts, whose total is kept.
    """

    counts: np.ndarray
    law: CountLaw
    basis: np.ndarray | None

    @cached_property
    def spreads(self) -> np.ndarray:
        """The standard deviation of a term in the null."""
        return np.array([np.sqrt(self.law.weights.mean()) / self.ratio.cases])

    @cached_property
    def _are_zeros_and_ones(self) -> bool:
        trials = self.law.trials
        return self.basis is None and trials is not None and bool((trials == 1).all())

    @property
    def only_reorders(self) -> bool:
        """Whether every draw has the observed terms, in another order."""
        return self._are_zeros_and_ones

    def terms(self, counts: np.ndarray) -> np.ndarray:
        """Return the terms of each row of a matrix of counts."""
        if self.basis is None:
            return (counts - self.law.expected) / self.ratio.cases
        residuals = self.law.standardized(counts)
        project_off(residuals, self.basis)
        residuals *= np.sqrt(self.law.weights) / self.ratio.cases
        return residuals

    def _draw(self, generator: np.random.Generator) -> np.ndarray:
        law = self.law
        if self.basis is not None:
            return law.draw_like(self.counts, generator)
        total = int(self.counts.sum())
        if law.trials is None:
            return generator.multinomial(total, law.expected / law.expected.sum())
        return generator.multivariate_hypergeometric(law.trials.astype(np.int64), total)

    def fill_draws(self, terms: np.ndarray) -> None:
        """Draw counts. The first uniform number of each draw is its seed."""
        if self._are_zeros_and_ones:
            shuffle(terms, self.observed)
            return
        for own in terms:
            own[0] = self._draw(np.random.default_rng(int(own[0, 0] * 2**53)))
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
        Whether a dispersion is fitted.
    share : float or None
        The share of those at risk that a window may hold.
    """

    counts: np.ndarray
    expected: np.ndarray
    at_risk: np.ndarray
    trials: np.ndarray | None
    is_modelled: bool
    overdispersed: bool
    share: float | None

    subject = "rate"
    is_ratio = True
    words = Words(
        tested="",
        contrast="ratio of rates",
        columns=("observed", "expected"),
        colour="effect: the rate, as a multiple of that of the other rows",
        colour_of_errors="effect: observed over expected, against the other rows\n"
        "(blue: model expects too many, red: too few)",
    )

    def limited(self, settings: Settings) -> Settings:
        """Allow as many rows as the least of those at risk take to fill a window."""
        if self.share is None:
            return settings
        totals = np.cumsum(np.sort(self.at_risk))
        most = np.searchsorted(totals, self.share * totals[-1] * _SLACK, "right")
        return replace(settings, max_size=max(int(most), 1))

    def _raw_sample(self, rows: np.ndarray) -> tuple[CountLaw, np.ndarray, float, None]:
        law = even_law(
            self.counts[rows], self.at_risk[rows], bounded=self.trials is not None
        )
        others = 0.0 if law.trials is None else np.mean(law.trials - law.expected)
        return law, law.expected, float(others), None

    def _modelled_sample(
        self, data: Data, rows: np.ndarray
    ) -> tuple[CountLaw, np.ndarray, float, np.ndarray]:
        design = np.empty((len(rows), 0)) if data.design is None else data.design[rows]
        law, _ = fit_count_law(
            self.counts[rows],
            CountLaw(self.expected, self.trials).take(rows),
            design,
            overdispersed=self.overdispersed,
        )
        weighted = column_basis(with_constant(design)) * np.sqrt(law.weights)[:, None]
        return law, law.weights, 0.0, np.ascontiguousarray(column_basis(weighted).T)

    def sample(
        self, data: Data, rows: np.ndarray, *, refit: bool = False, drawn: bool = True
    ) -> Sample | None:
        """Set the rows' counts against a law that is fitted to those rows alone."""
        counts = self.counts[rows]
        at_risk = self.at_risk[rows]
        all_succeed = self.trials is not None and np.array_equal(counts, at_risk)
        if not counts.any() or all_succeed:
            return None
        basis: np.ndarray | None
        if self.is_modelled or self.overdispersed:
            law, weights, others, basis = self._modelled_sample(data, rows)
        else:
            law, weights, others, basis = self._raw_sample(rows)

        cases = float(weights.mean())
        ratio = CountRatio(weights / cases, cases, others)
        most = np.inf if self.share is None else self.share * at_risk.sum() * _SLACK
        sample = CountSample(
            ratio,
            np.empty(0),
            exposure=Exposure(weights / cases, at_risk, most, ratio.weight_edges),
            counts=counts,
            law=law,
            basis=basis,
        )
        return replace(sample, observed=sample.terms(counts[None]))

    def contrast(self, sample: Any, inside: np.ndarray) -> float:
        """Return observed over expected inside, as a multiple of the same outside.

        With overdispersion, the rows count as they do in the test.
        """
        expected = sample.law.expected * sample.law.discounts
        excess = sample.observed[0, inside].sum() * sample.ratio.cases
        rate_inside = max(1 + excess / expected[inside].sum(), 0)
        rate_outside = 1 - excess / expected[~inside].sum()
        return float(rate_inside / rate_outside) if rate_outside > 1e-12 else np.inf

    def part_of(self, contrasts: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Go by the cube root, in which a count's likelihood is nearly normal.

        Where all the cases are inside, the ratio has no upper bound.
        """
        with np.errstate(invalid="ignore"):
            roots = 1 + shares * (np.cbrt(contrasts) - 1)
        return np.where(shares > 0, np.maximum(roots, 0) ** 3, 1.0)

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

    def against_all(self, clusters: pd.DataFrame, values: np.ndarray) -> np.ndarray:
        """Return observed over expected."""
        return (clusters["observed"] / clusters["expected"]).to_numpy()

    def remedy(self, kind_of_errors: str) -> str:
        """Point to what a model of counts can be given."""
        return (
            "Scan a model of the counts that has the features which vary over the map, "
            "or an effect for each region."
        )
