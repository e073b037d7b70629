"""Each cluster as a shapely geometry, and the maps of those.

A cluster's *footprint* is the land nearest to its rows. Unlike its window, it overlaps
no other, and leaves empty land blank.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from skspatial._inputs import Locations, check_option, dates
from skspatial._report.ground import Ground
from skspatial._report.place_names import name_groups
from skspatial._report.summary import Axes
from skspatial.scan._result import ScanResult, When
from skspatial.scan._search.settings import overlap
from skspatial.scan._timing import whole_run
from skspatial.scan._windows.metric import stretch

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


def _outlines(scan: ScanResult, locations: Locations) -> list[shapely.Geometry]:
    if scan.parameters["window"] == "graph":
        return [_graph_outline(members, locations) for members in scan.members]
    return [
        _metric_outline(cluster, scan.parameters["window"], locations)
        for _, cluster in scan.clusters.iterrows()
    ]


def _dated_footprint(
    scan: ScanResult, when: When, ground: Ground, label: int
) -> shapely.Geometry:
    """Leave out the areas of better clusters at the same time, if any is left."""
    labels = np.full(len(scan.values), -1)
    labels[when.areas[label]] = 0
    for better in range(label):
        if overlap(when.runs[better], when.runs[label], margin=0):
            labels[when.areas[better]] = -1
    if labels.max() < 0:
        labels[scan.members[label]] = 0
    return ground.areas(labels, 1)[0]


def _footprints(scan: ScanResult, locations: Locations) -> list[shapely.Geometry]:
    ground = Ground(locations)
    if scan.when is not None:
        return [
            _dated_footprint(scan, scan.when, ground, i) for i in scan.clusters.index
        ]
    labels = np.full(len(scan.values), -1)
    for label, members in enumerate(scan.members):
        labels[members] = label
    return ground.areas(labels, len(scan.members))


def cluster_frame(scan: ScanResult, shape: str) -> gpd.GeoDataFrame:
    """Return the table of clusters, with each one's "window" or "footprint"."""
    locations = scan.rows.located("A map of the clusters")
    check_option("shape", shape, ["window", "footprint"])
    if shape == "footprint" and scan.members:
        shapes = _footprints(scan, locations)
    else:
        shapes = list(locations.cut_at_antimeridian(_outlines(scan, locations)))
    table = scan.clusters.copy()
    if scan.when is not None and isinstance(table["start"].dtype, pd.PeriodDtype):
        table = table.astype({"start": str, "end": str})  # no file format has periods
    return gpd.GeoDataFrame(table, geometry=shapes, crs=locations.crs)


def _spans(scan: ScanResult, when: When) -> np.ndarray:
    """Return the start and stop of the whole calendar, and then of each cluster."""
    calendar = when.calendar
    first, last = np.vstack([whole_run(scan.rows, calendar), when.runs]).T
    starts = dates.period_starts(first, calendar)
    stops = dates.period_starts(last + 1, calendar)
    return np.column_stack([starts, stops])


def plot_clusters(
    scan: ScanResult, ax: Axes | None, limit: float | None, places: Any
) -> Axes:
    """Map the footprints, coloured by the size of their effect."""
    from skspatial.plot import map_clusters

    words = scan.statistic.words
    is_raw = scan.kind_of_errors == "values"
    clusters = cluster_frame(scan, "footprint")
    clusters["effect"] = clusters["effect"].fillna(clusters["contrast"])
    if places is not None:
        clusters["places"] = name_groups(places, scan.rows, scan.members)
    title = f"Clusters in the {scan.statistic.subject} of the {scan.source}"
    if "feature" in scan.parameters:
        feature = scan.parameters["feature"]
        title += ", along " + ("the prediction" if feature is None else repr(feature))
    return map_clusters(
        scan.rows.located("A map").geometry(scan.rows.index),
        scan.labels,
        clusters,
        subject=scan.statistic.subject,
        title=title,
        label=words.colour if is_raw else words.colour_of_errors,
        limit=limit,
        spans=None if scan.when is None else _spans(scan, scan.when),
        ax=ax,
    )


def plot_shares(scan: ScanResult, shares: Any, cluster: int, ax: Axes | None) -> Axes:
    """Map each row's share of bootstrap draws, under the cluster's footprint."""
    from skspatial.plot import map_values, outline_clusters

    geometry = scan.rows.located("A map").geometry(scan.rows.index)
    ax = map_values(
        geometry,
        scan.rows.vector(shares, "shares"),
        label="share of bootstrap draws",
        title=f"How surely each row belongs to cluster {cluster}",
        limits=(0, 1),
        ax=ax,
    )
    footprint = cluster_frame(scan, "footprint").loc[[cluster]]
    return outline_clusters(geometry, scan.labels, footprint, ax)
