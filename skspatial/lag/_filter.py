"""The matrix A = I - diag(rho) W: its determinant, and traces of its inverse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs, splu

from skspatial._sparse import MOST_DIRECTIONS, FixedPattern

# Standard errors need the inverse of A'A, which squares how near to singular A is.
_MARGIN = 5e-7
# With less room before A may be singular, a finite step would drown in rounding.
_LEAST_ROOM, _SHARE_OF_ROOM = 0.1, 3e-5


class Filter:
    """Exact, sparse operations on A for any rho per row. G stands for W A⁻¹.

    Rows that are not ``modelled`` have no neighbours, and their y is taken as given.
    """

    def __init__(self, w: sparse.csr_array, modelled: np.ndarray | None = None) -> None:
        self.w, self.n = w, w.shape[0]
        self.modelled = np.ones(self.n, dtype=bool) if modelled is None else modelled
        self._pattern = FixedPattern(w)
        self.rank = self._pattern.rank
        self._row_sums, self._counts = w.sum(axis=1), np.diff(w.indptr)
        # Takes M[j, i] for each link (i, j), and gives the diagonal of W M.
        self._diagonal_of_lag = sparse.csr_array(
            (w.data, np.arange(w.nnz, dtype=w.indptr.dtype), w.indptr), (self.n, w.nnz)
        )
        self._latest = np.empty(0), np.empty(0)

    def _entries(self, rho: np.ndarray) -> np.ndarray:
        return (-rho).repeat(self._counts) * self.w.data

    def _factors(self, rho: np.ndarray) -> np.ndarray:
        """Factor A. A fit asks several times at its last rho, so that is kept."""
        known, factors = self._latest
        if not np.array_equal(known, rho):
            factors = self._pattern.factors(self._entries(rho), 1)
            self._latest = rho.copy(), factors
        return factors

    def _pivots(self, rho: np.ndarray) -> np.ndarray:
        return self._factors(rho)[: self.n] if rho.any() else np.ones(self.n)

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
        pulls = size * self._row_sums  # the radius lies within their range
        return bool(
            pulls.max() < 1 or (pulls.min() < 1 and self._pivots(size).min() > 1e-12)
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

    def diagonal(self, rho: np.ndarray) -> np.ndarray:
        """Return diag(G)."""
        inverse = self._pattern.transposed_inverse(self._entries(rho), 1)
        return self._diagonal_of_lag @ inverse

    def diagonal_slopes(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return diag(G), and its derivative as rho moves along each of the terms."""
        if not rho.any():  # where every search starts, G is W
            return self.w.diagonal(), self.w.multiply(self.w.T) @ terms
        pattern, slopes = self._pattern, np.empty(terms.shape)
        for first in range(0, terms.shape[1], MOST_DIRECTIONS):
            some = slice(first, first + MOST_DIRECTIONS)
            directions = terms[:, some].repeat(self._counts, axis=0)
            directions *= -self.w.data[:, None]
            inverse, moves = pattern.inverse_slopes(self._entries(rho), directions)
            slopes[:, some] = self._diagonal_of_lag @ moves
        return self._diagonal_of_lag @ inverse, slopes

    def traces(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return diag(G), and tr(G_i G_j) where G_i is diag(terms[:, i]) G.

        The second is the derivative of tr(G_i) along term j.
        """
        diagonal, slopes = self.diagonal_slopes(rho, terms)
        return diagonal, terms.T @ slopes

    def determinant_slopes(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian of log|A| along the terms.

        One term needs no inverse if A is far from singular: for a small, finite h,
        f(x + ih) - f(x) is ih f'(x) - h² f''(x) / 2. That gives the gradient to about
        ten digits, and the Hessian well enough for Newton's steps.
        """
        room = 1 - (np.abs(rho) * self._row_sums).max()
        reach = (np.abs(terms[:, 0]) * self._row_sums).max()
        if terms.shape[1] > 1 or room < _LEAST_ROOM or not (reach and rho.any()):
            diagonal, products = self.traces(rho, terms)
            return -terms.T @ diagonal, -products
        step = _SHARE_OF_ROOM * room / reach
        moved = self._pattern.factors(self._entries(rho + 1j * step * terms[:, 0]), 1)
        pivots = self._pivots(rho)
        growth = (moved[: self.n] - pivots) / pivots
        change = np.sum(growth - growth**2 / 2)  # log(1 + growth), to second order
        return np.array([change.imag / step]), np.array([[-2 * change.real / step**2]])

    def row_variances(self, rho: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the variance of each row of Wy, for errors of this scale per row.

        That is diag(G S G') with S = diag(scale²). Since G' = W' B⁻¹, where B is
        I - diag(rho) W', it is the diagonal of W A⁻¹ S W' B⁻¹.
        """
        columns, weights = self.w.indices, self.w.data
        sandwich = self._pattern.transposed_sandwich(
            self._entries(rho), scale[columns] ** 2 * weights, -rho[columns] * weights
        )
        return self._diagonal_of_lag @ sandwich
