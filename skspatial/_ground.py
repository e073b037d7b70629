"""The land that groups of rows stand on, as polygons."""

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from skspatial._inputs import Locations


class Ground:
    """The land near the rows, shared out to the nearest site.

    Empty land is held by ghost sites on a grid, wherever no row is near. Near is
    farther where rows are sparse, so that the countryside is whole and lakes are blank.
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
        step = float(np.clip(np.quantile(spacing, 0.75), 1 / 250, 1 / 8))
        least, most = 1.5 * step, max(1.5 * step, 1 / 50)
        rim = most + 3 * step
        axes = (np.arange(-rim, top + rim + step, step) for top in tree.maxes)
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        gap, closest = tree.query(grid, distance_upper_bound=rim)
        shore = (gap > least) & (gap < rim)  # ghosts farther out would shape nothing
        sparseness = tree.query(tree.data[closest[shore]], [min(16, tree.n)])[0][:, 0]
        empty = gap[shore] > np.minimum(1.3 * sparseness, most)
        self.sites = np.vstack([tree.data, grid[shore][empty]])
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
