"""The eigenvectors of symmetrised weights, kept for repeated fits."""

import hashlib
from functools import lru_cache

import numpy as np
from scipy import sparse


class _Key:
    """Weights that compare by their content."""

    def __init__(self, w: sparse.csr_array) -> None:
        self.w = w.sorted_indices()
        parts = (
            self.w.indptr.astype(np.int64),
            self.w.indices.astype(np.int64),
            self.w.data,
        )
        self.digest = hashlib.sha256(
            b"".join(part.tobytes() for part in parts)
        ).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.digest == other.digest


@lru_cache(maxsize=6)
def _decompose(key: _Key) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(((key.w + key.w.T) / 2).toarray())
    return values, vectors * np.where((vectors**3).sum(axis=0) < -1e-9, -1, 1)


def spectrum(w: sparse.csr_array, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues of (W + W')/2, and its eigenvectors.

    The work is done with the rows in ``order``. If that follows from the rows' places,
    so does the arbitrary choice of vectors for a tied eigenvalue.
    """
    values, vectors = _decompose(_Key(w[order][:, order]))
    return values.copy(), vectors[np.argsort(order)]


def tie_groups(eigenvalues: np.ndarray) -> np.ndarray:
    """Number the runs of equal eigenvalues."""
    steps = np.diff(eigenvalues, prepend=eigenvalues[0])
    return np.cumsum(steps > 1e-9 * np.abs(eigenvalues).max())


def blocks(eigenvalues: np.ndarray, drop: float) -> np.ndarray:
    """Mark the low block -1, the dropped middle 0 and the high block 1.

    Tied eigenvalues all go where most of them are.
    """
    n = len(eigenvalues)
    size, position = (n - round(n * drop)) // 2, np.arange(n)
    low, high = position < size, position >= n - size
    group = tie_groups(eigenvalues)
    lows, highs, middles = (np.bincount(group, p) for p in (low, high, ~(low | high)))
    side = np.where(np.maximum(lows, highs) >= middles, np.sign(highs - lows), 0)
    return side.astype(int)[group]
