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
from scipy import sparse

from skspatial._runtime.kernels import callee, kernel

_WIDEST_PANEL = 16
# With fewer multiplications than this, a dense product does not repay its copying.
_LEAST_PANEL_WORK = 400


# Unsigned indices spare the inner loops numba's check for negative ones.
@callee
def _lower(n: int, entry: int) -> np.uint64:
    """Return the slot of a pattern entry, below the diagonal."""
    return np.uint64(n + 2 * entry)


@callee
def _upper(n: int, entry: int) -> np.uint64:
    """Return the slot of its mirror, above the diagonal."""
    return np.uint64(n + 2 * entry + 1)


@callee
def seek(below: np.ndarray, start: int, entry: int) -> int:
    """Return the first entry from ``start`` on that lies in the row of ``entry``."""
    row = below[np.uint64(entry)]
    while below[np.uint64(start)] != row:
        start += 1
    return start


@kernel
def _trace_rows(
    starts: np.ndarray,
    columns: np.ndarray,
    parent: np.ndarray,
    visited: np.ndarray,
    ends: np.ndarray,
    below: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Advance ``ends`` by each column's entries, and write them if ``below`` has room.

    Row i of the lower triangle has the ``columns[starts[i]:starts[i + 1]]``. In the
    factor it has all on the paths up the elimination tree from those. ``entries`` gets
    the position in ``below`` of each given one.
    """
    for i in range(len(parent)):
        visited[i] = i
        for given in range(starts[i], starts[i + 1]):
            j = columns[given]
            while visited[j] != i:
                if len(below):
                    below[ends[j]] = i
                ends[j] += 1
                visited[j] = i
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
            entries[given] = ends[columns[given]] - 1


def analyse(
    n: int, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the factors' ``starts`` and ``below``, and each given entry's slot."""
    # Sort the entries by their row in the lower triangle, and note where each went.
    lower = sparse.csr_array(
        (np.minimum(rows, columns), (np.maximum(rows, columns), np.arange(len(rows)))),
        shape=(n, max(len(rows), 1)),
    )
    by_row = lower.indptr.astype(np.int64), lower.data.astype(np.int64)
    parent = np.full(n, -1, dtype=np.int64)
    visited = parent.copy()
    entries = np.empty(len(rows), dtype=np.int64)

    # The first pass counts the columns' entries, and the second writes them.
    starts = np.zeros(n + 1, dtype=np.int64)
    _trace_rows(*by_row, parent, visited, starts[1:], entries[:0], entries)
    np.cumsum(starts, out=starts)
    below = np.empty(starts[n], dtype=np.int64)
    visited[:] = -1
    _trace_rows(*by_row, parent, visited, starts[:n].copy(), below, entries)

    slots = np.empty_like(entries)
    slots[lower.indices] = n + 2 * entries
    slots += rows < columns  # above the diagonal
    return starts, below, np.where(rows == columns, rows, slots)


@kernel
def find_panels(starts: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Return the first column of each panel, and then n. Most have one column."""
    n = len(starts) - 1
    edges = np.empty(n + 1, dtype=np.int64)
    count = 0
    first = 0
    for j in range(n):
        height = starts[j + 1] - starts[j]
        width = j + 1 - first
        nested = (
            height > 0
            and below[starts[j]] == j + 1
            and starts[j + 2] - starts[j + 1] == height - 1
        )
        if nested and width < _WIDEST_PANEL:
            continue
        if width * height * height >= _LEAST_PANEL_WORK:
            edges[count] = first
            count += 1
        else:
            for column in range(first, j + 1):
                edges[count] = column
                count += 1
        first = j + 1
    edges[count] = n
    return edges[: count + 1]


@callee
def _eliminate(
    starts: np.ndarray, below: np.ndarray, values: np.ndarray, j: int, shared: int
) -> None:
    """Eliminate column j, but leave the block of its last ``shared`` rows as it is."""
    n = len(starts) - 1
    end = starts[j + 1]
    # A zero pivot gives NaN, of the values' own type. Complex division would raise.
    inverse = 1 / values[j] if values[j] != 0 else values[j] + np.nan
    for a in range(starts[j], end):
        values[_lower(n, a)] *= inverse
    for a in range(starts[j], end - shared):
        lower = values[_lower(n, a)]
        upper = values[_upper(n, a)]
        target = starts[below[a]]
        values[below[a]] -= lower * upper
        for b in range(a + 1, end):
            target = seek(below, target, b)
            values[_lower(n, target)] -= values[_lower(n, b)] * upper
            values[_upper(n, target)] -= lower * values[_upper(n, b)]
            target += 1


@kernel
def factor_by_columns(
    starts: np.ndarray, below: np.ndarray, values: np.ndarray
) -> None:
    """Do what ``factor`` does without panels, in far less code to compile."""
    for j in range(len(starts) - 1):
        _eliminate(starts, below, values, j, 0)


@callee
def _panel_sides(
    starts: np.ndarray, values: np.ndarray, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Copy a panel's part of L (transposed) and of U in the rows that it shares."""
    n = len(starts) - 1
    shared = starts[stop] - starts[stop - 1]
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
            target = starts[below[top + a]]
            for b in range(a + 1, shared):
                target = seek(below, target, top + b)
                values[_lower(n, target)] -= update[b, a]
                values[_upper(n, target)] -= update[a, b]
                target += 1


@callee
def _start_panel_inverse(
    starts: np.ndarray,
    below: np.ndarray,
    factors: np.ndarray,
    inverse: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Give a panel's inverse the terms that come from the block of its shared rows."""
    n = len(starts) - 1
    top = starts[stop - 1]
    shared = starts[stop] - top
    block = np.empty((shared, shared), dtype=factors.dtype)
    for a in range(shared):
        block[a, a] = inverse[below[top + a]]
        target = starts[below[top + a]]
        for b in range(a + 1, shared):
            target = seek(below, target, top + b)
            block[b, a] = inverse[_lower(n, target)]
            block[a, b] = inverse[_upper(n, target)]
            target += 1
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
    n = len(starts) - 1
    inverse = np.zeros_like(factors)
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
                target = starts[below[a]]
                for b in range(a + 1, end):
                    target = seek(below, target, b)
                    under, over = inverse[_lower(n, target)], inverse[_upper(n, target)]
                    inverse[_lower(n, b)] -= under * lower
                    inverse[_upper(n, b)] -= upper * over
                    down += over * factors[_lower(n, b)]
                    across += factors[_upper(n, b)] * under
                    target += 1
                inverse[_lower(n, a)] -= down
                inverse[_upper(n, a)] -= across
            reciprocal = 1 / factors[j]
            diagonal = 1.0
            for a in range(starts[j], end):
                inverse[_upper(n, a)] *= reciprocal
                diagonal -= factors[_upper(n, a)] * inverse[_lower(n, a)]
            inverse[j] = diagonal * reciprocal
    return inverse


@callee
def _divide_row(sides: np.ndarray, row: int, pivot: float) -> None:
    for side in range(sides.shape[1]):
        sides[row, side] /= pivot


@kernel
def solve(
    starts: np.ndarray,
    below: np.ndarray,
    factors: np.ndarray,
    sides: np.ndarray,
    transposed: bool,
) -> None:
    """Overwrite each column of ``sides`` with its solution, from real factors."""
    n = len(starts) - 1
    # The first slots of the triangles for the two passes: L and U, or U' and L'.
    forward, backward = n, n + 1
    if transposed:
        forward, backward = backward, forward
    width = sides.shape[1]
    for j in range(n):
        if transposed:
            _divide_row(sides, j, factors[j])
        for a in range(starts[j], starts[j + 1]):
            row = np.uint64(below[a])
            multiple = factors[forward + 2 * a]
            for side in range(width):
                sides[row, side] -= multiple * sides[np.uint64(j), side]
    for j in range(n - 1, -1, -1):
        for a in range(starts[j], starts[j + 1]):
            row = np.uint64(below[a])
            multiple = factors[backward + 2 * a]
            for side in range(width):
                sides[np.uint64(j), side] -= multiple * sides[row, side]
        if not transposed:
            _divide_row(sides, j, factors[j])
