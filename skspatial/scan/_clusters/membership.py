"""How surely each row belongs to a cluster, by scanning random halves of the rows.

A statistic of half the rows, drawn without replacement, varies about the whole
sample's as a bootstrap replicate does. Unlike a draw from the fitted cluster model, it
keeps whatever else is in the data, and does not take the window's shape for the truth.
"""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from skspatial._parallel import run_tasks
from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.scanner import Scanner
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics import Data, Statistic
from skspatial.scan._windows import Windows

_FEWEST_DRAWN = 4
# A task takes as many draws as hold about so many rows together.
_ROWS_PER_TASK = 40_000


def _best_window_of_half(
    scanner: Scanner, statistic: Statistic, data: Data
) -> np.ndarray | None:
    """Mark all rows, drawn or not, in the best window of those that the scanner has."""
    sample = statistic.sample(data, scanner.rows, drawn=False)
    if sample is None:
        return None
    outcome = scanner.observe(sample)
    if outcome.scores.max() <= TIE:
        return None
    window = scanner.polish(outcome)
    _, radius = scanner.members(window)
    radius *= 1 + 1e-9
    distances = scanner.windows.distances(window.center, window.shape)
    # The rim lies anywhere short of the next row that was drawn.
    beyond = distances[scanner.alive & (distances > radius) & np.isfinite(distances)]
    rim = (radius + beyond.min()) / 2 if len(beyond) else radius
    inside = distances <= rim
    if data.periods is not None:
        inside &= data.periods.during(window.run)
    return inside


def _count_inside(
    whole: Scanner, statistic: Statistic, data: Data, seeds: np.ndarray
) -> np.ndarray:
    scanner = copy(whole)
    counts = np.zeros(len(whole.alive))
    for seed in seeds:
        shuffled = np.random.default_rng(seed).permutation(whole.rows)
        drawn = np.zeros(len(whole.alive), dtype=bool)
        drawn[shuffled[: max(len(shuffled) // 2, _FEWEST_DRAWN)]] = True
        scanner.keep_rows(drawn)
        inside = _best_window_of_half(scanner, statistic, data)
        if inside is not None:
            counts += inside & whole.alive
    return counts


def _for_half_the_rows(settings: Settings) -> Settings:
    """Halve the limits on a window that are counts of rows."""
    max_size = settings.max_size
    if not isinstance(max_size, float):
        max_size = math.ceil(max_size / 2)
    smallest = math.ceil(settings.smallest / 2)
    return replace(settings, smallest=smallest, max_size=max_size, secondary=None)


def membership_shares(
    windows: Windows,
    statistic: Statistic,
    data: Data,
    settings: Settings,
    eligible: np.ndarray,
    seeds: np.ndarray,
) -> np.ndarray:
    """Return the share of draws, one per seed, whose best window holds each row."""
    scanner = Scanner(windows, data.values, _for_half_the_rows(settings), data.periods)
    scanner.keep_rows(eligible)
    n_tasks = min(len(seeds), math.ceil(len(seeds) * len(eligible) / _ROWS_PER_TASK))
    counts = run_tasks(
        _count_inside,
        [(scanner, statistic, data, batch) for batch in np.array_split(seeds, n_tasks)],
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
        description="Bootstrap",
    )
    return sum(counts, np.zeros(len(eligible))) / len(seeds)
