"""Which of the fitted zones a new row belongs to, or borrows from."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs import (
    Locations,
    Table,
    as_labels,
    find_labels,
    list_some,
    nearest,
    read_weights,
    standardize_rows,
)
from skspatial._warnings import warn
from skspatial.submarkets._market import Market
from skspatial.submarkets._zones import membership, nearest_center


def _warn_if_renamed(
    train: Locations, codes: np.ndarray, new: Locations, labels: np.ndarray
) -> None:
    """Warn if unseen zones each lie among the rows of a fitted one."""
    tree = KDTree(train.metric())
    distance, closest = tree.query(new.metric())
    spacing = tree.query(tree.data[closest], [min(6, tree.n)])[0][:, 0]
    pairs = pd.DataFrame({"new": pd.factorize(labels)[0], "old": codes[closest]})
    alike = pairs[distance <= spacing].value_counts().groupby("new").max().sum()
    if alike > 5 + 0.7 * len(labels):
        warn(
            f"The zones {list_some(pd.unique(labels))} were not in the fit, but each "
            "lies where a fitted zone does. They take the nearest zones' models. Check "
            "their labels."
        )


def _interpolation(known: Locations, wanted: Locations) -> sparse.csr_array:
    """Weigh the five nearest known zones by inverse squared distance."""
    links = nearest(known, min(5, len(known.xy)), wanted)
    rows, zones = links.tocoo().coords
    squares = ((wanted.metric()[rows] - known.metric()[zones]) ** 2).sum(axis=1)
    links.data /= squares + known.tolerance() ** 2 + 1e-100
    return standardize_rows(links)


def _linked_zones(w: Any, labels: np.ndarray, known: pd.Index) -> sparse.csr_array:
    """Weigh the fitted zones by their links from unseen ones."""
    matrix, ids = read_weights(w)
    rows, columns = (
        find_labels(ids, wanted, "the zones and w") for wanted in (labels, known)
    )
    links = matrix[rows][:, columns]
    lost = (rows < 0) | (columns < 0).any() | (links.sum(axis=1) == 0)
    if lost.any():
        raise ValueError(
            f"The zones {list_some(pd.unique(labels[lost]))} were not in the fit, "
            "and w links them to none that were. Add them to w, or give locations."
        )
    return standardize_rows(links)


def zone_shares(market: Market, table: Table, w: Any) -> sparse.csr_array:
    """Return new rows' weights on the zones; unseen zones go by distance, or by w."""
    zones = Table.recall(market["zones"])
    if not market["zone_column"]:
        codes = nearest_center(zones.located("A zone"), table.located("A zone"))
        return sparse.csr_array(membership(codes, len(zones)).T)
    labels = as_labels(table.columns[market["zone_column"][0]])
    codes = find_labels(zones.index, labels, "the zones")
    shares, unseen = membership(codes % len(zones), len(zones)).T, codes < 0
    if not unseen.any():
        return sparse.csr_array(shares)
    if table.locations is None:
        borrowed = _linked_zones(w, labels[unseen], zones.index)
    else:
        place = Locations(table.locations.xy[unseen], table.locations.crs)
        train = Table.recall(market["rows"]).located("A zone")
        _warn_if_renamed(train, market["codes"], place, labels[unseen])
        borrowed = _interpolation(zones.located("A zone"), place)
    rows = sparse.eye_array(len(table), format="csc")[:, unseen]
    return sparse.csr_array(
        sparse.diags_array(1.0 * ~unseen) @ shares + rows @ borrowed
    )
