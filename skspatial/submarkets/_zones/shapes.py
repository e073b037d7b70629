"""The ground that zones and submarkets cover, and which zones touch."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from skspatial._inputs import Locations, Table, voronoi_neighbors
from skspatial._report.ground import Ground
from skspatial.submarkets._market import Market
from skspatial.submarkets._zones.making import averaging, zone_table, zone_weights

# Rows of one zone are merged within the cells of a grid with so many on its long side.
_GRID = 256


def sites_of(market: Market) -> gpd.GeoSeries:
    """Return the geometry of the rows."""
    return Table.recall(market["rows"]).located("A map of the zones").geometry()


def outlines(market: Market, groups: np.ndarray | None = None) -> gpd.GeoSeries:
    """Return the land near each zone's rows, or near those of each group of zones."""
    rows = Table.recall(market["rows"]).located("A map of the zones")
    if groups is None:
        index = market["zones"]["index"]
        labels = market["codes"]
    else:
        index = None
        labels = groups[market["codes"]]
    shapes = Ground(rows).areas(labels, labels.max() + 1)
    return gpd.GeoSeries(shapes, index=index, crs=rows.crs)


def _thinned_sites(rows: Locations, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each zone's rows in each grid cell, and those sites' zones."""
    points = rows.planar()
    extent = np.ptp(points, axis=0).max() or 1.0
    points = (points - points.min(axis=0)) / extent
    # Just under a half, so that rounding does not decide for the rows of a lattice.
    column, row = (points * _GRID + 0.4999).astype(int).T
    side = _GRID + 1
    keys = (codes * side + column) * side + row
    site_keys, site_of_row = np.unique(keys, return_inverse=True)
    sites = averaging(site_of_row, len(site_keys)) @ points
    return sites.round(8), site_keys // side**2


def facing_zones(rows: Locations, codes: np.ndarray) -> sparse.csr_array:
    """Link zones that have two rows with no other between them (Gabriel's rule).

    Unlike the cells of zones' centres, this follows zones of any shape, and does not
    join the two ends of a bay. It leaves no zone cut off.
    """
    sites, zone = _thinned_sites(rows, codes)
    first, second = voronoi_neighbors(Locations(sites), queen=False).tocoo().coords
    across_border = zone[first] != zone[second]
    first = first[across_border]
    second = second[across_border]

    # No site may lie in the circle that has the pair as its diameter.
    midpoints = (sites[first] + sites[second]) / 2
    radius = np.linalg.norm(sites[first] - sites[second], axis=1) / 2
    to_nearest_site, _ = KDTree(sites).query(midpoints)
    facing = to_nearest_site > radius - 1e-7

    n_zones = codes.max() + 1
    pairs = (zone[first[facing]], zone[second[facing]])
    return sparse.csr_array((np.ones(facing.sum()), pairs), shape=(n_zones, n_zones))


def linked_zones(w: Any, zones: Table, parameter: str) -> sparse.csr_array:
    """Link two zones if the weights, given in ``parameter``, lead either way."""
    links = zone_weights(w, zones, parameter)
    return links + links.T


def touching_zones(market: Market) -> sparse.csr_array:
    """Link the zones whose rows' polygons touch, or whose points face each other.

    Polygons that stand apart, as buildings do, are joined up as points are.
    """
    purpose = "contiguous=True"
    rows = Table.recall(market["rows"]).located(purpose)
    facing = facing_zones(rows, market["codes"])
    if rows.shapes is None or (shapely.get_dimensions(rows.shapes) < 2).any():
        return facing

    zones = Table.recall(market["zones"])
    polygons = replace(zones.located(purpose), shapes=outlines(market).to_numpy())
    links = linked_zones("queen", zone_table(zones.index, polygons), purpose)
    _, part = connected_components(links, directed=False)
    return sparse.csr_array(links + facing.multiply(part[:, None] != part))
