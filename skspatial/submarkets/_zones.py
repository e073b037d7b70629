"""Zones: making them, their centres, and weights between them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

from skspatial._inputs import (
    Locations,
    Table,
    as_index,
    check_integer,
    read_levels,
    resolve_weights,
    standardize_rows,
)


def membership(codes: np.ndarray, n_zones: int) -> sparse.csr_array:
    """Return the sparse zones-by-rows indicator matrix."""
    n = len(codes)
    return sparse.csr_array((np.ones(n), (codes, np.arange(n))), shape=(n_zones, n))


def zone_centers(locations: Locations, codes: np.ndarray, n_zones: int) -> Locations:
    """Return the mean location of each zone's rows."""
    means = standardize_rows(membership(codes, n_zones)) @ locations.metric()
    return Locations.from_metric(means, locations.crs)


def nearest_center(centers: Locations, locations: Locations) -> np.ndarray:
    """Return the zone of each row; the first of two equally near zones wins."""
    distance, zone = KDTree(centers.metric()).query(locations.metric(), 2)
    tied = distance[:, 1] - distance[:, 0] <= centers.tolerance()
    return np.where(tied, zone.min(axis=1), zone[:, 0])


def make_zones(locations: Locations, count: int | None) -> tuple[Locations, np.ndarray]:
    """Return centres from k-means, and each row's zone.

    The sites are sorted and put on a common scale first, so that neither the order of
    the rows nor the units of the coordinates matter.
    """
    points = locations.metric()
    origin, extent = points.min(axis=0), np.ptp(points, axis=0).max() or 1.0
    sites, rows = np.unique(
        ((points - origin) / extent).round(8), axis=0, return_counts=True
    )
    if count is None:
        n = len(points)
        count = max(1, min(round(1.5 * n**0.5), n // 10, 400, len(sites)))
    elif count > len(sites):
        raise ValueError(
            f"zones={count} exceeds the {len(sites)} distinct locations among "
            f"n_samples={len(points)}. Lower zones."
        )
    step = -(-len(sites) // max(20_000, 30 * count))
    means = KMeans(count, n_init=1, max_iter=30, random_state=0)
    found = means.fit(sites[::step], sample_weight=rows[::step]).cluster_centers_.round(
        8
    )
    centers = Locations.from_metric(
        origin + extent * np.unique(found, axis=0), locations.crs
    )
    used, codes = np.unique(nearest_center(centers, locations), return_inverse=True)
    return Locations(centers.xy[used], centers.crs), codes


def zone_table(labels: pd.Index, centers: Locations | None) -> Table:
    """Describe the zones as rows, for weights between them."""
    return Table(pd.DataFrame(index=labels), True, centers)


def find_zones(table: Table, column: list[Any], count: Any) -> tuple[Table, np.ndarray]:
    """Return the zones of a column of labels, or else made ones, and each row's."""
    if column:
        codes, found = read_levels(table.columns[column[0]])
        index, centers = as_index(found), table.locations
        if table.locations is not None:
            centers = zone_centers(table.locations, codes, len(found))
    else:
        count = None if count is None else check_integer("zones", count, 1)
        centers, codes = make_zones(table.located("Making zones"), count)
        index = pd.RangeIndex(len(centers.xy))
    return zone_table(index.rename("zone"), centers), codes


def map_order(zones: Table) -> np.ndarray:
    """Rank the zones by their centres, so that their names play no part."""
    if zones.locations is None:
        return np.arange(len(zones))
    return np.argsort(np.lexsort(zones.locations.metric().T[::-1]))


def zone_weights(w: Any, zones: Table) -> sparse.csr_array:
    """Return weights between zones, with any diagonal that they have."""
    if len(zones) == 1:
        return sparse.csr_array((1, 1))
    try:
        return resolve_weights(w, zones, keep_diagonal=True)
    except ValueError as error:
        raise ValueError(
            f"w must link the {len(zones)} zones, which take the place of X's rows "
            f"here. {error}"
        ) from error
