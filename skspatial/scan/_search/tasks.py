"""What workers do in a scan: list and score tiles, and sweep permutations over them."""

from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from skspatial.scan._kernels.lanes import LANES
from skspatial.scan._kernels.scores import BinLists
from skspatial.scan._kernels.sweep import make_scratch, sweep
from skspatial.scan._search.plan import ScanPlan
from skspatial.scan._search.samples import draw, round_draws
from skspatial.scan._search.scale_search import ScaleSearch, ScaleTile, TileScores
from skspatial.scan._windows.neighbor_lists import NeighborLists, Tile

# If more than this share of a tile's centres need new lists, all of them get one.
_MOST_STALE = 0.7
# A task draws up to so many terms, which stay in the cache. Each of its blocks of
# permutations passes over all the entries, and together they pass over about so many.
_TERMS_PER_TASK = 700_000
_ENTRIES_PER_TASK = 60_000_000


class KeptLists(NamedTuple):
    """The neighbour lists of a tile from an earlier scan, and their centres."""

    centers: np.ndarray
    lists: NeighborLists


class ReadyTile(NamedTuple):
    """A tile that is ready for permutations, and what the observed values score in it.

    ``lists`` are its neighbour lists, if they are to be kept for the next scan.
    """

    scale: int
    lists: NeighborLists | None
    by_run: list[BinLists]
    scores: TileScores


def _updated_lists(
    search: ScaleSearch, tile: Tile, kept: KeptLists | None
) -> NeighborLists:
    """Close up earlier lists in place, and sort anew only those that fall short."""
    if kept is None:
        return search.neighbor_lists(tile, search.depth)
    kept.lists.drop_deleted(search.bins.alive)
    if search.fixed:
        return kept.lists
    long_enough = kept.lists.have_all_windows(min(search.most, search.depth))
    if long_enough.all() and np.array_equal(kept.centers, tile.centers):
        return kept.lists

    # Find each centre among the kept ones whose lists are long enough for all shapes.
    usable = np.flatnonzero(long_enough.reshape(len(tile.shapes), -1).all(axis=0))
    position_of_center = np.full(len(search.windows.centers), -1)
    position_of_center[kept.centers[usable]] = usable
    positions = position_of_center[tile.centers]
    stale = positions < 0
    if stale.mean() > _MOST_STALE or not stale.any():
        return search.neighbor_lists(tile, search.depth)
    stale_tile = Tile(tile.centers[stale], tile.shapes)
    fresh = search.neighbor_lists(stale_tile, kept.lists.depth)
    first_of_shape = len(kept.centers) * np.arange(len(tile.shapes))[:, None]
    sources = np.where(stale, -1, first_of_shape + positions)
    return kept.lists.merged(sources.ravel(), fresh)


def prepare_tile(
    plan: ScanPlan,
    scale_tile: ScaleTile,
    kept: KeptLists | None = None,
    keep: bool = False,
) -> ReadyTile:
    """List a tile's windows, from its ``kept`` lists if any, and score them.

    The neighbour lists are returned if ``keep`` asks for them, or if the lists of bins
    hold on to their memory anyway.
    """
    scale, _, tile = scale_tile
    search = plan.scales[scale]
    lists = _updated_lists(search, tile, kept)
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


def _take_buffer(
    buffers: SimpleQueue[np.ndarray], count: int, shape: tuple[int, ...]
) -> np.ndarray:
    """Return room for so many permutations, from a finished task if there is any."""
    try:
        buffer = buffers.get_nowait()
    except Empty:
        return np.empty((count, *shape))
    return buffer if len(buffer) >= count else np.empty((count, *shape))


def sweep_tiles(
    plan: ScanPlan,
    by_scale: list[list[BinLists]],
    start: int,
    floors: np.ndarray,
    buffers: SimpleQueue[np.ndarray],
) -> np.ndarray:
    """Return the best score of each permutation from ``start`` on, or its floor.

    There is one permutation for each of the ``floors``. Tasks pass their memory on
    through ``buffers``, since fresh memory is slow.
    """
    assert plan.seed is not None
    best = floors.copy()
    buffer = _take_buffer(buffers, len(best), plan.sample.observed.shape)
    terms = draw(plan.sample, plan.seed, start, len(best), buffer)
    scratch = make_scratch(
        n_planes=terms.shape[1],
        n_bins=max(len(lists.columns) for own in by_scale for lists in own),
        n_segments=max(len(search.scoring.edges) for search in plan.scales),
    )
    draws = None
    for search, own in zip(plan.scales, by_scale, strict=False):
        if not search.bins.are_rows:
            draws = None  # to free its memory first
            terms = search.bins.sum_terms(terms)
        if own and draws is None:  # the scales over single rows share one rounding
            most = max(s.most for s in plan.scales if s.bins is search.bins)
            draws = round_draws(plan.sample, terms, search.bins.sizes, most)
        for lists in own:
            sweep(lists, draws, search.scoring, scratch, best)
    buffers.put(buffer)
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
    buffers: SimpleQueue[np.ndarray] = SimpleQueue()
    best = []
    for first in range(start, stop, step):
        floors = np.zeros(min(step, stop - first))
        best.append(sweep_tiles(plan, by_scale, first, floors, buffers))
    return [tile.scores for tile in ready], np.concatenate(best)
