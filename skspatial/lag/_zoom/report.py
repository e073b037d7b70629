"""The frame, maps and summary of a fitted ``ZoomSLM``."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats

from skspatial._report.summary import Summary, make_summary
from skspatial.lag._zoom.kernels.fitting import BOUND, CUT_OFF, DROPPED, UNIDENTIFIED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skspatial.lag._zoom.estimator import ZoomSLM

_STATUS_WORDS = {
    DROPPED: "dropped column",
    BOUND: "rho at bound",
    UNIDENTIFIED: "rho unidentified",
    CUT_OFF: "island in window",
}


def departs(
    gaps: np.ndarray,
    std_errors: np.ndarray,
    *,
    window_rows: int,
    n_parameters: int,
    alpha: float,
) -> np.ndarray:
    """Mark the gaps that are significant at a false discovery rate of ``alpha``.

    So many tests reach far into the tails, where a window's own variance estimate
    matters: its degrees of freedom are restored, and the law is Student's. The whole
    sample contains the window, so the local error overstates that of the gap. The
    Benjamini-Hochberg rule then allows for the many tests. A gap with no standard
    error is not tested.
    """
    tested = np.isfinite(gaps) & (std_errors > 0)
    marked = np.zeros(len(gaps), dtype=bool)
    df = window_rows - n_parameters
    if tested.any():
        ratios = np.abs(gaps[tested]) / std_errors[tested] * np.sqrt(df / window_rows)
        pvalues = 2 * stats.t.sf(ratios, df)
        marked[tested] = stats.false_discovery_control(pvalues) <= alpha
    return marked


def _by_parameter(model: "ZoomSLM", columns: list[np.ndarray]) -> pd.DataFrame:
    """Name columns for rho, the intercept and the slopes as ``transform`` does."""
    names = model.get_feature_names_out()[:-1]  # the last is sigma2
    return pd.DataFrame(np.column_stack(columns), columns=list(names))


def _estimates(model: "ZoomSLM") -> pd.DataFrame:
    return _by_parameter(model, [model.rho_, model.intercept_, model.coef_])


def _std_errors(model: "ZoomSLM") -> pd.DataFrame:
    columns = [model.rho_errors_, model.intercept_errors_, model.coef_errors_]
    return _by_parameter(model, columns)


def _overall(model: "ZoomSLM") -> pd.Series:
    """Return the whole sample's values of the same parameters."""
    models = model._models()
    beta = models.to_user_units @ model._overall
    return _by_parameter(model, [np.array(models.rules.fallback), *beta]).iloc[0]


def status_in_words(codes: np.ndarray) -> np.ndarray:
    """Spell out the bits of each window's status."""
    spelled = np.empty(len(codes), dtype=object)
    for code in np.unique(codes):
        words = [word for bit, word in _STATUS_WORDS.items() if code & bit]
        spelled[codes == code] = ", ".join(words) if words else "ok"
    return spelled


def _differs(model: "ZoomSLM", column: str, alpha: float) -> np.ndarray:
    """Mark where one of the estimates can be told from the whole sample's."""
    return departs(
        _estimates(model)[column].to_numpy() - _overall(model)[column],
        _std_errors(model)[column].to_numpy(),
        window_rows=model.zoom_,
        n_parameters=len(_overall(model)),
        alpha=alpha,
    )


def row_frame(model: "ZoomSLM", alpha: float) -> gpd.GeoDataFrame:
    """Return the training rows with their estimates, errors, marks and status."""
    estimates = _estimates(model)
    columns = {name: values.to_numpy() for name, values in estimates.items()}
    for name, values in _std_errors(model).items():
        columns[f"error_{name}"] = values.to_numpy()
    for name in estimates.columns.drop("intercept"):
        columns[f"differs_{name}"] = _differs(model, name, alpha)
    columns["sigma2"] = model.sigma2_
    columns["residual"] = model.residuals_
    columns["status"] = model.status_
    return model._training_rows().to_geodataframe(columns, "to_geodataframe")


def plot(
    model: "ZoomSLM", feature: str | None, alpha: float | None, ax: "Axes | None"
) -> "Axes":
    """Map a feature's slope, or else rho, about the whole sample's value.

    With ``alpha``, the rows that cannot be told from that value are grey.
    """
    from skspatial.plot import map_values

    if feature is None:
        column = "rho"
        label = "local rho"
        title = "Spatial dependence"
    else:
        column = f"coef_{feature}"
        label = "local slope"
        title = f"What a unit of {feature} adds to y"
    values = _estimates(model)[column].to_numpy()
    overall = _overall(model)[column]
    # The whole sample's value may lie outside nearly all of the local ones.
    typical = _estimates(model)[column].median()
    title += f"\nWhole sample: {overall:.3g}. Median window: {typical:.3g}"
    if alpha is not None:
        differs = _differs(model, column, alpha)
        values = np.where(differs, values, np.nan)
        grey = 1 - differs.mean()
        title += f"\nGrey ({grey:.0%}): cannot be told from the whole sample"
    geometry = model._training_rows().located("A map").geometry()
    return map_values(geometry, values, label=label, title=title, center=overall, ax=ax)


def summarize(model: "ZoomSLM") -> Summary:
    """Report the spread of the local estimates, and the windows' status."""
    facts = {
        "Rows": len(model.residuals_),
        "Zoom": model.zoom_,
        "Edges": model.edges,
        "Whole-sample rho": _overall(model)["rho"],
    }
    spread = _estimates(model).assign(sigma2=model.sigma2_).describe().T
    spread = spread.drop(columns=["count", "mean", "std"])
    spread["median std_error"] = _std_errors(model).median()
    spread["whole sample"] = _overall(model)
    tables = {
        "Local estimates": spread,
        "Status": pd.Series(model.status_).value_counts().to_frame("windows"),
    }
    note = (
        "Some of this spread is chance. LagStabilityTest tells whether rho varies "
        "by more than that."
    )
    return make_summary("Lag model in moving windows", facts, tables, [note])
