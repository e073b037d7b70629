"""The summary of fitted intervals: their widths, and where coverage falls short."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Locations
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

if TYPE_CHECKING:
    from skspatial.workflow._intervals.estimator import LocalIntervals


_COVERAGES = [0.5, 0.8, 0.9, 0.95]
_QUANTILES_OF_WIDTH = {"calm (5%)": 0.05, "median": 0.5, "noisy (95%)": 0.95}
_CHECKED_COVERAGE = 0.9
_MOST_REGIONS = 20
_MOST_SLICES = 10
# Regions and slices of numbers are cut to about this many rows or more. A level with
# fewer than half as many is not judged.
_ROWS_PER_GROUP = 50
_ROWS_SHOWN = 5


def training_frame(model: "LocalIntervals", coverage: float) -> gpd.GeoDataFrame:
    """Return each training row's out-of-fold residual, and whether it is covered."""
    residuals = model.residuals_
    low, high = model._training_bounds(coverage).T
    covered = (low <= residuals) & (residuals <= high)
    columns = {
        "residual": residuals,
        "width": high - low,
        "covered": np.where(np.isnan(residuals), np.nan, covered),
    }
    return model._training_rows().to_geodataframe(columns, "A map")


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


def _held_locations(model: "LocalIntervals") -> Locations:
    return Locations.recall(model._held_rows["locations"])


def _regions(model: "LocalIntervals", places: Any) -> pd.Categorical:
    """Return each held-out row's region, named by its places or else by its middle."""
    locations = _held_locations(model)
    count = int(np.clip(len(locations.xy) // _ROWS_PER_GROUP, 1, _MOST_REGIONS))
    _, blocks = np.unique(make_blocks(locations.planar(), count), return_inverse=True)
    middles = pd.DataFrame(locations.xy).groupby(blocks).median()
    names = pd.Series([f"{x:.7g}, {y:.7g}" for _, x, y in middles.itertuples()])
    if places is not None:
        held = np.flatnonzero(np.isfinite(model.residuals_))
        groups = [held[blocks == block] for block in names.index]
        names = pd.Series(name_groups(places, model._training_rows(), groups))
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
    model: "LocalIntervals", places: Any
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the least covered regions and slices, and a verdict on them."""
    held = np.isfinite(model.residuals_)
    residuals = model.residuals_[held]
    if len(residuals) < 2 * _ROWS_PER_GROUP:
        return {}, ["Too few rows are held out to check coverage by region or slice."]
    low, high = model._training_bounds(_CHECKED_COVERAGE)[held].T
    below = residuals < low
    above = residuals > high
    regions = _coverage_table({"region": _regions(model, places)}, below, above)
    groupings = model._slices | {
        "the prediction": _slice_numbers(model._y[held] - residuals)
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


def _width_table(model: "LocalIntervals") -> pd.DataFrame:
    """Give the widths of calm and noisy rows, beside one that is the same for all."""
    ascending = np.sort(np.abs(model.residuals_[np.isfinite(model.residuals_)]))
    widths = {}
    for coverage in _COVERAGES:
        if coverage * (len(ascending) + 1) > len(ascending):  # too few rows for it
            continue
        of_rows = np.ptp(model._training_bounds(coverage), axis=1)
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
    return {"Widening with the mean distance to the five nearest sales": table}, notes


def summarize(model: "LocalIntervals", places: Any) -> Summary:
    """Report the held-out error, the widths, and where the coverage falls short."""
    facts = {
        "Estimator": type(model.estimator_).__name__,
        "Rows": len(model.residuals_),
        "Held-out RMSE": float(np.sqrt(np.nanmean(model.residuals_**2))),
        "Neighbours": model._n_neighbors,
        "Widths follow": "the place",
    }
    tables = {"Widths": _width_table(model)}
    coverage_tables, notes = _check_coverage(model, places)
    tables |= coverage_tables
    if model._calibration is not None:
        if model._calibration["scales"]["weight"] > 0:
            facts["Widths follow"] = "the place, the features and the prediction"
        growth_tables, growth_notes = _report_growth(
            model._calibration, _held_locations(model).geographic
        )
        tables |= growth_tables
        notes += growth_notes
    return make_summary("Local prediction intervals", facts, tables, notes)
