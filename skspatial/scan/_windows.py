"""Families of windows, which order the rows about their centres a tile at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from skspatial.scan._order import drop_rows, order_by_distance, order_by_hops

_TILE_ENTRIES = 700_000


class Tile(NamedTuple):
    """Nearby centres and some shapes: the windows of one task."""

    centers: np.ndarray
    shapes: np.ndarray


@dataclass(frozen=True)
class Fans:
    """The fans of a tile, shape by shape. Their entries number into ``rows``."""

    rows: np.ndarray
    entries: np.ndarray
    counts: np.ndarray
    complete: np.ndarray

    @classmethod
    def empty(cls, rows: np.ndarray, n_fans: int, depth: int) -> Self:
        dtype = np.uint16 if len(rows) <= 2**15 else np.uint32
        return cls(
            rows.astype(np.uint32),
            np.zeros((n_fans, depth), dtype=dtype),
            np.empty(n_fans, dtype=np.int64),
            np.empty(n_fans, dtype=bool),
        )

    def drop_deleted(self, alive: np.ndarray, largest: int) -> bool:
        """Drop deleted rows in place, and tell if every fan is still long enough."""
        if not (remaining := alive[self.rows]).all():
            drop_rows(self.entries, self.counts, remaining)
        closed = (self.entries[:, largest - 1] & 1) == 1
        return bool((self.complete | closed | (self.counts > largest)).all())

    def has_window(self, smallest: int, largest: int) -> bool:
        return bool((self.entries[:, smallest - 1 : largest] & 1).any())


def stretch(ratio: float, angle: float) -> np.ndarray:
    """Return the map under which an ellipse becomes the circle on its long axis."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return np.array([[cos, sin, 0], [-ratio * sin, ratio * cos, 0], [0, 0, 1]])


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


