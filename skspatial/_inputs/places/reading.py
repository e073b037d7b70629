"""Read shapes or two coordinate columns as ``Locations``, or say what is wrong."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from skspatial._inputs.places.locations import Locations
from skspatial._inputs.tables.columns import as_matrix
from skspatial._inputs.tables.frames import as_frame, holds_geometry
from skspatial._inputs.tables.labels import list_some
from skspatial._runtime.warning import warn
from skspatial.exceptions import LocationWarning

# A new row is far if it lies this many times the fit's extent outside it.
_FAR_EXTENTS = 4
# Training rows are far if they are at most this share of all, and this many times as
# far from the middle as any of the others.
_FAR_SHARE = 0.1
_FAR_JUMP = 4
_DEGREE_NAME = re.compile(r"(?<![a-z])(lon|long|lng|longitude|lat|latitude)(?![a-z])")


def may_be_degrees(locations: Locations) -> bool:
    """Tell whether coordinates without a CRS are within the range of lon/lat."""
    largest = np.abs(locations.xy).max(axis=0)
    return locations.crs is None and largest.min() <= 90 and largest.max() <= 360


def _axis_names(columns: pd.DataFrame) -> list[str]:
    """Return "lon", "lat" or nothing for each column, by its name."""
    found = [_DEGREE_NAME.search(str(name).lower()) for name in columns]
    return [("lat" if "lat" in word[0] else "lon") if word else "" for word in found]


def in_degrees_if_named_so(locations: Locations, frame: pd.DataFrame) -> Locations:
    """Give coordinates without a CRS that of GPS, if they are columns lon and lat."""
    if not may_be_degrees(locations):
        return locations
    named = frame.loc[:, np.array(_axis_names(frame)) != ""]
    labels = []
    for axis in locations.xy.T:
        labels += [label for label in named if np.array_equal(named[label], axis)][:1]
    if len(set(labels)) < 2:
        return locations
    return from_columns(named[labels], read_crs("EPSG:4326"))


def _find_far_rows(locations: Locations) -> tuple[np.ndarray, float]:
    """Mark the few rows beyond a wide empty belt, and say how far out the others lie.

    Remote rows of a real map thin out by degrees, and leave no such belt.
    """
    # Geocoders give (0, 0) for "not found", and may do so for many rows.
    at_origin = ~locations.xy.any(axis=1)
    if at_origin.mean() >= 0.5:
        at_origin = np.zeros_like(at_origin)
    points = locations.metric()
    middle = np.median(points[~at_origin], axis=0)
    distances = locations.distance(np.linalg.norm(points - middle, axis=1))

    others = distances[~at_origin]
    n_inner = len(others) - int(_FAR_SHARE * len(others))
    outer = np.sort(np.partition(others, n_inner - 1)[n_inner - 1 :])
    jumps = np.flatnonzero(outer[1:] > _FAR_JUMP * outer[:-1])
    reach = outer[jumps[0]] if len(jumps) else outer[-1]
    if reach == 0 or len(others) < 10:
        return np.zeros(len(points), dtype=bool), reach
    far = (distances > reach) & (~at_origin | (distances > 2 * reach))
    return far, reach


def warn_of_far_rows(locations: Locations, index: pd.Index) -> None:
    """Warn of a few training rows that lie far from the rest."""
    far, reach = _find_far_rows(locations)
    if not far.any():
        return
    x, y = locations.xy[far][0]
    unit = " m" if locations.geographic else ""
    warn(
        f"{far.sum()} of {len(far)} rows ({list_some(index[far])}) lie far from the "
        f"rest, which are within {reach:.3g}{unit} of their middle. The first is at "
        f"({x:.7g}, {y:.7g}). Such rows are often failed geocodes, or have a lost sign "
        "or swapped coordinates, and they distort trends, zones and windows. Mend or "
        "drop them.",
        LocationWarning,
    )


def warn_if_far_from_fit(new: Locations, bounds: np.ndarray) -> None:
    """Warn of new rows that are absurdly far from the training rows' ``bounds``."""
    low, high = bounds
    extent = np.linalg.norm(high - low)
    points = new.metric()
    gaps = np.linalg.norm(points - np.clip(points, low, high), axis=1)
    far = gaps > _FAR_EXTENTS * extent
    fitted_in_metres = not new.geographic and np.abs(bounds).max() > 3600
    if fitted_in_metres:
        # Degrees may lie close to a projection's origin, and so to a large map.
        like_degrees = (np.abs(points) <= 360).all(axis=1)
        far |= like_degrees & (gaps > 0.01 * extent)
    if extent > 0 and far.any():
        warn(
            f"{far.sum()} of {len(far)} rows lie far from the rows of the fit, by up "
            f"to {gaps.max() / extent:.3g} times their extent. Check the units, the "
            "CRS and the order of the coordinates.",
            LocationWarning,
        )


def read_crs(crs: Any) -> pyproj.CRS | None:
    """Parse the ``crs=`` argument."""
    if crs is None:
        return None
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            f"crs={crs!r} is not a coordinate reference system. Pass, for example, "
            "'EPSG:4326' for longitude and latitude."
        ) from error


