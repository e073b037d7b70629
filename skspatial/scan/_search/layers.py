"""One layer of a search: windows over units, made ready for the kernels.

The exhaustive search has one layer, whose units are the rows. The multiscale search
has one for each doubling of size, and in the later ones a unit is the rows of a cell.
With dates, a unit lies in one period, and each run of periods has fans of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skspatial.scan._kernels.order import Fans, segment_stops, select_units
from skspatial.scan._kernels.permute import add_up
from skspatial.scan._kernels.scores import TIE, WEIGHTED_MEAN, Bundle, Rules, score_fans
from skspatial.scan._search.limits import segment_edges, sum_limits, weighted_limits
from skspatial.scan._search.samples import Sample
from skspatial.scan._search.settings import Settings
from skspatial.scan._windows.families import Tile, Windows

_NO_MASSES = np.empty(0)


class Periods(NamedTuple):
    """Each row's period, and the first and last period of each run that is scanned."""

    codes: np.ndarray
    runs: np.ndarray

    def during(self, run: int) -> np.ndarray:
        """Mark the rows of a run."""
        first, last = self.runs[run]
        return (self.codes >= first) & (self.codes <= last)


@dataclass(frozen=True)
class Units:
    """What fans add up. Place p, a row or a cell, has ``counts[p]`` from ``first[p]``.

    ``of_row`` gives the unit of each row of the sample, and ``parent`` that of each
    unit of the layer below. Both are None, and ``masses`` empty, if units are rows.
    """

    first: np.ndarray
    counts: np.ndarray
    periods: np.ndarray
    masses: np.ndarray
    of_row: np.ndarray | None = None
    parent: np.ndarray | None = None

    @property
    def per_place(self) -> float:
        """The units in an average place: with dates, a cell has one for each period."""
        return len(self.periods) / max(1, int(np.count_nonzero(self.counts)))


def row_units(rows: np.ndarray, n: int, periods: Periods | None) -> Units:
    """Return a unit for each of these rows out of n, in their order."""
    first, counts = np.zeros((2, n), dtype=np.int32)
    first[rows], counts[rows] = np.arange(len(rows)), 1
    when = np.zeros(len(rows), np.int32) if periods is None else periods.codes[rows]
    return Units(first, counts, when, _NO_MASSES)


