"""An order of elimination that keeps the factors sparse, and their work local."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from skspatial._kernels import kernel


@kernel
def elimination_tree(
    starts: np.ndarray, neighbors: np.ndarray, rank: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Return the first place below each place in its column of the factor, or else n.

    ``starts`` and ``neighbors`` are symmetric links, and ``order`` inverts ``rank``.
    """
    n = len(rank)
    parent, shortcut = np.full(n, n), np.full(n, n)
    for place, row in enumerate(order):
        for neighbor in neighbors[starts[row] : starts[row + 1]]:
            node = rank[neighbor]
            while node < place:  # up to its root so far, which gets this parent
                above, shortcut[node] = shortcut[node], place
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
    places, ends = np.empty(n, dtype=np.int64), np.full(n + 1, n)
    for node in range(n - 1, -1, -1):
        places[node] = ends[node] = ends[parent[node]] - 1
        ends[parent[node]] -= sizes[node]
    return places


def elimination_rank(links: sparse.csr_array) -> np.ndarray:
    """Return each row's place in SuperLU's minimum degree order, subtree by subtree.

    That order jumps about the map. Gathering its subtrees adds no entry to the factors,
    and keeps the entries in use within the cache.
    """
    both = sparse.csc_array((links + links.T) != 0, dtype=float)
    dominant = sparse.csc_array(both + sparse.diags_array(both.sum(axis=0) + 1))
    # Only the order is wanted, so the factorisation may drop everything.
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    rank = spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c.astype(np.int64)
    starts, neighbors = both.indptr.astype(np.int64), both.indices.astype(np.int64)
    return postorder(elimination_tree(starts, neighbors, rank, np.argsort(rank)))[rank]
