"""What one scan finds: each centre's best windows in order, and their p-values."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from skspatial._runtime.memory import check_memory
from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.scale_search import ScaleTile, TileScores, first_best
from skspatial.scan._search.settings import Settings, overlap

# No window below this share of the best score ties with it, however they are rounded.
_NEARLY = 0.999


class Window(NamedTuple):
    """A window by its centre, shape, number of rows and run of periods."""

    score: float
    center: int
    shape: int
    size: int
    run: int = 0


def exceeds(null: np.ndarray, statistic: float) -> np.ndarray:
    """Mark the permutations that score at least as high; ties count."""
    return null >= statistic - TIE * max(statistic, 1)


@dataclass(frozen=True)
class Outcome:
    """The best window about each centre, and each permutation's greatest score.

    The first four arrays have the shape (1, centres). If every run's best window is
    wanted, their shape is (runs, centres). ``has_window`` is False if no window at all
    has an allowed size.
    """

    scores: np.ndarray
    sizes: np.ndarray
    shapes: np.ndarray
    runs: np.ndarray
    null: np.ndarray
    has_window: bool

    def _above(self, floor: float) -> Iterator[Window]:
        """Yield the windows that score more: by score, size, shape and then centre."""
        chosen = self.scores > floor
        _, centers = np.nonzero(chosen)
        scores = self.scores[chosen]
        sizes = self.sizes[chosen]
        shapes = self.shapes[chosen]
        runs = self.runs[chosen]
        rounded = np.round(scores / scores.max(initial=TIE), 9)
        for i in np.lexsort((shapes, sizes, -rounded)):
            yield Window(
                score=float(scores[i]),
                center=int(centers[i]),
                shape=int(shapes[i]),
                size=int(sizes[i]),
                run=int(runs[i]),
            )

    def best(self) -> Window:
        """Return the first window of the ranking, without sorting the others."""
        return next(self._above(max(TIE, _NEARLY * self.scores.max())))

    def ranked(self, runs: np.ndarray | None = None) -> Iterator[Window]:
        """Rank by score, then by size and shape. Centres go by their coordinates.

        Given the ``runs``, a centre's later windows are those that keep clear of its
        better ones in time, as in SaTScan.
        """
        runs_taken: dict[int, list[np.ndarray]] = defaultdict(list)
        for window in self._above(TIE):
            if runs is not None:
                taken = runs_taken[window.center]
                if any(overlap(runs[window.run], other) for other in taken):
                    continue
                taken.append(runs[window.run])
            yield window


def best_per_center(
    tiles: list[ScaleTile],
    tile_scores: list[TileScores],
    n_centers: int,
    null: np.ndarray | None = None,
) -> Outcome:
    """Keep each centre's best window; the earlier scale or shape wins a tie."""
    n_runs = len(tile_scores[0].scores)
    check_memory(
        100.0 * n_runs * n_centers, "Ranking every run", "Use secondary='iterative'."
    )
    scores = np.zeros((n_runs, n_centers))
    sizes = np.zeros(scores.shape, dtype=int)
    shapes = np.zeros(scores.shape, dtype=int)
    runs = np.zeros(scores.shape, dtype=int)
    for (_, _, tile), found in zip(tiles, tile_scores, strict=True):
        # The axes become shape, run and centre.
        by_shape = found.scores.reshape(n_runs, len(tile.shapes), -1).swapaxes(0, 1)
        is_better = by_shape.max(axis=0) > scores[:, tile.centers] * (1 + TIE)
        run, position = np.nonzero(is_better)
        shape = first_best(by_shape[:, run, position])
        source = run, shape * len(tile.centers) + position
        target = run, tile.centers[position]
        scores[target] = found.scores[source]
        sizes[target] = found.sizes[source]
        shapes[target] = tile.shapes[shape]
        runs[target] = found.runs[source]
    has_window = any(found.has_window for found in tile_scores)
    if null is None:
        null = np.empty(0)
    return Outcome(scores, sizes, shapes, runs, null, has_window)


def leaders_only(
    tiles: list[ScaleTile], tile_scores: list[TileScores], n_centers: int
) -> Outcome:
    """Return the outcome of just the tiles that may hold the best window."""
    tops = np.array([found.scores.max() for found in tile_scores])
    leaders = np.flatnonzero(tops >= _NEARLY * tops.max())
    return best_per_center(
        [tiles[i] for i in leaders], [tile_scores[i] for i in leaders], n_centers
    )


def permutation_pvalue(score: float, null: np.ndarray, settings: Settings) -> float:
    """Return the Monte Carlo p-value, or Besag and Clifford's after an early stop."""
    count = int(exceeds(null, score).sum())
    if settings.early_stopping and count >= settings.stopping_count():
        return count / len(null)
    return (1 + count) / (len(null) + 1)


def is_significant(score: float, null: np.ndarray, settings: Settings) -> bool:
    """Tell whether the permutations reject at ``alpha``."""
    return permutation_pvalue(score, null, settings) <= settings.alpha


def gumbel_pvalue(score: float, null: np.ndarray) -> float:
    """Return the tail of the Gumbel law with the permutations' mean and variance."""
    if len(null) < 2 or np.ptp(null) <= TIE * null.max():
        return np.nan
    scale = null.std(ddof=1) * np.sqrt(6) / np.pi
    mode = null.mean() - np.euler_gamma * scale
    tail = stats.gumbel_r.sf(score, mode, scale)
    return max(float(tail), float(np.finfo(float).tiny))
