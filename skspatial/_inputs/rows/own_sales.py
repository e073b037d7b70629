"""A home's own sales, which no prediction for it may use.

Where a column is named in ``exclude``, they are the sales with the row's value there.
Otherwise they are the five sales at its location that are nearest to it in their
features, and any there with its label. The rule errs towards leaving out.

Rows of one *kind* agree in their site and in all their features. Nothing tells them
apart, so they are left out together.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs.places.links import binary_links
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.rows.identity import has_real_labels
from skspatial._inputs.tables.labels import find_labels, match_levels
from skspatial._inputs.tables.table import Table

MOST_OWN_SALES = 5
# Two places are one site within this share of the map's extent: a millimetre in 10 km.
# That is wide enough for a round trip through another CRS.
_SAME_SITE = 1e-7
# In standard deviations: the features of one kind are nearer than the first, and those
# of any two rows nearer than the second.
_SAME_FEATURES = 1e-4
_FARTHEST = 1e6


class OwnSales(NamedTuple):
    """What new rows are to the training rows. Throughout, -1 stands for none.

    Attributes
    ----------
    kinds : ndarray of shape (n_train,)
        The kind of each training row that may be a new row's own.
    own_kinds : ndarray of shape (n_new, m)
        The kinds of each new row's own sales, the likeliest first.
    namesakes : ndarray of shape (n_new,)
        The training row that has a new row's label, and stands where it does.
    """

    kinds: np.ndarray
    own_kinds: np.ndarray
    namesakes: np.ndarray

    def _sales_of(self, own_kinds: np.ndarray) -> sparse.csr_array:
        n_kinds = self.kinds.max() + 1
        rows, ranks = np.nonzero(own_kinds >= 0)
        sales = np.flatnonzero(self.kinds >= 0)
        wanted = binary_links(rows, own_kinds[rows, ranks], (len(own_kinds), n_kinds))
        members = binary_links(self.kinds[sales], sales, (n_kinds, len(self.kinds)))
        return wanted @ members

    def all(self) -> sparse.csr_array:
        """Mark each row's own sales, in a matrix of new rows by training rows."""
        return self._sales_of(self.own_kinds)

    def likeliest(self) -> sparse.csr_array:
        """Mark each row's namesake, or else the sales of its likeliest kind."""
        has_namesake = self.namesakes >= 0
        alike = self._sales_of(
            np.where(has_namesake, -1, self.own_kinds[:, 0])[:, None]
        )
        rows = np.flatnonzero(has_namesake)
        return alike + binary_links(rows, self.namesakes[rows], alike.shape)

    def one_each(self) -> np.ndarray:
        """Return one of the sales that ``likeliest`` marks, for each row."""
        sale_of_kind = np.full(self.kinds.max() + 2, -1)
        sales = np.flatnonzero(self.kinds >= 0)
        sale_of_kind[self.kinds[sales]] = sales
        alike = sale_of_kind[self.own_kinds[:, 0]]
        return np.where(self.namesakes >= 0, self.namesakes, alike)


def _is_float32(xy: np.ndarray) -> np.ndarray:
    return (xy.astype(np.float32) == xy).all(axis=1)


def _sites_of(new: Locations, train: Locations) -> np.ndarray:
    """Return the training site at each new row. Either may have been in float32."""
    # A query passes every row at its site, so each site asks once.
    codes = new.site_codes()
    _, firsts, sites = np.unique(codes, return_index=True, return_inverse=True)
    distances, closest = train.tree().query(new.metric()[firsts])
    distances, closest = distances[sites], closest[sites]
    there = train.xy[closest]
    rounded_alike = (there.astype(np.float32) == new.xy.astype(np.float32)).all(axis=1)
    was_rounded = _is_float32(there) | _is_float32(new.xy)
    radius = train.tolerance() + _SAME_SITE * np.ptp(train.metric(), axis=0).max()
    is_there = (distances <= radius) | (was_rounded & rounded_alike)
    return np.where(is_there, train.site_codes()[closest], -1)


def _sites(train: Table, new: Table) -> tuple[np.ndarray, np.ndarray]:
    """Number the training and the new rows' sites. Each period of a panel has its own.

    Rows without locations all share one site.
    """
    if train.locations is None or new.locations is None:
        return np.zeros(len(train), dtype=int), np.zeros(len(new), dtype=int)
    train_sites = train.locations.site_codes()
    new_sites = _sites_of(new.locations, train.locations)
    if "within" not in train.extras:
        return train_sites, new_sites
    train_groups, new_groups = match_levels(
        train.extras["within"], new.extras["within"]
    )
    seen = pd.MultiIndex.from_arrays([train_sites, train_groups])
    wanted = pd.MultiIndex.from_arrays([new_sites, new_groups])
    return seen.unique().get_indexer(seen), seen.unique().get_indexer(wanted)


