"""Which columns of X are zones, varying features, controls and instruments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skspatial._inputs import (
    Layout,
    Table,
    check_gram,
    is_integer,
    list_some,
    pick_columns,
)
from skspatial._warnings import warn
from skspatial.submarkets._sums import ZoneData


@dataclass(frozen=True)
class Roles:
    """The positions of the variables in a ``ZoneData``, whose features come first."""

    varying: list[int]
    controls: list[int]
    instruments: list[int]

    @property
    def n_features(self) -> int:
        return len(self.varying) + len(self.controls)


@dataclass(frozen=True)
class Columns:
    """Labels of X's columns. ``zone`` has one or none, and a category is one label.

    ``numeric`` lists the features, and then the instruments that are not features.
    """

    zone: list[Any]
    features: list[Any]
    varying: list[Any]
    numeric: list[Any]
    roles: Roles


def assign_roles(
    table: Table, layout: Layout, *, zones: Any, varying: Any, instruments: Any
) -> Columns:
    """Read the three parameters that name columns."""

    def width(label: Any) -> int:
        return table.features([label]).shape[1] if label in table.categories else 1

    made = zones is None or is_integer(zones)
    zone = [] if made else pick_columns(layout, zones, "zones")
    sources = pick_columns(layout, instruments, "instruments")
    chosen = pick_columns(layout, varying, "varying")
    if not made and (len(zone) != 1 or zone[0] in chosen + sources):
        raise ValueError("zones must be a count, or one column with no other role.")
    apart = [label for label in zone + sources if label not in chosen]
    features = [label for label in table.columns if label not in apart]
    if varying is None:
        # The slopes of several indicators would depend on which level comes first.
        chosen = [label for label in features if width(label) == 1]
        if len(sources) > 1:
            warn(
                f"The instruments {list_some(sources)} are not features. To keep one "
                "in the model as its own instrument, name the features in varying."
            )
    numeric = features + [label for label in sources if label not in features]
    owners = [label for label in numeric for _ in range(width(label))]

    def positions(labels: list[Any]) -> list[int]:
        return [j for c in labels for j, owner in enumerate(owners) if owner == c]

    controls = [label for label in features if label not in chosen]
    roles = Roles(positions(chosen), positions(controls), positions(sources))
    if 0 < len(roles.instruments) < len(roles.varying):
        raise ValueError(
            f"There are {len(roles.instruments)} instruments for "
            f"{len(roles.varying)} varying features. List an exogenous feature as "
            "its own instrument, or name fewer in varying."
        )
    return Columns(zone, features, chosen, numeric, roles)


def check_variation(data: ZoneData, roles: Roles, names: list[str]) -> None:
    """Refuse columns that the zones' intercepts, or other columns, absorb."""
    flat = data.scales <= 1e-14 * np.abs(data.means).max(axis=0)
    if flat[-1] and np.ptp(data.means[:, -1]) == 0:
        raise ValueError("y is constant, so it has no slopes.")
    if flat[:-1].any():
        raise ValueError(
            f"The columns {list_some(np.array(names)[flat[:-1]], 12)} are constant "
            "within every zone, so the zones' intercepts absorb them. Drop them."
        )
    gram = data.products.sum(axis=0)
    for others in (roles.varying, roles.instruments):
        chosen = others + roles.controls
        check_gram(
            gram[np.ix_(chosen, chosen)], [names[c] for c in chosen], " within zones"
        )