def stretched(points: np.ndarray, origin: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return points (m by 3) about an origin and under a shape's map, as 3 by m."""
    offsets = np.ascontiguousarray((points - origin).T)
    return (
        offsets if shape[0] == 1 else np.einsum("ij,jm->im", stretch(*shape), offsets)
    )


def window_distance(
    points: np.ndarray, center: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Return the radius of the smallest window that holds each point."""
    return _lengths(stretched(points, center, shape))


def _split(points: np.ndarray, group: np.ndarray, size: int) -> list[np.ndarray]:
    """Halve a group across its longest side until the parts are small enough."""
    if len(group) <= size:
        return [group]
    along = points[group, np.ptp(points[group], axis=0).argmax()]
    halves = np.array_split(group[np.argsort(along, kind="stable")], 2)
    return [part for half in halves for part in _split(points, half, size)]


def _fans_per_tile(largest: int) -> int:
    return max(_TILE_ENTRIES // largest, min(64, 3_000_000 // largest), 1)


@dataclass(frozen=True)
class MetricWindows:
    """Circles and ellipses. Points have three coordinates, the last 0 on a plane.

    ``shapes`` has a row (axis ratio, angle in degrees) per shape, and ``factors`` the
    penalty of each. ``rows`` are those not yet deleted, which ``tree`` indexes.
    """

    points: np.ndarray
    centers: np.ndarray
    shapes: np.ndarray
    factors: np.ndarray
    radius: float
    tolerance: float
    rows: np.ndarray | None = None
    tree: KDTree | None = None

    def among(self, alive: np.ndarray, depth: int) -> Self:
        """Return these windows over the rows that remain."""
        rows = np.flatnonzero(alive)
        local = len(rows) > max(2048, 4 * depth)
        return replace(
            self, rows=rows, tree=KDTree(self.points[rows]) if local else None
        )

    def tiles(self, largest: int) -> list[Tile]:
        size = _fans_per_tile(largest)
        everything = np.arange(len(self.centers))
        most = size if len(self.points) <= 2048 else min(size, 256)
        groups = _split(self.centers, everything, most)
        n_parts = -(-len(self.shapes) // max(1, size // len(groups[0])))
        parts = np.array_split(np.arange(len(self.shapes)), n_parts)
        # Visiting centres in a scattered order finds high scores early, after which
        # fewer windows need scoring in float64.
        scatter = np.random.default_rng(0).permutation
        groups = [scatter(groups[g]) for g in scatter(len(groups))]
        return [Tile(group, shapes) for shapes in parts for group in groups]

    def _nearby(self, centers: np.ndarray, depth: int, ratio: float) -> np.ndarray:
        """Return rows that include the ``depth + 1`` nearest to each centre."""
        assert self.rows is not None
        if self.tree is None:
            return self.rows
        middle = centers.mean(axis=0)
        spread = np.linalg.norm(centers - middle, axis=1).max()
        reach = ratio * (self.tree.query(middle, [depth + 1])[0][0] + spread)
        reach = min(reach, self.radius) + spread + 4 * ratio * self.tolerance
        found = self.tree.query_ball_point(middle, reach, return_sorted=True)
        return self.rows[found or [0]]

    def fans(self, tile: Tile, depth: int) -> Fans:
        """Order the nearest ``depth`` rows about each centre, for each shape."""
        centers, shapes = self.centers[tile.centers], self.shapes[tile.shapes]
        rows = self._nearby(centers, depth, shapes[:, 0].max())
        fans = Fans.empty(rows, len(centers) * len(shapes), depth)
        points, middle = self.points[rows], centers.mean(axis=0)
        squares, ranked = np.empty((2, len(rows)))
        scratch = np.empty((4, len(rows) + 1), dtype=np.uint32)
        for position, shape in enumerate(shapes):
            near, origins = (stretched(p, middle, shape) for p in (points, centers))
            numbers = np.arange(len(rows), dtype=np.uint32)
            tolerance = self.tolerance * shape[0]
            if len(rows) > max(512, depth + 1):
                # By the triangle inequality, no fan reaches the rows beyond this.
                distance = _lengths(near)
                reach = (
                    np.partition(distance, depth)[depth] + 2 * _lengths(origins).max()
                )
                numbers = numbers[distance <= reach + 4 * tolerance]
                near = np.ascontiguousarray(near[:, numbers])
            bits = min(max(depth.bit_length() - 2, 7), 12)
            part = slice(position * len(centers), (position + 1) * len(centers))
            order_by_distance(
                near,
                numbers,
                np.ascontiguousarray(origins.T),
                self.radius,
                tolerance,
                bits,
                squares,
                squares.view(np.int64),
                ranked,
                scratch,
                np.empty((2, 1 << bits), dtype=np.uint32),
                fans.entries[part],
                fans.counts[part],
                fans.complete[part],
            )
        return fans

    def members(self, center: int, shape: int, size: int) -> tuple[np.ndarray, float]:
        """Return the rows of one window, and its radius."""
        rows = self._nearby(self.centers[[center]], size, self.shapes[shape, 0])
        distance = window_distance(
            self.points[rows], self.centers[center], self.shapes[shape]
        )
        inside = np.argpartition(distance, size - 1)[:size]
        return np.sort(rows[inside]), float(distance[inside].max())


@dataclass(frozen=True)
class GraphWindows:
    """The rows within some number of hops of a centre, which is a row."""

    graph: sparse.csr_array
    centers: np.ndarray
    radius: float
    factors: np.ndarray
    alive: np.ndarray | None = None

    def among(self, alive: np.ndarray, depth: int) -> Self:
        """Return these windows over the rows that remain."""
        return replace(self, alive=alive)

    def tiles(self, largest: int) -> list[Tile]:
        n_parts = -(-len(self.centers) // _fans_per_tile(largest))
        groups = np.array_split(np.arange(len(self.centers)), n_parts)
        return [Tile(group, np.zeros(1, dtype=int)) for group in groups]

    def fans(self, tile: Tile, depth: int) -> Fans:
        """Order the nearest ``depth`` rows about each centre."""
        n = self.graph.shape[0]
        fans = Fans.empty(np.arange(n), len(tile.centers), depth)
        order_by_hops(
            self.graph.indptr,
            self.graph.indices,
            self.alive,
            self.centers[tile.centers],
            self.radius,
            np.full(n, -1),
            np.empty(n, dtype=np.int64),
            fans.entries,
            fans.counts,
            fans.complete,
        )
        used = np.zeros(n, dtype=bool)
        used[fans.entries >> 1] = True
        local = Fans.empty(np.flatnonzero(used), len(tile.centers), depth)
        local.entries[:] = 2 * (np.cumsum(used) - 1)[fans.entries >> 1] + (
            fans.entries & 1
        )
        return replace(fans, rows=local.rows, entries=local.entries)

    def hops(self, center: int) -> np.ndarray:
        """Return each row's number of hops from a centre."""
        return dijkstra(self.graph, indices=self.centers[center], unweighted=True)

    def members(self, center: int, shape: int, size: int) -> tuple[np.ndarray, float]:
        """Return the rows of one window, and its radius."""
        assert self.alive is not None
        hops = np.where(self.alive, self.hops(center), np.inf)
        inside = np.argpartition(hops, size - 1)[:size]
        return np.sort(inside), float(hops[inside].max())


Windows = MetricWindows | GraphWindows
