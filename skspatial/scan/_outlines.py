"""Clusters' windows as shapely geometries."""

import numpy as np
import pandas as pd
import pyproj
import shapely

from skspatial._inputs import Locations
from skspatial._inputs.locations import EARTH_RADIUS
from skspatial.scan._windows import stretch

_SIDES = 180


def outline(
    cluster: pd.Series, members: np.ndarray, window: str, locations: Locations
) -> shapely.Geometry:
    """Return a polygon about a circle or ellipse, or the area of a graph window."""
    if window == "graph":
        if locations.shapes is not None:
            return shapely.union_all(shapely.make_valid(locations.shapes[members]))
        return shapely.multipoints(locations.xy[members]).convex_hull
    center = np.array([cluster["center_x"], cluster["center_y"]], dtype=float)
    if cluster["radius"] == 0:
        return shapely.Point(center)
    turn = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
    # The polygon surrounds the curve, so that it covers the members on the rim.
    radius = cluster["radius"] / np.cos(np.pi / _SIDES) ** 2
    unstretch = np.linalg.inv(stretch(cluster["shape"], cluster["angle"])[:2, :2])
    ring = radius * np.column_stack([np.cos(turn), np.sin(turn)]) @ unstretch.T
    if not locations.geographic:
        return shapely.Polygon(center + ring)
    if window == "circle":
        flat = pyproj.Proj(
            proj="aeqd", lon_0=center[0], lat_0=center[1], R=EARTH_RADIUS
        )
    else:
        flat = locations.projection()
    lon, lat = flat(*(ring + flat(*center)).T, inverse=True)
    lon = center[0] + (lon - center[0] + 180) % 360 - 180
    return shapely.Polygon(np.column_stack([lon, lat]))
