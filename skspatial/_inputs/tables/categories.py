"""``category`` columns as features: an indicator for each level after the first."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs.tables import labels as labelling
from skspatial._inputs.tables.labels import list_some
from skspatial._runtime.memory import check_memory
from skspatial._runtime.warning import silenced, warn

UNSEEN = -1
GAP = -2


def is_category(column: pd.Series) -> bool:
    """Tell whether the user declared a column categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def level_shares(column: pd.Series) -> pd.Series:
    """Return the share of rows at each level that occurs, in the declared order."""
    codes, levels = labelling.read_levels(column, column.cat.categories)
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Series(np.bincount(codes) / len(codes), index)


def indicator_names(name: str, shares: pd.Series) -> list[str]:
    """Name the columns that ``encode`` gives for a column of this name."""
    return [f"{name}={level}" for level in shares.index[1:]]


def level_codes(column: pd.Series, levels: Any) -> np.ndarray:
    """Return each row's position among the levels, ``UNSEEN`` or ``GAP``."""
    codes, labels = pd.factorize(column.astype(object))
    found = labelling.find_labels(levels, labels, f"column {column.name!r} of X")
    return np.append(found, GAP)[codes]  # pandas gives a gap the code -1


def indicators(codes: np.ndarray, shares: pd.Series) -> np.ndarray:
    """Mark each row's level. A row with none takes the shares, so the mean effect."""
    marks = (codes[:, None] == np.arange(len(shares))).astype(float)
    marks[codes < 0] = shares.to_numpy()
    return marks


def warn_of_unseen(column: pd.Series, codes: np.ndarray) -> None:
    """Warn of the rows whose level the fit did not see."""
    unseen = column[codes == UNSEEN].astype(object)
    if len(unseen):
        warn(
            f"The fit did not see {list_some(unseen.unique())} in column "
            f"{column.name!r} of X, so {len(unseen)} rows take the average effect of "
            "its levels."
        )


def encode(column: pd.Series, shares: pd.Series) -> np.ndarray:
    """Return an indicator for each level of ``shares`` but the first."""
    check_memory(
        16.0 * len(column) * len(shares),
        f"Encoding the {len(shares)} levels of column {column.name!r} of X",
        "Merge them, or drop the column.",
    )
    labelling.as_labels(column)  # refuses gaps
    codes = level_codes(column, shares.index)
    warn_of_unseen(column, codes)
    return indicators(codes, shares)[:, 1:]


def last_level(column: pd.Series) -> pd.Series:
    """Return the last level that an ordered category has, with the whole order."""
    return pd.Series([column.max()], dtype=column.dtype)


def _are_later(labels: pd.Index, column: pd.Series, last: pd.Series) -> np.ndarray:
    """Mark the labels after the last, by the fit's order, the column's or their own."""
    orders = [last.cat.categories]
    if is_category(column) and column.cat.ordered:
        orders.append(column.cat.categories)
    later = np.zeros(len(labels), dtype=bool)
    unplaced = np.ones(len(labels), dtype=bool)
    for order in orders:
        with silenced(UserWarning):  # look-alikes are warned of when they are encoded
            end, *ranks = labelling.find_labels(order, [last.iloc[0], *labels], "X")
        if end >= 0:
            later |= unplaced & (np.array(ranks) > end)
            unplaced &= np.array(ranks) < 0
    if unplaced.any() and last.cat.categories.is_monotonic_increasing:
        end = labelling.spelling(last.iloc[0])
        with suppress(TypeError):  # they cannot be compared
            later[unplaced] = [
                labelling.spelling(label) > end for label in labels[unplaced]
            ]
    return later


def hold_at_last_level(column: pd.Series, last: pd.Series) -> pd.Series:
    """Give the levels after the fit's ``last_level``, such as a new month, that one."""
    labels = labelling.as_index(column.dropna().unique())
    later = labels[_are_later(labels, column, last)]
    if later.empty:
        return column
    is_later = column.isin(later).to_numpy()
    warn(
        f"The fit did not see {list_some(later)} in column {column.name!r} of X, so "
        f"{is_later.sum()} rows take the effect of the last level, {list_some(last)}."
    )
    values = column.to_numpy(dtype=object, copy=True)
    values[is_later] = last.iloc[0]
    return pd.Series(values, column.index, name=column.name, dtype="category")
