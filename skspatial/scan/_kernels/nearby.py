"""Means over each row's nearest rows, for eight permutations at a time."""

from typing import Any

import numpy as np

from skspatial._runtime.kernels import kernel
from skspatial._runtime.vectors import WIDTH, load, store, zero_rows


@kernel
def _fill_means(
    values: np.ndarray,
    neighbors: np.ndarray,
    count: int,
    table: np.ndarray,
    means: np.ndarray,
) -> None:
    """Write the means. ``table`` has a row of lanes for the padding, then each row."""
    n = values.shape[1]
    sums = np.empty((1, WIDTH))
    for first in range(0, len(values), WIDTH):
        width = min(WIDTH, len(values) - first)
        for lane in range(width):
            total = 0.0
            for i in range(n):
                table[i + 1, lane] = values[first + lane, i]
                total += values[first + lane, i]
            table[0, lane] = total / n
        for i in range(n):
            own = load(table, neighbors[i, 0] + 1)
            for j in range(1, count):
                own = own + load(table, neighbors[i, np.uint64(j)] + 1)
            store(sums, 0, own)
            for lane in range(width):
                means[first + lane, i] = sums[0, lane] / count


def neighbor_means(values: np.ndarray, neighbors: Any, count: int) -> np.ndarray:
    """Average each vector of a matrix over each row's first ``count`` neighbours.

    A missing neighbour, -1, counts as the mean of the whole vector.
    """
    table = zero_rows(values.shape[1] + 1)
    means = np.empty(values.shape)
    _fill_means(values, neighbors, min(count, neighbors.shape[1]), table, means)
    return means
