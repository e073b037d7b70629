"""How noisy the values are near each row, and which rows stand out from that noise.

A row is compared with the median of its nearest rows, so a district that is merely too
high or too low looks neither noisy nor full of outliers.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from skspatial._parallel import n_threads
from skspatial.scan._windows.nearest import nearest_rows

# A row's local level comes from CLOSE rows, and its local scale from AROUND. With 25
# around, a noisy district raised up to twice the false alarms.
CLOSE = 10
AROUND = 50
# No row counts for more in a scale than this quantile of all the rows' deviations, nor
# for more than so many times their median. The second holds where junk is plentiful.
_CAP_QUANTILE = 0.98
_CAP_IN_MEDIANS = 8
# A local scale is not believed within the first of these numbers of standard errors of
# the usual one, and is believed in full beyond the second.
_DOUBTED_ERRORS = 1.5
_BELIEVED_ERRORS = 3.5
# Values are too coarse to have local scales if this share of them are equal. Dividing
# would break their ties, and so rank them by their scales.
_COARSE_SHARE = 0.1
# Where nearly all values are equal, a scale is kept above this share of the average.
_LEAST_SCALE = 0.1
# An outlier lies so many local scales beyond the values of its close rows, and is
# pulled in to so many. A scale is about 0.85 deviations of a normal law.
_OUTLYING_SCALES = 6
_PULLED_IN_SCALES = 2


class Outliers(NamedTuple):
    """Rows far from their neighbours, by position.

    ``scales`` says how far each is from its local level, in local scales, and
    ``excess`` what has to be taken off its value to make it an ordinary row.
    """

    rows: np.ndarray
    levels: np.ndarray
    scales: np.ndarray
    excess: np.ndarray


def robust_spread(deviations: np.ndarray) -> float:
    """Return the standard deviation of a normal law with this median deviation."""
    return float(np.median(np.abs(deviations)) / stats.norm.ppf(0.75))


def _close_quantiles(
    values: np.ndarray, neighbors: np.ndarray, shares: list[float]
) -> list[np.ndarray]:
    """Return quantiles of each row's close values. Alone, a row is its own."""
    close = neighbors[:, :CLOSE]
    counts = np.maximum((close >= 0).sum(axis=1), 1)
    ordered = np.sort(np.where(close >= 0, values[close], np.inf), axis=1)
    alone = close[:, 0] < 0
    ordered[alone, 0] = values[alone]
    rows = np.arange(len(values))
    quantiles = []
    for share in shares:
        position = share * (counts - 1)
        below = ordered[rows, np.floor(position).astype(int)]
        above = ordered[rows, np.ceil(position).astype(int)]
        quantiles.append((below + above) / 2)
    return quantiles


def _shrink_to_usual(scales: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Replace by their median the scales that differ from it by chance alone.

    Dividing by a scale that is too small by chance makes a false cluster. Under even
    noise nearly every scale becomes the same, and the scan of ranks is nearly exact.
    """
    usual = np.median(scales)
    log_ratios = np.log(scales / usual)
    standard_error = np.std(deviations / scales) / np.sqrt(AROUND)
    bounds = standard_error * np.array([_DOUBTED_ERRORS, _BELIEVED_ERRORS])
    belief = np.interp(np.abs(log_ratios), bounds, [0, 1])
    return usual * np.exp(belief * log_ratios)


def local_scales(values: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Return the average distance of the rows around each from their local levels.

    ``neighbors`` lists the ``AROUND`` nearest other rows, padded with -1.
    """
    (levels,) = _close_quantiles(values, neighbors, [0.5])
    deviations = np.abs(values - levels)
    cap = min(
        np.quantile(deviations, _CAP_QUANTILE), _CAP_IN_MEDIANS * np.median(deviations)
    )
    _, ties = np.unique(values, return_counts=True)
    if cap == 0 or ties.max() > max(1, _COARSE_SHARE * len(values)):
        return np.full(len(values), values.std())
    deviations = np.minimum(deviations, cap)
    average = deviations.mean()
    # Index -1 finds the average, which stands in for the neighbours that a row lacks.
    padded = np.append(deviations, average)
    totals = np.zeros(len(values))
    for column in neighbors.T:
        totals += padded[column]
    scales = np.maximum(totals / neighbors.shape[1], _LEAST_SCALE * average)
    return _shrink_to_usual(scales, deviations)


def find_outliers(
    values: np.ndarray, points: np.ndarray, *, n_jobs: int | None = 1
) -> Outliers:
    """Return the rows that lie far beyond their neighbours' values, worst first."""
    neighbors = nearest_rows(points, values, AROUND, n_threads(n_jobs))
    # Against the close rows' middle range, the rim of a sharp cluster is not outlying.
    low, levels, high = _close_quantiles(values, neighbors, [0.2, 0.5, 0.8])
    scales = local_scales(values, neighbors)
    beyond = np.maximum(low - values, values - high) / scales
    has_noise = np.median(np.abs(values - levels)) > 0
    rows = np.flatnonzero(has_noise & (beyond > _OUTLYING_SCALES))
    distances = (values[rows] - levels[rows]) / scales[rows]
    worst_first = np.argsort(-np.abs(distances), kind="stable")
    rows = rows[worst_first]
    distances = distances[worst_first]
    excess = (distances - _PULLED_IN_SCALES * np.sign(distances)) * scales[rows]
    return Outliers(rows, levels[rows], distances, excess)
