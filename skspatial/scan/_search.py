"""One scan on plain arrays: each centre's best window, and the null distribution."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from skspatial._memory import affordable
from skspatial._parallel import run_tasks, shares_memory
from skspatial.scan._lanes import LANES
from skspatial.scan._limits import segment_edges, sum_limits, weighted_limits
from skspatial.scan._permute import Sample, draw
from skspatial.scan._scores import TIE, WEIGHTED_MEAN, score_fans
from skspatial.scan._sweep import aligned_lanes, sweep
from skspatial.scan._windows import Fans, Tile, Windows

# Bytes for fans kept between passes, and for one batch of permutations.
FAN_BUDGET = 560_000_000
BATCH_BUDGET = 330_000_000


@dataclass(frozen=True)
class Settings:
    """The choices that shape a scan, validated. ``side`` is 1, -1 or 0 for both."""

    smallest: int
    max_size: float | int
    side: int
    permutations: int
    alpha: float
    secondary: str | None
    max_clusters: int | None
    early_stopping: bool
    n_jobs: int | None
    verbose: bool

    def largest(self, n: int) -> int:
        """Return the most rows in a window, which leaves two of the n outside."""
        share = isinstance(self.max_size, float)
        return min(
            int(self.max_size * n + 1e-9) if share else int(self.max_size), n - 2
        )

    def stopping_count(self) -> int:
        """Return the exceedances after which p cannot be at most alpha."""
        return int(self.alpha * self.permutations + 1e-9) + 1


@dataclass(frozen=True)
class Outcome:
    """Each centre's best window, and the greatest score of each permutation."""

    scores: np.ndarray
    sizes: np.ndarray
    shapes: np.ndarray
    null: np.ndarray
    has_window: bool


def exceeds(null: np.ndarray, statistic: float) -> np.ndarray:
    """Mark the permutations that score at least as high; ties count."""
    return null >= statistic - TIE * max(statistic, 1)


@dataclass(frozen=True)
class _Pass:
    """What every tile of one pass over the windows shares."""

    windows: Windows
    alive: np.ndarray
    position: np.ndarray
    depth: int
    rules: tuple[int, int, int, np.ndarray, np.ndarray]
    observed: np.ndarray | None
    every_fan: bool
    rows_changed: bool


def _scan_tile(
    shared: _Pass,
    tile: Tile,
    fans: Fans | None,
    keep: bool,
    floor: np.ndarray,
    *arrays: np.ndarray,
) -> tuple[Fans | None, np.ndarray, Any]:
    """Sweep one tile. ``floor`` holds scores that the permutations have reached."""
    _, smallest, _, edges, limits = shared.rules
    # Fans are kept only when tasks share memory, so they may be changed in place.
    if fans is None or (
        shared.rows_changed and not fans.drop_deleted(shared.alive, edges[-1])
    ):
        fans = shared.windows.fans(tile, shared.depth if keep else int(edges[-1]))
    factors = np.repeat(shared.windows.factors[tile.shapes], len(tile.centers))
    where = (fans.entries, fans.counts, factors, shared.position[fans.rows])

    found = None
    if shared.observed is not None:
        scores, sizes = np.empty(len(factors)), np.empty(len(factors), dtype=np.int64)
        score_fans(
            *where, shared.observed, shared.every_fan, *shared.rules, scores, sizes
        )
        found = scores, sizes, scores.any() or fans.has_window(smallest, edges[-1])

    scratch = (
        aligned_lanes(len(limits), len(fans.rows)),
        aligned_lanes(len(limits), len(edges) - 1, 2),
        aligned_lanes(),
    )
    best, start = floor.copy(), 0
    for piece in zip(arrays[::3], arrays[1::3], arrays[2::3], strict=True):
        stop = start + len(piece[0])
        sweep(*where, *piece, *shared.rules, *scratch, best[start:stop])
        start = stop
    return fans if keep else None, best, found


