"""Edit neighbour lists: renumber their rows, drop some, or replace them by bins.

Each kernel takes a list in each row of ``entries``, and their ``lengths``.
"""

import numpy as np

from skspatial._runtime.kernels import kernel


@kernel
def renumber(entries: np.ndarray, lengths: np.ndarray, numbers: np.ndarray) -> None:
    """Number the rows that lists reach from 1 in ``numbers``, and from 0 in the lists.

    ``numbers`` must come as zeros, and stays zero for the other rows.
    """
    numbers[0] = 1  # the zeros that pad a list name this row
    for c in range(len(entries)):
        for j in range(np.uint64(lengths[c])):
            numbers[np.uint64(entries[c, j] >> 1)] = 1
    n_reached = 0
    for row in range(len(numbers)):
        n_reached += numbers[row]
        numbers[row] *= n_reached
    for c in range(len(entries)):
        for j in range(np.uint64(lengths[c])):
            entry = entries[c, j]
            entries[c, j] = 2 * numbers[np.uint64(entry >> 1)] - 2 + (entry & 1)


@kernel
def drop_rows(entries: np.ndarray, lengths: np.ndarray, alive: np.ndarray) -> None:
    """Close up the lists over the rows that are not alive.

    If a window could end at a dropped entry, it may end at the entry before it. Bit
    masks stand in for branches, which would be mispredicted.
    """
    for c in range(len(entries)):
        length = np.int64(0)
        last = np.int64(0)
        for j in range(np.uint64(lengths[c])):
            entry = np.int64(entries[c, j])
            stays = np.int64(alive[np.uint64(entry >> 1)])
            if_kept = entry & -stays
            if_dropped = (last | (entry & 1)) & (stays - 1)
            last = if_kept | if_dropped
            length += stays
            entries[c, np.uint64(length - np.int64(length > 0))] = last
        for j in range(length, lengths[c]):
            entries[c, j] = 0
        lengths[c] = length


@kernel
def list_bins(
    entries: np.ndarray,
    lengths: np.ndarray,
    place_sizes: np.ndarray,
    offsets: np.ndarray,
    least: int,
    most: int,
    bin_entries: np.ndarray,
    bin_lengths: np.ndarray,
) -> None:
    """Replace each place p in the lists by its bins, ``offsets[p]`` up to the next.

    A place is a row or a cell. A window may end where it could before, if the places so
    far hold from ``least`` to ``most`` rows. ``bin_entries`` needs two spare columns.
    """
    for c in range(len(entries)):
        source = entries[c]
        target = bin_entries[c]
        n_rows = 0.0
        length = np.int64(0)
        last_end = np.int64(0)
        last = np.int64(0)
        for j in range(np.uint64(lengths[c])):
            place = np.uint64(source[j] >> 1)
            n_rows += place_sizes[place]
            if n_rows > most:
                break
            first = offsets[place]
            stop = offsets[place + np.uint64(1)]
            if stop - first > 1:
                for number in range(first, stop - 1):
                    target[np.uint64(length)] = 2 * number
                    length += 1
            # The place's last bin is written with bit masks and no branch, since
            # whether a row lies in a run of periods cannot be predicted.
            has_bins = np.int64(stop > first)
            may_end = np.int64(source[j] & 1) & np.int64(n_rows >= least)
            if_bins = (2 * stop - 2) & -has_bins
            if_none = last & (has_bins - 1)
            last = if_bins | if_none | may_end
            length += has_bins
            target[np.uint64(length - np.int64(length > 0))] = last
            last_end = length if may_end else last_end
        bin_lengths[c] = last_end
        for j in range(last_end, length + 1):
            target[j] = 0


@kernel
def segment_stops(
    entries: np.ndarray,
    lengths: np.ndarray,
    bin_sizes: np.ndarray,
    edges: np.ndarray,
    stops: np.ndarray,
) -> None:
    """Write how many entries of each list hold no more rows than each segment's end."""
    for c in range(len(entries)):
        j = 0
        n_rows = 0.0
        for segment in range(len(edges) - 1):
            while j < lengths[c]:
                with_next = n_rows + bin_sizes[entries[c, j] >> 1]
                if with_next > edges[segment + 1]:
                    break
                n_rows = with_next
                j += 1
            stops[c, segment] = j
