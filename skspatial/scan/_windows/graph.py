"""Windows that grow by hops along a graph."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from skspatial.scan._kernels.hops import order_by_hops
from skspatial.scan._windows import neighbor_lists
from skspatial.scan._windows.neighbor_lists import NeighborLists, Tile

_ONLY_SHAPE = np.zeros(1, dtype=int)


@dataclass(frozen=True)
class GraphWindows:
    """The rows within some number of hops of a centre. Call ``among`` before use.

    Attributes
    ----------
    graph : sparse array of shape (n, n)
    centers : ndarray of shape (centres,)
        The row that each centre is.
    radius : float
        The most hops.
    factors : ndarray of shape (1,)
        The penalty of the only shape, which is 1.
    points : ndarray or None
        The rows' locations, if known, by which the multiscale search thins centres.
    alive : ndarray of shape (n,) or None
        Marks the rows that are not deleted.
    """

    graph: sparse.csr_array
    centers: np.ndarray
    radius: float
    factors: np.ndarray
    points: np.ndarray | None = None
    alive: np.ndarray | None = None

    def among(self, rows: np.ndarray) -> Self:
        """Return these windows over the rows that remain."""
        alive = np.zeros(self.graph.shape[0], dtype=bool)
        alive[rows] = True
        return replace(self, alive=alive)

    def _among_all(self) -> Self:
        return self.among(np.arange(self.graph.shape[0]))

    def most_rows(self, largest: int) -> int:
        """Return a bound on a window's rows: ``largest``, or less within a radius."""
        if self.radius == np.inf or largest <= neighbor_lists.SHALLOW:
            return largest
        most = neighbor_lists.SHALLOW
        whole = self._among_all()
        for tile in self.tiles(np.arange(len(self.centers)), most, 1):
            while whole.neighbor_lists(tile, most).lengths.max() == most:
                most *= 2
                if most >= largest:
                    return largest
        return most

    def centers_near(self, center: int, count: int) -> np.ndarray:
        """Return the centres among the nearest rows to one, from near to far."""
        whole = replace(self._among_all(), radius=np.inf)
        lists = whole.neighbor_lists(Tile(np.array([center]), _ONLY_SHAPE), count)
        rows = lists.rows[lists.entries[0, : lists.lengths[0]] >> 1]
        center_of_row = np.full(self.graph.shape[0], -1)
        center_of_row[self.centers] = np.arange(len(self.centers))
        near = center_of_row[rows]
        return near[near >= 0]

    def tiles(self, centers: np.ndarray, depth: int, runs_per_row: float) -> list[Tile]:
        """Cut these centres into tiles, for lists of this depth."""
        n_tiles = math.ceil(
            len(centers) / neighbor_lists.lists_per_tile(depth, runs_per_row)
        )
        return [Tile(group, _ONLY_SHAPE) for group in np.array_split(centers, n_tiles)]

    def neighbor_lists(self, tile: Tile, depth: int) -> NeighborLists:
        """List the nearest ``depth`` rows about each centre."""
        centers = self.centers[tile.centers]
        lists = NeighborLists.empty(np.arange(self.graph.shape[0]), len(centers), depth)
        order_by_hops(
            self.graph.indptr,
            self.graph.indices,
            self.alive,
            centers,
            self.radius,
            lists.entries,
            lists.lengths,
        )
        return lists.compact()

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
