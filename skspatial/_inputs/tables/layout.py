"""What a fit remembers of X's columns, and the names that it gives them."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd
import pyproj

from skspatial._inputs.tables.columns import select_columns
from skspatial._inputs.tables.labels import list_some


class Layout(TypedDict):
    """The columns of a training X. It is a dict, so that pickles hold no private class.

    ``labels`` lists them all, ``coords`` those that hold x and y (``guessed`` if the
    user did not name them), ``extras`` those with another role that bars them from
    being features, and ``others`` the rest. ``named`` says
    that every label is text. ``bounds`` are the corners of the locations, if any.
    """

    owner: str
    labels: list[Any]
    named: bool
    coords: list[Any]
    guessed: bool
    extras: dict[str, Any]
    others: list[Any]
    categories: dict[Any, pd.Series | None]
    crs: pyproj.CRS | None
    bounds: np.ndarray | None


def pick_columns(layout: Layout, selection: Any, name: str) -> list[Any]:
    """Return the labels of the training columns that a parameter names."""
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
    """Name some of the training columns."""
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
    labels = layout["others"] if labels is None else labels
    names = []
    for label, name in zip(
        labels, column_names(layout, labels, input_features), strict=True
    ):
        shares = layout["categories"].get(label)
        levels = [] if shares is None else shares.index[1:]
        names += [name] if shares is None else [f"{name}={level}" for level in levels]
    return names
