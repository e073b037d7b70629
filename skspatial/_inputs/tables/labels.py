"""When two labels name the same thing: ids of rows, zones, regimes and categories.

Labels that differ only in *spelling*, as 1017, 1017.0, "1017" and "01017" do, are
equal. Labels that differ only by case, spaces or Unicode form are *look-alikes*, and
get a warning.
"""

import datetime
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skspatial._runtime.warning import warn

_WHOLE_NUMBER = re.compile(r"(?P<digits>[-+]?[0-9]+)(\.0*)?")
_TRUTHS = {"True": 1, "False": 0, "true": 1, "false": 0}


def list_some(labels: Any, most: int = 5) -> str:
    """Write the first few labels for an error message."""
    shown = ", ".join(map(repr, pd.Index(labels)[:most].tolist()))
    return f"{shown}, ..." if len(labels) > most else shown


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
        return int(number["digits"]) if number else _TRUTHS.get(label, label)
    if isinstance(label, float | np.floating):
        return int(label) if float(label).is_integer() else str(label)
    if isinstance(label, int | np.integer | np.bool_):
        return int(label)
    return label


def _as_written(label: Any) -> Any:
    """Return ``spelling``, with a date or a period as a file would hold it."""
    if isinstance(label, datetime.date | pd.Period):
        label = str(label).removesuffix(" 00:00:00")
    return spelling(label)


def _folded(labels: Any) -> pd.Index:
    """Return text that is the same for a label and all its look-alikes."""
    texts = pd.Index([str(_as_written(label)) for label in labels], dtype=object)
    return texts.str.normalize("NFKC").str.casefold().str.replace(" ", "")


def find_labels(known: Any, wanted: Any, what: str) -> np.ndarray:
    """Return the position of each wanted label among unique known ones, or -1.

    ``what`` says where the labels are from, for the warning about look-alikes.
    """
    known = as_index(known)
    wanted = as_index(wanted)
    found = known.get_indexer(wanted)
    missing = found < 0
    if not missing.any() or (known.dtype.kind in "iu" and wanted.dtype.kind in "iu"):
        return found
    positions = pd.Series(np.arange(len(known)), _folded(known))
    positions = positions[~positions.index.duplicated(keep=False)]
    codes, others = pd.factorize(wanted[missing], use_na_sentinel=False)
    nearest = positions.reindex(_folded(others), fill_value=-1).to_numpy()
    found[missing] = nearest[codes]
    pairs = zip(others[nearest >= 0], known[nearest[nearest >= 0]], strict=True)
    alike = [pair for pair in pairs if _as_written(pair[0]) != _as_written(pair[1])]
    if alike:
        warn(
            f"In {what}, {list_some(alike)} differ only by case, spaces or Unicode "
            "form, and are taken to be the same. Write them alike."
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


def _sort_labels(labels: np.ndarray) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:  # numbers among text
        numbers = [label for label in labels if isinstance(label, Real)]
        others = [label for label in labels if not isinstance(label, Real)]
        return sorted(numbers) + sorted(others, key=str)


def _warn_of_look_alikes(levels: list[Any], name: Any) -> None:
    alike = _folded(levels).duplicated(keep=False)
    if alike.any():
        warn(
            f"Column {name!r} of X has labels that differ only by case, spaces "
            f"or Unicode form ({list_some(as_index(levels)[alike])}), and they are "
            "kept apart. If they mean the same, write them alike, for example with "
            ".str.strip()."
        )


def read_levels(column: pd.Series, order: Any = None) -> tuple[np.ndarray, list[Any]]:
    """Return each row's code and the distinct labels, sorted or in a given order.

    Several spellings of a label are one level, under the first of them.
    """
    if order is None and column.dtype.kind in "iu" and not column.hasnans:
        codes, numbers = pd.factorize(column, sort=True)  # each has one spelling
        return codes, numbers.tolist()
    codes, present = pd.factorize(as_labels(column))
    if order is None:
        order = _sort_labels(present)
    ranks = as_index(order).get_indexer(as_index(present))
    levels: list[Any] = []
    level_of_spelling: dict[Any, int] = {}
    for label in present[np.argsort(ranks)]:
        if spelling(label) not in level_of_spelling:
            level_of_spelling[spelling(label)] = len(levels)
            levels.append(label)
    _warn_of_look_alikes(levels, column.name)
    level_of_code = np.array([level_of_spelling[spelling(label)] for label in present])
    return level_of_code[codes], levels


def match_levels(
    train: pd.Series, new: pd.Series | None
) -> tuple[np.ndarray, np.ndarray]:
    """Code a training column's labels, and new rows' alike, with -1 for an unseen one.

    Without ``new``, the training rows' codes are returned twice.
    """
    codes, levels = read_levels(train)
    if new is None:
        return codes, codes
    return codes, find_labels(levels, as_labels(new), f"column {new.name!r} of X")
