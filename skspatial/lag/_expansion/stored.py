"""Recover what a model stored in format 1 did not keep."""

from typing import Any

import numpy as np

from skspatial._inputs import Table
from skspatial._numerics.projection import with_constant
from skspatial.lag._expansion.terms import expand, indicator_frame, term_units


def recover_terms(state: dict[str, Any]) -> np.ndarray:
    """Rebuild the training rows' terms from the locations, or from rho and gamma.

    The indicator columns were not kept, so with several of them, or with powers of
    one, there is no way back, and the terms are NaN, as standard errors then are.
    """
    rho = state["rho_"]
    gamma = state["gamma_"]
    recipe = state["_recipe"]
    if len(gamma) == 1:
        return np.ones((len(rho), 1))
    if not state["_indicators"]:
        frame = indicator_frame(Table.recall(state["_rows"]), [], [], None)
        return expand(frame, recipe) * term_units(recipe)
    if len(gamma) == 2:
        return with_constant((rho - gamma[0]) / gamma[1])
    if not recipe["ranges"] and len(recipe["levels"]) == 1:
        rho_of_regimes = gamma[0] + np.append(0, gamma[1:])
        regime = np.abs(rho[:, None] - rho_of_regimes).argmin(axis=1)
        return with_constant(regime[:, None] == np.arange(1, len(gamma)))
    return np.full((len(rho), len(gamma)), np.nan)
