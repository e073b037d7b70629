"""Any X as a pandas frame: arrays, GeoSeries, and polars or Arrow tables."""

import importlib.util
import re
from typing import Any

import geopandas as gpd
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from skspatial._inputs.tables.columns import as_array
from skspatial._inputs.tables.labels import list_some

# The name under which Arrow stores a pandas index that has none.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def holds_geometry(column: pd.Series) -> bool:
    """Tell whether a column holds shapely geometries."""
    if column.dtype != object:
        return isinstance(column.dtype, gpd.array.GeometryDtype)
    first = next((value for value in column if value is not None), None)
    return isinstance(first, shapely.Geometry)


def _is_geoarrow(field: Any) -> bool:
    """Tell a GeoArrow field, whether or not its extension type is registered."""
    stored = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return getattr(field.type, "extension_name", stored).startswith("geoarrow")


def _arrow_column(field: Any, column: Any) -> pd.Series:
    import pyarrow as pa

    if _is_geoarrow(field):
        alone = pa.table([column], schema=pa.schema([field]))
        return gpd.GeoDataFrame.from_arrow(alone).geometry
    if pa.types.is_decimal(field.type):
        column = column.cast(pa.float64())
    return column.to_pandas(date_as_object=False)


def _from_arrow(table: Any) -> pd.DataFrame:
    """Convert a pyarrow table. A pandas index that is stored in it is one again."""
    columns = map(_arrow_column, table.schema, table.columns)
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(table.column_names, axis=1)
    shapes = [field.name for field in table.schema if _is_geoarrow(field)]
    if shapes:
        frame = frame.set_geometry(shapes[0])
    stored_index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return _restore_index(frame, stored_index)


def _restore_index(frame: pd.DataFrame, stored_index: list[Any]) -> pd.DataFrame:
    """Move the columns that were a pandas index back into it."""
    levels = [
        name
        for name in frame.columns
        if name in stored_index or _UNNAMED_INDEX.fullmatch(str(name))
    ]
    return frame.set_index(levels) if levels else frame


def _column_values(series: Any) -> Any:
    """Convert a narwhals series, keeping its categories and its time zone."""
    if series.dtype == nw.Enum:
        return pd.Categorical(series.to_list(), series.dtype.categories)
    if series.dtype == nw.Categorical:
        return pd.Categorical(series.to_list())
    if series.dtype == nw.Decimal:
        return series.cast(nw.Float64).to_numpy()
    if series.dtype == nw.Datetime and series.dtype.time_zone is not None:
        in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        instants = pd.DatetimeIndex(in_utc.to_numpy(), tz="UTC")
        return instants.tz_convert(series.dtype.time_zone)
    if series.dtype.is_numeric():
        return series.to_numpy()
    if series.null_count() or series.dtype.is_nested():
        return series.to_list()
    return series.to_numpy()


def _from_other_library(X: Any) -> Any:
    """Convert a table of another library; leave anything else as it is."""
    table = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Pass X.collect(), or X.compute().")
    if isinstance(table, nw.Series):
        return X
    is_table = isinstance(table, nw.DataFrame)
    # Only Arrow itself knows what an extension type, such as GeoArrow's, means.
    needs_arrow = (
        not is_table
        or table.implementation.is_pyarrow()
        or nw.Unknown in table.schema.dtypes()
    )
    is_arrow_stream = hasattr(X, "__arrow_c_stream__")
    if needs_arrow and is_arrow_stream and importlib.util.find_spec("pyarrow"):
        import pyarrow as pa

        return _from_arrow(X if isinstance(X, pa.Table) else pa.table(X))
    if not is_table:
        return X
    columns = {name: _column_values(table[name]) for name in table.columns}
    return _restore_index(pd.DataFrame(columns), [])


def _from_array(X: Any) -> pd.DataFrame:
    array = as_array(X)
    if array.ndim == 1 and array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim == 1 and holds_geometry(pd.Series(array)):
        array = array[:, None]
    if np.iscomplexobj(array):
        raise ValueError("Complex data not supported: X holds complex numbers.")
    if array.ndim != 2:
        raise ValueError(
            f"X must have rows and columns, but its shape is {array.shape}. "
            "Reshape your data, or pass a DataFrame."
        )
    return pd.DataFrame(array, copy=False)


def _dictionaries_as_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn Arrow-backed dictionary columns into pandas categories, in their order."""
    for label, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
            categories = frame[label].array.__arrow_array__().to_pandas()
            frame = frame.copy(deep=False)
            frame[label] = categories.array
    return frame


def as_frame(X: Any) -> pd.DataFrame:
    """Return X as a frame with rows, and with columns of distinct names."""
    if X is None:
        raise ValueError("X is None. Pass a GeoDataFrame, a DataFrame or an array.")
    if sparse.issparse(X):
        raise TypeError("A sparse X is not supported. Convert it with X.toarray().")
    if isinstance(X, pd.Series) and holds_geometry(X):
        X = X.to_frame("geometry")
    if not isinstance(X, pd.DataFrame | pd.Series | np.ndarray):
        X = _from_other_library(X)
    if not isinstance(X, pd.DataFrame):
        X = _from_array(X)
    if 0 in X.shape:
        missing = "0 sample(s)" if len(X) == 0 else "0 feature(s)"
        raise ValueError(
            f"X is empty: it has {missing} (shape={X.shape}) while a minimum of 1 is "
            "required."
        )
    if not X.columns.is_unique:
        repeated = X.columns[X.columns.duplicated()]
        raise ValueError(f"X repeats the columns {list_some(repeated)}. Rename them.")
    return _dictionaries_as_categories(X)
