"""The frame, pictures and summary of a fitted ``ClusterRegression``."""

from typing import TYPE_CHECKING, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from skspatial._inputs import check_option
from skspatial._report.summary import Summary, make_summary
from skspatial.lag._cluster.design import of_kind
from skspatial.lag._cluster.effects import (
    BAND_LEVEL,
    curve_with_band,
)
from skspatial.lag._cluster.stages import DEPENDENCES
from skspatial.lag._cluster.tables import LAGS_TEST, bend_test_name
from skspatial.lag._core import KINDS, ROBUST_NOTE, explain_status

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skspatial.lag._cluster.estimator import ClusterRegression

_POINTS_ON_CURVE = 200


class _Map(NamedTuple):
    """A kind of map: its column of ``row_frame``, its words and its neutral value."""

    column: str
    title: str
    label: str
    center: float | None


_MAPS = {
    "mean": _Map(
        "group_effect",
        "What the mean groups add to y",
        "difference from the average row",
        0,
    ),
    "variance": _Map("std", "Spread of the errors", "standard deviation", None),
    "residuals": _Map(
        "residual", "Errors of ClusterRegression", "y less its prediction", 0
    ),
}


def row_frame(model: "ClusterRegression", purpose: str) -> gpd.GeoDataFrame:
    """Return each training row's groups, their effects, and its residual."""
    positions = of_kind(model._added, "group")["position"].to_numpy()
    coefficients = model.params_["estimate"].to_numpy()[positions]
    effect = model._exogenous[:, positions] @ coefficients
    columns = {
        "mean_group": model.mean_labels_,
        "variance_group": model.variance_labels_,
        "group_effect": effect - effect.mean(),
        "std": model._std,
        "residual": model.residuals_,
    }
    return model._training_rows().to_geodataframe(columns, purpose)


def _varies(values: pd.Series) -> bool:
    """Tell whether values differ by more than rounding."""
    return bool(values.max() - values.min() > 1e-12 * values.abs().max())


def plot(model: "ClusterRegression", kind: str | None, ax: "Axes | None") -> "Axes":
    """Draw a kind of map, or else the first kind whose values vary."""
    from skspatial.plot import map_values

    frame = row_frame(model, "A map")
    if kind is None:
        varying = (name for name in _MAPS if _varies(frame[_MAPS[name].column]))
        kind = next(varying, "residuals")
    check_option("kind", kind, list(_MAPS))
    chosen = _MAPS[kind]
    return map_values(
        frame.geometry,
        frame[chosen.column].to_numpy(),
        label=chosen.label,
        title=chosen.title,
        center=chosen.center,
        ax=ax,
    )


def plot_feature(model: "ClusterRegression", feature: int, ax: "Axes | None") -> "Axes":
    """Draw a feature's curve, or its straight line, over the training range."""
    from skspatial.plot import plot_curve

    name = model._names(model._features)[feature]
    values = model._training_features()[:, feature]
    grid = np.linspace(values.min(), values.max(), _POINTS_ON_CURVE)
    if feature in model._curves:
        # A skewed feature bends within a small part of its range.
        knots = model._curves[feature]["knots"]
        quantiles = np.quantile(values, np.linspace(0, 1, _POINTS_ON_CURVE))
        grid = np.unique([*grid, *quantiles, *knots.clip(grid[0], grid[-1])])

    title = f"What a row's own {name} adds to y"
    if DEPENDENCES[model.dependence].has_lag:
        title += ", before spillovers"
    if (of_kind(model._added, "group")["feature"] == feature).any():
        title += f", in the group {model._groupings[0]['names'][0]}"
    return plot_curve(
        curve_with_band(model, feature, grid),
        values,
        name=name,
        title=title,
        level=BAND_LEVEL,
        ax=ax,
    )


def _table_of_curves(model: "ClusterRegression") -> pd.DataFrame:
    """Give each curve a line: its trend, and the test that it is straight."""
    rows = {}
    for feature in of_kind(model._added, "bend")["feature"].unique():
        name = model._names(model._features)[feature]
        trend = model.params_.iloc[1 + feature]
        test = model.tests_.loc[bend_test_name(name)]
        is_smooth = model._curves[feature]["degree"] > 1
        rows[name] = {
            "shape": "smooth" if is_smooth else "broken line",
            "trend": trend["estimate"],
            "std_error": trend["std_error"],
            "bend_statistic": test["statistic"],
            "df": test["df"],
            "bend_pvalue": test["pvalue"],
        }
    return pd.DataFrame.from_dict(rows, "index")


def _params_without_curves(model: "ClusterRegression") -> pd.DataFrame:
    bends = of_kind(model._added, "bend")
    is_shown = np.ones(len(model.params_), dtype=bool)
    is_shown[bends["position"].to_numpy()] = False
    is_shown[1 + bends["feature"].to_numpy()] = False
    return model.params_[is_shown]


def _tested_impacts(model: "ClusterRegression") -> pd.DataFrame:
    """List the impacts with their tests, a line each. Nine columns would not fit."""
    table = model.impacts()
    spills_over = DEPENDENCES[model.dependence].has_lag or model._lagged
    blocks = {}
    for kind in KINDS if spills_over else ["direct"]:
        block = table[[kind, f"{kind}_std_error", f"{kind}_pvalue"]]
        blocks[kind] = block.set_axis(["estimate", "std_error", "pvalue"], axis=1)
    return pd.concat(blocks)


def summarize(model: "ClusterRegression") -> Summary:
    """Report the estimates, the variances, the tests and any impacts."""
    converged = model._status == "converged"
    facts = {
        "Rows": len(model.residuals_),
        "Dependence": model.dependence or "none",
        "Method": "REML" if model.reml else "maximum likelihood",
        "Innovation RMSE": float(np.sqrt(np.mean(model.residuals_**2))),
        "Log-likelihood": model.loglik_,
        "AIC": model.aic_,
        "Converged": converged,
    }
    sizes = pd.Series(model.variance_labels_).value_counts()[model.variances_.index]
    curves = _table_of_curves(model)
    tables = {"Parameters": _params_without_curves(model)}
    if len(curves):
        tables["Curves"] = curves
    tables["Variances"] = pd.DataFrame({"rows": sizes, "variance": model.variances_})
    tests = model.tests_.drop([bend_test_name(name) for name in curves.index])
    if len(tests):
        tables["Tests" if LAGS_TEST in tests.index else "Tests of the groups"] = tests
    if model._curves or len(of_kind(model._added, "lag")):
        tables["Average impacts"] = _tested_impacts(model)
    elif DEPENDENCES[model.dependence].has_lag and model._names(model._features):
        tables["Average impacts"] = model.impacts().iloc[:, : 2 * len(KINDS)]

    notes = []
    if not converged:
        notes.append(explain_status(model._status))
    if model.cov_type == "robust":
        notes.append(ROBUST_NOTE)
    if model._search_note:
        notes.append(model._search_note)
    groupings = model._groupings
    with_dummies = of_kind(model._added, "group")["grouping"]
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
