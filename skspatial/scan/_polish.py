"""Turn a window of the multiscale family into the best true window near it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skspatial.scan._layers import Layer, first_best
from skspatial.scan._scores import TIE
from skspatial.scan._windows import Tile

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
    found = layer.score(layer.bundles(tile, layer.windows.fans(tile, most)), terms, 1.0)
    fan = int(first_best(found.scores[0]))
    shape, center = divmod(fan, len(tile.centers))
    return Window(
        float(found.scores[0, fan]),
        int(tile.centers[center]),
        int(tile.shapes[shape]),
        int(found.sizes[0, fan]),
        int(found.runs[0, fan]),
    )


class Polisher:
    """Climbs over all the centres, with ever shorter steps, and tries none twice."""

    def __init__(self, layer: Layer, terms: np.ndarray) -> None:
        self.layer, self.terms = layer, terms
        self.tried: set[tuple[int, int]] = set()

    def _reach(self, window: Window) -> int:
        """Return about how many rows, of all periods, the window's outline holds."""
        runs, when = self.layer.runs, self.layer.units.periods
        if runs is None:
            return window.size
        first, last = runs[window.run]
        return int(window.size / np.mean((when >= first) & (when <= last)))

    def _try(self, best: Window, centers: np.ndarray, shapes: np.ndarray) -> Window:
        centers = centers[
            [any((c, s) not in self.tried for s in shapes) for c in centers]
        ]
        if not len(centers):
            return best
        self.tried.update((center, shape) for center in centers for shape in shapes)
        most = min(self.layer.most, 2 * self._reach(best) + 64)
        found = best_of(self.layer, self.terms, Tile(centers, shapes), most)
        return found if found.score > best.score * (1 + TIE) else best

    def climb(self, start: Window) -> Window:
        """Return a window that no shape about any of the nearest centres improves."""
        windows = self.layer.windows
        shapes = np.arange(len(windows.factors))
        best = self._try(start._replace(score=0.0), np.array([start.center]), shapes)
        count = max(_TRIALS, self._reach(best) // 16)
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
