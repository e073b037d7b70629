"""The model and the data of one fit, and the columns that they are made of."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from skspatial._inputs import check_regression
from skspatial._numerics.projection import residuals_on
from skspatial.exceptions import NotEstimableError
from skspatial.lag._core.filter import Filter


@dataclass(frozen=True)
class SpatialRegression:
    """What is to be fitted. Begin with ``plain``, and add to it.

    Attributes
    ----------
    y : ndarray of shape (n,)
    design : ndarray of shape (n, k)
        Its columns are of like size, as those of ``scaled_design`` are.
    filter : Filter or None
        That of W. It may be None if there is neither a lag nor an error term.
    modelled : ndarray of bool of shape (n,)
        The rows in the likelihood. The others have no neighbours.
    terms : ndarray of shape (n, m)
        rho is a combination of these columns.
    has_error : bool
        Whether lambda is estimated. The rho beside it must be constant.
    variance_groups : ndarray of int of shape (n,)
        Numbered from zero. Each group has a variance, and needs modelled rows.
    precision : ndarray of shape (n,)
        Positive, and proportional to the inverse of a row's variance within its group.
    island_lag : float
        The lag of y in a modelled row that has no neighbours.
    """

    y: np.ndarray
    design: np.ndarray
    filter: Filter | None
    modelled: np.ndarray
    terms: np.ndarray
    has_error: bool
    variance_groups: np.ndarray
    precision: np.ndarray
    island_lag: float

    @classmethod
    def plain(
        cls,
        y: np.ndarray,
        design: np.ndarray,
        filter_: Filter | None,
        modelled: np.ndarray | None = None,
        island_lag: float = 0.0,
    ) -> Self:
        """Return a model with no dependence and one variance.

        Without ``modelled``, all rows are.
        """
        n = len(y)
        return cls(
            y=y,
            design=design,
            filter=filter_,
            modelled=np.ones(n, dtype=bool) if modelled is None else modelled,
            terms=np.empty((n, 0)),
            has_error=False,
            variance_groups=np.zeros(n, dtype=int),
            precision=np.ones(n),
            island_lag=island_lag,
        )

    def with_lag(self, terms: np.ndarray | None = None) -> Self:
        """Return the model with a rho in these terms, or else with a constant rho."""
        if terms is None:
            terms = np.ones((len(self.y), 1))
        return replace(self, terms=terms)

    @property
    def has_lag(self) -> bool:
        """Whether rho is estimated."""
        return self.terms.shape[1] > 0

    @property
    def rho_varies(self) -> bool:
        """Whether rho has terms beside the constant."""
        return self.terms.shape[1] > 1

    @property
    def known_filter(self) -> Filter:
        """The filter of a model that has a lag or an error term."""
        assert self.filter is not None
        return self.filter

    def group_sizes(self) -> np.ndarray:
        """Count the modelled rows of each variance group."""
        return np.bincount(self.variance_groups, self.modelled)

    def gamma_of(self, rho: np.ndarray) -> np.ndarray:
        """Return the coefficients of the terms in a rho that they span."""
        return np.linalg.lstsq(self.terms, rho)[0]

    def lag(self, values: np.ndarray) -> np.ndarray:
        """Return W times a vector or matrix. Rows not modelled take the average lag.

        A lag of zero would make their residuals depend on the origin of y. Predictions
        give them the average too.
        """
        if self.filter is None:
            return np.zeros(values.shape)
        lagged = self.filter.w @ values
        if not self.modelled.all():
            lagged[~self.modelled] = lagged[self.modelled].mean(axis=0)
        return lagged

    def lag_of_y(self) -> np.ndarray:
        """Return Wy, with the ``island_lag`` in the islands."""
        return self.island_lag + self.lag(self.y - self.island_lag)


def lag_of_islands(
    weights: sparse.csr_array, y: np.ndarray, modelled: np.ndarray
) -> float:
    """Return the average lag of y under standardised weights, if an island needs it.

    A lag of zero would be an outlier that moves with the origin of y, and three such
    rows among 300 log prices would take rho nearly to zero.
    """
    has_neighbours = weights.sum(axis=1) > 0
    if has_neighbours[modelled].all():
        return 0.0
    return float(np.mean((weights @ y)[has_neighbours]))


def check_modelled(
    modelled: np.ndarray, features: np.ndarray, names: list[str], y: np.ndarray
) -> None:
    """Check a regression again, without the rows that only serve as neighbours.

    Dummies for the periods are the usual trap: with the first period gone, the others
    add up to the constant.
    """
    if modelled.all():
        return
    preface = (
        f"{(~modelled).sum()} rows have no earlier neighbour, so they are not modelled."
    )
    least = features.shape[1] + 4
    if modelled.sum() < least:
        raise NotEstimableError(
            f"{preface} Only {modelled.sum()} rows are left, and the model needs "
            f"{least}. Widen the rule in w."
        )
    try:
        check_regression(features[modelled], names, y[modelled])
    except NotEstimableError as error:
        raise NotEstimableError(
            f"{preface} Among the others: {error} If these mark periods, merge the "
            "first period with the next.",
            error.reason,
        ) from None


def scaled_design(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a constant and the standardised features, and the way back.

    The second result is a matrix. It turns the coefficients of this design into an
    intercept and slopes in the features' own units.
    """
    mean = features.mean(axis=0)
    spread = features.std(axis=0)
    design = np.column_stack([np.ones(len(features)), (features - mean) / spread])
    to_user_units = np.diag(np.append(1, 1 / spread))
    to_user_units[0, 1:] = -mean / spread
    return design, to_user_units


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns whose leading ones span the same leading columns."""
    return np.linalg.qr(columns).Q


def unit_terms(terms: np.ndarray) -> np.ndarray:
    """Make terms orthogonal, each with a mean square of one.

    Their coefficients then have the scale and the sign of rho, and so of lambda.
    """
    basis, triangle = np.linalg.qr(terms)
    return basis * np.copysign(np.sqrt(len(terms)), triangle.diagonal())


def new_directions(columns: np.ndarray, basis: np.ndarray | None = None) -> list[int]:
    """List the columns that neither an orthonormal basis nor earlier columns span."""
    if basis is None:
        basis = np.empty((len(columns), 0))
    kept = []
    for position, column in enumerate(columns.T):
        rest = residuals_on(column, basis)
        size = np.linalg.norm(rest)
        if size > 1e-6 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / size])
            kept.append(position)
    return kept
