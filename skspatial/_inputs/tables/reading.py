"""Read X at ``fit``, which gives a layout, and at ``predict``, which takes it."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from skspatial._inputs.places import reading
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.tables.categories import (
    hold_at_last_level,
    is_category,
    last_level,
)
from skspatial._inputs.tables.columns import select_columns
from skspatial._inputs.tables.frames import as_frame, holds_geometry
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.layout import Layout
from skspatial._inputs.tables.table import AlreadyRead, Table, how_to_locate
from skspatial._runtime.warning import silenced


@dataclass(frozen=True)
class _Input:
    """X and ``geometry=`` as the caller gave them, in one order.

    ``labelled`` says whether the frame's index came from the caller, and
    ``shape_columns`` lists the columns that hold shapely geometries.
    ``was_array`` says that X was an array or a list.
    """

    frame: pd.DataFrame
    labelled: bool
    shape_columns: list[Any]
    geometry: Any
    was_array: bool


def _with_index_levels(frame: pd.DataFrame, needed: list[Any]) -> pd.DataFrame:
    """Copy to columns the levels of the index whose names are ``needed``."""
    for name in needed:
        if isinstance(name, str) and name in frame.index.names and name not in frame:
            frame = frame.assign(**{name: frame.index.get_level_values(name)})
    return frame


def _open(X: Any, geometry: Any, needed: list[Any]) -> _Input:
    """Make X a frame that has the ``needed`` columns, and align ``geometry=`` to it."""
    frame = _with_index_levels(as_frame(X), needed)
    labelled = isinstance(X, pd.DataFrame | pd.Series)
    if not labelled and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(drop=True)
    shape_columns = [label for label, column in frame.items() if holds_geometry(column)]
    was_array = isinstance(X, np.ndarray | list)
    if geometry is None:
        return _Input(frame, labelled, shape_columns, None, was_array)
    if isinstance(geometry, gpd.GeoDataFrame):
        geometry = geometry.geometry
    if isinstance(geometry, str) or not hasattr(geometry, "__len__"):
        shown = repr(geometry) if np.isscalar(geometry) else type(geometry).__name__
        raise ValueError(
            f"geometry= must hold one shapely geometry for each row, not {shown}. "
            "Pass a GeoSeries, such as X['geometry']."
        )
    index = frame.index if labelled else None
    geometry = align_rows(geometry, len(frame), index, "geometry")
    if not labelled and isinstance(geometry, pd.Series):
        frame = frame.set_axis(geometry.index)
        labelled = True
    return _Input(frame, labelled, shape_columns, geometry, was_array)


def _geometry_column(given: _Input) -> pd.Series:
    """Return the active one of X's geometry columns, or its only one."""
    frame, candidates = given.frame, given.shape_columns
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in candidates:
        return frame.geometry
    if len(candidates) > 1:
        raise ValueError(
            f"X has several geometry columns ({list_some(candidates)}). Choose one "
            "with set_geometry, or pass geometry=."
        )
    return frame[candidates[0]]


def _crs_of_columns(columns: pd.DataFrame, given: _Input) -> pyproj.CRS | None:
    """Return the CRS of X's geometry, if coordinate columns lie within its bounds."""
    if not given.shape_columns:
        return None
    geometry = given.frame[given.shape_columns[0]]
    crs = getattr(geometry.array, "crs", None)
    if crs is None or any(dtype.kind not in "iuf" for dtype in columns.dtypes):
        return None
    low, high = np.reshape(gpd.GeoSeries(geometry).total_bounds, (2, 2))
    margin = 0.1 * (high - low).max() + 1e-3
    xy = columns.to_numpy(dtype=float, na_value=np.nan)
    inside = (xy > low - margin) & (xy < high + margin)
    return crs if inside.all() else None


def _has_names(frame: pd.DataFrame) -> bool:
    return all(isinstance(label, str) for label in frame.columns)


def _one_column(name: Any, labels: list[Any], role: str) -> Any:
    chosen = select_columns(name, labels, role)
    if len(chosen) != 1:
        raise ValueError(f"{role} must name one column of X, not {name!r}.")
    return chosen[0]


