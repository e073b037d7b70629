"""Standard errors of the groupwise model, from its expected information.

G is W A⁻¹, H is W B⁻¹, and V holds the innovations' variances. A and B commute, so the
blocks of Anselin (1988, chapter 6) become

    beta, beta:      (BZ)' V⁻¹ (BZ)
    beta, rho:       (BZ)' V⁻¹ m, where m = B G Z beta
    rho, rho:        tr(GG) + tr(V⁻¹ G V G') + m' V⁻¹ m
    rho, lambda:     tr(GH) + tr(V⁻¹ G V H')
    lambda, lambda:  tr(HH) + tr(V⁻¹ H V H')

and each group's log variance has n/2 with itself, and the group's part of tr(G) or
tr(H) with rho or lambda.
"""

import numpy as np
from scipy import sparse

from skspatial._sparse import FixedPattern
from skspatial.lag._filter import Filter
from skspatial.lag._groupwise import Estimate, Regression, errors_of, row_scales


def _cross_variances(
    filter_: Filter, dependence: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Return the diagonal of G V H'."""
    w, eye = filter_.w, sparse.eye_array(filter_.n)
    closed = eye + (w != 0)
    pattern = FixedPattern(sparse.csr_array(closed.T @ closed))
    a, b = (sparse.diags_array(1 / scale) @ (eye - value * w) for value in dependence)
    where = pattern.rows, pattern.columns
    inverse = pattern.transposed_inverse(sparse.csr_array(b.T @ a)[where], 0)
    return (
        (w @ sparse.csr_array((inverse, where), shape=w.shape)).multiply(w).sum(axis=1)
    )


def _trace_block(data: Regression, fit: Estimate, free: list[int]) -> np.ndarray:
    """Return the traces' part of the information, with the variances partialled out."""
    filter_, scale, n = data.filter, row_scales(data, fit), len(data.y)
    assert filter_ is not None
    # A row that is only a neighbour is given, so it has next to no noise.
    scale = np.where(data.precision > 0, scale / scale.mean(), 1e-3)
    block, diagonals, squares = np.zeros((len(free), len(free))), [], []
    for place, value in enumerate(fit.dependence[free]):
        diagonal, square = filter_.traces(np.full(n, value), np.ones((n, 1)))
        spread = filter_.row_variances(np.full(n, value), scale) / scale**2
        block[place, place] = square[0, 0] + spread.sum()
        diagonals.append(diagonal)
        squares.append(square[0, 0])
    if len(free) == 2:
        # G - H is (rho - lambda) G H.
        gap = fit.dependence[0] - fit.dependence[1]
        product = np.mean(squares)
        if abs(gap) > 1e-6 * np.abs(fit.dependence).max():
            product = (diagonals[0] - diagonals[1]).sum() / gap
        spread = _cross_variances(filter_, fit.dependence, scale) / scale**2
        block[0, 1] = block[1, 0] = product + spread.sum()
    shared = np.array([np.bincount(data.groups, diagonal) for diagonal in diagonals])
    return (
        block - 2 * (shared / np.bincount(data.groups, data.precision > 0)) @ shared.T
    )


def covariances(
    data: Regression, fit: Estimate, free: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the plain and the robust covariance of beta and the free dependence.

    The robust one is a sandwich. The score's linear part takes White's form. Its
    quadratic part grows by how far linked rows' squared errors move together.
    """
    (rho, lambda_), scale = fit.dependence, row_scales(data, fit)
    n, k = data.design.shape
    columns = np.pad(data.design, [(0, 0), (0, len(free))])
    errors, used = errors_of(data, fit)[1], data.precision > 0
    squares = np.where(used, errors / scale, 1) ** 2
    traces, growth = np.zeros((k + len(free),) * 2), 1.0
    if data.filter is not None and free:
        given = data.filter.solve(np.full(n, lambda_), errors * ~used)
        if 1 in free:
            columns[:, -1] = data.filter.solve(np.full(n, lambda_), data.lag(given))
        if 0 in free:
            mean = data.filter.solve(np.full(n, rho), data.design @ fit.beta + given)
            columns[:, k] = data.lag(mean)
        traces[k:, k:] = _trace_block(data, fit, free)
        strength = data.filter.w.power(2)
        growth = float(squares @ (strength @ squares) / strength.sum())
    columns = (columns - lambda_ * data.lag(columns)) * (used / scale)[:, None]
    information = columns.T @ columns + traces
    if not np.isfinite(information).all():
        return information * np.nan, information * np.nan
    units = np.sqrt(np.abs(np.outer(information.diagonal(), information.diagonal())))
    plain = np.linalg.pinv(information / units, hermitian=True) / units
    meat = columns.T @ (columns * squares[:, None]) + growth * traces
    return plain, plain @ meat @ plain


def chosen_weights_inflation(data: Regression, fit: Estimate) -> float:
    """Return how much variance groups that a scan chose add to the estimates' variance.

    A group with a share s of the leverage and m rows has its variance understated by
    its leverage over m. Its weight is noisy too, which adds 4 s (1 - s) / m for each
    parameter behind it (Kackar and Harville, 1984). A cluster has four: its two
    coordinates, its radius and its variance.
    """
    basis = np.linalg.qr(data.design / row_scales(data, fit)[:, None])[0]
    leverage = np.bincount(data.groups, (basis**2).sum(axis=1))
    share = leverage / leverage.sum()
    return float(
        1 + (share * (leverage + 16 * (1 - share)) / np.bincount(data.groups)).sum()
    )
