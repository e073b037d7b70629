"""The columns that groups, lags and curves add to the design.

One frame, ``added``, describes them with a row each: its ``name``, its ``kind``, and
its ``position`` among the parameters. The rest depends on the kind.

"group"
    The dummy of a ``group`` of a ``grouping``, times a ``feature`` or ``NO_FEATURE``.
"lag"
    The lag of a ``feature``.
"bend"
    The ``bend`` of that number in the curve of a ``feature``.

Fitting, predicting and the impacts all work from that frame. So a new kind of column
needs a row in ``list_added``, its values in ``added_columns``, and its part in a slope
in ``slope_parts``.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skspatial._inputs import check_independent, list_some
from skspatial._numerics.curves import Curve, bend_slopes, bend_values
from skspatial._numerics.projection import with_constant
from skspatial._runtime.memory import check_memory
from skspatial._runtime.warning import warn
from skspatial.exceptions import DroppedTermWarning
from skspatial.lag._cluster.groups import RowGrouping
from skspatial.lag._core import SlopePart, check_modelled, new_directions, orthonormal

NO_FEATURE = -1
_UNUSED = -1


class Regressors(NamedTuple):
    """What the design of some rows is made from.

    ``codes`` has, for each mean grouping, the group of each row, or -1 if it is unseen.
    ``lags`` and ``curves`` are keyed by the positions of the features that have them.
    """

    features: np.ndarray
    names: list[str]
    groupings: list[RowGrouping]
    codes: list[np.ndarray]
    lags: dict[int, np.ndarray]
    curves: dict[int, Curve]

    def count_slopes(self) -> int:
        """Count the features, their lags and their bends."""
        n_bends = sum(len(curve["slopes"]) for curve in self.curves.values())
        return len(self.names) + len(self.lags) + n_bends


class _Column(NamedTuple):
    """A row of ``added``."""

    name: str
    kind: str
    grouping: int = _UNUSED
    group: int = _UNUSED
    feature: int = NO_FEATURE
    bend: int = _UNUSED


def list_added(regressors: Regressors, regime_features: list[int]) -> pd.DataFrame:
    """List the dummies, the regimes' slopes, the lags and the bends, in that order."""
    names = regressors.names
    rows = []
    for which, grouping in enumerate(regressors.groupings):
        for group, name in enumerate(grouping["names"][1:], start=1):
            rows.append(_Column(name, "group", grouping=which, group=group))
    regimes = [dummy for dummy in rows if dummy.grouping == 0]
    for feature in regime_features:
        for dummy in regimes:
            name = f"{names[feature]} * {dummy.name}"
            rows.append(dummy._replace(name=name, feature=feature))
    for feature in regressors.lags:
        rows.append(_Column(f"W_{names[feature]}", "lag", feature=feature))
    for feature, curve in regressors.curves.items():
        for bend in range(len(curve["slopes"])):
            name = f"{names[feature]}, bend {bend + 1}"
            rows.append(_Column(name, "bend", feature=feature, bend=bend))
    added = pd.DataFrame(rows, columns=list(_Column._fields))
    if not rows:
        return added.astype({"grouping": int, "group": int, "feature": int})
    return added


