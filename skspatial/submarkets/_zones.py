"""Zones: making them, their centres and cells, and their nearest neighbours."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

from skspatial._inputs import (
    Locations,
    Table,
    list_some,
    nearest,
    resolve_weights,
    standardize_rows,
)
from skspatial._warnings import warn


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


def map_order(zones: Table) -> np.ndarray:
    """Rank the zones by their centres, so that their names play no part."""
    if zones.locations is None:
        return np.arange(len(zones))
    return np.argsort(np.lexsort(zones.locations.metric().T[::-1]))


def warn_if_renamed(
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


def interpolation(known: Locations, wanted: Locations) -> sparse.csr_array:
    """Weigh the five nearest known zones by inverse squared distance."""
    links = nearest(known, min(5, len(known.xy)), wanted)
    rows, zones = links.tocoo().coords
    squares = ((wanted.metric()[rows] - known.metric()[zones]) ** 2).sum(axis=1)
    links.data /= squares + known.tolerance() ** 2 + 1e-100
    return standardize_rows(links)


def zone_shapes(rows: Locations, codes: np.ndarray, centers: Locations) -> np.ndarray:
    """Dissolve polygons by zone, or clip the centres' Voronoi cells to the rows."""
    if rows.shapes is not None:
        frame = gpd.GeoDataFrame(geometry=shapely.make_valid(rows.shapes))
        return frame.dissolve(codes).geometry.to_numpy()
    points = rows.planar()
    extent = np.ptp(points, axis=0).max() or 1.0
    area = shapely.linestrings(points).convex_hull.buffer(0.02 * extent)
    sites, site_of = np.unique(centers.planar(rows), axis=0, return_inverse=True)
    cells = np.array([area])
    if len(sites) > 1:
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(sites), extend_to=area, ordered=True
        )
        cells = shapely.intersection(
            shapely.make_valid(shapely.get_parts(diagram)), area
        )
    return shapely.transform(cells, rows.from_planar)[site_of]
