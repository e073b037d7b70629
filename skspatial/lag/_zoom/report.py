"""The frame, maps and summary of a fitted ``ZoomSLM``."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Table
from skspatial._report.summary import Axes, Summary, make_summary
from skspatial.lag._zoom.kernels.fitting import BOUND, CUT_OFF, DROPPED, UNIDENTIFIED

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


class ZoomResult(NamedTuple):
    """Each row's rho, intercept and slopes, and the whole sample's as ``overall``."""

    rows: Table
    zoom: int
    estimates: pd.DataFrame
    std_errors: pd.DataFrame
    overall: pd.Series
    sigma2: np.ndarray
    residuals: np.ndarray
    status: np.ndarray


def status_in_words(codes: np.ndarray) -> np.ndarray:
    """Spell out the bits of each window's status."""
    spelled = np.empty(len(codes), dtype=object)
    for code in np.unique(codes):
        words = [word for bit, word in _STATUS_WORDS.items() if code & bit]
        spelled[codes == code] = ", ".join(words) if words else "ok"
    return spelled


def _differs(result: ZoomResult, column: str, alpha: float) -> np.ndarray:
    """Mark where one of the estimates can be told from the whole sample's."""
    return departs(
        result.estimates[column].to_numpy() - result.overall[column],
        result.std_errors[column].to_numpy(),
        window_rows=result.zoom,
        n_parameters=len(result.overall),
        alpha=alpha,
    )


def row_frame(result: ZoomResult, alpha: float) -> gpd.GeoDataFrame:
    """Return the training rows with their estimates, errors, marks and status."""
    estimates = result.estimates
    columns = {name: values.to_numpy() for name, values in estimates.items()}
    for name, values in result.std_errors.items():
        columns[f"error_{name}"] = values.to_numpy()
    for name in estimates.columns.drop("intercept"):
        columns[f"differs_{name}"] = _differs(result, name, alpha)
    columns["sigma2"] = result.sigma2
    columns["residual"] = result.residuals
    columns["status"] = result.status
    return result.rows.to_geodataframe(columns, "to_geodataframe")


def plot(
    result: ZoomResult, feature: str | None, alpha: float | None, ax: Axes | None
) -> Axes:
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
    values = result.estimates[column].to_numpy()
    overall = result.overall[column]
    # The whole sample's value may lie outside nearly all of the local ones.
    typical = result.estimates[column].median()
    title += f"\nWhole sample: {overall:.3g}. Median window: {typical:.3g}"
    if alpha is not None:
        differs = _differs(result, column, alpha)
        values = np.where(differs, values, np.nan)
        grey = 1 - differs.mean()
        title += f"\nGrey ({grey:.0%}): cannot be told from the whole sample"
    geometry = result.rows.located("A map").geometry()
    return map_values(geometry, values, label=label, title=title, center=overall, ax=ax)


def summarize(result: ZoomResult, weights: str, edges: str) -> Summary:
    """Report the spread of the local estimates, and the windows' status."""
    facts = {
        "Rows": len(result.residuals),
        "Weights": weights,
        "Zoom": result.zoom,
        "Edges": edges,
        "Whole-sample rho": result.overall["rho"],
    }
    spread = result.estimates.assign(sigma2=result.sigma2).describe().T
    spread = spread.drop(columns=["count", "mean", "std"])
    spread["median std_error"] = result.std_errors.median()
    spread["whole sample"] = result.overall
    tables = {
        "Local estimates": spread,
        "Status": pd.Series(result.status).value_counts().to_frame("windows"),
    }
    note = (
        "Some of this spread is chance. LagStabilityTest tells whether rho varies "
        "by more than that."
    )
    return make_summary("Lag model in moving windows", facts, tables, [note])
