"""Kernels that write fans: the rows about a centre, from near to far.

An entry of a fan is twice a row's number, plus one if no later row is as near. Each
kernel also writes how many entries a fan has, and whether they are all it could have.
"""

import math
from typing import NamedTuple

import numpy as np

from skspatial._kernels import kernel
from skspatial.scan._kernels.lanes import borrow

# How many nearby centres share one shortlist of rows, and how many rows are ruled
# out at once.
_GROUP, _STRETCH = 16, 32


@kernel
def _insertion_pass(
    keys: np.ndarray, rows: np.ndarray, count: int, gap: int, budget: int
) -> bool:
    """Sort every ``gap``-th element, unless that takes more moves than the budget."""
    for i in range(gap, count):
        key, row, j = keys[i], rows[i], i
        if keys[i - gap] <= key:
            continue
        while j >= gap and keys[j - gap] > key:
            keys[j], rows[j] = keys[j - gap], rows[j - gap]
            j -= gap
            budget -= 1
        keys[j], rows[j] = key, row
        if budget < 0:
            return False
    return True


@kernel
def _finish_sort(keys: np.ndarray, rows: np.ndarray, count: int) -> None:
    """Sort nearly sorted keys; Shell's method bounds the cost if they are not."""
    gap, budget = count // count, 8 * count
    if _insertion_pass(keys, rows, count, gap, budget):
        return
    gap = count
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        _insertion_pass(keys, rows, count, gap, count * count)


class Fans(NamedTuple):
    """The fans of a tile, shape by shape. Their entries number into ``rows``."""

    rows: np.ndarray
    entries: np.ndarray
    counts: np.ndarray
    complete: np.ndarray

    @classmethod
    def empty(cls, rows: np.ndarray, n_fans: int, depth: int) -> "Fans":
        dtype = np.uint16 if len(rows) <= 2**15 else np.uint32
        return cls(
            rows.astype(np.uint32),
            np.zeros((n_fans, depth), dtype=dtype),
            np.empty(n_fans, dtype=np.int64),
            np.empty(n_fans, dtype=bool),
        )

    def part(self, start: int, stop: int) -> "Fans":
        """Return a view of some of the fans."""
        return Fans(self.rows, *(array[start:stop] for array in self[1:]))

    def compact(self) -> "Fans":
        """Return these fans over only the rows that they reach."""
        numbers = np.zeros(len(self.rows), dtype=np.uint32)
        _renumber(self.entries, self.counts, numbers)
        rows = self.rows[numbers > 0]
        dtype = np.uint16 if len(rows) <= 2**15 else np.uint32
        entries = self.entries.astype(dtype, copy=False)
        return Fans(rows, entries, self.counts, self.complete)

    def drop_deleted(self, alive: np.ndarray, largest: int) -> np.ndarray:
        """Drop deleted rows in place, and mark the fans that are still long enough."""
        if not (remaining := alive[self.rows]).all():
            drop_rows(self.entries, self.counts, remaining)
        closed = (self.entries[:, largest - 1] & 1) == 1
        return self.complete | closed | (self.counts > largest)

    def mended(self, sources: np.ndarray, fresh: "Fans") -> "Fans":
        """Return our fans at ``sources``, and the fresh ones in turn at each -1."""
        rows = np.append(
            self.rows, fresh.rows[~np.isin(fresh.rows, self.rows, kind="table")]
        )
        numbers = np.empty(rows.max() + 1, dtype=np.uint32)
        numbers[rows] = np.arange(len(rows))
        result = Fans.empty(rows, len(sources), self.entries.shape[1])
        for fans, own, chosen in (
            (self, sources >= 0, sources[sources >= 0]),
            (fresh, sources < 0, np.arange(len(fresh.counts))),
        ):
            _copy_fans(fans, chosen, numbers[fans.rows], result, np.flatnonzero(own))
        return result


@kernel
def _copy_fans(
    fans: Fans,
    chosen: np.ndarray,
    numbers: np.ndarray,
    result: Fans,
    places: np.ndarray,
) -> None:
    """Copy some fans to their places in the result, with their rows renumbered."""
    for position, c in enumerate(chosen):
        place, count = places[position], fans.counts[c]
        source, target = fans.entries[c], result.entries[place]
        for j in range(np.uint64(count)):
            target[j] = 2 * numbers[np.uint64(source[j] >> 1)] + (source[j] & 1)
        result.counts[place], result.complete[place] = count, fans.complete[c]


@kernel
def _renumber(entries: np.ndarray, counts: np.ndarray, numbers: np.ndarray) -> None:
    """Number the rows that fans reach from 1 in ``numbers``, and from 0 in the fans."""
    numbers[0] = 1
    for c in range(len(entries)):
        for j in range(np.uint64(counts[c])):
            numbers[np.uint64(entries[c, j] >> 1)] = 1
    total = 0
    for row in range(len(numbers)):
        total += numbers[row]
        numbers[row] *= total
    for c in range(len(entries)):
        for j in range(np.uint64(counts[c])):
            entry = entries[c, j]
            entries[c, j] = 2 * numbers[np.uint64(entry >> 1)] - 2 + (entry & 1)


