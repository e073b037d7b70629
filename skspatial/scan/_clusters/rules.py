"""The most likely cluster, and the three rules for finding more.

* Iterative deletes a cluster's rows, and scans the rest with permutations of its own.
* Hierarchical goes down the first scan's windows, and skips those that overlap.
* Baseline deletes a cluster's rows, and goes on with the first scan's values and null.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search import outcome as outcomes
from skspatial.scan._search.outcome import Outcome, Window, gumbel_pvalue
from skspatial.scan._search.samples import Sample, signed_score
from skspatial.scan._search.scanner import Scanner
from skspatial.scan._search.settings import overlap
from skspatial.scan._statistics import Data, Statistic
from skspatial.scan._statistics.effects import Bars, read_bars

# Fewer odd rows than this, such as those just outside a cluster's rim, leave the rest
# of the map even.
_FEWEST_UNEVEN = 10


class Round(NamedTuple):
    """One scan with permutations: its row positions, their terms, and its outcome."""

    statistic: Statistic
    rows: np.ndarray
    sample: Sample
    outcome: Outcome


@dataclass(frozen=True)
class Cluster:
    """A window with its test.

    ``tested`` is the score that was set against the permutations, and ``bars``
    what it had to pass. ``high`` says on which side the window differs, and
    ``contrast`` by how much, in the units of y or as a ratio.

    With dates, ``area`` has the window's rows of all periods.
    """

    window: Window
    tested: float
    bars: Bars
    pvalue: float
    gumbel_pvalue: float
    members: np.ndarray
    area: np.ndarray
    radius: float
    high: bool
    contrast: float


def _mark(rows: np.ndarray, n: int) -> np.ndarray:
    marked = np.zeros(n, dtype=bool)
    marked[rows] = True
    return marked


def scan_remaining(
    scanner: Scanner,
    statistic: Statistic,
    data: Data,
    generator: np.random.Generator,
    number: int,
) -> Round | None:
    """Scan for the cluster of this number. None means that nothing is left to scan."""
    settings = scanner.settings
    if settings.largest(len(scanner.rows)) < settings.smallest:
        return None
    sample = statistic.sample(data, scanner.rows, refit=number > 0)
    if sample is None:
        return None
    seed = int(generator.integers(2**63))
    outcome = scanner.scan(sample, seed, f"Cluster {number}")
    return Round(statistic, scanner.rows, sample, outcome)


def _describe(
    scanner: Scanner, data: Data, against: Round, window: Window, tested: float
) -> Cluster:
    """Find a window's rows, and test its score against a round's permutations."""
    members, radius = scanner.members(window)
    area = members
    if data.periods is not None:
        distances = scanner.windows.distances(window.center, window.shape)
        area = np.flatnonzero(distances <= radius * (1 + 1e-12))
    inside = _mark(members, len(data.values))[against.rows]
    null = against.outcome.null
    return Cluster(
        window=window,
        tested=tested,
        bars=read_bars(null, scanner.settings.alpha),
        pvalue=outcomes.permutation_pvalue(tested, null, scanner.settings),
        gumbel_pvalue=gumbel_pvalue(tested, null),
        members=members,
        area=area,
        radius=radius,
        high=against.statistic.sign * signed_score(against.sample, inside) > 0,
        contrast=against.statistic.contrast(against.sample, inside),
    )


def hierarchical(scanner: Scanner, data: Data, first: Round) -> Iterator[Cluster]:
    """Yield the best window, then significant ones that overlap no better one."""
    runs = None if data.periods is None else data.periods.runs
    null = first.outcome.null
    taken: list[tuple[np.ndarray, int]] = []

    def is_taken(rows: np.ndarray, run: int) -> bool:
        for area, area_run in taken:
            at_one_time = runs is None or overlap(runs[run], runs[area_run])
            if at_one_time and area[rows].any():
                return True
        return False

    for rank, candidate in enumerate(first.outcome.ranked(runs)):
        if rank == 0:
            window = scanner.polish(first.outcome)
        else:
            if not outcomes.is_significant(candidate.score, null, scanner.settings):
                return
            nearest_row, _ = scanner.members(candidate._replace(size=1))
            if is_taken(nearest_row, candidate.run):
                continue
            window = scanner.settle(candidate)
        if window.size == 0:
            continue
        cluster = _describe(scanner, data, first, window, candidate.score)
        if not is_taken(cluster.area, window.run):
            taken.append((_mark(cluster.area, len(data.values)), window.run))
            yield cluster


def _most_likely(scanner: Scanner, data: Data, latest: Round) -> Cluster | None:
    return next(hierarchical(scanner, data, latest), None)


def iterative(
    scanner: Scanner, data: Data, first: Round, generator: np.random.Generator
) -> Iterator[Cluster]:
    """Yield the best window among the rows that earlier clusters leave."""
    latest: Round | None = first
    number = 0
    while latest is not None:
        cluster = _most_likely(scanner, data, latest)
        if cluster is None:
            return
        yield cluster
        scanner.delete(cluster.members)
        number += 1
        latest = scan_remaining(scanner, first.statistic, data, generator, number)


def _best_window(
    scanner: Scanner, outcome: Outcome, null: np.ndarray
) -> tuple[Window, float] | None:
    """Return the best window and the score that was tested, if it is significant."""
    tested = float(outcome.scores.max())
    if tested <= TIE or not outcomes.is_significant(tested, null, scanner.settings):
        return None
    window = scanner.settle(outcome.best())
    if window.size == 0:
        return None
    return window, tested


def _second_opinion(
    scanner: Scanner, window: Window, chosen_on: Sample, other: Sample
) -> float:
    """Return a window's score on another sample, or 0 if its direction differs."""
    members, _ = scanner.members(window)
    inside = _mark(members, len(scanner.alive))[scanner.rows]
    score = signed_score(other, inside)
    if score * signed_score(chosen_on, inside) <= 0:
        return 0.0
    return abs(score) * scanner.windows.factors[window.shape]


