"""Recognise training rows among new ones, so that none is its own neighbour.

Each row is judged by itself, by this rule:

1. A row at a training row's location (and date or period, if the fit has them) is that
   row if it has its label or all its features.
2. Otherwise, a label that the fit did not see makes it a new row.
3. A row with no label, or only a row number, is the training row there that it differs
   least from, if just one feature differs or it keeps a value that only that row had;
   if not, it is new, with a warning.

The one exception is the whole training table in its own order, which is recognised
however its features were edited. That is what scikit-learn's inspection tools pass.

A new row may still be a *home* that a training row sold, as in a valuation roll. It is
taken to be if it stands there, whatever the date, and has that row's label or is as
like it as rule 3 asks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.places.links import binary_links
from skspatial._inputs.rows.crowds import rows_at_site
from skspatial._inputs.rows.identity import has_real_labels
from skspatial._inputs.rows.sites import SiteCodes, match_places, match_sites
from skspatial._inputs.tables.labels import (
    find_labels,
    is_whole_number,
    list_some,
    spelling,
)
from skspatial._inputs.tables.table import Table
from skspatial._runtime.warning import warn

# Pairs of a new row and a training row at its site are compared so many at a time.
_PAIRS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Recognition:
    """What new rows are to the training rows.

    Attributes
    ----------
    matches : sparse array of shape (n_new, n_train)
        A one for each training row that a new row may be. Identical flats give several.
    doubtful : ndarray of shape (n_new,)
        Marks unlabelled rows at training sites that were taken for new rows.
    sites : SiteCodes
    """

    matches: sparse.csr_array
    doubtful: np.ndarray
    sites: SiteCodes


class _Features:
    """Compares the features of pairs of a new row and a training row."""

    def __init__(self, rows: dict[str, Any], new: Table) -> None:
        train_columns = rows["values"] or {}
        new_columns = new.comparable() if train_columns else {}
        self.columns = [
            (new_columns[label], values)
            for label, values in train_columns.items()
            if label in new_columns
        ]
        # Where the fit kept no features, all rows count as alike.
        self.new_hashes = np.zeros(len(new))
        self.train_hashes = np.zeros(len(rows["index"]))
        if rows["fingerprints"] is not None:
            self.new_hashes = new.fingerprints()
            self.train_hashes = rows["fingerprints"]

    def agreement(self, new_rows: np.ndarray, train_rows: np.ndarray) -> np.ndarray:
        """Mark, by feature and pair, the values that are equal but for rounding."""
        equal = np.empty((len(self.columns), len(new_rows)), dtype=bool)
        for position, (new, train) in enumerate(self.columns):
            noise = 1e-7 * np.nan_to_num(train).std(dtype=float)
            equal[position] = np.isclose(
                new[new_rows], train[train_rows], rtol=1e-6, atol=noise, equal_nan=True
            )
        return equal

    def count_edits(self, new_rows: np.ndarray, train_rows: np.ndarray) -> np.ndarray:
        """Count the features in which each pair differs."""
        identical = self.new_hashes[new_rows] == self.train_hashes[train_rows]
        if not self.columns:  # only the hashes were kept
            return np.where(identical, 0, np.inf)
        edits = (~self.agreement(new_rows, train_rows)).sum(axis=0)
        return np.where(identical, 0, edits)

    def share_a_unique_value(
        self, new_rows: np.ndarray, train_rows: np.ndarray
    ) -> np.ndarray:
        """Mark the pairs that agree in a value which no other training row has."""
        shared = np.zeros(len(new_rows), dtype=bool)
        agreement = self.agreement(new_rows, train_rows)
        for equal, (_, train) in zip(agreement, self.columns, strict=True):
            if equal.any():
                repeated = pd.Index(train).duplicated(keep=False)
                shared |= equal & ~repeated[train_rows]
        return shared


def _can_compare_labels(train: Table, new: Table) -> bool:
    return train.labelled and new.labelled and train.index.is_unique


def _has_only_row_numbers(train: Table, new: Table) -> bool:
    """Tell whether the new index, taken as a whole, says nothing of who the rows are.

    This looks at the whole batch, so it may decide only a warning, a refusal or the
    exception for the whole table.
    """
    if not _can_compare_labels(train, new):
        return True
    # The first fold of a frame is numbered 0..n-1 too, and the fit has the rest.
    is_first_fold = train.index.dtype.kind in "iu" and train.index.min() == len(new)
    return not is_first_fold and not has_real_labels(new.index)


def _cannot_be_ids(labels: pd.Index, ids: pd.Index) -> np.ndarray:
    """Mark the labels, unseen in the fit, that are row numbers and not more of its ids.

    Small integers are so beside ids that are text, start at one or are much larger.
    """
    if labels.dtype.kind not in "iu":
        return np.zeros(len(labels), dtype=bool)
    if ids.dtype.kind not in "iu":
        if not all(is_whole_number(label) for label in ids):
            return np.ones(len(labels), dtype=bool)
        ids = ids.map(spelling)
    first_id = int(ids.min())
    if 1 < first_id <= len(ids) + 1:  # a fold may have taken the ids before it
        return np.zeros(len(labels), dtype=bool)
    return labels.to_numpy(dtype=float) < first_id / 2


def _is_whole_table(
    train: Table, new: Table, sites: SiteCodes, features: _Features
) -> bool:
    """Tell whether unlabelled rows are the training table, in order."""
    rows = np.arange(len(train))
    if len(new) != len(train) or not _has_only_row_numbers(train, new):
        return False
    if not sites.shared(rows).all():
        return False
    if np.array_equal(features.new_hashes, features.train_hashes):
        return True
    n_features = len(features.columns)
    if train.locations is not None:
        # The same rows, reordered within their sites, are known by their features.
        reordered = np.array_equal(
            np.sort(features.new_hashes), np.sort(features.train_hashes)
        )
        return n_features < 2 or not reordered
    if n_features == 0:
        return False
    # Without locations the features must vouch for the order. Partial dependence sets
    # some to one value, and permutation importance shuffles one.
    edited = ~features.agreement(rows, rows)
    varies = np.array([np.ptp(values) != 0 for values, _ in features.columns])
    most_edits = 1 if n_features > 1 else 0
    return bool(edited[varies].sum(axis=0).max() <= most_edits)


def _pairs_at_sites(
    sites: SiteCodes,
    pending: np.ndarray,
    hashes: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Pair pending new rows with the training rows at their sites.

    Given the new and the training rows' ``hashes``, only identical rows are paired.
    """
    n_numberings, n_train = sites.train.shape
    new = pd.DataFrame({"new": np.flatnonzero(pending), "site": sites.new[pending]})
    train_rows = np.tile(np.arange(n_train), n_numberings)
    train = pd.DataFrame({"train": train_rows, "site": sites.train.ravel()})
    if hashes is not None:
        new_hashes, train_hashes = hashes
        new["hash"] = new_hashes[pending]
        train["hash"] = train_hashes[train_rows]
    pairs = new.merge(train)
    return pairs["new"].to_numpy(), pairs["train"].to_numpy()


