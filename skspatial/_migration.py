"""Open estimators that earlier releases stored."""

import inspect
from typing import Any

import numpy as np

from skspatial._inputs import Table

# Raise this when parameters or fitted attributes change, and add a step to migrate.
FORMAT_VERSION = 3


def _lag_features(state: dict[str, Any]) -> dict[Any, np.ndarray] | None:
    """Recover the columns by which a lag model recognises its training rows."""
    matrix = state["_slx"][0] if "_slx" in state else state.get("_matrix")
    if matrix is None or state["_rows"]["fingerprints"] is None:
        return None
    labels = state.get("_features", state["_layout"]["others"])
    return dict(zip(labels, matrix.T.astype(np.float32), strict=True))


def _to_format_2(cls: Any, state: dict[str, Any]) -> None:
    if "_rows" not in state:
        if "n_features_in_" in state:
            cls._from_format_1(state)
        return
    for rows in (state["_rows"], state.get("_zone_rows", {})):
        rows["extras"] = {}
    place, layout = Table.recall(state["_rows"]).locations, state["_layout"]
    del layout["located"]
    layout |= {
        "owner": cls.__name__,
        "named": "feature_names_in_" in state,
        "guessed": state["coords"] is None,
        "categories": {},
        "extras": {},
        "bounds": None if place is None else place.bounds(),
    }
    state["_rows"]["values"] = _lag_features(state)
    cls._from_format_1(state)


def _to_format_3(cls: Any, state: dict[str, Any]) -> None:
    if "n_features_in_" in state:
        cls._from_format_2(state)


def migrate(cls: type, state: dict[str, Any], version: int) -> dict[str, Any]:
    """Bring the state of an estimator of this class up to the current format."""
    for name, parameter in inspect.signature(cls).parameters.items():
        state.setdefault(name, parameter.default)
    if version < 2:
        _to_format_2(cls, state)
    if version < 3:
        _to_format_3(cls, state)
    return state
