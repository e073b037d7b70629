"""Split X into locations and the other columns, the same way for every estimator."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from sklearn.utils.validation import check_is_fitted, column_or_1d

from skspatial._inputs import locations as located
from skspatial._inputs.columns import (
    align_rows,
    as_array,
    list_some,
    read_vector,
    select_columns,
)
from skspatial._inputs.locations import Locations

_NO_LOCATIONS = (
    "Keep the locations inside X, as a geometry column or as two columns named in "
    "coords=, or pass geometry=."
)


@dataclass(frozen=True)
class Table:
    """The rows of X.

    Attributes
    ----------
    columns : DataFrame
        Every column but the locations, with its own dtype. Columns of an array are
        labelled by their position in X.
    labelled : bool
        Whether the index came from the caller.
    locations : Locations or None
    """

    columns: pd.DataFrame
    labelled: bool
    locations: Locations | None

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def index(self) -> pd.Index:
        return self.columns.index

    def located(self, purpose: str) -> Locations:
        """Return the locations, which ``purpose`` cannot do without."""
        if self.locations is None:
            raise ValueError(f"{purpose} needs the rows' locations. {_NO_LOCATIONS}")
        return self.locations

    def vector(self, values: Any, name: str = "y") -> np.ndarray:
        """Return one finite float per row, aligned by label where both have them."""
        index = self.index if self.labelled else None
        return read_vector(values, len(self), index, name)

    def target(self, y: Any) -> np.ndarray:
        """Read a regressor's y, with scikit-learn's warning for a column vector."""
        values = self.vector(y)
        if np.asarray(y).ndim == 2:
            column_or_1d(values[:, None], warn=True)
        return values

    def require_rows(self, minimum: int, purpose: str) -> None:
        """Refuse a table with too few rows."""
        if len(self) < minimum:
            raise ValueError(
                f"Too few rows: {purpose} needs at least {minimum}, and X has "
                f"n_samples={len(self)}."
            )

    def fingerprints(self) -> np.ndarray:
        """Hash each row's columns, whatever numeric dtype they come in."""
        columns = {
            position: column.astype("float64")
            if column.dtype.kind in "biuf"
            else column
            for position, (_, column) in enumerate(self.columns.infer_objects().items())
        }
        if not columns:
            return np.zeros(len(self), dtype=np.uint64)
        return pd.util.hash_pandas_object(pd.DataFrame(columns), index=False).to_numpy()

    def remember(self, *, fingerprints: bool = True) -> dict[str, Any]:
        """Return what a fitted estimator keeps of its rows, as plain values."""
        place = self.locations
        return {
            "index": self.index.copy(),
            "labelled": self.labelled,
            "locations": place
            and {"xy": place.xy, "crs": place.crs, "shapes": place.shapes},
            "fingerprints": self.fingerprints() if fingerprints else None,
        }

    @classmethod
    def recall(cls, rows: dict[str, Any]) -> "Table":
        """Rebuild the index and locations that ``remember`` kept."""
        place = rows["locations"]
        locations = None if place is None else Locations(**place)
        return cls(pd.DataFrame(index=rows["index"]), rows["labelled"], locations)


def _as_frame(X: Any) -> pd.DataFrame:
    if X is None:
        raise ValueError("X is None. Pass a GeoDataFrame, a DataFrame or an array.")
    if sparse.issparse(X):
        raise TypeError("A sparse X is not supported. Convert it with X.toarray().")
    if isinstance(X, pd.Series) and _holds_geometry(X):
        X = X.to_frame("geometry")
    if not isinstance(X, pd.DataFrame):
        array = as_array(X)
        if array.ndim == 1 and _holds_geometry(pd.Series(array)):
            array = array[:, None]
        if np.iscomplexobj(array):
            raise ValueError("Complex data not supported: X holds complex numbers.")
        if array.ndim != 2:
            raise ValueError(
                f"X must have rows and columns, but its shape is {array.shape}. "
                "Reshape your data, or pass a DataFrame."
            )
        X = pd.DataFrame(array, copy=False)
    if 0 in X.shape:
        missing = "0 sample(s)" if len(X) == 0 else "0 feature(s)"
        raise ValueError(
            f"X is empty: it has {missing} (shape={X.shape}) while a minimum of 1 is "
            "required."
        )
    if not X.columns.is_unique:
        repeated = X.columns[X.columns.duplicated()]
        raise ValueError(f"X repeats the columns {list_some(repeated)}. Rename them.")
    return X


