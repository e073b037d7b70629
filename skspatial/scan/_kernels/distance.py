"""Write neighbour lists by distance."""

import math

import numpy as np

from skspatial._runtime.kernels import callee, kernel
from skspatial.scan._kernels.lanes import borrow
from skspatial.scan._kernels.sorting import radix_sort

# So many successive centres share one shortlist of rows.
_GROUP = 16
# So many successive rows are ruled out at once.
_STRIDE = 32
# A distance beyond any other, whose square is still finite.
_FAR = 1e150
# A bound is widened by this factor, lest rounding make it too tight.
_SAFETY = 1 + 1e-9


@callee
def _within(
    points: np.ndarray,
    count: int,
    center: np.ndarray,
    reach: float,
    squares: np.ndarray,
    near: np.ndarray,
) -> np.int64:
    """Return how many of the first ``count`` points are within reach of the centre.

    Their positions are written to ``near``, and their squared distances to ``squares``.
    """
    xs, ys, zs = points[0], points[1], points[2]
    x, y, z = center[0], center[1], center[2]
    for i in range(count):
        squares[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
    kept = np.uint64(0)
    limit = reach * reach
    for start in range(np.uint64(0), np.uint64(count), np.uint64(_STRIDE)):
        stop = min(start + np.uint64(_STRIDE), np.uint64(count))
        if stop - start == _STRIDE:  # where points go in map order, most are far
            inside = 0
            for step in range(_STRIDE):
                inside += squares[start + np.uint64(step)] <= limit
            if not inside:
                continue
        # Every point is written, and a far one is overwritten. That needs no branch.
        for i in range(start, stop):
            square = squares[i]
            squares[kept] = square
            near[kept] = i
            kept += np.uint64(square <= limit)
    return np.int64(kept)


@callee
def _write_entries(
    entries: np.ndarray,
    squares: np.ndarray,
    rows: np.ndarray,
    radius: float,
    tolerance: float,
) -> int:
    """Fill one list from sorted squared distances and rows, and return its length."""
    count = len(squares)
    length = min(count, len(entries))
    while length and squares[length - 1] > (radius + tolerance) ** 2:
        length -= 1
    for j in range(min(length, count - 1)):
        # Squares differ by about twice the distance times the distances' difference.
        step = squares[j + 1] - squares[j]
        may_end = step * step > 4 * tolerance * tolerance * squares[j + 1]
        entries[j] = 2 * rows[j] + may_end
    if 0 < length == count:
        entries[length - 1] = 2 * rows[length - 1] + 1
    return length


@callee
def _distance(centers: np.ndarray, first: int, second: int) -> float:
    total = 0.0
    for axis in range(3):
        total += (centers[first, axis] - centers[second, axis]) ** 2
    return math.sqrt(total)


@kernel
def _order_by_distance(
    points: np.ndarray,
    centers: np.ndarray,
    radius: float,
    tolerance: float,
    entries: np.ndarray,
    lengths: np.ndarray,
    floats: np.ndarray,
    integers: np.ndarray,
    buckets: np.ndarray,
) -> None:
    """Do the work of ``order_by_distance``, in the scratch space that it provides."""
    points = borrow(points)
    centers = borrow(centers)
    entries = borrow(entries)
    floats = borrow(floats)
    integers = borrow(integers)
    buckets = borrow(buckets)
    shortlist = floats[:3]
    squares = floats[3]
    sorted_squares = floats[4]
    work = integers[:2]
    shortlist_rows = integers[2]
    near = integers[3]
    sorted_rows = integers[4]

    depth = entries.shape[1]
    margin = 4 * tolerance
    n_listed = np.int64(0)
    last_reach = _FAR
    for c in range(len(centers)):
        step = _distance(centers, c, max(c - 1, 0))
        reach = (min(last_reach + step, radius) + margin) * _SAFETY
        # The first centre has no bound on its reach, so the second lists anew.
        if c % _GROUP == 0 or c == 1:
            spread = 0.0
            for other in range(c, min(c + _GROUP - c % _GROUP, len(centers))):
                spread = max(spread, _distance(centers, c, other))
            group_reach = (reach + 2 * spread + margin) * _SAFETY
            n_listed = _within(
                points,
                points.shape[1],
                centers[c],
                group_reach,
                squares,
                shortlist_rows,
            )
            for axis in range(3):
                for i in range(n_listed):
                    shortlist[axis, i] = points[axis, shortlist_rows[i]]
        count = _within(shortlist, n_listed, centers[c], reach, squares, near)
        for i in range(count):
            near[i] = shortlist_rows[near[i]]
        if count:
            radix_sort(squares, near, count, sorted_squares, sorted_rows, work, buckets)
        lengths[c] = _write_entries(
            entries[c], sorted_squares[:count], sorted_rows, radius, tolerance
        )
        last_reach = math.sqrt(sorted_squares[depth]) if count > depth else _FAR


def order_by_distance(
    points: np.ndarray,
    centers: np.ndarray,
    radius: float,
    tolerance: float,
    entries: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write each centre's neighbour list to ``entries``, and its length to ``lengths``.

    ``points`` is 3 by m, and ``centers`` has three columns. A list ends at the radius,
    and distances within the tolerance of each other are equal.

    By the triangle inequality, a list reaches no farther than the one before plus the
    distance between their centres. So if successive centres are near, few rows beyond
    its own need sorting.
    """
    n_buckets = 64
    while n_buckets < min(entries.shape[1] // 4, 4096):
        n_buckets *= 2
    width = points.shape[1] + 1
    floats = np.empty((5, width))
    integers = np.empty((5, width), dtype=np.uint32)
    buckets = np.empty((2, n_buckets), dtype=np.uint32)
    _order_by_distance(
        points, centers, radius, tolerance, entries, lengths, floats, integers, buckets
    )