def of_kind(added: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return the rows of ``added`` that are of one kind."""
    return added[added["kind"].to_numpy() == kind]


def _dummy(regressors: Regressors, grouping: int, group: int) -> np.ndarray:
    """Mark a group's rows. A row of an unseen group takes its training share."""
    codes = regressors.codes[grouping]
    share = regressors.groupings[grouping]["shares"][group]
    return np.where(codes < 0, share, codes == group)


def added_columns(
    regressors: Regressors, added: pd.DataFrame, *, centered: bool = False
) -> np.ndarray:
    """Return the values of the columns that ``added`` describes.

    If ``centered``, the regimes' slopes and the lags are of features less their means.
    """
    features = regressors.features
    origins = features.mean(axis=0) if centered else np.zeros(features.shape[1])
    bends = {
        feature: bend_values(curve, features[:, feature])
        for feature, curve in regressors.curves.items()
    }
    columns = np.empty((len(features), len(added)))
    for place, column in enumerate(added.itertuples()):
        feature = column.feature
        if column.kind == "lag":
            values = regressors.lags[feature] - origins[feature]
        elif column.kind == "bend":
            values = bends[feature][:, column.bend]
        else:
            values = _dummy(regressors, column.grouping, column.group)
            if feature != NO_FEATURE:
                values = values * (features[:, feature] - origins[feature])
        columns[:, place] = values
    return columns


def build_design(regressors: Regressors, added: pd.DataFrame) -> np.ndarray:
    """Return a constant, the features and the added columns, in the user's units."""
    columns = added_columns(regressors, added)
    return np.hstack([np.ones((len(columns), 1)), regressors.features, columns])


def slope_parts(
    regressors: Regressors, added: pd.DataFrame, feature: int
) -> list[SlopePart]:
    """Return the parameters that make up a feature's slope in each row."""
    parts = [SlopePart(position=1 + feature)]
    if feature in regressors.curves:
        values = regressors.features[:, feature]
        slopes = bend_slopes(regressors.curves[feature], values)
    for column in added[added["feature"] == feature].itertuples():
        if column.kind == "lag":
            parts.append(SlopePart(column.position, lag=1))
        elif column.kind == "bend":
            parts.append(SlopePart(column.position, derivative=slopes[:, column.bend]))
        else:
            dummy = _dummy(regressors, column.grouping, column.group)
            parts.append(SlopePart(column.position, derivative=dummy))
    return parts


def _explain_lost_terms(names: list[str], lost: pd.DataFrame) -> None:
    """Warn of the lags and the bends that cannot be estimated."""
    lags = of_kind(lost, "lag")
    if len(lags):
        warn(
            f"{list_some(lags['name'])} cannot be estimated, and is left out. The lag "
            "is constant or repeats other columns, as when neighbours always share "
            "the feature's value.",
            DroppedTermWarning,
        )
    bent = [names[feature] for feature in of_kind(lost, "bend")["feature"].unique()]
    if bent:
        warn(
            f"Part of the curve of {list_some(bent)} cannot be estimated, and is left "
            "out. Other columns bend the feature already, as its square or groups of "
            "its values would.",
            DroppedTermWarning,
        )


def _explain_lost_groups(
    regressors: Regressors,
    added: pd.DataFrame,
    is_lost: np.ndarray,
    y: np.ndarray,
    modelled: np.ndarray,
) -> None:
    """Refuse, or warn of, the lost columns of groups that the user gave.

    A scan's are dropped in silence, since the user did not ask for those very groups.
    """
    is_given = np.array(
        [regressors.groupings[which]["scan"] is None for which in added["grouping"]],
        dtype=bool,
    )
    is_dummy = (added["feature"] == NO_FEATURE).to_numpy()
    lost_dummies = added["name"][is_lost & is_given & is_dummy]
    if len(lost_dummies):
        dummies = added[is_given & is_dummy]
        columns = np.hstack([regressors.features, added_columns(regressors, dummies)])
        names = [*regressors.names, *dummies["name"]]
        check_independent(columns, names)
        check_modelled(modelled, columns, names, y)
        warn(
            f"{list_some(lost_dummies)} cannot be estimated, since the clusters and "
            "columns before it already mark the same rows. It is left out.",
            DroppedTermWarning,
        )
    lost_slopes = added["name"][is_lost & is_given & ~is_dummy]
    if len(lost_slopes):
        warn(
            f"{list_some(lost_slopes)} cannot be estimated, since within the group the "
            "feature is constant or collinear. It takes the base group's slope there.",
            DroppedTermWarning,
        )


def choose_added(
    regressors: Regressors,
    regime_features: list[int],
    y: np.ndarray,
    modelled: np.ndarray,
) -> pd.DataFrame:
    """Describe the added columns, less those that the modelled rows cannot estimate."""
    added = list_added(regressors, regime_features)
    first_position = 1 + len(regressors.names)
    width = first_position + len(added)
    check_memory(
        80.0 * len(y) * width,
        f"A design of {width} columns",
        "Use fewer groups, or name fewer features in regimes, durbin or curves.",
    )
    if len(added):
        # A dummy times a feature that is far from zero would look like the dummy.
        centered = regressors.features - regressors.features.mean(axis=0)
        columns = added_columns(regressors, added, centered=True)
        basis = orthonormal(with_constant(centered[modelled]))
        is_lost = np.ones(len(added), dtype=bool)
        is_lost[new_directions(columns[modelled], basis)] = False
        if is_lost.any():
            of_groups = (added["kind"] == "group").to_numpy()
            _explain_lost_groups(
                regressors, added[of_groups], is_lost[of_groups], y, modelled
            )
            _explain_lost_terms(regressors.names, added[is_lost])
            added = added[~is_lost]
    return added.assign(position=first_position + np.arange(len(added)))
