"""A scan's maps."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skspatial._inputs import dates
from skspatial.scan._report.result import ScanResult, Timing
from skspatial.scan._report.shapes import cluster_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _spans(timing: Timing) -> np.ndarray:
    """Return the start and stop of the whole calendar, and then of each cluster."""
    first, last = np.vstack([timing.whole_run, timing.runs]).T
    starts = dates.period_starts(first, timing.calendar)
    stops = dates.period_starts(last + 1, timing.calendar)
    return np.column_stack([starts, stops])


def _median_effects(result: ScanResult) -> np.ndarray:
    """Return each median less that of all rows, or the log2 ratio of the spreads."""
    median = np.median(result.values)
    if result.subject == "mean":
        return result.clusters["median_inside"].to_numpy() - median
    distances = np.abs(result.values - median)
    overall = np.median(distances) or distances.mean()
    ratios = result.clusters["mad_inside"].to_numpy() / overall
    return np.log2(np.maximum(ratios, 0.01))


def _caption(result: ScanResult) -> str:
    if result.subject == "variance":
        spread = "median deviation" if result.robust else "standard deviation"
        return f"{spread}, as a multiple of that of all rows"
    average = "median" if result.robust else "mean"
    if result.source == "values":
        return f"{average}, less that of all rows"
    return (
        f"{average} of y less the model, from that of all rows\n"
        "(blue: model too high, red: too low)"
    )


def plot_clusters(result: ScanResult, ax: "Axes | None", limit: float | None) -> "Axes":
    """Map the footprints, coloured by the size of their effect."""
    from skspatial.plot import map_clusters

    return map_clusters(
        result.geometry(),
        result.labels,
        cluster_frame(result, "footprint"),
        subject=result.subject,
        title=f"Clusters in the {result.subject} of the {result.source}",
        label=_caption(result),
        limit=limit,
        spans=None if result.timing is None else _spans(result.timing),
        effects=_median_effects(result) if result.robust else None,
        ax=ax,
    )


def plot_shares(
    result: ScanResult, shares: Any, cluster: int, ax: "Axes | None"
) -> "Axes":
    """Map each row's share of bootstrap draws, under the cluster's footprint."""
    from skspatial.plot import map_values, outline_clusters

    geometry = result.geometry()
    ax = map_values(
        geometry,
        result.rows.vector(shares, "shares"),
        label="share of bootstrap draws",
        title=f"How surely each row belongs to cluster {cluster}",
        limits=(0, 1),
        ax=ax,
    )
    footprint = cluster_frame(result, "footprint").loc[[cluster]]
    return outline_clusters(
        geometry, result.labels, footprint, ax, subject=result.subject
    )
