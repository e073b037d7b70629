"""The expected information of a fit, which gives LM tests and standard errors.

Let G_i be diag(q_i) G for each term q_i, and H for lambda. Let m_i be the expected rate
at which the residuals fall with that parameter: B G_i Z beta for a term, and zero for
lambda. With every row divided by its standard deviation, the blocks of Anselin (1988,
chapter 6) become

    beta, beta:    (BZ)'(BZ)
    beta, i:       (BZ)' m_i
    i, j:          tr(G_i G_j) + tr(G_i' G_j) + m_i' m_j

The last is garbled in equation A.4 of López et al. (2009). A group's log variance has
half its count of rows with itself, and the group's part of tr(G_i) with parameter i.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skspatial._numerics.projection import residuals_on
from skspatial.lag._core.likelihood import Fit
from skspatial.lag._core.regression import SpatialRegression, unit_terms


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert an information matrix. On the admissible region's edge it may be NaN."""
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape, np.nan)
    return np.linalg.pinv(matrix)


@dataclass(frozen=True)
class Information:
    """The score and information of the spatial parameters: gamma, then any lambda.

    Beta and the variances are partialled out. Rows are divided by their standard
    deviation, and those that are not modelled are zero.

    Attributes
    ----------
    terms : ndarray of shape (n, m)
        What gamma multiplies. They are orthogonal, and may go beyond the fit's own.
    score : ndarray of shape (p,)
    traces : ndarray of shape (p, p)
        The information's traces, less what the variances account for.
    basis : ndarray of shape (n, k)
        Orthonormal columns that span BZ. ``to_beta`` turns their coefficients into Z's.
    absorbed, unabsorbed : ndarray of shape (k, p) and (n, p)
        The coefficients of each m_i on the basis, and what is left of it.
    lag_diagonal : ndarray of shape (n,)
        The diagonal of G.
    sigma2 : float
        The residuals' variance in these units: 1, but for degrees of freedom.
    """

    terms: np.ndarray
    score: np.ndarray
    traces: np.ndarray
    basis: np.ndarray
    to_beta: np.ndarray
    absorbed: np.ndarray
    unabsorbed: np.ndarray
    lag_diagonal: np.ndarray
    sigma2: float

    def inverse(self, size: int) -> np.ndarray:
        """Return the covariance of the first ``size`` parameters, given the rest."""
        left = self.unabsorbed[:, :size]
        return _inverse(self.traces[:size, :size] + left.T @ left / self.sigma2)

    def step(self, size: int) -> np.ndarray:
        """Return one scoring step in the first ``size`` parameters."""
        return self.inverse(size) @ self.score[:size]

    def rho_step(self) -> np.ndarray:
        """Return how one scoring step in all the terms moves each row's rho."""
        return self.terms @ self.step(self.terms.shape[1])

    def lagrange_multiplier(self, null_size: int, size: int) -> float:
        """Test the terms from ``null_size`` up to ``size``.

        This is equation 13 of López et al. (2009), in Neyman's C(alpha) form, which
        stays valid if the null's own scores are not exactly zero.
        """
        of_all = self.score[:size] @ self.step(size)
        of_null = self.score[:null_size] @ self.step(null_size)
        return max(float(of_all - of_null), 0.0)


class Traces(NamedTuple):
    """``products`` is tr(G_i G_j) + tr(G_i' G_j), and ``diagonals`` has each diag(G_i).

    ``lag_diagonal`` is the diagonal of G itself.
    """

    products: np.ndarray
    diagonals: np.ndarray
    lag_diagonal: np.ndarray


