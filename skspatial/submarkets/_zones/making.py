"""Zones: making them, their centres, and weights between them."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

from skspatial import _inputs as inputs
from skspatial._inputs import Locations, Table

_MOST_DEFAULT_ZONES = 400
_LEAST_DEFAULT_ROWS = 10
# k-means sees an even sample of the sites: so many, or so many a zone if that is more.
_SAMPLED_SITES = 20_000
_SAMPLED_SITES_PER_ZONE = 30


def membership(codes: np.ndarray, n_groups: int) -> sparse.csr_array:
    """Return the sparse indicator matrix of groups by rows."""
    n = len(codes)
    return sparse.csr_array((np.ones(n), (codes, np.arange(n))), shape=(n_groups, n))


def averaging(codes: np.ndarray, n_groups: int) -> sparse.csr_array:
    """Return the matrix that takes the mean of each group's rows."""
    return inputs.standardize_rows(membership(codes, n_groups))


def nearest_center(centers: Locations, locations: Locations) -> np.ndarray:
    """Return the zone of each row; the first of two equally near zones wins."""
    distance, zone = KDTree(centers.metric()).query(locations.metric(), 2)
    tied = distance[:, 1] - distance[:, 0] <= centers.tolerance()
    return np.where(tied, zone.min(axis=1), zone[:, 0])


def default_zone_count(n_rows: int, n_sites: int) -> int:
    """Return about 1.5 times the root of the rows, where the rows allow so many."""
    most = min(n_rows // _LEAST_DEFAULT_ROWS, _MOST_DEFAULT_ZONES, n_sites)
    return max(1, min(round(1.5 * n_rows**0.5), most))


def _make_zones(
    locations: Locations, count: int | None
) -> tuple[Locations, np.ndarray]:
    """Return centres from k-means, and each row's zone.

    The sites are sorted and put on a common scale first, so that neither the order of
    the rows nor the units of the coordinates matter.
    """
    points = locations.metric()
    origin = points.min(axis=0)
    extent = np.ptp(points, axis=0).max() or 1.0
    scaled = ((points - origin) / extent).round(8)
    sites, rows_at_site = np.unique(scaled, axis=0, return_counts=True)
    if count is None:
        count = default_zone_count(len(points), len(sites))
    elif count > len(sites):
        raise ValueError(
            f"zones={count} exceeds the {len(sites)} distinct locations among "
            f"n_samples={len(points)}. Lower zones."
        )

    n_sampled = max(_SAMPLED_SITES, _SAMPLED_SITES_PER_ZONE * count)
    stride = math.ceil(len(sites) / n_sampled)
    k_means = KMeans(count, n_init=1, max_iter=30, random_state=0)
    k_means.fit(sites[::stride], sample_weight=rows_at_site[::stride])
    found = np.unique(k_means.cluster_centers_.round(8), axis=0)
    centers = Locations.from_metric(origin + extent * found, locations.crs)

    used, codes = np.unique(nearest_center(centers, locations), return_inverse=True)
    return Locations(centers.xy[used], centers.crs), codes


def zone_table(labels: pd.Index, centers: Locations | None) -> Table:
    """Describe the zones as rows, for weights between them."""
    return Table(pd.DataFrame(index=labels), True, centers)


def find_zones(table: Table, column: list[Any], count: Any) -> tuple[Table, np.ndarray]:
    """Return the zones, and each row's code.

    ``column`` holds the label of X's column of zones. If it is empty, ``count`` zones
    are made, or a default number for None.
    """
    centers = None
    if column:
        codes, levels = inputs.read_levels(table.columns[column[0]])
        labels = inputs.as_index(levels)
        if table.locations is not None:
            means = averaging(codes, len(labels)) @ table.locations.metric()
            centers = Locations.from_metric(means, table.locations.crs)
    else:
        if count is not None:
            count = inputs.check_integer("zones", count, 1)
        centers, codes = _make_zones(table.located("Making zones"), count)
        labels = pd.RangeIndex(len(centers.xy))
    return zone_table(labels.rename("zone"), centers), codes


def rank_zones(zones: Table) -> np.ndarray:
    """Rank the zones by their centres, so that their names play no part."""
    if zones.locations is None:
        return np.arange(len(zones))
    # lexsort goes by its last key first.
    order = np.lexsort(zones.locations.metric().T[::-1])
    return np.argsort(order)


def zone_weights(w: Any, zones: Table, parameter: str = "w") -> sparse.csr_array:
    """Return weights between zones, with any diagonal that they have.

    An error names the ``parameter`` that they were given in.
    """
    if len(zones) == 1:
        return sparse.csr_array((1, 1))
    try:
        return inputs.resolve_weights(w, zones, keep_diagonal=True)
    except ValueError as error:
        raise ValueError(
            f"{parameter} must link the {len(zones)} zones, which take the place of "
            f"X's rows here. {error}"
        ) from error
