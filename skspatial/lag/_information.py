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


@dataclass(frozen=True)
class Moments:
    """What the score for gamma and its variance are made of.

    Everything is in units of each row's error scale. With G_i = diag(terms[:, i]) G,
    ``traces`` is tr(G_i G_j) + tr(G_i' G_j), ``diagonals`` has the columns diag(G_i),
    and ``mean_lags`` the columns G_i X beta. ``lag_products`` is (G_i y)'e, ``basis``
    spans the design, and ``diagonal`` is that of G.
    """

    terms: np.ndarray
    basis: np.ndarray
    traces: np.ndarray
    diagonal: np.ndarray
    diagonals: np.ndarray
    mean_lags: np.ndarray
    lag_products: np.ndarray
    sigma2: float


def moments(
    filter_: Filter, fit: Fit, y: np.ndarray, design: np.ndarray, terms: np.ndarray
) -> Moments:
    """Evaluate at a fit. Its rho may use fewer ``terms``, as a null model's does."""
    terms, lag = orthonormal(terms), filter_.w @ y
    systematic = y - fit.rho * lag - fit.residuals
    mean_lag = filter_.w @ filter_.solve(fit.rho, systematic) / fit.scale
    diagonal, products = filter_.traces(fit.rho, terms)
    deviations = fit.scale * filter_.modelled
    row_squares = filter_.row_variances(fit.rho, deviations) / fit.scale**2
    return Moments(
        terms=terms,
        basis=orthonormal(design * (filter_.modelled / fit.scale)[:, None]),
        traces=(products + products.T) / 2 + terms.T @ (terms * row_squares[:, None]),
        diagonal=diagonal,
        diagonals=terms * diagonal[:, None],
        mean_lags=terms * mean_lag[:, None],
        lag_products=terms.T @ (lag * fit.residuals / fit.scale**2),
        sigma2=fit.sigma2,
    )


def partial_out(
    parts: Moments, variance_terms: np.ndarray, degrees_of_freedom: np.ndarray
) -> Information:
    """Take from gamma's information what beta and the log variance account for.

    Gamma's own block is tr(G_i G_j) + tr(G_i' G_j) + (G_i X beta)'(G_j X beta)/sigma²,
    which is garbled in the paper's equation A.4. Beta takes the part of G_i X beta that
    the design spans. A log variance linear in Z has the information Z' D Z / 2, where D
    holds each row's degrees of freedom, and shares Z' diag(G_i) with gamma.
    """
    score = parts.lag_products / parts.sigma2 - parts.diagonals.sum(axis=0)
    beyond_design = parts.mean_lags - parts.basis @ (parts.basis.T @ parts.mean_lags)
    shared = variance_terms.T @ parts.diagonals
    of_variance = variance_terms.T @ (variance_terms * degrees_of_freedom[:, None]) / 2
    matrix = (
        parts.traces
        + beyond_design.T @ beyond_design / parts.sigma2
        - shared.T @ np.linalg.solve(of_variance, shared)
    )
    return Information(parts.terms, score, matrix, parts.mean_lags, parts.diagonal)


def information(
    filter_: Filter, fit: Fit, y: np.ndarray, design: np.ndarray, terms: np.ndarray
) -> Information:
    """Return the score and information of the paper's model, which has one variance."""
    parts = moments(filter_, fit, y, design, terms)
    return partial_out(parts, np.ones((len(y), 1)), 1.0 * filter_.modelled)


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
