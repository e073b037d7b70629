"""Families of windows, which order the rows about their centres a tile at a time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from skspatial.scan._kernels.order import Fans, order_by_distance, order_by_hops
from skspatial.scan._windows.kdtree import kd_codes

_TILE_ENTRIES = 700_000


class Tile(NamedTuple):
    """Nearby centres and some shapes: the windows of one task."""

    centers: np.ndarray
    shapes: np.ndarray


def stretch(ratio: float, angle: float) -> np.ndarray:
    """Return the map under which an ellipse becomes the circle on its long axis."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return np.array([[cos, sin, 0], [-ratio * sin, ratio * cos, 0], [0, 0, 1]])


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


def _stretched(offsets: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Apply a shape's map to offsets, which are 3 by m."""
    if shape[0] == 1:
        return offsets
    return np.einsum("ij,jm->im", stretch(*shape), offsets, order="C")


def window_distance(
    points: np.ndarray, center: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Return the radius of the smallest window that holds each point."""
    return _lengths(_stretched((points - center).T, shape))


def _fans_per_tile(depth: int) -> int:
    return max(min(_TILE_ENTRIES // depth, 2048), min(64, 3_000_000 // depth), 1)


def map_codes(centers: np.ndarray) -> np.ndarray:
    """Return kd-tree paths, in whose order successive centres are near."""
    n = len(centers)
    order = np.lexsort(centers.T[::-1])
    codes = np.empty(n, dtype=np.int64)
    codes[order] = kd_codes(centers[order], np.ones(n), n.bit_length() * (n > 400))
    return codes


@dataclass(frozen=True)
class MetricWindows:
    """Circles and ellipses. Points have three coordinates, the last 0 on a plane.

    ``shapes`` has a row (axis ratio, angle in degrees) per shape, and ``factors`` the
    penalty of each. ``codes`` are the centres' ``map_codes``, and ``center_tree``
    indexes them. ``rows`` are those not yet deleted, which ``tree`` indexes.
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

    @classmethod
    def build(
        cls,
        points: np.ndarray,
        centers: np.ndarray,
        shapes: np.ndarray,
        penalty: float,
        radius: float,
        tolerance: float,
    ) -> Self:
        factors = (4 * shapes[:, 0] / (shapes[:, 0] + 1) ** 2) ** penalty
        indexes = map_codes(centers), KDTree(centers)
        return cls(points, centers, shapes, factors, radius, tolerance, *indexes)

    def among(self, rows: np.ndarray) -> Self:
        """Return these windows over the rows that remain, best given in map order."""
        tree = None
        if len(rows) > 40_000:  # below this, measuring every row is quicker
            tree = KDTree(self.points[rows], balanced_tree=False)
        return replace(self, rows=rows, tree=tree)

    def most_rows(self, largest: int) -> int:
        """Return a bound on a window's rows, which a short radius lowers."""
        if self.radius == np.inf or largest <= 256:
            return largest
        tree, reach = KDTree(self.points), self.radius + 10 * self.tolerance
        for centers in (self.centers[:: -(-len(self.centers) // 200)], self.centers):
            most = tree.query_ball_point(centers, reach, return_length=True).max()
            if most >= largest:
                return largest
        return max(int(most), 256)

    def centers_near(self, center: int, count: int) -> np.ndarray:
        """Return the nearest centres to one, from near to far."""
        count = min(count, len(self.centers))
        distance, near = map(
            np.ravel, self.center_tree.query(self.centers[center], count)
        )
        ring = np.cumsum(np.diff(distance, prepend=0) > self.tolerance)
        return near[np.lexsort([near, ring])]

    def tiles(
        self, depth: int, chosen: np.ndarray | None, repeats: float
    ) -> list[Tile]:
        """Group all or some centres; fans are repeated for so many runs of periods."""
        centers = np.arange(len(self.centers)) if chosen is None else chosen
        centers = centers[np.argsort(self.codes[centers], kind="stable")]
        size = _fans_per_tile(depth * int(max(1, repeats / 8)))
        halvings = (-(-len(centers) // size) - 1).bit_length()
        shift = int(self.codes.max()).bit_length() - halvings
        nodes = (
            self.codes[centers] >> shift
            if shift > 0
            else np.arange(len(centers)) // size
        )
        groups = np.split(centers, np.flatnonzero(np.diff(nodes)) + 1)
        n_parts = -(-len(self.shapes) // max(1, size // len(groups[0])))
        parts = np.array_split(np.arange(len(self.shapes)), n_parts)
        # Visiting tiles in a scattered order finds high scores early, after which
        # fewer windows need scoring in float64.
        order = np.random.default_rng(0).permutation(len(groups))
        return [Tile(groups[g], shapes) for shapes in parts for g in order]

    def _nearby(self, centers: np.ndarray, depth: int, ratio: float) -> np.ndarray:
        """Return rows that include the ``depth + 1`` nearest to each centre."""
        assert self.rows is not None
        if len(self.rows) <= max(2048, 2 * depth):
            return self.rows
        middle = centers.mean(axis=0)
        spread = np.linalg.norm(centers - middle, axis=1).max()
        if self.tree is None:
            distance = _lengths(self._coordinates - middle[:, None])
            reach = np.partition(distance, depth)[depth]
        else:
            reach = self.tree.query(middle, [depth + 1])[0][0]
        reach = min(ratio * (reach + spread), self.radius) + spread
        reach += 8 * ratio * self.tolerance
        if self.tree is None:
            found = np.flatnonzero(distance <= reach)
        else:
            found = np.array(
                self.tree.query_ball_point(middle, reach, return_sorted=True)
            )
        return self.rows[found] if len(found) else self.rows[:1]

    @cached_property
    def _coordinates(self) -> np.ndarray:
        return np.ascontiguousarray(self.points[self.rows].T)

    def fans(self, tile: Tile, depth: int) -> Fans:
        """Order the nearest ``depth`` rows about each centre, for each shape."""
        centers, shapes = self.centers[tile.centers], self.shapes[tile.shapes]
        rows, n = self._nearby(centers, depth, shapes[:, 0].max()), len(centers)
        fans = Fans.empty(rows, n * len(shapes), depth)
        points = self._coordinates if rows is self.rows else self.points[rows].T
        offsets = np.ascontiguousarray(points - centers[0, :, None])
        origins = (centers - centers[0]).T
        for position, shape in enumerate(shapes):
            order_by_distance(
                _stretched(offsets, shape),
                np.ascontiguousarray(_stretched(origins, shape).T),
                self.radius,
                self.tolerance * shape[0],
                fans.part(position * n, (position + 1) * n),
            )
        return fans.compact() if len(rows) > 3 * depth and n > 32 else fans

    def distances(self, center: int, shape: int) -> np.ndarray:
        """Return the radius of the smallest window that holds each row."""
        return window_distance(self.points, self.centers[center], self.shapes[shape])

    def members(
        self, center: int, shape: int, size: int, during: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """Return a window's rows, of those ``during`` its run, and its radius."""
        assert self.rows is not None
        if during is None:
            rows = self._nearby(self.centers[[center]], size, self.shapes[shape, 0])
        else:
            rows = self.rows[during[self.rows]]
        distance = window_distance(
            self.points[rows], self.centers[center], self.shapes[shape]
        )
        inside = np.argpartition(distance, size - 1)[:size]
        return np.sort(rows[inside]), float(distance[inside].max())


@dataclass(frozen=True)
class GraphWindows:
    """The rows within some number of hops of a centre, which is a row.

    ``points`` are the rows' locations, if known, by which centres are thinned.
    """

    graph: sparse.csr_array
    centers: np.ndarray
    radius: float
    factors: np.ndarray
    points: np.ndarray | None = None
    alive: np.ndarray | None = None

    def among(self, rows: np.ndarray) -> Self:
        """Return these windows over the rows that remain."""
        alive = np.bincount(rows, minlength=self.graph.shape[0]) > 0
        return replace(self, alive=alive)

    def _everyone(self) -> Self:
        return self.among(np.arange(self.graph.shape[0]))

    def most_rows(self, largest: int) -> int:
        """Return a bound on a window's rows, which a short radius lowers."""
        if self.radius == np.inf or largest <= 256:
            return largest
        most, whole = 256, self._everyone()
        for tile in self.tiles(most, None, 1):
            while not whole.fans(tile, most).complete.all():
                if (most := 2 * most) >= largest:
                    return largest
        return most

    def centers_near(self, center: int, count: int) -> np.ndarray:
        """Return the centres among the nearest rows to one, from near to far."""
        whole = replace(self._everyone(), radius=np.inf)
        fans = whole.fans(Tile(np.array([center]), np.zeros(1, dtype=int)), count)
        numbers = np.full(self.graph.shape[0], -1)
        numbers[self.centers] = np.arange(len(self.centers))
        near = numbers[fans.rows[fans.entries[0, : fans.counts[0]] >> 1]]
        return near[near >= 0]

    def tiles(
        self, depth: int, chosen: np.ndarray | None, repeats: float
    ) -> list[Tile]:
        """Group all or some centres; fans are repeated for so many runs of periods."""
        centers = np.arange(len(self.centers)) if chosen is None else chosen
        n_parts = -(-len(centers) // _fans_per_tile(depth * int(max(1, repeats / 8))))
        return [
            Tile(g, np.zeros(1, dtype=int)) for g in np.array_split(centers, n_parts)
        ]

    def fans(self, tile: Tile, depth: int) -> Fans:
        """Order the nearest ``depth`` rows about each centre."""
        graph, centers = self.graph, self.centers[tile.centers]
        fans = Fans.empty(np.arange(graph.shape[0]), len(centers), depth)
        order_by_hops(
            graph.indptr, graph.indices, self.alive, centers, self.radius, fans
        )
        return fans.compact()

    def distances(self, center: int, shape: int = 0) -> np.ndarray:
        """Return each row's number of hops from a centre."""
        return dijkstra(self.graph, indices=self.centers[center], unweighted=True)

    def members(
        self, center: int, shape: int, size: int, during: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """Return a window's rows, of those ``during`` its run, and its radius."""
        assert self.alive is not None
        usable = self.alive if during is None else self.alive & during
        hops = np.where(usable, self.distances(center), np.inf)
        inside = np.argpartition(hops, size - 1)[:size]
        return np.sort(inside), float(hops[inside].max())


Windows = MetricWindows | GraphWindows
