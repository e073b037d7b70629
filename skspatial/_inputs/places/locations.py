"""Where the rows are: coordinates, their CRS, and distances between them."""

import re
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree

from skspatial._inputs.places.keeping import built_once, shared_store
from skspatial._inputs.tables.columns import as_matrix
from skspatial._inputs.tables.labels import list_some
from skspatial._warnings import warn

EARTH_RADIUS = 6_371_008.8
_FAR_EXTENTS = 4
_DEGREE_NAMES = re.compile(r"(^|[^a-z])(lon|long|lng|longitude|lat|latitude)($|[^a-z])")


@dataclass(frozen=True)
class Locations:
    """One point per row: x and y, or longitude and latitude in a geographic CRS.

    ``shapes`` holds the rows' shapely geometries unless they are all points. ``built``
    stores the results of functions marked ``built_once``.
    """

    xy: np.ndarray
    crs: pyproj.CRS | None = None
    shapes: np.ndarray | None = None
    built: dict[str, Any] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def remember(self) -> dict[str, Any]:
        """Return what a fitted estimator keeps, as plain values."""
        shared_store(self)
        return {"xy": self.xy, "crs": self.crs, "shapes": self.shapes}

    @classmethod
    def recall(cls, kept: dict[str, Any]) -> "Locations":
        """Invert ``remember``, with whatever has been built from these locations."""
        place = cls(**kept)
        object.__setattr__(place, "built", shared_store(place))
        return place

    @property
    def geographic(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    def metric(self) -> np.ndarray:
        """Return points whose straight-line distances rank as true distances do.

        Longitude and latitude become three coordinates, in metres, on a sphere.
        """
        if not self.geographic:
            return self.xy
        lon, lat = np.radians(self.xy.T)
        ring = np.cos(lat)
        return EARTH_RADIUS * np.column_stack(
            [ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)]
        )

    @built_once
    def tree(self) -> KDTree:
        """Return a tree of ``metric()``."""
        return KDTree(self.metric(), copy_data=True)

    @classmethod
    def from_metric(cls, points: np.ndarray, crs: pyproj.CRS | None) -> "Locations":
        """Invert ``metric``, for points on or below the ground."""
        if points.shape[1] == 2:
            return cls(points, crs)
        x, y, z = points.T
        angles = [np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]
        return cls(np.degrees(np.column_stack(angles)), crs)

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
        return self.from_metric(self.metric().mean(axis=0)[None], self.crs).xy[0]

    def _projection(self) -> pyproj.Proj:
        lon, lat = self._middle()
        return pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=EARTH_RADIUS)

    def planar(self, about: "Locations | None" = None) -> np.ndarray:
        """Return flat coordinates; new rows pass the training rows as ``about``.

        Longitude and latitude are projected equidistantly about the rows' middle.
        """
        if not self.geographic:
            return self.xy
        return np.column_stack((about or self)._projection()(*self.xy.T))

    def from_planar(self, points: np.ndarray) -> np.ndarray:
        """Invert ``planar``. Longitudes run on across the antimeridian."""
        if not self.geographic:
            return points
        lon, lat = self._projection()(points[:, 0], points[:, 1], inverse=True)
        start = self.xy[0, 0] + (self._middle()[0] - self.xy[0, 0] + 180) % 360 - 360
        return np.column_stack([start + (lon - start) % 360, lat])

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


def read_crs(crs: Any) -> pyproj.CRS | None:
    """Parse the ``crs=`` argument."""
    try:
        return None if crs is None else pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            f"crs={crs!r} is not a coordinate reference system. Pass, for example, "
            "'EPSG:4326' for longitude and latitude."
        ) from error


def _checked(locations: Locations, source: str) -> Locations:
    if locations.crs is not None and locations.crs.is_geocentric:
        raise ValueError(
            f"The CRS of {source} is geocentric, so its x and y are not a map. Convert "
            "it with to_crs(4326)."
        )
    if locations.crs is None or not locations.geographic:
        return locations
    if not np.isclose(locations.crs.axis_info[0].unit_conversion_factor, np.pi / 180):
        raise ValueError(
            f"The CRS of {source} is not in degrees. Convert it with to_crs(4326)."
        )
    lon, lat = np.abs(locations.xy).max(axis=0)
    if lat > 90 or lon > 360:
        fix = "They look projected: set their true CRS."
        if lon <= 90 and lat <= 360:
            fix = "They look swapped: give longitude first, then latitude."
        raise ValueError(
            f"The CRS is geographic, but the coordinates in {source} are out of range: "
            f"longitude reaches {lon:g} and latitude {lat:g}. {fix}"
        )
    return locations


