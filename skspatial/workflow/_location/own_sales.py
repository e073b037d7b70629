"""Which sales a row must not be valued by: its home's own, and in a tower its fold's.

The mean of all the other flats of a tower is a falling straight line in a flat's own
price, and the next step of a pipeline would read that price back. So the flats are
dealt into folds, and each is valued by the other folds, as in a target encoder.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skspatial._inputs import Table, find_own_sales, number_homes
from skspatial._inputs.rows.crowds import rows_at_site
from skspatial._inputs.tables.labels import match_levels

_N_FOLDS = 5


def group_sales(table: Table) -> np.ndarray:
    """Number the sales that are left out together: a home's, or a fold's."""
    if "exclude" in table.extras:
        homes, _ = match_levels(table.extras["exclude"], None)
    else:
        homes = number_homes(table)
    # A mean of the earlier sales has no flat's own price missing from it.
    if "before" in table.extras:
        return homes
    sites = table.located("LocationValue").site_codes()
    turns = pd.Series(homes).groupby(sites).rank("dense").to_numpy(dtype=int)
    folds = len(table) + _N_FOLDS * sites + turns % _N_FOLDS
    groups = np.where(rows_at_site(table) > _N_FOLDS, folds, homes)
    return pd.Series(groups).groupby(homes).transform("max").to_numpy()


def own_groups(train: Table, groups: np.ndarray, new: Table) -> np.ndarray:
    """Return the group of each new row's own sales, or -1 if it has none."""
    if "exclude" not in new.extras:
        return np.append(groups, -1)[find_own_sales(train, new).one_each()]
    homes, new_homes = match_levels(train.extras["exclude"], new.extras["exclude"])
    group_of_home = np.full(homes.max() + 2, -1)
    group_of_home[homes] = groups
    return group_of_home[new_homes]


def with_groups(table: Table, groups: np.ndarray) -> Table:
    """Return the rows without their features, and with groups for a rule to exclude."""
    extras = table.extras | {"exclude": pd.Series(groups, table.index, name="group")}
    return replace(table, columns=table.columns[[]], extras=extras, kept={})
