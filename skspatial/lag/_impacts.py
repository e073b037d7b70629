"""Impacts, and their standard errors by the delta method, on plain arrays.

A feature with the coefficients b_0, b_1, ... on x, Wx, ... moves y by the matrix
A⁻¹ (b_0 I + b_1 W + ...). Its diagonal is the direct impact and its row sums are the
total. So an impact is a sum of coefficients times multipliers, which depend on rho.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skspatial._sparse import COMPLEX_STEP, FixedPattern
from skspatial.lag._filter import Filter


class Multipliers(NamedTuple):
    """``values`` is indexed by (direct or total, row, coefficient).

    ``slopes`` has one more axis, for the derivative by each spatial parameter.
    """

    values: np.ndarray
    slopes: np.ndarray | None


def standard_errors(gradients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the standard error of each row of ``gradients`` times the parameters."""
    variances = ((gradients @ covariance) * gradients).sum(axis=1)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def row_multipliers(
    filter_: Filter, rho: np.ndarray, terms: np.ndarray, *, outgoing: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return diag(A⁻¹) and A⁻¹1, and their derivatives as rho moves along each term.

    The first is 1 + rho diag(G). The derivative of A⁻¹ is A⁻¹ diag(term) W A⁻¹. With
    ``outgoing`` the total is the effect of a row on all rows, 1'A⁻¹.
    """
    diagonal, slopes = filter_.diagonal_slopes(rho, terms)
    direct_slopes = terms * diagonal[:, None] + rho[:, None] * slopes
    total = filter_.solve(rho, np.ones(filter_.n), transposed=outgoing)
    if outgoing:
        sides = filter_.w.T @ (terms * total[:, None])
    else:
        sides = terms * (filter_.w @ total)[:, None]
    total_slopes = filter_.solve(rho, sides, transposed=outgoing)
    return np.array([1 + rho * diagonal, total]), np.array(
        [direct_slopes, total_slopes]
    )


def average_multipliers(
    w: sparse.csr_array, rho: float, n_lags: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fields of ``Multipliers`` for one rho, averaged into one row."""
    n = w.shape[0]
    powers = [sparse.eye_array(n, format="csr")]
    for _ in range(n_lags):
        powers.append(powers[-1] @ w)
    # tr(A⁻¹ W^p) needs the inverse only where W^p has entries.
    pattern = FixedPattern(sparse.csr_array(sum(powers, start=w)))
    where = pattern.rows, pattern.columns
    entries = powers[0][where] - complex(rho, COMPLEX_STEP) * w[where]
    inverse = pattern.transposed_inverse(entries, 1)
    direct = np.array([power[where] @ inverse for power in powers]) / n

    factors = pattern.factors(entries.real.copy(), 1)
    row_sums = np.column_stack([power.sum(axis=1) for power in powers])
    total = pattern.solve(factors, row_sums, transposed=False)
    total_slope = pattern.solve(factors, w @ total, transposed=False)
    values = np.array([direct.real, total.mean(axis=0)])
    slopes = np.array([direct.imag / COMPLEX_STEP, total_slope.mean(axis=0)])
    return values[:, None], slopes[:, None, :, None]


def by_kind(direct_and_total: np.ndarray) -> dict[str, np.ndarray]:
    """Name the two, and add their difference."""
    direct, total = direct_and_total
    return {"direct": direct, "indirect": total - direct, "total": total}


def impact_columns(
    multipliers: Multipliers,
    parameters: np.ndarray,
    covariance: np.ndarray,
    *,
    coefficients: np.ndarray,
    spatial: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each kind of impact by (row, feature), and with slopes, its errors.

    ``coefficients`` gives positions in ``parameters`` by (feature, coefficient), and
    ``spatial`` those of the parameters behind rho.
    """
    values = by_kind(multipliers.values)
    columns = {kind: v @ parameters[coefficients].T for kind, v in values.items()}
    if multipliers.slopes is None:
        return columns
    for kind, slopes in by_kind(multipliers.slopes).items():
        errors = columns[f"{kind}_std_error"] = np.empty_like(columns[kind])
        for feature, own in enumerate(coefficients):
            gradients = np.hstack([values[kind], parameters[own] @ slopes])
            used = np.append(own, spatial)
            errors[:, feature] = standard_errors(
                gradients, covariance[np.ix_(used, used)]
            )
    return columns
