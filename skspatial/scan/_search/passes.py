"""The tasks of one scan: order and score the tiles, then sweep permutations."""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skspatial.scan._kernels.lanes import LANES
from skspatial.scan._kernels.order import Fans
from skspatial.scan._kernels.scores import Bundle
from skspatial.scan._kernels.sweep import make_scratch, sweep
from skspatial.scan._search.layers import Found, Layer
from skspatial.scan._search.samples import Sample, draw, round_draws
from skspatial.scan._windows.families import Tile


@dataclass(frozen=True)
class Job:
    """What every task of a scan shares. ``observed`` has each layer's summands."""

    layers: list[Layer]
    sample: Sample
    observed: list[np.ndarray]
    share: float
    seed: int

    def __sizeof__(self) -> int:
        """Tell Dask that this is data, to be sent to a worker once."""
        return 2000 + 8 * self.sample.observed.nbytes


class Part(NamedTuple):
    """A tile of a layer. It keeps its number as rows are deleted."""

    layer: int
    number: int
    tile: Tile


class Kept(NamedTuple):
    """The fans of a tile, from an earlier scan."""

    centers: np.ndarray
    fans: Fans


class Prepared(NamedTuple):
    """A part that is ready for permutations, and what the observed values score."""

    layer: int
    fans: Fans | None
    bundles: list[Bundle]
    found: Found


def _refresh(layer: Layer, tile: Tile, kept: Kept | None) -> Fans:
    """Close up earlier fans in place, and order anew only those that fall short."""
    if kept is None:
        return layer.fans(tile, layer.depth)
    intact = kept.fans.drop_deleted(
        layer.units.counts > 0, min(layer.most, layer.depth)
    )
    if layer.fixed:
        return kept.fans
    usable = np.flatnonzero(intact.reshape(len(tile.shapes), -1).all(axis=0))
    if np.array_equal(kept.centers[usable], tile.centers) and intact.all():
        return kept.fans
    places = np.full(len(layer.windows.centers), -1)
    places[kept.centers[usable]] = usable
    places = places[tile.centers]
    if np.mean(stale := places < 0) > 0.7 or not stale.any():
        return layer.windows.fans(tile, layer.depth)
    depth = kept.fans.entries.shape[1]
    fresh = layer.windows.fans(Tile(tile.centers[stale], tile.shapes), depth)
    offsets = len(kept.centers) * np.arange(len(tile.shapes))[:, None]
    return kept.fans.mended(np.where(stale, -1, places + offsets).ravel(), fresh)


def prepare_part(
    job: Job, part: Part, kept: Kept | None = None, keep: bool = False
) -> Prepared:
    """Order and score a tile. Unless asked to, it keeps only fans that cost nothing."""
    layer = job.layers[part.layer]
    fans = _refresh(layer, part.tile, kept)
    bundles = layer.bundles(part.tile, fans)
    found = layer.score(bundles, job.observed[part.layer], job.share)
    return Prepared(part.layer, fans if keep or layer.plain else None, bundles, found)


def group_bundles(parts: list[Prepared]) -> list[list[Bundle]]:
    """List the bundles of each layer, up to the last that has any."""
    return [
        [bundle for part in parts if part.layer == layer for bundle in part.bundles]
        for layer in range(parts[-1].layer + 1)
    ]


def sweep_tiles(
    job: Job,
    bundles: list[list[Bundle]],
    start: int,
    floor: np.ndarray,
    buffers: list[np.ndarray],
) -> np.ndarray:
    """Return the best scores of permutations from ``start`` on, if above ``floor``.

    Tasks pass on ``buffers``, since fresh memory is slow.
    """
    best, draws = floor.copy(), None
    buffer = None
    with contextlib.suppress(IndexError):
        buffer = buffers.pop()
    if buffer is None or len(buffer) < len(best):
        buffer = np.empty((len(best), *job.sample.source.shape))
    terms = draw(job.sample, job.seed, start, len(best), buffer)
    scratch = make_scratch(
        terms.shape[1],
        max(len(bundle.columns) for own in bundles for bundle in own),
        max(len(layer.rules.edges) for layer in job.layers),
    )
    for layer, own in zip(job.layers, bundles, strict=False):
        if layer.units.parent is not None:
            draws = None  # to free its memory first
            terms = layer.summands(terms)
        if own and draws is None:  # the layers over rows share one rounding
            alike = [other for other in job.layers if other.units is layer.units]
            draws = round_draws(job.sample, terms, layer.units.masses, alike[-1].most)
        for bundle in own:
            sweep(bundle, draws, layer.rules, scratch, best)
    buffers.append(buffer)
    return best


def piece_size(n: int, entries: float) -> int:
    """Return how many permutations make a task worth starting, and fit the cache."""
    return LANES * int(max(1, min(700_000 // (LANES * n), 6e7 // (entries + 1))))


def whole_scan_tiles(
    job: Job, parts: list[Part], start: int, stop: int
) -> tuple[list[Found], np.ndarray]:
    """Do all the work on some tiles, for a worker that shares no memory."""
    ready = [prepare_part(job, part) for part in parts]
    bundles, step = group_bundles(ready), piece_size(job.sample.observed.shape[1], 0)
    buffers: list[np.ndarray] = []
    best = [
        sweep_tiles(job, bundles, first, np.zeros(min(step, stop - first)), buffers)
        for first in range(start, stop, step)
    ]
    return [part.found for part in ready], np.concatenate(best)
