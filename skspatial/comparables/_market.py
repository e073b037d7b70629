"""A fitted market, and the values that it gives any homes."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs.weights.eligibility import Eligibility
from skspatial._runtime.parallel import run_tasks
from skspatial.comparables._index import Timeline, index_columns
from skspatial.comparables._kernels.kriging import LEVEL, krige
from skspatial.comparables._neighbors import Finder
from skspatial.comparables._terms import Terms, column_roles, feature_columns

ROWS_PER_TASK = 2000
# No kind or level counts as more than so many deviations from the mean.
FARTHEST = 4


class Homes(NamedTuple):
    """Some rows: their features with gaps, their places, and their periods."""

    features: pd.DataFrame
    places: np.ndarray
    periods: np.ndarray

    def take(self, rows: np.ndarray) -> "Homes":
        """Return the rows at these positions."""
        return Homes(self.features.iloc[rows], self.places[rows], self.periods[rows])


class Market(TypedDict, total=False):
    """What a fit learns. It is a dict, so that pickles hold no private class.

    Attributes
    ----------
    terms, timeline
        They give the columns of the features, and then of any index.
    ridge : dict
        The ``Ridge`` of those columns, in units of ``scale``.
    intercept, scale : float
        The premiums average zero, and have about a deviation of ``scale``.
    origin, unit
        Places are measured from the first, in multiples of the second.
    kinds : DataFrame
        A column for each feature that likeness goes by, which turns the features'
        columns and a constant into that part of a home's kind.
    usual_level : tuple
        The mean and the deviation of the sales' levels.
    parameters : ndarray
        Those of the covariance, as the kernel takes them.
    sales : ndarray
        The kernel's columns, for each training row.
    y, premiums : ndarray
    sound : ndarray
        The rows that serve as comparables, in an order that is not the caller's.
    count : int
        The comparables of each home.
    """

    terms: Terms
    timeline: Timeline | None
    ridge: dict[str, np.ndarray]
    intercept: float
    scale: float
    origin: np.ndarray
    unit: float
    kinds: pd.DataFrame
    usual_level: tuple[float, float]
    parameters: np.ndarray
    sales: np.ndarray
    y: np.ndarray
    premiums: np.ndarray
    sound: np.ndarray
    count: int


def in_batches(
    task: Callable[[np.ndarray], Any], rows: np.ndarray, **options: Any
) -> list[Any]:
    """Call a task on each batch of these rows. The options are ``run_tasks``'."""
    batches = np.split(rows, range(ROWS_PER_TASK, len(rows), ROWS_PER_TASK))
    return list(run_tasks(task, [(batch,) for batch in batches], **options))


def design(market: Market, homes: Homes) -> np.ndarray:
    """Return the columns of the features and of the index."""
    of_index = index_columns(market["timeline"], homes.periods)
    return np.hstack([feature_columns(market["terms"], homes.features), of_index])


def _times(market: Market, homes: Homes, matrix: np.ndarray) -> np.ndarray:
    """Return the features' columns times a matrix, without holding all the rows'."""
    step = 10 * ROWS_PER_TASK
    parts = [
        feature_columns(market["terms"], homes.features[start : start + step]) @ matrix
        for start in range(0, len(homes.places), step)
    ]
    return np.concatenate(parts)


def index_at(market: Market, periods: np.ndarray) -> np.ndarray:
    """Return what the index adds in some periods."""
    coefficients = market["ridge"]["coefficients"][0]
    codes, rows = np.unique(periods, return_inverse=True)
    of_index = coefficients[len(column_roles(market["terms"])) :]
    return market["scale"] * (index_columns(market["timeline"], codes) @ of_index)[rows]


def worth(market: Market, homes: Homes) -> np.ndarray:
    """Return what the curves and the index give each home."""
    coefficients = market["ridge"]["coefficients"][0]
    of_features = coefficients[: len(column_roles(market["terms"]))]
    curves = market["scale"] * _times(market, homes, of_features)
    return market["intercept"] + curves + index_at(market, homes.periods)


