"""Neighbours of points by their Voronoi cells, from the Delaunay triangles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError

from skspatial._inputs.places.links import binary_links, nearest, without_diagonal
from skspatial._inputs.places.locations import Locations, built_once
from skspatial._runtime.memory import check_memory


@dataclass(frozen=True)
class _Mesh:
    """The Delaunay triangles of the sites, less the flat ones.

    Coordinates are planar, and measured from ``origin``. ``rows_by_site`` has a one
    where a row stands at a site. ``centres`` and ``radii`` give the circumcircles.
    """

    origin: np.ndarray
    sites: np.ndarray
    rows_by_site: sparse.csr_array
    triangles: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    tolerance: float


def _circumcircles(
    sites: np.ndarray, triangles: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the triangles that are not flat, and their circles' centres and radii."""
    corner = sites[triangles[:, 0]]
    bx, by = (sites[triangles[:, 1]] - corner).T
    cx, cy = (sites[triangles[:, 2]] - corner).T
    b_squared = bx**2 + by**2
    c_squared = cx**2 + cy**2
    twice_area = bx * cy - by * cx
    longer_side = np.sqrt(np.maximum(b_squared, c_squared))
    solid = np.abs(twice_area) > tolerance * longer_side
    to_centre = np.column_stack(
        [cy * b_squared - by * c_squared, bx * c_squared - cx * b_squared]
    )
    to_centre = to_centre[solid] / (2 * twice_area[solid, None])
    return triangles[solid], corner[solid] + to_centre, np.hypot(*to_centre.T)


@built_once
def _triangulate(locations: Locations) -> _Mesh:
    points = locations.planar()
    origin = points.min(axis=0)
    sites, site_of_row = np.unique(points - origin, axis=0, return_inverse=True)
    try:
        delaunay = Delaunay(sites)
    except QhullError:  # fewer than three sites, or all on a line
        triangles = np.empty((0, 3), dtype=int)
    else:
        triangles = delaunay.simplices
        # Qhull leaves out a site that it cannot tell from another.
        left_out, _, nearest_site = delaunay.coplanar.T
        stand_in = np.arange(len(sites))
        stand_in[left_out] = nearest_site
        site_of_row = stand_in[site_of_row]
    tolerance = 100 * locations.tolerance()
    triangles, centres, radii = _circumcircles(sites, triangles, tolerance)
    shape = len(points), len(sites)
    rows_by_site = binary_links(np.arange(len(points)), site_of_row, shape)
    return _Mesh(origin, sites, rows_by_site, triangles, centres, radii, tolerance)


def _site_links(mesh: _Mesh, queen: bool) -> sparse.csr_array:
    """Link the sites whose cells touch, in at least one of the two directions."""
    n_sites = len(mesh.sites)
    n_triangles = len(mesh.triangles)
    if n_triangles == 0:  # the sites lie on a line, and form a chain
        long_axis = np.ptp(mesh.sites, axis=0).argmax()
        order = np.argsort(mesh.sites[:, long_axis])
        return binary_links(order[:-1], order[1:], (n_sites, n_sites))
    # Triangles with one circumcircle are an arbitrary cut of one face, as a square
    # of a lattice is. Its diagonals are all links (queen) or none.
    pairs = KDTree(mesh.centres).query_pairs(mesh.tolerance, output_type="ndarray")
    same_circle = binary_links(pairs[:, 0], pairs[:, 1], (n_triangles, n_triangles))
    n_faces, face_of_triangle = connected_components(same_circle, directed=False)
    corners = mesh.triangles.ravel()
    faces = np.repeat(face_of_triangle, 3)
    if queen:
        sites_by_face = binary_links(corners, faces, (n_sites, n_faces))
        return sites_by_face @ sites_by_face.T
    next_corners = np.roll(mesh.triangles, 1, axis=1).ravel()
    low = np.minimum(corners, next_corners)
    high = np.maximum(corners, next_corners)
    sides = pd.DataFrame({"low": low, "high": high, "face": faces})
    diagonal = sides.duplicated(keep=False).to_numpy()
    return binary_links(low[~diagonal], high[~diagonal], (n_sites, n_sites))


def voronoi_neighbors(locations: Locations, *, queen: bool) -> sparse.csr_array:
    """Link rows at one site, and rows whose Voronoi cells touch.

    With ``queen``, cells that meet only at a corner touch too.
    """
    mesh = _triangulate(locations)
    site_links = _site_links(mesh, queen)
    site_links = site_links + site_links.T + sparse.eye_array(len(mesh.sites))
    rows_per_site = mesh.rows_by_site.sum(axis=0)
    check_memory(
        40.0 * (rows_per_site @ site_links @ rows_per_site),
        "Linking the rows at neighbouring sites",
        "Pass a sparser w, or merge the rows that share a location.",
    )
    links = without_diagonal(mesh.rows_by_site @ site_links @ mesh.rows_by_site.T)
    links.data[:] = 1
    return links


def _in_circumcircles(mesh: _Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of a point and a triangle whose circumcircle holds it."""
    radii = mesh.radii + mesh.tolerance  # so that a site has its own triangles
    if len(points) == 1:  # sooner than through a tree
        holds = ((points - mesh.centres) ** 2).sum(axis=1) <= radii**2
        return np.zeros(holds.sum(), dtype=int), np.flatnonzero(holds)
    inside = KDTree(points).query_ball_point(mesh.centres, radii)
    counts = np.fromiter(map(len, inside), dtype=int, count=len(inside))
    rows = np.concatenate([[], *inside]).astype(int)
    return rows, np.arange(len(inside)).repeat(counts)


def natural_neighbors(train: Locations, new: Locations) -> sparse.csr_array:
    """Link each new point to the rows whose Voronoi cells it would cut into."""
    mesh = _triangulate(train)
    points = new.planar(train) - mesh.origin
    rows, triangles = _in_circumcircles(mesh, points)
    corners = mesh.triangles[triangles].ravel()
    to_sites = binary_links(rows.repeat(3), corners, (len(points), len(mesh.sites)))
    # A point far outside the hull lies in no circumcircle.
    closest = nearest(train, min(3, len(train.xy)), new)
    links = sparse.csr_array(to_sites @ mesh.rows_by_site.T + closest)
    links.data[:] = 1
    return links
