"""The k nearest rows, with ties shared so that the order of the rows plays no part."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs.places.locations import Locations
from skspatial._memory import check_memory


def nearest_with_ties(
    tree: KDTree, points: np.ndarray, k: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each point's k nearest rows of the tree, and any as near as the last.

    Returns the point and the row of each pair, sorted, and whether the pair is at the
    last distance.
    """
    pending = np.arange(len(points))
    width = k + 1
    found_points, found_rows, found_tied = [], [], []
    while len(pending):
        check_memory(
            80.0 * len(pending) * width,
            f"Finding {k} nearest rows and their ties",
            "Lower w or zoom, or merge the rows that share a location.",
        )
        distances, rows = tree.query(points[pending], width)
        last_distance = distances[:, [k - 1]]
        inside = distances <= last_distance + tolerance
        tied = distances >= last_distance - tolerance
        # While the farthest row of a query still ties, a wider one may find more.
        done = ~inside[:, -1]
        inside &= done[:, None]
        found_points.append(pending[np.nonzero(inside)[0]])
        found_rows.append(rows[inside])
        found_tied.append(tied[inside])
        pending = pending[~done]
        width = min(2 * width, tree.n + 1)
    point_of_pair = np.concatenate(found_points)
    row_of_pair = np.concatenate(found_rows)
    order = np.argsort(point_of_pair * tree.n + row_of_pair, kind="stable")
    return point_of_pair[order], row_of_pair[order], np.concatenate(found_tied)[order]


def nearest(train: Locations, k: int, new: Locations | None = None) -> sparse.csr_array:
    """Link each row (of ``new``, if given) to its k nearest other training rows.

    Rows tied for the last place share what weight is left, so each row sums to k.
    """
    tree = train.tree()
    if new is None:
        points = tree.data
        rows, columns, tied = nearest_with_ties(tree, points, k + 1, train.tolerance())
        other = rows != columns
        rows, columns, tied = rows[other], columns[other], tied[other]
    else:
        points = new.metric()
        rows, columns, tied = nearest_with_ties(tree, points, k, train.tolerance())
    weight_left = k - np.bincount(rows[~tied], minlength=len(points))
    share = weight_left / np.bincount(rows[tied], minlength=len(points))
    weights = np.where(tied, share[rows], 1.0)
    return sparse.csr_array((weights, (rows, columns)), shape=(len(points), tree.n))
