"""Each cluster as a shapely geometry, and the maps of those.

A cluster's *footprint* is the land nearest to its rows. Unlike its window, it overlaps
no other, and leaves empty land blank.
"""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from skspatial._inputs import Locations, check_option, dates
from skspatial._report.ground import Ground
from skspatial._report.place_names import name_groups
from skspatial.scan._search.settings import overlap
from skspatial.scan._timing import whole_run
from skspatial.scan._windows.metric import stretch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skspatial.scan._base import BaseScan

_SIDES = 180


def _graph_outline(members: np.ndarray, locations: Locations) -> shapely.Geometry:
    if locations.shapes is not None:
        return shapely.union_all(shapely.make_valid(locations.shapes[members]))
    return shapely.multipoints(locations.xy[members]).convex_hull


def _metric_outline(
    cluster: pd.Series, window: str, locations: Locations
) -> shapely.Geometry:
    """Return a polygon about a circle or an ellipse."""
    center = np.array([cluster["center_x"], cluster["center_y"]], dtype=float)
    if cluster["radius"] == 0:
        return shapely.Point(center)
    turn = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
    # The polygon surrounds the curve, so that it covers the members on the rim.
    radius = cluster["radius"] / np.cos(np.pi / _SIDES) ** 2
    unstretch = np.linalg.inv(stretch(cluster["shape"], cluster["angle"])[:2, :2])
    ring = radius * np.column_stack([np.cos(turn), np.sin(turn)]) @ unstretch.T
    place = Locations(center[None], locations.crs)
    # A circle is round about its own centre, and an ellipse on the plane of all rows.
    plane = place if window == "circle" else locations
    return shapely.Polygon(plane.from_planar(place.planar(plane) + ring))


def _outlines(scan: "BaseScan", locations: Locations) -> list[shapely.Geometry]:
    if scan.window == "graph":
        return [_graph_outline(members, locations) for members in scan.members_]
    return [
        _metric_outline(cluster, scan.window, locations)
        for _, cluster in scan.clusters_.iterrows()
    ]


def _dated_footprint(scan: "BaseScan", ground: Ground, label: int) -> shapely.Geometry:
    """Leave out the areas of better clusters at the same time, if any is left."""
    labels = np.full(len(scan.values_), -1)
    labels[scan._areas[label]] = 0
    for better in range(label):
        if overlap(scan._runs[better], scan._runs[label], margin=0):
            labels[scan._areas[better]] = -1
    if labels.max() < 0:
        labels[scan.members_[label]] = 0
    return ground.areas(labels, 1)[0]


def _footprints(scan: "BaseScan", locations: Locations) -> list[shapely.Geometry]:
    ground = Ground(locations)
    if scan._calendar is not None:
        return [_dated_footprint(scan, ground, label) for label in scan.clusters_.index]
    labels = np.full(len(scan.values_), -1)
    for label, members in enumerate(scan.members_):
        labels[members] = label
    return ground.areas(labels, len(scan.members_))


def cluster_frame(scan: "BaseScan", shape: str) -> gpd.GeoDataFrame:
    """Return the table of clusters, with each one's "window" or "footprint"."""
    locations = scan._training_rows().located("A map of the clusters")
    check_option("shape", shape, ["window", "footprint"])
    if shape == "footprint" and scan.members_:
        shapes = _footprints(scan, locations)
    else:
        shapes = _outlines(scan, locations)
    table = scan.clusters_.copy()
    if scan._calendar is not None and isinstance(table["start"].dtype, pd.PeriodDtype):
        table = table.astype({"start": str, "end": str})  # no file format has periods
    return gpd.GeoDataFrame(table, geometry=shapes, crs=locations.crs)


def _spans(scan: "BaseScan", calendar: dates.Calendar) -> np.ndarray:
    """Return the start and stop of the whole calendar, and then of each cluster."""
    first, last = np.vstack([whole_run(scan._training_rows(), calendar), scan._runs]).T
    starts = dates.period_starts(first, calendar)
    stops = dates.period_starts(last + 1, calendar)
    return np.column_stack([starts, stops])


def map_effects(scan: "BaseScan") -> np.ndarray:
    """Return each cluster's colour: its effect, or the log2 of one that is a ratio.

    A later cluster of the iterative rule is set against all the rows, as the first is.
    """
    statistic = scan._fitted_statistic()
    table = scan.clusters_
    is_relative = (table.index > 0) & (scan.secondary == "iterative")
    raw = statistic.against_all(table, scan.values_)
    effects = np.where(is_relative | table["effect"].isna(), raw, table["effect"])
    return np.log2(effects.clip(1e-9, 1e9)) if statistic.is_ratio else effects


def plot_clusters(
    scan: "BaseScan", ax: "Axes | None", limit: float | None, places: Any
) -> "Axes":
    """Map the footprints, coloured by the size of their effect."""
    from skspatial.plot import map_clusters

    words = scan._fitted_statistic().words
    is_raw = scan._kind_of_errors == "values"
    clusters = cluster_frame(scan, "footprint")
    if places is not None:
        clusters["places"] = name_groups(places, scan._training_rows(), scan.members_)
    return map_clusters(
        scan.locations(),
        scan.labels_,
        clusters,
        subject=scan.subject,
        title=f"Clusters in the {scan.subject} of the {scan._source}",
        label=words.colour if is_raw else words.colour_of_errors,
        limit=limit,
        spans=None if scan._calendar is None else _spans(scan, scan._calendar),
        effects=map_effects(scan),
        ax=ax,
    )


def plot_shares(
    scan: "BaseScan", shares: Any, cluster: int, ax: "Axes | None"
) -> "Axes":
    """Map each row's share of bootstrap draws, under the cluster's footprint."""
    from skspatial.plot import map_values, outline_clusters

    geometry = scan.locations()
    ax = map_values(
        geometry,
        scan._training_rows().vector(shares, "shares"),
        label="share of bootstrap draws",
        title=f"How surely each row belongs to cluster {cluster}",
        limits=(0, 1),
        ax=ax,
    )
    footprint = cluster_frame(scan, "footprint").loc[[cluster]]
    return outline_clusters(geometry, scan.labels_, footprint, ax, subject=scan.subject)
