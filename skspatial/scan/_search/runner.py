"""Run a scan's tasks within a budget of memory, on threads or remote workers.

A task lists and scores a tile, or sweeps permutations over some tiles. Tiles are taken
in *chunks* whose lists fit the budget. Permutations are run in *batches*, between which
early stopping looks at the count.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from joblib import effective_n_jobs
from tqdm import tqdm

from skspatial._runtime.memory import affordable
from skspatial._runtime.parallel import n_threads, run_tasks, shares_memory
from skspatial.scan._kernels.lanes import LANES
from skspatial.scan._kernels.scores import COUNT, FIRST_LEVEL, LEVEL_RATIO, BinLists
from skspatial.scan._kernels.sweep import make_scratch, sweep
from skspatial.scan._search.outcome import exceeds
from skspatial.scan._search.plan import ScanPlan
from skspatial.scan._search.samples import draw, round_draws
from skspatial.scan._search.scale_search import ScaleTile, TileScores
from skspatial.scan._search.settings import Settings
from skspatial.scan._windows.neighbor_lists import NeighborLists

# A task draws up to so many terms, which stay in the cache. Each of its blocks of
# permutations passes over all the entries, and together they pass over about so many.
_TERMS_PER_TASK = 700_000
_ENTRIES_PER_TASK = 60_000_000
# Bytes for the lists in hand, and for those of a multiscale search without dates.
LIST_BUDGET = 400_000_000
MULTISCALE_BUDGET = 1_400_000_000
# Bytes for the permutations of all the running tasks.
PERMUTATION_BUDGET = 2_000_000_000
# No budget takes more than this share of the memory that is free.
_SHARE_OF_MEMORY = 0.4
# Neighbour lists are kept beside their lists of bins if those leave so much to spare.
_SPARE_FOR_COPIES = 0.4


class ReadyTile(NamedTuple):
    """A tile that is ready for permutations, and what the observed values score in it.

    ``lists`` are its neighbour lists, if they are to be kept for the next scan.
    """

    scale: int
    lists: NeighborLists | None
    by_run: list[BinLists]
    scores: TileScores


def prepare_tile(
    plan: ScanPlan,
    scale_tile: ScaleTile,
    kept: NeighborLists | None = None,
    keep: bool = False,
) -> ReadyTile:
    """List a tile's windows, from its ``kept`` lists if any, and score them.

    The neighbour lists are returned if ``keep`` asks for them, or if the lists of bins
    hold on to their memory anyway.
    """
    scale, _, tile = scale_tile
    search = plan.scales[scale]
    lists = search.neighbor_lists(tile, search.depth) if kept is None else kept
    lists.drop_deleted(search.bins.alive)
    by_run = search.bin_lists(tile, lists)
    scores = search.score(by_run, plan.observed[scale], plan.exact_share)
    if keep or search.shares_entries:
        return ReadyTile(scale, lists, by_run, scores)
    return ReadyTile(scale, None, by_run, scores)


def lists_by_scale(tiles: list[ReadyTile]) -> list[list[BinLists]]:
    """Gather the lists of bins of each scale, up to the last scale that has any."""
    by_scale: list[list[BinLists]] = [[] for _ in range(tiles[-1].scale + 1)]
    for tile in tiles:
        by_scale[tile.scale] += tile.by_run
    return by_scale


def permutations_per_task(n_rows: int, n_entries: int) -> int:
    """Return how many permutations make a task worth starting, and fit the cache."""
    within_cache = _TERMS_PER_TASK // (LANES * n_rows)
    within_time = _ENTRIES_PER_TASK // (n_entries + 1)
    return LANES * max(1, min(within_cache, within_time))


def even_parts(count: int, most: int, n_workers: int) -> list[slice]:
    """Cut permutations into whole blocks, so that all the workers end together."""
    n_blocks = math.ceil(count / LANES)
    n_rounds = math.ceil(count / (most * n_workers))
    n_parts = min(n_rounds * n_workers, n_blocks)
    parts = np.array_split(LANES * np.arange(n_blocks), n_parts)
    return [slice(int(own[0]), min(int(own[-1]) + LANES, count)) for own in parts]


def sweep_tiles(
    plan: ScanPlan, by_scale: list[list[BinLists]], start: int, floors: np.ndarray
) -> np.ndarray:
    """Return the best score of each permutation from ``start`` on, or its floor.

    There is one permutation for each of the ``floors``.
    """
    assert plan.seed is not None
    best = floors.copy()
    scoring = plan.scales[0].scoring
    if plan.true_windows is not None and scoring.kind == COUNT and scoring.side <= 0:
        # Nearly all small windows of a rare outcome are empty, and tie near 0.
        best = np.maximum(best, LEVEL_RATIO * FIRST_LEVEL)
    terms, small_terms = draw(plan.sample, plan.seed, start, len(best))
    scratch = make_scratch(
        n_planes=terms.shape[1],
        n_bins=max(len(lists.columns) for own in by_scale for lists in own),
        n_segments=max(len(search.scoring.edges) for search in plan.scales),
    )
    scales = list(zip(plan.scales, by_scale, strict=False))
    if plan.sample.small is not None and small_terms is not None:
        search, own = scales.pop(0)
        rounded = round_draws(plan.sample.small, small_terms, np.empty(0), search.most)
        for lists in own:
            sweep(lists, rounded, search.scoring, scratch, best)
    draws = None
    for search, own in scales:
        if not search.bins.are_rows:
            draws = None  # to free its memory first
            terms = search.bins.sum_terms(terms)
        if own and draws is None:  # the scales over single rows share one rounding
            most = max(s.most for s in plan.scales if s.bins is search.bins)
            draws = round_draws(plan.sample, terms, search.bins.sizes, most)
        for lists in own:
            sweep(lists, draws, search.scoring, scratch, best)
    return best


def scan_tiles(
    plan: ScanPlan, tiles: list[ScaleTile], start: int, stop: int
) -> tuple[list[TileScores], np.ndarray]:
    """Do all the work on some tiles, for a worker that shares no memory.

    Returns their observed scores, and the best of each permutation from ``start`` up to
    ``stop``.
    """
    ready = [prepare_tile(plan, tile) for tile in tiles]
    by_scale = lists_by_scale(ready)
    step = permutations_per_task(plan.sample.observed.shape[1], 0)
    best = []
    for first in range(start, stop, step):
        floors = np.zeros(min(step, stop - first))
        best.append(sweep_tiles(plan, by_scale, first, floors))
    return [tile.scores for tile in ready], np.concatenate(best)


def list_budget(settings: Settings, *, dated: bool) -> int:
    """Return the bytes that a scan's lists may take."""
    if settings.multiscale and not dated:
        return affordable(MULTISCALE_BUDGET, _SHARE_OF_MEMORY)
    return affordable(LIST_BUDGET, _SHARE_OF_MEMORY)


