"""Each cluster as a shapely geometry: its window, or its footprint."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from skspatial._ground import Ground
from skspatial._inputs import Locations, check_option
from skspatial.scan._report.result import ScanResult, Timing
from skspatial.scan._search.periods import overlap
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


def _outlines(result: ScanResult, locations: Locations) -> list[shapely.Geometry]:
    if result.window == "graph":
        return [_graph_outline(members, locations) for members in result.members]
    return [
        _metric_outline(cluster, result.window, locations)
        for _, cluster in result.clusters.iterrows()
    ]


def _dated_footprint(
    result: ScanResult, timing: Timing, ground: Ground, label: int
) -> shapely.Geometry:
    """Leave out the areas of better clusters at the same time, if any is left."""
    labels = np.full(len(result.values), -1)
    labels[timing.areas[label]] = 0
    for better in range(label):
        if overlap(timing.runs[better], timing.runs[label], margin=0):
            labels[timing.areas[better]] = -1
    if labels.max() < 0:
        labels[result.members[label]] = 0
    return ground.areas(labels, 1)[0]


def _footprints(result: ScanResult, locations: Locations) -> list[shapely.Geometry]:
    ground = Ground(locations)
    if result.timing is not None:
        return [
            _dated_footprint(result, result.timing, ground, label)
            for label in result.clusters.index
        ]
    labels = np.full(len(result.values), -1)
    for label, members in enumerate(result.members):
        labels[members] = label
    return ground.areas(labels, len(result.members))


def cluster_frame(result: ScanResult, shape: str) -> gpd.GeoDataFrame:
    """Return the table of clusters, with each one's "window" or "footprint"."""
    locations = result.rows.located("A map of the clusters")
    check_option("shape", shape, ["window", "footprint"])
    if shape == "footprint" and result.members:
        shapes = _footprints(result, locations)
    else:
        shapes = _outlines(result, locations)
    table = result.clusters.copy()
    if result.timing is not None and isinstance(table["start"].dtype, pd.PeriodDtype):
        table = table.astype({"start": str, "end": str})  # no file format has periods
    return gpd.GeoDataFrame(table, geometry=shapes, crs=locations.crs)
