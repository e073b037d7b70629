"""Recognise training rows among new ones, so that none is its own neighbour.

This applies the order of ``identity``. A row at a training row's site is that row if
it has its label. Where labels cannot say, position does, if the whole table lines up;
and after that the columns, since tools that explain a model alter one at a time.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.places.keeping import built_once
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.places.neighbors import binary_links
from skspatial._inputs.rows.identity import has_real_labels
from skspatial._inputs.tables import dates
from skspatial._inputs.tables.labels import find_labels
from skspatial._inputs.tables.table import Table


@built_once
def _rounded(locations: Locations) -> Locations | None:
    """Return the locations rounded to float32, or None if that changes nothing."""
    xy = locations.xy.astype(np.float32).astype(float)
    return None if np.array_equal(xy, locations.xy) else replace(locations, xy=xy)


@built_once
def _numbered_sites(locations: Locations) -> tuple[np.ndarray, float]:
    """Return the number of each row's site, and how near a row at that site is."""
    points = locations.metric()
    site_of = pd.DataFrame(points).groupby(list(range(points.shape[1]))).ngroup()
    # Wide enough for a round trip through another CRS.
    tolerance = locations.tolerance() + 1e-7 * np.ptp(points, axis=0).max()
    return site_of.to_numpy(), tolerance


def _sites(train: Table, new: Table) -> tuple[np.ndarray, np.ndarray]:
    """Number the training sites; a new row elsewhere gets -1."""
    known, wanted = train.locations, new.locations
    if known is None or wanted is None:
        return np.zeros(len(train), dtype=int), np.zeros(len(new), dtype=int)
    if _rounded(known) is None or _rounded(wanted) is None:  # one went through float32
        known, wanted = _rounded(known) or known, _rounded(wanted) or wanted
    sites, tolerance = _numbered_sites(known)
    distance, closest = known.tree().query(
        wanted.metric(), distance_upper_bound=2 * tolerance + 1e-150
    )
    return sites, np.where(distance <= tolerance, sites[closest % len(sites)], -1)


def _occasions(train: Table, new: Table) -> tuple[np.ndarray, np.ndarray]:
    """Number the sites, or with dates each site at each date: a resale is a new row."""
    sites = _sites(train, new)
    role = next(
        (r for r in ("before", "time") if r in train.extras and r in new.extras), None
    )
    if role is None:
        return sites
    both = [dates.read_dates(table.extras[role]) for table in (train, new)]
    dates.check_same_kind(both[1], dates.is_numeric(both[0]), new.extras[role].name)
    if not dates.is_numeric(both[0]):
        both = [dates.wall_clock(d, dates.zone_of(both[0])) for d in both]
    when, distinct = pd.factorize(np.concatenate(both))
    codes = np.concatenate(sites).astype(np.int64) * len(distinct) + when
    return codes[: len(train)], codes[len(train) :]


class _Columns:
    """Compares the columns of new rows with those of training rows."""

    def __init__(self, rows: dict[str, Any], new: Table) -> None:
        self.n = len(new)
        known = rows["values"] or {}
        values = new.comparable() if known else {}
        self.pairs = [(values[c], known[c]) for c in known if c in values]
        self.prints = np.zeros(len(new)), np.zeros(len(rows["index"]))
        if rows["fingerprints"] is not None:
            self.prints = new.fingerprints(), rows["fingerprints"]

    def differences(self, new: Any, train: Any, lenient: bool = False) -> np.ndarray:
        """Count the columns in which pairs of rows differ by more than rounding.

        ``lenient`` overlooks columns that were set to one value throughout.
        """
        exact = self.prints[0][new] == self.prints[1][train]
        count = np.zeros(len(exact)) if self.pairs else np.full(len(exact), np.inf)
        for ours, theirs in self.pairs:
            if not (lenient and self.n > 2 and np.ptp(ours) == 0):
                noise = 1e-7 * np.nan_to_num(theirs).std(dtype=float)
                count += ~np.isclose(ours[new], theirs[train], 1e-6, noise, True)
        return np.where(exact, 0, count)


