"""The frame, pictures and summary of a fitted ``ClusterRegression``."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from skspatial._inputs import check_option
from skspatial._report.summary import Axes, Summary, make_summary
from skspatial.lag._cluster.design import of_kind
from skspatial.lag._cluster.effects import BAND_LEVEL, curve_with_band
from skspatial.lag._cluster.result import ClusterResult
from skspatial.lag._cluster.tables import LAGS_TEST, bend_test_name
from skspatial.lag._core import KINDS

_POINTS_ON_CURVE = 200
# Each kind of map's column, title and label.
_MAPS = {
    "mean": ("group_effect", "What the mean groups add to y", "against the average"),
    "variance": ("std", "Spread of the errors", "standard deviation"),
    "residuals": ("residual", "Errors of ClusterRegression", "y less its prediction"),
}


def group_effects(result: ClusterResult) -> np.ndarray:
    """Return what the mean groups add to each row's y, against the average row."""
    positions = of_kind(result.added, "group")["position"].to_numpy()
    coefficients = result.params["estimate"].to_numpy()[positions]
    effect = result.exogenous[:, positions] @ coefficients
    return effect - effect.mean()


def _varies(values: pd.Series) -> bool:
    """Tell whether values differ by more than rounding."""
    return bool(values.max() - values.min() > 1e-12 * values.abs().max())


def plot(frame: gpd.GeoDataFrame, kind: str | None, ax: Axes | None) -> Axes:
    """Draw a kind of map, or else the first kind whose values vary."""
    from skspatial.plot import map_values

    if kind is None:
        varying = (
            name for name, (column, *_) in _MAPS.items() if _varies(frame[column])
        )
        kind = next(varying, "residuals")
    check_option("kind", kind, list(_MAPS))
    column, title, label = _MAPS[kind]
    center = None if kind == "variance" else 0
    return map_values(
        frame.geometry, frame[column], label=label, title=title, center=center, ax=ax
    )


def plot_feature(result: ClusterResult, feature: int, ax: Axes | None) -> Axes:
    """Draw a feature's curve, or its straight line, over the training range."""
    from skspatial.plot import plot_curve

    name = result.regressors.names[feature]
    values = result.regressors.features[:, feature]
    grid = np.linspace(values.min(), values.max(), _POINTS_ON_CURVE)
    if feature in result.regressors.curves:
        # A skewed feature bends within a small part of its range.
        knots = result.regressors.curves[feature]["knots"]
        quantiles = np.quantile(values, np.linspace(0, 1, _POINTS_ON_CURVE))
        grid = np.unique([*grid, *quantiles, *knots.clip(grid[0], grid[-1])])

    title = f"What a row's own {name} adds to y"
    if result.rho is not None:
        title += ", before spillovers"
    if (of_kind(result.added, "group")["feature"] == feature).any():
        title += f", in the group {result.regressors.groupings[0]['names'][0]}"
    return plot_curve(
        curve_with_band(result, feature, grid),
        values,
        name=name,
        title=title,
        level=BAND_LEVEL,
        ax=ax,
    )


def _table_of_curves(result: ClusterResult) -> pd.DataFrame:
    """Give each curve a line: its trend, and the test that it is straight."""
    rows = {}
    for feature in of_kind(result.added, "bend")["feature"].unique():
        name = result.regressors.names[feature]
        trend = result.params.iloc[1 + feature]
        test = result.tests.loc[bend_test_name(name)]
        is_smooth = result.regressors.curves[feature]["degree"] > 1
        rows[name] = {
            "shape": "smooth" if is_smooth else "broken line",
            "trend": trend["estimate"],
            "std_error": trend["std_error"],
            "bend_statistic": test["statistic"],
            "df": test["df"],
            "bend_pvalue": test["pvalue"],
        }
    return pd.DataFrame.from_dict(rows, "index")


def _params_without_curves(result: ClusterResult) -> pd.DataFrame:
    bends = of_kind(result.added, "bend")
    is_shown = np.ones(len(result.params), dtype=bool)
    is_shown[bends["position"].to_numpy()] = False
    is_shown[1 + bends["feature"].to_numpy()] = False
    return result.params[is_shown]


def _tested_impacts(result: ClusterResult, table: pd.DataFrame) -> pd.DataFrame:
    """List the impacts with their tests, a line each. Nine columns would not fit."""
    spills_over = result.rho is not None or result.regressors.lags
    blocks = {}
    for kind in KINDS if spills_over else ["direct"]:
        block = table[[kind, f"{kind}_std_error", f"{kind}_pvalue"]]
        blocks[kind] = block.set_axis(["estimate", "std_error", "pvalue"], axis=1)
    return pd.concat(blocks)


def summarize(
    result: ClusterResult,
    facts: dict[str, Any],
    variances: pd.DataFrame,
    impacts: pd.DataFrame,
    notes: list[str],
) -> Summary:
    """Lay out the estimates, the variances, the tests and any impacts."""
    curves = _table_of_curves(result)
    tables = {"Parameters": _params_without_curves(result)}
    if len(curves):
        tables["Curves"] = curves
    tables["Variances"] = variances
    tests = result.tests.drop([bend_test_name(name) for name in curves.index])
    if len(tests):
        tables["Tests" if LAGS_TEST in tests.index else "Tests of the groups"] = tests
    if result.regressors.curves or len(of_kind(result.added, "lag")):
        tables["Average impacts"] = _tested_impacts(result, impacts)
    elif result.rho is not None and result.regressors.names:
        tables["Average impacts"] = impacts.iloc[:, : 2 * len(KINDS)]

    groupings = result.regressors.groupings
    with_dummies = of_kind(result.added, "group")["grouping"]
    if any(groupings[which]["scan"] is not None for which in with_dummies):
        notes.append(
            "A cluster's dummy was chosen for being extreme, so it has no z, its "
            "p-value is the scan's, and its estimate tends to be too large. The "
            "effect in the clusters_ of scans_ is corrected for that."
        )
    if len(curves):
        notes.append(
            "A curve's trend is the slope of the straight line nearest to it, and a "
            "small bend_pvalue says that the line will not do. Its impacts average its "
            f"slope over the rows. plot(feature={curves.index[0]!r}) draws one."
        )
    return make_summary("Regression with clusters", facts, tables, notes)
