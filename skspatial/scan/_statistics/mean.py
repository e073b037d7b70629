"""The mean statistic of López et al. (2015), which is SaTScan's normal model.

A row's term is z, its standardised value, times any precision weight.
"""

import math
from functools import lru_cache

import numpy as np

from skspatial.scan._kernels.scores import MEAN, WEIGHTED_MEAN, mean_score
from skspatial.scan._search.samples import LEVELS, STEP, Ratio, Sample, tighter
from skspatial.scan._statistics.base import Data, Words
from skspatial.scan._statistics.plain import Plain, PlainSample

# Rows in no cluster are pointed out if they average so many deviations from all rows.
_LEFTOVER_DEVIATIONS = 0.25


def _sums_at_levels(weights: np.ndarray, n: int) -> np.ndarray:
    """Invert ``mean_score`` at each level, for windows of these total weights."""
    explained = -np.expm1(-2 * LEVELS / n)
    upper = np.sqrt(np.outer(explained, np.maximum(weights * (n - weights), 0)))
    return np.stack([-upper, upper], axis=-1)


@lru_cache(maxsize=32)
def _limits(n: int, edges: tuple[int, ...], side: int) -> np.ndarray:
    first = np.array(edges[:-1]) + 1
    last = np.array(edges[1:])
    return tighter(_sums_at_levels(first, n), _sums_at_levels(last, n), side)[None]


class MeanRatio(Ratio):
    """The likelihood ratio of two means against one."""

    kind = MEAN
    expected_term = 0.0
    scores_by_limits = False

    def signed_score(self, total: float, weight: float, n: int) -> float:
        """Score a window by the share of the variance that it explains."""
        explained = total**2 / (weight * (n - weight))
        return math.copysign(mean_score(explained, n), total)

    def segment_length(self, size: int) -> int:
        """Start with long segments, since a doubt about a few rows is soon settled."""
        if size < 2 * STEP:
            return max(1, size)
        return STEP * max(1, int(size**0.5) // 5)

    def limits(self, sample: Sample, edges: np.ndarray, side: int) -> np.ndarray:
        """Bound the sum of z."""
        return _limits(sample.n, tuple(edges), side)


class WeightedMeanRatio(MeanRatio):
    """The same, with precision weights in a second plane."""

    kind = WEIGHTED_MEAN

    def limits(self, sample: Sample, edges: np.ndarray, side: int) -> np.ndarray:
        """Bound the weighted sum, and the excess weight that those bounds assume.

        The weights have mean 1. The band of excess weights is one that few windows
        leave; those that do are scored in full.
        """
        weights = sample.observed[1]
        n = len(weights)
        first = edges[:-1] + 1
        last = edges[1:]
        band = 4 * weights.std() * np.sqrt(last * (n - last) / n) + 0.05
        lightest = np.cumsum(np.sort(weights))[last - 1]
        below = np.minimum(band, last - lightest + 0.05)
        # More weight only widens the bound, until the window holds most of it.
        above = np.maximum(band, n - first - last)
        sums = tighter(
            _sums_at_levels(first - below, n), _sums_at_levels(last + above, n), side
        )
        excess_weights = np.broadcast_to(np.column_stack([-below, above]), sums.shape)
        return np.stack([sums, excess_weights])


class Mean(Plain):
    """Where are the values too high or too low?"""

    subject = "mean"
    words = Words(
        tested="",
        contrast="gap in means",
        columns=("mean_inside",),
        colour="effect: mean, less that of the other rows",
        colour_of_errors="effect: mean of y less the model, from the other rows'\n"
        "(blue: model higher than elsewhere, red: lower)",
    )

    def ratio(self, data: Data) -> Ratio:
        """Weigh the rows if they have precisions."""
        return MeanRatio() if data.precision is None else WeightedMeanRatio()

    def contrast(self, sample: PlainSample, inside: np.ndarray) -> float:
        """Return the difference of the weighted means."""
        values = sample.values
        weights = np.ones(len(values)) if sample.precision is None else sample.precision
        mean_inside = np.average(values[inside], weights=weights[inside])
        mean_outside = np.average(values[~inside], weights=weights[~inside])
        return float(mean_inside - mean_outside)

    def levels(self, values: np.ndarray, parts: list[np.ndarray]) -> list[float]:
        """Return the means."""
        return [values[part].mean() for part in parts]

    def leftover_note(self, values: np.ndarray, left: np.ndarray) -> str:
        """Keep a reader from taking the grey part of the map to be right."""
        center_left, _ = self.fit_law(left, np.ones(len(left)))
        center, _ = self.fit_law(values, np.ones(len(values)))
        gap = center_left - center
        if abs(gap) < _LEFTOVER_DEVIATIONS * values.std():
            return ""
        name = self.words.columns[0].removesuffix("_inside")
        return (
            f"The {len(left):,} rows in no cluster are not typical either: their "
            f"{name} is {gap:+.3g} from that of all rows."
        )

    def fit_laws(
        self, values: np.ndarray, weights: np.ndarray, labels: np.ndarray
    ) -> np.ndarray:
        """Give each label a centre of its own, and all one spread."""
        laws = np.tile(self.fit_law(values, weights), (labels.max() + 2, 1))
        for label in np.unique(labels):
            rows = labels == label
            laws[label] = self.fit_law(values[rows], weights[rows])
        laws[:, 1] = np.sqrt(np.mean(laws[labels, 1] ** 2))
        return laws