def _next_on_baseline(scanner: Scanner, data: Data, first: Round) -> Cluster | None:
    """Return the next window that differs from the baseline, unless the rest is even.

    The baseline alone is not enough. One strong cluster lifts it, and then any large
    window of ordinary rows lies significantly below it. In a panel, or with district
    dummies, the cluster leaves a mirror image in the rest of its units or its district.
    Such echoes vanish when the rows that are left are refitted on their own.
    """
    settings = scanner.settings
    null = first.outcome.null
    if len(scanner.rows) - 2 < settings.smallest:
        return None
    on_baseline = first.sample.among(scanner.alive[first.rows])
    best = _best_window(scanner, scanner.rescore(on_baseline, same_values=True), null)
    if best is None:
        return None
    refitted = first.statistic.sample(data, scanner.rows, refit=True, drawn=False)
    if refitted is None:
        return None
    window, tested = best
    among_the_rest = _second_opinion(scanner, window, on_baseline, refitted)
    if outcomes.is_significant(among_the_rest, null, settings):
        return _describe(scanner, data, first, window, tested)

    best_of_rest = _best_window(scanner, scanner.rescore(refitted), null)
    if best_of_rest is None:
        return None
    # A window that stands out in both ways is surely no echo.
    rival, _ = best_of_rest
    rival_score = _second_opinion(scanner, rival, refitted, on_baseline)
    if outcomes.is_significant(rival_score, null, settings):
        window = rival._replace(score=rival_score)
        tested = rival_score
    elif rival.size < _FEWEST_UNEVEN:
        return None
    return _describe(scanner, data, first, window, tested)


def baseline(scanner: Scanner, data: Data, first: Round) -> Iterator[Cluster]:
    """Yield windows that are all judged by the first scan's values and null."""
    cluster = _most_likely(scanner, data, first)
    while cluster is not None:
        yield cluster
        scanner.delete(cluster.members)
        cluster = _next_on_baseline(scanner, data, first)
