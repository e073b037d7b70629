"""The matrix A = I - diag(rho) W: its determinant, and traces of its inverse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs, splu

from skspatial._sparse import COMPLEX_STEP, FixedPattern

# Standard errors need the inverse of A'A, which squares how near to singular A is.
_MARGIN = 5e-7


class Filter:
    """Exact, sparse operations on A for any rho per row. G stands for W A⁻¹.

    Rows that are not ``modelled`` have no neighbours, and their y is taken as given.
    """

    def __init__(self, w: sparse.csr_array, modelled: np.ndarray | None = None) -> None:
        self.w, self.n = w, w.shape[0]
        self.modelled = np.ones(self.n, dtype=bool) if modelled is None else modelled
        self._pattern = FixedPattern(w)
        self.rank = self._pattern.rank
        self._row_sums = w.sum(axis=1)
        self._latest = np.empty(0), np.empty(0)

    def _entries(self, rho: np.ndarray) -> np.ndarray:
        return -rho[self._pattern.rows] * self.w.data

    def _factors(self, rho: np.ndarray) -> np.ndarray:
        """Factor A. A fit asks several times at its last rho, so that is kept."""
        known, factors = self._latest
        if not np.array_equal(known, rho):
            factors = self._pattern.factors(self._entries(rho), 1)
            self._latest = rho.copy(), factors
        return factors

    def _pivots(self, rho: np.ndarray) -> np.ndarray:
        return self._factors(rho)[: self.n]

    def _matrix(self, rho: np.ndarray) -> sparse.csr_array:
        return sparse.eye_array(self.n) - sparse.diags_array(rho) @ self.w

    def log_determinant(self, rho: np.ndarray) -> float:
        return float(np.log(np.abs(self._pivots(rho))).sum())

    def solve(
        self, rho: np.ndarray, sides: np.ndarray, *, transposed: bool = False
    ) -> np.ndarray:
        if self._contracts(np.abs(rho)):  # then elimination needs no pivoting
            return self._pattern.solve(
                self._factors(rho), np.asarray(sides), transposed
            )
        factors = splu(sparse.csc_array(self._matrix(rho)))
        return factors.solve(sides, "T" if transposed else "N")

    def _contracts(self, size: np.ndarray) -> bool:
        """For rho >= 0, the radius is below 1 just when every pivot is positive."""
        return bool(
            (size * self._row_sums).max() < 1 or self._pivots(size).min() > 1e-12
        )

    def admissible(self, rho: np.ndarray) -> bool:
        """Tell whether the spectral radius of diag(rho) W is safely below 1."""
        rho = rho * (1 + _MARGIN)
        if self._contracts(np.abs(rho)):
            return True
        if rho.min() >= 0 or rho.max() <= 0:
            return False
        pull = sparse.diags_array(rho) @ self.w
        if self.n <= 300:
            return bool(np.abs(np.linalg.eigvals(pull.toarray())).max() < 1)
        # On a large map, a region that explodes by itself is not saved by another.
        if not all(self._contracts(np.maximum(sign * rho, 0)) for sign in (1, -1)):
            return False
        try:
            values = eigs(
                pull, 2, v0=np.ones(self.n), tol=1e-8, return_eigenvectors=False
            )
        except ArpackNoConvergence:
            return False
        return bool(np.abs(values).max() < 1)

    def spectral_radius(self) -> float:
        """Return the spectral radius of W, rounded up.

        Links that never lead back, as to the past, have none: use the largest row sum.
        """
        low, high = 0.0, float(self._row_sums.max())
        for _ in range(30):
            middle = (low + high) / 2
            below = self._contracts(np.full(self.n, 1 / middle))
            low, high = (low, middle) if below else (middle, high)
        return high if low else float(self._row_sums.max())

    def diagonal_slopes(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return diag(G), and its derivative as rho moves along each of the terms."""
        if not rho.any():  # where every search starts, G is W
            return self.w.diagonal(), self.w.multiply(self.w.T) @ terms
        slopes = np.empty(terms.shape)
        for j, term in enumerate(terms.T):
            entries = self._entries(rho + 1j * COMPLEX_STEP * term)
            products = self.w.data * self._pattern.transposed_inverse(entries, 1)
            slopes[:, j] = np.bincount(self._pattern.rows, products.imag, self.n)
        diagonal = np.bincount(self._pattern.rows, products.real, self.n)
        return diagonal, slopes / COMPLEX_STEP

    def traces(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return diag(G), and tr(G_i G_j) where G_i is diag(terms[:, i]) G.

        The second is the derivative of tr(G_i) along term j.
        """
        diagonal, slopes = self.diagonal_slopes(rho, terms)
        return diagonal, terms.T @ slopes

    def row_variances(self, rho: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the variance of each row of Wy, for errors of this scale per row.

        That is diag(G S G') with S = diag(scale²). Since G' = W' B⁻¹, where B is
        I - diag(rho) W', it is diag(W C) for C = A⁻¹ S W' B⁻¹. And C is the upper right
        block of the inverse of [[A, -S W'], [0, B]], which with its halves interleaved
        is as sparse as A.
        """
        n, i, j, w = self.n, self._pattern.rows, self._pattern.columns, self.w.data
        blocks = [
            (i, j, -rho[i] * w),
            (j, n + i, -(scale[j] ** 2) * w),
            (n + j, n + i, -rho[j] * w),
            (n + i, j, np.zeros(len(w))),  # where the inverse's transpose is wanted
        ]
        rows, columns, entries = map(np.concatenate, zip(*blocks, strict=True))
        doubled = sparse.coo_array((entries, (rows, columns)), shape=(2 * n, 2 * n))
        pattern = FixedPattern(doubled, np.append(2 * self.rank, 2 * self.rank + 1))
        inverse = pattern.transposed_inverse(entries, 1)[3 * len(w) :]
        return np.bincount(i, w * inverse, n)