def _chunks(
    plan: ScanPlan, tiles: list[ScaleTile], budget: float
) -> list[list[ScaleTile]]:
    """Cut the tiles into even stretches that each take about the budget or less."""
    costs = plan.tile_bytes(tiles)
    total = costs.sum()
    count = min(len(tiles), int(total // max(budget, 1)) + 1)
    cuts = np.searchsorted(costs.cumsum(), total * np.arange(1, count) / count)
    bounds = np.unique([0, *cuts, len(tiles)])
    return [tiles[start:stop] for start, stop in pairwise(bounds)]


def _batch_size(settings: Settings, null: np.ndarray, statistic: float) -> int:
    """Return how many more permutations to run before looking at the count."""
    left = settings.permutations - len(null)
    if not settings.early_stopping:
        return left
    needed = settings.stopping_count()
    if len(null) == 0:
        wanted = 2.0 * needed
    else:
        # At the rate so far, and a little more, so that this is mostly the last batch.
        beaten = int(exceeds(null, statistic).sum())
        wanted = 1.3 * (needed - beaten) * len(null) / max(beaten, 1e-9)
    return int(min(left, LANES * (wanted // LANES + 1)))


def _sweep_on_threads(
    plan: ScanPlan,
    ready: list[ReadyTile],
    start: int,
    best: np.ndarray,
    n_jobs: int | None,
    bar: tqdm,
) -> None:
    """Raise ``best``, the scores of the permutations from ``start`` on, in place."""
    n_planes, n = plan.sample.observed.shape
    by_scale = lists_by_scale(ready)
    n_entries = sum(lists.entries.size for own in by_scale for lists in own)
    step = permutations_per_task(n, n_entries)
    task_bytes = 16 * n_planes * n * step
    most_tasks = affordable(PERMUTATION_BUDGET, _SHARE_OF_MEMORY) // task_bytes
    if most_tasks < n_threads(n_jobs):
        n_jobs = max(1, most_tasks)

    parts = even_parts(len(best), step, n_threads(n_jobs))
    tasks = [(plan, by_scale, start + own.start, best[own]) for own in parts]
    results = run_tasks(sweep_tiles, tasks, n_jobs=n_jobs)
    for own, raised in zip(parts, results, strict=True):
        best[own] = raised
        bar.update(len(raised))


def _batch_on_workers(
    plan: ScanPlan,
    chunks: list[list[ScaleTile]],
    batch: range,
    n_jobs: int | None,
    bar: tqdm,
) -> tuple[list[TileScores], np.ndarray]:
    """Return the observed scores and a batch of the null, with a task per chunk."""
    scores = []
    best = np.zeros(len(batch))
    tasks = [(plan, chunk, batch.start, batch.stop) for chunk in chunks]
    for chunk_scores, chunk_best in run_tasks(scan_tiles, tasks, n_jobs=n_jobs):
        scores += chunk_scores
        best = np.maximum(best, chunk_best)
        bar.update(len(batch))
    return scores, best


class _LastScores(NamedTuple):
    """A tile's scores, and the state of its rows and its scale that they hold for."""

    state: tuple[int, int]
    scores: TileScores


class Runner:
    """Runs planned scans. Fixed windows keep the lists that fit ``budget``.

    What is kept serves while rows are only deleted.
    """

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._kept: dict[tuple[int, int], NeighborLists] = {}
        self._last_scores: dict[tuple[int, int], _LastScores] = {}

    def _prepare(
        self, plan: ScanPlan, tiles: list[ScaleTile], n_jobs: int | None
    ) -> list[ReadyTile]:
        """List and score some tiles, and keep their lists if all of the plan's fit."""
        spare = 1 - plan.tile_bytes(plan.tiles).sum() / max(self._budget, 1)
        keep_copies = spare > _SPARE_FOR_COPIES
        kept = [self._kept.pop(tile.key, None) for tile in tiles]
        prepare = partial(prepare_tile, plan, keep=keep_copies)
        # The lists are needed in this process, and joblib polls too slowly for them.
        with ThreadPoolExecutor(n_threads(n_jobs)) as pool:
            ready = list(pool.map(prepare, tiles, kept))
        if spare < 0 or not plan.scales[0].fixed:
            self._kept = {}
            return ready

        in_plan = {tile.key for tile in plan.tiles}
        self._kept = {key: kept for key, kept in self._kept.items() if key in in_plan}
        for scale_tile, done in zip(tiles, ready, strict=True):
            if done.lists is not None:
                self._kept[scale_tile.key] = done.lists
        return ready

    def score(
        self, plan: ScanPlan, tiles: list[ScaleTile], n_jobs: int | None
    ) -> list[TileScores]:
        """Return the observed scores of some tiles."""
        scores = []
        for chunk in _chunks(plan, tiles, self._budget):
            scores += [ready.scores for ready in self._prepare(plan, chunk, n_jobs)]
        return scores

    def _states(self, plan: ScanPlan) -> dict[tuple[int, int], tuple[int, int]]:
        """Return the rows left in each kept tile's reach, and its largest size."""
        place_sizes = [search.bins.place_sizes() for search in plan.scales]
        states = {}
        for tile in plan.tiles:
            if tile.key in self._kept:
                places = self._kept[tile.key].rows
                n_rows = int(place_sizes[tile.scale][places].sum())
                largest = int(plan.scales[tile.scale].scoring.edges[-1])
                states[tile.key] = n_rows, largest
        return states

    def score_again(self, plan: ScanPlan, n_jobs: int | None) -> list[TileScores]:
        """Return the scores of all tiles, for fixed windows and unchanged values.

        A tile that has lost no row since the last call still has the same scores.
        """
        states = self._states(plan)
        scores = {
            key: last.scores
            for key, last in self._last_scores.items()
            if last.state == states.get(key)
        }
        changed = [tile for tile in plan.tiles if tile.key not in scores]
        for tile, new in zip(changed, self.score(plan, changed, n_jobs), strict=True):
            scores[tile.key] = new
        self._last_scores = {
            key: _LastScores(state, scores[key]) for key, state in states.items()
        }
        return [scores[tile.key] for tile in plan.tiles]

    def _plan_chunks(self, plan: ScanPlan, n_jobs: int | None) -> list[list[ScaleTile]]:
        """Cut the tiles into chunks: as few as fit here, or several for each worker."""
        if shares_memory():
            return _chunks(plan, plan.tiles, self._budget)
        per_worker = plan.tile_bytes(plan.tiles).sum() / effective_n_jobs(n_jobs)
        return _chunks(plan, plan.tiles, min(self._budget / 4, per_worker / 2))

    def _batch_on_threads(
        self,
        plan: ScanPlan,
        chunks: list[list[ScaleTile]],
        batch: range,
        n_jobs: int | None,
        bar: tqdm,
    ) -> tuple[list[TileScores], np.ndarray]:
        """Return the observed scores and a batch of the null, a chunk at a time."""
        scores = []
        best = np.zeros(len(batch))
        for chunk in chunks:
            ready = self._prepare(plan, chunk, n_jobs)
            scores += [tile.scores for tile in ready]
            _sweep_on_threads(plan, ready, batch.start, best, n_jobs, bar)
            del ready  # before the next chunk takes its memory
        return scores, best

    def scan(
        self, plan: ScanPlan, settings: Settings, label: str
    ) -> tuple[list[TileScores], np.ndarray]:
        """Return the observed scores of all tiles, and each permutation's best."""
        n_jobs = settings.n_jobs
        chunks = self._plan_chunks(plan, n_jobs)
        null = np.empty(0)
        statistic = 0.0
        total = settings.permutations * len(chunks)
        with tqdm(
            desc=label, total=total, unit="", disable=not settings.verbose
        ) as bar:
            # If all the lists fit in memory, every batch uses the same ones.
            ready = None
            if shares_memory() and len(chunks) == 1:
                ready = self._prepare(plan, plan.tiles, n_jobs)
                scores = [tile.scores for tile in ready]

            while len(null) < settings.permutations:
                start = len(null)
                batch = range(start, start + _batch_size(settings, null, statistic))
                if ready is not None:
                    best = np.zeros(len(batch))
                    _sweep_on_threads(plan, ready, start, best, n_jobs, bar)
                elif shares_memory():
                    scores, best = self._batch_on_threads(
                        plan, chunks, batch, n_jobs, bar
                    )
                else:
                    scores, best = _batch_on_workers(plan, chunks, batch, n_jobs, bar)
                null = np.concatenate([null, best])

                statistic = max(tile.scores.max() for tile in scores)
                beaten = np.flatnonzero(exceeds(null, statistic))
                if settings.early_stopping and len(beaten) >= settings.stopping_count():
                    deciding = beaten[settings.stopping_count() - 1]
                    return scores, null[: deciding + 1]
        return scores, null
