"""The submarkets as tables and text."""

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import standardize_rows
from skspatial.submarkets._market import Market, names
from skspatial.submarkets._traits import Traits, difference, standardize, typical_home
from skspatial.submarkets._zones import membership

_MAIN_SLOPES, _LINE_WIDTH = 3, 88


def _compared(market: Market, traits: Traits) -> pd.DataFrame:
    """Return each zone's means and slopes of the varying features."""
    varying = names(market, market["varying"])
    return pd.DataFrame(
        np.hstack([traits.means, traits.slopes[:, market["varying"]]]),
        market["zones"]["index"],
        [f"{kind}_{name}" for kind in ("mean", "slope") for name in varying],
    )


def zone_results(
    market: Market,
    traits: Traits,
    labels: np.ndarray,
    stability: np.ndarray,
) -> pd.DataFrame:
    """Return the columns that clustering adds to a table of zones."""
    table = _compared(market, traits)
    table.insert(0, "submarket", labels)
    table.insert(1, "stability", stability)
    return table.assign(typical_price=traits.prices)


def typical_prices(market: Market, models: np.ndarray) -> np.ndarray:
    """Return what each model asks for the market's typical home."""
    return models @ np.append(1, typical_home(market))


def submarket_table(
    market: Market, traits: Traits, zones: pd.DataFrame, models: np.ndarray
) -> pd.DataFrame:
    """Describe each submarket by its zones, which count alike, as the paper does."""
    labels, values = zones["submarket"].to_numpy(), _compared(market, traits)
    varying = names(market, market["varying"])
    scores = pd.DataFrame(standardize(values.to_numpy()), values.index, values.columns)
    gaps = pd.DataFrame(
        difference(*np.hsplit(values.to_numpy(), 2)),
        columns=[f"difference_{name}" for name in varying],
    )
    average, errors = standardize_rows(membership(labels, len(models))), {}
    for name, j in zip(varying, market["varying"], strict=True):
        profiles, root = market["roots"][j]
        errors[f"slope_{name}_error"] = np.linalg.norm(
            average @ profiles @ root, axis=1
        )
    sizes = {
        "n_zones": np.bincount(labels),
        "n_obs": np.bincount(labels[market["codes"]]),
        "stability": average @ zones["stability"].to_numpy(),
    }
    parts = [
        pd.DataFrame(sizes),
        values.groupby(labels).mean(),
        values.groupby(labels).std().add_suffix("_std"),
        scores.groupby(labels).mean().add_suffix("_z"),
        gaps.groupby(labels).mean(),
        gaps.groupby(labels).std().add_suffix("_std"),
        pd.DataFrame(errors | {"typical_price": typical_prices(market, models)}),
    ]
    return pd.concat(parts, axis=1).rename_axis("submarket")


def looks_logged(y: np.ndarray) -> bool:
    """Tell whether y has the range of log prices, and is no score or count."""
    in_range = y.min() > 0 and y.mean() > 2 and y.max() < 25 and y.std() < 2
    return bool(in_range and (y % 1).any())


def significant(values: np.ndarray, digits: int = 3) -> list[str]:
    """Write a column to one number of decimals, which suits its typical size."""
    size = np.median(np.abs(values)) or 1.0
    decimals = digits - 1 - int(np.floor(np.log10(size)))
    return [f"{round(value, decimals):z,.{max(decimals, 0)}f}" for value in values]


def _intervals(slopes: pd.Series, errors: pd.Series) -> list[str]:
    """Write 95% intervals to the precision that they have."""
    halves = stats.norm.ppf(0.975) * errors.to_numpy()
    size = max(np.median(halves), 1e-4 * slopes.abs().max()) or 1.0
    decimals = max(-int(np.floor(np.log10(size / 3))), 0)
    pairs = zip(slopes, halves, strict=True)
    return [f"{slope:z.{decimals}f} +/- {half:.{decimals}f}" for slope, half in pairs]


def short_table(
    market: Market, submarkets: pd.DataFrame, n_slopes: int = _MAIN_SLOPES
) -> pd.DataFrame:
    """Return a row per submarket, with as many of the weightiest slopes as fit."""
    prices = submarkets["typical_price"].to_numpy()
    columns = [("sales", submarkets["n_obs"]), ("price", significant(prices, 4))]
    if looks_logged(market["y"]):
        columns.append(("exp(price)", significant(np.exp(prices))))
    varying = names(market, market["varying"])
    slopes = submarkets[[f"slope_{name}" for name in varying]].to_numpy()
    sway = np.abs(slopes).mean(axis=0) * market["features"].std(0)[market["varying"]]
    for name in (varying[j] for j in sorted(np.argsort(-sway)[:n_slopes])):
        parts = submarkets[f"slope_{name}"], submarkets[f"slope_{name}_error"]
        columns.append((name, _intervals(*parts)))
    if submarkets["stability"].notna().any():
        columns.append(("stability", submarkets["stability"].map("{:.2f}".format)))
    # A feature may be called what another column is.
    table = pd.DataFrame(dict(enumerate(values for _, values in columns)))
    table = table.set_axis([name for name, _ in columns], axis=1).rename_axis(None)
    if n_slopes > 1 and table.to_string().index("\n") > _LINE_WIDTH:
        return short_table(market, submarkets, n_slopes - 1)
    return table


def table_note(market: Market) -> str:
    """Say how to read the short table."""
    home = typical_home(market)
    pairs = zip(names(market, list(range(len(home)))), home, strict=True)
    features = [f"{name} {value:.4g}" for name, value in pairs]
    listed = ", ".join(features[:8]) + (", ..." if len(features) > 8 else "")
    note = "price is y for one home, the market's median"
    note += f" ({listed})." if listed else "."
    if looks_logged(market["y"]):
        note += " If y is a log price, exp(price) is in money."
    return note + " Slopes are means over the zones, with 95% intervals."


def legend(market: Market, submarkets: pd.DataFrame, by_value: bool) -> list[str]:
    """Name each submarket by its size, and by its price or its first feature."""
    prices, varying = submarkets["typical_price"].to_numpy(), market["varying"]
    facts = [f", price {price}" for price in significant(prices, 4)]
    if looks_logged(market["y"]):
        facts = [f", exp(price) {price}" for price in significant(np.exp(prices))]
    if varying and not by_value:
        name = names(market, varying)[0]
        pairs = submarkets[[f"mean_{name}", f"slope_{name}"]].to_numpy()
        facts = [f"\n{name} {mean:.3g}, slope {slope:.2g}" for mean, slope in pairs]
    sizes = enumerate(zip(submarkets["n_obs"], facts, strict=True))
    return [f"{label}: {size:,} rows{fact}" for label, (size, fact) in sizes]
