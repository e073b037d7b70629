"""An order of elimination that keeps the factors sparse, and their work local."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from skspatial._sparse.kernels.tree import elimination_tree, postorder


def elimination_rank(links: sparse.csr_array, *, by_subtree: bool = True) -> np.ndarray:
    """Return each row's place in SuperLU's minimum degree order.

    That order jumps about the map. Gathering it ``by_subtree`` adds no entry to the
    factors, and keeps the entries in use within the cache.
    """
    symmetric = sparse.csc_array((links + links.T) != 0, dtype=float)
    # A heavy diagonal keeps SuperLU from exchanging rows.
    dominant = sparse.csc_array(
        symmetric + sparse.diags_array(symmetric.sum(axis=0) + 1)
    )
    # Only the order is wanted, so the factorisation may drop everything.
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    rank = spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c.astype(np.int64)
    if not by_subtree:
        return rank
    starts = symmetric.indptr.astype(np.int64)
    neighbors = symmetric.indices.astype(np.int64)
    parent = elimination_tree(starts, neighbors, rank, np.argsort(rank))
    return postorder(parent)[rank]
