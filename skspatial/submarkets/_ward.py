"""Ward clusters of zones, on plain arrays."""

import heapq

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist
from sklearn.cluster import ward_tree
from sklearn.metrics import silhouette_score

from skspatial._kernels import kernel

# Parts that no link joins merge last, at this multiple of the greatest height.
_APART = 1.2


def ward_linkage(points: np.ndarray, adjacency: sparse.csr_array | None) -> np.ndarray:
    """Return SciPy's linkage matrix. Parts that ``adjacency`` separates merge last.

    scikit-learn would bridge such parts, so each gets a tree of its own.
    """
    n = len(points)
    if adjacency is None:  # scikit-learn calls this too, with checks that cost more
        return hierarchy.ward(pdist(points)) if n > 1 else np.empty((0, 4))
    part = connected_components(adjacency, directed=False)[1]
    nodes = [np.flatnonzero(part == p).tolist() for p in range(part.max() + 1)]
    sequences = []
    for p, zones in enumerate(nodes):
        if len(zones) > 1:
            links = adjacency[zones][:, zones]
            tree = ward_tree(points[zones], connectivity=links, return_distance=True)
            sequences.append(
                [(h, p, *pair) for pair, h in zip(tree[0], tree[-1], strict=True)]
            )
    sizes, rows = [1] * n, []

    def join(first: int, second: int, height: float) -> int:
        sizes.append(sizes[first] + sizes[second])
        rows.append((first, second, height, sizes[-1]))
        return len(sizes) - 1

    for height, p, first, second in heapq.merge(*sequences):
        nodes[p].append(join(nodes[p][first], nodes[p][second], height))
    root, top = nodes[0][-1], _APART * max((row[2] for row in rows), default=1)
    for zones in nodes[1:]:
        root = join(root, zones[-1], top)
    return np.array(rows, dtype=float).reshape(-1, 4)


@kernel
def _merge_weighted(
    centers: np.ndarray, weights: np.ndarray, linked: np.ndarray
) -> np.ndarray:
    """Merge the cheapest linked pair, again and again. It overwrites its arguments.

    A merged cluster takes its first part's row. Each row's cheapest partner is kept,
    and sought anew only if that partner has changed.
    """
    n = len(centers)
    nodes, sizes, rows = np.arange(n), np.ones(n), np.empty((n - 1, 4))
    partner, least = np.zeros(n, dtype=np.int64), np.full(n, np.inf)
    first = second = 0
    for step in range(n - 1):
        for a in range(n):
            stale = a == first or partner[a] == first or partner[a] == second
            if stale:
                partner[a], least[a] = -1, np.inf
            for b in range(0 if stale else first, n if stale else first + 1):
                if linked[a, b] and a != b and sizes[a] and sizes[b]:
                    cost = 0.0
                    for axis in range(centers.shape[1]):
                        cost += (centers[a, axis] - centers[b, axis]) ** 2
                    cost *= 2 * weights[a] * weights[b] / (weights[a] + weights[b])
                    if cost < least[a]:
                        partner[a], least[a] = b, cost
        first = int(np.argmin(least))
        second = partner[first]
        if second < 0:
            first, second = np.nonzero(sizes)[0][:2]
        sizes[first], sizes[second] = sizes[first] + sizes[second], 0
        rows[step, 0], rows[step, 1] = nodes[first], nodes[second]
        rows[step, 2], rows[step, 3] = np.sqrt(least[first]), sizes[first]
        nodes[first], partner[second], least[second] = n + step, -1, np.inf
        weights[first] += weights[second]
        for axis in range(centers.shape[1]):
            gap = centers[second, axis] - centers[first, axis]
            centers[first, axis] += gap * weights[second] / weights[first]
        for b in range(n):
            linked[first, b] = linked[b, first] = linked[first, b] or linked[second, b]
    return rows


def weighted_linkage(
    points: np.ndarray, weights: np.ndarray, adjacency: sparse.csr_array | None
) -> np.ndarray:
    """Return Ward's linkage of weighted points, which SciPy and sklearn lack."""
    n = len(points)
    linked = np.ones((n, n), bool) if adjacency is None else adjacency.toarray() != 0
    rows = _merge_weighted(points.copy(), weights / weights.mean(), linked)
    heights = rows[:, 2]
    joined = np.isfinite(heights)
    heights[~joined] = _APART * max(heights[joined], default=1)
    return rows


def _clusters(linkage: np.ndarray, count: int) -> np.ndarray:
    """Return each zone's node in the tree when ``count`` clusters are left."""
    n = len(linkage) + 1
    parent = np.arange(2 * n - count)
    parent[linkage[: n - count, :2].astype(int)] = parent[n:, None]
    for _ in range(n.bit_length()):  # each pass doubles how far up a node points
        parent = parent[parent]
    return parent[:n]


def cut(linkage: np.ndarray, count: int) -> np.ndarray:
    """Undo the last merges, whatever their heights, to leave ``count`` clusters."""
    return np.unique(_clusters(linkage, count), return_inverse=True)[1]


def cuts(linkage: np.ndarray, counts: range) -> np.ndarray:
    """Cut at each count. A cluster has one number in all the cuts that hold it."""
    n = len(linkage) + 1
    nodes = [_clusters(linkage, counts[-1])]
    for count in reversed(counts[:-1]):
        first, second = linkage[n - count - 1, :2]
        merged = (nodes[-1] == first) | (nodes[-1] == second)
        nodes.append(np.where(merged, 2 * n - count - 1, nodes[-1]))
    return np.unique(nodes[::-1], return_inverse=True)[1].reshape(len(counts), n)


def best_count(points: np.ndarray, linkage: np.ndarray, least: int) -> int:
    """Return the count, up to 10 more than the least, with the best silhouette."""
    counts = range(max(2, least), min(least + 10, len(points)))
    if not counts or not points.any():
        return least
    return max(counts, key=lambda count: silhouette_score(points, cut(linkage, count)))


def agreement(labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Mark the zones that two partitions place alike, under their best matching."""
    table = np.zeros((labels.max() + 1, other.max() + 1))
    np.add.at(table, (labels, other), 1)
    return linear_sum_assignment(table, maximize=True)[1][labels] == other
