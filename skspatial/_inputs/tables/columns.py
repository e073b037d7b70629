"""Columns of any dtype as float64, with errors that name the column."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from skspatial._inputs.parameters import is_integer
from skspatial._inputs.tables.labels import list_some


def _check_dtype(column: pd.Series, name: str) -> None:
    if types.is_complex_dtype(column.dtype):
        raise ValueError(f"Complex data not supported: {name} holds complex numbers.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"{name} is categorical, where numbers are needed. Convert it with "
            "astype(float), or make it a category in fit too."
        )
    if column.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or durations. Convert it to a number.")
    if column.dtype.kind in "biuf":
        return
    text = next((value for value in column if isinstance(value, str)), None)
    if text is not None:
        fix = "Convert it with pd.to_numeric or astype('category'), or drop it."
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
