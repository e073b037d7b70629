"""The one rule for outliers: a deviation of more than six typical sizes.

That is 4.8 standard deviations of a normal law, which one value in 600,000 passes.
What a deviation is measured from, such as a median or a row's neighbours, is for the
caller to say. Dates and features have no usual law, so there a value is *stray* if a
wide gap sets it apart.
"""

import numpy as np

OUTLYING_SIZES = 6
# In the typical size, no deviation counts for more than this quantile of them all.
_CAP_QUANTILE = 0.95
# Pulling an outlier in makes it an ordinary large deviation, of so many typical sizes.
_PULLED_IN_SIZES = 2.5


def medians(values: np.ndarray) -> np.ndarray:
    """Return the medians along the last axis by one selection; NumPy's makes three."""
    n = values.shape[-1]
    parted = np.partition(values, n // 2)
    return (parted[..., : n - n // 2].max(axis=-1) + parted[..., n // 2]) / 2


def typical_size(deviations: np.ndarray) -> float:
    """Return the capped mean of some absolute deviations, which junk does not move.

    It is 0.8 standard deviations of a normal law. Unlike their median, it is not zero
    where most values are tied. Where nearly all are, nothing is capped.
    """
    sizes = np.abs(deviations)
    position = int(_CAP_QUANTILE * (len(sizes) - 1))
    capped = np.minimum(sizes, np.partition(sizes, position)[position]).mean()
    return capped if capped > 1e-10 * sizes.mean() else sizes.mean()


def outlier_limit(deviations: np.ndarray) -> float:
    """Return the size beyond which one of these deviations is an outlier."""
    return OUTLYING_SIZES * typical_size(deviations)


def is_outlying(values: np.ndarray) -> np.ndarray:
    """Mark the values that are outliers about their median."""
    deviations = values - medians(values)
    return np.abs(deviations) > outlier_limit(deviations)


def excess(values: np.ndarray) -> np.ndarray:
    """Return what pulling in the outliers takes off each value."""
    deviations = values - medians(values)
    pulled_in = np.sign(deviations) * _PULLED_IN_SIZES * typical_size(deviations)
    return np.where(is_outlying(values), deviations - pulled_in, 0)


def _last_before_strays(values: np.ndarray) -> float:
    """Return the value after which a wide gap sets a few apart, or else infinity."""
    distinct, counts = np.unique(values, return_counts=True)
    n_above = len(values) - np.cumsum(counts)
    gaps = np.diff(distinct)
    # The middle eight tenths of the rows are never stray.
    first, last = np.searchsorted(np.cumsum(counts), np.array([0.1, 0.9]) * len(values))
    if first == last:
        return np.inf
    for position in range(last, len(gaps)):
        span = distinct[position] - distinct[first]
        if gaps[position] <= 0.1 * span:
            continue
        ratio = gaps[position] / gaps[first:position].max()
        very_few = n_above[position] <= max(3, 0.01 * len(values))
        # Where values are dense, a shorter gap is telling.
        if (gaps[position] > span and ratio > 2) or (very_few and ratio > 20):
            return distinct[position]
    return np.inf


def are_stray(values: np.ndarray) -> np.ndarray:
    """Mark a few values that a wide gap sets apart from the rest."""
    least = -_last_before_strays(-values)
    greatest = _last_before_strays(values)
    return (values < least) | (values > greatest)
