"""Run a scan from its first round to its last cluster, or on halves of its rows."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skspatial._runtime.parallel import run_tasks
from skspatial.exceptions import NotEstimableError
from skspatial.scan._clusters import rules
from skspatial.scan._clusters.rules import Cluster
from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.scanner import Scanner
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics import Data, Statistic
from skspatial.scan._windows import Windows

_FEWEST_DRAWN = 4
# A task takes as many draws as hold about so many rows together.
_ROWS_PER_TASK = 40_000


class Findings(NamedTuple):
    """What a scan found.

    Attributes
    ----------
    clusters : list of Cluster
        The most likely one, significant or not, and then the significant ones.
    null : ndarray
        The best score of each of the first round's permutations.
    scanned : ndarray of shape (n,)
        The terms of the first round, which for a robust scan are its scores.
    """

    clusters: list[Cluster]
    null: np.ndarray
    scanned: np.ndarray


def _check_has_window(first: rules.Round, settings: Settings) -> None:
    if not first.outcome.has_window:
        raise NotEstimableError(
            f"No window holds between {settings.smallest} and "
            f"{settings.largest(len(first.rows))} rows. Rows at one distance from a "
            "centre enter together. Raise max_cluster_size or max_radius, or check "
            "that the locations differ and that any w has links."
        )


def find_clusters(
    windows: Windows,
    statistic: Statistic,
    data: Data,
    settings: Settings,
    generator: np.random.Generator,
) -> Findings:
    """Scan the data, and take clusters until one is not significant."""
    scanner = Scanner(windows, data.values, settings, data.periods)
    scanned = np.zeros(len(data.values))
    first = rules.scan_remaining(scanner, statistic, data, generator, 0)
    if first is None:
        return Findings([], np.zeros(settings.permutations), scanned)
    _check_has_window(first, settings)
    scanned[first.rows] = first.sample.observed[0]
    null = first.outcome.null

    if settings.secondary == "iterative":
        candidates = rules.iterative(scanner, data, first, generator)
    elif settings.secondary == "baseline":
        candidates = rules.baseline(scanner, data, first)
    else:
        candidates = rules.hierarchical(scanner, data, first)
    most = settings.max_clusters if settings.secondary else 1
    clusters: list[Cluster] = []
    for cluster in candidates:
        is_significant = cluster.pvalue <= settings.alpha
        if is_significant or not clusters:
            clusters.append(cluster)
        if not is_significant or len(clusters) == most:
            break
    return Findings(clusters, null, scanned)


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
    """Return the share of draws, one per seed, whose best window holds each row.

    A statistic of half the rows, drawn without replacement, varies about the whole
    sample's as a bootstrap replicate does. Unlike a draw from the fitted cluster model,
    it keeps whatever else is in the data, and does not take the window's shape for the
    truth.
    """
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
