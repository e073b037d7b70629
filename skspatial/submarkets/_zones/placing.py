"""Which of the fitted zones a new row belongs to, or borrows from."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from skspatial import _inputs as inputs
from skspatial._inputs import Locations, Table, list_some
from skspatial._runtime.warning import warn
from skspatial.submarkets._market import Market
from skspatial.submarkets._zones.making import membership, nearest_center

_N_NEAREST_ZONES = 5
# A new row lies among the training rows if the nearest of them is no farther from it
# than from so many others.
_N_NEAREST_ROWS = 5
# Unseen zones seem renamed if this share of their rows, and so many more, each lie
# among those of one fitted zone.
_RENAMED_SHARE = 0.7
_RENAMED_MARGIN = 5


def _warn_if_renamed(market: Market, new: Locations, labels: np.ndarray) -> None:
    """Warn if unseen zones each lie among the rows of a fitted one."""
    tree = KDTree(Table.recall(market["rows"]).located("A zone").metric())
    distance, closest = tree.query(new.metric())
    n_with_itself = min(_N_NEAREST_ROWS + 1, tree.n)
    spacing = tree.query(tree.data[closest], [n_with_itself])[0][:, 0]

    pairs = pd.DataFrame(
        {"unseen": pd.factorize(labels)[0], "fitted": market["codes"][closest]}
    )
    rows_per_pair = pairs[distance <= spacing].value_counts()
    n_matched = rows_per_pair.groupby("unseen").max().sum()
    if n_matched > _RENAMED_SHARE * len(labels) + _RENAMED_MARGIN:
        warn(
            f"The zones {list_some(pd.unique(labels))} were not in the fit, but each "
            "lies where a fitted zone does. They take the nearest zones' models. Check "
            "their labels."
        )


def _shares_by_distance(centers: Locations, new: Locations) -> sparse.csr_array:
    """Weigh the nearest fitted zones by inverse squared distance."""
    links = inputs.nearest(centers, min(_N_NEAREST_ZONES, len(centers.xy)), new)
    rows, zones = links.tocoo().coords
    squares = ((new.metric()[rows] - centers.metric()[zones]) ** 2).sum(axis=1)
    links.data /= (
        squares + centers.tolerance() ** 2 + 1e-100
    )  # A row may be at a centre.
    return inputs.standardize_rows(links)


def _shares_by_links(w: Any, labels: np.ndarray, fitted: pd.Index) -> sparse.csr_array:
    """Weigh the fitted zones by their links from unseen ones."""
    matrix, ids = inputs.read_weights(w)
    rows = inputs.find_labels(ids, labels, "the zones and w")
    columns = inputs.find_labels(ids, fitted, "the zones and w")
    links = matrix[rows][:, columns]
    unlinked = (rows < 0) | (columns < 0).any() | (links.sum(axis=1) == 0)
    if unlinked.any():
        raise ValueError(
            f"The zones {list_some(pd.unique(labels[unlinked]))} were not in the fit, "
            "and w links them to none that were. Link them in w, or give locations."
        )
    return inputs.standardize_rows(links)


def zone_shares(market: Market, table: Table, w: Any) -> sparse.csr_array:
    """Return new rows' weights on the fitted zones, in rows that sum to one.

    A row in a fitted zone has all its weight there. One in an unseen zone spreads it by
    distance or, without locations, by ``w``.
    """
    zones = Table.recall(market["zones"])
    if not market["zone_column"]:
        codes = nearest_center(zones.located("A zone"), table.located("A zone"))
        return sparse.csr_array(membership(codes, len(zones)).T)

    labels = inputs.as_labels(table.columns[market["zone_column"][0]])
    codes = inputs.find_labels(zones.index, labels, "the zones")
    unseen = codes < 0
    own_shares = membership(codes[~unseen], len(zones)).T
    if not unseen.any():
        return sparse.csr_array(own_shares)

    if table.locations is None:
        borrowed_shares = _shares_by_links(w, labels[unseen], zones.index)
    else:
        new = Locations(table.locations.xy[unseen], table.locations.crs)
        _warn_if_renamed(market, new, labels[unseen])
        borrowed_shares = _shares_by_distance(zones.located("A zone"), new)
    to_rows = sparse.eye_array(len(table), format="csc")
    return sparse.csr_array(
        to_rows[:, ~unseen] @ own_shares + to_rows[:, unseen] @ borrowed_shares
    )
