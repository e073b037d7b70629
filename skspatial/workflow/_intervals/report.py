"""The summary of fitted intervals: their widths, and where coverage falls short."""

from collections.abc import Callable
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Locations, Table
from skspatial._report.place_names import name_groups
from skspatial._report.summary import Summary, make_summary
from skspatial.workflow._intervals.calibration import (
    Calibration,
    step_widenings,
    widening,
)
from skspatial.workflow._intervals.features import Feature
from skspatial.workflow._intervals.folds import make_blocks
from skspatial.workflow._intervals.scales import conformal_quantile, score_limits

_COVERAGES = [0.5, 0.8, 0.9, 0.95]
_QUANTILES_OF_WIDTH = {"calm (5%)": 0.05, "median": 0.5, "noisy (95%)": 0.95}
_CHECKED_COVERAGE = 0.9
_MOST_REGIONS = 20
_MOST_SLICES = 10
# Regions and slices of numbers are cut to about this many rows or more. A level with
# fewer than half as many is not judged.
_ROWS_PER_GROUP = 50
_ROWS_SHOWN = 5


class IntervalsResult(NamedTuple):
    """The training rows out of fold.

    ``bounds`` takes a coverage, and gives each row's least and greatest residual.
    ``slices`` are those of the held-out rows.
    """

    rows: Table
    y: np.ndarray
    residuals: np.ndarray
    bounds: Callable[[float], np.ndarray]
    slices: dict[str, pd.Categorical]
    calibration: Calibration | None


def training_frame(result: IntervalsResult, coverage: float) -> gpd.GeoDataFrame:
    """Return each training row's out-of-fold residual, and whether it is covered."""
    residuals = result.residuals
    low, high = result.bounds(coverage).T
    covered = (low <= residuals) & (residuals <= high)
    columns = {
        "residual": residuals,
        "width": high - low,
        "covered": np.where(np.isnan(residuals), np.nan, covered),
    }
    return result.rows.to_geodataframe(columns, "A map")


