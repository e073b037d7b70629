"""What a fit remembers of X's columns, and the names that it gives them."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd
import pyproj

from skspatial._inputs.tables.categories import indicator_names
from skspatial._inputs.tables.columns import select_columns
from skspatial._inputs.tables.labels import list_some


class Layout(TypedDict):
    """The columns of a training X. It is a dict, so that pickles hold no private class.

    Attributes
    ----------
    owner : str
        The estimator's name, for errors.
    labels : list
        All the columns, in order.
    named : bool
        Whether every label is text.
    coords : list
        The columns that hold x and y, if any.
    guessed : bool
        Whether the user left ``coords`` unset.
    extras : dict
        The column of each role, such as "time".
    others : list
        The columns that hold neither locations nor extras, and so may be features.
    categories : dict
        The share of each level, for the category columns among the others.
    last_levels : dict
        The ``last_level`` of those that are ordered.
    crs : CRS or None
    bounds : ndarray or None
        ``Locations.bounds()``, if the rows had locations.
    """

    owner: str
    labels: list[Any]
    named: bool
    coords: list[Any]
    guessed: bool
    extras: dict[str, Any]
    others: list[Any]
    categories: dict[Any, pd.Series | None]
    last_levels: dict[Any, pd.Series]
    crs: pyproj.CRS | None
    bounds: np.ndarray | None


def pick_columns(layout: Layout, selection: Any, name: str) -> list[Any]:
    """Return the labels of the training columns that the parameter ``name`` picks."""
    if selection is None:
        return []
    chosen = select_columns(selection, layout["labels"], name)
    taken = [label for label in chosen if label not in layout["others"]]
    if taken:
        raise ValueError(
            f"{name} names {list_some(taken)}, which holds locations or has another "
            "role. To use it here as well, copy it to another column."
        )
    return chosen


def column_names(
    layout: Layout, labels: list[Any], input_features: Any = None
) -> list[str]:
    """Name some training columns, as scikit-learn would given ``input_features``."""
    names = [f"x{position}" for position in range(len(layout["labels"]))]
    if input_features is not None:
        if len(input_features) != len(names):
            raise ValueError(
                "input_features should have length equal to the number of features "
                f"({len(names)}), got {len(input_features)}."
            )
        if layout["named"] and list(input_features) != layout["labels"]:
            raise ValueError("input_features is not equal to feature_names_in_.")
        names = list(input_features)
    elif any(isinstance(label, str) for label in layout["labels"]):
        names = layout["labels"]
    return [str(names[layout["labels"].index(label)]) for label in labels]


def feature_names(
    layout: Layout, labels: list[Any] | None = None, input_features: Any = None
) -> list[str]:
    """Name the columns that ``Table.features`` gives for the same labels."""
    if labels is None:
        labels = layout["others"]
    columns = column_names(layout, labels, input_features)
    names = []
    for label, name in zip(labels, columns, strict=True):
        if label not in layout["categories"]:
            names.append(name)
        else:
            shares = layout["categories"][label]
            assert shares is not None, "Table.features has yet to find the levels."
            names += indicator_names(name, shares)
    return names
