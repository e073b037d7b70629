"""Bring a stored ``ClusterRegression`` up to date."""

from typing import Any

import numpy as np

from skspatial._inputs import modelled_rows


def from_format_2(state: dict[str, Any]) -> None:
    """Describe the added columns as format 3 does, in place."""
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
