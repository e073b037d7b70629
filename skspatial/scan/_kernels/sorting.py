"""A radix sort of squared distances, which takes their rows along."""

import numpy as np

from skspatial._runtime.kernels import callee, kernel

_MANTISSA_BITS = 52


@callee
def _insertion_pass(
    keys: np.ndarray, rows: np.ndarray, count: int, gap: int, budget: int
) -> bool:
    """Sort every ``gap``-th element, unless that takes more moves than the budget."""
    for i in range(gap, count):
        key = keys[i]
        row = rows[i]
        if keys[i - gap] <= key:
            continue
        j = i
        while j >= gap and keys[j - gap] > key:
            keys[j] = keys[j - gap]
            rows[j] = rows[j - gap]
            j -= gap
            budget -= 1
        keys[j] = key
        rows[j] = row
        if budget < 0:
            return False
    return True


@kernel(inline="always")
def _finish_sort(keys: np.ndarray, rows: np.ndarray, count: int) -> None:
    """Sort nearly sorted keys; Shell's method bounds the cost if they are not."""
    # For a bare 1, numba would compile the callee a second time.
    if _insertion_pass(keys, rows, count, np.int64(1), 8 * count):
        return
    gap = count
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        _insertion_pass(keys, rows, count, gap, count * count)


@callee
def radix_sort(
    squares: np.ndarray,
    rows: np.ndarray,
    count: int,
    sorted_squares: np.ndarray,
    sorted_rows: np.ndarray,
    work: np.ndarray,
    buckets: np.ndarray,
) -> None:
    """Write the first ``count`` squares and their rows in ascending order.

    The bits of a positive float rise with its value, so the leading bits of a squared
    distance make a two-digit key that suits dense and sparse places alike. The few
    rows that share a key are then put in exact order.

    ``work`` and ``buckets`` are scratch space of two rows each. The width of
    ``buckets``, a power of two, is the base of the digits.
    """
    keys = work[0]
    by_low_digit = work[1]
    lows = buckets[0]
    highs = buckets[1]
    digit_bits = 0
    while 1 << digit_bits < len(lows):
        digit_bits += 1
    digit_mask = (1 << digit_bits) - 1

    # A quarter of a key's bits come from the exponent, and the rest from the mantissa.
    shift = _MANTISSA_BITS - (2 * digit_bits - digit_bits // 2)
    patterns = squares.view(np.int64)
    farthest = 0
    for i in range(count):
        farthest = max(farthest, patterns[i])
    # The farthest row gets the greatest key, and the very nearest share the key 0.
    base = (farthest >> shift) - (1 << 2 * digit_bits) + 1
    for i in range(count):
        keys[i] = max((patterns[i] >> shift) - base, 0)

    # Count the digits, and turn the counts into the position where each bucket starts.
    for bucket in range(len(lows)):
        lows[bucket] = 0
        highs[bucket] = 0
    for i in range(count):
        lows[np.uint32(keys[i] & digit_mask)] += 1
        highs[np.uint32(keys[i] >> digit_bits)] += 1
    low_start = np.uint32(0)
    high_start = np.uint32(0)
    for bucket in range(len(lows)):
        low_count = lows[bucket]
        lows[bucket] = low_start
        low_start = np.uint32(low_start + low_count)
        high_count = highs[bucket]
        highs[bucket] = high_start
        high_start = np.uint32(high_start + high_count)

    for i in range(count):
        digit = np.uint32(keys[i] & digit_mask)
        position = lows[digit]
        by_low_digit[position] = i
        lows[digit] = position + 1
    for i in range(count):
        source = by_low_digit[i]
        digit = np.uint32(keys[source] >> digit_bits)
        position = highs[digit]
        sorted_rows[position] = rows[source]
        sorted_squares[position] = squares[source]
        highs[digit] = position + 1
    _finish_sort(sorted_squares, sorted_rows, count)
