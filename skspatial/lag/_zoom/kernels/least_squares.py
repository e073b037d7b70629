"""Least squares within one window, where a column may be constant or collinear."""

import math
from typing import NamedTuple

import numpy as np

from skspatial._runtime.kernels import callee

# A column is dropped if earlier ones leave less than this share of its squares.
_LEAST_NEW_SHARE = 1e-16


class WindowBasis(NamedTuple):
    """Orthonormal rows that span a design; ``mixing`` maps loadings to coefficients.

    A column that earlier ones span is dropped: its row of both is zero.
    """

    vectors: np.ndarray
    mixing: np.ndarray


class LeastSquares(NamedTuple):
    """Least squares on a window's design. ``squares`` sums the squared residuals."""

    coefficients: np.ndarray
    residuals: np.ndarray
    squares: float


@callee(fastmath={"reassoc"})
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product. For short vectors a loop beats a call to BLAS."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@callee
def subtract(target: np.ndarray, multiple: float, source: np.ndarray) -> None:
    """Take a multiple of ``source`` from ``target``, in place."""
    for i in range(len(target)):
        target[i] -= multiple * source[i]


@callee
def regress(basis: WindowBasis, values: np.ndarray, n_columns: int) -> LeastSquares:
    """Regress values on the first columns of the design, by modified Gram-Schmidt."""
    residuals = values.copy()
    coefficients = np.zeros(len(basis.mixing))
    for j in range(n_columns):
        loading = dot(basis.vectors[j], residuals)
        subtract(residuals, loading, basis.vectors[j])
        for i in range(j + 1):
            coefficients[i] += basis.mixing[i, j] * loading
    return LeastSquares(coefficients, residuals, dot(residuals, residuals))


@callee
def orthonormalize(design: np.ndarray, members: np.ndarray) -> WindowBasis:
    """Return a basis for the rows ``members`` of the design."""
    m, k = len(members), design.shape[1]
    basis = WindowBasis(np.empty((k, m)), np.zeros((k, k)))
    column = np.empty(m)
    for j in range(k):
        for i in range(m):
            column[i] = design[members[i], j]
        on_earlier = regress(basis, column, j)
        is_new = on_earlier.squares > _LEAST_NEW_SHARE * dot(column, column)
        scale = 1 / math.sqrt(on_earlier.squares) if is_new else 0.0
        for i in range(m):
            basis.vectors[j, i] = scale * on_earlier.residuals[i]
        for earlier in range(j):
            basis.mixing[earlier, j] = -scale * on_earlier.coefficients[earlier]
        basis.mixing[j, j] = scale
    return basis
