"""The ground that zones and submarkets cover, and which zones touch."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from skspatial._ground import Ground
from skspatial._inputs import Locations, Table, standardize_rows, voronoi_neighbors
from skspatial.submarkets._market import Market
from skspatial.submarkets._zones import membership, zone_table, zone_weights

# Rows of one zone are merged within the cells of a grid with so many on its long side.
_GRID = 256


def areas(market: Market, groups: np.ndarray | None = None) -> gpd.GeoSeries:
    """Return the land near each zone's rows, or near those of each group of zones."""
    rows = Table.recall(market["rows"]).located("A map of the zones")
    index, labels = market["zones"]["index"], market["codes"]
    if groups is not None:
        index, labels = None, groups[labels]
    shapes = Ground(rows).areas(labels, labels.max() + 1)
    return gpd.GeoSeries(shapes, index=index, crs=rows.crs)


def facing_zones(rows: Locations, codes: np.ndarray) -> sparse.csr_array:
    """Link zones that have two rows with no other between them (Gabriel's rule).

    Unlike the cells of zones' centres, this follows zones of any shape, and does not
    join the two ends of a bay. It leaves no zone cut off.
    """
    points = rows.planar()
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    cell = (points * _GRID + 0.4999).astype(int) @ [_GRID + 1, 1]
    keys, site_of = np.unique(codes * (_GRID + 1) ** 2 + cell, return_inverse=True)
    sites = (standardize_rows(membership(site_of, len(keys))) @ points).round(8)
    zone = keys // (_GRID + 1) ** 2
    first, second = voronoi_neighbors(Locations(sites), queen=False).tocoo().coords
    across = zone[first] != zone[second]
    first, second = first[across], second[across]
    radius = np.linalg.norm(sites[first] - sites[second], axis=1) / 2
    clear = KDTree(sites).query((sites[first] + sites[second]) / 2)[0] > radius - 1e-7
    pairs = zone[first[clear]], zone[second[clear]]
    return sparse.csr_array((np.ones(clear.sum()), pairs), shape=(zone[-1] + 1,) * 2)


def _linked(w: Any, zones: Table) -> sparse.csr_array:
    links = zone_weights(w, zones)
    return links + links.T


def adjacency(market: Market, w: Any, *, by_rows: bool) -> sparse.csr_array:
    """Link the zones by w, or else where the rows' polygons touch.

    Zones of points touch as their centres' cells do. With ``by_rows`` they go by
    ``facing_zones``, which also joins up polygons that stand apart, as buildings do.
    """
    zones = Table.recall(market["zones"])
    if w is not None:
        return _linked(w, zones)
    rows = Table.recall(market["rows"]).located("contiguous=True")
    if rows.shapes is None or (shapely.get_dimensions(rows.shapes) < 2).any():
        return (
            facing_zones(rows, market["codes"]) if by_rows else _linked("rook", zones)
        )
    places = replace(zones.located("contiguous=True"), shapes=areas(market).to_numpy())
    links = _linked("queen", zone_table(zones.index, places))
    if not by_rows:
        return links
    part = connected_components(links, directed=False)[1]
    bridges = facing_zones(rows, market["codes"]).multiply(part[:, None] != part)
    return sparse.csr_array(links + bridges)
