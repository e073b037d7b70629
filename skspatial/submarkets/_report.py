"""The summaries, warnings and legends, as functions of what was fitted."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Table, name_weights
from skspatial._report.summary import Summary, make_summary
from skspatial.submarkets import _market
from skspatial.submarkets._market import Market

_MOST_SLOPES = 3
_MOST_FEATURES_LISTED = 8
_LINE_WIDTH = 88
# Below this, the count that cross-validation chooses is said to be uncertain.
_FEW_ROWS = 1000
_SLOPES_ALIKE = "There is no evidence that the slopes vary between zones."


class SubmarketResult(NamedTuple):
    """The table of submarkets, how they were made, and the market that they divide.

    ``n_parts`` counts the sets of zones that no submarket may span.
    """

    market: Market
    submarkets: pd.DataFrame
    criterion: str
    is_contiguous: bool
    n_parts: int
    slopes_were_free: bool
    distinct: bool
    cv_results: pd.DataFrame | None


def _notes_on_errors(market: Market) -> list[str]:
    """Say what related errors did to the standard errors, if it is much or unknown."""
    if Table.recall(market["rows"]).locations is None:
        return ["Without locations, errors could not be tested for spatial relation."]
    most = market["widening"].max(initial=1)
    if most < 1.1:
        return []
    return [
        f"Neighbours' errors are related, which makes the standard errors up to "
        f"{most:.1f} times as large."
    ]


def _zone_facts(market: Market, w: Any) -> dict[str, Any]:
    facts: dict[str, Any] = {"Rows": len(market["y"]), "Zones": len(market["models"])}
    if w is not None:
        name = name_weights(w, Table.recall(market["zones"]))
        facts["Weights"] = name.replace("rows", "zones")
    return facts


def regression_summary(
    market: Market,
    w: Any,
    slopes: pd.DataFrame,
    slope_errors: pd.DataFrame,
    params: pd.DataFrame,
    *,
    method: str,
    slopes_were_free: bool,
) -> Summary:
    """Report the spread of the slopes over the zones, and the controls."""
    facts = _zone_facts(market, w)
    if market["shrunk"]:
        facts["Method"] = "shrinkage"
        facts["Range"] = market["bandwidth"]
        facts["Effective components"] = market["n_components"]
    else:
        facts["Method"] = method
        facts["Bandwidth"] = market["bandwidth"]
        facts["Components"] = market["n_components"]
    facts["Residual RMSE"] = float(np.sqrt(np.mean(_market.residuals(market) ** 2)))
    if market["first_stage"] is not None:
        facts["First-stage F"] = market["first_stage"]

    tables = {}
    if market["varying"]:
        spread = {"min": slopes.min(), "median": slopes.median(), "max": slopes.max()}
        spread["median std_error"] = slope_errors.median()
        tables["Slopes over the zones"] = pd.DataFrame(spread)
    controls = params.loc[~params["varying"], ["estimate", "std_error"]]
    if len(controls):
        tables["Controls"] = controls.rename_axis(None)

    notes = _notes_on_errors(market)
    if slopes_were_free and not market["slopes_vary"]:
        notes.append(_SLOPES_ALIKE)
    if not market["shrunk"] and method == "kernel" and market["n_components"] > 0:
        notes.append(
            "A cut-off's errors leave out the bias of smoothing, so 95% intervals "
            "may cover only 75%."
        )
    return make_summary("Functional regression", facts, tables, notes)


def _written(values: pd.Series, digits: int) -> list[str]:
    """Write a column to one number of decimals: so many digits of its usual value."""
    size = np.median(np.abs(values)) or 1.0
    decimals = digits - 1 - int(np.floor(np.log10(size)))
    return [f"{round(value, decimals):z,.{max(decimals, 0)}f}" for value in values]


def _written_intervals(slopes: pd.Series, std_errors: pd.Series) -> list[str]:
    """Write 95% intervals to the precision that they have."""
    margins = stats.norm.ppf(0.975) * std_errors.to_numpy()
    size = max(np.median(margins), 1e-4 * slopes.abs().max()) or 1.0
    decimals = max(-int(np.floor(np.log10(size / 3))), 0)
    return [
        f"{slope:z.{decimals}f} +/- {margin:.{decimals}f}"
        for slope, margin in zip(slopes, margins, strict=True)
    ]


def _slope_columns(result: SubmarketResult, count: int) -> list[pd.Series]:
    """Write the slopes of the ``count`` varying features that move prices most."""
    market = result.market
    names = _market.varying_names(market)
    slopes = result.submarkets[[f"slope_{name}" for name in names]].to_numpy()
    deviations = market["features"][:, market["varying"]].std(axis=0)
    effects = np.abs(slopes).mean(axis=0) * deviations
    columns = []
    for position in sorted(np.argsort(-effects)[:count]):
        name = names[position]
        intervals = _written_intervals(
            result.submarkets[f"slope_{name}"], result.submarkets[f"slope_{name}_error"]
        )
        columns.append(pd.Series(intervals, name=name))
    return columns


def _short_table(result: SubmarketResult, places: list[str] | None) -> pd.DataFrame:
    """Return a row per submarket, with as many slopes as fit on a line, or one."""
    table = result.submarkets
    before = []
    if places is not None:
        before.append(pd.Series(places, name="places"))
    before.append(table["n_obs"].rename("rows"))
    before.append(pd.Series(_written(table["typical_price"], 4), name="price"))
    after = [pd.Series(_written(table["median_y"], 4), name="median")]
    if table["stability"].notna().any():
        after.append(table["stability"].map("{:.2f}".format))

    for n_slopes in range(_MOST_SLOPES, 0, -1):
        columns = before + _slope_columns(result, n_slopes) + after
        short = pd.concat(columns, axis=1).rename_axis(None)
        header = short.to_string().splitlines()[0]
        if len(header) <= _LINE_WIDTH:
            break
    return short


def _table_note(market: Market) -> str:
    """Say how to read the short table."""
    home = zip(_market.all_names(market), _market.typical_home(market), strict=True)
    features = [f"{name} {value:.4g}" for name, value in home]
    if len(features) > _MOST_FEATURES_LISTED:
        features[_MOST_FEATURES_LISTED:] = ["..."]
    note = "price is y for one typical home, the same everywhere"
    if features:
        note += f" ({', '.join(features)})"
    note += (
        ". median is y's among the submarket's own rows; go by it if a feature, such "
        "as a distance, puts that home elsewhere."
    )
    if market["varying"]:
        note += " Slopes are means over the zones, with 95% intervals."
    return note


def no_evidence(result: SubmarketResult) -> str:
    """Say why the submarkets are not distinct."""
    criterion = result.criterion
    text = f"There is no evidence for more than one submarket by {criterion=}."
    if len(result.market["models"]) == 1:
        return f"{text} There is only one zone, so there is nothing to compare."
    if criterion in ("prices", "difference") and not result.slopes_were_free:
        text += " It compares slopes, and varying or n_components lets none vary."
    if len(result.submarkets) > result.n_parts:
        text += " These submarkets are arbitrary"
        if criterion in ("both", "difference"):
            text += ", or differ in their homes alone"
        text += "."
    if criterion == "value":
        return f"{text} Treat the area as one market."
    return f"{text} This criterion ignores the price level."


def _submarket_notes(result: SubmarketResult) -> list[str]:
    market = result.market
    notes = [_table_note(market), *_notes_on_errors(market)]
    if result.cv_results is not None and len(market["y"]) < _FEW_ROWS:
        notes.append(
            "With so few rows, other folds might choose another count. Compare "
            "the errors in cv_results_."
        )
    if 1 < result.n_parts <= len(result.submarkets):
        notes.append(
            f"The zones form {result.n_parts} parts, which no submarket spans."
        )
    if not result.distinct:
        return [*notes, no_evidence(result)]
    if result.criterion != "value":
        notes.append("This criterion ignores the price level.")
    if result.slopes_were_free and not market["slopes_vary"]:
        notes.append(_SLOPES_ALIKE)
    return notes


def submarket_summary(
    result: SubmarketResult, w: Any, places: list[str] | None
) -> Summary:
    """Report each submarket, with the names of its ``places`` if there are any."""
    count = len(result.submarkets)
    facts = _zone_facts(result.market, w) | {
        "Submarkets": count,
        "Criterion": result.criterion,
        "Contiguous": result.is_contiguous,
    }
    if result.cv_results is not None:
        rmse = result.cv_results.set_index("n_submarkets")["rmse"]
        fewest = rmse.index[0]
        facts["Held-out RMSE"] = (
            f"{rmse[count]:.4g} ({rmse[fewest]:.4g} with {fewest}; "
            f"at best {rmse.min():.4g}, with {rmse.idxmin()})"
        )
    tables = {"Submarkets": _short_table(result, places)}
    return make_summary("Housing submarkets", facts, tables, _submarket_notes(result))


def legend_entries(result: SubmarketResult) -> list[str]:
    """Name each submarket by its size, and by its price or its first feature."""
    market = result.market
    table = result.submarkets
    if market["varying"] and result.criterion != "value":
        name = _market.varying_names(market)[0]
        pairs = zip(table[f"mean_{name}"], table[f"slope_{name}"], strict=True)
        facts = [f"\n{name} {mean:.3g}, slope {slope:.2g}" for mean, slope in pairs]
    else:
        facts = [f", price {price}" for price in _written(table["typical_price"], 4)]
    return [
        f"{label}: {n_rows:,} rows{facts[label]}"
        for label, n_rows in enumerate(table["n_obs"])
    ]
