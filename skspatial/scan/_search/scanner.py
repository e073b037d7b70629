"""One scan on plain arrays: each centre's best window, and the null distribution."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from joblib import effective_n_jobs
from tqdm import tqdm

from skspatial._memory import affordable
from skspatial._parallel import run_tasks, shares_memory
from skspatial.scan._kernels.lanes import LANES
from skspatial.scan._search.layers import (
    Found,
    Layer,
    Periods,
    cell_units,
    make_rules,
    row_units,
)
from skspatial.scan._search.outcome import Outcome, best_per_center, exceeds
from skspatial.scan._search.passes import (
    Job,
    Kept,
    Part,
    Prepared,
    group_bundles,
    piece_size,
    prepare_part,
    sweep_tiles,
    whole_scan_tiles,
)
from skspatial.scan._search.polish import Polisher, Window, best_of, outline_size
from skspatial.scan._search.samples import Sample
from skspatial.scan._search.settings import Settings
from skspatial.scan._windows.families import Tile, Windows
from skspatial.scan._windows.multiscale import Scale, make_scales

# Bytes for the fans in hand, and for the permutations of all the running tasks.
FAN_BUDGET, MULTISCALE_BUDGET = 400_000_000, 1_400_000_000
BATCH_BUDGET = 2_000_000_000
# Polishing starts from a few windows that score within this share of the best.
_CONTENDERS, _CONTENDING_SHARE = 4, 0.85


def _chunks(costs: np.ndarray, budget: float) -> list[slice]:
    """Cut a sequence into even stretches that each cost about the budget or less."""
    count = min(len(costs), int(costs.sum() // max(budget, 1)) + 1)
    ends = np.searchsorted(costs.cumsum(), costs.sum() * np.arange(1, count) / count)
    return [slice(*pair) for pair in pairwise(np.unique([0, *ends, len(costs)]))]


class Scanner:
    """Scans samples over one family of windows, and keeps the fans that fit in memory.

    ``rows`` are those that remain, in the order that a sample must have.
    """

    def __init__(
        self,
        windows: Windows,
        values: np.ndarray,
        settings: Settings,
        periods: Periods | None = None,
    ) -> None:
        n = len(values)
        self.settings, self.periods, self._whole = settings, periods, windows
        self._largest = max(windows.most_rows(settings.largest(n)), settings.smallest)
        self._scales, self._order = [Scale(0, self._largest)], np.arange(n)
        budget = FAN_BUDGET
        if settings.multiscale:
            self._scales, self._order = make_scales(windows, values, self._largest)
            budget = MULTISCALE_BUDGET if periods is None else FAN_BUDGET
        elif settings.map_order and windows.points is not None:
            self._order = np.lexsort([values, *windows.points.T])
        self._budget = affordable(budget, 0.4)
        self._tiles = [
            windows.tiles(scale.depth(scale.most), scale.centers(), self._repeats())
            for scale in self._scales
        ]
        self._kept: dict[tuple[int, int], Kept] = {}
        self.keep_rows(np.ones(n, dtype=bool))
        # The baseline rule judges later windows by the first null, so they stay the
        # windows of the first scan.
        self._fixed = settings.secondary == "baseline"
        self._first_windows = self.windows

    def __sizeof__(self) -> int:
        """Tell Dask that this is data, to be sent to a worker once."""
        return 2000 + 8 * self._order.nbytes

    def _repeats(self) -> float:
        """Return how many runs the average row lies in."""
        if self.periods is None:
            return 1.0
        counts = np.append(0, np.bincount(self.periods.codes).cumsum())
        first, last = np.minimum(
            self.periods.runs + np.array([0, 1]), len(counts) - 1
        ).T
        return max(1.0, float((counts[last] - counts[first]).sum() / counts[-1]))

    def keep_rows(self, alive: np.ndarray) -> None:
        """Scan only these rows from now on. The others' sites stay as centres."""
        if self._kept and (alive & ~self.alive).any():
            self._kept = {}
        self.alive: np.ndarray = alive
        self.rows = self._order[alive[self._order]]
        self.windows = self._whole.among(self.rows)

    def delete(self, rows: np.ndarray) -> None:
        """Leave these rows out from now on."""
        alive = self.alive.copy()
        alive[rows] = False
        self.keep_rows(alive)

    def _depth(self, scale: Scale, most: int) -> int:
        """Windows reach farther once rows are deleted, so iterating sorts deeper."""
        settings, n = self.settings, len(self.alive)
        if settings.multiscale or self.periods or settings.secondary != "iterative":
            return scale.depth(most)
        n_fans = len(self.windows.centers) * len(self.windows.factors)
        deepest = self._budget // (n_fans * (2 if n <= 2**15 else 4)) - 1
        return max(most, min(n, 2 * most + 64, deepest))

    def _plan(self, sample: Sample, seed: int) -> tuple[Job, list[Part]]:
        """Lay the scales over the rows that remain."""
        settings = self.settings
        runs = None if self.periods is None else self.periods.runs
        any_deleted = len(self.rows) < len(self.alive)
        if self._fixed:
            over_rows = self._first_windows
            largest = min(settings.largest(len(self.alive)), self._largest)
        else:
            over_rows = self.windows
            largest = min(settings.largest(len(self.rows)), self._largest)
        scorable = len(self.rows) - 2
        rows = below = row_units(self.rows, len(self.alive), self.periods)
        layers, observed, parts = [], [sample.observed], []
        for scale, tiles in zip(self._scales, self._tiles, strict=True):
            windows, units, most = over_rows, rows, min(scale.most, largest)
            if most < settings.smallest:
                continue
            if scale.cells is not None and scale.cell_of is not None:
                cells = scale.cell_of[self.rows].astype(np.int64)
                below = units = cell_units(cells, len(scale.cells.points), rows, below)
                windows = scale.cells.among(np.flatnonzero(units.counts + self._fixed))
            least = 0 if self._fixed and any_deleted else scale.least
            rules = make_rules(
                sample,
                settings,
                least if runs is None else 0,
                min(most, scorable),
                coarse=units is not rows,
            )
            depth = self._depth(scale, most)
            layer = Layer(windows, units, runs, least, most, depth, rules, self._fixed)
            layers.append(layer)
            observed.append(layer.summands(observed[-1][None].copy())[0])
            parts += [Part(len(layers) - 1, *t) for t in self._active(scale, tiles)]
            if most == largest:
                break
        share = _CONTENDING_SHARE if settings.multiscale else 1.0
        share *= settings.secondary != "hierarchical"
        if settings.multiscale:
            rules = make_rules(sample, settings, 0, min(largest, scorable))
            self._exact = Layer(
                over_rows, rows, runs, 0, largest, largest, rules, self._fixed
            )
            self._observed = sample.observed
        return Job(layers, sample, observed[1:], share, seed), parts

    def _active(self, scale: Scale, tiles: list[Tile]) -> list[tuple[int, Tile]]:
        """Number the tiles of a scale, less the centres that are not in use."""
        chosen = scale.centers(self.alive | self._fixed)
        if chosen is None:
            return list(enumerate(tiles))
        active = np.zeros(len(self.windows.centers), dtype=bool)
        active[chosen] = True
        kept = (Tile(centers[active[centers]], shapes) for centers, shapes in tiles)
        return [(number, tile) for number, tile in enumerate(kept) if len(tile.centers)]

    def _batch_size(self, null: np.ndarray, statistic: float) -> int:
        """Return how many more permutations to run before looking at the count."""
        settings, left = self.settings, self.settings.permutations - len(null)
        if not settings.early_stopping:
            return left
        needed = settings.stopping_count()
        if not len(null):
            return min(left, LANES * (2 * needed // LANES + 1))
        beaten = int(exceeds(null, statistic).sum())
        expected = 1.3 * (needed - beaten) * len(null) / max(beaten, 1e-9)
        return int(min(left, LANES * (expected // LANES + 1)))

    def _prepare(self, job: Job, parts: list[Part], spare: float) -> list[Prepared]:
        """Prepare parts, and keep their fans if a share of the budget is spare."""
        tasks = [(job, p, self._kept.pop(p[:2], None), spare > 0.4) for p in parts]
        n_jobs = self.settings.n_jobs if shares_memory() else 1
        ready = list(run_tasks(prepare_part, tasks, n_jobs=n_jobs))
        self._kept = {
            part[:2]: Kept(part.tile.centers, done.fans)
            for part, done in zip(parts, ready, strict=True)
            if spare >= 0 and done.fans is not None
        }
        return ready

    def _sweep(
        self, job: Job, ready: list[Prepared], start: int, best: np.ndarray, bar: tqdm
    ) -> None:
        """Raise the scores of the permutations from ``start`` on."""
        planes, n = job.sample.observed.shape
        bundles = group_bundles(ready)
        entries = sum(bundle.entries.size for own in bundles for bundle in own)
        step, n_jobs = piece_size(n, entries), self.settings.n_jobs
        room = affordable(BATCH_BUDGET, 0.4) // (16 * planes * n * step)
        if room < 64 and n_jobs:
            n_jobs = max(1, min(effective_n_jobs(n_jobs), room))
        buffers: list[np.ndarray] = []
        floors = np.split(best, range(step, len(best), step))
        tasks = [
            (job, bundles, start + i * step, floor, buffers)
            for i, floor in enumerate(floors)
        ]
        results = run_tasks(sweep_tiles, tasks, n_jobs=n_jobs)
        for floor, found in zip(floors, results, strict=True):
            floor[:] = found
            bar.update(len(found))

    def _costs(self, job: Job, parts: list[Part]) -> np.ndarray:
        """Return the bytes that the fans of each part take."""
        lengths = [layer.depth * layer.units.per_place for layer in job.layers]
        return self._repeats() * np.array(
            [2 * len(t.centers) * len(t.shapes) * lengths[i] for i, _, t in parts]
        )

    def _batches(
        self, job: Job, parts: list[Part], label: str
    ) -> Iterator[tuple[list[Found], np.ndarray]]:
        """Yield the observed findings, and the null scores after each batch."""
        settings, local = self.settings, shares_memory()
        costs = self._costs(job, parts)
        budget: float = self._budget
        if not local:
            budget = min(
                budget / 4, costs.sum() / (2 * effective_n_jobs(settings.n_jobs))
            )
        chunks = [parts[chunk] for chunk in _chunks(costs, budget)]
        whole = local and len(chunks) == 1
        ready: list[Prepared] = []
        total, null, top = settings.permutations * len(chunks), np.empty(0), 0.0
        with tqdm(
            desc=label, total=total, unit="", disable=not settings.verbose
        ) as bar:
            while (start := len(null)) < settings.permutations:
                stop = start + self._batch_size(null, top)
                findings, best = [], np.zeros(stop - start)
                if local:
                    for chunk in chunks:
                        if not (whole and ready):
                            del ready[:]
                            ready = self._prepare(
                                job, chunk, 1 - costs.sum() / max(budget, 1)
                            )
                        findings += [part.found for part in ready]
                        self._sweep(job, ready, start, best, bar)
                else:
                    tasks = [(job, chunk, start, stop) for chunk in chunks]
                    for found, scores in run_tasks(
                        whole_scan_tiles, tasks, n_jobs=settings.n_jobs
                    ):
                        findings += found
                        best = np.maximum(best, scores)
                        bar.update(stop - start)
                null = np.concatenate([null, best])
                top = max(found.scores.max() for found in findings)
                yield findings, null

    def scan(self, sample: Sample, seed: int, label: str = "Scanning") -> Outcome:
        """Scan the rows that remain, and permutations of them."""
        settings, (job, parts) = self.settings, self._plan(sample, seed)
        outcome, null = None, np.empty(0)
        for findings, null in self._batches(job, parts, label):
            n_centers = len(self.windows.centers)
            outcome = outcome or best_per_center(parts, findings, n_centers)
            beaten = np.flatnonzero(exceeds(null, outcome.scores.max()))
            if settings.early_stopping and len(beaten) >= settings.stopping_count():
                null = null[: beaten[settings.stopping_count() - 1] + 1]
                break
        assert outcome is not None
        return replace(outcome, null=null)

    def observe(self, sample: Sample) -> Outcome:
        """Scan the rows that remain, with no permutations, in this thread."""
        job, parts = self._plan(sample, 0)
        findings = [prepare_part(job, part).found for part in parts]
        return best_per_center(parts, findings, len(self.windows.centers))

    def rescore(self, sample: Sample) -> Outcome:
        """Scan the rows that remain, with no permutations, and keep their fans."""
        job, parts = self._plan(sample, 0)
        costs = self._costs(job, parts)
        spare = 1 - costs.sum() / max(self._budget, 1)
        findings = []
        for chunk in _chunks(costs, self._budget):
            findings += [part.found for part in self._prepare(job, parts[chunk], spare)]
        return best_per_center(parts, findings, len(self.windows.centers))

    def polish(self, outcome: Outcome) -> Window:
        """Return the best window of the last scan, improved if it was multiscale."""
        ranked = outcome.ranked()
        starts = [next(ranked)]
        if not self.settings.multiscale:
            return starts[0]
        floor = starts[0].score * _CONTENDING_SHARE * (1 + 1e-6)
        covered = self._vicinity(starts[0])
        for window in ranked:
            if window.score < floor or len(starts) == _CONTENDERS:
                break
            if window.center not in covered:
                starts.append(window)
                covered |= self._vicinity(window)
        polisher = Polisher(self._exact, self._observed)
        return max(map(polisher.climb, starts), key=lambda window: window.score)

    def _vicinity(self, window: Window) -> set[int]:
        return set(
            self.windows.centers_near(window.center, 8 + window.size // 16).tolist()
        )

    def settle(self, window: Window) -> Window:
        """Return a true window about the same centre, in place of one of cells."""
        if not self.settings.multiscale:
            return window
        tile = Tile(np.array([window.center]), np.array([window.shape]))
        most = self._exact.most
        if self.periods is None:
            most = min(most, int(1.1 * outline_size(self._exact, window)))
        layer = self._exact
        if layer.runs is not None:
            layer = replace(layer, runs=layer.runs[[window.run]])
        return best_of(layer, self._observed, tile, most)._replace(run=window.run)

    def members(self, window: Window) -> tuple[np.ndarray, float]:
        """Return the rows of a window, and its radius."""
        during = self.periods and self.periods.during(window.run)
        return self.windows.members(window.center, window.shape, window.size, during)
