"""Units that spreg copes with, and the way back to the user's.

spreg starts its moment search from a variance of 1, bounds rho and lambda by 1 whatever
the weights, and sums a power series that gives up on a large y and barely ends as rho
nears 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, stats

from skspatial._numerics.projection import column_basis, residuals_on, with_constant
from skspatial.lag._core import SpatialRegression, make_filter, maximize

# The power series ends in good time for a rho up to this share of its limit.
_EDGE = 0.999
# The moment search copes with residuals whose standard deviation is in this range.
_LEAST_SPREAD = 0.2
_MOST_SPREAD = 20


@dataclass(frozen=True)
class SpregUnits:
    """spreg is given (y - origin) / scale, and W / radius."""

    origin: float = 0.0
    scale: float = 1.0
    radius: float = 1.0


def _lag_mirrors_y(residuals: np.ndarray, lag: np.ndarray) -> bool:
    """Tell whether Wy is a multiple of y, once the features are taken out of both.

    The dependence is then at its limit. Unless the multiple is positive, it cannot be
    estimated at all.
    """
    multiple = residuals @ lag / (residuals @ residuals)
    if np.abs(lag - multiple * residuals).max() > 1e-8 * np.abs(residuals).max():
        return False
    if multiple < 1e-8:
        raise ValueError(
            "Given the features, Wy carries no information beyond y itself, so the "
            "dependence cannot be estimated. Dummies for the blocks of block weights "
            "do this. Drop them, or use other weights."
        )
    return True


def choose_units(
    name: str, has_lag: bool, y: np.ndarray, features: np.ndarray, w: sparse.csr_array
) -> SpregUnits:
    """Choose units for the spatial model of this name. They stay 1 where they can."""
    basis = column_basis(with_constant(features))
    centered = y - y.mean()
    both = np.column_stack([centered, w @ centered])
    residuals, lag = residuals_on(both, basis).T
    is_at_limit = _lag_mirrors_y(residuals, lag)

    row_sums = w.sum(axis=1)
    linked_sums = row_sums[row_sums > 0]
    sums_are_even = np.ptp(linked_sums) <= 1e-9 * linked_sums.max()  # islands aside
    if sums_are_even:
        radius = float(linked_sums.max())
    else:
        radius = make_filter(w).spectral_radius()
    if abs(radius - 1) < 1e-6:
        radius = 1.0
    if name == "ML_Lag" and not is_at_limit:
        fit = maximize(SpatialRegression.plain(y, basis, make_filter(w)).with_lag())
        is_at_limit = abs(fit.rho[0]) * radius > _EDGE
    if has_lag and is_at_limit:
        radius /= _EDGE

    spread = residuals.std()
    scale = 1.0
    if not _LEAST_SPREAD <= spread <= _MOST_SPREAD:
        scale = 10.0 ** round(np.log10(spread))

    # In a lag model the intercept absorbs a new origin only if W moves all rows alike.
    origin_is_free = not has_lag or (sums_are_even and row_sums.all())
    origin = 0.0
    if origin_is_free and abs(y.mean()) > 1000 * spread:
        origin = float(y.mean())
    return SpregUnits(origin, scale, radius)


def _change(model: Any, names: list[str], function: Callable[[Any], Any]) -> None:
    """Apply a function to those of these attributes that the model has."""
    for name in names:
        if getattr(model, name, None) is not None:
            setattr(model, name, function(getattr(model, name)))


def _restore_parameters(
    model: Any, units: SpregUnits, n_lags: int, row_sum: float
) -> None:
    """Convert the betas, their covariances and the regressors that they multiply."""
    n_columns = model.x.shape[1]
    n_features = (n_columns - 1) // (n_lags + 1)
    power_of_w = np.append(0, np.repeat(np.arange(n_lags + 1), n_features))
    of_slopes = units.scale / units.radius**power_of_w
    of_dependence = np.full(len(model.betas) - n_columns, 1 / units.radius)
    convert = np.diag(np.append(of_slopes, of_dependence))
    if hasattr(model, "rho"):  # the intercept loses rho times the lag of the origin
        convert[0, n_columns] = -units.origin * row_sum / units.radius
    model.betas = convert @ model.betas
    model.betas[0] += units.origin
    model.x = model.x * units.radius**power_of_w
    _change(model, ["rho", "lam"], lambda value: value / units.radius)

    n_tested = len(model.vm)  # some classes give lambda no variance
    tested = convert[:n_tested, :n_tested]
    model.vm = tested @ model.vm @ tested.T
    model.std_err = np.sqrt(model.vm.diagonal())
    z = model.betas[:n_tested, 0] / model.std_err
    model.z_stat = list(zip(z, 2 * stats.norm.sf(np.abs(z)), strict=True))
    _change(model, ["varb"], lambda varb: tested @ varb @ tested.T / units.scale**2)
    if hasattr(model, "vm1"):  # of every parameter, or of lambda, and then sigma²
        with_variance = np.pad(convert, (0, 1))
        with_variance[-1, -1] = units.scale**2
        last = with_variance[-len(model.vm1) :, -len(model.vm1) :]
        model.vm1 = last @ model.vm1 @ last.T


def restore(model: Any, units: SpregUnits, n_lags: int, w: sparse.csr_array) -> None:
    """Put a fitted model's attributes in the user's units, in place."""
    origin = units.origin
    scale = units.scale
    # spreg computes some of these on first use, from others, so read them all first.
    squares = {
        name: getattr(model, name)
        for name in ("sig2", "sig2n", "sig2n_k", "utu")
        if hasattr(model, name)
    }
    row_sum = float(w.sum(axis=1).max())
    _restore_parameters(model, units, n_lags, row_sum)
    for name, value in squares.items():
        setattr(model, name, value * scale**2)
    if np.any(getattr(model, "predy_e", 0)):  # zeros stand for no reduced form
        model.predy_e = model.predy_e * scale + origin
    _change(model, ["mean_y", "y", "predy"], lambda value: value * scale + origin)
    _change(model, ["std_y", "u", "e_filtered", "e_pred"], lambda value: value * scale)
    log_jacobian = model.n * np.log(scale)
    _change(model, ["logll"], lambda value: value - log_jacobian)
    _change(model, ["aic", "schwarz"], lambda value: value + 2 * log_jacobian)
    if hasattr(model, "yend"):
        model.yend = w @ (model.y - origin) + row_sum * origin
        model.z = np.hstack([model.x, model.yend])
    if hasattr(model, "htz"):
        model.htz = model.h.T @ model.z
        model.zthhthi = model.htz.T @ model.hthi
    model.summary = (
        f"This report is of (y - {origin:g}) / {scale:g} and W / {units.radius:g}. "
        f"The model's attributes are in the original units.\n{model.summary}"
    )