def cell_units(cells: np.ndarray, n_cells: int, rows: Units, below: Units) -> Units:
    """Return a unit for each cell and period, given the cell of each sample row."""
    span = int(rows.periods.max()) + 1
    keys, of_row = np.unique(cells * span + rows.periods, return_inverse=True)
    parent = of_row = of_row.astype(np.int32)
    if below.of_row is not None:
        parent = np.empty(len(below.masses), dtype=np.int32)
        parent[below.of_row] = of_row
    counts = np.bincount(keys // span, minlength=n_cells)
    masses = np.bincount(of_row).astype(float)
    return Units(
        np.cumsum(counts) - counts, counts, keys % span, masses, of_row, parent
    )


def make_rules(
    sample: Sample, settings: Settings, least: int, most: int, *, coarse: bool = False
) -> Rules:
    """Return what the kernels need to score windows of ``least`` to ``most`` rows."""
    n, least = sample.n, max(least, settings.smallest)
    edges = segment_edges(sample.kind, most, least, coarse=coarse)
    if sample.kind == WEIGHTED_MEAN:
        limits = weighted_limits(sample.observed[1], edges, settings.side)
    else:
        limits = sum_limits(sample.kind, n, tuple(edges), settings.side)
    return Rules(sample.kind, n, least, settings.side, edges, limits)


class Found(NamedTuple):
    """The best window of each fan of a tile, in arrays of shape (slots, fans).

    There is one slot, or one for each run of periods if every window is wanted.
    """

    scores: np.ndarray
    sizes: np.ndarray
    runs: np.ndarray
    has_window: bool


@dataclass(frozen=True)
class Layer:
    """Windows of ``least`` to ``most`` rows over all periods, ``depth`` places deep.

    ``fixed`` windows keep their outlines as rows are deleted, and so lose rows. Others
    reach farther to make up for them.
    """

    windows: Windows
    units: Units
    runs: np.ndarray | None
    least: int
    most: int
    depth: int
    rules: Rules
    fixed: bool = False

    @property
    def plain(self) -> bool:
        """Whether fans serve as they are, with a row for each entry."""
        return self.runs is None and self.units.of_row is None

    def fans(self, tile: Tile, depth: int) -> Fans:
        """Order the places about a tile's centres."""
        fans = self.windows.fans(tile, depth)
        if self.fixed:
            fans.drop_deleted(self.units.counts > 0, depth)
        return fans

    def summands(self, below: np.ndarray) -> np.ndarray:
        """Sum the terms of the layer below into our units, overwriting them."""
        if self.units.parent is None:
            return below
        shape = *below.shape[:2], len(self.units.masses)
        totals = below.reshape(-1)[: np.prod(shape)].reshape(shape)
        add_up(below, self.units.parent, totals)
        return totals

    def bundles(self, tile: Tile, fans: Fans) -> list[Bundle]:
        """Return the fans of a tile for each run of periods."""
        factors = np.repeat(self.windows.factors[tile.shapes], len(tile.centers))
        first, counts = self.units.first[fans.rows], self.units.counts[fans.rows]
        shared_stops = self.rules.edges[None, 1:].astype(np.int32)
        if self.plain:
            columns = first.astype(np.uint32)
            arrays = fans.entries, fans.counts, shared_stops, factors, columns
            return [Bundle(*arrays, _NO_MASSES)]
        place = np.arange(len(first)).repeat(counts)
        units = np.arange(len(place)) + (first - np.cumsum(counts) + counts)[place]
        massed = len(self.units.masses) > 0
        masses = self.units.masses[units] if massed else np.ones(len(units))
        place_masses, when = np.bincount(place, masses, len(first)), self.units.periods
        bundles = []
        for start, end in [(0, 0)] if self.runs is None else self.runs:
            chosen = (when[units] >= start) & (when[units] <= end)
            offsets = np.append(
                0, np.bincount(place[chosen], None, len(first)).cumsum()
            )
            entries, sizes = self._select(fans, place_masses, offsets)
            own, stops = masses[chosen] if massed else _NO_MASSES, shared_stops
            if massed:
                stops = np.empty((len(sizes), stops.shape[1]), dtype=np.int32)
                segment_stops(entries, sizes, own, self.rules.edges, stops)
            columns = units[chosen].astype(np.uint32)
            bundles.append(Bundle(entries, sizes, stops, factors, columns, own))
        return bundles

    def _select(
        self, fans: Fans, masses: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        dtype = np.uint16 if offsets[-1] <= 2**15 else np.uint32
        most_units = int(np.diff(offsets).max())
        room = min(self.most, int(offsets[-1]), most_units * fans.entries.shape[1])
        entries = np.zeros((len(fans.counts), room + 2), dtype=dtype)
        sizes, bounds = np.empty_like(fans.counts), (self.least, self.most)
        counts = np.minimum(fans.counts, self.depth)
        select_units(fans.entries, counts, masses, offsets, bounds, entries, sizes)
        return np.ascontiguousarray(entries[:, : max(sizes.max(), 1)]), sizes

    def score(self, bundles: list[Bundle], terms: np.ndarray, share: float) -> Found:
        """Score the observed terms; exactly, where within ``share`` of the best."""
        scores = np.empty((len(bundles), len(bundles[0].counts)))
        sizes, leader = np.empty(scores.shape, dtype=np.int64), 0.0
        for run, bundle in enumerate(bundles):
            leader = score_fans(
                bundle, terms, self.rules, share, leader, scores[run], sizes[run]
            )
        runs, fans = np.indices(scores.shape)
        if share:
            runs, fans = first_best(scores)[None], fans[:1]
        has_window = bool(scores.any()) or any(map(self._has_window, bundles))
        return Found(scores[runs, fans], sizes[runs, fans], runs, has_window)

    def _has_window(self, bundle: Bundle) -> bool:
        start = 0 if len(bundle.masses) else self.rules.smallest - 1
        return bool((bundle.entries[:, start : self.most] & 1).any())


def first_best(scores: np.ndarray) -> np.ndarray:
    """Return the first row that ties for the greatest score of each column."""
    return (scores >= scores.max(axis=0) * (1 - TIE)).argmax(axis=0)
