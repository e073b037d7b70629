"""Ward's method for weighted points, of which only linked ones may merge."""

import numpy as np

from skspatial._runtime.kernels import kernel


@kernel(inline="always")
def _merging_cost(centers: np.ndarray, weights: np.ndarray, a: int, b: int) -> float:
    """Return twice what merging two clusters adds to the weighted sum of squares."""
    squared_distance = 0.0
    for axis in range(centers.shape[1]):
        squared_distance += (centers[a, axis] - centers[b, axis]) ** 2
    return squared_distance * (2 * weights[a] * weights[b] / (weights[a] + weights[b]))


@kernel
def merge_weighted(
    centers: np.ndarray, weights: np.ndarray, linked: np.ndarray
) -> np.ndarray:
    """Merge the cheapest linked pair, again and again, and return SciPy's linkage.

    It overwrites its arguments. Parts that no link joins merge last, the cheapest
    first.

    A merged cluster takes the row of one of its parts, and the other's size becomes
    zero. Each row's cheapest partner is remembered, and sought anew only if the row or
    that partner has changed.
    """
    n = len(centers)
    linkage = np.empty((n - 1, 4))
    nodes = np.arange(n)
    sizes = np.ones(n)
    partner = np.zeros(n, dtype=np.int64)
    least_cost = np.full(n, np.inf)
    # The rows of the last merge. Every partner starts as this one, so all are sought.
    kept = 0
    absorbed = 0
    step = 0
    while step < n - 1:
        for a in range(n):
            if a == kept or partner[a] == kept or partner[a] == absorbed:
                partner[a] = -1
                least_cost[a] = np.inf
                candidates = range(n)
            else:
                candidates = range(kept, kept + 1)
            for b in candidates:
                if linked[a, b] and a != b and sizes[a] > 0 and sizes[b] > 0:
                    cost = _merging_cost(centers, weights, a, b)
                    if cost < least_cost[a]:
                        partner[a] = b
                        least_cost[a] = cost

        kept = int(np.argmin(least_cost))
        absorbed = partner[kept]
        if absorbed < 0:  # No links are left, so link all, and seek every partner anew.
            if linked.all():
                raise ValueError("The zones' prices or slopes are not finite.")
            linked[:] = True
            partner[:] = kept
            continue
        linkage[step, 0] = nodes[kept]
        linkage[step, 1] = nodes[absorbed]
        linkage[step, 2] = np.sqrt(least_cost[kept])
        linkage[step, 3] = sizes[kept] + sizes[absorbed]

        nodes[kept] = n + step
        sizes[kept] += sizes[absorbed]
        weights[kept] += weights[absorbed]
        for axis in range(centers.shape[1]):
            gap = centers[absorbed, axis] - centers[kept, axis]
            centers[kept, axis] += gap * weights[absorbed] / weights[kept]
        for b in range(n):
            linked[kept, b] = linked[kept, b] or linked[absorbed, b]
            linked[b, kept] = linked[kept, b]
        sizes[absorbed] = 0
        partner[absorbed] = -1
        least_cost[absorbed] = np.inf
        step += 1
    return linkage
