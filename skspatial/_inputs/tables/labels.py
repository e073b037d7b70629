"""When two labels name the same thing: ids of rows, zones, regimes and categories.

Labels that differ only in spelling, as 1017, 1017.0, "1017" and "01017" do, are equal.
Labels that differ only by case, spaces or Unicode form are look-alikes, and get a
warning.
"""

import re
import unicodedata
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skspatial._warnings import warn

_WHOLE_NUMBER = re.compile(r"([-+]?[0-9]+)(\.0*)?")
_TRUTHS = {"True": 1, "False": 0, "true": 1, "false": 0}


def list_some(labels: Any, most: int = 5) -> str:
    """Write the first few labels for an error message."""
    shown = ", ".join(map(repr, pd.Index(labels)[:most].tolist()))
    return shown + (", ..." if len(labels) > most else "")


def as_index(labels: Any) -> pd.Index:
    """Return a flat index, of the narrowest dtype that holds the labels."""
    if isinstance(labels, pd.Index) and not isinstance(labels, pd.CategoricalIndex):
        return labels.to_flat_index()
    return pd.Index(list(labels), tupleize_cols=False)


def spelling(label: Any) -> Any:
    """Return one value for every way of writing a label."""
    if isinstance(label, tuple):
        return tuple(map(spelling, label))
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, str):
        number = _WHOLE_NUMBER.fullmatch(label)
        return int(number[1]) if number else _TRUTHS.get(label, label)
    if isinstance(label, float | np.floating):
        return int(label) if float(label).is_integer() else str(label)
    return int(label) if isinstance(label, int | np.integer | np.bool_) else label


def _outline(label: Any) -> Any:
    """Return one value for a label and all its look-alikes."""
    if isinstance(label, tuple):
        return tuple(map(_outline, label))
    if isinstance(label, str):
        label = "".join(unicodedata.normalize("NFKC", label).casefold().split())
    return spelling(label)


def _positions(
    known: pd.Index, wanted: pd.Index, key: Callable[[Any], Any]
) -> np.ndarray:
    """Look labels up by a key, ignoring keys that several known labels share."""
    places: dict[Any, int] = {}
    for position, label in enumerate(known):
        places[key(label)] = -1 if key(label) in places else position
    codes, distinct = pd.factorize(wanted, use_na_sentinel=False)
    return np.array([places.get(key(label), -1) for label in distinct], int)[codes]


def find_labels(known: Any, wanted: Any, what: str) -> np.ndarray:
    """Return the position of each wanted label among unique known ones, or -1."""
    known, wanted = as_index(known), as_index(wanted)
    found = known.get_indexer(wanted)
    if known.dtype.kind in "iu" and wanted.dtype.kind in "iu":
        return found
    if (lost := found < 0).any():
        found[lost] = _positions(known, wanted[lost], spelling)
    if (lost := found < 0).any():
        found[lost] = _positions(known, wanted[lost], _outline)
        if (alike := lost & (found >= 0)).any():
            warn(
                f"In {what}, {list_some(wanted[alike].unique())} and "
                f"{list_some(known[found[alike]].unique())} differ only by case, "
                "spaces or Unicode form, and are taken to be the same. Write them "
                "alike, for example with .str.strip()."
            )
    return found


def as_labels(column: pd.Series) -> np.ndarray:
    """Return a column of categories as objects, none of them missing."""
    missing = column.isna().to_numpy()
    if missing.any():
        raise ValueError(
            f"Column {column.name!r} of X has missing (NaN) labels in {missing.sum()} "
            f"rows ({list_some(column.index[missing])}). Drop those rows or label them."
        )
    return column.astype(object).to_numpy()


def _numbers_first(label: Any) -> tuple[bool, Any]:
    return (False, label) if isinstance(label, Real) else (True, str(label))


def read_levels(column: pd.Series, order: Any = None) -> tuple[np.ndarray, list[Any]]:
    """Return each row's code and the distinct labels, sorted or in a given order.

    Several spellings of a label are one level, under the first of them.
    """
    if order is None and column.dtype.kind in "iu" and not column.hasnans:
        codes, numbers = pd.factorize(column, sort=True)  # each has one spelling
        return codes, numbers.tolist()
    codes, present = pd.factorize(as_labels(column))
    if order is None:
        try:
            order = sorted(present)
        except TypeError:  # numbers among text
            order = sorted(present, key=_numbers_first)
    rank = np.argsort(as_index(order).get_indexer(as_index(present)))
    first: dict[Any, Any] = {}
    for label in present[rank]:
        first.setdefault(spelling(label), label)
    levels = list(first.values())
    alike = as_index(map(_outline, levels)).duplicated(keep=False)
    if alike.any():
        warn(
            f"Column {column.name!r} of X has labels that differ only by case, spaces "
            f"or Unicode form ({list_some(as_index(levels)[alike])}), and they are "
            "kept apart. If they mean the same, write them alike, for example with "
            ".str.strip()."
        )
    code_of = {key: code for code, key in enumerate(first)}
    return np.array([code_of[spelling(label)] for label in present])[codes], levels
