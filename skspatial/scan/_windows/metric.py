"""Circles and ellipses about given centres."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from skspatial._runtime.shared import Shared, built_or_shared
from skspatial.scan._kernels.distance import order_by_distance
from skspatial.scan._windows import neighbor_lists
from skspatial.scan._windows.kdtree import map_codes
from skspatial.scan._windows.neighbor_lists import NeighborLists, Tile

# Up to so many rows, a tile takes them all. Up to the second number, it measures them
# all to find the near ones. Beyond that, a tree is quicker.
_TAKE_ALL = 2048
_MEASURE_ALL = 40_000
# So many centres are tried first, for a quick sign that the radius bounds nothing.
_TRIAL_CENTERS = 200


def stretch(ratio: float, angle: float) -> np.ndarray:
    """Return the map under which an ellipse becomes the circle on its long axis."""
    cos = np.cos(np.radians(angle))
    sin = np.sin(np.radians(angle))
    return np.array([[cos, sin, 0], [-ratio * sin, ratio * cos, 0], [0, 0, 1]])


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


def _stretched(offsets: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Apply a shape's map to offsets, which are 3 by m."""
    ratio, angle = shape
    if ratio == 1:
        return offsets
    return np.einsum("ij,jm->im", stretch(ratio, angle), offsets, order="C")


