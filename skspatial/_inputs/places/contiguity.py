"""Queen, rook and Delaunay neighbours, for polygons, points or a mixture of the two."""

import numpy as np
import shapely
from scipy import sparse

from skspatial._inputs.places.links import binary_links, only_rows, without_diagonal
from skspatial._inputs.places.locations import Locations, built_once
from skspatial._inputs.places.voronoi import natural_neighbors, voronoi_neighbors
from skspatial._runtime.warning import warn

CONTIGUITIES = ("queen", "rook", "delaunay")

# Gaps, as shares of a typical polygon's width: one that is rounding, one that may be.
_ROUNDING_GAP = 1e-4
_NARROW_GAP = 1e-2


def is_polygon(locations: Locations) -> np.ndarray:
    """Mark the rows whose shapes have an area."""
    if locations.shapes is None:
        return np.zeros(len(locations.xy), dtype=bool)
    return shapely.get_dimensions(locations.shapes) == 2


def _polygons(locations: Locations) -> np.ndarray:
    """Return each row's polygon, or None."""
    return locations.geometry().where(is_polygon(locations)).to_numpy()


@built_once
def _polygon_tree(locations: Locations) -> tuple[shapely.STRtree, float]:
    """Return a tree of the polygons, and a typical one's width."""
    polygons = _polygons(locations)
    return shapely.STRtree(polygons), np.sqrt(np.nanmedian(shapely.area(polygons)))


def _take_valid(shapes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return ``shapes[rows]``, repairing each shape once however often it is taken."""
    distinct, positions = np.unique(rows, return_inverse=True)
    return shapely.make_valid(shapes[distinct])[positions]


def _share_a_border(first: np.ndarray, second: np.ndarray, gap: float) -> np.ndarray:
    """Mark the pairs that meet along more than a corner, once gaps are closed."""
    longest_corner = 6 * gap
    border = shapely.length(shapely.intersection(first, second)) > longest_corner
    # Snapping is slow, so only the other pairs get it.
    first = shapely.snap(first[~border], second[~border], gap)
    second = shapely.snap(second[~border], first, gap)
    shared = shapely.intersection(shapely.make_valid(first), shapely.make_valid(second))
    border[~border] = shapely.length(shared) > longest_corner
    return border


def _touching(
    train: Locations, new: Locations, kind: str, gap_share: float = _ROUNDING_GAP
) -> sparse.csr_array:
    """Link new polygons to those that share a point (queen) or a border (rook)."""
    tree, width = _polygon_tree(train)
    gap = gap_share * width
    polygons = _polygons(new)
    rows, columns = tree.query(polygons, "dwithin", gap)
    if kind == "rook":
        border = _share_a_border(
            _take_valid(polygons, rows), _take_valid(tree.geometries, columns), gap
        )
        rows, columns = rows[border], columns[border]
    return binary_links(rows, columns, (len(polygons), len(tree.geometries)))


@built_once
def are_areas(locations: Locations) -> bool:
    """Tell polygons that cover a map, as counties do, from scattered parcels."""
    if not is_polygon(locations).all():
        return False
    n_touching = _touching(locations, locations, "queen").sum(axis=1)
    return bool(np.mean(n_touching > 1) > 0.9)  # each touches itself


def _warn_of_narrow_gaps(locations: Locations, n_touching: int) -> None:
    """Warn if a slightly wider gap would add many to the links of queen contiguity."""
    n_near = _touching(locations, locations, "queen", _NARROW_GAP).nnz - n_touching
    if n_near > 0.1 * n_touching:
        warn(
            f"{n_near // 2} pairs of polygons nearly touch, and are not linked. If the "
            "gaps are errors, close them with a small buffer, or pass w='delaunay'."
        )


def contiguous(locations: Locations, kind: str) -> sparse.csr_array:
    """Link polygons that touch. Other rows take their Voronoi cell's neighbours.

    ``kind`` is one of ``CONTIGUITIES``. Under "delaunay" all rows count as points.
    """
    polygon = is_polygon(locations)
    if kind == "delaunay" or not polygon.any():
        return voronoi_neighbors(locations, queen=kind == "queen")
    links = _touching(locations, locations, kind)
    queen_links = links if kind == "queen" else _touching(locations, locations, "queen")
    _warn_of_narrow_gaps(locations, queen_links.nnz)
    if not polygon.all():
        warn(
            f"{(~polygon).sum()} of {len(polygon)} rows are not polygons, so they take "
            "the neighbours of their Voronoi cells. Pass w='delaunay' to treat all "
            "alike."
        )
        cells = voronoi_neighbors(locations, queen=kind == "queen")
        links = links + only_rows(cells, ~polygon)
    return without_diagonal(links.maximum(links.T))


def contiguous_to(train: Locations, new: Locations, kind: str) -> sparse.csr_array:
    """Link new polygons to those that they touch, and other new rows by their cells."""
    polygon = is_polygon(new)
    if kind == "delaunay" or not polygon.any() or not is_polygon(train).any():
        return natural_neighbors(train, new)
    links = _touching(train, new, kind)
    if not polygon.all():
        links = links + only_rows(natural_neighbors(train, new), ~polygon)
    return links
