"""Spatial error dependence within submarkets and across their borders.

Section 5.3 of Bhattacharjee et al. (2016) proposes to learn W from the submarkets. Here
each link of a row-standardised W falls in one class, and the residuals follow
u = sum(lambda_c W_c) u + e, where e has a variance per submarket. B is I less that sum.
"""

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from skspatial._sparse import COMPLEX_STEP, FixedPattern
from skspatial._warnings import warn
from skspatial.submarkets._zones import membership

# Within these bounds every row of B is dominated by its diagonal.
_BOUND = 0.999
_LEAST_LINKS = 10


class Likelihood:
    """The log-likelihood of the lambdas, with the variances concentrated out.

    ``classes`` gives each stored entry of w its class, and ``groups`` each row its
    variance. A group's variance is pooled with two rows of the market's, so that one
    which is fitted exactly has no infinite weight.

    Residuals lack each group's mean, which hides some dependence. As in restricted
    likelihood, the log length of the group's filtered constant is taken off.
    """

    def __init__(
        self,
        u: np.ndarray,
        w: sparse.csr_array,
        classes: np.ndarray,
        groups: np.ndarray,
    ) -> None:
        self.u, self.weights, self.classes = u / u.std(), w.data, classes
        self.pattern, self.groups = FixedPattern(w), groups
        self.sizes = np.bincount(groups) + 2
        self.members = membership(groups, len(self.sizes))
        rows, shape = self.pattern.rows, (len(u), classes.max() + 1)
        inside = groups[rows] == groups[w.indices]
        self.lags, self.lagged_ones = (
            sparse.csr_array((w.data * values, (rows, classes)), shape=shape)
            for values in (self.u[w.indices], inside)
        )

    def _of_squares(self, lambdas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the part that has no determinant, and its gradient."""
        value, gradient = np.zeros(()), np.zeros(len(lambdas))
        for series, lags, powers in (
            (self.u, self.lags, self.sizes),
            (1, self.lagged_ones, np.ones(len(self.sizes))),
        ):
            filtered = series - lags @ lambdas
            squares = self.members @ filtered**2 + 2
            value = value - powers @ np.log(squares) / 2
            gradient = gradient + ((powers / squares)[self.groups] * filtered) @ lags
        return value, gradient

    def gradient(self, lambdas: np.ndarray) -> np.ndarray:
        """The determinant gives -tr(W_c B⁻¹). The lambdas may be complex."""
        entries = -lambdas[self.classes] * self.weights
        products = self.weights * self.pattern.transposed_inverse(entries, 1)
        gradient = self._of_squares(lambdas)[1]
        np.subtract.at(gradient, self.classes, products)
        return gradient

    def value(self, lambdas: np.ndarray) -> float:
        factors = self.pattern.factors(-lambdas[self.classes] * self.weights, 1)
        log_determinant = np.log(factors[: len(self.u)]).sum()
        return float(log_determinant + self._of_squares(lambdas)[0])

    def information(self, lambdas: np.ndarray) -> np.ndarray:
        """Return the observed information."""
        steps = 1j * COMPLEX_STEP * np.eye(len(lambdas))
        rows = [self.gradient(lambdas + step).imag for step in steps]
        return -np.array(rows) / COMPLEX_STEP


def _maximize(likelihood: Likelihood) -> np.ndarray:
    # On this scale the curvature is about the same in every direction.
    scale = np.sqrt(np.bincount(likelihood.classes, likelihood.weights**2))
    found = optimize.minimize(
        lambda point: -likelihood.value(point / scale),
        0.3 * scale,
        jac=lambda point: -likelihood.gradient(point / scale) / scale,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-_BOUND * scale, _BOUND * scale),
        options={"ftol": 1e-13, "gtol": 1e-4},
    )
    return found.x / scale


def dependence(
    u: np.ndarray, w: sparse.csr_array, labels: np.ndarray, usable: np.ndarray
) -> pd.DataFrame:
    """Estimate a lambda inside each ``usable`` submarket, and one across borders.

    "within" is the mean of the first kind, weighted by their links. A class with too
    few links is left out of the model.
    """
    count, links = len(usable), w.tocoo()
    source, target = labels[links.row], labels[links.col]
    classes = np.where(source == target, source, count)
    n_links = np.bincount(classes, minlength=count + 1)
    fitted = (n_links >= _LEAST_LINKS) & np.append(usable, True) & (u.std() > 0)
    index = pd.Index(["within", "between", *range(count)], name="links")
    table = pd.DataFrame(np.nan, index, ["estimate", "std_error"])
    table["n_links"] = [n_links[:-1].sum(), n_links[-1], *n_links[:-1]]
    if not fitted.any():
        return table

    kept = fitted[classes]
    w = sparse.csr_array((w.data[kept], (links.row[kept], links.col[kept])), w.shape)
    likelihood = Likelihood(u, w, (np.cumsum(fitted) - 1)[classes[kept]], labels)
    lambdas = _maximize(likelihood)
    covariance = np.linalg.pinv(likelihood.information(lambdas), hermitian=True)
    each = np.eye(count + 1)
    inside = n_links * fitted * (1 - each[-1])
    loadings = np.vstack([inside / max(inside.sum(), 1), each[-1], each[:-1]])[
        :, fitted
    ]
    variances = ((loadings @ covariance) * loadings).sum(axis=1)
    at_bound = np.abs(lambdas) > _BOUND - 1e-6
    if at_bound.any():
        warn(
            "Some of the dependence stopped at its bound of 1 or -1, and has no "
            "standard error. Use fewer submarkets, or raise n_neighbors."
        )
    table["estimate"] = np.where(loadings.any(axis=1), loadings @ lambdas, np.nan)
    known = (variances > 0) & (loadings @ at_bound < 0.5)
    table["std_error"] = np.sqrt(np.where(known, variances, np.nan))
    return table
