"""The likelihood as a function of the spatial parameters alone.

For given gamma and lambda, the best beta and variances come from weighted least
squares. What is left is equation A.1 of López et al. (2009), with an error term and
variance groups added:

    log|A| + log|B| - sum over the groups of n_g (log(2 pi sigma²_g) + 1) / 2.

The residuals are a combination of a few columns: y, each term times Wy, the design, and
the lags of all these. A sum of squares is the same on the columns' QR factor as on the
columns, so the rows are read once. After that only the determinants cost anything.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skspatial.lag._core.regression import SpatialRegression, unit_terms

# A variance counts as zero below this share of y's, where only rounding is left,
_ROUNDING = 1e-20
# or below this share of the rows' usual one, where its group would rule the fit.
_LEAST_GROUP_VARIANCE = 1e-10
_MOST_REWEIGHTINGS = 500
_LEAST_FREEDOM = 1e-8


@dataclass(frozen=True)
class Fit:
    """The estimates of a ``SpatialRegression``.

    Attributes
    ----------
    rho : ndarray of shape (n,)
    lambda_ : float
    beta : ndarray of shape (k,)
    variances : ndarray
        That of e in each group, at a precision of 1.
    std : ndarray of shape (n,)
        The standard deviation of each row's e.
    disturbances, residuals : ndarray of shape (n,)
        The estimates of u and e. Rows that are not modelled have them too.
    loglik : float
    status : str
        "converged", or one of the reasons that ``explain_status`` knows.
    n_iter : int
    hessian : ndarray
        After REML, that of its likelihood in gamma and any lambda.
    """

    rho: np.ndarray
    lambda_: float
    beta: np.ndarray
    variances: np.ndarray
    std: np.ndarray
    disturbances: np.ndarray
    residuals: np.ndarray
    loglik: float
    status: str
    n_iter: int
    hessian: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def converged(self) -> bool:
        """Whether the estimates are a peak of the likelihood."""
        return self.status == "converged"


class Point(NamedTuple):
    """The likelihood at some spatial ``parameters``: gamma, and then any lambda.

    ``combination`` holds the weights of the profile's columns in the residuals: 1 for
    y, then minus gamma, then minus the design's coefficients. ``freedom`` has each
    variance's degrees of freedom, and ``status`` is that of the variances. ``loglik``
    is -inf outside the admissible region.
    """

    parameters: np.ndarray
    combination: np.ndarray
    variances: np.ndarray
    freedom: np.ndarray
    loglik: float
    status: str


def _group_factors(data: SpatialRegression, columns: np.ndarray) -> np.ndarray:
    """Return the square QR factor of each variance group's weighted, modelled rows."""
    weighted = columns * np.sqrt(data.precision * data.modelled)[:, None]
    sizes = np.bincount(data.variance_groups)
    if len(sizes) > 1:
        weighted = weighted[np.argsort(data.variance_groups, kind="stable")]
    factors = np.zeros((len(sizes), columns.shape[1], columns.shape[1]))
    for group, block in enumerate(np.split(weighted, sizes.cumsum()[:-1])):
        triangle = np.linalg.qr(block, mode="r")
        factors[group, : len(triangle)] = triangle
    return factors


def _conditioning(columns: np.ndarray, n_responses: int) -> np.ndarray:
    """Return the column operations that keep sums of squares from cancelling.

    They make the design orthonormal, less any directions that it lacks, and take it
    out of the leading columns: y and the terms times Wy.
    """
    responses, design = np.hsplit(columns, [n_responses])
    basis, singular, rotation = np.linalg.svd(design, full_matrices=False)
    kept = singular > 1e-13 * singular[0]
    to_basis = rotation[kept].T / singular[kept]
    coefficients = to_basis @ (basis[:, kept].T @ responses)
    return np.block(
        [
            [np.eye(n_responses), np.zeros((n_responses, kept.sum()))],
            [-coefficients, to_basis],
        ]
    )


