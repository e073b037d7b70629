"""Which columns of X are zones, varying features, controls and instruments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skspatial import _inputs as inputs
from skspatial._inputs import Layout, Table, list_some
from skspatial._runtime.warning import warn
from skspatial.submarkets._slopes.sums import Roles, ZoneData


@dataclass(frozen=True)
class ColumnLabels:
    """Labels of X's columns. ``zone`` has one or none, and a category is one label.

    ``numeric`` lists the features, and then the instruments that are not features.
    ``roles`` gives positions among the variables that those columns are encoded as.
    """

    zone: list[Any]
    features: list[Any]
    varying: list[Any]
    numeric: list[Any]
    roles: Roles


def _n_variables(table: Table, label: Any) -> int:
    """Count the variables of a column: one, or the indicators of a category."""
    if label in table.categories:
        return table.features([label]).shape[1]
    return 1


def _zone_column(layout: Layout, zones: Any, taken: list[Any]) -> list[Any]:
    """Return the label of the column of zones, or none if they are to be made."""
    if zones is None or inputs.is_integer(zones):
        return []
    labels = inputs.pick_columns(layout, zones, "zones")
    if len(labels) != 1 or labels[0] in taken:
        raise ValueError("zones must be a count, or one column with no other role.")
    return labels


def assign_roles(
    table: Table, layout: Layout, *, zones: Any, varying: Any, instruments: Any
) -> ColumnLabels:
    """Read the three parameters that name columns."""
    instrument_labels = inputs.pick_columns(layout, instruments, "instruments")
    varying_labels = inputs.pick_columns(layout, varying, "varying")
    zone = _zone_column(layout, zones, taken=varying_labels + instrument_labels)
    only_instruments = [c for c in instrument_labels if c not in varying_labels]
    features = [c for c in table.columns if c not in zone + only_instruments]
    if varying is None:
        # The slopes of several indicators would depend on which level comes first.
        varying_labels = [c for c in features if _n_variables(table, c) == 1]
        if len(instrument_labels) > 1:
            warn(
                f"The instruments {list_some(instrument_labels)} are not features. To "
                "keep one in the model as its own instrument, name the features in "
                "varying."
            )
    control_labels = [c for c in features if c not in varying_labels]

    numeric = features + only_instruments
    positions_of = {}
    first = 0
    for label in numeric:
        positions_of[label] = range(first, first + _n_variables(table, label))
        first = positions_of[label].stop

    def positions(labels: list[Any]) -> list[int]:
        return [position for label in labels for position in positions_of[label]]

    roles = Roles(
        varying=positions(varying_labels),
        controls=positions(control_labels),
        instruments=positions(instrument_labels),
    )
    if 0 < len(roles.instruments) < len(roles.varying):
        raise ValueError(
            f"There are {len(roles.instruments)} instruments for "
            f"{len(roles.varying)} varying features. List an exogenous feature as "
            "its own instrument, or name fewer in varying."
        )
    return ColumnLabels(zone, features, varying_labels, numeric, roles)


def check_variation(data: ZoneData, roles: Roles, names: list[str]) -> None:
    """Refuse columns that the zones' intercepts, or other columns, absorb."""
    *x_is_flat, y_is_flat = data.scales <= 1e-14 * np.abs(data.means).max(axis=0)
    if y_is_flat and np.ptp(data.means[:, -1]) == 0:
        raise ValueError("y is constant, so it has no slopes.")
    absorbed = [name for name, flat in zip(names, x_is_flat, strict=True) if flat]
    if absorbed:
        raise ValueError(
            f"The columns {list_some(absorbed, 12)} are constant within every zone, so "
            "the zones' intercepts absorb them. Drop them."
        )
    gram = data.products.sum(axis=0)
    for used in (roles.varying + roles.controls, roles.instruments + roles.controls):
        inputs.check_gram(
            gram[np.ix_(used, used)], [names[j] for j in used], " within zones"
        )
