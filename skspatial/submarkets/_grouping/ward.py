"""Ward's trees of zones, and their cuts, on plain arrays.

A tree is SciPy's linkage matrix. Its row ``i`` holds two nodes, the height at which
they merge and their joint size, and makes node ``n + i``. The first ``n`` are zones.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import silhouette_score

from skspatial.submarkets._kernels.ward import merge_weighted

_N_SILHOUETTE_COUNTS = 10


def weighted_linkage(
    points: np.ndarray, weights: np.ndarray, adjacency: sparse.csr_array | None
) -> np.ndarray:
    """Return the tree of weighted points, which SciPy and scikit-learn cannot."""
    if adjacency is None:
        linked = np.ones((len(points), len(points)), dtype=bool)
    else:
        linked = adjacency.toarray() != 0
    return merge_weighted(points.copy(), weights / weights.mean(), linked)


def _top_nodes(linkage: np.ndarray, count: int) -> np.ndarray:
    """Return the node that holds each zone when ``count`` clusters are left."""
    n = len(linkage) + 1
    n_merges = n - count
    ancestor = np.arange(n + n_merges)
    children = linkage[:n_merges, :2].astype(int)
    ancestor[children] = n + np.arange(n_merges)[:, None]
    for _ in range(n.bit_length()):  # Each pass doubles how far up a node points.
        ancestor = ancestor[ancestor]
    return ancestor[:n]


def cut(linkage: np.ndarray, count: int) -> np.ndarray:
    """Undo the last merges, whatever their heights, to leave ``count`` clusters."""
    return np.unique(_top_nodes(linkage, count), return_inverse=True)[1]


def cuts(linkage: np.ndarray, counts: range) -> np.ndarray:
    """Cut at each count. A cluster has one number in all the cuts that hold it."""
    n = len(linkage) + 1
    nodes = _top_nodes(linkage, counts[-1])
    finest_first = [nodes]
    for count in reversed(counts[:-1]):
        merge = n - count - 1
        first, second = linkage[merge, :2]
        nodes = np.where((nodes == first) | (nodes == second), n + merge, nodes)
        finest_first.append(nodes)
    _, numbers = np.unique(finest_first[::-1], return_inverse=True)
    return numbers.reshape(len(counts), n)


def best_silhouette(points: np.ndarray, linkage: np.ndarray, least: int) -> int:
    """Return the count with the best silhouette, among ten from ``least`` on."""
    counts = range(max(2, least), min(least + _N_SILHOUETTE_COUNTS, len(points)))
    if not counts or not points.any():
        return least
    return max(counts, key=lambda count: silhouette_score(points, cut(linkage, count)))


def agreement(labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Mark the zones that two partitions place alike, under their best matching."""
    shared_zones = np.zeros((labels.max() + 1, other.max() + 1))
    np.add.at(shared_zones, (labels, other), 1)
    _, counterpart = linear_sum_assignment(shared_zones, maximize=True)
    return counterpart[labels] == other
