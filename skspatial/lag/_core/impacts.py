"""The effects of a feature on y, and their standard errors by the delta method.

If row i has the slopes b_0(i), b_1(i), ... on x, Wx, ..., a change in x moves y by

    S = A⁻¹ (diag(b_0) + W diag(b_1) + ...).

The diagonal of S holds the direct impacts. The sum of a column is the total that a row
*sends* to all rows, and the sum of a row is the total that it *receives* from them. The
two have the same average. So an impact is a sum of slopes times *multipliers*, which
depend on rho alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._sparse import COMPLEX_STEP, FixedPattern
from skspatial.lag._core.filter import Filter

KINDS = ("direct", "indirect", "total")


class Multipliers(NamedTuple):
    """Each row's impacts for a slope of one, on x or on one of its lags.

    The gradients have a column for each parameter of rho. They have none if there is no
    such parameter, or if standard errors are not wanted.
    """

    direct: np.ndarray
    total: np.ndarray
    direct_gradient: np.ndarray
    total_gradient: np.ndarray

    @classmethod
    def without_gradients(cls, direct: np.ndarray, total: np.ndarray) -> "Multipliers":
        """Return multipliers that no parameter moves."""
        none = np.empty((len(direct), 0))
        return cls(direct, total, none, none)

    def of_kind(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the multiplier of one of ``KINDS``, and its gradient."""
        if kind == "direct":
            return self.direct, self.direct_gradient
        if kind == "total":
            return self.total, self.total_gradient
        return self.total - self.direct, self.total_gradient - self.direct_gradient


def varying_rho_multipliers(
    filter_: Filter, rho: np.ndarray, terms: np.ndarray
) -> Multipliers:
    """Return the multipliers of x for a rho that moves along these terms.

    The direct one is diag(A⁻¹), which is 1 + rho diag(G). The total is what a row
    receives, A⁻¹1. The derivative of A⁻¹ along a term is A⁻¹ diag(term) W A⁻¹.
    """
    diagonal, diagonal_slopes = filter_.diagonal_slopes(rho, terms)
    total = filter_.solve(rho, np.ones(filter_.n))
    return Multipliers(
        direct=1 + rho * diagonal,
        total=total,
        direct_gradient=terms * diagonal[:, None] + rho[:, None] * diagonal_slopes,
        total_gradient=filter_.solve(rho, terms * (filter_.w @ total)[:, None]),
    )


def constant_rho_multipliers(
    n: int, w: sparse.csr_array | None, rho: float | None, n_lags: int = 0
) -> list[Multipliers]:
    """Return the multipliers of x, Wx, ... up to ``n_lags``, for n rows.

    The total is what a row sends. ``rho`` is admissible, or None in a model with no lag
    of y. If that has no lags of x either, ``w`` may be None.
    """
    if w is None or (rho is None and n_lags == 0):
        return [Multipliers.without_gradients(np.ones(n), np.ones(n))]
    powers = [sparse.eye_array(n, format="csr")]
    for _ in range(n_lags):
        powers.append(powers[-1] @ w)
    if rho is None:
        return [
            Multipliers.without_gradients(power.diagonal(), power.sum(axis=0))
            for power in powers
        ]

    # A⁻¹ commutes with W, and diag(W^p A⁻¹) needs A⁻¹ only where W^p has entries.
    pattern = FixedPattern(sparse.csr_array(sum(powers, start=w)))
    where = pattern.rows, pattern.columns
    entries = powers[0][where] - complex(rho, COMPLEX_STEP) * w[where]
    inverse = pattern.transposed_inverse(entries, 1)
    factors = pattern.factors(entries.real.copy(), 1)
    multipliers = []
    for power in powers:
        products = power[where] * inverse
        direct_slope = np.bincount(pattern.rows, products.imag) / COMPLEX_STEP
        total = pattern.solve(factors, power.sum(axis=0), transposed=True)
        total_slope = pattern.solve(factors, w.T @ total, transposed=True)
        multipliers.append(
            Multipliers(
                direct=np.bincount(pattern.rows, products.real),
                total=total,
                direct_gradient=direct_slope[:, None],
                total_gradient=total_slope[:, None],
            )
        )
    return multipliers


class SlopePart(NamedTuple):
    """One parameter's part in the slope of a feature.

    ``position`` is the parameter's among the estimates. Its column of the design is W
    to the power ``lag`` times some function of the feature, and ``derivative`` is that
    function's, in each row: 1 for the feature itself, or a dummy for a regime. A
    derivative that differs between rows needs totals that are sent.
    """

    position: int
    lag: int = 0
    derivative: np.ndarray | float = 1.0