def kernel_columns(market: Market, homes: Homes) -> np.ndarray:
    """Describe homes as the kernel takes them, with a weight of 1 and no level yet.

    Rounding keeps ties tied in other units. A dated home's kind ends in its date.
    """
    n = len(homes.places)
    places = np.zeros((n, 3))
    places[:, : homes.places.shape[1]] = homes.places - market["origin"]
    to_kinds = market["kinds"].to_numpy()
    kinds = _times(market, homes, to_kinds[:-1]) + to_kinds[-1]
    dates = np.zeros(n)
    if market["timeline"] is not None:
        count = market["timeline"]["count"]
        dates = (homes.periods - (count - 1) / 2) / count * 12**0.5
        kinds = np.column_stack([kinds, dates.clip(-(3**0.5), 3**0.5)])
    columns = [places / market["unit"], dates, np.ones((n, 2)), np.zeros(n)]
    return np.column_stack([*columns, kinds.clip(-FARTHEST, FARTHEST)]).round(6)


def mean_y(market: Market, neighbors: np.ndarray) -> np.ndarray:
    """Return the mean y of each home's neighbours, or NaN if it has none."""
    totals = np.where(neighbors >= 0, market["y"][neighbors], 0).sum(axis=1)
    counts = np.sum(neighbors >= 0, axis=1)
    return totals / np.where(counts > 0, counts, np.nan)


def as_level(market: Market, means: np.ndarray) -> np.ndarray:
    """Standardise ``mean_y``."""
    mean, deviation = market["usual_level"]
    return np.nan_to_num((means - mean) / deviation).clip(-FARTHEST, FARTHEST)


class Kriged(NamedTuple):
    """Each home's comparables and their weights, and the variance that is left.

    That is in units of the market's ``scale``. ``slopes`` are the kernel's, if asked.
    """

    neighbors: np.ndarray
    weights: np.ndarray
    variances: np.ndarray
    slopes: np.ndarray

    @classmethod
    def join(cls, parts: list["Kriged"]) -> "Kriged":
        """Put batches of homes together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Kriged":
        """Return some of the homes, without slopes."""
        return Kriged(
            self.neighbors[rows],
            self.weights[rows],
            self.variances[rows],
            self.slopes[:0],
        )

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of each home's comparables' values."""
        return np.einsum("ij,ij->i", self.weights, values[self.neighbors])


def krige_homes(
    market: Market, homes: np.ndarray, neighbors: np.ndarray, *, slopes: bool = False
) -> Kriged:
    """Weigh the comparables of homes that have the kernel's columns."""
    n = len(homes)
    parameters = market["parameters"]
    shape = n * slopes, 2, len(parameters)
    found = Kriged(neighbors, np.zeros(neighbors.shape), np.empty(n), np.empty(shape))
    premiums = market["premiums"]
    krige(market["sales"], homes, neighbors, parameters, premiums, *found[1:])
    return found


class Valuer:
    """Finds the comparables of any rows of ``homes``, and weighs them."""

    def __init__(self, market: Market, homes: Homes, eligible: Eligibility) -> None:
        self._market = market
        self._columns = kernel_columns(market, homes)
        self._eligible = eligible
        self._by_place = Finder(market["sales"], market["sound"])
        self._by_kind = Finder(market["sales"], market["sound"], market["parameters"])

    def __call__(self, rows: np.ndarray) -> Kriged:
        market = self._market
        homes = self._columns[rows]
        eligible = self._eligible.take(rows, slice(None))
        none = np.empty((len(rows), 0), dtype=int)
        near = self._by_place.extend(none, homes, eligible, (market["count"] + 1) // 2)
        homes[:, LEVEL] = as_level(market, mean_y(market, near))
        neighbors = self._by_kind.extend(near, homes, eligible, market["count"])
        return krige_homes(market, homes, neighbors)
