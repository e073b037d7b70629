"""Name groups of rows, such as clusters or submarkets, after the places they lie in."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs import Table, align_rows

# A name lists places until they hold this share of the rows, but no more than so many.
_ENOUGH_ROWS = 2 / 3
_MOST_PLACES = 3


def name_groups(places: Any, rows: Table, groups: Iterable[np.ndarray]) -> list[str]:
    """Return a name such as "Redmond, Kirkland" for each group of row positions.

    ``places`` has a label for each of the training ``rows``, and is matched to them as
    y is. The commonest come first, and of equals the more central.
    """
    labels = read_places(places, rows)
    return [_commonest(labels.iloc[_from_middle(group, rows)]) for group in groups]


def _from_middle(group: np.ndarray, rows: Table) -> np.ndarray:
    """Order some rows by their distance from the middle of them all."""
    if rows.locations is None or not len(group):
        return group
    points = rows.locations.take(group).metric()
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    return group[np.lexsort([*points.T, distances.astype(np.float32)])]


def read_places(places: Any, rows: Table) -> pd.Series:
    """Return a label for each of the rows, in their order."""
    if np.ndim(places) != 1:
        raise ValueError(
            "places must hold one label for each row that was fitted. Pass the column "
            'itself, as in places=sales["suburb"].'
        )
    aligned = align_rows(places, len(rows), rows.labels, "places")
    if not isinstance(aligned, pd.Series):
        aligned = pd.Series(list(aligned), dtype=object)
    return aligned.astype(object)


def _written(label: Any) -> str:
    """Write a label. A column of zip codes with gaps holds floats, such as 98052.0."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def _commonest(labels: pd.Series) -> str:
    counts = labels.dropna().map(_written).value_counts(sort=False)
    counts = counts.sort_values(ascending=False, kind="stable")
    names: list[str] = []
    covered = 0
    for name, count in counts.items():
        if len(names) == _MOST_PLACES:
            names.append("...")
            break
        names.append(str(name))
        covered += count
        if covered >= _ENOUGH_ROWS * counts.sum():
            break
    return ", ".join(names)
