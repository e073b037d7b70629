"""Least squares on a ``Basis``, in one or two stages, and its held-out error.

The regressors are first made orthonormal. A fit is then a projection, and the fit on
the leading regressors alone is a part of the fit on all.
"""

from collections.abc import Iterator

import numpy as np

from skspatial.submarkets._slopes import sums
from skspatial.submarkets._slopes.sums import Basis, ZoneData
from skspatial.submarkets._slopes.surface import Solution

_ROWS_AT_A_TIME = 4096
_N_FOLDS = 5
# A row is fitted by itself alone if one less its leverage is below this.
_LEAST_ROOM = 1e-8


def _orthonormalizer(basis: Basis, products: np.ndarray) -> np.ndarray:
    """Return an upper triangular T that makes regressors orthonormal, in their order.

    A regressor that earlier ones span gets a column of zeros.
    """
    gram = sums.cross_products(basis, basis, products)
    lower = np.zeros_like(gram)
    for j in range(len(gram)):
        loadings = lower[:j, :j] @ gram[j, :j]
        unexplained = gram[j, j] - loadings @ loadings
        if unexplained > 1e-9 * gram[j, j]:
            lower[j, :j] = -loadings @ lower[:j, :j]
            lower[j, j] = 1
            lower[j] /= np.sqrt(unexplained)
    return lower.T


def _independent_directions(basis: Basis, products: np.ndarray) -> np.ndarray:
    """Return the orthonormalizer without its columns of zeros."""
    directions = _orthonormalizer(basis, products)
    return directions[:, directions.any(axis=0)]


