"""The evidence that the verdict goes by: the errors less their wildest, and a null.

They are prepared as for a robust scan, so outliers neither hide a fault nor make one.
Their null is drawn as the scans' is. The errors are permuted, and all that the fit did
to the real ones is done to each draw: the design is projected out, and rho and lambda
are estimated again. So a test on them allows for the design and for the errors' law.
"""

from typing import NamedTuple

import numpy as np

from skspatial._inputs import FittedModel, Locations
from skspatial.scan._statistics import Data
from skspatial.scan._statistics.robust import (
    Projection,
    cut_off,
    estimate_errors,
    make_projection,
)

# The draws only have to give a statistic's mean and variance, and the tests allow for
# their number. So a city gets few batches, which hold about so many values together.
_DRAWS_IN_BATCH = 32
_FEWEST_BATCHES = 2
_MOST_BATCHES = 6
_VALUES = 1_000_000


class Errors(NamedTuple):
    """Residuals with a variance of 1.

    Attributes
    ----------
    observed : ndarray of shape (n,)
    drawn : ndarray of shape (batches, draws, n)
    spread : float
        What the observed ones were divided by.
    projection : Projection
        What they have been taken off.
    """

    observed: np.ndarray
    drawn: np.ndarray
    spread: float
    projection: Projection

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """Return the bounded scores of each row of a matrix, as a robust scan does."""
        standardized, _ = self.projection.standardized(residuals.astype(float))
        scores = np.tanh(standardized)
        scores = self.projection.residuals(scores - scores.mean(axis=1, keepdims=True))
        return scores / scores.std(axis=1, keepdims=True)


def draw_errors(model: FittedModel, place: Locations) -> Errors:
    """Prepare the innovations, and draws of them that no order of the rows changes."""
    n = len(model.y)
    projection = make_projection(Data(model.innovations, design=model.design))
    unit = np.ptp(model.innovations)
    (residuals,) = projection.residuals(model.innovations[None] / unit)
    errors = estimate_errors(residuals, projection.basis)
    (observed,) = projection.residuals(cut_off(errors[None], residuals))
    if model.rates is not None:  # each draw gets an error in rho or lambda of its own
        with_rates = make_projection(Data(errors, design=model.design_with_rates()))
        errors = estimate_errors(residuals, with_rates.basis)

    map_order = np.lexsort([model.y, *place.xy.T])
    generator = np.random.default_rng(0)
    n_batches = _VALUES // (n * _DRAWS_IN_BATCH)
    n_batches = min(max(n_batches, _FEWEST_BATCHES), _MOST_BATCHES)
    drawn = np.empty((n_batches, _DRAWS_IN_BATCH, n), dtype=np.float32)
    for batch in drawn:
        permuted = np.empty(batch.shape)
        in_order = np.broadcast_to(errors[map_order], batch.shape)
        permuted[:, map_order] = generator.permuted(in_order, axis=1)
        if model.reestimated is not None:
            permuted = model.reestimated(permuted)
        refitted = projection.residuals(cut_off(permuted, residuals))
        batch[:] = refitted / refitted.std(axis=1, keepdims=True)
    spread = observed.std()
    return Errors(observed / spread, drawn, unit * spread, projection)
