"""What one scan finds: each centre's best windows, in order."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skspatial._memory import check_memory
from skspatial.scan._kernels.scores import TIE
from skspatial.scan._search.layers import Found, first_best
from skspatial.scan._search.passes import Part
from skspatial.scan._search.polish import Window


def exceeds(null: np.ndarray, statistic: float) -> np.ndarray:
    """Mark the permutations that score at least as high; ties count."""
    return null >= statistic - TIE * max(statistic, 1)


def overlap(first: np.ndarray, second: np.ndarray, margin: int = 1) -> bool:
    """Tell whether two runs share a period or, as SaTScan has it, adjoin."""
    return bool(first[0] <= second[1] + margin and second[0] <= first[1] + margin)


@dataclass(frozen=True)
class Outcome:
    """The best windows, by slot and centre, and each permutation's greatest score."""

    scores: np.ndarray
    sizes: np.ndarray
    shapes: np.ndarray
    runs: np.ndarray
    null: np.ndarray
    has_window: bool

    def ranked(self, runs: np.ndarray | None = None) -> Iterator[Window]:
        """Rank by score, then by size and shape. Centres go by their coordinates.

        Given the ``runs``, a centre's later windows are those that keep clear of its
        better ones in time, as in SaTScan.
        """
        slots, centers = np.nonzero(self.scores > TIE)
        scores, sizes, shapes = (
            a[slots, centers] for a in (self.scores, self.sizes, self.shapes)
        )
        rounded = np.round(scores / scores.max(initial=TIE), 9)
        offered: dict[int, list[np.ndarray]] = defaultdict(list)
        for i in np.lexsort((shapes, sizes, -rounded)):
            center, run = int(centers[i]), int(self.runs[slots[i], centers[i]])
            if runs is not None:
                if any(overlap(runs[run], other) for other in offered[center]):
                    continue
                offered[center].append(runs[run])
            yield Window(float(scores[i]), center, int(shapes[i]), int(sizes[i]), run)


def best_per_center(parts: list[Part], findings: list[Found], n: int) -> Outcome:
    """Keep each centre's best window; the earlier scale or shape wins a tie."""
    slots = len(findings[0].scores)
    check_memory(100.0 * slots * n, "Ranking every run", "Use secondary='iterative'.")
    scores, (sizes, shapes, runs) = (
        np.zeros((slots, n)),
        np.zeros((3, slots, n), dtype=int),
    )
    for (_, _, tile), found in zip(parts, findings, strict=True):
        grid = found.scores.reshape(slots, len(tile.shapes), -1)
        winner = first_best(grid.swapaxes(0, 1))
        slot, own = np.nonzero(grid.max(axis=1) > scores[:, tile.centers] * (1 + TIE))
        source = slot, winner[slot, own] * len(tile.centers) + own
        target = slot, tile.centers[own]
        scores[target], sizes[target] = found.scores[source], found.sizes[source]
        shapes[target], runs[target] = (
            tile.shapes[winner[slot, own]],
            found.runs[source],
        )
    has_window = any(found.has_window for found in findings)
    return Outcome(scores, sizes, shapes, runs, np.empty(0), has_window)