def warn_if_degrees(locations: Locations, reason: str) -> None:
    """Warn that coordinates without a CRS are within the range of lon/lat."""
    extent = np.abs(locations.xy).max(axis=0)
    if locations.crs is None and extent.min() <= 90 and extent.max() <= 360:
        warn(
            f"{reason}, but no CRS is known, so distances are planar. For longitude "
            "and latitude (in that order) pass crs='EPSG:4326'.",
        )


def warn_if_far(new: Locations, bounds: np.ndarray) -> None:
    """Warn of new rows that are absurdly far from the training rows' ``bounds``."""
    points, size = new.metric(), np.linalg.norm(bounds[1] - bounds[0])
    gaps = np.linalg.norm(points - np.clip(points, *bounds), axis=1)
    far = gaps > _FAR_EXTENTS * size
    if not new.geographic and np.abs(bounds).max() > 3600:
        far |= (gaps > 0.01 * size) & (np.abs(points) <= 360).all(axis=1)  # degrees
    if size > 0 and far.any():
        warn(
            f"{far.sum()} of {len(far)} rows lie far from the rows of the fit, by up "
            f"to {gaps.max() / size:.3g} times their extent. Check the units, the CRS "
            "and the order of the coordinates."
        )


def from_columns(columns: pd.DataFrame, crs: pyproj.CRS | None) -> Locations:
    """Read two coordinate columns."""
    names = list_some(columns.columns)
    locations = _checked(Locations(as_matrix(columns), crs), f"columns {names}")
    first, second = (_DEGREE_NAMES.search(str(name).lower()) for name in columns)
    if first and second:
        if locations.geographic and first[2].startswith("lat"):
            raise ValueError(
                f"Columns {names} look swapped: give longitude first, then latitude."
            )
        warn_if_degrees(locations, f"Columns {names} are named like lon/lat")
    return locations


def _crosses_antimeridian(shape: shapely.Geometry) -> bool:
    """Tell a shape on both sides of 180° from one that is merely very wide."""
    west, _, east, _ = shapely.bounds(shapely.get_parts(shape)).T
    if not ((west < 0) & (east > 0)).any():
        return True
    if np.abs(shapely.get_coordinates(shape)[:, 0]).min() < 150 or east.max() >= 180:
        return False
    warn(
        "A shape jumps between longitudes near 180 and -180, and is taken to cross the "
        "antimeridian. Split it there or, if it circles the globe, use segmentize(10)."
    )
    return True


def _centroids(shapes: np.ndarray, geographic: bool) -> np.ndarray:
    if geographic:
        west, _, east, _ = shapely.bounds(shapes).T
        split = (west < -90) & (east > 90)
        split[split] = [_crosses_antimeridian(shape) for shape in shapes[split]]
        shapes = shapes.copy()
        shapes[split] = shapely.transform(
            shapes[split], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]])
        )
    return shapely.get_coordinates(shapely.centroid(shapes))


def from_geometry(geometry: gpd.GeoSeries) -> Locations:
    """Read points, or the centroids of other shapes."""
    shapes = np.array(geometry.to_numpy(), dtype=object)
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if absent.any():
        raise ValueError(
            f"The geometry is missing or empty in {absent.sum()} of {len(absent)} rows "
            f"({list_some(geometry.index[absent])}). Drop those rows."
        )
    vertices, row = shapely.get_coordinates(shapes, return_index=True)
    bad = np.unique(row[~np.isfinite(vertices).all(axis=1)])
    if len(bad):
        raise ValueError(
            f"The geometry has missing (NaN) or infinite coordinates in {len(bad)} rows"
            f" ({list_some(geometry.index[bad])}). Drop those rows, or check the CRS."
        )
    crs = geometry.crs
    if (shapely.get_type_id(shapes) == shapely.GeometryType.POINT).all():
        return _checked(Locations(vertices, crs), "the geometry")
    centroids = _centroids(shapes, crs is not None and crs.is_geographic)
    return _checked(Locations(centroids, crs, shapes), "the geometry")


def in_crs(locations: Locations, crs: pyproj.CRS | None) -> Locations:
    """Express new rows in the CRS of the training rows."""
    if crs is None and locations.geographic:
        raise ValueError(
            "These rows are in longitude and latitude, but the training rows had no "
            "CRS. Fit on data with a CRS, or convert these rows to the same units."
        )
    if crs is None or locations.crs is None or locations.crs == crs:
        return Locations(locations.xy, crs, locations.shapes)
    return from_geometry(locations.geometry().to_crs(crs))
