"""Estimate the errors behind residuals, and project them as their fit did."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skspatial._inputs import FittedModel, PanelModel
from skspatial._numerics import projection as projecting
from skspatial._numerics.outliers import medians, outlier_limit, typical_size
from skspatial.scan._kernels.permute import project_off
from skspatial.scan._statistics.base import CONSTANT, Data

# The most that an error counts in Huber's regression, in typical sizes.
_HUBER_SIZES = 1.5
# Each step of that regression lowers its limit to this share. It ends once no fitted
# value moves by the second share of the limit.
_LOWERING = 0.7
_SETTLED = 0.01
_MOST_HUBER_STEPS = 50
# A local variance gains this share of the overall one, so that none is zero.
SHARE_OF_ALL = 0.1


def estimate_errors(residuals: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the residuals of a Huber regression, given those of least squares.

    Least squares smears an outlier over its district, and gives tied values residuals
    that differ. Permuting those and projecting them again would do it twice.

    A step moves no fitted value by more than its limit. So the limit starts where it
    is that of least squares, and comes down slowly enough for the fit to follow.
    """
    errors = residuals - medians(residuals)
    limit = np.abs(errors).max()
    for _ in range(_MOST_HUBER_STEPS):
        last_limit = _HUBER_SIZES * typical_size(errors)
        limit = max(_LOWERING * limit, last_limit)
        step = projecting.project_on(np.clip(errors, -limit, limit), basis.T)
        errors -= step
        errors -= medians(errors)
        if limit == last_limit and np.ptp(step) <= _SETTLED * limit:
            break
    return errors - errors.mean()


def cut_off(errors: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Centre each row of errors, and cut off those that are wild for these residuals.

    Their scores hardly change, and they no longer rule a fit or a standard deviation.
    """
    farthest = outlier_limit(residuals - medians(residuals))
    errors = np.clip(errors - medians(errors)[..., None], -farthest, farthest)
    return errors - errors.mean(axis=-1, keepdims=True)


def root_mean_squares(vectors: np.ndarray) -> np.ndarray:
    """Return a column with one for each row of a matrix. None is quite zero."""
    squares = np.einsum("ij,ij->i", vectors, vectors) / vectors.shape[1]
    return np.sqrt(squares + np.finfo(float).tiny)[:, None]


class Projection(NamedTuple):
    """What a fit takes out of errors that have been brought to one precision.

    ``basis`` has orthonormal rows that span the design. In a panel model, ``of_units``
    has such a row for each unit's level, and the basis is orthogonal to those.
    """

    basis: np.ndarray
    of_units: sparse.csr_array | None = None

    def residuals(self, errors: np.ndarray) -> np.ndarray:
        """Project each row of a matrix. The matrix may be overwritten."""
        errors = np.ascontiguousarray(errors)
        if self.of_units is not None:
            errors -= (errors @ self.of_units.T) @ self.of_units
        project_off(errors, self.basis)
        return errors

    def standardized(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take steps 1 and 2. Also return what each value was divided by."""
        residuals = self.residuals(errors)
        divisors = np.ones((1, 1))
        if self.of_units is not None:  # each unit has a variance of its own
            in_unit = self.of_units.sign()
            spreads = np.sqrt(residuals**2 @ in_unit.T / in_unit.sum(axis=1))
            divisors = (spreads + SHARE_OF_ALL * root_mean_squares(spreads)) @ in_unit
            residuals /= divisors
        residuals -= medians(residuals)[:, None]
        sizes = root_mean_squares(residuals)
        residuals /= sizes
        return residuals, divisors * sizes


def make_projection(data: Data) -> Projection:
    """Describe the least-squares fit of the data's design, or else of a mean.

    It has a constant even if the rows are weighted. Skewed errors have their bulk off
    zero, and a weighted fit would turn that into a map of the weights.
    """
    n = len(data.values)
    roots = np.ones(n) if data.precision is None else np.sqrt(data.precision)
    design = np.ones((n, 1)) if data.design is None else data.design
    if np.ptp(roots) > 0:
        design = (
            projecting.column_basis(projecting.with_constant(design)) * roots[:, None]
        )
    design = projecting.with_constant(design)
    if data.units is None:
        return Projection(np.ascontiguousarray(projecting.column_basis(design).T))

    _, units = np.unique(data.units, return_inverse=True)
    entries = roots / np.sqrt(np.bincount(units, roots**2))[units]
    of_units = sparse.csr_array((entries, (units, np.arange(n))))
    changes = projecting.residuals_on(design, of_units.T)
    varies = np.abs(changes).max(axis=0) > CONSTANT * np.abs(design).max(axis=0)
    basis = projecting.column_basis(changes[:, varies])
    return Projection(np.ascontiguousarray(basis.T), of_units)


def without_gross_junk(
    model: FittedModel, precision: np.ndarray | None = None
) -> FittedModel:
    """Return a regression with junk such as -9999 cut down, if it has any.

    Such junk tilts a fit so far that no residual shows the errors' size, and
    ``cut_off`` goes by that. So it is cut again, for as long as that halves the size.
    If the size never settles, the other rows are tied, and the junk is all there is.

    A lag or error model is left alone. The error in its rho leaks large values into
    tied neighbours, and that leak would pass for their noise.
    """
    if model.design is None or model.terms:
        return model
    values = model.innovations
    y_units = np.ptp(values) if precision is None else np.ptp(values) / precision**0.5
    units = model.units if isinstance(model, PanelModel) else None
    projection = make_projection(Data(values, precision, model.design, units=units))
    (residuals,) = projection.residuals((values / y_units)[None])
    size = first_size = typical_size(residuals - medians(residuals))
    mended = model
    while size > CONSTANT * first_size:
        if cut_off(residuals, residuals).var() > residuals.var() / 2:
            return mended  # no few rows rule the fit
        errors = cut_off(estimate_errors(residuals, projection.basis), residuals)
        (residuals,) = projection.residuals(errors[None])
        last_size = size
        size = typical_size(residuals - medians(residuals))
        if size > last_size / 2:
            return mended
        mended = replace(model, innovations=y_units * residuals)
    return model
