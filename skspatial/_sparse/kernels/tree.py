"""The elimination tree, in which a column's parent is the first that it updates."""

import numpy as np

from skspatial._runtime.kernels import kernel


@kernel
def elimination_tree(
    starts: np.ndarray, neighbors: np.ndarray, rank: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Return the first place below each place in its column of the factor, or else n.

    ``starts`` and ``neighbors`` are symmetric links, and ``order`` inverts ``rank``.
    """
    n = len(rank)
    parent = np.full(n, n)
    shortcut = np.full(n, n)
    for place, row in enumerate(order):
        for neighbor in neighbors[starts[row] : starts[row + 1]]:
            node = rank[neighbor]
            while node < place:  # up to its root so far, which gets this parent
                above = shortcut[node]
                shortcut[node] = place
                if above == n:
                    parent[node] = place
                node = above
    return parent


@kernel
def postorder(parent: np.ndarray) -> np.ndarray:
    """Return new places, in which every subtree is one run that ends in its root."""
    n = len(parent)
    sizes = np.ones(n + 1, dtype=np.int64)
    for node in range(n):
        sizes[parent[node]] += sizes[node]
    places = np.empty(n, dtype=np.int64)
    ends = np.full(n + 1, n)
    for node in range(n - 1, -1, -1):
        places[node] = ends[node] = ends[parent[node]] - 1
        ends[parent[node]] -= sizes[node]
    return places
