"""Clusters' windows and footprints as shapely geometries."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import Delaunay, KDTree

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


class Ground:
    """The land near the rows, shared out to the nearest site.

    Empty land is held by ghost sites on a grid, wherever no row is near.
    """

    def __init__(self, locations: Locations) -> None:
        self.locations, points = locations, locations.planar()
        self.origin, self.extent = (
            points.min(axis=0),
            np.ptp(points, axis=0).max() or 1.0,
        )
        scaled = ((points - self.origin) / self.extent).round(9)
        sites, self.site_of = np.unique(scaled @ [1, 1j], return_inverse=True)
        tree = KDTree(np.column_stack([sites.real, sites.imag]))
        sampled = tree.data[:: -(-tree.n // 5000)]
        spacing = tree.query(sampled, [min(5, tree.n)])[0]
        step = float(np.clip(np.quantile(spacing, 0.96), 1 / 200, 1 / 8))
        axes = (np.arange(-3 * step, top + 4 * step, step) for top in tree.maxes)
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        self.sites = np.vstack([tree.data, grid[tree.query(grid)[0] > 1.5 * step]])
        self.mesh = Delaunay(self.sites)

    def areas(self, labels: np.ndarray, count: int) -> list[shapely.Geometry]:
        """Return the area of each label from 0. A shared site goes to the lowest."""
        shapes = self.locations.shapes
        if shapes is not None and (shapely.get_dimensions(shapes) == 2).all():
            valid = shapely.make_valid(shapes)
            return [shapely.union_all(valid[labels == label]) for label in range(count)]
        owner = np.full(len(self.sites), count)
        np.minimum.at(owner, self.site_of[labels >= 0], labels[labels >= 0])
        # Only the sites along a border shape it.
        corners = self.mesh.simplices
        border = np.union1d(
            corners[np.ptp(owner[corners], axis=1) > 0], self.mesh.coplanar[:, 0]
        )
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(self.sites[border]), ordered=True
        )
        cells = shapely.make_valid(shapely.get_parts(diagram))
        areas = [
            shapely.union_all(cells[owner[border] == label]) for label in range(count)
        ]
        return list(shapely.transform(areas, self._to_map))

    def _to_map(self, scaled: np.ndarray) -> np.ndarray:
        return self.locations.from_planar(self.origin + self.extent * scaled)
