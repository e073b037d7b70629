"""Sparse matrices of links, and the search for each row's nearest others."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs.places.locations import Locations
from skspatial._runtime.memory import check_memory

# The most pairs that one query of a tree returns.
_PAIRS_AT_ONCE = 1_000_000


def binary_links(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Return a matrix with a one at each pair, however often the pair is given."""
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
    links.data[:] = 1
    return links


def without_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return a copy in which no row is its own neighbour."""
    result = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def only_rows(matrix: sparse.csr_array, kept: np.ndarray) -> sparse.csr_array:
    """Return a matrix of the same shape, emptied but for the rows marked ``kept``."""
    return sparse.diags_array(kept.astype(float)) @ matrix


def standardize_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return a copy whose rows sum to one; the rows of islands stay zero."""
    totals = matrix.sum(axis=1)
    result = matrix.copy()
    result.data /= np.repeat(np.where(totals > 0, totals, 1), np.diff(matrix.indptr))
    return result


class Pairs(NamedTuple):
    """Each link's row, training row, straight-line length and share of a weight."""

    rows: np.ndarray
    columns: np.ndarray
    chords: np.ndarray
    shares: np.ndarray

    @classmethod
    def join(cls, parts: "list[Pairs]") -> "Pairs":
        """Return the links of all the parts."""
        none = np.empty(0, dtype=int)
        fields = zip(cls(none, none, none, none), *parts, strict=True)
        return cls(*map(np.concatenate, fields))


def nearest_pairs(
    tree: KDTree,
    points: np.ndarray,
    wanted: np.ndarray,
    allows: Callable[[np.ndarray, np.ndarray], np.ndarray],
    tolerance: float,
    radius: float = np.inf,
) -> Pairs:
    """Link each point to as many of the tree's nearest rows as are ``wanted`` of it.

    Rows tied for the last place share what weight is left, so that their order plays no
    part. ``allows`` takes positions of points and of rows, and marks the pairs that may
    be linked. Queries widen until they have passed all ties.
    """
    pending = np.flatnonzero(wanted)
    width = int(wanted.max(initial=0)) + 2
    if radius < np.inf:
        width = min(width, 32)
    found = []
    while len(pending):
        unfinished = []
        n_queries = math.ceil(len(pending) * width / _PAIRS_AT_ONCE)
        for rows in np.array_split(pending, min(n_queries, len(pending))):
            chords, columns = tree.query(
                points[rows], width, distance_upper_bound=radius + tolerance
            )
            exists = columns < tree.n  # a query pads its answer with tree.n
            allowed = exists & allows(rows[:, None], np.where(exists, columns, 0))
            enough = allowed.cumsum(axis=1) >= wanted[rows, None]
            reach = np.where(enough, chords, np.inf).min(axis=1, keepdims=True)
            done = (chords[:, -1] > reach[:, 0] + tolerance) | ~exists[:, -1]
            linked = allowed & (chords <= reach + tolerance) & done[:, None]
            tied = linked & (chords >= reach - tolerance)
            weight_left = wanted[rows] - (linked & ~tied).sum(axis=1)
            tied_share = weight_left / np.maximum(tied.sum(axis=1), 1)
            shares = np.where(tied, tied_share[:, None], 1.0)
            starts = rows.repeat(linked.sum(axis=1))
            found.append(Pairs(starts, columns[linked], chords[linked], shares[linked]))
            unfinished.append(rows[~done])
            check_memory(
                100.0 * sum(len(pairs.rows) for pairs in found),
                "Linking the nearest rows and their ties",
                "Lower w, or pass w=Neighbors(k, max_per_site=50).",
            )
        pending = np.concatenate(unfinished)
        width = min(3 * width, tree.n + 1)
    return Pairs.join(found)


def nearest(train: Locations, k: int, new: Locations | None = None) -> sparse.csr_array:
    """Link each row (of ``new``, if given) to its k nearest other training rows."""
    tree = train.tree()
    points = tree.data if new is None else new.metric()

    def are_others(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (rows != columns) | (new is not None)

    wanted = np.full(len(points), k)
    pairs = nearest_pairs(tree, points, wanted, are_others, train.tolerance())
    shape = len(points), tree.n
    return sparse.csr_array((pairs.shares, (pairs.rows, pairs.columns)), shape, float)
