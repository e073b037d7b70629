"""How surely each row belongs to a cluster, by scanning random halves of the rows.

A statistic of half the rows, drawn without replacement, varies about the whole
sample's as a bootstrap replicate does. Unlike a draw from the fitted cluster model, it
keeps whatever else is in the data, and does not take the window's shape for the truth.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from skspatial._parallel import run_tasks
from skspatial.scan._clusters import Data, next_sample
from skspatial.scan._scores import TIE
from skspatial.scan._search import Scanner
from skspatial.scan._settings import Settings
from skspatial.scan._windows import Windows


def _count_inside(whole: Scanner, data: Data, seeds: np.ndarray) -> np.ndarray:
    scanner, eligible = copy(whole), whole.alive
    counts = np.zeros(len(eligible))
    for seed in seeds:
        half = np.random.default_rng(seed).permutation(whole.rows)
        alive = np.zeros(len(eligible), dtype=bool)
        alive[half[: max(len(half) // 2, 4)]] = True
        scanner.keep_rows(alive)
        sample = next_sample(data, scanner.rows)
        if sample is None or (outcome := scanner.observe(sample)).scores.max() <= TIE:
            continue
        window = scanner.polish(outcome)
        radius = scanner.members(window)[1] * (1 + 1e-9)
        distances = scanner.windows.distances(window.center, window.shape)
        # The rim lies anywhere short of the next row that was drawn.
        beyond = distances[alive & (distances > radius) & np.isfinite(distances)]
        rim = (radius + beyond.min()) / 2 if len(beyond) else radius
        inside = eligible & (distances <= rim)
        counts += inside & (data.periods.during(window.run) if data.periods else True)
    return counts


def membership_shares(
    windows: Windows,
    data: Data,
    settings: Settings,
    eligible: np.ndarray,
    seeds: np.ndarray,
) -> np.ndarray:
    """Return the share of draws, one per seed, whose best window holds each row."""
    size = settings.max_size
    halved = replace(
        settings,
        smallest=-(-settings.smallest // 2),
        max_size=size if isinstance(size, float) else -(-size // 2),
        secondary=None,
    )
    scanner = Scanner(windows, data.values, halved, data.periods)
    scanner.keep_rows(eligible)
    batches = np.array_split(
        seeds, min(len(seeds), -(-len(seeds) * len(eligible) // 40_000))
    )
    counts = run_tasks(
        _count_inside,
        [(scanner, data, batch) for batch in batches],
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
        description="Bootstrap",
    )
    return sum(counts, np.zeros(len(eligible))) / len(seeds)