def _features(train: Table, new: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the features that both tables have, standardised. A gap is average."""
    known = train.comparable()
    given = new.comparable() if known else {}
    labels = [label for label in known if label in given]
    both = np.empty((len(train) + len(new), len(labels)))
    for position, label in enumerate(labels):
        values = np.append(known[label], given[label]).astype(float)
        present = values[: len(train)][np.isfinite(known[label])]
        center, spread = (present.mean(), present.std()) if len(present) else (0, 0)
        standardized = (values - center) / (spread or 1)
        both[:, position] = np.nan_to_num(standardized).clip(-1e3, 1e3)
    return both[: len(train)], both[len(train) :]


def _by_label(train: Table, new: Table) -> np.ndarray:
    if not (train.labelled and new.labelled and train.index.is_unique):
        return np.full(len(new), -1)
    return find_labels(train.index, new.index, "the labels of X and of the fit")


def _namesakes_without_locations(
    train: Table, new: Table, known: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """Go by real labels. Row numbers count only where the features vouch for them."""
    found = _by_label(train, new)
    if train.labelled and has_real_labels(new.labels):
        return found
    if len(new) == len(train):
        # scikit-learn's inspection tools pass the whole table, with a column edited.
        is_kept = (np.abs(known - given) <= _SAME_FEATURES).all(axis=0)
        if (is_kept & known.any(axis=0)).any() or is_kept.all():
            return np.arange(len(new))
    agrees = (np.abs(known[found] - given) <= _SAME_FEATURES).all(axis=1)
    return np.where(agrees, found, -1)


def find_own_sales(train: Table, new: Table) -> OwnSales:
    """Apply the rule, as if no column were named in ``exclude``.

    Without locations, a row's own sale is its namesake, or else has all its features.
    """
    train_sites, new_sites = _sites(train, new)
    kinds = np.full(len(train), -1)
    own_kinds = np.full((len(new), 1 + MOST_OWN_SALES), -1)
    placed = np.flatnonzero(new_sites >= 0)
    if not len(placed):
        return OwnSales(kinds, own_kinds[:, :1], np.full(len(new), -1))

    known, given = _features(train, new)
    sales = np.flatnonzero(np.isin(train_sites, new_sites))
    points = np.column_stack([2 * _FARTHEST * train_sites, known])[sales]
    points, kinds[sales], counts = np.unique(
        points, axis=0, return_inverse=True, return_counts=True
    )
    is_located = train.locations is not None and new.locations is not None
    if is_located:
        found = _by_label(train, new)
        namesakes = np.where(train_sites[found] == new_sites, found, -1)
        reach = _FARTHEST
    else:
        namesakes = _namesakes_without_locations(train, new, known, given)
        is_named = train.labelled and has_real_labels(new.labels)
        placed = np.flatnonzero((namesakes < 0) & (not is_named))
        reach = _SAME_FEATURES

    wanted = np.column_stack([2 * _FARTHEST * new_sites, given])[placed]
    _, nearest = KDTree(points).query(
        wanted, MOST_OWN_SALES, distance_upper_bound=reach
    )
    sizes = np.append(counts, 0)[nearest]  # a query pads its answer with len(points)
    is_own = (sizes > 0) & (sizes.cumsum(axis=1) - sizes < MOST_OWN_SALES)
    own_kinds[placed, 1:] = np.where(is_own, nearest, -1)
    own_kinds[:, 0] = np.where(namesakes >= 0, kinds[namesakes], own_kinds[:, 1])
    if not is_located:  # where rows far apart may have the same features
        return OwnSales(kinds, own_kinds[:, :1], namesakes)
    return OwnSales(kinds, own_kinds[:, : 1 + is_own.sum(axis=1).max()], namesakes)


def match_training_rows(rows: dict, new: Table) -> sparse.csr_array:
    """Mark, in a new-by-training matrix, the training rows that each row may be."""
    return find_own_sales(Table.recall(rows), new).likeliest()


def number_homes(table: Table) -> np.ndarray:
    """Number the rows so that a home's sales agree: by site, or in a crowd by kind."""
    sites = table.located("A home").site_codes()
    is_crowded = np.bincount(sites)[sites] > MOST_OWN_SALES
    features = [np.where(is_crowded, own, 0) for own in table.comparable().values()]
    homes = pd.Series(sites).groupby([sites, *features], dropna=False)
    return homes.ngroup().to_numpy()
