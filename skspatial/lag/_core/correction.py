"""A model's score and information, allowing for the rows that its design uses up.

With many coefficients the residuals are far from the errors e: they are M e, where
M = I - U U' and U is an orthonormal basis of the design. The correction is derived here
for the standard errors of a REML fit.

Take rho as known, and G_i = diag(q_i) W A⁻¹. Then G_i y in the score for gamma_i stands
for G_i (X beta + e), and with fitted values in place of X beta the score's numerator is

    (M e)' G_i (fitted values) + e' (M G_i M) e.

Fitted values are independent of M e, so the first part has mean zero. For normal errors
the second has mean sigma² tr(B_i), where B_i = M G_i M, and two such forms have the
covariance sigma⁴ [tr(B_i B_j) + tr(B_i' B_j)]. So B_i replaces G_i in every trace and
diagonal. Likewise a squared residual has mean sigma² M_rr, so row r has M_rr degrees of
freedom and not one. Taking M_rr for the variance's information too ignores the
covariance between squared residuals; ``tests.simulations.reml`` checks the coverage.
"""

import numpy as np

from skspatial.lag._core import information
from skspatial.lag._core.information import Information, Traces
from skspatial.lag._core.likelihood import Fit
from skspatial.lag._core.regression import SpatialRegression, unit_terms


def spread_once(
    data: SpatialRegression, fit: Fit, values: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return G times some columns, for the rho or the lambda in ``values``.

    Both the columns and the result are in units of each row's standard deviation.
    """
    filter_ = data.known_filter
    std = fit.std[:, None]
    return filter_.w @ filter_.solve(values, columns * std) / std


def lost_to_design(
    data: SpatialRegression, fit: Fit, basis: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the traces and the diagonals lose when each G_i becomes M G_i M.

    With S_i = G_i + G_i', the traces are tr(S_i S_j) / 2. Expanding M shows that they
    lose <S_i U, S_j U> - <U'S_i U, U'S_j U> / 2, where <,> sums the entries' products,
    and that diag(G_i) loses the diagonal of (S_i U - U U'G_i U) U'. So only products of
    G_i with U are needed. Any lambda comes last, with H for its G_i.
    """
    std = fit.std[:, None]
    filters = [(fit.rho, terms)] if terms.size else []
    if data.has_error:
        filters.append((np.full(len(basis), fit.lambda_), np.ones((len(basis), 1))))
    n_terms = terms.shape[1] + data.has_error
    s_basis = np.empty((n_terms, *basis.shape))
    i = 0
    for values, own_terms in filters:
        filter_ = data.known_filter
        g_basis = spread_once(data, fit, values, basis)
        for term in own_terms.T[:, :, None]:
            sides = filter_.w.T @ (basis * term / std)
            transposed = std * filter_.solve(values, sides, transposed=True)
            s_basis[i] = term * g_basis + transposed * data.modelled[:, None]
            i += 1

    within = basis.T @ s_basis  # U'S_i U, which gives the same diagonal as 2 U'G_i U
    diagonals = np.einsum("rk,irk->ri", basis, s_basis - basis @ (within / 2))
    one_sided = s_basis.reshape(n_terms, basis.size)
    two_sided = within.reshape(n_terms, basis.shape[1] ** 2)
    return one_sided @ one_sided.T - two_sided @ two_sided.T / 2, diagonals


def corrected_information(
    data: SpatialRegression, fit: Fit, *, robust: bool
) -> Information:
    """Return the corrected score and information, at a fit with REML's variances."""
    terms = unit_terms(data.terms)
    basis, to_beta = information.design_basis(data, fit)
    plain = information.exact_traces(data, fit, terms)
    lost_products, lost_diagonals = lost_to_design(data, fit, basis, terms)
    traces = Traces(plain.products - lost_products, plain.diagonals - lost_diagonals)
    freedom = data.modelled - (basis**2).sum(axis=1)
    return information.assemble(
        data, fit, terms, traces, (basis, to_beta), freedom, robust=robust
    )
