"""The steps of the lag and error models."""

import numpy as np

from skspatial._inputs import Table, modelled_rows, standardize_rows
from skspatial._migration.common import State
from skspatial._numerics.projection import with_constant
from skspatial.lag._cluster.rivals import AS_GIVEN
from skspatial.lag._core import SpatialRegression, make_filter, scaled_design
from skspatial.lag._expansion.terms import expand, indicator_frame, term_units
from skspatial.lag._zoom.kernels.fitting import FitRules
from skspatial.lag._zoom.windows import LocalModels


def islands_from_4(state: State) -> None:
    state["_island_lag"] = 0.0


def stability_from_4(state: State) -> None:
    state["_n_fixed_slopes"] = 0


def zoom_from_1(state: State) -> None:
    rules = FitRules(*state.pop("_rules"))
    w = standardize_rows(state["_links"]) if rules.standardize else state["_links"]
    design, to_user_units = scaled_design(state["_matrix"])
    data = SpatialRegression.plain(state["_y"], design, make_filter(w))
    locations = Table.recall(state["_rows"]).located("ZoomSLM")
    models = LocalModels.build(data, to_user_units, locations, rules)
    state["_local"] = models.remember()


def recover_terms(state: State) -> np.ndarray:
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


def expansion_from_1(state: State) -> None:
    state |= {"trend": False, "trend_coef_": np.empty(0), "_trend": []}
    state["_terms"] = recover_terms(state)


def cluster_from_2(state: State) -> None:
    """Describe the added columns as format 3 does."""
    if "params_" not in state:  # its fit raised an error
        return
    del state["_varying"], state["_regime_features"]
    state["_added"] = state.pop("_extra").assign(kind="group")
    state.update(_lagged=[], _lag_origins=np.empty(0), _curves={})
    state["_std"] = state.pop("_scale")
    if state["_links"] is not None:
        # Rows that are not modelled had the mean precision, with theirs as zeros.
        modelled = modelled_rows(state["w"], state["_links"])
        correction = np.where(modelled, 1, np.sqrt(modelled.mean()))
        state["_std"] = state["_std"] * correction


def cluster_from_4(state: State) -> None:
    islands_from_4(state)
    state["_search_note"] = AS_GIVEN if state.pop("_was_searched", False) else ""
    state["_searched_impacts"] = None
