"""The eigenvectors of symmetrised weights, kept for repeated fits, and their blocks."""

from functools import lru_cache

import numpy as np
from scipy import sparse

LOW, MIDDLE, HIGH = -1, 0, 1


@lru_cache(maxsize=6)
def _decompose(*parts: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Take a square matrix's data, indices and indptr, as tuples that key the cache."""
    n = len(parts[2]) - 1
    w = sparse.csr_array(parts, (n, n))
    symmetric = (w + w.T) / 2
    eigenvalues, vectors = np.linalg.eigh(symmetric.toarray())
    # An eigenvector's sign is arbitrary. Take the one that skews it to the right.
    skewed_left = (vectors**3).sum(axis=0) < -1e-9
    return eigenvalues, vectors * np.where(skewed_left, -1, 1)


def spectrum(w: sparse.csr_array, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues of (W + W')/2, and its eigenvectors as columns.

    The work is done with the rows in ``order``. If that follows from the rows' places,
    so does the arbitrary choice of vectors for a tied eigenvalue.
    """
    w = w[order][:, order].sorted_indices()
    eigenvalues, vectors = _decompose(*map(tuple, (w.data, w.indices, w.indptr)))
    return eigenvalues.copy(), vectors[np.argsort(order)]


def tie_groups(eigenvalues: np.ndarray) -> np.ndarray:
    """Number the runs of equal values among rising eigenvalues."""
    steps = np.diff(eigenvalues, prepend=eigenvalues[0])
    return np.cumsum(steps > 1e-9 * np.abs(eigenvalues).max())


def blocks(eigenvalues: np.ndarray, drop: float) -> np.ndarray:
    """Mark each rising eigenvalue LOW, MIDDLE or HIGH; ``drop`` is the middle's share.

    Tied eigenvalues all go where most of them are.
    """
    n = len(eigenvalues)
    block_size = (n - round(n * drop)) // 2
    is_low = np.arange(n) < block_size
    is_high = np.arange(n) >= n - block_size
    group = tie_groups(eigenvalues)
    n_low = np.bincount(group, is_low)
    n_high = np.bincount(group, is_high)
    n_middle = np.bincount(group, ~(is_low | is_high))
    block_of_group = np.full(len(n_low), MIDDLE)
    block_of_group[(n_low > n_high) & (n_low >= n_middle)] = LOW
    block_of_group[(n_high > n_low) & (n_high >= n_middle)] = HIGH
    return block_of_group[group]


def leading_vectors(
    eigenvalues: np.ndarray, vectors: np.ndarray, n_components: int | None
) -> np.ndarray:
    """Return the eigenvectors of the largest eigenvalues as rows, the largest first.

    By default they are those of at least a quarter of the largest, with any ties.
    """
    largest = eigenvalues[-1]
    if n_components is None:
        group = tie_groups(eigenvalues)
        lowest_group = group[eigenvalues >= largest / 4].min()
        n_components = int((group >= lowest_group).sum())
    n_positive = (eigenvalues > 1e-9 * largest).sum()
    if n_components > n_positive:
        raise ValueError(
            f"n_components={n_components}, but only {n_positive} eigenvectors of w "
            "show positive dependence. Lower n_components."
        )
    return vectors.T[::-1][:n_components].copy()