def _labels_can_deny(train: Table, new: Table) -> bool:
    """Tell whether a label that the fit did not see marks a row as new."""
    if train.labels is None or new.labels is None or not train.index.is_unique:
        return False
    first_fold = train.index.dtype.kind in "iu" and train.index.min() == len(new)
    return first_fold or has_real_labels(new.labels)


def _by_label(train: Table, new: Table, columns: _Columns) -> np.ndarray:
    if train.labels is None or new.labels is None or not train.index.is_unique:
        return np.full(len(new), -1)
    found = find_labels(train.index, new.index, "the labels of X and of the fit")
    if (
        train.locations is None
        and new.index.dtype.kind in "iu"
        and not has_real_labels(new.index)
        and not new.index.equals(train.index)
    ):  # these may be another frame's row numbers, so the columns must agree
        found[columns.differences(slice(None), found) > 0] = -1
    return found


def _lines_up(columns: _Columns, located: bool) -> bool:
    """Tell whether a table as long as the training one is that table, edited."""
    rows = slice(None)
    if located:  # unless the rows were merely reordered within their sites
        ours, theirs = columns.prints
        reordered = np.array_equal(np.sort(ours), np.sort(theirs))
        return not reordered or np.array_equal(ours, theirs) or len(columns.pairs) < 2
    edits = columns.differences(rows, rows, lenient=True)
    return bool(edits.max() <= (len(columns.pairs) > 1))


def _by_columns(
    sites: tuple[np.ndarray, np.ndarray],
    pending: np.ndarray,
    columns: _Columns,
    most: int | None,
) -> pd.DataFrame:
    """Pair rows with the training rows at their site that they differ least from.

    They may differ in ``most`` columns, or with None must be equal to the last bit.
    """
    train = pd.DataFrame({"site": sites[0], "print": columns.prints[1]})
    new = pd.DataFrame({"site": sites[1], "print": columns.prints[0]})[pending]
    pairs = pd.merge(
        new.reset_index(names="new"),
        train.reset_index(names="train"),
        on=["site", "print"] if most is None else "site",
    )
    if most is None:
        return pairs
    ends = pairs["new"].to_numpy(), pairs["train"].to_numpy()
    pairs["edits"] = columns.differences(*ends, lenient=most > 0)
    least = pairs.groupby("new")["edits"].transform("min")
    return pairs[pairs["edits"] <= least.clip(upper=most)]


def match_training_rows(rows: dict[str, Any], new: Table) -> sparse.csr_array:
    """Mark, in a new-by-training matrix, the training rows that each row may be.

    ``rows`` is the training table's ``remember()``.
    """
    train, columns = Table.recall(rows), _Columns(rows, new)
    sites, located = _occasions(train, new), train.locations is not None
    found = _by_label(train, new, columns)
    same, deniable = (found >= 0) & (sites[0][found] == sites[1]), False
    if not same.all():
        deniable = _labels_can_deny(train, new)
        if not deniable and np.array_equal(*sites) and _lines_up(columns, located):
            if not located:
                return sparse.eye_array(len(new), format="csr")
            columns.prints = (columns.prints[1],) * 2  # as if it had not been edited
    first, second = [np.flatnonzero(same)], [found[same]]
    searches = [None, int(not deniable)] if located else [None]
    if not located and train.labels is not None and new.labels is not None:
        searches = [] if train.index.is_unique else searches
    for most in searches:
        if (pending := ~same & (sites[1] >= 0)).any():
            pairs = _by_columns(sites, pending, columns, most)
            first.append(pairs["new"].to_numpy())
            second.append(pairs["train"].to_numpy())
            same[first[-1]] = True
    ends = np.concatenate(first), np.concatenate(second)
    return binary_links(*ends, (len(new), len(train)))


def is_training_table_moved(rows: dict[str, Any], new: Table) -> bool:
    """Tell whether X is the training table with its sites or one coordinate edited."""
    train = Table.recall(rows)
    if train.locations is None or new.locations is None or len(new) != len(train):
        return False
    columns = _Columns(rows, new)
    if not columns.pairs or columns.differences(slice(None), slice(None)).any():
        return False
    kept = (train.locations.xy == new.locations.xy).all(axis=0)
    return bool(kept.any() or (_sites(train, new)[1] >= 0).all())
