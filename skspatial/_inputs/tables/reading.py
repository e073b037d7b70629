"""Read X at ``fit``, which gives a layout, and at ``predict``, which takes it."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from skspatial._inputs.places import locations as located
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.tables.categories import is_category
from skspatial._inputs.tables.columns import select_columns
from skspatial._inputs.tables.frames import as_frame, holds_geometry
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.layout import Layout
from skspatial._inputs.tables.table import NO_LOCATIONS, Table


def _geometry_column(frame: pd.DataFrame, candidates: list[Any]) -> pd.Series | None:
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in candidates:
        return frame.geometry
    if len(candidates) > 1:
        raise ValueError(
            f"X has several geometry columns ({list_some(candidates)}). Choose one "
            "with set_geometry, or pass geometry=."
        )
    return frame[candidates[0]] if candidates else None


def _read_geometry(geometry: Any, crs: Any) -> Locations:
    """Read shapes, or an array of coordinate pairs; ``crs`` is the default CRS."""
    if np.ndim(geometry) == 2 and np.shape(geometry)[1] == 2:
        return located.from_columns(as_frame(geometry), crs)
    if np.ndim(geometry) != 1 or not holds_geometry(pd.Series(geometry)):
        raise ValueError("geometry= must hold shapely geometries or (x, y) pairs.")
    geometry = gpd.GeoSeries(geometry)
    if geometry.crs is None and crs is not None:
        geometry = geometry.set_crs(crs)
    return located.from_geometry(geometry)


def read_points(points: Any, like: Locations) -> Locations:
    """Read extra shapes or coordinate pairs, in the CRS of the rows."""
    if isinstance(points, gpd.GeoDataFrame):
        points = points.geometry
    return located.in_crs(_read_geometry(points, like.crs), like.crs)


def _crs_of_columns(pair: pd.DataFrame, geometry: pd.Series | None) -> Any:
    """Return the geometry's CRS if the coordinate columns lie within its bounds."""
    crs = getattr(getattr(geometry, "array", None), "crs", None)
    if crs is None or any(dtype.kind not in "iuf" for dtype in pair.dtypes):
        return None
    low, high = np.reshape(gpd.GeoSeries(geometry).total_bounds, (2, 2))
    margin = 0.1 * (high - low).max() + 1e-3
    xy = pair.to_numpy(dtype=float, na_value=np.nan)
    return crs if ((xy > low - margin) & (xy < high + margin)).all() else None


def _has_names(frame: pd.DataFrame) -> bool:
    return all(isinstance(label, str) for label in frame.columns)


def _open(X: Any, geometry: Any) -> tuple[pd.DataFrame, bool, list[Any], Any]:
    """Return the frame, whether it has labels, its shape columns, and ``geometry=``."""
    frame, labelled = as_frame(X), isinstance(X, pd.DataFrame | pd.Series)
    shapes = [label for label, column in frame.items() if holds_geometry(column)]
    if geometry is None:
        return frame, labelled, shapes, None
    if isinstance(geometry, gpd.GeoDataFrame):
        geometry = geometry.geometry
    if isinstance(geometry, str) or not hasattr(geometry, "__len__"):
        raise ValueError("geometry= must hold one shapely geometry for each row.")
    index = frame.index if labelled else None
    geometry = align_rows(geometry, len(frame), index, "geometry")
    if not labelled and isinstance(geometry, pd.Series):
        frame, labelled = frame.set_axis(geometry.index), True
    return frame, labelled, shapes, geometry


def _one_column(name: Any, labels: list[Any], role: str) -> Any:
    if len(chosen := select_columns(name, labels, role)) != 1:
        raise ValueError(f"{role} must name one column of X, not {name!r}.")
    return chosen[0]