def standard_errors(gradients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the standard error of each row of ``gradients`` times the parameters."""
    variances = ((gradients @ covariance) * gradients).sum(axis=1)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


@dataclass(frozen=True)
class Impacts:
    """What the tables of a model's impacts are made from.

    Attributes
    ----------
    slopes : list of (str, list of SlopePart)
        Each feature's name, and the parts of its slope.
    multipliers : list of Multipliers
        Those of x, and then of each of its lags.
    total : {"sent", "received"}
        Which total the multipliers hold. Each table has it in ``attrs["total"]``.
    estimates : ndarray
    covariance : ndarray or None
        That of the estimates, if the tables are to have standard errors.
    rho_positions : sequence of int
        Where the parameters of rho lie among the estimates.
    """

    slopes: list[tuple[str, list[SlopePart]]]
    multipliers: list[Multipliers]
    total: Literal["sent", "received"]
    estimates: np.ndarray
    covariance: np.ndarray | None
    rho_positions: Sequence[int]

    def _columns(self) -> list[str]:
        if self.covariance is None:
            return list(KINDS)
        return [*KINDS, *(f"{kind}_std_error" for kind in KINDS)]

    def _of_feature(
        self, parts: list[SlopePart], averaging: sparse.csr_array
    ) -> np.ndarray:
        """Return the ``_columns`` of one feature, for each row of ``averaging``."""
        positions = [part.position for part in parts]
        impacts = []
        std_errors = []
        for kind in KINDS:
            by_slope = []  # the impact's derivative by each part's parameter
            by_rho = []  # each part's share of its derivatives by rho's parameters
            for part in parts:
                multiplier, gradient = self.multipliers[part.lag].of_kind(kind)
                derivative = np.reshape(part.derivative, (-1, 1))
                by_slope.append(averaging @ (derivative * multiplier[:, None]))
                slope = self.estimates[part.position] * derivative
                by_rho.append(averaging @ (slope * gradient))
            impacts.append(np.hstack(by_slope) @ self.estimates[positions])
            if self.covariance is not None:
                used = [*positions, *self.rho_positions]
                gradients = np.hstack([*by_slope, np.sum(by_rho, axis=0)])
                covariance = self.covariance[np.ix_(used, used)]
                std_errors.append(standard_errors(gradients, covariance))
        return np.column_stack(impacts + std_errors)

    def _values(self, codes: np.ndarray) -> np.ndarray:
        """Average within the rows of each code, by (feature, code, column)."""
        sizes = np.bincount(codes)
        rows = np.arange(len(codes))
        averaging = sparse.csr_array((1 / sizes[codes], (codes, rows)))
        values = np.empty((len(self.slopes), len(sizes), len(self._columns())))
        for feature, (_, parts) in enumerate(self.slopes):
            values[feature] = self._of_feature(parts, averaging)
        return values

    def _frame(
        self, values: np.ndarray, index: object, columns: object
    ) -> pd.DataFrame:
        frame = pd.DataFrame(values, index=index, columns=columns)
        frame.attrs["total"] = self.total
        return frame

    def _names(self) -> list[str]:
        return [name for name, _ in self.slopes]

    def averages(self) -> pd.DataFrame:
        """Return the averages over the whole map, with a row for each feature."""
        n = len(self.multipliers[0].direct)
        values = self._values(np.zeros(n, dtype=int))
        return self._frame(values[:, 0], self._names(), self._columns())

    def by_group(self, labels: np.ndarray) -> pd.DataFrame:
        """Return the averages within groups, with a row for each (feature, group)."""
        groups, codes = np.unique(labels, return_inverse=True)
        index = pd.MultiIndex.from_product([self._names(), groups])
        columns = self._columns()
        return self._frame(
            self._values(codes).reshape(-1, len(columns)), index, columns
        )

    def per_row(self, index: pd.Index) -> pd.DataFrame:
        """Return each row's own, with a column for each (impact, feature)."""
        columns = pd.MultiIndex.from_product(
            [self._columns(), self._names()], names=["impact", "feature"]
        )
        by_row = self._values(np.arange(len(index))).transpose(1, 2, 0)
        return self._frame(by_row.reshape(len(index), len(columns)), index, columns)
