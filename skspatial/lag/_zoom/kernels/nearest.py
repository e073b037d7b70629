"""The rows nearest to a point, from a kd-tree that is held in plain arrays.

SciPy's tree sorts what it finds by distance, which takes longer than fitting the
window, and a kernel cannot call it. Here the rows within a guessed radius are gathered,
and the radius is then narrowed by counting.
"""

import math
from typing import NamedTuple

import numpy as np

from skspatial._runtime.kernels import callee, kernel

_LEAF_ROWS = 16


class Tree(NamedTuple):
    """Node 1 holds all points, and node i is halved into nodes 2i and 2i + 1.

    ``points`` has three coordinates, leaf by leaf, and ``rows`` says whose they are.
    Leaf j starts at ``leaf_starts[j]``. ``low`` and ``high`` are each node's corners.
    Distances that differ by less than ``tolerance`` are equal.
    """

    points: np.ndarray
    rows: np.ndarray
    leaf_starts: np.ndarray
    low: np.ndarray
    high: np.ndarray
    tolerance: float


class Candidates(NamedTuple):
    """Room for the rows that a search gathers, and for their squared distances."""

    rows: np.ndarray
    squares: np.ndarray


def in_three_dimensions(points: np.ndarray) -> np.ndarray:
    """Give flat points a third coordinate of zero."""
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def build_tree(points: np.ndarray, tolerance: float) -> Tree:
    """Halve the points across their longest side, a whole level at a time."""
    n = len(points)
    points = in_three_dimensions(points)
    rows = np.arange(n)
    lows = [np.zeros((1, 3))]  # there is no node 0
    highs = [np.zeros((1, 3))]
    n_nodes = 1
    while True:
        starts = n * np.arange(n_nodes + 1) // n_nodes
        lows.append(np.minimum.reduceat(points, starts[:-1]))
        highs.append(np.maximum.reduceat(points, starts[:-1]))
        if n <= _LEAF_ROWS * n_nodes:
            break
        sides = highs[-1] - lows[-1]
        node = np.repeat(np.arange(n_nodes), np.diff(starts))
        axis = sides.argmax(axis=1)[node]
        along = points[np.arange(n), axis] - lows[-1][node, axis]
        # The fraction is below one, so this sorts by node and then along its side.
        order = np.argsort(node + along / (2 * sides[node, axis] + 1e-300))
        points = points[order]
        rows = rows[order]
        n_nodes = 2 * n_nodes
    return Tree(points, rows, starts, np.vstack(lows), np.vstack(highs), tolerance)


@callee
def _gather(tree: Tree, point: np.ndarray, radius: float, found: Candidates) -> int:
    """Write the rows within a radius, and count them."""
    points, rows, leaf_starts, low, high, _ = tree
    first_leaf = len(leaf_starts) - 1
    limit = radius * radius
    x, y, z = point[0], point[1], point[2]
    count = 0
    node = 1
    while node:
        gap = 0.0
        for axis in range(3):
            before = low[node, axis] - point[axis]
            past = point[axis] - high[node, axis]
            gap += max(before, past, 0.0) ** 2
        if gap <= limit:
            if node < first_leaf:
                node *= 2
                continue
            leaf = node - first_leaf
            for i in range(leaf_starts[leaf], leaf_starts[leaf + 1]):
                dx, dy, dz = points[i, 0] - x, points[i, 1] - y, points[i, 2] - z
                square = dx * dx + dy * dy + dz * dz
                # A row beyond the radius is not counted, so the next overwrites it.
                found.rows[count] = rows[i]
                found.squares[count] = square
                count += square <= limit
        while node % 2:  # a second half, so its parent is finished too
            node //= 2
        if node > 0:  # on to the second half; node 0 means that the root is finished
            node += 1
    return count


@callee
def _kth_smallest(values: np.ndarray, k: int, high: float) -> float:
    """Return the kth smallest of values from 0 to ``high``, by bisection."""
    low = 0.0
    for _ in range(200):
        middle = (low + high) / 2
        count = 0
        if not low < middle < high:
            break
        for i in range(len(values)):
            count += values[i] <= middle
        if count < k:
            low = middle
        else:
            high = middle
        if count == k:
            break
    largest = 0.0
    for i in range(len(values)):
        largest = max(largest, values[i] if values[i] <= high else 0.0)
    return largest


@callee
def _radix_sorted(rows: np.ndarray, n: int) -> np.ndarray:
    """Sort numbers below n, a byte at a time. ``rows`` is overwritten."""
    spare = np.empty(len(rows), dtype=np.uint32)
    shift = 0
    while n >> shift:
        starts = np.zeros(257, dtype=np.int64)
        for row in rows:
            starts[(row >> shift & 255) + 1] += 1
        for byte in range(256):
            starts[byte + 1] += starts[byte]
        for row in rows:
            byte = row >> shift & 255
            spare[starts[byte]] = row
            starts[byte] += 1
        rows, spare = spare, rows
        shift += 8
    return rows


@kernel(inline="always")
def nearest_rows(
    tree: Tree,
    point: np.ndarray,
    k: int,
    left_out: int,
    guess: float,
    found: Candidates,
) -> tuple[np.ndarray, float]:
    """Return the k nearest rows and their ties in rising order, and their reach.

    The reach is the distance to the farthest. The row ``left_out`` counts among the k,
    but is not returned. ``guess`` is the reach of a point nearby, or zero, and affects
    only the speed.
    """
    radius = max(1.15 * guess, 1e4 * tree.tolerance, 1e-150)
    while True:
        count = _gather(tree, point, radius, found)
        if count >= k:
            last = _kth_smallest(found.squares[:count], k, radius * radius)
            reach = math.sqrt(last) + tree.tolerance
            if reach <= radius:
                break
        radius *= 1.3 if 4 * count > k else 2.0
    members = np.empty(count, dtype=np.uint32)
    size = 0
    limit = max(last, reach * reach)
    for i in range(count):
        members[size] = found.rows[i]
        size += (found.squares[i] <= limit) & (found.rows[i] != left_out)
    return _radix_sorted(members[:size], len(found.rows)), reach
