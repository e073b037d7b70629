"""A window's block of W, and the pattern of the factors of I - rho W within it.

The layout is that of ``_sparse.kernels.lu``. A window is small enough to hold each
column of the pattern as a bit set, so an entry is found by counting bits, with no
search.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from skspatial._runtime.kernels import callee
from skspatial._runtime.vectors import intrinsic

_ONE = np.uint64(1)


class Links(NamedTuple):
    """The entries of the block, sorted by row."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


class Pattern(NamedTuple):
    """Column j has the rows ``below[starts[j]:starts[j + 1]]``.

    ``bits[j]`` marks the same rows, 64 to a word, and ``before`` counts the entries
    that precede each word. ``slots`` has the place of each link.
    """

    starts: np.ndarray
    below: np.ndarray
    bits: np.ndarray
    before: np.ndarray
    slots: np.ndarray


@intrinsic
def _count_bits(typing_context: Any, word: Any) -> Any:
    """Count the ones in a 64-bit word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@callee
def lower_slot(bits: np.ndarray, before: np.ndarray, i: int, j: int) -> int:
    """Return the slot of entry (i, j), for i > j. That of (j, i) is the next."""
    column = np.uint64(j)
    word = np.uint64(i >> 6)
    above = bits[column, word] & ((_ONE << np.uint64(i & 63)) - _ONE)
    return len(bits) + 2 * (before[column, word] + _count_bits(above))


@callee
def find_pattern(m: int, links: Links) -> Pattern:
    """Fill the pattern: a column passes its other rows on to its first row's column."""
    rows, columns, _ = links
    # Row i is bit i & 63 of word i >> 6.
    n_words = (m + 63) >> 6
    bits = np.zeros((m, n_words), dtype=np.uint64)
    for link in range(len(rows)):
        i, j = max(rows[link], columns[link]), min(rows[link], columns[link])
        bits[np.uint64(j), np.uint64(i >> 6)] |= _ONE << np.uint64(i & 63)

    before = np.empty((m, n_words), dtype=np.int32)
    starts = np.zeros(m + 1, dtype=np.int64)
    count = 0
    # Only the pages that are written take up memory.
    below = np.empty(m * (m - 1) // 2, dtype=np.uint32)
    for j in range(m):
        first = count
        parent = 0
        for word in range(j >> 6, n_words):
            before[j, np.uint64(word)] = count
            unread = bits[j, np.uint64(word)]
            while unread:
                lowest = unread & (~unread + _ONE)  # the lowest bit alone
                row = 64 * word + _count_bits(lowest - _ONE)
                # The column's first row is its parent, which inherits the others.
                parent = row if count == first else parent
                passed_on = np.uint64(0) if count == first else lowest
                bits[np.uint64(parent), np.uint64(word)] |= passed_on
                below[np.uint64(count)] = row
                count += 1
                unread ^= lowest
        starts[j + 1] = count

    slots = np.empty(len(rows), dtype=np.int64)
    for link in range(len(rows)):
        i, j = max(rows[link], columns[link]), min(rows[link], columns[link])
        slots[link] = lower_slot(bits, before, i, j)
        if rows[link] == j:  # above the diagonal
            slots[link] += 1
    return Pattern(starts, below[:count], bits, before, slots)
