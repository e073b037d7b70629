"""The index by place, the table of comparables, and the summary of a market."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Locations, dates
from skspatial.comparables import _index as index
from skspatial.comparables._fitting import PRIORS, whitened
from skspatial.comparables._kernels import kriging
from skspatial.comparables._market import Kriged, Market, index_at, krige_homes
from skspatial.comparables._terms import column_roles, numeric_columns

_QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]


def index_variances(market: Market, periods: np.ndarray, since: int) -> np.ndarray:
    """Return the variance of the city's index in some periods, less that in another."""
    timeline = market["timeline"]
    assert timeline is not None
    own = slice(len(column_roles(market["terms"])), None)
    coefficients, covariances, variances = market["ridge"].values()
    ridge = index.Ridge(coefficients[:, own], covariances[:, own, own], variances[own])
    base = index.index_columns(timeline, np.array([since]))
    return (
        market["scale"] ** 2 * index.index_variances(timeline, ridge, periods, base)[0]
    )


def _departures(
    market: Market, periods: np.ndarray, neighbors: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how each place's index departs from the city's, and that's variance.

    The sales are kriged with no regard for their dates, so the errors keep the drift.
    """
    timeline = market["timeline"]
    assert timeline is not None
    undated = market["sales"].copy()
    undated[:, [kriging.DATE, -1]] = 0

    def columns_of(rows: np.ndarray) -> np.ndarray:
        of_index = index.index_columns(timeline, periods[rows])
        return np.column_stack([of_index, market["premiums"][rows] / market["scale"]])

    products = []
    for place in range(places.max() + 1):
        rows = market["sound"][places[market["sound"]] == place]
        kriged = krige_homes(
            market | {"sales": undated}, undated[rows], neighbors[rows]
        )
        left = whitened(columns_of, rows, kriged)
        products.append(left.T @ left)
    roles = index.index_roles(timeline)
    priors = [PRIORS["step" if role == "trend" else role] ** 2 for role in roles]
    blocks, _ = pd.factorize(np.array(roles))
    ridge = index.fit_ridge(np.array(products), blocks, np.array(priors))
    codes = np.arange(timeline["count"])
    columns = index.index_columns(timeline, codes)
    changes = ridge.coefficients @ (columns - columns[0]).T
    variances = index.index_variances(timeline, ridge, codes, columns[0])
    return market["scale"] * changes, market["scale"] ** 2 * variances


def index_table(
    market: Market,
    periods: np.ndarray,
    neighbors: np.ndarray | None,
    places: tuple[np.ndarray, Any] | None,
) -> pd.DataFrame:
    """Lay out the index, for the city or for ``places``, as codes and names."""
    timeline = market["timeline"]
    assert timeline is not None
    codes = np.arange(timeline["count"])
    values = index_at(market, codes) - index_at(market, codes[:1])
    variances = index_variances(market, codes, 0)
    starts, _ = dates.run_dates(np.column_stack([codes, codes]), timeline["calendar"])
    labels = pd.Index(starts, name="period")
    if places is not None and neighbors is not None:
        changes, own_variances = _departures(market, periods, neighbors, places[0])
        values = np.ravel(values + changes)
        variances = np.ravel(variances + own_variances)
        labels = pd.MultiIndex.from_product(
            [places[1], labels], names=["place", "period"]
        )
    margins = stats.norm.isf(0.025) * np.sqrt(variances)
    columns = {"index": values, "lower": values - margins, "upper": values + margins}
    return pd.DataFrame(columns, labels)


def comparables_table(
    market: Market,
    kriged: Kriged,
    worth: np.ndarray,
    homes: tuple[pd.Index, Locations],
    sales: tuple[pd.DataFrame, Locations],
    count: int,
) -> pd.DataFrame:
    """List each home's weightiest sales, with the columns that ``sales`` has."""
    weights = np.where(kriged.neighbors >= 0, kriged.weights, -np.inf)
    leading = np.argsort(-weights, axis=1, kind="stable")[:, :count]
    rows, ranks = np.nonzero(np.take_along_axis(weights, leading, axis=1) > -np.inf)
    sold = kriged.neighbors[rows, leading[rows, ranks]]
    (labels, here), (described, there) = homes, sales
    chords = np.linalg.norm(here.metric()[rows] - there.metric()[sold], axis=1)
    columns = {
        "sale": described.index.to_flat_index()[sold],
        "distance": there.distance(chords),
        "weight": weights[rows, leading[rows, ranks]],
        "price": market["y"][sold],
        "adjusted_price": market["premiums"][sold] + worth[rows],
    }
    own = described.iloc[sold].reset_index(drop=True)
    own = own.rename(columns={name: f"{name}_of_sale" for name in columns})
    table = pd.DataFrame(columns).join(own)
    levels = [labels.to_flat_index()[rows], 1 + ranks]
    return table.set_axis(pd.MultiIndex.from_arrays(levels, names=["home", "rank"]))


def curve_table(market: Market, features: pd.DataFrame) -> pd.DataFrame:
    """Say what each feature adds to y at its quantiles, against its median."""
    terms = market["terms"]
    roles = column_roles(terms)
    coefficients = market["scale"] * market["ridge"]["coefficients"][0, : len(roles)]
    rows = {}
    for label in terms["medians"]:
        values = features[label].quantile(_QUANTILES).to_numpy()
        is_own = [each == label and role != "gap" for each, role in roles]
        rows[label] = numeric_columns(terms, label, values) @ coefficients[is_own]
    for label, shares in terms["shares"].items():
        effects = coefficients[[role == (label, "level") for role in roles]]
        if len(shares):
            options = {"weights": shares, "method": "inverted_cdf"}
            rows[label] = np.quantile(effects, _QUANTILES, **options)
    names = [f"{share:.0%}" for share in _QUANTILES]
    table = pd.DataFrame.from_dict(rows, "index", columns=names)
    return table.sub(table["50%"], axis=0).drop(columns="50%")


def covariance_table(market: Market) -> pd.DataFrame:
    """Give each term's deviation in y for an average home, and its range."""
    scales = np.exp(market["parameters"])
    n_traits = market["sales"].shape[1] - kriging.TRAITS
    terms = {
        "street": (scales[kriging.STREET], scales[kriging.STREET_RANGE]),
        "district": (scales[kriging.DISTRICT], scales[kriging.DISTRICT_RANGE]),
        "like homes": (scales[-n_traits], 1 / scales[kriging.LIKENESS]),
        "the sale alone": (scales[-2 * n_traits], np.nan),
    }
    variances, ranges = np.array(list(terms.values())).T
    columns = {
        "deviation": market["scale"] * np.sqrt(variances),
        "range": market["unit"] * ranges,
    }
    return pd.DataFrame(columns, list(terms))


def likeness_table(market: Market) -> pd.DataFrame:
    """Say how far apart in each feature two homes must be to be half as alike."""
    kinds = market["kinds"]
    rates = np.exp(market["parameters"][kriging.LIKENESS + 1 :][: kinds.shape[1]])
    table = pd.DataFrame({"in deviations": np.log(2) / rates}, kinds.columns)
    for label, (low, high) in market["terms"]["ranges"].items():
        if label in kinds:
            deviation = (high - low) / kinds[label].iloc[:-1].max()
            table.loc[label, "in its units"] = table["in deviations"][label] * deviation
    return table.sort_values("in deviations")


def map_locations(frame: gpd.GeoDataFrame, ax: Any) -> Any:
    """Map a frame's ``location_value``."""
    from skspatial.plot import map_values

    return map_values(
        frame.geometry,
        frame["location_value"],
        label="y, against the same home in an average location",
        title="The value of a location",
        center=0,
        ax=ax,
    )