def _slice_numbers(values: np.ndarray) -> pd.Categorical:
    """Label each value by itself if they are few, and else by its tenth's range."""
    known = ~np.isnan(values)
    groups = values[known]
    if len(np.unique(groups)) > _MOST_SLICES:
        count = np.clip(len(groups) // _ROWS_PER_GROUP, 1, _MOST_SLICES)
        edges = np.quantile(groups, np.arange(1, count) / count)
        groups = np.searchsorted(edges, groups)
    grouped = pd.Series(values[known]).groupby(groups)
    names = []
    for low, high in zip(grouped.min(), grouped.max(), strict=True):
        names.append(f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}")
    codes = np.full(len(values), len(names))
    codes[known] = grouped.ngroup()
    return pd.Categorical(np.array([*names, "missing"], dtype=object)[codes])


def slice_features(
    features: list[Feature], values: np.ndarray
) -> dict[str, pd.Categorical]:
    """Return each row's slice of each encoded feature: its level, or its tenth."""
    slices = {}
    for feature, column in zip(features, values.T, strict=True):
        name = str(feature["label"])
        if feature["levels"] is None:
            slices[name] = _slice_numbers(column)
        else:
            names = np.array([*map(str, feature["levels"]), "missing"], dtype=object)
            codes = np.nan_to_num(column, nan=len(names) - 1).astype(int)
            slices[name] = pd.Categorical(names[codes])
    return slices


def _held_locations(result: IntervalsResult) -> Locations:
    return result.rows.located("A map").take(np.isfinite(result.residuals))


def _regions(result: IntervalsResult, places: Any) -> pd.Categorical:
    """Return each held-out row's region, named by its places or else by its middle."""
    locations = _held_locations(result)
    count = int(np.clip(len(locations.xy) // _ROWS_PER_GROUP, 1, _MOST_REGIONS))
    _, blocks = np.unique(make_blocks(locations.planar(), count), return_inverse=True)
    middles = pd.DataFrame(locations.xy).groupby(blocks).median()
    names = pd.Series([f"{x:.7g}, {y:.7g}" for _, x, y in middles.itertuples()])
    if places is not None:
        held = np.flatnonzero(np.isfinite(result.residuals))
        groups = [held[blocks == block] for block in names.index]
        names = pd.Series(name_groups(places, result.rows, groups))
        part = names.groupby(names).cumcount() + 1
        names = names.mask(
            names.duplicated(keep=False), names + part.map(" ({})".format)
        )
    return pd.Categorical(names[blocks])


def _coverage_table(
    groupings: dict[str, pd.Categorical], below: np.ndarray, above: np.ndarray
) -> pd.DataFrame:
    """Give each group's coverage and misses, with the surest shortfall first.

    ``chance`` is that of so many misses or more, if the group's coverage is as asked.
    """
    misses = pd.DataFrame({"y below": below, "y above": above})
    tables = {}
    for name, groups in groupings.items():
        grouped = misses.groupby(groups, observed=True)
        table = grouped.mean()
        table.insert(0, "rows", grouped.size())
        tables[name] = table.set_axis(table.index.astype(str))
    table = pd.concat(tables)
    table = table[table["rows"] >= _ROWS_PER_GROUP // 2].copy()
    table.insert(1, "coverage", 1 - table["y below"] - table["y above"])
    n_covered = (table["coverage"] * table["rows"]).round()
    table["chance"] = stats.binom.cdf(n_covered, table["rows"], _CHECKED_COVERAGE)
    return table.sort_values("chance", kind="stable")


def _check_coverage(
    result: IntervalsResult, places: Any
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the least covered regions and slices, and a verdict on them."""
    held = np.isfinite(result.residuals)
    residuals = result.residuals[held]
    if len(residuals) < 2 * _ROWS_PER_GROUP:
        return {}, ["Too few rows are held out to check coverage by region or slice."]
    low, high = result.bounds(_CHECKED_COVERAGE)[held].T
    below = residuals < low
    above = residuals > high
    regions = _coverage_table({"region": _regions(result, places)}, below, above)
    groupings = result.slices | {
        "the prediction": _slice_numbers(result.y[held] - residuals)
    }
    slices = _coverage_table(groupings, below, above)

    threshold = 0.05 / (len(regions) + len(slices))  # Bonferroni's
    shown = {
        "regions": regions.droplevel(0).rename_axis("about"),
        "slices": slices.rename_axis(["of", "slice"]),
    }
    tables = {}
    counts = []
    for kind, table in shown.items():
        short = table.pop("chance") < threshold
        table["short"] = np.where(short, "yes", "")
        caption = (
            f"Least covered {kind}, by {_CHECKED_COVERAGE:.0%} intervals out of fold"
        )
        tables[caption] = table.head(_ROWS_SHOWN).round(3)
        counts.append(f"{short.sum()} of {len(table)} {kind}")
    verdict = f"Coverage is short, by more than chance, in {' and '.join(counts)}."
    if any((table["short"] == "yes").any() for table in tables.values()):
        verdict += " Trust the intervals less there."
    return tables, [verdict]


def _width_table(result: IntervalsResult) -> pd.DataFrame:
    """Give the widths of calm and noisy rows, beside one that is the same for all."""
    ascending = np.sort(np.abs(result.residuals[np.isfinite(result.residuals)]))
    widths = {}
    for coverage in _COVERAGES:
        if coverage * (len(ascending) + 1) > len(ascending):  # too few rows for it
            continue
        of_rows = np.ptp(result.bounds(coverage), axis=1)
        local = np.quantile(of_rows, list(_QUANTILES_OF_WIDTH.values()))
        constant = 2 * conformal_quantile(ascending, coverage)
        widths[f"{coverage:.0%}"] = [*local, constant]
    columns = [*_QUANTILES_OF_WIDTH, "one width for all"]
    table = pd.DataFrame.from_dict(widths, orient="index", columns=columns)
    return table.rename_axis("coverage")


def _report_growth(
    calibration: Calibration, geographic: bool
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return how the intervals widen away from the training rows."""
    growth = calibration["growth"]
    notes = []
    if calibration["n_failed"]:
        notes.append(
            f"The estimator failed in {calibration['n_failed']} folds that held out "
            "whole blocks of the map, as when a dummy lies within one block. They are "
            "left out."
        )
    if not growth["step_scores"]:
        notes.append("No folds showed how the errors grow away from the training rows.")
        return {}, notes

    limits = score_limits(calibration["scores"], _CHECKED_COVERAGE)
    if len(growth["new_level_scores"]):
        factor = widening(growth["new_level_scores"], limits, _CHECKED_COVERAGE)
        notes.append(
            "A row with a level that the fit did not see, such as a new postcode, is "
            f"widened at least {factor:.2f} times."
        )
    name = "distance (m)" if geographic else "distance"
    factors = step_widenings(growth, limits, _CHECKED_COVERAGE)
    table = pd.DataFrame(
        {"times as wide": factors.round(2)}, pd.Index(growth["distances"], name=name)
    )
    return {"Widening with the mean distance to the five nearest rows": table}, notes


def summarize(
    result: IntervalsResult, estimator: str, n_neighbors: int, places: Any
) -> Summary:
    """Report the held-out error, the widths, and where the coverage falls short."""
    facts = {
        "Estimator": estimator,
        "Rows": len(result.residuals),
        "Held-out RMSE": float(np.sqrt(np.nanmean(result.residuals**2))),
        "Neighbours": n_neighbors,
        "Widths follow": "the place",
    }
    tables = {"Widths": _width_table(result)}
    coverage_tables, notes = _check_coverage(result, places)
    tables |= coverage_tables
    if result.calibration is not None:
        if result.calibration["scales"]["weight"] > 0:
            facts["Widths follow"] = "the place, the features and the prediction"
        growth_tables, growth_notes = _report_growth(
            result.calibration, _held_locations(result).geographic
        )
        tables |= growth_tables
        notes += growth_notes
    return make_summary("Local prediction intervals", facts, tables, notes)
