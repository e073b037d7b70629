"""Columns of any dtype as float64, with errors that name the column."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from skspatial._inputs.parameters import is_integer
from skspatial._inputs.tables.encoded import encoded_geometry
from skspatial._inputs.tables.labels import list_some
from skspatial.exceptions import NotEstimableError

# One error explains this many bad columns, and only names the rest.
_MOST_EXPLAINED = 12


def _check_dtype(column: pd.Series, name: str) -> None:
    if column.dtype.kind in "biuf":
        return
    if types.is_complex_dtype(column.dtype):
        raise ValueError(f"Complex data not supported: {name} holds complex numbers.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"{name} is categorical, where numbers are needed. Convert it with "
            "astype(float). To be read as a category, a feature must be one in fit."
        )
    times = ("date", "datetime", "period", "timedelta", "time")
    if column.dtype.kind in "mM" or types.infer_dtype(column) in times:
        raise ValueError(f"{name} holds dates or durations. Convert it to a number.")
    problem = encoded_geometry(column)
    if problem is not None:
        raise ValueError(f"{name} {problem}")
    if any(isinstance(value, str) for value in column):
        # Even text that parses is refused: "1.400" may be 1400, and "01017" a label.
        cause = f"such as {column.dropna().iloc[0]!r}"
        try:
            pd.to_numeric(column.astype(object))
        except (TypeError, ValueError) as error:
            cause = str(error)
        raise ValueError(
            f"{name} holds text, not numbers ({cause}). If it holds labels, convert it "
            "with astype('category'). If numbers, use pd.to_numeric, or read the file "
            "with thousands=, decimal= or na_values=."
        )


def _check_finite(values: np.ndarray, index: pd.Index, name: str) -> None:
    bad = ~np.isfinite(values)
    if not bad.any():
        return
    kinds = []
    if np.isnan(values).any():
        kinds.append("missing (NaN)")
    if np.isinf(values).any():
        kinds.append("infinite (inf)")
    raise ValueError(
        f"{name} has {' and '.join(kinds)} values in {bad.sum()} of {len(bad)} rows "
        f"({list_some(index[bad])}). Drop those rows or fill them in."
    )


def as_floats(column: pd.Series, name: str) -> np.ndarray:
    """Return a finite float64 copy of a column, which errors call ``name``."""
    _check_dtype(column, name)
    if column.dtype == object:
        column = column.where(column.notna(), np.nan)
    try:
        values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    except TypeError as error:
        raise TypeError(f"{name} does not hold numbers: {error}") from error
    except ValueError as error:
        raise ValueError(f"{name} does not hold numbers: {error}") from error
    _check_finite(values, column.index, name)
    return values


def convert_each(
    labels: Iterable[Any], convert: Callable[[Any], np.ndarray]
) -> list[np.ndarray]:
    """Convert the column of each label, and tell of all that fail in one error."""
    converted = []
    errors = {}
    for label in labels:
        try:
            converted.append(convert(label))
        except (TypeError, ValueError) as error:
            errors[label] = error
    if not errors:
        return converted
    failures = list(errors.values())
    if len(failures) == 1:
        raise failures[0]
    names = list_some(list(errors), len(errors))
    lines = [f"{len(errors)} columns of X cannot be used: {names}."]
    lines += [f"- {error}" for error in failures[:_MOST_EXPLAINED]]
    only_types = all(isinstance(error, TypeError) for error in failures)
    kind = TypeError if only_types else ValueError
    raise kind("\n".join(lines))


def as_matrix(frame: pd.DataFrame) -> np.ndarray:
    """Return a finite float64 copy of a frame, which may have no columns."""
    columns = convert_each(
        frame.columns, lambda label: as_floats(frame[label], f"Column {label!r} of X")
    )
    return np.column_stack([np.empty((len(frame), 0)), *columns])


def as_array(values: Any) -> np.ndarray:
    """Convert to an array in which masked entries are NaN."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def select_columns(selection: Any, labels: Sequence[Any], name: str) -> list[Any]:
    """Return the labels that the parameter ``name`` picks, by name or by position."""
    if not isinstance(selection, list | tuple | range | np.ndarray | pd.Index):
        selection = [selection]
    chosen = []
    for item in selection:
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
        raise NotEstimableError(
            f"The columns {list_some(np.array(names)[constant], 12)} are constant, and "
            "so collinear with the intercept. Drop them.",
            reason="collinear features",
        )
    centered = matrix - matrix.mean(axis=0)
    check_gram(centered.T @ centered, names, "")


def check_gram(gram: np.ndarray, names: Sequence[str], where: str) -> None:
    """Name the columns behind a singular matrix of cross products.

    ``where`` follows "are collinear" in the error, as " within zones" does.
    """
    scale = np.sqrt(gram.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(gram / np.outer(scale, scale))
    null_space = eigenvectors[:, eigenvalues < 1e-12]
    involved = np.linalg.norm(null_space, axis=1) > 1e-5
    if involved.any():
        raise NotEstimableError(
            f"The columns {list_some(np.array(names)[involved], 12)} are collinear"
            f"{where}. Drop one of them.",
            reason="collinear features",
        )
