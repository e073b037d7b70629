"""The frames that the estimators keep as attributes, as functions of a market."""

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Table
from skspatial.submarkets import _market
from skspatial.submarkets._grouping.traits import Traits, difference, standardize
from skspatial.submarkets._market import Market
from skspatial.submarkets._zones.making import averaging


def _mean_slopes(market: Market, weights: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Tabulate every feature's mean slope, under each row of weights on the zones."""
    estimate = (weights @ market["models"][:, 1:]).ravel()
    std_error = _market.slope_std_errors(market, weights).ravel()
    # A sieve's cut-off fixes some slopes at zero, and those have no test.
    z = estimate / np.where(std_error > 0, std_error, np.nan)
    is_varying = np.isin(np.arange(len(market["roots"])), market["varying"])
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "z": z,
        "pvalue": 2 * stats.norm.sf(np.abs(z)),
        "varying": np.tile(is_varying, len(weights)),
    }
    return pd.DataFrame(columns, index)


def market_params(market: Market) -> pd.DataFrame:
    """Return each feature's mean slope over the rows, with its test."""
    shares = np.bincount(market["codes"]) / len(market["codes"])
    index = pd.Index(_market.all_names(market), name="feature")
    return _mean_slopes(market, shares[None, :], index)


def submarket_params(market: Market, labels: np.ndarray) -> pd.DataFrame:
    """Return each feature's mean slope over each submarket's zones, with its test."""
    count = labels.max() + 1
    index = pd.MultiIndex.from_product(
        [range(count), _market.all_names(market)], names=["submarket", "feature"]
    )
    return _mean_slopes(market, averaging(labels, count).toarray(), index)


def zone_sizes_and_centers(market: Market) -> pd.DataFrame:
    """Return each zone's number of rows and, with locations, its centre."""
    zones = Table.recall(market["zones"])
    table = pd.DataFrame({"n_obs": np.bincount(market["codes"])}, zones.index)
    if zones.locations is not None:
        table[["center_x", "center_y"]] = zones.locations.xy
    return table


def _means_and_slopes(market: Market, traits: Traits) -> pd.DataFrame:
    """Return each zone's means and slopes of the varying features."""
    names = _market.varying_names(market)
    return pd.DataFrame(
        np.hstack([traits.means, traits.slopes[:, market["varying"]]]),
        index=market["zones"]["index"],
        columns=[f"{kind}_{name}" for kind in ("mean", "slope") for name in names],
    )


def clustered_zones(
    market: Market, traits: Traits, labels: np.ndarray, stability: np.ndarray
) -> pd.DataFrame:
    """Describe each zone, with its submarket and what it was compared on."""
    table = zone_sizes_and_centers(market).assign(submarket=labels, stability=stability)
    table = table.join(_means_and_slopes(market, traits))
    return table.assign(typical_price=traits.prices)


def median_y(market: Market, labels: np.ndarray) -> np.ndarray:
    """Return the median y of each submarket's own rows, given each zone's label."""
    return pd.Series(market["y"]).groupby(labels[market["codes"]]).median().to_numpy()


def submarket_table(
    market: Market, traits: Traits, zones: pd.DataFrame, models: np.ndarray
) -> pd.DataFrame:
    """Describe each submarket by its zones, which count alike, as the paper does."""
    labels = zones["submarket"].to_numpy()
    over_zones = averaging(labels, len(models))
    names = _market.varying_names(market)

    sizes = {
        "n_zones": np.bincount(labels),
        "n_obs": np.bincount(labels[market["codes"]]),
        "stability": over_zones @ zones["stability"].to_numpy(),
    }
    values = _means_and_slopes(market, traits)
    z_scores = pd.DataFrame(standardize(values.to_numpy()), columns=values.columns)
    differences = pd.DataFrame(
        difference(traits.means, traits.slopes[:, market["varying"]]),
        columns=[f"difference_{name}" for name in names],
    )
    std_errors = pd.DataFrame(
        _market.slope_std_errors(market, over_zones)[:, market["varying"]],
        columns=[f"slope_{name}_error" for name in names],
    )
    prices = {
        "typical_price": _market.typical_prices(market, models),
        "median_y": median_y(market, labels),
    }
    parts = [
        pd.DataFrame(sizes),
        values.groupby(labels).mean(),
        values.groupby(labels).std().add_suffix("_std"),
        z_scores.groupby(labels).mean().add_suffix("_z"),
        differences.groupby(labels).mean(),
        differences.groupby(labels).std().add_suffix("_std"),
        std_errors,
        pd.DataFrame(prices),
    ]
    return pd.concat(parts, axis=1).rename_axis("submarket")
