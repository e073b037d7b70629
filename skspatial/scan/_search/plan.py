"""Lay the scales over the rows that remain, and list the tiles to be scanned."""

from dataclasses import dataclass

import numpy as np

from skspatial._runtime.parallel import n_threads
from skspatial.scan._search import scale_search
from skspatial.scan._search.polish import CONTENDING_SHARE
from skspatial.scan._search.samples import Sample, make_scoring
from skspatial.scan._search.scale_search import Bins, ScaleSearch, ScaleTile
from skspatial.scan._search.settings import SMALL_SIZES, Periods, Settings
from skspatial.scan._windows import Windows
from skspatial.scan._windows.multiscale import Scale, make_scales
from skspatial.scan._windows.neighbor_lists import Tile


@dataclass(frozen=True)
class ScanPlan:
    """What every task of one scan shares.

    Attributes
    ----------
    scales : list of ScaleSearch
        If the sample has terms for small windows, the first scale is theirs.
    observed : list of ndarray
        The observed terms, summed into the bins of each scale.
    tiles : list of ScaleTile
    sample : Sample
    seed : int or None
        The seed of the permutations, or None if there are none.
    exact_share : float
        The observed scores that reach this share of the best must be exact.
    runs_per_row : float
    true_windows : ScaleSearch or None
        For a multiscale search, the windows of all sizes over single rows.
    """

    scales: list[ScaleSearch]
    observed: list[np.ndarray]
    tiles: list[ScaleTile]
    sample: Sample
    seed: int | None
    exact_share: float
    runs_per_row: float
    true_windows: ScaleSearch | None

    def __sizeof__(self) -> int:
        """Tell Dask that this is data, to be sent to a worker once."""
        return 2000 + 8 * self.sample.observed.nbytes

    def tile_bytes(self, tiles: list[ScaleTile]) -> np.ndarray:
        """Return about how much memory the lists of each tile take."""
        per_list = [2 * scale.depth * scale.bins.per_place for scale in self.scales]
        per_tile = [
            len(tile.centers) * len(tile.shapes) * per_list[scale]
            for scale, _, tile in tiles
        ]
        return self.runs_per_row * np.array(per_tile)


def _exact_share(settings: Settings) -> float:
    if settings.secondary == "hierarchical":  # it goes down the whole ranking
        return 0.0
    return CONTENDING_SHARE if settings.multiscale else 1.0


