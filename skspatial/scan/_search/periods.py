"""The dates of a scan, as numbered periods and runs of them."""

from typing import NamedTuple

import numpy as np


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
