"""The steps that all estimators share."""

from typing import Any

import numpy as np

from skspatial._inputs import Table
from skspatial._inputs.models.wrappers import parts

State = dict[str, Any]


def _comparable_features(state: State) -> dict[Any, np.ndarray] | None:
    """Recover ``Table.comparable()`` from the features that a lag model kept."""
    features = state.get("_matrix")
    if "_slx" in state:
        features = state["_slx"][0]  # their spatial lags follow
    if features is None or state["_rows"]["fingerprints"] is None:
        return None
    labels = state.get("_features", state["_layout"]["others"])
    return dict(zip(labels, features.T.astype(np.float32), strict=True))


def _rows_from_1(owner: str, state: State) -> None:
    state["_rows"]["extras"] = {}
    state["_rows"]["values"] = _comparable_features(state)
    if "_zone_rows" in state:
        state["_zone_rows"].update(extras={}, values={})
    locations = Table.recall(state["_rows"]).locations
    layout = state["_layout"]
    del layout["located"]
    layout.update(
        owner=owner,
        named="feature_names_in_" in state,
        guessed=state["coords"] is None,
        categories={},
        extras={},
        bounds=None if locations is None else locations.bounds(),
    )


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


def _inner_from_4(state: State) -> None:
    """Take back the note on an inner estimator. One with none got indicators."""
    inner: Any = state.get("estimator_")
    state["_inner_columns"] = {}
    if inner is None:
        return
    is_spatial = any(hasattr(part, "coords") for part in parts(inner))
    if "_skspatial_columns" in vars(inner):
        state["_inner_columns"] = vars(inner).pop("_skspatial_columns")
    elif not (is_spatial or hasattr(inner, "feature_names_in_")):
        state["_inner_columns"] = None if state["_layout"]["categories"] else {}


def any_estimator(owner: str, state: State, number: int) -> None:
    """Take the step from this format, in the attributes that many estimators have."""
    if number == 1 and "_rows" in state:
        _rows_from_1(owner, state)
    if number == 2 and "_rows" in state:
        _mark_dates_as_utc(state["_rows"])
    if number == 3 and "_layout" in state:
        state["_layout"]["last_levels"] = {}
    if number == 3 and "_source" in state:  # which begins with the kind of errors
        state["_kind_of_errors"] = state["_source"].split()[0]
    if number == 4:
        _inner_from_4(state)
    if number == 4 and owner in ("GQSpatialTest", "LagStabilityTest"):
        state["_tested_weights"] = "not recorded"
