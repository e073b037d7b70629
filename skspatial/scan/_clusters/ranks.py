"""The scores that a robust scan tests in place of the values.

Ranks are bounded, so no two outliers can outscore a district. Both scans then use the
mean statistic (Jung and Cho 2015, doi:10.1186/s12942-015-0024-6).
"""

import numpy as np
from scipy import stats

# Values this close, as a share of their median size, differ by rounding alone.
_TIE = 1e-9
# Values beyond so many local scales from the median are junk.
_JUNK_SCALES = 10
# Scores are divided by 1 plus this multiple of the variance of the log scales, but by
# no more than the limit. The multiple holds the size under Lucas County's skewed errors
# when a fifth of the map is three times as noisy.
_DISCOUNT = 1.3
_MOST_DISCOUNT = 1.25


def ranks(deviations: np.ndarray) -> np.ndarray:
    """Return ranks between 0 and 1. Equal values share their average rank."""
    sizes = np.abs(deviations)
    typical = np.median(sizes) or sizes.max() or 1.0
    rounded = np.round(deviations / (_TIE * typical))
    return stats.rankdata(rounded) / (len(deviations) + 1)


def is_junk(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Mark the values that are too far from the median to count in a mean."""
    distances = np.abs(values - np.median(values)) / scales
    return distances > max(_JUNK_SCALES, np.median(distances))


def level_scores(
    values: np.ndarray, scales: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """Rank the deviations from the centre, each in units of its own noise.

    Without the scales, a noisy district holds the highest and the lowest ranks, and so
    throws up clusters by chance. The centre is the mean without junk. Errors grow about
    their mean, so if they are skewed, the median of a noisy district is another.
    """
    noise = scales / np.sqrt(precision)
    ordinary = ~is_junk(values, noise)
    center = np.average(values[ordinary], weights=precision[ordinary])
    return ranks((values - center) / noise)


def uneven_noise_discount(scales: np.ndarray) -> float:
    """Return what a window's score is divided by, which is 1 under even noise.

    Estimated scales blur the edge of a noisy district. So the ranks there are not quite
    exchangeable, and the permutations understate what chance can do.
    """
    return float(min(1 + _DISCOUNT * np.log(scales).var(), _MOST_DISCOUNT))


def spread_scores(deviations: np.ndarray, *, only_calm: bool) -> np.ndarray:
    """Return the cubed ranks of the distances from the median.

    A power favours the large distances, which mark noisy areas. Conover's test squares
    them; cubes find more of the small, very noisy ones. For calm areas alone, the ranks
    as they are do best.
    """
    scores = ranks(np.abs(deviations))
    if only_calm:
        return scores
    return scores**3
