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


def inverse(matrix: np.ndarray) -> np.ndarray:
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
    curvature : ndarray of shape (p, p)
        How fast the score falls with the parameters.
    noise : ndarray of shape (k + p, k + p)
        The covariance of the errors' coefficients on an orthonormal basis of BZ, and
        then of the score. ``to_beta`` turns such coefficients into Z's.
    absorbed : ndarray of shape (k, p)
        The coefficients of each m_i on that basis.
    """

    terms: np.ndarray
    score: np.ndarray
    curvature: np.ndarray
    noise: np.ndarray
    to_beta: np.ndarray
    absorbed: np.ndarray

    def step(self) -> np.ndarray:
        """Return one scoring step."""
        return inverse(self.curvature) @ self.score

    def lagrange_multiplier(self, null_size: int) -> float:
        """Test the terms after the first ``null_size``.

        This is equation 13 of López et al. (2009), in Neyman's C(alpha) form, which
        stays valid if the null's own scores are not exactly zero.
        """
        null = slice(null_size)
        tested = slice(null_size, None)
        shared = self.curvature[tested, null] @ inverse(self.curvature[null, null])
        to_own_part = np.hstack([-shared, np.eye(len(shared))])
        k = len(self.to_beta)
        variance = to_own_part @ self.noise[k:, k:] @ to_own_part.T
        score = to_own_part @ self.score
        return max(float(score @ inverse(variance) @ score), 0.0)


class Traces(NamedTuple):
    """``products`` is tr(G_i G_j) + tr(G_i' G_j). ``diagonals`` has each diag(G_i)."""

    products: np.ndarray
    diagonals: np.ndarray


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
    traces = Traces(np.empty((0, 0)), np.empty((n, 0)))
    if data.has_lag:
        of_g, square, transposed = _one_filters_traces(data, fit, fit.rho, terms)
        traces = Traces(square + transposed, terms * of_g[:, None])
    if not data.has_error:
        return traces

    lambdas = np.full(n, fit.lambda_)
    of_h, square, transposed = _one_filters_traces(data, fit, lambdas, np.ones((n, 1)))
    if not data.has_lag:
        return Traces(square + transposed, of_h[:, None])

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
    products[0, 1] = products[1, 0] = mixed
    return Traces(products, np.column_stack([traces.diagonals, of_h]))


def _standardized(data: SpatialRegression, fit: Fit, columns: np.ndarray) -> np.ndarray:
    """Apply B, divide each row by its deviation, and zero the rows not modelled."""
    if data.has_error:
        columns = columns - fit.lambda_ * data.lag(columns)
    return columns * (data.modelled / fit.std)[:, None]


def standardized_residuals(data: SpatialRegression, fit: Fit) -> np.ndarray:
    """Divide each residual by its deviation, and zero those of rows not modelled."""
    return fit.residuals * data.modelled / fit.std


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
    return basis, inverse(triangle)


def _shared_with_groups(
    data: SpatialRegression, diagonals: np.ndarray, degrees_of_freedom: np.ndarray
) -> np.ndarray:
    """Return the part of the traces that the groups' variances account for."""
    groups = data.variance_groups
    sizes = np.bincount(groups, degrees_of_freedom)
    sums = np.zeros((diagonals.shape[1], len(sizes)))
    for parameter, diagonal in enumerate(diagonals.T):
        sums[parameter] = np.bincount(groups, diagonal)
    return 2 * (sums / sizes) @ sums.T


def own_variances(fit: Fit, freedom: np.ndarray) -> np.ndarray:
    """Estimate each row's variance from its own residual, in units of the fit's.

    ``freedom`` is each row's degrees of freedom. One less the leverage gives HC2. A row
    with none, as when it has a dummy to itself, shows nothing, and takes the fit's.
    """
    squares = (fit.residuals / fit.std) ** 2
    return np.divide(squares, freedom, out=np.ones(len(squares)), where=freedom > 1e-8)


def _robust_noise(
    data: SpatialRegression, linear: np.ndarray, traces: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Return the ``noise`` of an ``Information``, if rows have their ``own`` variances.

    The score's linear part takes White's form. Its quadratic part, whose variance is
    the traces, grows by how far linked rows' variances move together. It never
    shrinks: a few outliers seem to make it do so, but they sway the score as much.
    """
    noise = linear.T @ (linear * own[:, None])
    if traces.size:
        strength = data.known_filter.w.power(2)
        growth = own @ (strength @ own) / strength.sum()
        noise[-len(traces) :, -len(traces) :] += max(growth, 1) * traces
    return noise


def assemble(
    data: SpatialRegression,
    fit: Fit,
    terms: np.ndarray,
    traces: Traces,
    design: tuple[np.ndarray, np.ndarray],
    freedom: np.ndarray,
    *,
    robust: bool,
) -> Information:
    """Join the traces to the rest of the information.

    ``design`` is what ``design_basis`` returns, and ``freedom`` has each row's degrees
    of freedom. A ``robust`` noise allows for heteroskedasticity.
    """
    basis, to_beta = design
    observed, expected = rates(data, fit, terms)
    absorbed = basis.T @ expected
    unabsorbed = expected - basis @ absorbed
    # Rounding leaves a trace of the design in them, which a y far from zero magnifies.
    residuals = residuals_on(standardized_residuals(data, fit), basis)
    products = traces.products - _shared_with_groups(data, traces.diagonals, freedom)
    curvature = products + unabsorbed.T @ unabsorbed
    if robust:
        linear = np.hstack([basis, unabsorbed])
        noise = _robust_noise(data, linear, products, own_variances(fit, freedom))
    else:
        noise = block_diag(np.eye(len(to_beta)), curvature)
    return Information(
        terms=terms,
        score=observed.T @ residuals - traces.diagonals.sum(axis=0),
        curvature=curvature,
        noise=noise,
        to_beta=to_beta,
        absorbed=absorbed,
    )


def information(
    data: SpatialRegression,
    fit: Fit,
    terms: np.ndarray | None = None,
    *,
    robust: bool = False,
) -> Information:
    """Return the score and information of maximum likelihood at a fit.

    For an LM test pass ``terms``: those of the fit, and then those to be tested.
    """
    terms = unit_terms(data.terms if terms is None else terms)
    traces = exact_traces(data, fit, terms)
    design = design_basis(data, fit)
    return assemble(data, fit, terms, traces, design, data.modelled, robust=robust)


def covariance(data: SpatialRegression, info: Information) -> np.ndarray:
    """Return the covariance of beta, the coefficients of ``data.terms``, and lambda."""
    to_spatial = data.gamma_of(info.terms)
    if data.has_error:
        to_spatial = block_diag(to_spatial, 1) if data.has_lag else np.ones((1, 1))
    to_step = inverse(info.curvature)
    influence = np.block(
        [
            [info.to_beta, -info.to_beta @ info.absorbed @ to_step],
            [np.zeros((len(to_step), len(info.to_beta))), to_spatial @ to_step],
        ]
    )
    return influence @ info.noise @ influence.T
