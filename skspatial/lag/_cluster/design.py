"""The columns that the groups add to the design.

One frame, ``added``, describes them with a row each: its ``name``, the ``grouping`` and
``group`` whose dummy it is, the ``feature`` that the dummy multiplies (``NO_FEATURE``
for none), and its ``position`` among the parameters. Fitting, predicting and the
impacts all work from that frame. So a new kind of column needs a row in ``list_added``,
its values in ``added_columns``, and its part in a slope in ``slope_parts``.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skspatial._inputs import check_independent, list_some, with_constant
from skspatial._memory import check_memory
from skspatial._warnings import warn
from skspatial.lag._cluster.groups import RowGrouping
from skspatial.lag._core import SlopePart, check_modelled, new_directions, orthonormal

NO_FEATURE = -1


class Regressors(NamedTuple):
    """What the design of some rows is made from.

    ``codes`` has, for each mean grouping, the group of each row, or -1 if it is unseen.
    """

    features: np.ndarray
    names: list[str]
    groupings: list[RowGrouping]
    codes: list[np.ndarray]


def list_added(regressors: Regressors, regime_features: list[int]) -> pd.DataFrame:
    """List every grouping's dummies, then the first's times each regime feature."""
    rows = []
    for which, grouping in enumerate(regressors.groupings):
        for group, name in enumerate(grouping["names"][1:], start=1):
            rows.append((name, which, group, NO_FEATURE))
    regimes = [(name, group) for name, which, group, _ in rows if which == 0]
    for feature in regime_features:
        for name, group in regimes:
            rows.append((f"{regressors.names[feature]} * {name}", 0, group, feature))
    added = pd.DataFrame(rows, columns=["name", "grouping", "group", "feature"])
    return added.astype({"grouping": int, "group": int, "feature": int})


def _dummy(regressors: Regressors, grouping: int, group: int) -> np.ndarray:
    """Mark a group's rows. A row of an unseen group takes its training share."""
    codes = regressors.codes[grouping]
    share = regressors.groupings[grouping]["shares"][group]
    return np.where(codes < 0, share, codes == group)


def added_columns(regressors: Regressors, added: pd.DataFrame) -> np.ndarray:
    """Return the values of the columns that ``added`` describes."""
    columns = np.empty((len(regressors.features), len(added)))
    for place, column in enumerate(added.itertuples()):
        values = _dummy(regressors, column.grouping, column.group)
        if column.feature != NO_FEATURE:
            values = values * regressors.features[:, column.feature]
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
    for column in added[added["feature"] == feature].itertuples():
        dummy = _dummy(regressors, column.grouping, column.group)
        parts.append(SlopePart(column.position, derivative=dummy))
    return parts


def _explain_lost(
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
        [regressors.groupings[which]["scan"] is None for which in added["grouping"]]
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
            "columns before it already mark the same rows. It is left out."
        )
    lost_slopes = added["name"][is_lost & is_given & ~is_dummy]
    if len(lost_slopes):
        warn(
            f"{list_some(lost_slopes)} cannot be estimated, since within the group the "
            "feature is constant or collinear. It takes the base group's slope there."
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
        "Use fewer groups, or name fewer features in regimes.",
    )
    if len(added):
        # A dummy times a feature that is far from zero would look like the dummy.
        centered = regressors.features - regressors.features.mean(axis=0)
        columns = added_columns(regressors._replace(features=centered), added)
        basis = orthonormal(with_constant(centered[modelled]))
        is_lost = np.ones(len(added), dtype=bool)
        is_lost[new_directions(columns[modelled], basis)] = False
        _explain_lost(regressors, added, is_lost, y, modelled)
        added = added[~is_lost]
    return added.assign(position=first_position + np.arange(len(added)))
