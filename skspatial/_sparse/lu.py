"""Sparse LU factors on a fixed symmetric pattern, and the inverse on that pattern.

SciPy has no selected inverse, and its factorisation cannot be called from a kernel.
There is no pivoting, which matrices near the identity do not need.

Column j of the pattern has the rows ``below[starts[j]:starts[j + 1]]``. One array holds
a matrix: the n diagonal entries, then for each pattern entry (i, j) the pair A[i, j]
and A[j, i]. It may be real or complex.

Most of the work lies in panels: runs of columns that have the same rows below the run.
A panel acts on those rows through one dense product, so that their entries are looked
up once for the panel and not once for each of its columns.
"""

import numpy as np

from skspatial._kernels import kernel

_WIDEST_PANEL = 16
# With fewer multiplications than this, a dense product does not repay its copying.
_LEAST_PANEL_WORK = 400


# Unsigned indices spare the inner loops numba's check for negative ones.
@kernel
def _lower(n: int, entry: int) -> np.uint64:
    return np.uint64(n + 2 * entry)


@kernel
def _upper(n: int, entry: int) -> np.uint64:
    return np.uint64(n + 2 * entry + 1)


@kernel
def seek(below: np.ndarray, start: int, entry: int) -> int:
    """Return the first entry from ``start`` on that lies in the row of ``entry``."""
    row = below[np.uint64(entry)]
    while below[np.uint64(start)] != row:
        start += 1
    return start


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
def find_panels(starts: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Return the first column of each panel, and then n. Most have one column."""
    n = len(starts) - 1
    edges, count, first = np.empty(n + 1, dtype=np.int64), 0, 0
    for j in range(n):
        height, width = starts[j + 1] - starts[j], j + 1 - first
        nested = (
            height > 0
            and below[starts[j]] == j + 1
            and starts[j + 2] - starts[j + 1] == height - 1
        )
        if nested and width < _WIDEST_PANEL:
            continue
        worthwhile = width * height * height >= _LEAST_PANEL_WORK
        for column in range(first, first + 1 if worthwhile else j + 1):
            edges[count] = column
            count += 1
        first = j + 1
    edges[count] = n
    return edges[: count + 1]


@kernel
def _eliminate(
    starts: np.ndarray, below: np.ndarray, values: np.ndarray, j: int, shared: int
) -> None:
    """Eliminate column j, but leave the block of its last ``shared`` rows as it is."""
    n, end = len(starts) - 1, starts[j + 1]
    inverse = 1 / values[j] if values[j] != 0 else values[j] + np.nan
    for a in range(starts[j], end):
        values[_lower(n, a)] *= inverse
    for a in range(starts[j], end - shared):
        lower, upper, p = values[_lower(n, a)], values[_upper(n, a)], starts[below[a]]
        values[below[a]] -= lower * upper
        for b in range(a + 1, end):
            p = seek(below, p, b)
            values[_lower(n, p)] -= values[_lower(n, b)] * upper
            values[_upper(n, p)] -= lower * values[_upper(n, b)]
            p += 1


@kernel
def _panel_sides(
    starts: np.ndarray, values: np.ndarray, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Copy a panel's part of L (transposed) and of U in the rows that it shares."""
    n, shared = len(starts) - 1, starts[stop] - starts[stop - 1]
    lower = np.empty((stop - first, shared), dtype=values.dtype)
    upper = np.empty_like(lower)
    for column in range(stop - first):
        top = starts[first + column + 1] - shared
        for row in range(shared):
            lower[column, row] = values[_lower(n, top + row)]
            upper[column, row] = values[_upper(n, top + row)]
    return lower, upper


@kernel
def factor(
    starts: np.ndarray, below: np.ndarray, panels: np.ndarray, values: np.ndarray
) -> None:
    """Overwrite a matrix with U and the unit lower triangular L."""
    n = len(starts) - 1
    for panel in range(len(panels) - 1):
        first, stop = panels[panel], panels[panel + 1]
        top = starts[stop - 1]
        shared = starts[stop] - top if stop - first > 1 else 0
        for j in range(first, stop):
            _eliminate(starts, below, values, j, shared)
        if not shared:
            continue
        lower, upper = _panel_sides(starts, values, first, stop)
        update = np.dot(lower.T, upper)
        for a in range(shared):
            values[below[top + a]] -= update[a, a]
            p = starts[below[top + a]]
            for b in range(a + 1, shared):
                p = seek(below, p, top + b)
                values[_lower(n, p)] -= update[b, a]
                values[_upper(n, p)] -= update[a, b]
                p += 1


@kernel
def _start_panel_inverse(
    starts: np.ndarray,
    below: np.ndarray,
    factors: np.ndarray,
    inverse: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Give a panel's inverse the terms that come from the block of its shared rows."""
    n, top = len(starts) - 1, starts[stop - 1]
    shared = starts[stop] - top
    block = np.empty((shared, shared), dtype=factors.dtype)
    for a in range(shared):
        block[a, a], p = inverse[below[top + a]], starts[below[top + a]]
        for b in range(a + 1, shared):
            p = seek(below, p, top + b)
            block[b, a], block[a, b] = inverse[_lower(n, p)], inverse[_upper(n, p)]
            p += 1
    lower, upper = _panel_sides(starts, factors, first, stop)
    down, across = np.dot(lower, block.T), np.dot(upper, block)
    for column in range(stop - first):
        top = starts[first + column + 1] - shared
        for row in range(shared):
            inverse[_lower(n, top + row)] = -down[column, row]
            inverse[_upper(n, top + row)] = -across[column, row]


@kernel
def selected_inverse(
    starts: np.ndarray, below: np.ndarray, panels: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Return the inverse's entries on the pattern, by Takahashi's recurrence."""
    n, inverse = len(starts) - 1, np.zeros_like(factors)
    for panel in range(len(panels) - 2, -1, -1):
        first, stop = panels[panel], panels[panel + 1]
        shared = starts[stop] - starts[stop - 1] if stop - first > 1 else 0
        if shared:
            _start_panel_inverse(starts, below, factors, inverse, first, stop)
        for j in range(stop - 1, first - 1, -1):
            end = starts[j + 1]
            for a in range(starts[j], end - shared):
                lower, upper = factors[_lower(n, a)], factors[_upper(n, a)]
                down, across = inverse[below[a]] * lower, upper * inverse[below[a]]
                p = starts[below[a]]
                for b in range(a + 1, end):
                    p = seek(below, p, b)
                    under, over = inverse[_lower(n, p)], inverse[_upper(n, p)]
                    inverse[_lower(n, b)] -= under * lower
                    inverse[_upper(n, b)] -= upper * over
                    down += over * factors[_lower(n, b)]
                    across += factors[_upper(n, b)] * under
                    p += 1
                inverse[_lower(n, a)] -= down
                inverse[_upper(n, a)] -= across
            reciprocal, diagonal = 1 / factors[j], 1.0
            for a in range(starts[j], end):
                inverse[_upper(n, a)] *= reciprocal
                diagonal -= factors[_upper(n, a)] * inverse[_lower(n, a)]
            inverse[j] = diagonal * reciprocal
    return inverse


@kernel
def solve(
    starts: np.ndarray,
    below: np.ndarray,
    factors: np.ndarray,
    sides: np.ndarray,
    transposed: bool,
) -> None:
    """Overwrite each row of ``sides`` with its solution, from real factors."""
    n = len(starts) - 1
    forward, backward = (n + 1, n) if transposed else (n, n + 1)
    for side in sides:
        for j in range(n):
            if transposed:
                side[j] /= factors[j]
            for a in range(starts[j], starts[j + 1]):
                side[below[a]] -= factors[forward + 2 * a] * side[j]
        for j in range(n - 1, -1, -1):
            rest = side[j]
            for a in range(starts[j], starts[j + 1]):
                rest -= factors[backward + 2 * a] * side[below[a]]
            side[j] = rest if transposed else rest / factors[j]
