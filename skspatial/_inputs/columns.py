"""Columns of any dtype as float64, with errors that name the column."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from skspatial._inputs.parameters import is_integer


def list_some(labels: Any, most: int = 5) -> str:
    """Write the first few labels for an error message."""
    shown = ", ".join(map(repr, pd.Index(labels)[:most].tolist()))
    return shown + (", ..." if len(labels) > most else "")


def _check_dtype(column: pd.Series, name: str) -> None:
    if types.is_complex_dtype(column.dtype):
        raise ValueError(f"Complex data not supported: {name} holds complex numbers.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"{name} is categorical. Encode it, for example with "
            "pd.get_dummies(..., drop_first=True), or drop it."
        )
    if column.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or durations. Convert it to a number.")
    if column.dtype.kind in "biuf":
        return
    text = next((value for value in column if isinstance(value, str)), None)
    if text is not None:
        fix = "Convert it with pd.to_numeric, encode it with pd.get_dummies or drop it."
        if re.fullmatch(r"\s*[-+]?[\d. ]*,\d+\s*", text):
            fix = "If that is a decimal comma, read the file with decimal=','."
        raise ValueError(f"{name} holds text such as {text!r}, not numbers. {fix}")


def as_floats(column: pd.Series, name: str) -> np.ndarray:
    """Return a finite float64 copy of a column."""
    _check_dtype(column, name)
    try:
        if column.dtype == object:
            column = column.where(column.notna(), np.nan)
        values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    except TypeError as error:
        raise TypeError(f"{name} does not hold numbers: {error}") from error
    bad = ~np.isfinite(values)
    if bad.any():
        kind = "missing (NaN)" if np.isnan(values).any() else "infinite (inf)"
        raise ValueError(
            f"{name} has {kind} values in {bad.sum()} of {len(bad)} rows "
            f"({list_some(column.index[bad])}). Drop those rows or fill them in."
        )
    return values


def as_matrix(frame: pd.DataFrame) -> np.ndarray:
    """Return a finite float64 copy of a frame, which may have no columns."""
    matrix = np.empty(frame.shape)
    for position, (label, column) in enumerate(frame.items()):
        matrix[:, position] = as_floats(column, f"Column {label!r} of X")
    return matrix


def as_array(values: Any) -> np.ndarray:
    """Convert to an array in which masked entries are NaN."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def align_rows(values: Any, n_rows: int, index: pd.Index | None, name: str) -> Any:
    """Check the length of per-row values, and put pandas ones in X's order."""
    if len(values) != n_rows:
        raise ValueError(
            f"{name} has {len(values)} rows and X has {n_rows}: the lengths are "
            f"inconsistent. Pass one {name} value for each row of X."
        )
    if (
        index is None
        or not isinstance(values, pd.Series | pd.DataFrame)
        or values.index.equals(index)
    ):
        return values
    if index.is_unique and values.index.is_unique:
        positions = values.index.get_indexer(index)
        if (positions >= 0).all():
            return values.iloc[positions]
    raise ValueError(
        f"The index of {name} does not match the index of X. Give both the same "
        f"unique labels, or pass {name}.to_numpy() to pair the rows by position."
    )


def read_vector(
    values: Any, n_rows: int, index: pd.Index | None, name: str = "y"
) -> np.ndarray:
    """Return one finite float for each row of X, in X's order."""
    if values is None:
        raise ValueError(
            f"This estimator requires {name} to be passed, but the target {name} is "
            "None."
        )
    if not isinstance(values, pd.Series | pd.DataFrame):
        values = as_array(values)
    if values.ndim == 2 and values.shape[1] == 1:
        is_frame = isinstance(values, pd.DataFrame)
        values = values.iloc[:, 0] if is_frame else values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"{name} must hold one number per row, but its shape is {values.shape}. "
            "Pass a single column."
        )
    column = pd.Series(align_rows(values, n_rows, index, name), index=index)
    label = name if column.name is None else f"{name} (column {column.name!r})"
    return as_floats(column, label)


def select_columns(selection: Any, labels: Sequence[Any], name: str) -> list[Any]:
    """Return the labels that one or several column names or positions pick."""
    several = isinstance(selection, list | tuple | range | np.ndarray | pd.Index)
    chosen = []
    for item in selection if several else [selection]:
        if isinstance(item, str | int | np.integer) and item in labels:
            chosen.append(labels[labels.index(item)])
        elif is_integer(item) and -len(labels) <= item < len(labels):
            chosen.append(labels[item])
        else:
            shown = repr(item) if np.isscalar(item) else f"a {type(item).__name__}"
            raise ValueError(
                f"{name} names {shown}, which is not a column of X. X has "
                f"{len(labels)} feature(s): {list_some(labels, 12)}."
            )
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"{name} names a column twice: {list_some(chosen)}.")
    return chosen


def as_labels(column: pd.Series) -> np.ndarray:
    """Return a column of categories as objects, none of them missing."""
    missing = column.isna().to_numpy()
    if missing.any():
        raise ValueError(
            f"Column {column.name!r} of X has missing (NaN) labels in {missing.sum()} "
            f"rows ({list_some(column.index[missing])}). Drop those rows or label them."
        )
    return column.to_numpy(dtype=object)


def check_independent(matrix: np.ndarray, names: Sequence[str]) -> None:
    """Refuse features that are collinear with each other or with the intercept."""
    size = np.abs(matrix).max(axis=0)
    constant = np.ptp(matrix, axis=0) <= 4 * np.finfo(float).eps * size
    if constant.any():
        raise ValueError(
            f"The columns {list_some(np.array(names)[constant], 12)} are constant, and "
            "so collinear with the intercept. Drop them."
        )
    centered = matrix - matrix.mean(axis=0)
    check_gram(centered.T @ centered, names, "")


def check_gram(gram: np.ndarray, names: Sequence[str], where: str) -> None:
    """Name the columns behind a singular matrix of cross products."""
    scale = np.sqrt(gram.diagonal())
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    involved = np.linalg.norm(vectors[:, values < 1e-12], axis=1) > 1e-5
    if involved.any():
        raise ValueError(
            f"The columns {list_some(np.array(names)[involved], 12)} are collinear"
            f"{where}. Drop one of them."
        )
