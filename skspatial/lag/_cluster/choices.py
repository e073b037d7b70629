"""Read ``regimes``, ``durbin`` and ``curves``, which each choose some features."""

from typing import Any

import numpy as np

from skspatial._inputs import Layout, feature_names, list_some, pick_columns
from skspatial._numerics.curves import Curve, make_curve


def _is_flag(selection: Any) -> bool:
    return isinstance(selection, bool | np.bool_)


def choose_features(
    layout: Layout, features: list[Any], selection: Any, parameter: str
) -> list[int]:
    """Return the positions, in the matrix of ``features``, that a parameter chooses.

    A column of categories has a position for each of its dummies.
    """
    if _is_flag(selection):
        chosen = features if selection else []
    else:
        chosen = pick_columns(layout, selection, parameter)
    others = [label for label in chosen if label not in features]
    if others:
        raise ValueError(
            f"{parameter} must be True, False or a list of features, and "
            f"{list_some(others)} holds groups."
        )
    names = feature_names(layout, features)
    return [names.index(name) for name in feature_names(layout, chosen)]


def refuse_count(selection: Any, parameter: str) -> None:
    """Refuse a bare number, which may be meant as a count of lags or of knots."""
    if isinstance(selection, int | float | np.number) and not _is_flag(selection):
        raise ValueError(
            f"{parameter} must be True, False or a list of features, not {selection}. "
            "To choose a column by its position, put that in a list."
        )


def choose_to_draw(layout: Layout, features: list[Any], selection: Any) -> int:
    """Return the position of the one numeric feature that ``plot`` is asked for."""
    numeric = [label for label in features if label not in layout["categories"]]
    names = feature_names(layout, numeric)
    if isinstance(selection, str) and selection in names:  # an array's are x0, x1, ...
        return feature_names(layout, features).index(selection)
    chosen = pick_columns(layout, selection, "feature")
    if len(chosen) != 1 or chosen[0] not in numeric:
        raise ValueError(
            f"feature must be one of the numeric features, {list_some(names, 12)}, not "
            f"{selection!r}. The effects of categories and groups are in params_."
        )
    return choose_features(layout, features, chosen, "feature")[0]


def choose_curves(
    layout: Layout,
    features: list[Any],
    selection: Any,
    matrix: np.ndarray,
    modelled: np.ndarray,
) -> dict[int, Curve]:
    """Return the curves by their features' positions. True skips what cannot bend."""
    names = feature_names(layout, features)
    curves = {}
    straight = []
    for feature in sorted(choose_features(layout, features, selection, "curves")):
        curve = make_curve(matrix[:, feature], modelled)
        if curve is None:
            straight.append(names[feature])
        else:
            curves[feature] = curve
    if straight and not _is_flag(selection):
        raise ValueError(
            f"{list_some(straight)} cannot bend: a curve needs a numeric feature with "
            "at least three values. Categories and features with two values have an "
            "effect for each already, so leave them out of curves."
        )
    return curves