def _holds_geometry(column: pd.Series) -> bool:
    if column.dtype != object:
        return isinstance(column.dtype, gpd.array.GeometryDtype)
    first = next((value for value in column if value is not None), None)
    return isinstance(first, shapely.Geometry)


def _geometry_column(frame: pd.DataFrame, candidates: list[Any]) -> pd.Series | None:
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in candidates:
        return frame.geometry
    if len(candidates) > 1:
        raise ValueError(
            f"X has several geometry columns ({list_some(candidates)}). Choose one "
            "with set_geometry, or pass geometry=."
        )
    return frame[candidates[0]] if candidates else None


def _read_geometry(geometry: Any, crs: Any, reset: bool) -> Locations:
    """Read shapes, or an array of coordinate pairs; ``crs`` is the default CRS."""
    if np.ndim(geometry) == 2 and np.shape(geometry)[1] == 2:
        return located.from_columns(pd.DataFrame(geometry), crs)
    if np.ndim(geometry) != 1 or not _holds_geometry(pd.Series(geometry)):
        raise ValueError("geometry= must hold shapely geometries or (x, y) pairs.")
    geometry = gpd.GeoSeries(geometry)
    if geometry.crs is None:
        geometry = geometry.set_crs(crs) if crs is not None else geometry
    elif reset and crs is not None and not crs.equals(geometry.crs, True):
        raise ValueError(
            f"crs= is {crs.to_string()}, but the geometry is in "
            f"{geometry.crs.to_string()}. Drop crs=, or convert with to_crs."
        )
    return located.from_geometry(geometry)


def read_points(points: Any, like: Locations) -> Locations:
    """Read extra shapes or coordinate pairs, in the CRS of the rows."""
    if isinstance(points, gpd.GeoDataFrame):
        points = points.geometry
    return located.in_crs(_read_geometry(points, like.crs, reset=False), like.crs)


def _crs_of_columns(pair: pd.DataFrame, geometry: pd.Series | None) -> Any:
    """Return the geometry's CRS if the coordinate columns lie within its bounds."""
    crs = getattr(getattr(geometry, "array", None), "crs", None)
    if crs is None or any(dtype.kind not in "iuf" for dtype in pair.dtypes):
        return None
    low, high = np.reshape(gpd.GeoSeries(geometry).total_bounds, (2, 2))
    margin = 0.1 * (high - low).max() + 1e-3
    xy = pair.to_numpy(dtype=float, na_value=np.nan)
    return crs if ((xy > low - margin) & (xy < high + margin)).all() else None


def _new_layout(
    estimator: Any, frame: pd.DataFrame, shapes: list[Any], bare: bool
) -> dict[str, Any]:
    """Decide which columns of a training X are coordinates and which are not."""
    labels = list(frame.columns)
    pair = []
    if estimator.coords is not None:
        pair = select_columns(estimator.coords, labels, "coords")
        if len(pair) != 2:
            raise ValueError(
                f"coords must name two columns, x and y, not {estimator.coords!r}."
            )
    elif bare and len(labels) == 2:
        pair = labels
    others = [label for label in labels if label not in pair + shapes]
    return {"labels": labels, "coords": pair, "others": others}


def _match_layout(
    estimator: Any, frame: pd.DataFrame, shapes: list[Any], wanted: list[Any]
) -> pd.DataFrame:
    """Return the ``wanted`` columns of new rows under their training labels."""
    layout, name = estimator._layout, type(estimator).__name__
    if hasattr(estimator, "feature_names_in_") and _has_names(frame):
        missing = [label for label in wanted if label not in frame.columns]
        if missing:
            raise ValueError(
                f"X lacks the columns {list_some(missing, 12)}, which {name} was "
                "fitted with. Pass the same columns."
            )
        return frame[wanted]
    plain = frame.drop(columns=shapes)
    expected = [c for c in layout["labels"] if c in layout["coords"] + layout["others"]]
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


def _has_names(frame: pd.DataFrame) -> bool:
    return all(isinstance(label, str) for label in frame.columns)


def _record(estimator: Any, layout: dict[str, Any], frame: pd.DataFrame) -> None:
    estimator._layout = layout
    estimator.n_features_in_ = frame.shape[1]
    vars(estimator).pop("feature_names_in_", None)
    if _has_names(frame):
        estimator.feature_names_in_ = np.asarray(frame.columns, dtype=object)


def _align_geometry(geometry: Any, n_rows: int, index: pd.Index | None) -> Any:
    """Put the ``geometry=`` argument in X's order."""
    if isinstance(geometry, gpd.GeoDataFrame):
        geometry = geometry.geometry
    if isinstance(geometry, str) or not hasattr(geometry, "__len__"):
        raise ValueError("geometry= must hold one shapely geometry for each row.")
    return align_rows(geometry, n_rows, index, "geometry")


