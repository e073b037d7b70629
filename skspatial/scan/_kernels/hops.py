"""Write neighbour lists by hops along a graph."""

import numpy as np

from skspatial._runtime.kernels import kernel


@kernel
def order_by_hops(
    indptr: np.ndarray,
    indices: np.ndarray,
    alive: np.ndarray,
    centers: np.ndarray,
    radius: float,
    entries: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write each centre's neighbour list to ``entries``, and its length to ``lengths``.

    The graph is in CSR form, and is searched breadth first for up to ``radius`` hops.
    Paths cross the rows that are not ``alive``, but those are not listed.
    """
    depth = entries.shape[1]
    last_seen_from = np.full(len(alive), -1)
    queue = np.empty(len(alive), dtype=np.int64)
    for c in range(len(centers)):
        queue[0] = centers[c]
        last_seen_from[centers[c]] = c
        ring_start = 0
        n_queued = 1
        n_found = 0
        hops = 0
        while ring_start < n_queued and n_found < depth and hops <= radius:
            ring_end = n_queued
            for position in range(ring_start, ring_end):
                row = queue[position]
                if alive[row]:
                    if n_found < depth:
                        entries[c, n_found] = 2 * row
                    n_found += 1
                for link in range(indptr[row], indptr[row + 1]):
                    neighbor = indices[link]
                    if last_seen_from[neighbor] != c:
                        last_seen_from[neighbor] = c
                        queue[n_queued] = neighbor
                        n_queued += 1
            if 0 < n_found <= depth:  # the whole ring fits, so a window may end here
                entries[c, n_found - 1] |= 1
            ring_start = ring_end
            hops += 1
        lengths[c] = min(n_found, depth)