def _similar_pairs(
    sites: SiteCodes,
    pending: np.ndarray,
    may_be_edited: np.ndarray,
    features: _Features,
) -> tuple[np.ndarray, np.ndarray]:
    """Pair pending rows with the training rows that they are, rounded or edited."""
    most_at_a_site = np.unique(sites.train, return_counts=True)[1].max()
    batches = np.cumsum(pending) // max(_PAIRS_AT_ONCE // most_at_a_site, 1)
    found = [np.empty((2, 0), dtype=int)]
    for batch in np.unique(batches[pending]):
        new_rows, train_rows = _pairs_at_sites(sites, pending & (batches == batch))
        edits = features.count_edits(new_rows, train_rows)
        close = (edits <= 1) | features.share_a_unique_value(new_rows, train_rows)
        accepted = (edits == 0) | (may_be_edited[new_rows] & close)
        pairs = np.array([new_rows, train_rows])[:, accepted]
        edits = edits[accepted]
        fewest = pd.Series(edits).groupby(pairs[0]).transform("min").to_numpy()
        found.append(pairs[:, edits == fewest])
    new_rows, train_rows = np.hstack(found)
    return new_rows, train_rows


def _match_labels(
    train: Table, new: Table, sites: SiteCodes, features: _Features
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's training row by label (or -1), and mark the unlabelled rows.

    The label of a training row that stands elsewhere is taken for a row number.
    """
    if not _can_compare_labels(train, new):
        return np.full(len(new), -1), np.ones(len(new), dtype=bool)
    found = find_labels(train.index, new.index, "the labels of X and of the fit")
    seen = found >= 0
    unlabelled = seen.copy()
    if not seen.all():
        unlabelled |= _cannot_be_ids(new.index, train.index)
    same = seen & sites.shared(found)
    if (
        train.locations is None
        and new.index.dtype.kind in "iu"
        and not has_real_labels(new.index)
        and not new.index.equals(train.index)
    ):
        # These may be another frame's row numbers, and no location vouches for them.
        # A row whose features differ is left unmatched, and will be refused.
        same &= features.count_edits(np.arange(len(new)), found) == 0
    return np.where(same, found, -1), unlabelled


def recognize(rows: dict[str, Any], new: Table) -> Recognition:
    """Apply this module's rule. ``rows`` is the training table's ``remember()``."""
    train = Table.recall(rows)
    located = train.locations is not None
    sites = match_sites(train, new)
    features = _Features(rows, new)
    by_label, unlabelled = _match_labels(train, new, sites, features)
    pending = (by_label < 0) & (sites.new >= 0)
    hashes = features.new_hashes, features.train_hashes

    if pending.any() and _is_whole_table(train, new, sites, features):
        if located:
            hashes = features.train_hashes, features.train_hashes  # as if not edited
        else:
            by_label = np.arange(len(new))
            pending[:] = False
    if not located and _can_compare_labels(train, new):
        pending[:] = False  # equal features alone do not overrule a label

    shape = len(new), len(train)
    labelled_rows = np.flatnonzero(by_label >= 0)
    matches = binary_links(labelled_rows, by_label[labelled_rows], shape)
    if pending.any():
        new_rows, train_rows = _pairs_at_sites(sites, pending, hashes)
        matches = matches + binary_links(new_rows, train_rows, shape)
        pending[new_rows] = False
    if located and pending.any():
        new_rows, train_rows = _similar_pairs(sites, pending, unlabelled, features)
        matches = matches + binary_links(new_rows, train_rows, shape)
        pending[new_rows] = False

    doubtful = np.zeros(len(new), dtype=bool)
    if located and pending.any():
        doubtful = pending & (unlabelled | _has_only_row_numbers(train, new))
    return Recognition(matches, doubtful, sites)


def find_sold_homes(
    rows: dict[str, Any], new: Table, found: Recognition
) -> sparse.csr_array:
    """Mark the training rows that sold the homes of rows which were not ``found``."""
    train = Table.recall(rows)
    shape = len(new), len(train)
    pending = found.matches.sum(axis=1) == 0
    if train.locations is None or new.locations is None or not pending.any():
        return sparse.csr_array(shape)
    places = match_places(train.locations, new.locations)
    pending &= places.new >= 0
    if not pending.any():
        return sparse.csr_array(shape)
    features = _Features(rows, new)
    by_label, _ = _match_labels(train, new, places, features)
    labelled = np.flatnonzero(pending & (by_label >= 0))
    pending[labelled] = False

    # With one feature, to differ in only one says nothing of which flat a row is.
    is_alone = np.isin(places.new, places.train[:, rows_at_site(train) == 1])
    may_be_edited = is_alone | (len(features.columns) > 1)
    if not features.columns:
        pending &= is_alone
    new_rows, train_rows = _similar_pairs(places, pending, may_be_edited, features)
    similar = binary_links(new_rows, train_rows, shape)
    return similar + binary_links(labelled, by_label[labelled], shape)


def warn_of_own_prices(
    rows: dict[str, Any], new: Table, homes: sparse.csr_array
) -> None:
    """Warn that rows are valued with the help of the sales that ``homes`` marks.

    Held-out rows are resales about as often as the training rows share a place. A roll
    of homes is told by having more of them, among its own rows or the training rows.
    """
    train = Table.recall(rows)
    new_rows, train_rows = map(np.unique, homes.nonzero())
    share = max(len(new_rows) / len(new), len(train_rows) / len(train))
    if share > np.mean(rows_at_site(train) > 1):
        warn(
            f"{len(new_rows)} rows ({list_some(new.index[new_rows])}) seem to be homes "
            "that were sold in the fit, and each has its own sale as a neighbour. That "
            "suits a forecast of a resale. In a valuation roll it is sales chasing: "
            "give both tables a column of parcel ids, and name it in "
            "Neighbors(exclude=)."
        )


def lone_sites(rows: dict[str, Any], new: Table) -> sparse.csr_array:
    """Mark, for each new row, a training row that is the only one at its place."""
    train = Table.recall(rows)
    places = match_places(train.located("A rule"), new.located("A rule"))
    is_alone = np.isin(places.new, places.train[:, rows_at_site(train) == 1])
    new_rows, train_rows = _pairs_at_sites(places, is_alone)
    return binary_links(new_rows, train_rows, (len(new), len(train)))


def match_training_rows(rows: dict[str, Any], new: Table) -> sparse.csr_array:
    """Mark, in a new-by-training matrix, the training rows that each row may be."""
    return recognize(rows, new).matches


def is_training_table_moved(rows: dict[str, Any], new: Table) -> bool:
    """Tell whether X is the training table with its sites or one coordinate edited."""
    train = Table.recall(rows)
    if train.locations is None or new.locations is None or len(new) != len(train):
        return False
    features = _Features(rows, new)
    in_order = np.arange(len(new))
    if not features.columns or features.count_edits(in_order, in_order).any():
        return False
    coordinate_kept = (train.locations.xy == new.locations.xy).all(axis=0)
    if coordinate_kept.any():
        return True
    return bool((match_places(train.locations, new.locations).new >= 0).all())
