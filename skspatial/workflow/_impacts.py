"""The impacts of a model with one rho, from its table of estimates."""

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Estimates, Role
from skspatial.lag import _core as core
from skspatial.lag._core import Impacts, SlopePart


def impacts_of(
    estimates: Estimates, weights: sparse.csr_array | None
) -> pd.DataFrame | None:
    """Return the average impacts, or None if effects would grow without limit."""
    assert estimates.slopes is not None
    n_rows = 1 if weights is None else weights.shape[0]
    values = np.array([parameter.estimate for parameter in estimates.parameters])
    positions = [
        position
        for position, parameter in enumerate(estimates.parameters)
        if parameter[:2] == ("rho", Role.DEPENDENCE)
    ]
    rho = values[positions[0]] if positions else None
    if rho is not None and not core.make_filter(weights).admissible(
        np.full(n_rows, rho)
    ):
        return None
    slopes = [
        (name, [SlopePart(position, lag) for lag, position in enumerate(own)])
        for name, own in estimates.slopes.items()
    ]
    n_lags = max((len(own) - 1 for own in estimates.slopes.values()), default=0)
    impacts = Impacts(
        slopes=slopes,
        multipliers=core.constant_rho_multipliers(n_rows, weights, rho, n_lags),
        total="sent",
        estimates=values,
        covariance=estimates.covariance,
        rho_positions=positions,
    )
    return impacts.averages()
