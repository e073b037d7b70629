"""``Locations``: the rows' coordinates and CRS, and the distances between them.

What is built from a fit's locations, such as trees, is kept outside the estimator. A
pickle may hold only plain values, and ``predict`` may not change an estimator. So these
things are filed under the array of coordinates that the estimator holds, and go when it
does. An estimator that was unpickled builds each again when it is first needed.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree
from shapely import affinity

Built = TypeVar("Built")
EARTH_RADIUS = 6_371_008.8


_CACHES: dict[tuple[int, int, bool], dict[str, Any]] = {}


def shared_cache(locations: Any) -> dict[str, Any]:
    """Return the cache of the first ``Locations`` that came with these very arrays."""
    key = id(locations.xy), id(locations.shapes), locations.geographic
    if key not in _CACHES:
        for array in (locations.xy, locations.shapes):
            if array is not None:
                weakref.finalize(array, _CACHES.pop, key, None)
    return _CACHES.setdefault(key, locations.cache)


def built_once(build: Callable[[Any], Built]) -> Callable[[Any], Built]:
    """Keep the result of a function of ``Locations`` in their cache.

    The result must not refer to their arrays, which would then never be freed.
    """

    @wraps(build)
    def look_up(locations: Any) -> Built:
        name = build.__qualname__
        if name not in locations.cache:
            locations.cache[name] = build(locations)
        return locations.cache[name]

    return look_up


@dataclass(frozen=True)
class Locations:
    """One point per row.

    Attributes
    ----------
    xy : ndarray of shape (n_rows, 2)
        x and y, or longitude and latitude in a geographic CRS. A shape stands at its
        centroid.
    crs : CRS or None
    shapes : ndarray of shape (n_rows,) or None
        The rows' shapely geometries, unless they are all points.
    cache : dict
        The results of functions marked ``built_once``.
    """

    xy: np.ndarray
    crs: pyproj.CRS | None = None
    shapes: np.ndarray | None = None
    cache: dict[str, Any] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def remember(self) -> dict[str, Any]:
        """Return what a fitted estimator keeps, as plain values."""
        shared_cache(self)
        return {"xy": self.xy, "crs": self.crs, "shapes": self.shapes}

    @classmethod
    def recall(cls, kept: dict[str, Any]) -> "Locations":
        """Invert ``remember``, with whatever has been built from these locations."""
        locations = cls(**kept)
        object.__setattr__(locations, "cache", shared_cache(locations))
        return locations

    def take(self, rows: np.ndarray) -> "Locations":
        """Return the locations of the rows at these positions."""
        shapes = None if self.shapes is None else self.shapes[rows]
        return Locations(self.xy[rows], self.crs, shapes)

    @property
    def geographic(self) -> bool:
        """Whether ``xy`` holds longitude and latitude."""
        return self.crs is not None and self.crs.is_geographic

    def metric(self) -> np.ndarray:
        """Return points whose straight-line distances rank as true distances do.

        Longitude and latitude become three coordinates, in metres, on a sphere.
        """
        if not self.geographic:
            return self.xy
        lon, lat = np.radians(self.xy.T)
        cos_lat = np.cos(lat)
        return EARTH_RADIUS * np.column_stack(
            [cos_lat * np.cos(lon), cos_lat * np.sin(lon), np.sin(lat)]
        )

    @classmethod
    def from_metric(cls, points: np.ndarray, crs: pyproj.CRS | None) -> "Locations":
        """Invert ``metric``, for points on or below the ground."""
        if points.shape[1] == 2:
            return cls(points, crs)
        x, y, z = points.T
        lon = np.arctan2(y, x)
        lat = np.arctan2(z, np.hypot(x, y))
        return cls(np.degrees(np.column_stack([lon, lat])), crs)

    @built_once
    def tree(self) -> KDTree:
        """Return a tree of ``metric()``."""
        return KDTree(self.metric(), copy_data=True)

    @built_once
    def site_codes(self) -> np.ndarray:
        """Number the distinct locations from 0, and return each row's number."""
        return pd.factorize(self.xy[:, 0] + 1j * self.xy[:, 1])[0]

    def distance(self, chord: Any) -> Any:
        """Turn a straight-line distance in ``metric()`` into one along the ground."""
        if not self.geographic:
            return chord
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))

    def chord(self, distance: Any) -> Any:
        """Invert ``distance``."""
        if not self.geographic:
            return distance
        half_angle = np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2)
        return 2 * EARTH_RADIUS * np.sin(half_angle)

    @built_once
    def _middle(self) -> np.ndarray:
        """Return the longitude and latitude of the rows' centre of mass."""
        centre = self.metric().mean(axis=0, keepdims=True)
        return self.from_metric(centre, self.crs).xy[0]

    def _projection(self) -> pyproj.Proj:
        lon, lat = self._middle()
        return pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=EARTH_RADIUS)

    def planar(self, about: "Locations | None" = None) -> np.ndarray:
        """Return flat coordinates; new rows pass the training rows as ``about``.

        Longitude and latitude are projected equidistantly about the rows' middle.
        """
        if not self.geographic:
            return self.xy
        if about is None:
            about = self
        project = about._projection()
        return np.column_stack(project(*self.xy.T))

    def from_planar(self, points: np.ndarray) -> np.ndarray:
        """Invert ``planar``. Longitudes run on across the antimeridian."""
        if not self.geographic:
            return points
        project = self._projection()
        lon, lat = project(points[:, 0], points[:, 1], inverse=True)
        # Write the middle as the rows write longitude, from -180 or from 0.
        first = self.xy[0, 0]
        middle = first + (self._middle()[0] - first + 180) % 360 - 180
        west = middle - 180
        return np.column_stack([west + (lon - west) % 360, lat])

    def cut_at_antimeridian(self, shapes: Any) -> np.ndarray:
        """Move what ``from_planar`` let run on to where the rows' longitudes are."""
        shapes = np.array(shapes, dtype=object)
        west = 0 if self.xy[:, 0].max() > 180 else -180
        world = shapely.box(west, -90, west + 360, 90)
        for number, shape in enumerate(shapes if self.geographic else []):
            if not shape.is_empty and not world.covers(shape):
                valid = shapely.make_valid(shape)
                copies = [affinity.translate(valid, turn) for turn in (-360, 0, 360)]
                shapes[number] = shapely.union_all(shapely.intersection(copies, world))
        return shapes

    @built_once
    def tolerance(self) -> float:
        """Return the difference below which two distances count as equal.

        It covers the rounding of the coordinates, so that ties on a lattice survive
        a change of units or origin.
        """
        points = self.metric()
        extent = np.ptp(points, axis=0).max()
        return float(1e-12 * extent + 32 * np.finfo(float).eps * np.abs(points).max())

    def bounds(self) -> np.ndarray:
        """Return the least and the greatest corner of ``metric()``."""
        points = self.metric()
        return np.array([points.min(axis=0), points.max(axis=0)])

    def geometry(self, index: pd.Index | None = None) -> gpd.GeoSeries:
        """Return the rows' shapes, or points where they have none."""
        shapes = shapely.points(self.xy) if self.shapes is None else self.shapes
        return gpd.GeoSeries(shapes, index=index, crs=self.crs)
