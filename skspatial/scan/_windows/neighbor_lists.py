"""Tiles of centres, and the neighbour lists of one tile."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from skspatial.scan._kernels.lists import drop_rows, renumber

# A tile has about so many entries, to stay in the cache. Deep lists may take it to the
# second number, since a tile of few lists wastes the work that they share.
_USUAL_ENTRIES = 700_000
_MOST_ENTRIES = 3_000_000
_FEW_LISTS = 64
_MOST_LISTS = 2048
# Windows of up to so many rows are cheap, and not worth bounding by their radius.
SHALLOW = 256


class Tile(NamedTuple):
    """Nearby centres and some shapes, both by their numbers in a family of windows."""

    centers: np.ndarray
    shapes: np.ndarray


def lists_per_tile(depth: int, runs_per_row: float) -> int:
    """Return how many lists a tile should hold.

    With dates, a list is copied for each run of periods, so tiles are smaller.
    """
    entries = depth * int(max(1, runs_per_row / 8))
    usual = min(_USUAL_ENTRIES // entries, _MOST_LISTS)
    fewest = min(_FEW_LISTS, _MOST_ENTRIES // entries)
    return max(usual, fewest, 1)


def entry_type(n_rows: int) -> np.dtype:
    """Return the smallest type for entries, which spend one bit on a window's end."""
    return np.dtype(np.uint16 if n_rows <= 2**15 else np.uint32)


@dataclass
class NeighborLists:
    """The lists of a tile: all its centres for the first shape, then for the next.

    Attributes
    ----------
    rows : ndarray of shape (m,)
        The rows, or cells, that the lists may reach.
    entries : ndarray of shape (lists, depth)
        Twice a position in ``rows``, plus one if a window may end there.
    lengths : ndarray of shape (lists,)
    """

    rows: np.ndarray
    entries: np.ndarray
    lengths: np.ndarray
    _n_dropped: int = field(default=0, init=False)

    @classmethod
    def empty(cls, rows: np.ndarray, n_lists: int, depth: int) -> Self:
        """Return lists for a kernel to fill."""
        return cls(
            rows=rows.astype(np.uint32),
            entries=np.zeros((n_lists, depth), dtype=entry_type(len(rows))),
            lengths=np.zeros(n_lists, dtype=np.int64),
        )

    @property
    def depth(self) -> int:
        """The most rows that a list has room for."""
        return self.entries.shape[1]

    def copy(self) -> "NeighborLists":
        """Return lists that can be changed, and leave these as they are."""
        return NeighborLists(self.rows, self.entries.copy(), self.lengths.copy())

    def compact(self) -> "NeighborLists":
        """Return these lists over only the rows that they reach. This spoils them."""
        numbers = np.zeros(len(self.rows), dtype=np.uint32)
        renumber(self.entries, self.lengths, numbers)
        rows = self.rows[numbers > 0]
        entries = self.entries.astype(entry_type(len(rows)), copy=False)
        return NeighborLists(rows, entries, self.lengths)

    def drop_deleted(self, alive: np.ndarray) -> None:
        """Close up the lists in place. A row that was dropped must stay deleted."""
        stays = alive[self.rows]
        n_deleted = len(stays) - int(np.count_nonzero(stays))
        if n_deleted > self._n_dropped:
            drop_rows(self.entries, self.lengths, stays)
            self._n_dropped = n_deleted