def _training_locations(
    given: _Input, coord_columns: list[Any], crs: pyproj.CRS | None
) -> Locations | None:
    """Read ``geometry=``, or else the coordinate columns, or else X's geometry."""
    if given.geometry is not None:
        locations = reading.from_shapes_or_pairs(given.geometry, crs)
    elif coord_columns:
        columns = pd.DataFrame(given.frame[coord_columns])
        locations = reading.from_columns(
            columns, crs or _crs_of_columns(columns, given)
        )
    elif given.shape_columns:
        locations = reading.from_shapes_or_pairs(_geometry_column(given), crs)
        if (
            given.was_array
            and given.frame.shape[1] > 1
            and reading.may_be_degrees(locations)
        ):
            raise ValueError(
                "The geometry came in a plain array, which has lost its CRS, and may "
                "be longitude and latitude. Pass crs=, or keep X a frame, as with "
                "set_output(transform='pandas')."
            )
    else:
        return None
    has_own_columns = isinstance(given.geometry, pd.DataFrame)
    named = given.geometry if has_own_columns else given.frame
    locations = reading.in_degrees_if_named_so(locations, named)
    found = locations.crs
    if crs and found and not crs.equals(found, ignore_axis_order=True):
        raise ValueError(
            f"crs= is {crs.to_string()}, but the geometry is in {found.to_string()}. "
            "Drop crs=, or convert with to_crs."
        )
    reading.warn_of_far_rows(locations, given.frame.index)
    return locations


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
    """Split a training X into locations, extras and other columns.

    ``owner`` names the estimator in errors, and ``extras`` the column of each role,
    such as "time". With ``bare_coordinates``, two columns besides those are taken as
    coordinates if there are no other locations.
    """
    handed = X if isinstance(X, AlreadyRead) else None
    if handed is not None:
        X = handed.X
    extras = extras or {}
    named = list(extras.values())
    if isinstance(coords, list | tuple):
        named += coords
    given = _open(X, geometry, named)
    frame = given.frame
    labels = list(frame.columns)
    roles = {role: _one_column(name, labels, role) for role, name in extras.items()}
    without_role = [label for label in labels if label not in roles.values()]

    has_geometry = given.geometry is not None or bool(given.shape_columns)
    coord_columns = []
    if coords is not None:
        coord_columns = select_columns(coords, labels, "coords")
        if len(coord_columns) != 2:
            raise ValueError(f"coords must name two columns, x and y, not {coords!r}.")
    elif bare_coordinates and not has_geometry and len(without_role) == 2:
        coord_columns = without_role
    if handed is None:
        locations = _training_locations(given, coord_columns, reading.read_crs(crs))
    else:
        locations = handed.locations

    location_columns = coord_columns + given.shape_columns
    others = [label for label in without_role if label not in location_columns]
    categories = [label for label in others if is_category(frame[label])]
    ordered = [label for label in categories if frame[label].cat.ordered]
    layout = Layout(
        owner=owner,
        labels=labels,
        named=_has_names(frame),
        coords=coord_columns,
        guessed=coords is None,
        extras=roles,
        others=others,
        categories=dict.fromkeys(categories),
        last_levels={label: last_level(frame[label]) for label in ordered},
        crs=None if locations is None else locations.crs,
        bounds=None if locations is None else locations.bounds(),
    )
    table = Table(
        columns=pd.DataFrame(frame[others]),
        labelled=given.labelled,
        locations=locations,
        categories=layout["categories"],
        extras={role: frame[label] for role, label in roles.items()},
        is_handed_on=handed is not None,
        shared=None if handed is None else handed.shared,
    )
    return table, layout


def _match_layout(layout: Layout, given: _Input, wanted: list[Any]) -> pd.DataFrame:
    """Return the ``wanted`` columns of new rows under their training labels.

    Columns are matched by name where both sides have names, and else by position.
    """
    frame = given.frame
    owner = layout["owner"]
    if layout["named"] and _has_names(frame):
        missing = [label for label in wanted if label not in frame.columns]
        if missing:
            raise ValueError(
                f"X lacks the columns {list_some(missing, 12)}, which {owner} was "
                "fitted with. Pass the same columns."
            )
        return frame[wanted]
    frame = frame.drop(columns=given.shape_columns)
    if not wanted:
        return frame[[]]
    not_shapes = [*layout["coords"], *layout["extras"].values(), *layout["others"]]
    expected = [label for label in layout["labels"] if label in not_shapes]
    if frame.shape[1] != len(expected):
        raise ValueError(
            f"X has {frame.shape[1]} features, but {owner} is expecting "
            f"{len(expected)} features as input."
        )
    only_positions = isinstance(frame.columns, pd.RangeIndex)
    if only_positions or set(frame.columns) != set(expected):
        frame = frame.set_axis(expected, axis=1)
    return frame[wanted]


def _new_locations(
    given: _Input, coordinates: pd.DataFrame, layout: Layout
) -> Locations:
    """Read new rows' locations in the fit's CRS; ``coordinates`` may be empty."""
    crs = layout["crs"]
    if coordinates.shape[1]:
        locations = reading.from_columns(
            coordinates, _crs_of_columns(coordinates, given) or crs
        )
    elif given.geometry is not None:
        locations = reading.from_shapes_or_pairs(given.geometry, crs)
    elif given.shape_columns:
        locations = reading.from_shapes_or_pairs(_geometry_column(given), crs)
    else:
        raise ValueError(
            f"{layout['owner']} was fitted with locations, and these rows have none. "
            f"{how_to_locate(given.frame)} Note that scikit-learn does not carry "
            "geometry= to predict under scoring= or cross_val_predict."
        )
    return reading.in_crs(locations, crs)


def read_new(
    X: Any, geometry: Any, layout: Layout, columns: list[Any] | None = None
) -> Table:
    """Read new rows in the column order and the CRS of the training rows.

    ``columns`` are the training columns that they need besides locations and extras;
    the default is all.
    """
    handed = X if isinstance(X, AlreadyRead) else None
    given = _open(X if handed is None else handed.X, geometry, layout["labels"])
    others = layout["others"] if columns is None else columns
    coord_columns = layout["coords"]
    # Shapes take the place of coordinate columns that the user did not name.
    if given.geometry is not None or (given.shape_columns and layout["guessed"]):
        coord_columns = []
    wanted = list(dict.fromkeys([*others, *coord_columns, *layout["extras"].values()]))
    frame = _match_layout(layout, given, wanted)

    locations = None
    if handed is not None and handed.locations is not None:
        locations = reading.in_crs(handed.locations, layout["crs"])
    elif layout["bounds"] is not None:
        locations = _new_locations(given, pd.DataFrame(frame[coord_columns]), layout)
        reading.warn_if_far_from_fit(locations, layout["bounds"])
    features = pd.DataFrame(frame[others]).copy(deep=False)
    # An outer estimator has warned of later levels already.
    with nullcontext() if handed is None else silenced(UserWarning):
        for label, last in layout["last_levels"].items():
            if label in others:
                features[label] = hold_at_last_level(features[label], last)
    return Table(
        columns=features,
        labelled=given.labelled,
        locations=locations,
        categories=layout["categories"],
        extras={role: frame[label] for role, label in layout["extras"].items()},
    )
