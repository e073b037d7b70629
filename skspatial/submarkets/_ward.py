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

CRITERIA = ["both", "characteristics", "prices", "difference"]


def standardize(values: np.ndarray) -> np.ndarray:
    """Standardise columns; one that varies by rounding alone becomes zero."""
    spread = values.std(axis=0)
    varies = spread > 1e-10 * np.abs(values).max(axis=0)
    return (values - values.mean(axis=0)) / np.where(varies, spread, np.inf)


def profile(means: np.ndarray, slopes: np.ndarray, criterion: str) -> np.ndarray:
    """Return what Figures 7, 4, 5 or 6 of Bhattacharjee et al. (2016) cluster on."""
    x, beta = standardize(means), standardize(slopes)
    # The paper signs x so that it moves with the slope, and maps what is left.
    gap = beta - np.where((x * beta).sum(axis=0) < 0, -x, x)
    chosen = dict(zip(CRITERIA, [np.hstack([x, beta]), x, beta, gap], strict=True))
    return chosen[criterion] if x.shape[1] else np.zeros((len(x), 1))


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
    root, top = nodes[0][-1], 1.2 * max((row[2] for row in rows), default=1)
    for zones in nodes[1:]:
        root = join(root, zones[-1], top)
    return np.array(rows, dtype=float).reshape(-1, 4)


def cut(linkage: np.ndarray, count: int) -> np.ndarray:
    """Undo the last merges, whatever their heights, to leave ``count`` clusters."""
    if count == len(linkage) + 1:
        return np.arange(count)
    ranked = linkage.copy()
    ranked[:, 2] = np.arange(len(linkage))
    return hierarchy.fcluster(ranked, len(linkage) - count + 0.5, "distance") - 1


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