def _check_degrees(xy: np.ndarray, index: pd.Index, source: str) -> None:
    """Refuse longitudes and latitudes that are out of range, with the likely cause."""
    lon, lat = np.abs(xy).T
    outside = (lon > 360) | (lat > 90)
    if not outside.any():
        return
    if outside.mean() < 0.2:
        fix = (
            f"Only {outside.sum()} of {len(xy)} rows are ({list_some(index[outside])}),"
            " as failed geocodes may be. Mend or drop them."
        )
    elif lon.max() <= 90 and lat.max() <= 360:
        fix = "They look swapped: give longitude first, then latitude."
    else:
        fix = "They look projected: set their true CRS."
    raise ValueError(
        f"The CRS is geographic, but the coordinates in {source} are out of range: "
        f"longitude reaches {lon.max():g} and latitude {lat.max():g}. {fix}"
    )


def _check_crs(locations: Locations, index: pd.Index, source: str) -> None:
    """Refuse a CRS that is not a map, and coordinates that cannot be in theirs."""
    crs = locations.crs
    if crs is None:
        return
    if crs.is_geocentric:
        raise ValueError(
            f"The CRS of {source} is geocentric, so its x and y are not a map. Convert "
            "it with to_crs(4326)."
        )
    if not crs.is_geographic:
        return
    radians_per_unit = crs.axis_info[0].unit_conversion_factor
    if not np.isclose(radians_per_unit, np.pi / 180):
        raise ValueError(
            f"The CRS of {source} is not in degrees. Convert it with to_crs(4326)."
        )
    _check_degrees(locations.xy, index, source)


def from_columns(columns: pd.DataFrame, crs: pyproj.CRS | None) -> Locations:
    """Read two coordinate columns, x first."""
    names = list_some(columns.columns)
    locations = Locations(as_matrix(columns), crs)
    _check_crs(locations, columns.index, f"columns {names}")
    if locations.geographic and _axis_names(columns) == ["lat", "lon"]:
        raise ValueError(
            f"Columns {names} look swapped: give longitude first, then latitude."
        )
    return locations


def _crosses_antimeridian(shape: shapely.Geometry) -> bool:
    """Tell a shape on both sides of 180° from one that is merely very wide."""
    west, _, east, _ = shapely.bounds(shapely.get_parts(shape)).T
    spans_greenwich = (west < 0) & (east > 0)
    if not spans_greenwich.any():  # it was cut into an eastern and a western part
        return True
    longitudes = shapely.get_coordinates(shape)[:, 0]
    if np.abs(longitudes).min() < 150 or east.max() >= 180:
        return False
    warn(
        "A shape jumps between longitudes near 180 and -180, and is taken to cross the "
        "antimeridian. Split it there or, if it circles the globe, use segmentize(10)."
    )
    return True


def _join_across_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """Return a copy in which shapes that cross 180° have longitudes from 0 to 360."""
    west, _, east, _ = shapely.bounds(shapes).T
    wide = np.flatnonzero((west < -90) & (east > 90))
    crossing = [row for row in wide if _crosses_antimeridian(shapes[row])]
    joined = shapes.copy()
    joined[crossing] = shapely.transform(
        shapes[crossing], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]])
    )
    return joined


def from_geometry(geometry: gpd.GeoSeries) -> Locations:
    """Read points, or the centroids of other shapes."""
    shapes = np.array(geometry.to_numpy(), dtype=object)
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if absent.any():
        raise ValueError(
            f"The geometry is missing or empty in {absent.sum()} of {len(absent)} rows "
            f"({list_some(geometry.index[absent])}). Drop those rows."
        )
    vertices, row_of_vertex = shapely.get_coordinates(shapes, return_index=True)
    bad = np.unique(row_of_vertex[~np.isfinite(vertices).all(axis=1)])
    if len(bad):
        raise ValueError(
            f"The geometry has missing (NaN) or infinite coordinates in {len(bad)} rows"
            f" ({list_some(geometry.index[bad])}). Drop those rows, or check the CRS."
        )
    crs = geometry.crs
    if (shapely.get_type_id(shapes) == shapely.GeometryType.POINT).all():
        locations = Locations(vertices, crs)
    else:
        whole = shapes
        if crs is not None and crs.is_geographic:
            whole = _join_across_antimeridian(shapes)
        centroids = shapely.get_coordinates(shapely.centroid(whole))
        locations = Locations(centroids, crs, shapes)
    _check_crs(locations, geometry.index, "the geometry")
    return locations


def from_shapes_or_pairs(geometry: Any, crs: pyproj.CRS | None) -> Locations:
    """Read shapes or coordinate pairs. ``crs`` serves if they have none."""
    if np.ndim(geometry) == 2 and np.shape(geometry)[1] == 2:
        return from_columns(as_frame(geometry), crs)
    if np.ndim(geometry) != 1 or not holds_geometry(pd.Series(geometry)):
        raise ValueError(
            "geometry= must hold shapely geometries or (x, y) pairs. Convert WKB or "
            "WKT with geopandas.GeoSeries.from_wkb or from_wkt."
        )
    geometry = gpd.GeoSeries(geometry)
    if geometry.crs is None and crs is not None:
        geometry = geometry.set_crs(crs)
    return from_geometry(geometry)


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


def read_points(points: Any, like: Locations) -> Locations:
    """Read shapes or coordinate pairs that a parameter gives, in the rows' CRS."""
    if isinstance(points, gpd.GeoDataFrame):
        points = points.geometry
    return in_crs(from_shapes_or_pairs(points, like.crs), like.crs)