def _one_filters_traces(
    data: SpatialRegression, fit: Fit, values: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return diag(G), tr(G_i G_j) and tr(G_i' G_j), for I - diag(values) W."""
    diagonal, untransposed, variances = data.known_filter.traces_and_variances(
        values, terms, fit.std * data.modelled
    )
    row_squares = variances / fit.std**2
    transposed = terms.T @ (terms * row_squares[:, None])
    return diagonal, (untransposed + untransposed.T) / 2, transposed


def exact_traces(data: SpatialRegression, fit: Fit, terms: np.ndarray) -> Traces:
    """Return the traces of the terms of rho, and then of any lambda."""
    n = len(data.y)
    traces = Traces(np.empty((0, 0)), np.empty((n, 0)), np.zeros(n))
    if data.has_lag:
        of_g, square, transposed = _one_filters_traces(data, fit, fit.rho, terms)
        traces = Traces(square + transposed, terms * of_g[:, None], of_g)
    if not data.has_error:
        return traces

    lambdas = np.full(n, fit.lambda_)
    of_h, square, transposed = _one_filters_traces(data, fit, lambdas, np.ones((n, 1)))
    if not data.has_lag:
        return Traces(square + transposed, of_h[:, None], traces.lag_diagonal)

    # With a constant rho, G - H is (rho - lambda) G H, which gives tr(GH).
    gap = fit.rho[0] - fit.lambda_
    if abs(gap) > 1e-6 * max(abs(fit.rho[0]), abs(fit.lambda_)):
        mixed = (of_g - of_h).sum() / gap
    else:
        mixed = square.item()
    covariances = data.known_filter.row_covariances(
        fit.rho, lambdas, fit.std * data.modelled
    )
    mixed += np.sum(covariances / fit.std**2)
    products = block_diag(traces.products, square + transposed)
    products[0, 1] = products[1, 0] = terms[0, 0] * mixed  # the one term is 1 or -1
    return Traces(products, np.column_stack([traces.diagonals, of_h]), of_g)


def _standardized(data: SpatialRegression, fit: Fit, columns: np.ndarray) -> np.ndarray:
    """Apply B, divide each row by its deviation, and zero the rows not modelled."""
    if data.has_error:
        columns = columns - fit.lambda_ * data.lag(columns)
    return columns * (data.modelled / fit.std)[:, None]


def rates(
    data: SpatialRegression, fit: Fit, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how fast the residuals fall with each parameter: observed, and expected.

    The expectation drops the part that comes from the modelled rows' e.
    """
    n = len(data.y)
    observed = np.empty((n, 0))
    expected = np.empty((n, 0))
    random_part = fit.residuals * data.modelled
    if data.has_error:
        random_part = data.known_filter.solve(np.full(n, fit.lambda_), random_part)
    if data.has_lag:
        filter_ = data.known_filter
        lag = data.lag_of_y()
        expected_lag = lag - filter_.w @ filter_.solve(fit.rho, random_part)
        observed = _standardized(data, fit, terms * lag[:, None])
        expected = _standardized(data, fit, terms * expected_lag[:, None])
    if data.has_error:
        weight = data.modelled / fit.std
        given_part = fit.disturbances - random_part
        observed = np.column_stack([observed, weight * data.lag(fit.disturbances)])
        expected = np.column_stack([expected, weight * data.lag(given_part)])
    return observed, expected


def design_basis(data: SpatialRegression, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``basis`` and ``to_beta`` of an ``Information``."""
    basis, triangle = np.linalg.qr(_standardized(data, fit, data.design))
    return basis, _inverse(triangle)


def shared_with_groups(
    data: SpatialRegression, diagonals: np.ndarray, degrees_of_freedom: np.ndarray
) -> np.ndarray:
    """Return the part of the traces that the groups' variances account for."""
    groups = data.variance_groups
    sizes = np.bincount(groups, degrees_of_freedom)
    sums = np.zeros((diagonals.shape[1], len(sizes)))
    for parameter, diagonal in enumerate(diagonals.T):
        sums[parameter] = np.bincount(groups, diagonal)
    return 2 * (sums / sizes) @ sums.T


def assemble(
    data: SpatialRegression,
    fit: Fit,
    terms: np.ndarray,
    traces: Traces,
    design: tuple[np.ndarray, np.ndarray],
    sigma2: float = 1.0,
) -> Information:
    """Join traces, with the variances partialled out, to the rest of the information.

    ``design`` is what ``design_basis`` returns.
    """
    basis, to_beta = design
    observed, expected = rates(data, fit, terms)
    absorbed = basis.T @ expected
    residuals = fit.residuals * data.modelled / fit.std
    # Rounding leaves a trace of the design in them, which a y far from zero magnifies.
    residuals = residuals_on(residuals, basis)
    return Information(
        terms=terms,
        score=observed.T @ residuals / sigma2 - traces.diagonals.sum(axis=0),
        traces=traces.products,
        basis=basis,
        to_beta=to_beta,
        absorbed=absorbed,
        unabsorbed=expected - basis @ absorbed,
        lag_diagonal=traces.lag_diagonal,
        sigma2=sigma2,
    )


def information(
    data: SpatialRegression, fit: Fit, terms: np.ndarray | None = None
) -> Information:
    """Return the score and information at a fit.

    For an LM test pass ``terms``: those of the fit, and then those to be tested.
    """
    terms = unit_terms(data.terms if terms is None else terms)
    traces = exact_traces(data, fit, terms)
    shared = shared_with_groups(data, traces.diagonals, data.modelled)
    traces = traces._replace(products=traces.products - shared)
    return assemble(data, fit, terms, traces, design_basis(data, fit))


def observed_information(data: SpatialRegression, fit: Fit) -> Information:
    """Return the curvature that a climb ended on, which needs no sparse inverse.

    It gives plain covariances near the expected information's, and no LM test.
    """
    terms = unit_terms(data.terms)
    basis, to_beta = design_basis(data, fit)
    observed, _ = rates(data, fit, terms)
    return Information(
        terms=terms,
        score=np.zeros(len(fit.hessian)),
        traces=-fit.hessian,
        basis=basis,
        to_beta=to_beta,
        absorbed=basis.T @ observed,
        unabsorbed=np.zeros(observed.shape),
        lag_diagonal=np.empty(0),
        sigma2=1.0,
    )


def _to_estimates(data: SpatialRegression, info: Information) -> np.ndarray:
    """Return the matrix that gives (beta, gamma, lambda) from two independent parts.

    The parts are the coefficients on ``info.basis`` at the true dependence, and the
    spatial parameters in ``info.terms``.
    """
    to_spatial = data.gamma_of(info.terms[:, : data.terms.shape[1]])
    if data.has_error:
        to_spatial = block_diag(to_spatial, 1) if data.has_lag else np.ones((1, 1))
    size = len(to_spatial)
    return np.block(
        [
            [info.to_beta, -info.to_beta @ info.absorbed[:, :size]],
            [np.zeros((size, len(info.to_beta))), to_spatial],
        ]
    )


def covariance(data: SpatialRegression, info: Information) -> np.ndarray:
    """Return the covariance of beta, the coefficients of ``data.terms``, and lambda."""
    to_estimates = _to_estimates(data, info)
    k = len(info.to_beta)
    of_parts = np.eye(len(to_estimates)) * info.sigma2
    of_parts[k:, k:] = info.inverse(len(to_estimates) - k)
    return to_estimates @ of_parts @ to_estimates.T


def robust_covariance(
    data: SpatialRegression, fit: Fit, info: Information, *, restricted: bool = False
) -> np.ndarray:
    """Return the same covariance as a sandwich, which allows for heteroskedasticity.

    The score's linear part takes White's form. Its quadratic part, whose variance is
    the traces, grows by how far linked rows' squared residuals move together. For a
    ``restricted`` fit each square is divided by one less its leverage, as in HC2.
    """
    k = len(info.to_beta)
    squares = np.where(data.modelled, fit.residuals / fit.std, 1) ** 2
    if restricted:
        room = 1 - (info.basis**2).sum(axis=1)
        # A row that has a dummy to itself shows nothing of its variance.
        squares = np.divide(squares, room, out=np.ones(len(room)), where=room > 1e-8)
    linear = np.hstack([info.basis, info.unabsorbed])
    meat = linear.T @ (linear * squares[:, None])
    if data.has_lag or data.has_error:
        strength = data.known_filter.w.power(2)
        growth = squares @ (strength @ squares) / strength.sum()
        meat[k:, k:] += growth * info.traces

    bread = np.eye(len(meat))
    bread[k:, k:] = info.inverse(len(meat) - k)
    bread = _to_estimates(data, info) @ bread
    return bread @ meat @ bread.T
