"""Open estimators that earlier releases stored.

A pickle holds an estimator's attributes as a dict, its *state*, and the number of its
format. ``migrate`` takes the state through each later format in turn. What all
estimators share is converted here, and the rest by each class's ``_from_format_1``,
``_from_format_2`` and so on.
"""

import inspect
from typing import Any

import numpy as np

from skspatial._inputs import Table

# Raise this when parameters or fitted attributes change, and add a step to migrate.
FORMAT_VERSION = 5
# What an estimator did before it had these parameters, whose defaults are now others.
_AS_BEFORE = {"robust": False, "reml": False, "trend": False, "scale": "place"}


def _is_fitted(state: dict[str, Any]) -> bool:
    return "n_features_in_" in state


def _comparable_features(state: dict[str, Any]) -> dict[Any, np.ndarray] | None:
    """Recover ``Table.comparable()`` from the features that a lag model kept."""
    features = state.get("_matrix")
    if "_slx" in state:
        features = state["_slx"][0]  # their spatial lags follow
    if features is None or state["_rows"]["fingerprints"] is None:
        return None
    labels = state.get("_features", state["_layout"]["others"])
    return dict(zip(labels, features.T.astype(np.float32), strict=True))


def _rows_and_layout_to_format_2(cls: type, state: dict[str, Any]) -> None:
    state["_rows"]["extras"] = {}
    state["_rows"]["values"] = _comparable_features(state)
    if "_zone_rows" in state:
        state["_zone_rows"].update(extras={}, values={})
    locations = Table.recall(state["_rows"]).locations
    layout = state["_layout"]
    del layout["located"]
    layout.update(
        owner=cls.__name__,
        named="feature_names_in_" in state,
        guessed=state["coords"] is None,
        categories={},
        extras={},
        bounds=None if locations is None else locations.bounds(),
    )


def _to_format_2(cls: Any, state: dict[str, Any]) -> None:
    if "_rows" in state:
        _rows_and_layout_to_format_2(cls, state)
    if "_rows" in state or _is_fitted(state):
        cls._from_format_1(state)


def _mark_dates_as_utc(rows: dict[str, Any]) -> None:
    """Say that the dates of ``before`` are in UTC, if they came from polars or Arrow.

    Format 2 kept those without their zone. Compared with a local clock, a training row
    would seem to be earlier than itself. Dates that never had a zone are unaffected.
    """
    before = rows["extras"].get("before")
    if before is None or rows["labelled"]:
        return
    if before.dtype.kind == "M" and before.dt.tz is None:
        rows["extras"]["before"] = before.dt.tz_localize("UTC")


def _to_format_3(cls: Any, state: dict[str, Any]) -> None:
    if "_rows" in state:
        _mark_dates_as_utc(state["_rows"])
    if _is_fitted(state):
        cls._from_format_2(state)


def _to_format_4(cls: Any, state: dict[str, Any]) -> None:
    if "_layout" in state:
        state["_layout"]["last_levels"] = {}
    if "_source" in state:  # a test's words for what it examined begin with their kind
        state["_kind_of_errors"] = state["_source"].split()[0]
    if _is_fitted(state):
        cls._from_format_3(state)


def migrate(cls: Any, state: dict[str, Any], version: int) -> dict[str, Any]:
    """Bring the state of an estimator of this class up to the current format."""
    for name, parameter in inspect.signature(cls).parameters.items():
        state.setdefault(name, _AS_BEFORE.get(name, parameter.default))
    if version < 2:
        _to_format_2(cls, state)
    if version < 3:
        _to_format_3(cls, state)
    if version < 4:
        _to_format_4(cls, state)
    if version < 5:
        cls._from_format_4(state)
    return state
