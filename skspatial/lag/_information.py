"""The expected information of the expansion model: standard errors and LM tests."""

from dataclasses import dataclass

import numpy as np

from skspatial.lag._filter import Filter
from skspatial.lag._likelihood import Fit, orthonormal


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert an information matrix. On the admissible region's edge it may be NaN."""
    return np.linalg.pinv(matrix) if np.isfinite(matrix).all() else matrix * np.nan


@dataclass(frozen=True)
class Information:
    """The score and information for gamma, with the other parameters partialled out.

    Gamma multiplies ``terms``, which are orthonormal. ``mean_lags`` has the columns
    G_i X beta, and ``diagonal`` is that of W A⁻¹.
    """

    terms: np.ndarray
    score: np.ndarray
    matrix: np.ndarray
    mean_lags: np.ndarray
    diagonal: np.ndarray

    def step(self, size: int) -> np.ndarray:
        """Return one scoring step in the first ``size`` terms."""
        return _inverse(self.matrix[:size, :size]) @ self.score[:size]

    def lagrange_multiplier(self, null_size: int, size: int) -> float:
        """Equation 13 of López et al. (2009), in Neyman's C(alpha) form.

        That form stays valid if the null's own scores are not exactly zero.
        """
        full, null = (self.score[:k] @ self.step(k) for k in (size, null_size))
        return max(float(full - null), 0.0)


def _lost_to_design(
    filter_: Filter, fit: Fit, basis: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the traces and the diagonals lose when each G_i becomes M G_i M.

    M projects off the design's orthonormal ``basis``, U.
    """
    scale = fit.scale[:, None]
    lagged = filter_.w @ filter_.solve(fit.rho, basis * scale) / scale
    right = terms.T[:, :, None] * lagged  # G_i U
    left = np.array(  # G_i' U
        [
            scale
            * filter_.solve(
                fit.rho, filter_.w.T @ (basis * term / scale), transposed=True
            )
            for term in terms.T[:, :, None]
        ]
    )
    inner = basis.T @ right
    both = (right + left).reshape(len(right), -1)
    twice = (inner + inner.transpose(0, 2, 1)).reshape(len(right), -1)
    diagonals = (basis * (right + left - basis @ inner)).sum(axis=2).T
    return both @ both.T - twice @ twice.T / 2, diagonals


def information(
    filter_: Filter,
    fit: Fit,
    y: np.ndarray,
    design: np.ndarray,
    terms: np.ndarray,
    variance_terms: np.ndarray | None = None,
) -> Information:
    """Evaluate at a fit. Its rho may use fewer ``terms``, as a null model's does.

    The gamma block is tr(G_i G_j) + tr(G_i' G_j) + (G_i X beta)'(G_j X beta) / sigma²,
    which is garbled in the paper's equation A.4. With ``variance_terms``, both are
    also corrected for the degrees of freedom that a wide design uses up.
    """
    n, terms, scale = len(y), orthonormal(terms), fit.scale[:, None]
    lag, basis = filter_.w @ y, orthonormal(design / scale)
    systematic = y - fit.rho * lag - fit.residuals
    mean_lags = (
        terms * (filter_.w @ filter_.solve(fit.rho, systematic))[:, None] / scale
    )
    diagonal, products = filter_.traces(fit.rho, terms)
    variances = filter_.row_variances(fit.rho, fit.scale) / fit.scale**2

    matrix = (products + products.T) / 2 + terms.T @ (terms * variances[:, None])
    sigma2, diagonals, room = fit.sigma2, terms * diagonal[:, None], np.ones((n, 1))
    drift = room
    if variance_terms is not None:
        lost_matrix, lost_diagonals = _lost_to_design(filter_, fit, basis, terms)
        matrix, diagonals = matrix - lost_matrix, diagonals - lost_diagonals
        drift, room = variance_terms, 1 - (basis**2).sum(axis=1, keepdims=True)
        sigma2 *= n / room.sum()
    score = terms.T @ (lag * fit.residuals / (sigma2 * fit.scale**2)) - diagonals.sum(
        axis=0
    )

    free, shared = mean_lags - basis @ (basis.T @ mean_lags), drift.T @ diagonals
    matrix += free.T @ free / sigma2
    matrix -= 2 * shared.T @ np.linalg.solve(drift.T @ (drift * room), shared)
    return Information(terms, score, matrix, mean_lags, diagonal)


def estimates(
    fit: Fit,
    info: Information,
    systematic: np.ndarray,
    design: np.ndarray,
    terms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return (beta, gamma) for the given design and terms, and their covariance."""
    size = terms.shape[1]
    to_beta, to_gamma = np.linalg.pinv(design), np.linalg.pinv(terms)
    loadings = np.vstack(
        [-to_beta @ info.mean_lags[:, :size], to_gamma @ info.terms[:, :size]]
    )
    covariance = loadings @ _inverse(info.matrix[:size, :size]) @ loadings.T
    covariance[: len(to_beta), : len(to_beta)] += fit.sigma2 * to_beta @ to_beta.T
    return np.concatenate([to_beta @ systematic, to_gamma @ fit.rho]), covariance
