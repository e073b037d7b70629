"""Small operations on a sparse matrix of links."""

import numpy as np
from scipy import sparse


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
