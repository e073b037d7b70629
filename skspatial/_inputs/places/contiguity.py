"""Queen and rook neighbours, for polygons, points or a mixture of the two."""

import numpy as np
import shapely
from scipy import sparse

from skspatial._inputs.places import neighbors
from skspatial._inputs.places.keeping import built_once
from skspatial._inputs.places.locations import Locations
from skspatial._warnings import warn

# Shares of a typical polygon's width: a gap that is rounding, and one that may be.
_ROUNDING_GAP, _NARROW_GAP = 1e-4, 1e-2


def _areal(locations: Locations) -> np.ndarray:
    if locations.shapes is None:
        return np.zeros(len(locations.xy), dtype=bool)
    return shapely.get_dimensions(locations.shapes) == 2


def _made_valid(shapes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(rows, return_inverse=True)
    return shapely.make_valid(shapes[distinct])[places]


def _share_a_border(first: np.ndarray, second: np.ndarray, gap: float) -> np.ndarray:
    """Mark the pairs that meet along more than a corner, once gaps are closed."""
    found = shapely.length(shapely.intersection(first, second)) > 6 * gap
    snapped = shapely.snap(first[~found], second[~found], gap)
    others = shapely.snap(second[~found], snapped, gap)
    shared = shapely.intersection(*map(shapely.make_valid, (snapped, others)))
    found[~found] = shapely.length(shared) > 6 * gap
    return found


def _polygons(locations: Locations) -> np.ndarray:
    return locations.geometry().where(_areal(locations)).to_numpy()


@built_once
def _polygon_tree(locations: Locations) -> tuple[shapely.STRtree, float]:
    """Return a tree of the polygons, and a typical one's width."""
    polygons = _polygons(locations)
    return shapely.STRtree(polygons), np.sqrt(np.nanmedian(shapely.area(polygons)))


def _touching(
    train: Locations, new: Locations, rook: bool, share: float = _ROUNDING_GAP
) -> sparse.csr_array:
    """Link polygons that share a point, or for ``rook`` more than points."""
    tree, width = _polygon_tree(train)
    known, wanted, gap = tree.geometries, _polygons(new), share * width
    rows, columns = tree.query(wanted, "dwithin", gap)
    if rook:
        pairs = _made_valid(wanted, rows), _made_valid(known, columns)
        border = _share_a_border(*pairs, gap)
        rows, columns = rows[border], columns[border]
    return neighbors.binary_links(rows, columns, (len(wanted), len(known)))


def contiguous(locations: Locations, *, rook: bool) -> sparse.csr_array:
    """Link polygons that touch. Other rows take their Voronoi cell's neighbours."""
    areal = _areal(locations)
    if not areal.any():
        return neighbors.voronoi_neighbors(locations, queen=not rook)
    links = neighbors.without_diagonal(_touching(locations, locations, rook))
    met = (
        _touching(locations, locations, False).nnz if rook else links.nnz + areal.sum()
    )
    near = _touching(locations, locations, False, _NARROW_GAP).nnz - met
    if near > 0.1 * met:
        warn(
            f"{near // 2} pairs of polygons nearly touch, and are not linked. If the "
            "gaps are errors, close them with a small buffer, or pass w='delaunay'."
        )
    if not areal.all():
        warn(
            f"{(~areal).sum()} of {len(areal)} rows are not polygons, so they take the "
            "neighbours of their Voronoi cells. Pass w='delaunay' to treat all alike."
        )
        cells = neighbors.voronoi_neighbors(locations, queen=not rook)
        loose = sparse.diags_array(1.0 * ~areal) @ cells
        links = sparse.csr_array(links + loose + loose.T > 0, dtype=float)
    return neighbors.without_diagonal(links.maximum(links.T))


def contiguous_to(train: Locations, new: Locations, *, rook: bool) -> sparse.csr_array:
    """Link new polygons to those that they touch, and other new rows by their cells."""
    areal = _areal(new) & _areal(train).any()
    if not areal.any():
        return neighbors.natural_neighbors(train, new)
    links = _touching(train, new, rook)
    if not areal.all():
        cells = neighbors.natural_neighbors(train, new)
        links = links + sparse.diags_array(1.0 * ~areal) @ cells
    return links
