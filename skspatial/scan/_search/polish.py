"""Turn a window of the multiscale family into the best true window near it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.layers import Layer, first_best
from skspatial.scan._windows.families import Tile

# How many centres a step tries, and the most steps.
_TRIALS, _STEPS = 24, 30


class Window(NamedTuple):
    """A window by its centre, shape, number of rows and run of periods."""

    score: float
    center: int
    shape: int
    size: int
    run: int = 0


def best_of(layer: Layer, terms: np.ndarray, tile: Tile, most: int) -> Window:
    """Return the best window of up to ``most`` rows among some centres and shapes."""
    layer = replace(layer, most=most)
    found = layer.score(layer.bundles(tile, layer.fans(tile, most)), terms, 1.0)
    fan = int(first_best(found.scores[0]))
    shape, center = divmod(fan, len(tile.centers))
    return Window(
        float(found.scores[0, fan]),
        int(tile.centers[center]),
        int(tile.shapes[shape]),
        int(found.sizes[0, fan]),
        int(found.runs[0, fan]),
    )


def outline_size(layer: Layer, window: Window) -> int:
    """Return about how many rows, of all periods, the window's outline holds."""
    size = window.size
    if layer.runs is not None:
        first, last = layer.runs[window.run]
        when = layer.units.periods
        size = int(size / np.mean((when >= first) & (when <= last)))
    alive = layer.units.counts > 0
    if not layer.fixed or alive.all() or size == 0:
        return size
    # A fixed outline holds deleted rows too.
    distances = layer.windows.distances(window.center, window.shape)
    last_row = min(size, alive.sum()) - 1
    radius = np.partition(distances[alive], last_row)[last_row]
    return int(np.sum(distances <= radius))


class Polisher:
    """Climbs over all the centres, with ever shorter steps, and tries none twice."""

    def __init__(self, layer: Layer, terms: np.ndarray) -> None:
        self.layer, self.terms = layer, terms
        self.tried: set[tuple[int, int]] = set()

    def _try(self, best: Window, centers: np.ndarray, shapes: np.ndarray) -> Window:
        centers = centers[
            [any((c, s) not in self.tried for s in shapes) for c in centers]
        ]
        if not len(centers):
            return best
        self.tried.update((center, shape) for center in centers for shape in shapes)
        most = min(self.layer.most, 2 * outline_size(self.layer, best) + 64)
        found = best_of(self.layer, self.terms, Tile(centers, shapes), most)
        return found if found.score > best.score * (1 + TIE) else best

    def climb(self, start: Window) -> Window:
        """Return a window that no shape about any of the nearest centres improves."""
        windows = self.layer.windows
        shapes = np.arange(len(windows.factors))
        best = self._try(start._replace(score=0.0), np.array([start.center]), shapes)
        count = max(_TRIALS, outline_size(self.layer, best) // 16)
        for _ in range(_STEPS):
            near = windows.centers_near(best.center, count)[:: -(-count // _TRIALS)]
            before, best = best, self._try(best, near, np.array([best.shape]))
            if best is before:
                best = self._try(best, near, shapes)
            if best is before:
                if count == _TRIALS:
                    break
                count = max(_TRIALS, count // 4)
        return best
