"""The variance statistic of Chasco et al. (2018), about one common mean.

A row's term is z², the square of its standardised value.
"""

import math
from functools import lru_cache

import numpy as np

from skspatial.scan._kernels.scores import N_LEVELS, VARIANCE, variance_score
from skspatial.scan._search import samples
from skspatial.scan._search.samples import Ratio, Sample
from skspatial.scan._statistics.base import Data, Words
from skspatial.scan._statistics.plain import Plain, PlainSample

_COLOUR = "effect: standard deviation, as a multiple of the other rows'"


def _sums_at_levels(sizes: np.ndarray, n: int) -> np.ndarray:
    """Bound the sum of z² - 1 at each level, for windows of these sizes.

    The score has no inverse in closed form. It is tabulated over log ratios of the
    variances inside and outside, and chords of a convex score err on the safe side.
    """
    limits = np.empty((N_LEVELS, len(sizes), 2))
    log_ratios = np.append(0.0, np.geomspace(1e-3, 25, 160))
    k = sizes[:, None]
    for end, sign in ((samples.LOWER, -1), (samples.UPPER, 1)):
        odds = k / (n - k) * np.exp(sign * log_ratios)
        inside = n * odds / (1 + odds)
        outside = n / (1 + odds)
        scores = (k * np.log(k / inside) + (n - k) * np.log((n - k) / outside)) / 2
        scores[:, 0] = 0
        for position, excess in enumerate(inside - k):
            limits[:, position, end] = np.interp(
                samples.LEVELS, scores[position], excess
            )
    return limits


@lru_cache(maxsize=32)
def _limits(n: int, edges: tuple[int, ...], side: int) -> np.ndarray:
    first = np.array(edges[:-1]) + 1
    last = np.array(edges[1:])
    return samples.tighter(_sums_at_levels(first, n), _sums_at_levels(last, n), side)[
        None
    ]


class VarianceRatio(Ratio):
    """The likelihood ratio of two variances against one."""

    kind = VARIANCE
    expected_term = 1.0
    scores_by_limits = True

    def signed_score(self, total: float, weight: float, n: int) -> float:
        """Score a window by its sum of z²."""
        return math.copysign(variance_score(total, weight, n), total - weight)

    def segment_length(self, size: int) -> int:
        """Keep segments short, since the lower limit moves by nearly 1 with a row."""
        if size < 4 * samples.STEP:
            length = max(1, size // 4)
        else:
            length = samples.STEP * max(1, int(size**0.5) // 8)
        if size + length > 3.5 * samples.STEP:
            length += -(size + length) % samples.STEP  # up to the next multiple
        return length

    def limits(self, sample: Sample, edges: np.ndarray, side: int) -> np.ndarray:
        """Bound the sum of z² - 1."""
        return _limits(sample.n, tuple(edges), side)


class Variance(Plain):
    """Where are the values too noisy or too quiet?"""

    subject = "variance"
    words = Words(
        tested="",
        contrast="ratio of standard deviations",
        columns=("std_inside",),
        colour=_COLOUR,
        colour_of_errors=_COLOUR,
    )

    def ratio(self, data: Data) -> Ratio:
        """Return the one ratio, since this scan takes no precisions."""
        return VarianceRatio()

    def contrast(self, sample: PlainSample, inside: np.ndarray) -> float:
        """Return the ratio of the standard deviations about the common mean."""
        squares = (sample.values - sample.values.mean()) ** 2
        std_inside = np.sqrt(squares[inside].mean())
        std_outside = np.sqrt(squares[~inside].mean())
        if std_inside == 0:
            return 0.0
        return std_inside / max(std_outside, 1e-12 * std_inside)

    def part_of(self, contrasts: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Go by the precision's cube root, in which the likelihood is nearly normal."""
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = 1 + shares * (contrasts ** (-2 / 3) - 1)
            return np.where(shares > 0, np.maximum(roots, 0) ** -1.5, 1.0)

    def levels(self, values: np.ndarray, parts: list[np.ndarray]) -> list[float]:
        """Return the log variances."""
        squares = (values - values.mean()) ** 2
        return [np.log(max(squares[part].mean(), 1e-300)) for part in parts]

    def trend_note(self) -> str:
        """Point to the tools for a variance that changes everywhere."""
        return (
            "the variance has a trend over the whole map, and no few places stand out. "
            "Use robust standard errors, and LocalIntervals for predictions."
        )

    def fit_laws(
        self, values: np.ndarray, weights: np.ndarray, labels: np.ndarray
    ) -> np.ndarray:
        """Give each label a spread of its own, about the one centre."""
        center, spread = self.fit_law(values, weights)
        laws = np.tile([center, spread], (labels.max() + 2, 1))
        for label in np.unique(labels):
            rows = labels == label
            _, laws[label, 1] = self.fit_law(values[rows], weights[rows], center)
        return laws
