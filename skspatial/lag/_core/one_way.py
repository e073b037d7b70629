"""The filter of links that never lead back, such as those to earlier sales.

In some order of the rows, W is then strictly triangular. So |A| is 1, G has no
diagonal, and a solution is one pass over the links. None of that needs the general
factors, which links in space and time fill far faster than links on a plane do. Only
the variances of Wy, which standard errors take, still come from those.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from skspatial._runtime.shared import Shared
from skspatial.lag._core.filter import Filter


def one_way_order(w: sparse.csr_array) -> np.ndarray | None:
    """Return an order in which each row follows its neighbours, if one is found."""
    n_components, labels = connected_components(w, connection="strong")
    if n_components < len(labels):
        return None
    # SciPy numbers a component after those that it leads to, but does not promise to.
    rows, columns = w.tocoo().coords
    return np.argsort(labels) if (labels[columns] < labels[rows]).all() else None


class OneWayFilter(Filter):
    """A ``Filter`` whose rows, in this ``order``, are linked only to earlier ones."""

    def __init__(
        self, w: sparse.csr_array, order: np.ndarray, shared: Shared | None = None
    ) -> None:
        super().__init__(w, shared)
        self._order = order
        self._triangle = w[order][:, order]

    def _pivots(self, rho: np.ndarray) -> np.ndarray:
        return np.ones(self.n)

    def solve(
        self, rho: np.ndarray, sides: np.ndarray, *, transposed: bool = False
    ) -> np.ndarray:
        """Substitute row by row."""
        order = self._order
        below_diagonal = sparse.diags_array(rho[order]) @ self._triangle
        matrix = sparse.csr_array(sparse.eye_array(self.n) - below_diagonal)
        matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
        solution = np.empty(np.shape(sides))
        solution[order] = spsolve_triangular(
            matrix.T if transposed else matrix,
            np.asarray(sides)[order],
            lower=not transposed,
            unit_diagonal=True,
        )
        return solution

    def diagonal(self, rho: np.ndarray) -> np.ndarray:
        """Return zeros, since no row's y comes back to it."""
        return np.zeros(self.n)

    def diagonal_slopes(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return zeros, whatever rho is."""
        return np.zeros(self.n), np.zeros(terms.shape)

    def determinant_slopes(
        self, rho: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return zeros, since the determinant is always 1."""
        n_terms = terms.shape[1]
        return np.zeros(n_terms), np.zeros((n_terms, n_terms))


def make_filter(w: sparse.csr_array, shared: Shared | None = None) -> Filter:
    """Return the filter that suits these weights."""
    order = one_way_order(w)
    return Filter(w, shared) if order is None else OneWayFilter(w, order, shared)