def read_table(
    estimator: Any,
    X: Any,
    geometry: Any = None,
    *,
    reset: bool,
    bare_coordinates: bool = False,
    features: bool | list[Any] = True,
) -> Table:
    """Read X for an estimator that has ``coords`` and ``crs`` parameters.

    Parameters
    ----------
    reset : bool
        True in ``fit``, which records the columns and CRS on the estimator. New rows
        are then put in that column order and CRS.
    bare_coordinates : bool
        In ``fit``, take a two-column X as coordinates if no locations are given.
    features : bool or list
        The training columns that new rows need besides locations: all, none or these.
    """
    if not reset:
        check_is_fitted(estimator)
    frame = _as_frame(X)
    labelled = isinstance(X, pd.DataFrame | pd.Series)
    shapes = [label for label, column in frame.items() if _holds_geometry(column)]
    if geometry is not None:
        geometry = _align_geometry(
            geometry, len(frame), frame.index if labelled else None
        )
        if not labelled and isinstance(geometry, pd.Series):
            frame, labelled = frame.set_axis(geometry.index), True

    if reset:
        bare = bare_coordinates and geometry is None and not shapes
        layout = _new_layout(estimator, frame, shapes, bare)
        crs, plain, others = located.read_crs(estimator.crs), frame, layout["others"]
    else:
        layout = estimator._layout
        crs = layout["crs"]
        others = layout["others"] if features is True else features or []
        has_coords = geometry is None and (estimator.coords is not None or not shapes)
        wanted = others + (layout["coords"] if has_coords else [])
        plain = _match_layout(estimator, frame, shapes, wanted)

    locations = None
    if geometry is not None:
        locations = _read_geometry(geometry, crs, reset)
    elif layout["coords"] and layout["coords"][0] in plain.columns:
        pair = pd.DataFrame(plain[layout["coords"]])
        own = _crs_of_columns(pair, frame[shapes[0]] if shapes else None)
        locations = located.from_columns(pair, (crs or own) if reset else (own or crs))
    elif (column := _geometry_column(frame, shapes)) is not None:
        locations = _read_geometry(column, crs, reset)
        if reset and not isinstance(X, pd.DataFrame | pd.Series) and frame.shape[1] > 1:
            located.warn_if_degrees(locations, "The geometry came in a plain array")

    if reset:
        layout["crs"] = None if locations is None else locations.crs
        layout["located"] = locations is not None
        _record(estimator, layout, frame)
    elif not layout["located"]:
        locations = None
    elif locations is not None:
        locations = located.in_crs(locations, crs)
    else:
        raise ValueError(
            f"{type(estimator).__name__} was fitted with locations, and these rows have"
            " none. scikit-learn does not carry geometry= to predict under scoring= or"
            f" cross_val_predict. {_NO_LOCATIONS}"
        )
    return Table(pd.DataFrame(plain[others]), labelled, locations)


def pick_columns(estimator: Any, selection: Any, name: str) -> list[Any]:
    """Return the labels of the training columns that a parameter names."""
    if selection is None:
        return []
    layout = estimator._layout
    chosen = select_columns(selection, layout["labels"], name)
    taken = [label for label in chosen if label not in layout["others"]]
    if taken:
        raise ValueError(
            f"{name} names {list_some(taken)}, which holds locations. To use a "
            "coordinate here as well, copy it to another column."
        )
    return chosen


def column_names(
    estimator: Any, labels: list[Any], input_features: Any = None
) -> list[str]:
    """Name some of a fitted estimator's columns other than the locations."""
    names = feature_names(estimator, input_features)
    return [names[estimator._layout["others"].index(label)] for label in labels]


def feature_names(estimator: Any, input_features: Any = None) -> list[str]:
    """Name a fitted estimator's columns other than the locations."""
    check_is_fitted(estimator)
    layout = estimator._layout
    known = getattr(estimator, "feature_names_in_", None)
    names = [f"x{position}" for position in range(len(layout["labels"]))]
    if input_features is not None:
        if len(input_features) != len(names):
            raise ValueError(
                "input_features should have length equal to the number of features "
                f"({len(names)}), got {len(input_features)}."
            )
        if known is not None and list(input_features) != list(known):
            raise ValueError("input_features is not equal to feature_names_in_.")
        names = list(input_features)
    elif any(isinstance(label, str) for label in layout["labels"]):
        names = layout["labels"]
    return [str(names[layout["labels"].index(label)]) for label in layout["others"]]
