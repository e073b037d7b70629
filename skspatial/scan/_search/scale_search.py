"""The search of one scale: from a tile to its lists of bins, and to their scores.

Bins are what its windows add up: single rows, or a cell's rows in one period.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skspatial.scan._kernels.lists import list_bins, segment_stops
from skspatial.scan._kernels.permute import add_up
from skspatial.scan._kernels.scores import TIE, BinLists, Scoring, score_lists
from skspatial.scan._search.samples import Exposure
from skspatial.scan._search.settings import Periods
from skspatial.scan._windows import Windows
from skspatial.scan._windows.neighbor_lists import NeighborLists, Tile, entry_type

# The ``sizes`` of bins that are single rows.
_SINGLE_ROWS = np.empty(0)
# Without dates, every bin lies in period 0.
_ALL_TIME = np.array([[0, 0]])


@dataclass(frozen=True)
class Bins:
    """The bins of one scale, numbered as the columns of its terms are.

    Attributes
    ----------
    first, counts : ndarray of shape (places,)
        Each place has so many bins, from that number on. A deleted place has none.
    periods : ndarray of shape (bins,)
    sizes : ndarray of shape (bins,), or empty for single rows
        The number of rows in each bin.
    of_row : ndarray or None
        The bin of each row of the sample, if places are cells.
    parent : ndarray or None
        The bin that takes in each bin of the scale below, if places are cells.
    """

    first: np.ndarray
    counts: np.ndarray
    periods: np.ndarray
    sizes: np.ndarray
    of_row: np.ndarray | None = None
    parent: np.ndarray | None = None

    @property
    def are_rows(self) -> bool:
        """Whether each bin is one row."""
        return self.of_row is None

    @cached_property
    def alive(self) -> np.ndarray:
        """Marks the places that still have a row."""
        return self.counts > 0

    @cached_property
    def per_place(self) -> float:
        """The bins of an average place: with dates, a cell has one for each period."""
        return len(self.periods) / max(1, int(np.count_nonzero(self.counts)))

    def place_totals(self, values: np.ndarray) -> np.ndarray:
        """Add up, for each place, a value of each bin."""
        before = np.append(0, np.cumsum(values))
        return before[self.first + self.counts] - before[self.first]

    def place_sizes(self) -> np.ndarray:
        """Return the number of rows in each place."""
        return self.counts if self.are_rows else self.place_totals(self.sizes)

    def sum_terms(self, below: np.ndarray) -> np.ndarray:
        """Sum the terms of the scale below into these bins, overwriting them.

        Terms have the shape (permutations, planes, bins).
        """
        if self.are_rows:
            return below
        count, n_planes, _ = below.shape
        n_bins = len(self.sizes)
        totals = below.reshape(-1)[: count * n_planes * n_bins]
        totals = totals.reshape(count, n_planes, n_bins)
        add_up(below, self.parent, totals)
        return totals


def row_bins(rows: np.ndarray, n: int, periods: Periods | None) -> Bins:
    """Return a bin for each of these rows out of n, in their order."""
    first = np.zeros(n, dtype=np.int32)
    first[rows] = np.arange(len(rows))
    counts = np.zeros(n, dtype=np.int32)
    counts[rows] = 1
    if periods is None:
        return Bins(first, counts, np.zeros(len(rows), np.int32), _SINGLE_ROWS)
    return Bins(first, counts, periods.codes[rows], _SINGLE_ROWS)


def cell_bins(
    cells: np.ndarray, n_cells: int, periods: np.ndarray, below: Bins
) -> Bins:
    """Return a bin for each cell and period, given those of each row of the sample."""
    n_periods = int(periods.max()) + 1
    if n_periods == 1:  # a cell is a bin, and nothing needs sorting
        counts = np.minimum(np.bincount(cells, minlength=n_cells), 1)
        of_row = (np.cumsum(counts) - 1)[cells]
        bin_periods = np.zeros(counts.sum(), dtype=np.int64)
    else:
        keys = cells.astype(np.int64) * n_periods + periods
        keys, of_row = np.unique(keys, return_inverse=True)
        bin_cells, bin_periods = np.divmod(keys, n_periods)
        counts = np.bincount(bin_cells, minlength=n_cells)

    if below.are_rows:
        parent = of_row.astype(np.int32)
    else:
        parent = np.empty(len(below.sizes), dtype=np.int32)
        parent[below.of_row] = of_row
    return Bins(
        first=np.cumsum(counts) - counts,
        counts=counts,
        periods=bin_periods,
        sizes=np.bincount(of_row).astype(float),
        of_row=of_row.astype(np.int32),
        parent=parent,
    )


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


def _stops(
    entries: np.ndarray, lengths: np.ndarray, amounts: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """Count the entries of each list whose amounts total no more than each edge."""
    stops = np.empty((len(lengths), len(edges) - 1), dtype=np.int32)
    segment_stops(entries, lengths, amounts, edges.astype(float), stops)
    return stops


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
    exposure : Exposure or None
        That of the bins, if they hold counts.
    """

    windows: Windows
    bins: Bins
    runs: np.ndarray | None
    least: int
    most: int
    depth: int
    scoring: Scoring
    fixed: bool = False
    exposure: Exposure | None = None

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
        if self.exposure is not None:
            lists = replace(lists, lengths=self._lengths_at_risk(lists, self.exposure))
        if self.shares_entries:
            # No entry names a deleted place, so any column will do for it.
            columns = np.minimum(first, len(self.bins.periods) - 1).astype(np.uint32)
            return [self._with_stops(lists.entries, lists.lengths, factors, columns)]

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
            by_run.append(self._with_stops(entries, lengths, factors, own))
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

    def _lengths_at_risk(self, lists: NeighborLists, exposure: Exposure) -> np.ndarray:
        """Cut the lists where they hold too many rows, or too much of the exposure."""
        lengths = np.minimum(lists.lengths, self.most)
        limits = [(self.bins.place_totals(exposure.at_risk), exposure.most_at_risk)]
        if not self.bins.are_rows:
            limits.append((self.bins.place_sizes(), float(self.most)))
        for amounts, most in limits:
            edges = np.array([0, most])
            stops = _stops(lists.entries, lengths, amounts[lists.rows], edges)
            lengths = stops[:, 0].astype(np.int64)
        return lengths

    def _with_stops(
        self,
        entries: np.ndarray,
        lengths: np.ndarray,
        factors: np.ndarray,
        columns: np.ndarray,
    ) -> BinLists:
        """Find how many entries of each list there are up to each segment's end."""
        sizes = _SINGLE_ROWS if self.bins.are_rows else self.bins.sizes[columns]
        if self.exposure is not None:
            weights = self.exposure.weights[columns]
            stops = _stops(entries, lengths, weights, self.exposure.edges)
            return BinLists(entries, lengths, stops, factors, columns, sizes, weights)
        if self.bins.are_rows:
            stops = self.scoring.edges[None, 1:].astype(np.int32)
        else:
            stops = _stops(entries, lengths, sizes, self.scoring.edges)
        return BinLists(entries, lengths, stops, factors, columns, sizes)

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
        may_end = lists.entries[:, start : self.most] & 1
        is_listed = start + np.arange(may_end.shape[1]) < lists.lengths[:, None]
        return bool((may_end & is_listed).any())
