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


def plot_clusters(result: ScanResult, ax: "Axes | None", limit: float | None) -> "Axes":
    """Map the footprints, coloured by the size of their effect."""
    from skspatial.plot import map_clusters

    words = result.statistic.words
    against_all = (result.clusters.index == 0) | (result.secondary != "iterative")
    effects = result.statistic.map_effects(result.clusters, result.values, against_all)
    return map_clusters(
        result.geometry(),
        result.labels,
        cluster_frame(result, "footprint"),
        subject=result.statistic.subject,
        title=f"Clusters in the {result.statistic.subject} of the {result.source}",
        label=words.colour if result.source == "values" else words.colour_of_errors,
        limit=limit,
        spans=None if result.timing is None else _spans(result.timing),
        effects=effects,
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
        geometry, result.labels, footprint, ax, subject=result.statistic.subject
    )
