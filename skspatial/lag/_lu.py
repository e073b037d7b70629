"""Sparse LU factors on a fixed symmetric pattern, and the inverse on that pattern.

SciPy has no selected inverse, and its factorisation cannot be called from a kernel.
There is no pivoting, which matrices near the identity do not need.

Column j of the pattern has the rows ``below[starts[j]:starts[j + 1]]``. One array holds
a matrix: the n diagonal entries, then for each pattern entry (i, j) the pair A[i, j]
and A[j, i]. It may be real or complex.
"""

import numpy as np

from skspatial._kernels import kernel


@kernel
def analyse(
    n: int, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the filled pattern, and the slot of each given entry."""
    head, following = np.full(n, -1), np.empty(len(rows), dtype=np.int64)
    for entry in range(len(rows)):
        i = max(rows[entry], columns[entry])
        following[entry], head[i] = head[i], entry

    # Row i of the factor lies on the paths up the elimination tree from its entries.
    # The first pass counts the columns' entries and the second writes them.
    starts, below = np.zeros(n + 1, dtype=np.int64), np.empty(0, dtype=np.int64)
    slots = np.empty(len(rows), dtype=np.int64)
    for writing in range(2):
        parent, visited, ends = np.full(n, -1), np.full(n, -1), starts[:n].copy()
        for i in range(n):
            visited[i], entry = i, head[i]
            while entry >= 0:
                first = j = min(rows[entry], columns[entry])
                while visited[j] != i:
                    if writing:
                        below[ends[j]] = i
                    ends[j] += 1
                    visited[j] = i
                    if parent[j] < 0:
                        parent[j] = i
                    j = parent[j]
                pair = n + 2 * (ends[first] - 1)
                slots[entry] = i if first == i else pair + (rows[entry] == first)
                entry = following[entry]
        if not writing:
            for j in range(n):
                starts[j + 1] = starts[j] + ends[j]
            below = np.empty(starts[n], dtype=np.int64)
    return starts, below, slots


@kernel
def factor(starts: np.ndarray, below: np.ndarray, values: np.ndarray) -> None:
    """Overwrite a matrix with U and the unit lower triangular L."""
    n = len(starts) - 1
    pairs = values[n:]
    for j in range(n):
        inverse = 1 / values[j] if values[j] != 0 else values[j] + np.nan
        for a in range(starts[j], starts[j + 1]):
            pairs[2 * a] *= inverse
        for a in range(starts[j], starts[j + 1]):
            lower, upper, p = pairs[2 * a], pairs[2 * a + 1], starts[below[a]]
            values[below[a]] -= lower * upper
            for b in range(a + 1, starts[j + 1]):
                while below[p] != below[b]:
                    p += 1
                pairs[2 * p] -= pairs[2 * b] * upper
                pairs[2 * p + 1] -= lower * pairs[2 * b + 1]


@kernel
def selected_inverse(
    starts: np.ndarray, below: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Return the inverse's entries on the pattern, by Takahashi's recurrence."""
    n = len(starts) - 1
    result = np.zeros_like(factors)
    known, pairs = result[n:], factors[n:]
    for j in range(n - 1, -1, -1):
        for a in range(starts[j], starts[j + 1]):
            lower, upper, p = pairs[2 * a], pairs[2 * a + 1], starts[below[a]]
            down, across = result[below[a]] * lower, upper * result[below[a]]
            for b in range(a + 1, starts[j + 1]):
                while below[p] != below[b]:
                    p += 1
                known[2 * b] -= known[2 * p] * lower
                known[2 * b + 1] -= upper * known[2 * p + 1]
                down += known[2 * p + 1] * pairs[2 * b]
                across += pairs[2 * b + 1] * known[2 * p]
            known[2 * a] -= down
            known[2 * a + 1] -= across
        result[j] = inverse = 1 / factors[j]
        for a in range(starts[j], starts[j + 1]):
            known[2 * a + 1] *= inverse
            result[j] -= inverse * pairs[2 * a + 1] * known[2 * a]
    return result


@kernel
def solve(
    starts: np.ndarray, below: np.ndarray, factors: np.ndarray, sides: np.ndarray
) -> None:
    """Overwrite the columns of ``sides`` with the solutions, from real factors."""
    n, width = sides.shape
    for j in range(n):
        for a in range(starts[j], starts[j + 1]):
            target, source, lower = sides[below[a]], sides[j], factors[n + 2 * a]
            for c in range(width):
                target[c] -= lower * source[c]
    for j in range(n - 1, -1, -1):
        target = sides[j]
        for a in range(starts[j], starts[j + 1]):
            source, upper = sides[below[a]], factors[n + 2 * a + 1]
            for c in range(width):
                target[c] -= upper * source[c]
        for c in range(width):
            target[c] /= factors[j]
