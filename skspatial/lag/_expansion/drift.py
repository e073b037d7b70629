"""What else may drift with the terms of rho, and would then be taken for its drift.

Adding c to y adds c (1 - rho) to a lag model. So if rho drifts with some terms and the
intercept may not, the results depend on the origin of y. A drifting slope misleads a
test too, since Wy follows the features. ``_core.echoes`` allows for the variance.
"""

from dataclasses import replace

import numpy as np

from skspatial._numerics.projection import column_basis
from skspatial.lag import _core as core
from skspatial.lag._core import Fit, Information, SpatialRegression

# More dummies than these mark districts or periods, and not kinds of home.
_MOST_DRIFTING_DUMMIES = 10
_LEAST_ROWS_PER_COEFFICIENT = 2


def with_trend(
    data: SpatialRegression, terms: np.ndarray
) -> tuple[SpatialRegression, list[int]]:
    """Add to the design the terms that it does not span, and say which they are."""
    rows = data.modelled
    added = core.new_directions(terms[rows], core.orthonormal(data.design[rows]))
    return replace(data, design=np.hstack([data.design, terms[:, added]])), added


def drifting_slopes(data: SpatialRegression, n_terms: int) -> np.ndarray:
    """Mark the design's columns whose coefficients drift under a robust test's null.

    The constant always does. Many dummies do not, nor any slope if the rows are few.
    """
    design = data.design
    is_dummy = ((design == design.min(axis=0)) | (design == design.max(axis=0))).all(0)
    is_dummy[0] = False
    drifts = ~is_dummy | (is_dummy.sum() <= _MOST_DRIFTING_DUMMIES)
    n_coefficients = len(drifts) + drifts.sum() * (n_terms - 1)
    if data.modelled.sum() < _LEAST_ROWS_PER_COEFFICIENT * n_coefficients:
        drifts[1:] = False
    return drifts


def null_model(
    data: SpatialRegression, terms: np.ndarray, *, trend: bool, robust: bool
) -> SpatialRegression:
    """Return the model that is tested for a rho in all of these terms."""
    if not robust:
        return with_trend(data, terms)[0] if trend else data
    drifting = data.design[:, drifting_slopes(data, terms.shape[1])]
    products = drifting[:, :, None] * terms[:, None, 1:]
    columns = np.hstack([data.design, products.reshape(len(terms), -1)])
    basis = column_basis(columns[data.modelled])
    design = np.zeros((len(terms), basis.shape[1]))  # the test reads no other rows
    design[data.modelled] = basis
    return replace(data, design=design)


def scores(
    null: SpatialRegression, fit: Fit, terms: np.ndarray, *, robust: bool
) -> Information:
    """Return the scores of all the terms, at the fit of a ``null_model``."""
    if robust:
        return core.information_without_echoes(null, fit, terms)
    return core.information(null, fit, terms)
