"""Any X as a pandas frame: arrays, GeoSeries, and polars or Arrow tables."""

from typing import Any

import geopandas as gpd
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from skspatial._inputs.tables.columns import as_array
from skspatial._inputs.tables.labels import list_some


def holds_geometry(column: pd.Series) -> bool:
    """Tell whether a column holds shapely geometries."""
    if column.dtype != object:
        return isinstance(column.dtype, gpd.array.GeometryDtype)
    first = next((value for value in column if value is not None), None)
    return isinstance(first, shapely.Geometry)


def _column(series: Any) -> Any:
    if series.dtype == nw.Enum:
        return pd.Categorical(series.to_list(), series.dtype.categories)
    if series.dtype == nw.Categorical:
        native = series.to_native()
        if hasattr(native, "chunks"):  # Arrow's dictionaries keep a declared order
            return native.to_pandas()
        return pd.Categorical(series.to_list())
    if series.dtype == nw.Decimal:
        series = series.cast(nw.Float64)
    plain = series.dtype.is_numeric() or not series.null_count()
    return series.to_numpy() if plain else series.to_list()


def _from_other_library(X: Any) -> Any:
    """Convert a table that has names but no index; leave anything else as it is."""
    table = nw.from_native(X, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Pass X.collect(), or X.compute().")
    if not isinstance(table, nw.DataFrame):
        return X
    if table.implementation.is_pyarrow() and any(
        b"geoarrow" in (field.metadata or {}).get(b"ARROW:extension:name", b"")
        for field in X.schema
    ):
        return gpd.GeoDataFrame.from_arrow(X).reset_index(drop=True)
    return pd.DataFrame({name: _column(table[name]) for name in table.columns})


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


def _declare_dictionaries(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn Arrow-backed dictionary columns into pandas categories."""
    for label, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
            frame = frame.copy(deep=False)
            frame[label] = pd.Categorical(frame[label].tolist())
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
    return _declare_dictionaries(X)
