"""The most likely cluster, the secondary ones, and their p-values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from skspatial.scan._permute import design_basis, prepare
from skspatial.scan._scores import TIE, VARIANCE
from skspatial.scan._search import Outcome, Scanner, Settings, exceeds
from skspatial.scan._windows import Windows


@dataclass(frozen=True)
class Cluster:
    """A window with its test. Moments are (mean, standard deviation)."""

    statistic: float
    pvalue: float
    gumbel_pvalue: float
    members: np.ndarray
    center: int
    shape: int
    radius: float
    inside: tuple[float, float]
    outside: tuple[float, float]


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


def _ranked_centers(outcome: Outcome) -> np.ndarray:
    """Rank by score, then by size and shape. Centres are in order of coordinates."""
    top = max(outcome.scores.max(), TIE)
    keys = (outcome.shapes, outcome.sizes, -np.round(outcome.scores / top, 9))
    order = np.lexsort(keys)
    return order[outcome.scores[order] > TIE]


def _disjoint_clusters(
    scanner: Scanner,
    outcome: Outcome,
    values: np.ndarray,
    weights: np.ndarray,
    kind: int,
) -> Iterator[Cluster]:
    """Yield the best window, then significant ones that share no row with a better."""
    settings, alive = scanner.settings, scanner.alive
    taken = np.zeros(len(alive), dtype=bool)
    common = values[alive].mean() if kind == VARIANCE else None
    for rank, center in enumerate(_ranked_centers(outcome)):
        statistic, shape = float(outcome.scores[center]), int(outcome.shapes[center])
        pvalue = permutation_pvalue(statistic, outcome.null, settings)
        if rank and pvalue > settings.alpha:
            return
        members, radius = scanner.windows.members(center, shape, outcome.sizes[center])
        if taken[members].any():
            continue
        taken[members] = True
        rest = alive.copy()
        rest[members] = False
        yield Cluster(
            statistic,
            pvalue,
            gumbel_pvalue(statistic, outcome.null),
            members,
            int(center),
            shape,
            radius,
            moments(values[members], weights[members], common),
            moments(values[rest], weights[rest], common),
        )


def find_clusters(
    windows: Windows,
    kind: int,
    values: np.ndarray,
    *,
    precision: np.ndarray | None,
    design: np.ndarray | None,
    settings: Settings,
    generator: np.random.Generator,
) -> tuple[list[Cluster], np.ndarray]:
    """Return the clusters, and the null distribution of the first."""
    scanner = Scanner(windows, len(values), settings)
    weights = (
        np.ones(len(values)) if precision is None else precision / precision.mean()
    )
    noise = 1e-10 * np.ptp(values)
    values = values.copy()
    clusters: list[Cluster] = []
    first_null = np.zeros(settings.permutations)
    while settings.largest(n := int(scanner.alive.sum())) >= settings.smallest:
        alive = scanner.alive
        basis = design_basis(None if design is None else design[alive], n)
        if clusters and design is not None:
            # The residuals of a refit are the old residuals, projected.
            values[alive] -= basis.T @ (basis @ values[alive])
        if np.ptp(values[alive]) <= noise:
            break
        given = None if precision is None else precision[alive]
        sample = prepare(kind, values[alive], given, basis)
        if np.ptp(sample.observed[0]) < TIE:
            break  # every value is equally far from the mean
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
        for cluster in _disjoint_clusters(scanner, outcome, values, weights, kind):
            significant = cluster.pvalue <= settings.alpha
            if significant or not clusters:
                clusters.append(cluster)
            if not (significant and settings.secondary):
                return clusters, first_null
            if len(clusters) == settings.max_clusters:
                return clusters, first_null
            if settings.secondary == "iterative":
                scanner.delete(cluster.members)
                break
        if settings.secondary != "iterative" or len(clusters) == before:
            break
    return clusters, first_null