def _rows_and_regressors(
    data: ZoneData, basis: Basis, directions: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield a zone, some of its rows, and their regressors times ``directions``.

    There may be thousands of regressors, so only a few rows' are held at once. Zones of
    one row, which their intercepts fit exactly, are passed over.
    """
    selector = np.eye(data.n_variables)[:, basis.variables]
    for zone, own_rows in enumerate(np.split(data.within, data.starts[1:])):
        if len(own_rows) == 1:
            continue
        to_regressors = (selector * basis.profiles[zone]) @ directions
        for first in range(0, len(own_rows), _ROWS_AT_A_TIME):
            rows = own_rows[first : first + _ROWS_AT_A_TIME]
            yield zone, rows, rows @ to_regressors


def leave_one_out(data: ZoneData, basis: Basis, cut_offs: np.ndarray) -> np.ndarray:
    """Return the exact leave-one-row-out mean squared error at each cut-off."""
    directions = _orthonormalizer(basis, data.products)
    effects = directions.T @ sums.products_with_y(basis, data.products)
    included = (basis.levels[:, None] <= cut_offs).astype(float)
    fits = included * effects[:, None]
    total = np.zeros(len(cut_offs))
    for zone, rows, regressors in _rows_and_regressors(data, basis, directions):
        room = 1 - 1 / data.counts[zone] - regressors**2 @ included
        residuals = rows[:, -1:] - regressors @ fits
        held_out = residuals / np.maximum(room, _LEAST_ROOM)
        # A row that only it can fit has no prediction; charge it the variance of y.
        held_out = np.where(room > _LEAST_ROOM, held_out, 1)
        total += (held_out**2).sum(axis=0)
    return total / data.counts[data.counts > 1].sum()


def leave_zones_out(data: ZoneData, basis: Basis, cut_offs: np.ndarray) -> np.ndarray:
    """Return the mean squared error within held-out zones at each cut-off."""
    included = basis.levels[:, None] <= cut_offs
    total = np.zeros(len(cut_offs))
    for fold in range(_N_FOLDS):
        is_held_out = data.rank % _N_FOLDS == fold
        held_out = data.products * is_held_out[:, None, None]
        training = data.products - held_out
        directions = _orthonormalizer(basis, training)
        effects = directions.T @ sums.products_with_y(basis, training)
        fits = directions @ (included * effects[:, None])
        # Zone by zone, since a wild fit's cross products would cancel to nonsense.
        for position, coefficients in enumerate(fits.T):
            contrasts = basis.contrasts(coefficients, data.n_variables)
            total[position] += sums.sum_of_squares(contrasts, held_out)
    return total / data.n_rows


def _cragg_donald(correlations: np.ndarray, n_controls: int, df: int) -> float:
    """Return the first-stage F of the worst explained combination of regressors.

    ``correlations`` are between the orthonormal instruments and regressors.
    """
    beyond_controls = correlations[n_controls:, n_controls:]
    n_instruments, n_regressors = beyond_controls.shape
    if n_instruments < n_regressors:
        return 0.0
    weakest = np.linalg.svd(beyond_controls, compute_uv=False).min(initial=1)
    explained = min(weakest**2, 1 - 1e-12)
    return float(df / max(n_instruments, 1) * explained / (1 - explained))


def _clustered_covariance(
    data: ZoneData, instruments: Basis, directions: np.ndarray, contrasts: np.ndarray
) -> np.ndarray:
    """Return the covariance of the effects, for errors that a zone's rows share."""
    moments = np.einsum("zab,zb->za", data.products, contrasts)
    totals = (instruments.profiles * moments[:, instruments.variables]) @ directions
    n_zones, n_effects = totals.shape
    return totals.T @ totals * n_zones / max(n_zones - n_effects, 1)


def _hc2_covariance(
    data: ZoneData, instruments: Basis, directions: np.ndarray, contrasts: np.ndarray
) -> np.ndarray:
    """Return the covariance of the effects, for errors of uneven variance."""
    mean_square = sums.sum_of_squares(contrasts, data.products) / data.n_rows
    weighted_products = np.zeros_like(data.products)
    for zone, rows, regressors in _rows_and_regressors(data, instruments, directions):
        room = 1 - 1 / data.counts[zone] - (regressors**2).sum(axis=1)
        variances = (rows @ contrasts[zone]) ** 2 / np.maximum(room, _LEAST_ROOM)
        variances = np.where(room > _LEAST_ROOM, variances, mean_square)
        weighted_products[zone] += rows.T @ (rows * variances[:, None])
    middle = sums.cross_products(instruments, instruments, weighted_products)
    return directions.T @ middle @ directions


def solve(
    data: ZoneData,
    basis: Basis,
    instruments: Basis | None = None,
    *,
    n_controls: int = 0,
    by_zone: bool = False,
) -> Solution:
    """Fit by one or two stages of least squares. Both bases start with the controls.

    The covariance is HC2, or with ``by_zone`` allows for errors that a zone shares.
    """
    # y is projected on orthonormal ``directions`` among the instruments, which gives
    # its effects. Those map to the coefficients of the basis.
    of_basis = _independent_directions(basis, data.products)
    if instruments is None:
        instruments = basis
        directions = of_basis
        to_coefficients = of_basis
        first_stage = None
    else:
        of_instruments = _independent_directions(instruments, data.products)
        products = sums.cross_products(instruments, basis, data.products)
        correlations = of_instruments.T @ products @ of_basis
        df = data.n_rows - data.n_zones - len(correlations)
        first_stage = _cragg_donald(correlations, n_controls, df)
        left, singular, right = np.linalg.svd(correlations, full_matrices=False)
        directions = of_instruments @ left
        to_coefficients = of_basis @ right.T / np.maximum(singular, 1e-12)
    effects = directions.T @ sums.products_with_y(instruments, data.products)
    coefficients = to_coefficients @ effects

    contrasts = basis.contrasts(coefficients, data.n_variables)
    if by_zone:
        covariance = _clustered_covariance(data, instruments, directions, contrasts)
    else:
        covariance = _hc2_covariance(data, instruments, directions, contrasts)
    values, vectors = np.linalg.eigh(covariance)
    root = to_coefficients @ (vectors * np.sqrt(np.maximum(values, 0)))
    return Solution(coefficients, root, first_stage)