def read_training(
    X: Any,
    geometry: Any = None,
    *,
    owner: str,
    coords: Any = None,
    crs: Any = None,
    extras: dict[str, Any] | None = None,
    bare_coordinates: bool = False,
) -> tuple[Table, Layout]:
    """Split a training X into locations and other columns.

    ``owner`` names the estimator in errors, and ``extras`` the columns with a role
    such as "time". With ``bare_coordinates``, two columns besides those are taken as
    coordinates if there are no other locations.
    """
    frame, labelled, shapes, geometry = _open(X, geometry)
    labels, crs, pair = list(frame.columns), located.read_crs(crs), []
    roles = {
        role: _one_column(name, labels, role) for role, name in (extras or {}).items()
    }
    free = [label for label in labels if label not in roles.values()]
    if coords is not None:
        pair = select_columns(coords, labels, "coords")
        if len(pair) != 2:
            raise ValueError(f"coords must name two columns, x and y, not {coords!r}.")
    elif bare_coordinates and geometry is None and not shapes and len(free) == 2:
        pair = free

    place = None
    if geometry is not None:
        place = _read_geometry(geometry, crs)
    elif pair:
        columns = pd.DataFrame(frame[pair])
        own = _crs_of_columns(columns, frame[shapes[0]] if shapes else None)
        place = located.from_columns(columns, crs or own)
    elif (column := _geometry_column(frame, shapes)) is not None:
        place = _read_geometry(column, crs)
        if isinstance(X, np.ndarray | list) and len(labels) > 1:
            located.warn_if_degrees(place, "The geometry came in a plain array")
    if place and place.crs and crs and not crs.equals(place.crs, True):
        raise ValueError(
            f"crs= is {crs.to_string()}, but the geometry is in "
            f"{place.crs.to_string()}. Drop crs=, or convert with to_crs."
        )

    others = [label for label in free if label not in pair + shapes]
    layout = Layout(
        owner=owner,
        labels=labels,
        named=_has_names(frame),
        coords=pair,
        guessed=coords is None,
        extras=roles,
        others=others,
        categories={label: None for label in others if is_category(frame[label])},
        crs=None if place is None else place.crs,
        bounds=None if place is None else place.bounds(),
    )
    columns = pd.DataFrame(frame[others])
    apart = {role: frame[label] for role, label in roles.items()}
    return Table(columns, labelled, place, layout["categories"], apart), layout


def _match_layout(
    layout: Layout, frame: pd.DataFrame, shapes: list[Any], wanted: list[Any]
) -> pd.DataFrame:
    """Return the ``wanted`` columns of new rows under their training labels."""
    name = layout["owner"]
    if layout["named"] and _has_names(frame):
        missing = [label for label in wanted if label not in frame.columns]
        if missing:
            raise ValueError(
                f"X lacks the columns {list_some(missing, 12)}, which {name} was "
                "fitted with. Pass the same columns."
            )
        return frame[wanted]
    plain = frame.drop(columns=shapes)
    read = [*layout["coords"], *layout["extras"].values(), *layout["others"]]
    expected = [label for label in layout["labels"] if label in read]
    if not wanted:
        return plain[[]]
    if plain.shape[1] != len(expected):
        raise ValueError(
            f"X has {plain.shape[1]} features, but {name} is expecting "
            f"{len(expected)} features as input."
        )
    if set(plain.columns) == set(expected) and not isinstance(
        plain.columns, pd.RangeIndex
    ):
        return plain[wanted]
    return plain.set_axis(expected, axis=1)[wanted]


def read_new(
    X: Any, geometry: Any, layout: Layout, columns: list[Any] | None = None
) -> Table:
    """Read new rows in the column order and the CRS of the training rows.

    ``columns`` are the training columns that they need besides locations; the default
    is all.
    """
    frame, labelled, shapes, geometry = _open(X, geometry)
    others, crs = layout["others"] if columns is None else columns, layout["crs"]
    by_columns = geometry is None and not (shapes and layout["guessed"])
    pair = layout["coords"] if by_columns else []
    wanted = list(dict.fromkeys([*others, *pair, *layout["extras"].values()]))
    plain = _match_layout(layout, frame, shapes, wanted)

    place = None
    if layout["bounds"] is not None:
        if pair:
            xy = pd.DataFrame(plain[pair])
            own = _crs_of_columns(xy, frame[shapes[0]] if shapes else None)
            place = located.from_columns(xy, own or crs)
        elif geometry is not None or shapes:
            given = _geometry_column(frame, shapes) if geometry is None else geometry
            place = _read_geometry(given, crs)
        else:
            raise ValueError(
                f"{layout['owner']} was fitted with locations, and these rows have "
                "none. scikit-learn does not carry geometry= to predict under "
                f"scoring= or cross_val_predict. {NO_LOCATIONS}"
            )
        place = located.in_crs(place, crs)
        located.warn_if_far(place, layout["bounds"])
    apart = {role: plain[label] for role, label in layout["extras"].items()}
    return Table(
        pd.DataFrame(plain[others]), labelled, place, layout["categories"], apart
    )
