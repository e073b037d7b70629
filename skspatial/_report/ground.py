"""The land that groups of rows stand on, as polygons."""

import math

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from skspatial._inputs import Locations

# Lengths are shares of the map's longer side.
_FINEST_GRID = 1 / 250
_COARSEST_GRID = 1 / 8
# Land this far from every site is empty, however sparse they are, unless the grid is
# coarser still.
_ALWAYS_EMPTY = 1 / 50
_SAMPLED_SITES = 5000


def _distance_to_kth(sites: KDTree, points: np.ndarray, k: int) -> np.ndarray:
    """Return the distance from each point to its k-th nearest site, or to the last."""
    distances, _ = sites.query(points, [min(k, sites.n)])
    return distances[:, 0]


def _empty_points(sites: KDTree) -> np.ndarray:
    """Return the points of a grid that lie on empty land, in a band about the sites.

    Land counts as empty at a greater distance where the sites are sparse, so that the
    countryside is whole and lakes are blank.
    """
    sampled = sites.data[:: math.ceil(sites.n / _SAMPLED_SITES)]
    spacing = np.quantile(_distance_to_kth(sites, sampled, 5), 0.75)
    step = float(np.clip(spacing, _FINEST_GRID, _COARSEST_GRID))
    never_empty = 1.5 * step
    always_empty = max(never_empty, _ALWAYS_EMPTY)
    band = always_empty + 3 * step  # Points farther out would shape nothing.

    axes = [np.arange(-band, top + band + step, step) for top in sites.maxes]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    gap, closest = sites.query(grid, distance_upper_bound=band)
    in_band = (gap > never_empty) & (gap < band)
    sparseness = _distance_to_kth(sites, sites.data[closest[in_band]], 16)
    is_empty = gap[in_band] > np.minimum(1.3 * sparseness, always_empty)
    return grid[in_band][is_empty]


class Ground:
    """The land near the rows, shared out to the nearest site.

    A site is a distinct location. Extra sites with no rows claim the empty land, so
    that it goes to no group.
    """

    def __init__(self, locations: Locations) -> None:
        self.locations = locations
        points = locations.planar()
        self.origin = points.min(axis=0)
        self.extent = np.ptp(points, axis=0).max() or 1.0
        scaled = ((points - self.origin) / self.extent).round(9)
        # As complex numbers, points are sorted much faster than as rows.
        distinct, self.site_of = np.unique(scaled @ [1, 1j], return_inverse=True)
        occupied = KDTree(np.column_stack([distinct.real, distinct.imag]))
        self.sites = np.vstack([occupied.data, _empty_points(occupied)])
        self.mesh = Delaunay(self.sites)

    def areas(self, labels: np.ndarray, count: int) -> list[shapely.Geometry]:
        """Return the area of each of ``count`` groups, given each row's, or -1.

        Rows that are polygons are dissolved. A shared site goes to the first group.
        """
        shapes = self.locations.shapes
        if shapes is not None and (shapely.get_dimensions(shapes) == 2).all():
            valid = shapely.make_valid(shapes)
            return [shapely.union_all(valid[labels == label]) for label in range(count)]

        owner = np.full(len(self.sites), count)  # which stands for no group
        grouped = labels >= 0
        np.minimum.at(owner, self.site_of[grouped], labels[grouped])
        # Only the sites along a border shape it. The mesh omits sites that all but
        # coincide with others, so those may be on one.
        triangles = self.mesh.simplices
        spans_border = np.ptp(owner[triangles], axis=1) > 0
        border = np.union1d(triangles[spans_border], self.mesh.coplanar[:, 0])
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(self.sites[border]), ordered=True
        )
        cells = shapely.make_valid(shapely.get_parts(diagram))
        areas = [
            shapely.union_all(cells[owner[border] == label]) for label in range(count)
        ]
        on_map = shapely.transform(areas, self._to_map)
        return list(self.locations.cut_at_antimeridian(on_map))

    def _to_map(self, scaled: np.ndarray) -> np.ndarray:
        return self.locations.from_planar(self.origin + self.extent * scaled)
