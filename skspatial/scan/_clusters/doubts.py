"""Whether a few rows or uneven noise, and not a district, decide a plain scan."""

import numpy as np

from skspatial.scan._search.outcome import is_significant
from skspatial.scan._search.samples import Sample, signed_score
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics import Data, Statistic
from skspatial.scan._statistics.robust import AROUND

FEW_ROWS = "few rows"
NOISY_AREA = "noisy area"

# More outliers than this, side by side, are a small district.
_FEW = 4
# An area is noisy from this multiple of the overall variance. Among 50 normal values,
# chance gives that once in 30,000 times.
_NOISY = 2


def _score_without(sample: Sample, inside: np.ndarray, dropped: np.ndarray) -> float:
    """Return the score of a cluster's other rows, in the cluster's direction."""
    direction = np.sign(signed_score(sample, inside))
    return float(direction * signed_score(sample, inside & ~dropped))


def _noise_ratio(sample: Sample, inside: np.ndarray, distances: np.ndarray) -> float:
    """Return the variance in and around a cluster, as a multiple of that of all rows.

    Both are taken about the means inside and outside, so the shift is not noise.
    """
    weights = sample.weights
    values = sample.observed[0] / weights
    squares = np.empty(len(values))
    for side in (inside, ~inside):
        mean = np.average(values[side], weights=weights[side])
        squares[side] = weights[side] * (values[side] - mean) ** 2
    if squares.mean() == 0:
        return 1.0
    count = min(AROUND, len(values) // 2)
    around = inside
    if inside.sum() < count:
        around = inside | (distances <= np.partition(distances, count)[count])
    return float(squares[around].mean() / squares.mean())


def doubt_about(
    statistic: Statistic,
    data: Data,
    sample: Sample,
    inside: np.ndarray,
    distances: np.ndarray,
    null: np.ndarray,
    settings: Settings,
) -> str | None:
    """Return ``FEW_ROWS`` or ``NOISY_AREA`` if a cluster owes its p-value to that.

    ``inside`` marks the cluster among the rows of the sample, and ``distances`` says
    how far each is from its centre.
    """
    outliers = statistic.outlying(sample) & inside
    if 0 < outliers.sum() <= _FEW:
        rest = _score_without(sample, inside, outliers)
        if not is_significant(rest, null, settings):
            return FEW_ROWS
    # A panel model's permutations allow for each unit's own noise.
    if not statistic.is_misled_by_noise or data.units is not None:
        return None
    ratio = _noise_ratio(sample, inside, distances)
    discounted = abs(signed_score(sample, inside)) / max(ratio, 1)
    if ratio > _NOISY and not is_significant(discounted, null, settings):
        return NOISY_AREA
    return None


def count_blinding_outliers(
    statistic: Statistic,
    sample: Sample,
    is_left: np.ndarray,
    null: np.ndarray,
    settings: Settings,
) -> int:
    """Count the outliers among the rows that are left, if they set the bar.

    They do if they outweigh all the other terms, or if the worst, with rows that add
    nothing, makes most of a typical permutation's best score.
    """
    outliers = statistic.outlying(sample) & is_left
    if not outliers.any():
        return 0
    sizes = np.abs(sample.observed[0])
    if sizes[outliers].sum() > sizes[~outliers].sum():
        return int(outliers.sum())
    padding = settings.smallest - 1
    totals = sample.observed[0, outliers] + padding * sample.ratio.expected_term
    weights = sample.weights[outliers] + padding
    worst = np.argmax(totals**2 / weights)
    weight = min(weights[worst], sample.n - 1)
    score = abs(sample.ratio.signed_score(totals[worst], weight, sample.n))
    return int(outliers.sum()) if score > np.median(null) / 2 else 0
