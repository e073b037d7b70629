"""The matrix A = I - diag(rho) W: its determinant, and traces of its inverse."""

from collections import deque
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs, splu

from skspatial._runtime.shared import Shared, built_or_shared
from skspatial._sparse import MOST_DIRECTIONS, FixedPattern, is_small
from skspatial.lag._core.parabola import Parabola, is_constant

# Standard errors need the inverse of A'A, which squares how near to singular A is.
_MARGIN = 5e-7
# The room is how far the largest of rho times its row's sum is below 1. A finite step
# takes a share of it, and with too little room would drown in rounding.
_LEAST_ROOM = 0.005
_SHARE_OF_ROOM = 3e-5
# Within this share of the room, a parabola is as good as the log-determinant itself.
_PARABOLA_REACH = 1e-4
_MOST_DENSE_ROWS = 300


class Filter:
    """Exact, sparse operations on A, for weights ``w`` and any rho per row.

    G stands for W A⁻¹. With lambda in place of rho, they are operations on B.
    Filters with the same links share their order of elimination through ``shared``.
    """

    def __init__(self, w: sparse.csr_array, shared: Shared | None = None) -> None:
        self.w = w
        self.n = w.shape[0]
        self._shared = shared
        self.is_small = is_small(w)
        self._row_sums = w.sum(axis=1)
        self._links_per_row = np.diff(w.indptr)
        # Takes M[j, i] for each link (i, j), and gives the diagonal of W M.
        self._diagonal_of_lag = sparse.csr_array(
            (w.data, np.arange(w.nnz, dtype=w.indptr.dtype), w.indptr), (self.n, w.nnz)
        )
        self._last_factored = np.empty(0), np.empty(0)
        self._last_pivots: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=2)
        self._last_parabolas: deque[Parabola] = deque(maxlen=2)

    @cached_property
    def _pattern(self) -> FixedPattern:
        w = self.w
        key = "pattern", w.indptr.tobytes(), w.indices[w.data != 0].tobytes()
        return built_or_shared(self._shared, key, lambda: FixedPattern(w))

    @property
    def rank(self) -> np.ndarray:
        """Each row's place in the order of elimination."""
        return self._pattern.rank

    def _entries(self, rho: np.ndarray) -> np.ndarray:
        """Return the entry of A at each link."""
        return (-rho).repeat(self._links_per_row) * self.w.data

    def _directions(self, terms: np.ndarray) -> np.ndarray:
        """Return how A's entries move as rho does along each of the terms."""
        return terms.repeat(self._links_per_row, axis=0) * -self.w.data[:, None]

    def _factors(self, rho: np.ndarray) -> np.ndarray:
        """Factor A. A fit asks several times at its last rho, so that is kept."""
        last_rho, factors = self._last_factored
        if not np.array_equal(last_rho, rho):
            factors = self._pattern.factors(self._entries(rho), 1)
            self._last_factored = rho.copy(), factors
        return factors

    def _pivots(self, rho: np.ndarray) -> np.ndarray:
        """Return A's pivots. Two sets are kept, as rho and lambda may take turns."""
        if not rho.any():
            return np.ones(self.n)
        for last_rho, pivots in self._last_pivots:
            if np.array_equal(last_rho, rho):
                return pivots
        pivots = self._factors(rho)[: self.n].copy()
        self._last_pivots.append((rho.copy(), pivots))
        return pivots

    def log_determinant(self, rho: np.ndarray) -> float:
        """Return log|A|."""
        for parabola in self._last_parabolas:
            if parabola.covers(rho):
                return parabola.value_at(rho[0])
        return self._log_pivots(rho)

    def _log_pivots(self, rho: np.ndarray) -> float:
        return float(np.log(np.abs(self._pivots(rho))).sum())

    def solve(
        self, rho: np.ndarray, sides: np.ndarray, *, transposed: bool = False
    ) -> np.ndarray:
        """Return the inverse of A, or of its transpose, times a vector or a matrix."""
        if self._contracts(np.abs(rho)):  # then elimination needs no pivoting
            factors = self._factors(rho)
            return self._pattern.solve(factors, np.asarray(sides), transposed)
        matrix = sparse.eye_array(self.n) - sparse.diags_array(rho) @ self.w
        return splu(sparse.csc_array(matrix)).solve(sides, "T" if transposed else "N")

    def _contracts(self, rho: np.ndarray) -> bool:
        """Tell whether the spectral radius of diag(rho) W is below 1, for rho >= 0.

        The radius lies within the range of the row sums. Where that does not decide,
        it is below 1 just when every pivot is positive.
        """
        row_sums = rho * self._row_sums
        if row_sums.max() < 1:
            return True
        return bool(row_sums.min() < 1 and self._pivots(rho).min() > 1e-12)

    def admissible(self, rho: np.ndarray) -> bool:
        """Tell whether the spectral radius of diag(rho) W is safely below 1."""
        rho = rho * (1 + _MARGIN)
        if self._contracts(np.abs(rho)):
            return True
        if rho.min() >= 0 or rho.max() <= 0:
            return False

        # With both signs effects can cancel, so the eigenvalues must decide.
        matrix = sparse.diags_array(rho) @ self.w
        if self.n <= _MOST_DENSE_ROWS:
            return bool(np.abs(np.linalg.eigvals(matrix.toarray())).max() < 1)
        # On a large map, a region that explodes by itself is not saved by another.
        for one_sign in (np.maximum(rho, 0), np.maximum(-rho, 0)):
            if not self._contracts(one_sign):
                return False
        try:
            values = eigs(
                matrix, 2, v0=np.ones(self.n), tol=1e-8, return_eigenvectors=False
            )
        except ArpackNoConvergence:
            return False
        return bool(np.abs(values).max() < 1)

    def spectral_radius(self) -> float:
        """Return the spectral radius of W, rounded up, by bisection.

        Links that never lead back, as to the past, have none. They get the largest sum
        of a row.
        """
        largest_sum = float(self._row_sums.max())
        low, high = 0.0, largest_sum
        for _ in range(30):
            middle = (low + high) / 2
            if self._contracts(np.full(self.n, 1 / middle)):
                high = middle
            else:
                low = middle
        return high if low > 0 else largest_sum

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
        entries = self._entries(rho)
        slopes = np.empty(terms.shape)
        for first in range(0, terms.shape[1], MOST_DIRECTIONS):
            some = slice(first, first + MOST_DIRECTIONS)
            directions = self._directions(terms[:, some])
            inverse, moves = self._pattern.inverse_slopes(entries, directions)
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

    def _parabola(self, rho: np.ndarray, room: float) -> Parabola:
        """Return the log-determinant's parabola about a constant rho.

        It needs no inverse: for a small, finite h, f(x + ih) - f(x) is
        ih f'(x) - h² f''(x) / 2. That gives the slope to about ten digits, and the
        curvature well enough for Newton's steps.
        """
        for parabola in self._last_parabolas:
            if parabola.covers(rho):
                return parabola
        room_for_rho = room / self._row_sums.max()
        step = _SHARE_OF_ROOM * room_for_rho
        moved = self._pattern.factors(self._entries(rho + 1j * step), 1)
        pivots = self._pivots(rho)
        growth = (moved[: self.n] - pivots) / pivots
        change = np.sum(growth - growth**2 / 2)  # log(1 + growth), to second order
        parabola = Parabola(
            rho=rho[0],
            reach=_PARABOLA_REACH * room_for_rho,
            value=self._log_pivots(rho),
            slope=change.imag / step,
            curvature=-2 * change.real / step**2,
        )
        self._last_parabolas.append(parabola)
        return parabola

    def determinant_slopes(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian of log|A| along the terms."""
        room = 1 - (np.abs(rho) * self._row_sums).max()
        stays_constant = is_constant(terms) and terms.shape[1] == 1 and is_constant(rho)
        if self.is_small or not stays_constant or room < _LEAST_ROOM or not rho.any():
            diagonal, products = self.traces(rho, terms)
            return -terms.T @ diagonal, -products
        parabola = self._parabola(rho, room)
        term = terms[0]
        gap = rho[0] - parabola.rho
        gradient = term * (parabola.slope + parabola.curvature * gap)
        hessian = np.outer(term, term) * parabola.curvature
        return gradient, hessian

    def _sandwich(
        self, rho: np.ndarray, other_rho: np.ndarray, std: np.ndarray, terms: np.ndarray
    ) -> list[np.ndarray]:
        """Return ``row_covariances``, and then ``diagonal_slopes`` for a few terms."""
        neighbors = self.w.indices
        at_links = self._pattern.transposed_sandwich(
            left=self._entries(rho),
            middle=std[neighbors] ** 2 * self.w.data,
            right=-other_rho[neighbors] * self.w.data,
            directions=self._directions(terms),
        )
        return [self._diagonal_of_lag @ each for each in at_links]

    def row_covariances(
        self, rho: np.ndarray, other_rho: np.ndarray, std: np.ndarray
    ) -> np.ndarray:
        """Return the covariance of each row of G e with that of H e.

        H is the G of ``other_rho``, and e has the standard deviations ``std``. With
        V = diag(std²), this is the diagonal of G V H', which is W A⁻¹ V W' times the
        inverse of I - diag(other_rho) W'.
        """
        return self._sandwich(rho, other_rho, std, np.empty((self.n, 0)))[0]

    def traces_and_variances(
        self, rho: np.ndarray, terms: np.ndarray, std: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the two results of ``traces``, and the variance of each row of Wy.

        ``std`` has the standard deviations of e. With few terms, one pass gives all.
        """
        first, others = np.hsplit(terms, [MOST_DIRECTIONS - 1])
        variances, diagonal, slopes = self._sandwich(rho, rho, std, first)
        if others.size:
            slopes = np.hstack([slopes, self.diagonal_slopes(rho, others)[1]])
        return diagonal, terms.T @ slopes, variances
