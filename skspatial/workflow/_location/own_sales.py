"""Which sales a row must not be valued by: its home's own, and in a tower its fold's.

The mean of all the other flats of a tower is a falling straight line in a flat's own
price, and the next step of a pipeline would read that price back. So the flats are
dealt into folds, and each is valued by the other folds, as in a target encoder.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Table, list_some
from skspatial._inputs.places.links import binary_links, only_rows
from skspatial._inputs.rows.crowds import deal_folds, rows_at_site
from skspatial._inputs.rows.recognition import (
    find_sold_homes,
    is_training_table_moved,
    lone_sites,
    recognize,
    warn_of_own_prices,
)
from skspatial._runtime.warning import warn

_N_FOLDS = 5


def group_sales(table: Table) -> np.ndarray:
    """Number the sales that are left out together. Most are groups of one."""
    groups = np.arange(len(table))
    is_crowded = rows_at_site(table) > _N_FOLDS
    # A mean of the earlier sales has no flat's own price missing from it.
    if is_crowded.any() and "before" not in table.extras:
        sites = table.located("LocationValue").site_codes()
        folds = len(table) + _N_FOLDS * sites + deal_folds(table, _N_FOLDS)
        groups = pd.factorize(np.where(is_crowded, folds, groups))[0]
    return groups


class OwnSales(NamedTuple):
    """Each row's groups of sales, and each group's sales, as two sparse matrices.

    ``is_training_row`` marks the rows that were fitted.
    """

    groups: sparse.csr_array
    members: sparse.csr_array
    is_training_row: np.ndarray

    def of(self, rows: np.ndarray) -> sparse.csr_array:
        """Mark the sales that each of these rows must go without."""
        return self.groups[rows] @ self.members

    def stand_ins(self, new: Table) -> np.ndarray:
        """Return, for each row, the first that must have the same neighbours."""
        n_groups = np.diff(self.groups.indptr)
        only_group = self.groups @ np.arange(1.0, self.groups.shape[1] + 1)
        keys = [
            new.located("LocationValue").site_codes(),
            np.where(n_groups > 1, -1.0 - np.arange(len(new)), only_group),
            *(pd.factorize(column)[0] for column in new.extras.values()),
        ]
        positions = pd.Series(np.arange(len(new)))
        return positions.groupby(keys).transform("first").to_numpy()


def _warn_of_doubts(doubtful: np.ndarray, new: Table) -> None:
    warn(
        f"{doubtful.sum()} rows ({list_some(new.index[doubtful])}) "
        "stand at training rows' locations with other features, and have no labels "
        "to say whether they are those rows. They are taken for new rows, such as "
        "resales. If they are training rows with features edited, each is its own "
        "neighbour. Fit and transform frames indexed by ids: a training row's own "
        "id, or an unused one for a new row."
    )


def _match(rows: dict[str, Any], new: Table) -> tuple[sparse.csr_array, np.ndarray]:
    """Mark each row's own sales, and the rows that are training rows."""
    found = recognize(rows, new)
    if found.matches.trace() < len(new) and is_training_table_moved(rows, new):
        return sparse.eye_array(len(new), format="csr"), np.ones(len(new), dtype=bool)
    matches = found.matches
    if "exclude" not in new.extras:  # which says for sure which home is which
        matches = matches + find_sold_homes(rows, new, found)

    unmatched = matches.sum(axis=1) == 0
    if (found.doubtful & unmatched).any():
        _warn_of_doubts(found.doubtful & unmatched, new)
    elif unmatched.any() and "exclude" not in new.extras:
        warn_of_own_prices(rows, new, only_rows(lone_sites(rows, new), unmatched))
    return matches, found.matches.sum(axis=1) > 0


def find_own_sales(rows: dict[str, Any], groups: np.ndarray, new: Table) -> OwnSales:
    """Match new rows to the training ``rows``, whose ``group_sales`` are given."""
    matches, is_training_row = _match(rows, new)
    new_rows, train_rows = matches.nonzero()
    own_groups = groups[train_rows]
    # A row that is like flats in several folds goes without one, and not the tower.
    sizes = np.bincount(groups)
    first_group = pd.Series(own_groups).groupby(new_rows).transform("min").to_numpy()
    kept = (sizes[own_groups] == 1) | (own_groups == first_group)
    return OwnSales(
        binary_links(new_rows[kept], own_groups[kept], (len(new), len(sizes))),
        binary_links(groups, np.arange(len(groups)), (len(sizes), len(groups))),
        is_training_row,
    )