class Scanner:
    """Scans samples over one family of windows, and keeps the fans that fit in memory.

    Rows may be deleted between scans, but not restored.
    """

    def __init__(self, windows: Windows, n: int, settings: Settings) -> None:
        self.settings = settings
        largest = settings.largest(n)
        self.tiles = windows.tiles(largest)
        self._fans: list[Fans | None] = [None] * len(self.tiles)
        sizes = [len(tile.centers) * len(tile.shapes) for tile in self.tiles]
        entry_bytes = 2 if min(n, 32 * largest) <= 2**15 else 4
        budget = affordable(FAN_BUDGET, 0.3)
        deepest = budget // (entry_bytes * sum(sizes))
        # Windows reach farther once rows are deleted, so iterating sorts deeper.
        wanted = min(n, 2 * largest + 64) if settings.secondary == "iterative" else 0
        self._depth = max(largest, min(wanted, deepest))
        self._spare_depth = self._depth > largest
        self._fits = np.cumsum(sizes) * entry_bytes * self._depth <= budget
        self.windows = windows
        self._keep_rows(np.ones(n, dtype=bool))

    def _keep_rows(self, alive: np.ndarray) -> None:
        self.alive = alive
        self.windows = self.windows.among(alive, self._depth)
        self._rows_changed = True

    def delete(self, rows: np.ndarray) -> None:
        """Leave rows out of later scans. Their sites stay as centres."""
        alive = self.alive.copy()
        alive[rows] = False
        self._keep_rows(alive)

    def _batch_ends(self, sample: Sample) -> list[int]:
        total = self.settings.permutations
        most = affordable(BATCH_BUDGET, 0.3) // (10 * sample.observed.size) // LANES
        most = LANES * min(max(most, 1), 32)
        ends = [0]
        while (done := ends[-1]) < total:
            size = most
            if self.settings.early_stopping:
                first = LANES * (2 * self.settings.stopping_count() // LANES + 1)
                size = min(most, max(first, done))
            ends.append(min(total, done + size))
        return ends

    def _permutations(
        self, sample: Sample, seed: int, start: int, stop: int
    ) -> list[np.ndarray]:
        n = sample.observed.shape[1]
        step = LANES * max(1, 700_000 // (LANES * n))
        tasks = [
            (sample, seed, first, min(step, stop - first), self.settings.largest(n))
            for first in range(start, stop, step)
        ]
        pieces = run_tasks(draw, tasks, n_jobs=self.settings.n_jobs)
        return [array for piece in pieces for array in piece]

    def _rules(self, sample: Sample) -> tuple[int, int, int, np.ndarray, np.ndarray]:
        n, side = sample.observed.shape[1], self.settings.side
        largest = self.settings.largest(n)
        if sample.kind == WEIGHTED_MEAN:
            limits = weighted_limits(sample.observed[1], largest, side)
        else:
            limits = sum_limits(sample.kind, n, largest, side)
        return sample.kind, self.settings.smallest, side, segment_edges(largest), limits

    def _run_pass(
        self, shared: _Pass, arrays: list[np.ndarray], keep: bool, label: str
    ) -> tuple[np.ndarray, list[Any]]:
        # Tasks see this rise as others finish. That saves work and changes no result.
        best = np.zeros(sum(len(terms) for terms in arrays[::3]))
        keep = keep and shares_memory()
        tasks = (
            (shared, tile, self._fans[t], keep and self._fits[t], best, *arrays)
            for t, tile in enumerate(self.tiles)
        )
        results = run_tasks(
            _scan_tile,
            tasks,
            n_tasks=len(self.tiles),
            n_jobs=self.settings.n_jobs,
            verbose=self.settings.verbose,
            description=label,
        )
        findings = []
        for t, (fans, tile_best, found) in enumerate(results):
            self._fans[t] = fans
            np.maximum(best, tile_best, out=best)
            findings.append(found)
        self._rows_changed = False
        return best, findings

    def _best_per_center(self, findings: list[Any]) -> tuple[np.ndarray, ...]:
        """Keep each centre's best shape; the earlier shape wins a tie."""
        scores = np.zeros(len(self.windows.centers))
        sizes, shapes = np.zeros((2, len(scores)), dtype=int)
        for tile, (tile_scores, tile_sizes, _) in zip(
            self.tiles, findings, strict=True
        ):
            grid = tile_scores.reshape(len(tile.shapes), -1)
            winner = (grid >= grid.max(axis=0) * (1 - TIE)).argmax(axis=0)
            fan = winner * grid.shape[1] + np.arange(grid.shape[1])
            better = tile_scores[fan] > scores[tile.centers] * (1 + TIE)
            centers, fan = tile.centers[better], fan[better]
            scores[centers], sizes[centers] = tile_scores[fan], tile_sizes[fan]
            shapes[centers] = tile.shapes[winner[better]]
        return scores, sizes, shapes

    def scan(self, sample: Sample, seed: int, label: str = "Scanning") -> Outcome:
        """Scan the rows that remain, and permutations of them."""
        settings, ends = self.settings, self._batch_ends(sample)
        position = np.maximum(np.cumsum(self.alive) - 1, 0).astype(np.uint32)
        rules, null = self._rules(sample), np.empty(0)
        for start, stop in pairwise(ends):
            shared = _Pass(
                self.windows,
                self.alive,
                position,
                self._depth,
                rules,
                sample.observed if start == 0 else None,
                settings.secondary == "hierarchical",
                self._rows_changed,
            )
            keep = len(ends) > 2 or self._spare_depth
            best, findings = self._run_pass(
                shared,
                self._permutations(sample, seed, start, stop),
                keep,
                f"{label}, permutations {start + 1}-{stop}",
            )
            null = np.concatenate([null, best])
            if start == 0:
                scores, sizes, shapes = self._best_per_center(findings)
                has_window = any(found[2] for found in findings)
            beaten = np.flatnonzero(exceeds(null, scores.max()))
            if settings.early_stopping and len(beaten) >= settings.stopping_count():
                null = null[: beaten[settings.stopping_count() - 1] + 1]
                break
        return Outcome(scores, sizes, shapes, null, has_window)
