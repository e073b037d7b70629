"""The search of one scale: from a tile to its lists of bins, and to their scores."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skspatial.scan._kernels.lists import list_bins, segment_stops
from skspatial.scan._kernels.scores import TIE, BinLists, Scoring, score_lists
from skspatial.scan._search.bins import Bins
from skspatial.scan._windows import Windows
from skspatial.scan._windows.neighbor_lists import NeighborLists, Tile, entry_type

# Without dates, every bin lies in period 0.
_ALL_TIME = np.array([[0, 0]])


class ScaleTile(NamedTuple):
    """A tile of one scale. It keeps its number as rows are deleted."""

    scale: int
    number: int
    tile: Tile

    @property
    def key(self) -> tuple[int, int]:
        """What names this tile from one scan to the next."""
        return self.scale, self.number


class TileScores(NamedTuple):
    """The best window of each neighbour list of a tile.

    The arrays have the shape (1, lists), for the best of all runs. If every run's best
    window is wanted, their shape is (runs, lists).
    """

    scores: np.ndarray
    sizes: np.ndarray
    runs: np.ndarray
    has_window: bool


def first_best(scores: np.ndarray) -> np.ndarray:
    """Return the first row that ties for the greatest score of each column."""
    return (scores >= scores.max(axis=0) * (1 - TIE)).argmax(axis=0)


@dataclass(frozen=True)
class ScaleSearch:
    """The windows of one scale, over the rows that remain.

    Attributes
    ----------
    windows : Windows
        The family, over this scale's places.
    bins : Bins
    runs : ndarray of shape (runs, 2) or None
    least, most : int
        The rows of all periods that a window's area may hold.
    depth : int
        The places in a neighbour list.
    scoring : Scoring
    fixed : bool
        Fixed windows keep their outlines as rows are deleted, and so lose rows. Others
        reach farther to make up for them.
    """

    windows: Windows
    bins: Bins
    runs: np.ndarray | None
    least: int
    most: int
    depth: int
    scoring: Scoring
    fixed: bool = False

    @property
    def shares_entries(self) -> bool:
        """Whether the lists of bins are the neighbour lists themselves, not copies."""
        if self.runs is not None:
            return False
        # Lists of cells are copied to bar the windows that are too small.
        return self.bins.are_rows or self.least == 0

    def neighbor_lists(self, tile: Tile, depth: int) -> NeighborLists:
        """List the places about a tile's centres."""
        lists = self.windows.neighbor_lists(tile, depth)
        if self.fixed:
            lists.drop_deleted(self.bins.alive)
        return lists

    def bin_lists(self, tile: Tile, lists: NeighborLists) -> list[BinLists]:
        """Turn a tile's lists of places into lists of bins, once for each run."""
        factors = np.repeat(self.windows.factors[tile.shapes], len(tile.centers))
        first = self.bins.first[lists.rows]
        if self.shares_entries:
            # No entry names a deleted place, so any column will do for it.
            columns = np.minimum(first, len(self.bins.periods) - 1).astype(np.uint32)
            sizes = self.bins.sizes_of(columns)
            stops = self._stops(lists.entries, lists.lengths, sizes)
            return [
                BinLists(lists.entries, lists.lengths, stops, factors, columns, sizes)
            ]

        # Line up the bins of the tile's places, place by place.
        n_places = len(first)
        counts = self.bins.counts[lists.rows]
        place_of_bin = np.arange(n_places).repeat(counts)
        starts = np.cumsum(counts) - counts
        columns = np.arange(len(place_of_bin)) + (first - starts)[place_of_bin]
        periods = self.bins.periods[columns]
        if self.bins.are_rows:
            place_sizes = counts.astype(float)
        else:
            place_sizes = np.bincount(place_of_bin, self.bins.sizes[columns], n_places)
            place_sizes = place_sizes.astype(float)  # with no bins, they are integers

        by_run = []
        for first_period, last_period in _ALL_TIME if self.runs is None else self.runs:
            in_run = (periods >= first_period) & (periods <= last_period)
            bins_per_place = np.bincount(place_of_bin[in_run], minlength=n_places)
            entries, lengths = self._entries(lists, place_sizes, bins_per_place)
            own = columns[in_run].astype(np.uint32)
            sizes = self.bins.sizes_of(own)
            stops = self._stops(entries, lengths, sizes)
            by_run.append(BinLists(entries, lengths, stops, factors, own, sizes))
        return by_run

    def _entries(
        self, lists: NeighborLists, place_sizes: np.ndarray, bins_per_place: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the entries and the lengths of one run's lists of bins."""
        offsets = np.append(0, bins_per_place.cumsum())
        n_bins = int(offsets[-1])
        longest = min(self.most, n_bins, int(bins_per_place.max()) * lists.depth)
        entries = np.zeros((len(lists.lengths), longest + 2), dtype=entry_type(n_bins))
        lengths = np.empty_like(lists.lengths)
        list_bins(
            lists.entries,
            np.minimum(lists.lengths, self.depth),
            place_sizes,
            offsets,
            self.least,
            self.most,
            entries,
            lengths,
        )
        return np.ascontiguousarray(entries[:, : max(lengths.max(), 1)]), lengths

    def _stops(
        self, entries: np.ndarray, lengths: np.ndarray, bin_sizes: np.ndarray
    ) -> np.ndarray:
        """Return how many entries of each list there are up to each segment's end."""
        edges = self.scoring.edges
        if self.bins.are_rows:
            return edges[None, 1:].astype(np.int32)
        stops = np.empty((len(lengths), len(edges) - 1), dtype=np.int32)
        segment_stops(entries, lengths, bin_sizes, edges, stops)
        return stops

    def score(
        self, by_run: list[BinLists], terms: np.ndarray, exact_share: float
    ) -> TileScores:
        """Find each list's best window for the observed terms.

        Scores are exact if they reach ``exact_share`` of the tile's best. At 0 they all
        are, and each run's best window is returned.
        """
        n_lists = len(by_run[0].lengths)
        scores = np.empty((len(by_run), n_lists))
        sizes = np.empty(scores.shape, dtype=np.int64)
        leader = 0.0
        for run, lists in enumerate(by_run):
            leader = score_lists(
                lists, terms, self.scoring, exact_share, leader, scores[run], sizes[run]
            )
        has_window = leader > 0 or any(self._has_window(lists) for lists in by_run)
        if exact_share == 0 or len(by_run) == 1:
            runs = np.arange(len(by_run))[:, None].repeat(n_lists, axis=1)
            return TileScores(scores, sizes, runs, has_window)
        runs = first_best(scores)[None]
        scores = np.take_along_axis(scores, runs, axis=0)
        sizes = np.take_along_axis(sizes, runs, axis=0)
        return TileScores(scores, sizes, runs, has_window)

    def _has_window(self, lists: BinLists) -> bool:
        """Tell whether a window of an allowed size may end anywhere in these lists."""
        start = self.scoring.smallest - 1 if self.bins.are_rows else 0
        return bool((lists.entries[:, start : self.most] & 1).any())
