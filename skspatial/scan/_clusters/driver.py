"""Run a scan from its first round to its last cluster."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skspatial.scan._clusters import rules
from skspatial.scan._clusters.pvalues import is_significant
from skspatial.scan._clusters.rules import Cluster
from skspatial.scan._search.scanner import Scanner
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics import Data, Statistic
from skspatial.scan._windows import Windows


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
    n_hiding : int
        The number of outliers that hid a further cluster from a plain scan, or 0.
    """

    clusters: list[Cluster]
    null: np.ndarray
    scanned: np.ndarray
    n_hiding: int = 0


def _check_has_window(first: rules.Round, settings: Settings) -> None:
    if not first.outcome.has_window:
        raise ValueError(
            f"No window holds between {settings.smallest} and "
            f"{settings.largest(len(first.rows))} rows. Rows at one distance from a "
            "centre enter together. Raise max_cluster_size or max_radius, or check "
            "that the locations differ and that any w has links."
        )


def _count_hiding_outliers(
    scanner: Scanner,
    statistic: Statistic,
    robust: Statistic,
    data: Data,
    found: list[Cluster],
) -> int:
    """Count the outliers among the rows in no cluster, if they hide one there.

    That takes a short robust scan, at a strict level so as not to cry wolf. Its seed is
    fixed, which leaves the caller's generator as it would have been.
    """
    for cluster in found:
        scanner.delete(cluster.members)
    settings = scanner.settings
    if settings.largest(len(scanner.rows)) < settings.smallest:
        return 0
    plain = statistic.sample(data, scanner.rows, refit=bool(found), drawn=False)
    n_outliers = 0 if plain is None else int(statistic.outlying(plain).sum())
    if n_outliers == 0:
        return 0
    data = robust.prepare(data, scanner.windows, settings.n_jobs)
    sample = robust.sample(data, scanner.rows)
    if sample is None:
        return 0
    scanner.settings = replace(
        settings,
        permutations=127,
        alpha=min(settings.alpha, 0.01),
        early_stopping=True,
        secondary=None,
    )
    outcome = scanner.scan(sample, 0, "Checking with a robust scan")
    if is_significant(outcome.scores.max(), outcome.null, scanner.settings):
        return n_outliers
    return 0


def find_clusters(
    windows: Windows,
    statistic: Statistic,
    data: Data,
    settings: Settings,
    generator: np.random.Generator,
    robust_twin: Statistic | None = None,
) -> Findings:
    """Scan the data, and take clusters until one is not significant.

    A plain scan's ``robust_twin`` then looks for a cluster that outliers hide.
    """
    data = statistic.prepare(data, windows, settings.n_jobs)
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
    significant: list[Cluster] = []
    insignificant: list[Cluster] = []
    for cluster in candidates:
        if cluster.pvalue > settings.alpha:
            insignificant.append(cluster)
            break
        significant.append(cluster)
        if len(significant) == most:
            return Findings(significant, null, scanned)

    n_hiding = 0
    if robust_twin is not None and (settings.permutations + 1) * settings.alpha >= 1:
        n_hiding = _count_hiding_outliers(
            scanner, statistic, robust_twin, data, significant
        )
    return Findings(significant or insignificant, null, scanned, n_hiding)