class Planner:
    """Holds the scales and tiles of a family of windows, and plans each scan of them.

    ``order`` lists the rows as a sample must have them.
    """

    def __init__(
        self,
        windows: Windows,
        values: np.ndarray,
        settings: Settings,
        periods: Periods | None,
    ) -> None:
        n = len(values)
        self._periods = periods
        self._n_centers = len(windows.centers)
        self._largest = max(windows.most_rows(settings.largest(n)), settings.smallest)
        self._runs_per_row = 1.0 if periods is None else periods.runs_per_row()

        self._scales = [Scale(0, self._largest)]
        self.order = np.arange(n)
        if settings.multiscale:
            self._scales, self.order = make_scales(
                windows, values, self._largest, n_threads(settings.n_jobs)
            )
        self._tiles = [self._all_tiles(windows, scale) for scale in self._scales]
        if settings.small_windows:
            # With dates, an area needs room for so many rows in each period.
            n_periods = 1 if periods is None else len(np.unique(periods.codes))
            self._small = Scale(0, min(SMALL_SIZES[-1] * n_periods, self._largest))
            self._small_tiles = self._all_tiles(windows, self._small)

        # The baseline rule judges later windows by the first null, so they stay the
        # windows of the first scan, about the same centres.
        self._fixed = settings.secondary == "baseline"
        if self._fixed:
            self._fixed_windows = windows.among(self.order)
            everyone = np.ones(n, dtype=bool)
            self._fixed_tiles = [
                self._tiles_in_use(number, everyone)
                for number in range(len(self._scales))
            ]

    def _all_tiles(self, windows: Windows, scale: Scale) -> list[Tile]:
        """Cut into tiles every centre that a scale may use, whatever is deleted."""
        everyone = np.ones(len(self.order), dtype=bool)
        at_first = scale.centers_in_use(everyone, self._n_centers)
        at_last = scale.centers_in_use(~everyone, self._n_centers)
        centers = np.flatnonzero(at_first | at_last)
        return windows.tiles(centers, scale.depth(scale.most), self._runs_per_row)

    def _tiles_in_use(self, scale: int, alive: np.ndarray) -> list[tuple[int, Tile]]:
        """Number the tiles of a scale, less the centres that are not in use."""
        in_use = self._scales[scale].centers_in_use(alive, self._n_centers)
        tiles = []
        for number, (centers, shapes) in enumerate(self._tiles[scale]):
            used = centers[in_use[centers]]
            if len(used):
                tiles.append((number, Tile(used, shapes)))
        return tiles

    def plan(
        self,
        windows: Windows,
        rows: np.ndarray,
        sample: Sample,
        settings: Settings,
        seed: int | None,
    ) -> ScanPlan:
        """Plan a scan of the ``rows`` that remain, which ``windows`` lie over."""
        n = len(self.order)
        if self._fixed:
            windows = self._fixed_windows
            largest = min(settings.largest(n), self._largest)
        else:
            largest = min(settings.largest(len(rows)), self._largest)
        single_rows = scale_search.row_bins(rows, n, self._periods)

        searches: list[ScaleSearch] = []
        observed = []
        tiles = []
        if sample.small is not None:
            most = min(self._small.most, largest)
            searches.append(
                self._small_search(windows, single_rows, sample.small, settings, most)
            )
            observed.append(sample.small.observed)
            tiles += [ScaleTile(0, *each) for each in enumerate(self._small_tiles)]
        bins = single_rows
        terms = sample.observed
        for number, scale in enumerate(self._scales):
            most = min(scale.most, largest)
            if most < settings.smallest:
                continue
            over_places = windows
            if scale.cells is not None:
                bins, over_places = self._over_cells(scale, rows, single_rows, bins)
                terms = bins.sum_terms(terms[None].copy())[0]
            # A fixed window that has lost rows may have shrunk to any size.
            least = 0 if self._fixed and len(rows) < n else scale.least
            if self._fixed:
                in_use = self._fixed_tiles[number]
            else:
                in_use = self._tiles_in_use(number, single_rows.alive)
            tiles += [ScaleTile(len(searches), *numbered) for numbered in in_use]
            searches.append(
                self._search(
                    over_places,
                    bins,
                    sample,
                    settings,
                    least,
                    most,
                    scale.depth(most),
                    permuted=seed is not None,
                )
            )
            observed.append(terms)
            if most == largest:
                break

        true_windows = None
        if settings.multiscale:
            true_windows = self._search(
                windows,
                single_rows,
                sample,
                settings,
                0,
                largest,
                largest,
                permuted=False,
            )
        return ScanPlan(
            scales=searches,
            observed=observed,
            tiles=tiles,
            sample=sample,
            seed=seed,
            exact_share=_exact_share(settings),
            runs_per_row=self._runs_per_row,
            true_windows=true_windows,
        )

    def _small_search(
        self, windows: Windows, bins: Bins, small: Sample, settings: Settings, most: int
    ) -> ScaleSearch:
        """Return the search for small windows, in areas of up to ``most`` rows."""
        runs = None if self._periods is None else self._periods.runs
        largest = min(SMALL_SIZES[-1], most, small.observed.shape[1] - 2)
        scoring = make_scoring(
            small, settings, SMALL_SIZES[0], largest, coarse=False, permuted=True
        )
        return ScaleSearch(windows, bins, runs, 0, most, most, scoring, self._fixed)

    def _over_cells(
        self, scale: Scale, rows: np.ndarray, single_rows: Bins, below: Bins
    ) -> tuple[Bins, Windows]:
        """Return the bins of a scale that has cells, and its windows over those."""
        assert scale.cells is not None
        assert scale.cell_of is not None
        n_cells = len(scale.cells.points)
        bins = scale_search.cell_bins(
            scale.cell_of[rows], n_cells, single_rows.periods, below
        )
        cells = np.arange(n_cells) if self._fixed else np.flatnonzero(bins.alive)
        return bins, scale.cells.among(cells)

    def _search(
        self,
        windows: Windows,
        bins: Bins,
        sample: Sample,
        settings: Settings,
        least: int,
        most: int,
        depth: int,
        *,
        permuted: bool,
    ) -> ScaleSearch:
        """Return the search for areas that hold from ``least`` to ``most`` rows."""
        runs = None if self._periods is None else self._periods.runs
        n_remaining = sample.observed.shape[1]
        scoring = make_scoring(
            sample,
            settings,
            least=least if runs is None else 0,  # a run has any share of an area's rows
            most=min(most, n_remaining - 2),
            coarse=not bins.are_rows,
            permuted=permuted,
        )
        exposure = sample.exposure
        if exposure is not None and bins.of_row is not None:
            exposure = exposure.summed(bins.of_row)
        return ScaleSearch(
            windows, bins, runs, least, most, depth, scoring, self._fixed, exposure
        )
