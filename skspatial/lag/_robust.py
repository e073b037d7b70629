"""The robust LM test's correction for the degrees of freedom that its design uses up.

The robust null has a coefficient for each feature times each term, so its residuals are
far from the errors e: they are M e, where M = I - U U' and U is an orthonormal basis of
the design. The correction is derived here, in the manner of REML.

Take rho as known, and G_i = diag(q_i) W A⁻¹. Then G_i y in the score for gamma_i stands
for G_i (X beta + e), and with fitted values in place of X beta the score's numerator is

    (M e)' G_i (fitted values) + e' (M G_i M) e.

Fitted values are independent of M e, so the first part has mean zero. For normal errors
the second has mean sigma² tr(B_i), where B_i = M G_i M, and two such forms have the
covariance sigma⁴ [tr(B_i B_j) + tr(B_i' B_j)]. So B_i replaces G_i in every trace and
diagonal. Likewise a squared residual has mean sigma² M_rr, so row r has M_rr degrees of
freedom and not one. Taking M_rr for the variance's information too ignores the
covariance between squared residuals; ``tests.simulations.lag`` checks the test's size.
"""

from dataclasses import replace

import numpy as np

from skspatial.lag._filter import Filter
from skspatial.lag._information import Information, moments, partial_out
from skspatial.lag._likelihood import Fit


def lost_to_design(
    filter_: Filter, fit: Fit, basis: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the traces and the diagonals lose when each G_i becomes M G_i M.

    With S_i = G_i + G_i', the traces are tr(S_i S_j) / 2. Expanding M shows that they
    lose <S_i U, S_j U> - <U'S_i U, U'S_j U> / 2, where <,> sums the entries' products,
    and that diag(G_i) loses the diagonal of (S_i U - U U'G_i U) U'. So only products of
    G_i with U are needed.
    """
    scale, n_terms = fit.scale[:, None], terms.shape[1]
    g_basis = filter_.w @ filter_.solve(fit.rho, basis * scale) / scale
    s_basis = np.empty((n_terms, *basis.shape))
    for i, term in enumerate(terms.T[:, :, None]):
        sides = filter_.w.T @ (basis * term / scale)
        transposed = scale * filter_.solve(fit.rho, sides, transposed=True)
        s_basis[i] = term * g_basis + transposed * filter_.modelled[:, None]
    within = basis.T @ s_basis  # U'S_i U, which gives the same diagonal as 2 U'G_i U
    diagonals = (basis * (s_basis - basis @ within / 2)).sum(axis=2).T
    one_sided, two_sided = s_basis.reshape(n_terms, -1), within.reshape(n_terms, -1)
    return one_sided @ one_sided.T - two_sided @ two_sided.T / 2, diagonals


def robust_information(
    filter_: Filter,
    fit: Fit,
    y: np.ndarray,
    design: np.ndarray,
    terms: np.ndarray,
    *,
    one_variance: bool = False,
) -> Information:
    """Return the corrected score and information.

    The log variance is linear in the terms, unless there is ``one_variance``.
    """
    plain = moments(filter_, fit, y, design, terms)
    traces, diagonals = lost_to_design(filter_, fit, plain.basis, plain.terms)
    degrees_of_freedom = filter_.modelled - (plain.basis**2).sum(axis=1)
    corrected = replace(
        plain,
        traces=plain.traces - traces,
        diagonals=plain.diagonals - diagonals,
        sigma2=plain.sigma2 / degrees_of_freedom[filter_.modelled].mean(),
    )
    variance_terms = np.ones((len(y), 1)) if one_variance else terms
    return partial_out(corrected, variance_terms, degrees_of_freedom)
