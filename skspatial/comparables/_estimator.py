"""The estimator that values homes by their comparable sales."""

from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import FittedModel, Neighbors, Table, dates, list_some
from skspatial._inputs.models.wrappers import class_names
from skspatial._inputs.tables.categories import level_codes, warn_of_unseen
from skspatial._inputs.weights.eligibility import Eligibility, read_eligibility
from skspatial._report.place_names import read_places
from skspatial._report.summary import Axes, Summary, make_summary
from skspatial._runtime.parallel import one_thread
from skspatial.comparables import _report as report
from skspatial.comparables._fitting import Fitter, start_market
from skspatial.comparables._index import make_timeline
from skspatial.comparables._market import Homes, Kriged, Valuer, in_batches, worth

_MOST_NEIGHBORS = 200


def read_sample_weight(sample_weight: Any, table: Table) -> np.ndarray:
    """Return a weight for each row."""
    if sample_weight is None:
        return np.ones(len(table))
    weights = table.vector(sample_weight, "sample_weight")
    if weights.min() < 0 or not weights.any():
        raise ValueError(
            "sample_weight must not be negative, and not all of the weights can be "
            "zero."
        )
    return weights


def _line_up(
    homes: Homes, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Order the rows by place, and give the weight of exact copies to the first."""
    numbers = homes.features.select_dtypes(float).fillna(np.inf).to_numpy()
    keys = np.column_stack([numbers, y, homes.periods, homes.places])
    order = np.lexsort(keys.T)
    is_first = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    for _, column in homes.features.select_dtypes(exclude=float).items():
        is_first[1:] |= np.diff(pd.factorize(column)[0][order]) != 0
    merged = np.zeros(len(y))
    merged[order[is_first]] = np.add.reduceat(weights[order], np.flatnonzero(is_first))
    return order, merged


@dataclass(eq=False, repr=False, kw_only=True)
class ComparablesRegression(SpatialRegressorMixin, SpatialEstimator):
    """Value homes by comparable sales, and learn what makes a sale comparable.

    A value is a curve for each feature, plus a price index, plus a weighted sum of what
    those leave of some named sales. The weights are kriging's, under a covariance that
    is learnt: of the street, of the district, and of homes that are alike. A home's own
    sales are never among them. Junk sales are left out.

    Parameters
    ----------
    n_neighbors : int, default=40
        The comparables of each home, up to 200: half the nearest, half the most alike.
    time : column, optional
        The dates of the sales and, in new rows, the day of valuation.
    period : str or float, optional
        The step of the index, as for a scan. The default for dates is "W" up to half a
        year, "M" up to ten years, and then "Q" or "Y".
    past_only : bool, default=False
        Whether only earlier sales are comparables.
    exclude : column, optional
        Ids of homes. Without them, the sales at a home's location are its own.

    Attributes
    ----------
    residuals_ : ndarray of shape (n_samples,)
        Each sale's y less its value by the other sales.
    std_ : ndarray of shape (n_samples,)
        The deviation to be expected of each of those.
    junk_ : Index
        The labels of the sales that were left out as junk.

    See Also
    --------
    LocalIntervals : Gives calibrated intervals about these values.
    LocationValue : Hands them to gradient boosting as features.
    ClusterRegression : Prefer it when the coefficients and their tests are the aim.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial import ComparablesRegression
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> X = houses[["SQFT", "AGE", "NBATH", "geometry"]]
    >>> valuer = ComparablesRegression().fit(X, np.log(houses["PRICE"]))
    >>> valuer.comparables(X[:2], n=3).shape
    (6, 8)
    """

    n_neighbors: int = 40
    time: Any = None
    period: Any = None
    past_only: bool = False
    exclude: Any = None
    coords: Any = None
    crs: Any = None
    n_jobs: int | None = -1
    verbose: bool = False

    def _extras(self) -> dict[str, Any]:
        past_only = inputs.check_flag("past_only", self.past_only)
        if self.time is None and (past_only or self.period is not None):
            raise ValueError("period and past_only need time, the column of dates.")
        roles = {"time": self.time, "exclude": self.exclude}
        roles["before"] = self.time if past_only else None
        return {role: name for role, name in roles.items() if name is not None}

    def _homes(self, table: Table) -> Homes:
        periods = np.zeros(len(table), dtype=int)
        if self._timeline is not None:
            periods = dates.row_periods(
                table.extras["time"], self._timeline["calendar"]
            )
        places = table.located("ComparablesRegression").metric()
        return Homes(table.with_gaps(), places, periods)

    @staticmethod
    def _eligible(train: Table, new: Table) -> Eligibility:
        rule = Neighbors(
            before=train.extras.get("before"), exclude=train.extras.get("exclude")
        )
        return read_eligibility(rule, train, new)

    @one_thread()
    def fit(
        self, X: Any, y: Any, *, geometry: Any = None, sample_weight: Any = None
    ) -> Self:
        """Learn the curves, the index, and what makes a sale comparable.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The features, the locations, and any dates and ids. Features may have gaps,
            and may be of the ``category`` dtype.
        sample_weight : array-like of shape (n_samples,), optional
            What each sale's own noise variance is divided by. 0 leaves it out.
        """
        count = inputs.check_integer("n_neighbors", self.n_neighbors, 1)
        if count > _MOST_NEIGHBORS:
            raise ValueError(f"n_neighbors must be at most {_MOST_NEIGHBORS}.")
        table = self._read_training(X, geometry)
        self._timeline = None
        if self.time is not None:
            self._timeline = make_timeline(table.extras["time"], self.period)
        homes = self._homes(table)
        y = table.target(y, takes_copies=True)
        table.require_rows(2, "ComparablesRegression")
        order, weights = _line_up(homes, y, read_sample_weight(sample_weight, table))
        used = order[weights[order] > 0]
        market = start_market(homes, y, used, self._timeline, count)
        options = {"n_jobs": self.n_jobs, "verbose": self.verbose}
        fitter = Fitter(homes, self._eligible(table, table), options, market)
        kriged = fitter.fit(order, weights)

        back = np.argsort(order)
        self.residuals_ = market["premiums"] - kriged.of(market["premiums"])[back]
        self.std_ = market["scale"] * np.sqrt(kriged.variances)[back]
        self.junk_ = table.index[np.setdiff1d(used, market["sound"])]
        self._market = market
        self._features = homes.features
        self._rows = table.remember()
        return self

    def _read(self, X: Any, geometry: Any) -> tuple[Table, Homes]:
        check_is_fitted(self, "residuals_")
        table = self._read_new(X, geometry)
        for label in table.categories:
            column = table.columns[label]
            known = self._features[label].dropna().unique()
            warn_of_unseen(column, level_codes(column, known))
        return table, self._homes(table)

    @one_thread()
    def _krige(self, table: Table, homes: Homes) -> Kriged:
        eligible = self._eligible(self._training_rows(), table)
        valuer = Valuer(self._market, homes, eligible)
        options = {"n_jobs": self.n_jobs, "verbose": self.verbose}
        return Kriged.join(in_batches(valuer, np.arange(len(table)), **options))

    def _trend_variances(self, periods: np.ndarray) -> np.ndarray:
        """Return what the index adds to a variance, beyond the periods of the fit."""
        if self._timeline is None:
            return np.zeros(len(periods))
        last = self._timeline["count"] - 1
        codes, rows = np.unique(periods, return_inverse=True)
        later = report.index_variances(self._market, np.maximum(codes, last), last)
        earlier = report.index_variances(self._market, np.minimum(codes, 0), 0)
        return (later + earlier)[rows]

    def predict(self, X: Any, return_std: bool = False, *, geometry: Any = None) -> Any:
        """Value each home, as of its date.

        Parameters
        ----------
        return_std : bool, default=False
            Whether to return the deviation of a sale about each value too. It grows
            past the last sale.
        """
        table, homes = self._read(X, geometry)
        market = self._market
        kriged = self._krige(table, homes)
        values = worth(market, homes) + kriged.of(market["premiums"])
        if not return_std:
            return values
        variances = market["scale"] ** 2 * kriged.variances
        return values, np.sqrt(variances + self._trend_variances(homes.periods))

    def trend_std(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the deviation of the index at each row's date, past the last sale."""
        check_is_fitted(self, "residuals_")
        homes = self._homes(self._read_new(X, geometry, []))
        return np.sqrt(self._trend_variances(homes.periods))

    def comparables(self, X: Any, n: int = 5, *, geometry: Any = None) -> pd.DataFrame:
        """List the sales that each home's value rests on most.

        Parameters
        ----------
        n : int, default=5
            The most sales for each home. It has no more than ``n_neighbors``.

        Returns
        -------
        DataFrame
            A row for each ``home`` and ``rank``, the weightiest first. It has the label
            of the ``sale``, its ``distance`` and ``weight``, and its y as ``price``.
            ``adjusted_price`` is the y that it would have had with the home's features
            and on the home's date. Its own date and features follow.
        """
        count = inputs.check_integer("n", n, 1)
        table, homes = self._read(X, geometry)
        train = self._training_rows()
        sales = self._features.copy()
        if self._timeline is not None:
            sales.insert(0, train.extras["time"].name, train.extras["time"].array)
        return report.comparables_table(
            self._market,
            self._krige(table, homes),
            worth(self._market, homes),
            (table.index, table.located("A comparable")),
            (sales, train.located("A comparable")),
            count,
        )

    def price_index(self, places: Any = None) -> pd.DataFrame:
        """Return the price index, as the change in y since the first period.

        Parameters
        ----------
        places : array-like of shape (n_samples,), optional
            A label for each training row, such as its postcode. Each place then gets an
            index of its own, which is nearer the city's the fewer sales it has.

        Returns
        -------
        DataFrame
            A row for each period, or for each place and period. ``index`` lies between
            ``lower`` and ``upper`` with 95% confidence.
        """
        train = self._training_rows()
        if self._timeline is None:
            raise ValueError("There is no index without dates. Fit with time=.")
        homes = self._homes(train)._replace(features=self._features)
        if places is None:
            return report.index_table(self._market, homes.periods, None, None)
        coded = pd.factorize(read_places(places, train), sort=True)
        neighbors = self._krige(train, homes).neighbors
        return report.index_table(self._market, homes.periods, neighbors, coded)

    def __skspatial_without__(self, rows: np.ndarray) -> Self:
        """Return this fit, with these training rows no longer among the comparables."""
        sound = self._market["sound"]
        fewer = copy(self)
        fewer._market = self._market | {"sound": sound[~np.isin(sound, rows)]}
        return fewer

    def _describe_model(self) -> FittedModel:
        y = self._market["y"]
        evened = self.residuals_ * self.std_.mean() / self.std_
        return FittedModel(
            type(self).__name__,
            evened,
            y,
            held_out=True,
            steps=class_names(self),
            predicted=y - self.residuals_,
            own_part=self.to_geodataframe()["worth"].to_numpy(),
        )

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows, each valued by the other sales.

        ``prediction`` is the ``worth`` of the curves and the index, plus the
        ``location_value`` of the comparables. ``residual`` and ``std`` follow.
        """
        rows = self._training_rows()
        y, premiums = self._market["y"], self._market["premiums"]
        columns = {
            "prediction": y - self.residuals_,
            "worth": y - premiums,
            "location_value": premiums - self.residuals_,
            "residual": self.residuals_,
            "std": self.std_,
        }
        return rows.to_geodataframe(columns, "A map")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Map what each training row's location is worth."""
        return report.map_locations(self.to_geodataframe(), ax)

    def summary(self) -> Summary:
        """Report the error, the curves, and what makes a sale comparable."""
        check_is_fitted(self, "residuals_")
        market = self._market
        sound = market["sound"]
        facts: dict[str, Any] = {
            "Rows": len(self.residuals_),
            "RMSE of the features alone": float(market["premiums"][sound].std()),
            "Leave-one-out RMSE": float(np.sqrt(np.mean(self.residuals_[sound] ** 2))),
        }
        if self._timeline is not None:
            last = self.price_index().iloc[-1]
            facts["Index at the last sale"] = "{:+.3g} ({:+.3g} to {:+.3g})".format(
                *last
            )
        curves = report.curve_table(market, self._features)
        tables = {
            "What a feature adds to y at its quantiles, against its median": curves,
            "What sales share, and the distance over which it falls to 37%": (
                report.covariance_table(market)
            ),
            "The gap that makes two homes half as alike": report.likeness_table(market),
        }
        notes = []
        if len(market["terms"]["shares"]):
            notes.append(
                "A category that marks areas, such as a postcode, takes its share of "
                "the location's value. The map shows what is left."
            )
        if len(self.junk_):
            notes.append(
                f"The sales in junk_ ({len(self.junk_):,}: {list_some(self.junk_)}) "
                "lie far from what their features and neighbours suggest. They are "
                "left out, also of the RMSE."
            )
        tables = {caption: table for caption, table in tables.items() if len(table)}
        return make_summary("Values from comparable sales", facts, tables, notes)
