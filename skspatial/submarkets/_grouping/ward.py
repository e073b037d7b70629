"""Ward's trees of zones, and their cuts, on plain arrays.

A tree is SciPy's linkage matrix. Its row ``i`` holds two nodes, the height at which
they merge and their joint size, and makes node ``n + i``. The first ``n`` are zones.
"""

import heapq

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist
from sklearn.cluster import ward_tree
from sklearn.metrics import silhouette_score

from skspatial.submarkets._kernels.ward import merge_weighted

# Parts that no link joins merge last, at this multiple of the greatest height.
_APART = 1.2
_N_SILHOUETTE_COUNTS = 10


def ward_linkage(points: np.ndarray, adjacency: sparse.csr_array | None) -> np.ndarray:
    """Return the tree of points that count alike. Unlinked parts merge last."""
    if len(points) == 1:
        return np.empty((0, 4))
    if adjacency is None:  # scikit-learn calls this too, with checks that cost more.
        return hierarchy.ward(pdist(points))

    # scikit-learn would bridge the parts, so each gets a tree of its own.
    n_parts, part_of_zone = connected_components(adjacency, directed=False)
    # For each part, the number in the whole tree of each node of its own tree.
    nodes = [np.flatnonzero(part_of_zone == part).tolist() for part in range(n_parts)]
    merges_by_part = []
    for part, zones in enumerate(nodes):
        if len(zones) == 1:
            continue
        children, *_, heights = ward_tree(
            points[zones], connectivity=adjacency[zones][:, zones], return_distance=True
        )
        merges = zip(heights, children, strict=True)
        merges_by_part.append([(height, part, *pair) for height, pair in merges])

    sizes = [1] * len(points)
    rows = []

    def join(first: int, second: int, height: float) -> int:
        """Add a merge to the whole tree, and return the new node."""
        sizes.append(sizes[first] + sizes[second])
        rows.append((first, second, height, sizes[-1]))
        return len(sizes) - 1

    for height, part, first, second in heapq.merge(*merges_by_part):
        own = nodes[part]
        own.append(join(own[first], own[second], height))
    top = _APART * max((height for _, _, height, _ in rows), default=1)
    root, *other_roots = (own[-1] for own in nodes)
    for other_root in other_roots:
        root = join(root, other_root, top)
    return np.array(rows, dtype=float)


def weighted_linkage(
    points: np.ndarray, weights: np.ndarray, adjacency: sparse.csr_array | None
) -> np.ndarray:
    """Return the tree of weighted points, which SciPy and scikit-learn cannot."""
    if adjacency is None:
        linked = np.ones((len(points), len(points)), dtype=bool)
    else:
        linked = adjacency.toarray() != 0
    linkage = merge_weighted(points.copy(), weights / weights.mean(), linked)
    heights = linkage[:, 2]
    within_parts = np.isfinite(heights)
    heights[~within_parts] = _APART * max(heights[within_parts], default=1)
    return linkage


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
