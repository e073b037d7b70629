"""The most likely cluster, the secondary ones, and their p-values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.scan._layers import Periods
from skspatial.scan._outcome import Outcome, exceeds, overlap
from skspatial.scan._permute import Sample, design_basis, prepare, within
from skspatial.scan._polish import Window
from skspatial.scan._scores import TIE, VARIANCE
from skspatial.scan._search import Scanner
from skspatial.scan._settings import Settings
from skspatial.scan._windows import Windows


@dataclass(frozen=True)
class Cluster:
    """A window with its test.

    ``tested`` is the score that was set against the permutations. ``contrast`` compares
    the inside with the rest as they were scanned: a difference of means, or a ratio of
    standard deviations. With dates, ``area`` has the window's rows of all periods.
    """

    window: Window
    tested: float
    pvalue: float
    gumbel_pvalue: float
    members: np.ndarray
    area: np.ndarray
    radius: float
    contrast: float


class Data(NamedTuple):
    """What is scanned, with any precision weights, design, dates and panel units."""

    kind: int
    values: np.ndarray
    precision: np.ndarray | None = None
    design: np.ndarray | None = None
    periods: Periods | None = None
    units: np.ndarray | None = None


def permutation_pvalue(statistic: float, null: np.ndarray, settings: Settings) -> float:
    """Return the Monte Carlo p-value, or Besag and Clifford's after an early stop."""
    count = int(exceeds(null, statistic).sum())
    if settings.early_stopping and count >= settings.stopping_count():
        return count / len(null)
    return (1 + count) / (len(null) + 1)


def gumbel_pvalue(statistic: float, null: np.ndarray) -> float:
    """Return the tail of the Gumbel law with the permutations' mean and variance."""
    if len(null) < 2 or np.ptp(null) <= TIE * null.max():
        return np.nan
    scale = null.std(ddof=1) * np.sqrt(6) / np.pi
    tail = stats.gumbel_r.sf(statistic, null.mean() - np.euler_gamma * scale, scale)
    return max(float(tail), float(np.finfo(float).tiny))


def moments(
    values: np.ndarray, weights: np.ndarray, about: float | None = None
) -> tuple[float, float]:
    """Return the weighted mean, and the ML spread about it or about a common mean."""
    mean = float(np.average(values, weights=weights))
    deviations = values - (mean if about is None else about)
    return mean, float(np.sqrt(np.mean(weights * deviations**2)))


def _contrast(data: Data, members: np.ndarray, alive: np.ndarray) -> float:
    values, rest = data.values, alive.copy()
    rest[members] = False
    weights = np.ones(len(values)) if data.precision is None else data.precision
    common = values[alive].mean() if data.kind == VARIANCE else None
    inside, outside = (moments(values[r], weights[r], common) for r in (members, rest))
    if data.kind == VARIANCE:
        return inside[1] / max(outside[1], 1e-12 * inside[1])
    return inside[0] - outside[0]


def _disjoint_clusters(
    scanner: Scanner, outcome: Outcome, data: Data
) -> Iterator[Cluster]:
    """Yield the best window, then significant ones that overlap no better one."""
    settings, runs = scanner.settings, data.periods and data.periods.runs
    taken: list[tuple[np.ndarray, int]] = []

    def clashes(rows: np.ndarray, run: int) -> bool:
        return any(
            (runs is None or overlap(runs[run], runs[other])) and held[rows].any()
            for held, other in taken
        )

    for rank, tested in enumerate(outcome.ranked(runs)):
        pvalue = permutation_pvalue(tested.score, outcome.null, settings)
        if rank and pvalue > settings.alpha:
            return
        if rank and clashes(scanner.members(tested._replace(size=1))[0], tested.run):
            continue
        window = scanner.settle(tested) if rank else scanner.polish(outcome)
        if not window.size:
            continue
        members, radius = scanner.members(window)
        area = members
        if runs is not None:
            distances = scanner.windows.distances(window.center, window.shape)
            area = np.flatnonzero(distances <= radius * (1 + 1e-12))
        if clashes(area, window.run):
            continue
        taken.append((np.bincount(area, minlength=len(data.values)) > 0, window.run))
        gumbel = gumbel_pvalue(tested.score, outcome.null)
        contrast = _contrast(data, members, scanner.alive)
        yield Cluster(
            window, tested.score, pvalue, gumbel, members, area, radius, contrast
        )


def next_sample(
    data: Data, rows: np.ndarray, refit: bool = False, noise: float = 0
) -> Sample | None:
    """Prepare the remaining rows, if they vary. A refit changes ``data.values``."""
    values, design = data.values, None if data.design is None else data.design[rows]
    if data.units is not None and design is not None:
        # A unit's lasting level is its own, whether the model fixed it or drew it.
        both = pd.DataFrame(np.column_stack([values[rows], design]))
        rest = (both - both.groupby(data.units[rows]).transform("mean")).to_numpy()
        varies = np.ptp(rest[:, 1:], axis=0) > 1e-10 * np.abs(design).max(axis=0)
        values[rows], design = rest[:, 0], rest[:, 1:][:, varies]
    basis = design_basis(design, len(rows))
    if refit and design is not None:
        # The residuals of a refit are the old residuals, projected.
        values[rows] -= basis.T @ (basis @ values[rows])
    if np.ptp(values[rows]) <= noise:
        return None
    precision = None if data.precision is None else data.precision[rows]
    sample = prepare(data.kind, values[rows], precision, basis)
    sample = sample if data.units is None else within(sample, data.units[rows])
    # In a variance scan, every value may be equally far from the mean.
    return sample if np.ptp(sample.observed[0]) >= TIE else None


def find_clusters(
    windows: Windows, data: Data, settings: Settings, generator: np.random.Generator
) -> tuple[list[Cluster], np.ndarray]:
    """Return the clusters, and the null distribution of the first."""
    scanner = Scanner(windows, data.values, settings, data.periods)
    noise, data = 1e-10 * np.ptp(data.values), data._replace(values=data.values.copy())
    clusters: list[Cluster] = []
    first_null = np.zeros(settings.permutations)
    while settings.largest(n := len(scanner.rows)) >= settings.smallest:
        if (sample := next_sample(data, scanner.rows, bool(clusters), noise)) is None:
            break
        seed = int(generator.integers(2**63))
        outcome = scanner.scan(sample, seed, f"Cluster {len(clusters)}")
        if not clusters:
            first_null = outcome.null
            if not outcome.has_window:
                raise ValueError(
                    f"No window holds between {settings.smallest} and "
                    f"{settings.largest(n)} rows. Rows at one distance from a centre "
                    "enter together. Raise max_cluster_size or max_radius, or check "
                    "that the locations differ and that any w has links."
                )
        before = len(clusters)
        for cluster in _disjoint_clusters(scanner, outcome, data):
            significant = cluster.pvalue <= settings.alpha
            if significant or not clusters:
                clusters.append(cluster)
            if not (significant and settings.secondary):
                return clusters, first_null
            if len(clusters) == settings.max_clusters:
                return clusters, first_null
            if settings.secondary == "iterative":
                alive = scanner.alive.copy()
                alive[cluster.members] = False
                scanner.keep_rows(alive)
                break
        if settings.secondary != "iterative" or len(clusters) == before:
            break
    return clusters, first_null
