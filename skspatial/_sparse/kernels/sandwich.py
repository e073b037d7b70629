"""Entries of A⁻¹ C B⁻¹, and of A⁻¹ C A⁻¹ for five more C, on the pattern of ``lu``.

The inverse of [[A, C], [0, B]] has the corner -A⁻¹ C B⁻¹. With its halves interleaved,
that matrix has the pattern of A, with a triangular block for each entry. So these are
the factors and the selected inverse of ``lu``, on blocks. Sparse elimination spends
most of its time finding entries, which makes six C cost little more than one.

A panel's columns all end in the same rows, so a row is named by how far from the end
of a column it is: its ``depth``, which is 1 for the last.
"""

import numpy as np

from skspatial._runtime.kernels import callee, kernel
from skspatial._runtime.vectors import load, store
from skspatial._sparse.kernels.blocks import invert, less_product, product
from skspatial._sparse.kernels.lu import seek


@callee(forceinline=True)
def _pair(starts: np.ndarray, column: int, depth: int) -> int:
    """Return the slot of a column's entry below the diagonal. Its mirror's is next."""
    return len(starts) - 1 + 2 * (starts[np.uint64(column + 1)] - depth)


@callee(forceinline=True)
def _update_column(
    starts: np.ndarray,
    below: np.ndarray,
    values: np.ndarray,
    columns: tuple[int, int],
    depth: int,
) -> None:
    """Subtract eliminated columns' part from the row and column at this depth."""
    first, stop = columns
    n = len(starts) - 1
    end = starts[stop]
    target = below[end - depth]
    diagonal = load(values, target)
    entry = starts[target]
    for k in range(first, stop):
        own = _pair(starts, k, depth)
        diagonal = less_product(diagonal, load(values, own), load(values, own + 1))
    store(values, target, diagonal)
    for later in range(depth - 1, 0, -1):
        entry = seek(below, entry, end - later)
        slot = n + 2 * entry
        under, over = load(values, slot), load(values, slot + 1)
        for k in range(first, stop):
            own = _pair(starts, k, depth)
            other = _pair(starts, k, later)
            under = less_product(under, load(values, other), load(values, own + 1))
            over = less_product(over, load(values, own), load(values, other + 1))
        store(values, slot, under)
        store(values, slot + 1, over)
        entry += 1


@kernel
def factor_blocks(
    starts: np.ndarray, below: np.ndarray, panels: np.ndarray, values: np.ndarray
) -> None:
    """Overwrite a matrix with L, the inverse of each pivot, and the rest of U."""
    for panel in range(len(panels) - 1):
        first, stop = panels[panel], panels[panel + 1]
        for j in range(first, stop):
            height = starts[j + 1] - starts[j]
            if j > first:
                _update_column(starts, below, values, (first, j), height + 1)
            invert(values, j)
            for depth in range(height, 0, -1):
                slot = _pair(starts, j, depth)
                store(values, slot, product(load(values, slot), load(values, j)))
        for depth in range(starts[stop] - starts[stop - 1], 0, -1):
            _update_column(starts, below, values, (first, stop), depth)


@callee(forceinline=True)
def _pass_back(
    starts: np.ndarray,
    below: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    columns: tuple[int, int],
    depth: int,
) -> None:
    """Give columns their terms from the inverse's finished row and column at a depth.

    ``factors`` are those columns' own, from their first entry on.
    """
    first, stop = columns
    n = len(starts) - 1
    end = starts[stop]
    shift = n + 2 * starts[first]
    source = below[end - depth]
    diagonal = load(values, source)
    entry = starts[source]
    for k in range(first, stop):
        own = _pair(starts, k, depth)
        lower, upper = load(factors, own - shift), load(factors, own + 1 - shift)
        store(values, own, less_product(load(values, own), diagonal, lower))
        store(values, own + 1, less_product(load(values, own + 1), upper, diagonal))
    for later in range(depth - 1, 0, -1):
        entry = seek(below, entry, end - later)
        under, over = load(values, n + 2 * entry), load(values, n + 2 * entry + 1)
        for k in range(first, stop):
            own = _pair(starts, k, depth)
            other = _pair(starts, k, later)
            lower, upper = load(factors, own - shift), load(factors, own + 1 - shift)
            store(values, other, less_product(load(values, other), under, lower))
            store(values, other + 1, less_product(load(values, other + 1), upper, over))
            lower = load(factors, other - shift)
            upper = load(factors, other + 1 - shift)
            store(values, own, less_product(load(values, own), over, lower))
            store(values, own + 1, less_product(load(values, own + 1), upper, under))
        entry += 1


@kernel
def invert_blocks(
    starts: np.ndarray,
    below: np.ndarray,
    panels: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Overwrite factors with the inverse on their pattern, by Takahashi's recurrence.

    ``factors`` is room for the largest panel's entries. Its last two blocks must be
    zero and the identity.
    """
    n = len(starts) - 1
    zero = load(factors, len(factors) - 2)
    identity = load(factors, len(factors) - 1)
    for panel in range(len(panels) - 2, -1, -1):
        first, stop = panels[panel], panels[panel + 1]
        shift = n + 2 * starts[first]
        for slot in range(shift, n + 2 * starts[stop]):
            store(factors, slot - shift, load(values, slot))
            store(values, slot, zero)
        for depth in range(1, starts[stop] - starts[stop - 1] + 1):
            _pass_back(starts, below, values, factors, (first, stop), depth)
        for j in range(stop - 1, first - 1, -1):
            height = starts[j + 1] - starts[j]
            reciprocal = load(values, j)
            diagonal = identity
            for depth in range(height, 0, -1):
                slot = _pair(starts, j, depth)
                upper = load(factors, slot + 1 - shift)
                diagonal = less_product(diagonal, upper, load(values, slot))
                store(values, slot + 1, product(reciprocal, load(values, slot + 1)))
            store(values, j, product(reciprocal, diagonal))
            if j > first:
                _pass_back(starts, below, values, factors, (first, j), height + 1)