class Profile:
    """The likelihood of a regression, with beta and the variances at their best.

    If ``restricted``, the variances are REML's, and ``loglik`` only tells whether a
    point is admissible.
    """

    def __init__(self, data: SpatialRegression, *, restricted: bool = False) -> None:
        self.data = data
        self._is_restricted = restricted
        self.terms = unit_terms(data.terms)
        self.n_terms = self.terms.shape[1]
        self._n_responses = 1 + self.n_terms
        self._sizes = data.group_sizes()

        lags = self.terms * data.lag_of_y()[:, None]
        columns = np.column_stack([data.y, lags, data.design])
        width = columns.shape[1]
        if data.has_error:
            columns = np.hstack([columns, data.lag(columns)])
        factors = _group_factors(data, columns)
        own = factors[:, :, :width]
        lagged = factors[:, :, width:] if data.has_error else np.zeros_like(own)
        self._operations = _conditioning(own.reshape(-1, width), self._n_responses)
        # Both are indexed by (variance group, row of its factor, column).
        self._own = own @ self._operations
        self._lagged = lagged @ self._operations

        precision = data.precision[data.modelled]
        self._constant = np.log(precision / (2 * np.pi)).sum() / 2
        self._least_variance = _ROUNDING * data.y.var() * precision.mean()
        if len(self._sizes) > 1:
            usual_variance = np.sum(self._own[:, :, 0] ** 2) / len(precision)
            self._least_variance += _LEAST_GROUP_VARIANCE * usual_variance

    def parameters_of(self, rho: np.ndarray) -> np.ndarray:
        """Return the parameters of a rho that the terms span, with lambda at zero."""
        gamma = self.terms.T @ rho / len(rho)
        return np.append(gamma, 0.0) if self.data.has_error else gamma

    def _rho(self, parameters: np.ndarray) -> np.ndarray:
        return self.terms @ parameters[: self.n_terms]

    def _lambda(self, parameters: np.ndarray) -> float:
        return float(parameters[-1]) if self.data.has_error else 0.0

    def _filtered_columns(self, parameters: np.ndarray) -> np.ndarray:
        """Return the factors of B times the columns."""
        return self._own - self._lambda(parameters) * self._lagged

    def _least_squares(self, parameters: np.ndarray) -> Point:
        """Estimate beta and the variances in turn. The determinants are left out."""
        columns = self._filtered_columns(parameters)
        cross_products = columns.swapaxes(1, 2) @ columns
        responses = slice(self._n_responses)
        design = slice(self._n_responses, None)
        of_responses = np.append(1, -parameters[: self.n_terms])

        variances = np.ones(len(self._sizes))
        freedom = self._sizes
        of_design = cross_products[:, design, design]
        status = "unsettled variances"
        for _ in range(_MOST_REWEIGHTINGS):
            pooled = np.tensordot(1 / variances, cross_products, 1)
            sides = pooled[design, responses] @ of_responses
            coefficients = np.linalg.lstsq(pooled[design, design], sides)[0]
            combination = np.append(of_responses, -coefficients)
            squares = np.sum((columns @ combination) ** 2, axis=1)
            if self._is_restricted:  # each group loses its leverage
                inverse = np.linalg.pinv(pooled[design, design], hermitian=True)
                leverages = np.tensordot(of_design, inverse) / variances
                freedom = np.maximum(self._sizes - leverages, _LEAST_FREEDOM)
            previous = variances
            variances = np.maximum(squares / freedom, self._least_variance)
            if np.ptp(np.log(variances / previous)) < 1e-10:  # only ratios move beta
                status = "converged"
                break

        is_zero = variances <= self._least_variance
        if is_zero.all():
            status = "exact fit"
        elif is_zero.any():
            status = "zero variance"
        density = self._constant - self._sizes @ (np.log(variances) + 1) / 2
        return Point(parameters, combination, variances, freedom, density, status)

    def _filters(self, parameters: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for each of A and B in the model, its rows' values and its terms."""
        filters = []
        if self.data.has_lag:
            filters.append((self._rho(parameters), self.terms))
        if self.data.has_error:
            n = len(self.data.y)
            filters.append((np.full(n, self._lambda(parameters)), np.ones((n, 1))))
        return filters

    def _log_determinants(self, parameters: np.ndarray) -> float:
        """Return log|A| + log|B|, or -inf if either is not admissible."""
        total = 0.0
        for values, _ in self._filters(parameters):
            if not self.data.known_filter.admissible(values):
                return -np.inf
            total += self.data.known_filter.log_determinant(values)
        return total

    def at(self, parameters: np.ndarray) -> Point:
        """Evaluate the likelihood."""
        point = self._least_squares(parameters)
        loglik = point.loglik + self._log_determinants(parameters)
        return point._replace(loglik=float(loglik))

    def _density_slopes(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian of all but the log-determinants."""
        std = np.sqrt(point.variances)[:, None, None]
        columns = self._filtered_columns(point.parameters) / std
        lagged = self._lagged / std
        combination = point.combination[:, None]
        residuals = columns @ combination
        # How fast the residuals fall with gamma, with beta, and last with lambda.
        rates = np.concatenate([columns[:, :, 1:], lagged @ combination], axis=2)
        scores = (rates * residuals).sum(axis=1)

        stacked = rates.reshape(-1, rates.shape[2])
        hessian = -stacked.T @ stacked
        hessian += 2 * (scores.T / point.freedom) @ scores  # the variances follow
        with_lambda = (lagged[:, :, 1:] * residuals).sum(axis=(0, 1))
        hessian[-1, :-1] -= with_lambda  # lambda multiplies gamma and beta
        hessian[:-1, -1] -= with_lambda

        spatial = list(range(self.n_terms))
        if self.data.has_error:
            spatial.append(len(hessian) - 1)
        beta = slice(self.n_terms, -1)
        shared = hessian[beta, spatial]
        of_beta = shared.T @ np.linalg.lstsq(hessian[beta, beta], shared)[0]
        return scores.sum(axis=0)[spatial], hessian[np.ix_(spatial, spatial)] - of_beta

    def slopes(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian in the spatial parameters."""
        gradient, hessian = self._density_slopes(point)
        first = 0
        for values, terms in self._filters(point.parameters):
            own = slice(first, first + terms.shape[1])
            slope, curvature = self.data.known_filter.determinant_slopes(values, terms)
            gradient[own] += slope
            hessian[own, own] += curvature
            first = own.stop
        return gradient, hessian

    def to_fit(self, point: Point, status: str, n_iter: int) -> Fit:
        """Return the estimates at a point, where a search ended with this status."""
        data = self.data
        rho = self._rho(point.parameters)
        lambda_ = self._lambda(point.parameters)
        beta = -(self._operations @ point.combination)[self._n_responses :]
        disturbances = data.y - rho * data.lag_of_y() - data.design @ beta
        return Fit(
            rho=rho,
            lambda_=lambda_,
            beta=beta,
            variances=point.variances,
            std=np.sqrt(point.variances[data.variance_groups] / data.precision),
            disturbances=disturbances,
            residuals=disturbances - lambda_ * data.lag(disturbances),
            loglik=point.loglik,
            status=status if point.status == "converged" else point.status,
            n_iter=n_iter,
        )

    def fit_at(self, rho: np.ndarray) -> Fit:
        """Return the estimates if rho is held at these values, and lambda at zero."""
        return self.to_fit(self.at(self.parameters_of(rho)), "converged", n_iter=1)
