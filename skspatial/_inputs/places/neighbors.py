"""Weights built from a rule. No result here depends on the order of the rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError

from skspatial._inputs.places.keeping import built_once
from skspatial._inputs.places.locations import Locations
from skspatial._memory import check_memory

# So few points are compared with every triangle sooner than through a tree.
_FEW_POINTS = 4


def binary_links(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Return a matrix with a one at each pair."""
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
    links.data[:] = 1
    return links


def without_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return a copy in which no row is its own neighbour."""
    result = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def nearest_with_ties(
    tree: KDTree, points: np.ndarray, k: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each point's k nearest rows, and any as near as the last.

    Returns the point and the row of each pair, sorted, and whether the pair is at the
    last distance.
    """
    pending, width, pairs = np.arange(len(points)), k + 1, []
    while len(pending):
        check_memory(
            80.0 * len(pending) * width,
            f"Finding {k} nearest rows and their ties",
            "Lower w or zoom, or merge the rows that share a location.",
        )
        distance, rows = tree.query(points[pending], width)
        reach = distance[:, [k - 1]]
        inside = distance <= reach + tolerance
        done = ~inside[:, -1]
        inside &= done[:, None]
        owner = pending[np.nonzero(inside)[0]]
        pairs.append((owner, rows[inside], (distance >= reach - tolerance)[inside]))
        pending, width = pending[~done], min(2 * width, tree.n + 1)
    owner, rows, last = map(np.concatenate, zip(*pairs, strict=True))
    order = np.argsort(owner * tree.n + rows, kind="stable")
    return owner[order], rows[order], last[order]


def nearest(train: Locations, k: int, new: Locations | None = None) -> sparse.csr_array:
    """Link each row (of ``new``, if given) to its k nearest other training rows.

    Rows tied for the last place share what weight is left, so each row sums to k.
    """
    tree = train.tree()
    points = tree.data if new is None else new.metric()
    found = nearest_with_ties(tree, points, k + (new is None), train.tolerance())
    keep = slice(None) if new else found[0] != found[1]
    rows, columns, tied = (array[keep] for array in found)
    left = k - np.bincount(rows[~tied], minlength=len(points))
    share = left / np.bincount(rows[tied], minlength=len(points))
    weights = np.where(tied, share[rows], 1.0)
    return sparse.csr_array((weights, (rows, columns)), shape=(len(points), tree.n))


@dataclass(frozen=True)
class _Mesh:
    """The Delaunay triangles of the distinct sites, less the flat ones."""

    origin: np.ndarray
    sites: np.ndarray
    occupants: sparse.csr_array
    triangles: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    tolerance: float


@built_once
def _triangulate(locations: Locations) -> _Mesh:
    points = locations.planar()
    origin = points.min(axis=0)
    sites, site_of = np.unique(points - origin, axis=0, return_inverse=True)
    tolerance = 100 * locations.tolerance()
    try:
        mesh = Delaunay(sites)
        triangles = mesh.simplices
        # Qhull leaves out a site that it cannot tell from another.
        twin = np.arange(len(sites))
        twin[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]
        site_of = twin[site_of]
    except QhullError:  # fewer than three sites, or all on a line
        triangles = np.empty((0, 3), dtype=int)
    b, c = (sites[triangles[:, i]] - sites[triangles[:, 0]] for i in (1, 2))
    cross = b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]
    b2, c2 = (b**2).sum(axis=1), (c**2).sum(axis=1)
    solid = np.abs(cross) > tolerance * np.sqrt(np.maximum(b2, c2))
    offset = np.column_stack([c[:, 1] * b2 - b[:, 1] * c2, b[:, 0] * c2 - c[:, 0] * b2])
    offset = offset[solid] / (2 * cross[solid, None])
    triangles = triangles[solid]
    occupants = binary_links(np.arange(len(points)), site_of, (len(points), len(sites)))
    centres, radii = sites[triangles[:, 0]] + offset, np.hypot(*offset.T)
    return _Mesh(origin, sites, occupants, triangles, centres, radii, tolerance)


def _site_links(mesh: _Mesh, queen: bool) -> sparse.csr_array:
    shape = (len(mesh.sites), len(mesh.sites))
    if not len(mesh.triangles):
        order = np.argsort(mesh.sites[:, np.ptp(mesh.sites, axis=0).argmax()])
        return binary_links(order[:-1], order[1:], shape)
    # Triangles with one circumcircle are an arbitrary cut of one face, as a square
    # of a lattice is. Its diagonals are all links (queen) or none.
    pairs = KDTree(mesh.centres).query_pairs(mesh.tolerance, output_type="ndarray")
    alike = binary_links(pairs[:, 0], pairs[:, 1], (len(mesh.centres),) * 2)
    n_faces, face = connected_components(alike, directed=False)
    face, start = np.repeat(face, 3), mesh.triangles.ravel()
    if queen:
        corners = binary_links(start, face, (shape[0], n_faces))
        return corners @ corners.T
    end = np.roll(mesh.triangles, 1, axis=1).ravel()
    sides = np.column_stack([np.minimum(start, end), np.maximum(start, end), face])
    outer = ~pd.DataFrame(sides).duplicated(keep=False).to_numpy()
    return binary_links(sides[outer, 0], sides[outer, 1], shape)


def voronoi_neighbors(locations: Locations, *, queen: bool) -> sparse.csr_array:
    """Link rows at one site, and rows whose Voronoi cells touch."""
    mesh = _triangulate(locations)
    links = _site_links(mesh, queen)
    links = links + links.T + sparse.eye_array(len(mesh.sites))
    crowd = mesh.occupants.sum(axis=0)
    check_memory(
        40.0 * (crowd @ links @ crowd),
        "Linking the rows at neighbouring sites",
        "Pass a sparser w, or merge the rows that share a location.",
    )
    result = without_diagonal(mesh.occupants @ links @ mesh.occupants.T)
    result.data[:] = 1
    return result


def _in_circumcircles(mesh: _Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of a point and a triangle whose circumcircle holds it."""
    radii = np.maximum(mesh.radii - mesh.tolerance, 0)
    if len(points) <= _FEW_POINTS:
        squares = ((points[:, None] - mesh.centres) ** 2).sum(axis=2)
        rows, triangles = np.nonzero(squares <= radii**2)
        return rows, triangles
    inside = KDTree(points).query_ball_point(mesh.centres, radii)
    counts = np.fromiter(map(len, inside), dtype=int, count=len(inside))
    rows = np.concatenate([[], *inside]).astype(int)
    return rows, np.arange(len(inside)).repeat(counts)


def natural_neighbors(train: Locations, new: Locations) -> sparse.csr_array:
    """Link each new point to the rows whose Voronoi cells it would cut into."""
    mesh = _triangulate(train)
    points = new.planar(train) - mesh.origin
    rows, triangles = _in_circumcircles(mesh, points)
    rows, corners = rows.repeat(3), mesh.triangles[triangles].ravel()
    links = (
        binary_links(rows, corners, (len(points), len(mesh.sites))) @ mesh.occupants.T
    )
    # A point at a site, or far outside the hull, lies in no circumcircle.
    result = sparse.csr_array(links + nearest(train, min(3, len(train.xy)), new))
    result.data[:] = 1
    return result