@kernel
def _within(
    points: np.ndarray,
    m: int,
    center: np.ndarray,
    reach: float,
    squares: np.ndarray,
    near: np.ndarray,
) -> np.int64:
    """List those of the first m points within reach, with their squared distances."""
    xs, ys, zs = points[0], points[1], points[2]
    x, y, z = center[0], center[1], center[2]
    for i in range(m):
        squares[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
    kept, limit = np.uint64(0), reach * reach
    for start in range(np.uint64(0), np.uint64(m), np.uint64(_STRETCH)):
        stop = min(start + np.uint64(_STRETCH), np.uint64(m))
        if stop - start == _STRETCH:  # where points go in map order, most are far
            inside = 0
            for step in range(_STRETCH):
                inside += squares[start + np.uint64(step)] <= limit
            if not inside:
                continue
        for i in range(start, stop):
            square = squares[i]
            squares[kept], near[kept] = square, i
            kept += np.uint64(square <= limit)
    return np.int64(kept)


@kernel
def _radix_sort(
    squares: np.ndarray,
    rows: np.ndarray,
    count: int,
    ranked: np.ndarray,
    work: np.ndarray,
    buckets: np.ndarray,
) -> None:
    """Sort ``squares`` into ``ranked``, and ``rows`` with them into ``work[0]``.

    The bits of a positive float rise with its value, so the leading bits of a squared
    distance make a two-digit key that suits dense and sparse places alike. The few
    rows that share a key are then put in exact order.
    """
    ordered, keys, by_low, lows, highs = (
        work[0],
        work[1],
        work[2],
        buckets[0],
        buckets[1],
    )
    patterns, bits = squares.view(np.int64), 0
    while 1 << bits < len(lows):
        bits += 1
    shift, mask, farthest = 52 - (2 * bits - bits // 2), (1 << bits) - 1, 0
    for i in range(count):
        farthest = max(farthest, patterns[i])
    base = (farthest >> shift) - (1 << 2 * bits) + 1
    for i in range(count):
        keys[i] = max((patterns[i] >> shift) - base, 0)
    for bucket in range(len(lows)):
        lows[bucket] = highs[bucket] = 0
    for i in range(count):
        lows[np.uint32(keys[i] & mask)] += 1
        highs[np.uint32(keys[i] >> bits)] += 1
    low_total = high_total = np.uint32(0)
    for bucket in range(len(lows)):
        lows[bucket], low_total = low_total, np.uint32(low_total + lows[bucket])
        highs[bucket], high_total = high_total, np.uint32(high_total + highs[bucket])
    for i in range(count):
        digit = np.uint32(keys[i] & mask)
        slot = lows[digit]
        by_low[slot], lows[digit] = i, slot + 1
    for i in range(count):
        source = by_low[i]
        digit = np.uint32(keys[source] >> bits)
        slot = highs[digit]
        ordered[slot], ranked[slot], highs[digit] = (
            rows[source],
            squares[source],
            slot + 1,
        )
    _finish_sort(ranked, ordered, count)


@kernel
def _write_fan(
    fans: Fans,
    c: int,
    ranked: np.ndarray,
    rows: np.ndarray,
    radius: float,
    tolerance: float,
) -> None:
    fan, count = fans.entries[c], len(ranked)
    size = min(count, len(fan))
    while size and ranked[size - 1] > (radius + tolerance) ** 2:
        size -= 1
    for j in range(min(size, count - 1)):
        step = ranked[j + 1] - ranked[j]
        fan[j] = 2 * rows[j] + (step * step > 4 * tolerance * tolerance * ranked[j + 1])
    if 0 < size == count:
        fan[size - 1] = 2 * rows[size - 1] + 1
    fans.counts[c], fans.complete[c] = size, size < len(fan)


@kernel
def _gap(centers: np.ndarray, a: int, b: int) -> float:
    total = 0.0
    for axis in range(3):
        total += (centers[a, axis] - centers[b, axis]) ** 2
    return math.sqrt(total)


@kernel
def order_by_distance(
    points: np.ndarray, centers: np.ndarray, radius: float, tolerance: float, fans: Fans
) -> None:
    """Order ``points`` (3 by m) about each centre. Successive centres should be near.

    By the triangle inequality, a fan reaches no farther than an earlier one plus the
    gap between their centres. So few rows beyond its own need sorting.
    """
    m, depth, n_buckets = points.shape[1], fans.entries.shape[1], 64
    while n_buckets < min(depth // 4, 4096):
        n_buckets *= 2
    floats, integers = np.empty((5, m + 1)), np.empty((5, m + 1), dtype=np.uint32)
    digits = np.empty((2, n_buckets), dtype=np.uint32)
    reals, work, buckets = borrow(floats), borrow(integers), borrow(digits)
    shortlist, squares, ranked = reals[:3], reals[3], reals[4]
    near, numbers, points, centers = work[3], work[4], borrow(points), borrow(centers)
    fans = Fans(
        borrow(fans.rows),
        borrow(fans.entries),
        borrow(fans.counts),
        borrow(fans.complete),
    )
    listed, last, margin = 0, 1e150, 4 * tolerance
    for c in range(len(centers)):
        reach = (min(last + _gap(centers, c, max(c - 1, 0)), radius) + margin) * (
            1 + 1e-9
        )
        if c % _GROUP == 0 or c == 1:
            spread = 0.0
            for other in range(c, min(c + _GROUP - c % _GROUP, len(centers))):
                spread = max(spread, _gap(centers, c, other))
            wide = (reach + 2 * spread + margin) * (1 + 1e-9)
            listed = _within(points, m, centers[c], wide, squares, numbers)
            for axis in range(3):
                for i in range(listed):
                    shortlist[axis, i] = points[axis, numbers[i]]
        count = _within(shortlist, listed, centers[c], reach, squares, near)
        for i in range(count):
            near[i] = numbers[near[i]]
        if count:
            _radix_sort(squares, near, count, ranked, work, buckets)
        _write_fan(fans, c, ranked[:count], work[0], radius, tolerance)
        last = math.sqrt(ranked[depth]) if count > depth else 1e150
    floats[0, 0], integers[0, 0], digits[0, 0] = (
        0,
        0,
        0,
    )  # they must outlive their views


@kernel
def order_by_hops(
    indptr: np.ndarray,
    indices: np.ndarray,
    alive: np.ndarray,
    centers: np.ndarray,
    radius: float,
    result: Fans,
) -> None:
    """Order rows breadth first. Paths cross deleted rows, which are not listed."""
    _, fans, counts, complete = result
    depth, seen = fans.shape[1], np.full(len(alive), -1)
    queue = np.empty(len(alive), dtype=np.int64)
    for c in range(len(centers)):
        queue[0], seen[centers[c]] = centers[c], c
        head, tail, size, hops = 0, 1, 0, 0
        while head < tail and size < depth and hops <= radius:
            ring_end = tail
            for position in range(head, ring_end):
                row = queue[position]
                if alive[row]:
                    if size < depth:
                        fans[c, size] = 2 * row
                    size += 1
                for link in range(indptr[row], indptr[row + 1]):
                    if seen[indices[link]] != c:
                        seen[indices[link]], queue[tail] = c, indices[link]
                        tail += 1
            if 0 < size <= depth:
                fans[c, size - 1] |= 1
            head, hops = ring_end, hops + 1
        counts[c], complete[c] = min(size, depth), size < depth


@kernel
def drop_rows(fans: np.ndarray, counts: np.ndarray, alive: np.ndarray) -> None:
    """Close up fans over their deleted rows, with no branch to mispredict.

    A deleted entry hands its right to end a window to the entry before it.
    """
    for c in range(len(fans)):
        size, last = np.int64(0), np.int64(0)
        for j in range(np.uint64(counts[c])):
            entry = np.int64(fans[c, j])
            stays = np.int64(alive[np.uint64(entry >> 1)])
            last = (entry & -stays) | ((last | (entry & 1)) & (stays - 1))
            size += stays
            fans[c, np.uint64(size - np.int64(size > 0))] = last
        for j in range(size, counts[c]):
            fans[c, j] = 0
        counts[c] = size


@kernel
def select_units(
    fans: np.ndarray,
    counts: np.ndarray,
    masses: np.ndarray,
    offsets: np.ndarray,
    bounds: tuple[int, int],
    entries: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Replace each place p in the fans by its units, ``offsets[p]`` up to the next.

    A window may end where it could before, if the places' ``masses`` so far lie within
    ``bounds``. ``entries`` needs two spare columns.
    """
    least, most = bounds
    for c in range(len(fans)):
        fan, result = fans[c], entries[c]
        total, size, closed, last = 0.0, np.int64(0), np.int64(0), np.int64(0)
        for j in range(np.uint64(counts[c])):
            place = np.uint64(fan[j] >> 1)
            total += masses[place]
            if total > most:
                break
            first, stop = offsets[place], offsets[place + np.uint64(1)]
            if stop - first > 1:
                for unit in range(first, stop - 1):
                    result[np.uint64(size)] = 2 * unit
                    size += 1
            # With no branch, since whether a row lies in a run cannot be predicted.
            present = np.int64(stop > first)
            closes = np.int64(fan[j] & 1) & np.int64(total >= least)
            last = ((2 * stop - 2) & -present) | (last & (present - 1)) | closes
            size += present
            result[np.uint64(size - np.int64(size > 0))] = last
            closed = size if closes else closed
        sizes[c] = closed
        for j in range(closed, size + 1):
            result[j] = 0


@kernel
def segment_stops(
    entries: np.ndarray,
    counts: np.ndarray,
    masses: np.ndarray,
    edges: np.ndarray,
    stops: np.ndarray,
) -> None:
    """Write how many entries of each fan hold no more rows than each edge."""
    for c in range(len(entries)):
        j, total = 0, 0.0
        for segment in range(len(edges) - 1):
            while (
                j < counts[c]
                and total + masses[entries[c, j] >> 1] <= edges[segment + 1]
            ):
                total += masses[entries[c, j] >> 1]
                j += 1
            stops[c, segment] = j
