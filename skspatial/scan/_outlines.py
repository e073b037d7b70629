"""Clusters' windows as shapely geometries."""

import numpy as np
import pandas as pd
import shapely

from skspatial._inputs import Locations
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
    place = Locations(center[None], locations.crs)
    plane = place if window == "circle" else locations
    return shapely.Polygon(plane.from_planar(place.planar(plane) + ring))
