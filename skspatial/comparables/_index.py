"""The price index as a local linear trend, and the ridge regression that fits it.

Each period has a *step* in the level and a *turn* in the slope, both random. Those of
later periods are unknown, so the trend runs on straight, ever less surely.
"""

from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs import dates

# The default is the first of these periods that the dates span at most so many of.
_PERIODS = {"W": 7, "M": 30.4, "Q": 91.3, "Y": 365.3}
_USUAL_PERIODS = 26, 120, 120, np.inf
_MOST_PERIODS = 600
# A prior variance counts as much as so many coefficients.
_PRIOR_COUNT = 2
_RIDGE_STEPS = 25


class Timeline(TypedDict):
    """The periods of the sales, and whether they span years enough to show seasons."""

    calendar: dates.Calendar
    count: int
    has_seasons: bool


def make_timeline(column: pd.Series, period: Any) -> Timeline:
    """Cut the sales' dates into periods."""
    found = dates.read_dates(column)
    days = 0.0
    if dates.is_numeric(found):
        span = np.ptp(found)
        if period is None and ((found % 1).any() or span > _USUAL_PERIODS[1]):
            period = span / _USUAL_PERIODS[0] or 1.0
    else:
        days = np.ptp(dates.wall_clock(found, None)) / pd.Timedelta(1, "D")
        if period is None and not isinstance(found.dtype, pd.PeriodDtype):
            fits = days / np.array(list(_PERIODS.values())) <= _USUAL_PERIODS
            period = list(_PERIODS)[fits.argmax()]
    calendar = dates.make_calendar(found, period)
    count = int(dates.period_codes(found, calendar).max()) + 1
    if count > _MOST_PERIODS:
        raise ValueError(
            f"The dates span {count:,} periods, and the limit is {_MOST_PERIODS}. Use "
            "a longer period, or check for a stray date."
        )
    return Timeline(calendar=calendar, count=count, has_seasons=days > 700)


def index_columns(timeline: Timeline | None, periods: np.ndarray) -> np.ndarray:
    """Return the trend, the steps, the turns, and any two waves of the seasons."""
    if timeline is None:
        return np.empty((len(periods), 0))
    count = timeline["count"]
    codes, rows = np.unique(periods, return_inverse=True)
    since = codes[:, None] - np.arange(count)
    blocks = [
        since[:, :1] / count,
        (since[:, 1:] >= 0) / count**0.5,
        np.maximum(since[:, 1:], 0) / count**1.5,
    ]
    if timeline["has_seasons"]:
        days = dates.period_starts(codes, timeline["calendar"]).day_of_year.to_numpy()
        angles = np.outer(days, [1, 2]) * 2 * np.pi / 365.25
        blocks += [np.sin(angles), np.cos(angles)]
    return np.hstack(blocks)[rows]


def index_roles(timeline: Timeline | None) -> list[str]:
    """Name each of those columns."""
    if timeline is None:
        return []
    changes = ["step"] * (timeline["count"] - 1) + ["turn"] * (timeline["count"] - 1)
    return ["trend", *changes] + ["season"] * 4 * timeline["has_seasons"]


class Ridge(NamedTuple):
    """Some regressions' coefficients and covariances, and their prior variances."""

    coefficients: np.ndarray
    covariances: np.ndarray
    variances: np.ndarray


def fit_ridge(products: np.ndarray, blocks: np.ndarray, priors: np.ndarray) -> Ridge:
    """Fit ridge regressions, and learn one variance for each block of coefficients.

    ``products`` has each regression's cross-products of its columns and, last, of y.
    The errors have a variance of 1. The variances take MacKay's (1992) steps.
    """
    grams, sides = products[:, :-1, :-1], products[:, :-1, -1:]
    variances = priors
    for _ in range(_RIDGE_STEPS):
        covariances = np.linalg.inv(grams + np.diag(1 / variances))
        coefficients = (covariances @ sides)[..., 0]
        fitted = Ridge(coefficients, covariances, variances)
        known = 1 - covariances.diagonal(axis1=1, axis2=2) / variances
        squares = np.bincount(blocks, np.sum(coefficients**2, axis=0))[blocks]
        counts = np.bincount(blocks, known.sum(axis=0))[blocks]
        variances = (squares + _PRIOR_COUNT * priors) / (counts + _PRIOR_COUNT)
        if np.allclose(variances, fitted.variances, rtol=0.02):
            break
    return fitted


def index_variances(
    timeline: Timeline, ridge: Ridge, periods: np.ndarray, base: np.ndarray
) -> np.ndarray:
    """Return the variance of the index's change from ``base``, a row of its columns.

    The ridge is of those columns alone. The result is by regression and by period.
    """
    change = index_columns(timeline, periods) - base
    variances = np.sum(change @ ridge.covariances * change, axis=-1)
    count = timeline["count"]
    if count > 1:
        ahead = np.maximum(periods - (count - 1), 0) / count
        variances += ridge.variances[1] * ahead + ridge.variances[count] * ahead**3 / 3
    return variances
