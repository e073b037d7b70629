"""Kernels that write fans: the rows about a centre, from near to far.

An entry of a fan is twice a row's number, plus one if no later row is as near. Each
kernel also writes how many entries a fan has, and whether they are all it could have.
"""

import numpy as np

from skspatial._kernels import kernel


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


@kernel
def _running_starts(histogram: np.ndarray, enough: int) -> tuple[int, int]:
    """Turn counts into offsets, up to the bucket that brings the total to enough."""
    total = 0
    for bucket in range(len(histogram)):
        size = histogram[bucket]
        histogram[bucket] = total
        total += size
        if total >= enough:
            return bucket, total
    return len(histogram) - 1, total


@kernel
def order_by_distance(
    points: np.ndarray,
    numbers: np.ndarray,
    centers: np.ndarray,
    radius: float,
    tolerance: float,
    digit_bits: int,
    squares: np.ndarray,
    patterns: np.ndarray,
    ranked: np.ndarray,
    scratch: np.ndarray,
    buckets: np.ndarray,
    fans: np.ndarray,
    counts: np.ndarray,
    complete: np.ndarray,
) -> None:
    """Order ``points`` (3 by m) about each centre, by a two-digit radix sort.

    The bits of a positive float rise with its value, so the leading bits of a squared
    distance (``patterns`` views ``squares``) make a key that suits dense and sparse
    places alike. The few rows that share a key are then put in exact order.
    """
    m, depth = points.shape[1], fans.shape[1]
    keys, near, by_low, rows = scratch[0], scratch[1], scratch[2], scratch[3]
    lows, highs = buckets[0], buckets[1]
    mask, largest_key = (1 << digit_bits) - 1, (1 << 2 * digit_bits) - 1
    shift = 52 - (2 * digit_bits - digit_bits // 2)
    limit = (radius + tolerance) ** 2
    for c in range(len(centers)):
        x, y, z = centers[c, 0], centers[c, 1], centers[c, 2]
        for i in range(m):
            dx, dy, dz = points[0, i] - x, points[1, i] - y, points[2, i] - z
            squares[i] = dx * dx + dy * dy + dz * dz
        farthest = 0
        for i in range(m):
            farthest = max(farthest, patterns[i])
        base = (farthest >> shift) - largest_key
        for i in range(m):
            keys[i] = max((patterns[i] >> shift) - base, 0)
        for bucket in range(len(lows)):
            lows[bucket] = highs[bucket] = 0
        for i in range(m):
            highs[np.uint32(keys[i] >> digit_bits)] += 1
        last, count = _running_starts(highs, depth + 1)

        kept = np.uint32(0)
        for i in range(m):
            near[kept] = i
            kept = np.uint32(kept + (keys[i] >> digit_bits <= last))
        for i in range(count):
            lows[np.uint32(keys[near[i]] & mask)] += 1
        _running_starts(lows, count)
        for i in range(count):
            digit = np.uint32(keys[near[i]] & mask)
            by_low[lows[digit]] = near[i]
            lows[digit] += 1
        for i in range(count):
            row = by_low[i]
            digit = np.uint32(keys[row] >> digit_bits)
            rows[highs[digit]], ranked[highs[digit]] = numbers[row], squares[row]
            highs[digit] += 1
        _finish_sort(ranked, rows, count)

        size = min(count, depth)
        while size and ranked[size - 1] > limit:
            size -= 1
        for j in range(min(size, count - 1)):
            step = ranked[j + 1] - ranked[j]
            closes = step * step > 4 * tolerance * tolerance * ranked[j + 1]
            fans[c, j] = 2 * rows[j] + closes
        if size == count:
            fans[c, size - 1] = 2 * rows[size - 1] + 1
        counts[c], complete[c] = size, size < depth


@kernel
def order_by_hops(
    indptr: np.ndarray,
    indices: np.ndarray,
    alive: np.ndarray,
    centers: np.ndarray,
    radius: float,
    seen: np.ndarray,
    queue: np.ndarray,
    fans: np.ndarray,
    counts: np.ndarray,
    complete: np.ndarray,
) -> None:
    """Order rows breadth first. Paths cross deleted rows, which are not listed."""
    depth = fans.shape[1]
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