def window_distance(
    points: np.ndarray, center: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Return the radius of the smallest window that holds each point."""
    return _lengths(_stretched((points - center).T, shape))


@dataclass(frozen=True)
class MetricWindows:
    """Circles and ellipses. Make them with ``build``, and then call ``among``.

    Attributes
    ----------
    points : ndarray of shape (n, 3)
        Where the rows are. On a plane, the last coordinate is 0.
    centers : ndarray of shape (centres, 3)
    shapes : ndarray of shape (shapes, 2)
        The axis ratio, and the angle in degrees.
    factors : ndarray of shape (shapes,)
        The penalty that multiplies each shape's scores.
    radius : float
        The greatest radius of a window, along its long axis.
    tolerance : float
        Distances that differ by less are equal.
    codes : ndarray of shape (centres,)
        The centres' ``map_codes``.
    center_tree : KDTree
    rows : ndarray or None
        The rows that are not deleted.
    tree : KDTree or None
        An index of those rows, if they are many.
    shared : Shared or None
        What other scans have built from the same family.
    """

    points: np.ndarray
    centers: np.ndarray
    shapes: np.ndarray
    factors: np.ndarray
    radius: float
    tolerance: float
    codes: np.ndarray
    center_tree: KDTree
    rows: np.ndarray | None = None
    tree: KDTree | None = None
    shared: Shared | None = None

    @classmethod
    def build(
        cls,
        points: np.ndarray,
        centers: np.ndarray,
        shapes: np.ndarray,
        penalty: float,
        radius: float,
        tolerance: float,
        shared: Shared | None = None,
    ) -> Self:
        """Index the centres. ``penalty`` is the exponent of the shapes' factors.

        ``shared`` is that of the rows, within which each family gets its own.
        """
        if shared is not None:
            family = centers.tobytes(), shapes.tobytes(), penalty, radius
            shared = shared.get(("windows", *family), Shared)
        ratios = shapes[:, 0]
        return cls(
            points=points,
            centers=centers,
            shapes=shapes,
            factors=(4 * ratios / (ratios + 1) ** 2) ** penalty,
            radius=radius,
            tolerance=tolerance,
            codes=built_or_shared(shared, "codes", lambda: map_codes(centers)),
            shared=shared,
            center_tree=KDTree(centers),
        )

    def among(self, rows: np.ndarray) -> Self:
        """Return these windows over the rows that remain, best given in map order."""
        tree = None
        if len(rows) > _MEASURE_ALL:
            tree = KDTree(self.points[rows], balanced_tree=False)
        return replace(self, rows=rows, tree=tree)

    def most_rows(self, largest: int) -> int:
        """Return a bound on a window's rows: ``largest``, or less within a radius."""
        if self.radius == np.inf or largest <= neighbor_lists.SHALLOW:
            return largest
        tree = KDTree(self.points)
        reach = self.radius + 10 * self.tolerance
        step = math.ceil(len(self.centers) / _TRIAL_CENTERS)
        for centers in (self.centers[::step], self.centers):
            most = tree.query_ball_point(centers, reach, return_length=True).max()
            if most >= largest:
                return largest
        return max(int(most), neighbor_lists.SHALLOW)

    def centers_near(self, center: int, count: int) -> np.ndarray:
        """Return the nearest centres to one, from near to far and then by number."""
        count = min(count, len(self.centers))
        distances, near = self.center_tree.query(self.centers[center], count)
        near = np.ravel(near)
        is_farther = np.diff(np.ravel(distances), prepend=0) > self.tolerance
        return near[np.lexsort([near, np.cumsum(is_farther)])]

    def _group_centers(self, centers: np.ndarray, size: int) -> list[np.ndarray]:
        """Cut centres into compact groups of about this size: nodes of their tree."""
        centers = centers[np.argsort(self.codes[centers], kind="stable")]
        n_groups = math.ceil(len(centers) / size)
        halvings = (n_groups - 1).bit_length()
        levels_below = int(self.codes.max()).bit_length() - halvings
        if levels_below > 0:
            nodes = self.codes[centers] >> levels_below
        else:
            nodes = np.arange(len(centers)) // size
        return np.split(centers, np.flatnonzero(np.diff(nodes)) + 1)

    def tiles(self, centers: np.ndarray, depth: int, runs_per_row: float) -> list[Tile]:
        """Cut these centres and all the shapes into tiles, for lists of this depth."""
        n_lists = neighbor_lists.lists_per_tile(depth, runs_per_row)
        groups = self._group_centers(centers, n_lists)
        shapes_per_tile = max(1, n_lists // len(groups[0]))
        shape_groups = np.array_split(
            np.arange(len(self.shapes)), math.ceil(len(self.shapes) / shapes_per_tile)
        )
        # Visiting tiles in a scattered order finds high scores early, after which
        # fewer windows need scoring in float64.
        order = np.random.default_rng(0).permutation(len(groups))
        return [Tile(groups[i], shapes) for shapes in shape_groups for i in order]

    @cached_property
    def _coordinates(self) -> np.ndarray:
        """The points of the rows that remain, 3 by m."""
        return np.ascontiguousarray(self.points[self.rows].T)

    def _nearby(self, centers: np.ndarray, depth: int, ratio: float) -> np.ndarray:
        """Return positions in ``rows`` that hold each centre's ``depth + 1`` nearest.

        That is so for every shape up to this axis ratio.
        """
        assert self.rows is not None
        if len(self.rows) <= max(_TAKE_ALL, 2 * depth):
            return np.arange(len(self.rows))
        middle = centers.mean(axis=0)
        spread = np.linalg.norm(centers - middle, axis=1).max()

        def reach_for_all(reach_of_middle: float) -> float:
            radius = min(ratio * (reach_of_middle + spread), self.radius)
            return radius + spread + 8 * ratio * self.tolerance

        if self.tree is None:
            distances = _lengths(self._coordinates - middle[:, None])
            reach = reach_for_all(np.partition(distances, depth)[depth])
            found = np.flatnonzero(distances <= reach)
        else:
            distances, _ = self.tree.query(middle, [depth + 1])
            reach = reach_for_all(distances[0])
            found = self.tree.query_ball_point(middle, reach, return_sorted=True)
        if len(found) == 0:
            return np.arange(1)  # the zeros that pad a list must name some row
        return np.asarray(found)

    @cached_property
    def _digest(self) -> bytes:
        """A hash of the places that are listed, in their order."""
        return hashlib.sha256(self._coordinates.tobytes()).digest()

    def neighbor_lists(self, tile: Tile, depth: int) -> NeighborLists:
        """List the nearest ``depth`` rows about each centre, for each shape.

        The scans of a diagnosis or a search all start with the same lists, but for
        which row of a site is which. So those are shared by position.
        """
        assert self.rows is not None
        work = partial(self._lists_of_positions, tile, depth)
        if self.shared is not None and len(self.rows) == len(self.points):
            n_bytes = 2 * len(tile.centers) * len(tile.shapes) * depth
            key = self._digest, tile.centers.tobytes(), tile.shapes.tobytes(), depth
            lists = self.shared.get(key, work, n_bytes).copy()
        else:
            lists = work()
        lists.rows = self.rows[lists.rows].astype(np.uint32)
        return lists

    def _lists_of_positions(self, tile: Tile, depth: int) -> NeighborLists:
        """Return lists that name each row by its position in ``rows``."""
        centers = self.centers[tile.centers]
        shapes = self.shapes[tile.shapes]
        near = self._nearby(centers, depth, shapes[:, 0].max())
        points = self._coordinates.take(near, axis=1)
        # Small offsets from one centre keep their precision when they are stretched.
        offsets = points - centers[0, :, None]
        center_offsets = (centers - centers[0]).T

        n = len(centers)
        lists = NeighborLists.empty(near, n * len(shapes), depth)
        for position, shape in enumerate(shapes):
            own = slice(position * n, (position + 1) * n)
            order_by_distance(
                points=_stretched(offsets, shape),
                centers=np.ascontiguousarray(_stretched(center_offsets, shape).T),
                radius=self.radius,
                tolerance=self.tolerance * shape[0],
                entries=lists.entries[own],
                lengths=lists.lengths[own],
            )
        worth_compacting = len(near) > 3 * depth and n > 32
        return lists.compact() if worth_compacting else lists

    def distances(self, center: int, shape: int) -> np.ndarray:
        """Return the radius of the smallest window that holds each row."""
        return window_distance(self.points, self.centers[center], self.shapes[shape])

    def members(
        self, center: int, shape: int, size: int, during: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """Return a window's rows, of those ``during`` its run, and its radius."""
        assert self.rows is not None
        if during is None:
            near = self._nearby(self.centers[[center]], size, self.shapes[shape, 0])
            rows = self.rows[near]
        else:
            rows = self.rows[during[self.rows]]
        distances = window_distance(
            self.points[rows], self.centers[center], self.shapes[shape]
        )
        inside = np.argpartition(distances, size - 1)[:size]
        return np.sort(rows[inside]), float(distances[inside].max())
