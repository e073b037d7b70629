"""What the windows of a scale add up: single rows, or a cell's rows in one period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skspatial.scan._kernels.permute import add_up
from skspatial.scan._search.periods import Periods

# The ``sizes`` of bins that are single rows.
_SINGLE_ROWS = np.empty(0)


@dataclass(frozen=True)
class Bins:
    """The bins of one scale, numbered as the columns of its terms are.

    Attributes
    ----------
    first, counts : ndarray of shape (places,)
        Each place has so many bins, from that number on. A deleted place has none.
    periods : ndarray of shape (bins,)
    sizes : ndarray of shape (bins,), or empty for single rows
        The number of rows in each bin.
    of_row : ndarray or None
        The bin of each row of the sample, if places are cells.
    parent : ndarray or None
        The bin that takes in each bin of the scale below, if places are cells.
    """

    first: np.ndarray
    counts: np.ndarray
    periods: np.ndarray
    sizes: np.ndarray
    of_row: np.ndarray | None = None
    parent: np.ndarray | None = None

    @property
    def are_rows(self) -> bool:
        """Whether each bin is one row."""
        return self.of_row is None

    @cached_property
    def alive(self) -> np.ndarray:
        """Marks the places that still have a row."""
        return self.counts > 0

    @cached_property
    def per_place(self) -> float:
        """The bins of an average place: with dates, a cell has one for each period."""
        return len(self.periods) / max(1, int(np.count_nonzero(self.counts)))

    def sizes_of(self, numbers: np.ndarray) -> np.ndarray:
        """Return the ``sizes`` of some bins."""
        return _SINGLE_ROWS if self.are_rows else self.sizes[numbers]

    def place_sizes(self) -> np.ndarray:
        """Return the number of rows in each place."""
        if self.are_rows:
            return self.counts
        rows_before = np.append(0, np.cumsum(self.sizes))
        return rows_before[self.first + self.counts] - rows_before[self.first]

    def sum_terms(self, below: np.ndarray) -> np.ndarray:
        """Sum the terms of the scale below into these bins, overwriting them.

        Terms have the shape (permutations, planes, bins).
        """
        if self.are_rows:
            return below
        count, n_planes, _ = below.shape
        n_bins = len(self.sizes)
        totals = below.reshape(-1)[: count * n_planes * n_bins]
        totals = totals.reshape(count, n_planes, n_bins)
        add_up(below, self.parent, totals)
        return totals


def row_bins(rows: np.ndarray, n: int, periods: Periods | None) -> Bins:
    """Return a bin for each of these rows out of n, in their order."""
    first = np.zeros(n, dtype=np.int32)
    first[rows] = np.arange(len(rows))
    counts = np.zeros(n, dtype=np.int32)
    counts[rows] = 1
    if periods is None:
        return Bins(first, counts, np.zeros(len(rows), np.int32), _SINGLE_ROWS)
    return Bins(first, counts, periods.codes[rows], _SINGLE_ROWS)


def cell_bins(
    cells: np.ndarray, n_cells: int, periods: np.ndarray, below: Bins
) -> Bins:
    """Return a bin for each cell and period, given those of each row of the sample."""
    n_periods = int(periods.max()) + 1
    if n_periods == 1:  # a cell is a bin, and nothing needs sorting
        counts = np.minimum(np.bincount(cells, minlength=n_cells), 1)
        of_row = (np.cumsum(counts) - 1)[cells]
        bin_periods = np.zeros(counts.sum(), dtype=np.int64)
    else:
        keys = cells.astype(np.int64) * n_periods + periods
        keys, of_row = np.unique(keys, return_inverse=True)
        bin_cells, bin_periods = np.divmod(keys, n_periods)
        counts = np.bincount(bin_cells, minlength=n_cells)

    if below.are_rows:
        parent = of_row.astype(np.int32)
    else:
        parent = np.empty(len(below.sizes), dtype=np.int32)
        parent[below.of_row] = of_row
    return Bins(
        first=np.cumsum(counts) - counts,
        counts=counts,
        periods=bin_periods,
        sizes=np.bincount(of_row).astype(float),
        of_row=of_row.astype(np.int32),
        parent=parent,
    )
