"""The choices that shape a scan, and its dates as numbered periods."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The rows of the windows in which a robust scan also looks for a few glaring values.
SMALL_SIZES = range(4, 13)


@dataclass(frozen=True)
class Settings:
    """Validated choices. Those not listed here are the estimator's parameters.

    Attributes
    ----------
    smallest : int
        The fewest rows in a window.
    max_size : float or int
        The most rows in a window, as a share or a count.
    side : 1, -1 or 0
        Whether high windows count, low ones, or both.
    multiscale : bool
        Whether the search is multiscale, and not exhaustive.
    small_windows : bool
        Whether the samples have other terms for the ``SMALL_SIZES`` too.
    """

    smallest: int
    max_size: float | int
    side: int
    permutations: int
    alpha: float
    secondary: str | None
    max_clusters: int | None
    early_stopping: bool
    n_jobs: int | None
    verbose: bool
    multiscale: bool = False
    small_windows: bool = False

    def largest(self, n: int) -> int:
        """Return the most rows in a window, which leaves two of the n outside."""
        if isinstance(self.max_size, float):
            most = int(self.max_size * n + 1e-9)
        else:
            most = int(self.max_size)
        return min(most, n - 2)

    def stopping_count(self) -> int:
        """Return the exceedances after which p cannot be at most alpha."""
        return int(self.alpha * self.permutations + 1e-9) + 1


class Periods(NamedTuple):
    """Each row's period, and the first and last period of each run that is scanned."""

    codes: np.ndarray
    runs: np.ndarray

    def during(self, run: int) -> np.ndarray:
        """Mark the rows of a run."""
        first, last = self.runs[run]
        return (self.codes >= first) & (self.codes <= last)

    def runs_per_row(self) -> float:
        """Return how many runs the average row lies in, or 1 if that is more."""
        ordered = np.sort(self.codes)
        starts = np.searchsorted(ordered, self.runs[:, 0], side="left")
        stops = np.searchsorted(ordered, self.runs[:, 1], side="right")
        return max(1.0, float((stops - starts).sum() / len(ordered)))


def overlap(first: np.ndarray, second: np.ndarray, margin: int = 1) -> bool:
    """Tell whether two runs share a period or, as SaTScan has it, adjoin."""
    first_start, first_end = first
    second_start, second_end = second
    return bool(
        first_start <= second_end + margin and second_start <= first_end + margin
    )
