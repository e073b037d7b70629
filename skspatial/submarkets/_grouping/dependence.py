"""Spatial error dependence within submarkets and across their borders.

Section 5.3 of Bhattacharjee et al. (2016) proposes to learn W from the submarkets. Here
each link of a row-standardised W falls in one class, and the residuals follow
u = sum(lambda_c W_c) u + e, where e has a variance per submarket. B is I less that sum.
"""

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from skspatial._runtime.warning import warn
from skspatial._sparse import COMPLEX_STEP, FixedPattern
from skspatial.submarkets._zones.making import membership

# Within these bounds every row of B is dominated by its diagonal.
_BOUND = 0.999
_START = 0.3
_LEAST_LINKS = 10
# A submarket's variance is pooled with so many rows of the market's, so that one which
# is fitted exactly has no infinite weight.
_MARKET_ROWS = 2


class ErrorLikelihood:
    """The log-likelihood of the lambdas, with the variances concentrated out.

    ``classes`` gives each stored entry of w its class, and ``labels`` each row its
    submarket.

    Residuals lack each submarket's mean, which hides some dependence. As in restricted
    likelihood, the log length of the submarket's filtered constant is taken off.
    """

    def __init__(
        self,
        residuals: np.ndarray,
        w: sparse.csr_array,
        classes: np.ndarray,
        labels: np.ndarray,
    ) -> None:
        self.residuals = residuals / residuals.std()
        self.weights = w.data
        self.neighbors = w.indices
        self.classes = classes
        self.labels = labels
        self.pattern = FixedPattern(w)
        self.sizes = np.bincount(labels) + _MARKET_ROWS
        self.members = membership(labels, len(self.sizes))

        rows = self.pattern.rows
        shape = (len(residuals), classes.max() + 1)

        def lag_by_class(at_neighbor: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array(
                (w.data * at_neighbor, (rows, classes)), shape=shape
            )

        self.lagged_residuals = lag_by_class(self.residuals[w.indices])
        self.lagged_constant = lag_by_class(labels[rows] == labels[w.indices])

    def _log_length(
        self, filtered: np.ndarray, lags: sparse.csr_array, powers: np.ndarray | int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return minus the sum of each submarket's log length, times its power.

        The second result is the gradient, given the ``lags`` that the filter takes off.
        """
        squares = self.members @ filtered**2 + _MARKET_ROWS
        value = -np.sum(powers * np.log(squares)) / 2
        gradient = ((powers / squares)[self.labels] * filtered) @ lags
        return value, gradient

    def _without_determinant(
        self, lambdas: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-likelihood less log|B|, and its gradient."""
        innovations = self.residuals - self.lagged_residuals @ lambdas
        value, gradient = self._log_length(
            innovations, self.lagged_residuals, self.sizes
        )
        constant = 1 - self.lagged_constant @ lambdas
        restriction, its_gradient = self._log_length(constant, self.lagged_constant, 1)
        return value + restriction, gradient + its_gradient

    def _off_diagonal(self, lambdas: np.ndarray) -> np.ndarray:
        """Return the entries of B where w has its own."""
        return -lambdas[self.classes] * self.weights

    def value(self, lambdas: np.ndarray) -> float:
        factors = self.pattern.factors(self._off_diagonal(lambdas), 1)
        pivots = factors[: len(self.residuals)]
        value, _ = self._without_determinant(lambdas)
        return float(np.log(pivots).sum() + value)

    def gradient(self, lambdas: np.ndarray) -> np.ndarray:
        """The determinant gives -tr(W_c B⁻¹). The lambdas may be complex."""
        inverse = self.pattern.transposed_inverse(self._off_diagonal(lambdas), 1)
        _, gradient = self._without_determinant(lambdas)
        np.subtract.at(gradient, self.classes, self.weights * inverse)
        return gradient

    def information(self, lambdas: np.ndarray) -> np.ndarray:
        """Return the observed information, by complex steps of the gradient."""
        steps = 1j * COMPLEX_STEP * np.eye(len(lambdas))
        rows = [self.gradient(lambdas + step).imag for step in steps]
        return -np.array(rows) / COMPLEX_STEP

    def widening(self, lambdas: np.ndarray) -> np.ndarray:
        """Return what uneven noise multiplies each standard error by, at least 1.

        A score adds up w_ij e_i e_j, so it varies more if noisy rows are linked.
        """
        squares = (self.residuals - self.lagged_residuals @ lambdas) ** 2
        totals = self.members @ squares + _MARKET_ROWS * squares.mean()
        squares /= (totals / self.sizes)[self.labels]
        of_links = squares[self.pattern.rows] * squares[self.neighbors]
        uneven = np.bincount(self.classes, self.weights**2 * of_links)
        even = np.bincount(self.classes, self.weights**2)
        return np.sqrt(np.maximum(uneven / even, 1))


def _maximize(likelihood: ErrorLikelihood) -> np.ndarray:
    # On this scale the curvature is about the same in every direction.
    scale = np.sqrt(np.bincount(likelihood.classes, likelihood.weights**2))
    found = optimize.minimize(
        lambda point: -likelihood.value(point / scale),
        _START * scale,
        jac=lambda point: -likelihood.gradient(point / scale) / scale,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-_BOUND * scale, _BOUND * scale),
        options={"ftol": 1e-13, "gtol": 1e-4},
    )
    return found.x / scale


def _table_loadings(n_links: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return the weights of the fitted lambdas in each row of the table."""
    *each_submarket, between = np.eye(len(fitted))
    links_within = np.where(fitted, n_links, 0)
    links_within[-1] = 0
    within = links_within / max(links_within.sum(), 1)
    return np.vstack([within, between, *each_submarket])[:, fitted]


def error_dependence(
    residuals: np.ndarray, w: sparse.csr_array, labels: np.ndarray, usable: np.ndarray
) -> pd.DataFrame:
    """Estimate a lambda inside each ``usable`` submarket, and one across borders.

    "within" is the mean of the first kind, weighted by their links. A class with too
    few links is left out of the model.
    """
    # A link's class is its submarket, or one more for those across a border.
    n_submarkets = len(usable)
    links = w.tocoo()
    inside = labels[links.row] == labels[links.col]
    classes = np.where(inside, labels[links.row], n_submarkets)
    n_links = np.bincount(classes, minlength=n_submarkets + 1)
    fitted = (n_links >= _LEAST_LINKS) & np.append(usable, True)

    index = pd.Index(["within", "between", *range(n_submarkets)], name="links")
    table = pd.DataFrame(np.nan, index, ["estimate", "std_error"])
    *links_inside, links_across = n_links
    table["n_links"] = [sum(links_inside), links_across, *links_inside]
    if not fitted.any() or residuals.std() == 0:
        return table

    kept = fitted[classes]
    w = sparse.csr_array((w.data[kept], (links.row[kept], links.col[kept])), w.shape)
    position_among_fitted = np.cumsum(fitted) - 1
    likelihood = ErrorLikelihood(
        residuals, w, position_among_fitted[classes[kept]], labels
    )
    lambdas = _maximize(likelihood)
    covariance = np.linalg.pinv(likelihood.information(lambdas), hermitian=True)
    widening = likelihood.widening(lambdas)
    covariance *= np.outer(widening, widening)
    at_bound = np.abs(lambdas) > _BOUND - 1e-6
    if at_bound.any():
        warn(
            "Some of the dependence stopped at its bound of 1 or -1, and has no "
            "standard error."
        )

    loadings = _table_loadings(n_links, fitted)
    variances = ((loadings @ covariance) * loadings).sum(axis=1)
    mostly_at_bound = loadings @ at_bound >= 0.5
    has_error = (variances > 0) & ~mostly_at_bound
    table["estimate"] = np.where(loadings.any(axis=1), loadings @ lambdas, np.nan)
    table["std_error"] = np.sqrt(np.where(has_error, variances, np.nan))
    return table
