"""Turn a window of the multiscale family into the best true window near it.

A *true* window is one of the exhaustive search: about any centre, and of single rows.
Throughout, ``search`` has the true windows, and ``terms`` are the observed ones.
"""

import math
from dataclasses import replace

import numpy as np

from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.outcome import Outcome, Window
from skspatial.scan._search.scale_search import ScaleSearch, first_best
from skspatial.scan._windows.neighbor_lists import Tile

# Polishing starts from a few windows that score within this share of the best.
CONTENDING_SHARE = 0.85
_MOST_STARTS = 4
# A step tries so many centres, and a climb takes at most so many steps.
_TRIALS = 24
_MOST_STEPS = 30
# A window's centre is sought among one centre for every so many of its rows.
_ROWS_PER_CENTER = 16


def _best_in_tile(
    search: ScaleSearch, terms: np.ndarray, tile: Tile, most: int
) -> Window:
    """Return the best window of up to ``most`` rows among some centres and shapes."""
    search = replace(search, most=most)
    by_run = search.bin_lists(tile, search.neighbor_lists(tile, most))
    found = search.score(by_run, terms, 1.0)
    best = int(first_best(found.scores[0]))
    shape, center = divmod(best, len(tile.centers))
    return Window(
        score=float(found.scores[0, best]),
        center=int(tile.centers[center]),
        shape=int(tile.shapes[shape]),
        size=int(found.sizes[0, best]),
        run=int(found.runs[0, best]),
    )


def _outline_size(search: ScaleSearch, window: Window) -> int:
    """Return about how many rows, of all periods, the window's outline holds."""
    size = window.size
    if search.runs is not None:
        first, last = search.runs[window.run]
        periods = search.bins.periods
        size = int(size / np.mean((periods >= first) & (periods <= last)))
    alive = search.bins.alive
    if not search.fixed or alive.all() or size == 0:
        return size
    # A fixed outline holds deleted rows too.
    distances = search.windows.distances(window.center, window.shape)
    last_row = min(size, alive.sum()) - 1
    radius = np.partition(distances[alive], last_row)[last_row]
    return int(np.sum(distances <= radius))


def best_at_center(search: ScaleSearch, terms: np.ndarray, window: Window) -> Window:
    """Return the best true window with this centre, shape and run."""
    tile = Tile(np.array([window.center]), np.array([window.shape]))
    if search.runs is None:
        most = min(search.most, int(1.1 * _outline_size(search, window)))
    else:
        most = search.most
        search = replace(search, runs=search.runs[[window.run]])
    return _best_in_tile(search, terms, tile, most)._replace(run=window.run)


class _Climber:
    """Climbs over all the centres, with ever shorter steps, and tries none twice."""

    def __init__(self, search: ScaleSearch, terms: np.ndarray) -> None:
        self._search = search
        self._terms = terms
        self._tried: set[tuple[int, int]] = set()

    def _improve(self, best: Window, centers: np.ndarray, shapes: np.ndarray) -> Window:
        """Return a better window among these centres and shapes, or else ``best``."""
        untried = [
            center
            for center in centers
            if any((center, shape) not in self._tried for shape in shapes)
        ]
        if not untried:
            return best
        self._tried.update((center, shape) for center in untried for shape in shapes)
        most = min(self._search.most, 2 * _outline_size(self._search, best) + 64)
        tile = Tile(np.array(untried), shapes)
        found = _best_in_tile(self._search, self._terms, tile, most)
        return found if found.score > best.score * (1 + TIE) else best

    def climb(self, start: Window) -> Window:
        """Return a window that no shape about any of the nearest centres improves."""
        windows = self._search.windows
        shapes = np.arange(len(windows.factors))
        # The start's score is that of cells, which no true window need reach.
        unscored = start._replace(score=0.0)
        best = self._improve(unscored, np.array([start.center]), shapes)
        n_near = max(_TRIALS, _outline_size(self._search, best) // _ROWS_PER_CENTER)
        for _ in range(_MOST_STEPS):
            before = best
            stride = math.ceil(n_near / _TRIALS)
            trials = windows.centers_near(best.center, n_near)[::stride]
            best = self._improve(best, trials, np.array([best.shape]))
            if best is before:
                best = self._improve(best, trials, shapes)
            if best is before:
                if n_near == _TRIALS:
                    break
                n_near = max(_TRIALS, n_near // 4)
        return best


def _starts(search: ScaleSearch, outcome: Outcome) -> list[Window]:
    """Return the best window, and a few nearly as good that lie apart from it."""
    floor = outcome.best().score * CONTENDING_SHARE * (1 + 1e-6)
    starts: list[Window] = []
    covered: set[int] = set()
    for window in outcome.ranked():
        if window.score < floor or len(starts) == _MOST_STARTS:
            break
        if window.center not in covered:
            starts.append(window)
            n_near = 8 + window.size // _ROWS_PER_CENTER
            covered.update(search.windows.centers_near(window.center, n_near).tolist())
    return starts


def best_nearby(search: ScaleSearch, terms: np.ndarray, outcome: Outcome) -> Window:
    """Return the best true window that a climb from the outcome's best ones reaches."""
    climber = _Climber(search, terms)
    peaks = [climber.climb(start) for start in _starts(search, outcome)]
    return max(peaks, key=lambda window: window.score)
