"""``category`` columns as features: an indicator for each level after the first."""

import numpy as np
import pandas as pd

from skspatial._inputs.tables.labels import (
    as_labels,
    find_labels,
    list_some,
    read_levels,
)
from skspatial._memory import check_memory
from skspatial._warnings import warn


def is_category(column: pd.Series) -> bool:
    """Tell whether the user declared a column categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def level_shares(column: pd.Series) -> pd.Series:
    """Return the share of rows at each level that occurs, in the declared order."""
    codes, levels = read_levels(column, column.cat.categories)
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Series(np.bincount(codes) / len(codes), index)


def indicator_names(name: str, shares: pd.Series) -> list[str]:
    """Name the columns that ``encode`` gives for a column of this name."""
    return [f"{name}={level}" for level in shares.index[1:]]


def encode(column: pd.Series, shares: pd.Series) -> np.ndarray:
    """Return an indicator for each level of ``shares`` but the first.

    A level that the fit did not see takes the training shares, and so the average
    effect.
    """
    name = f"column {column.name!r} of X"
    check_memory(
        16.0 * len(column) * len(shares),
        f"Encoding the {len(shares)} levels of {name}",
        "Merge them, or drop the column.",
    )
    labels = as_labels(column)
    codes = find_labels(shares.index, labels, name)
    indicators = (codes[:, None] == np.arange(1, len(shares))).astype(float)
    unseen = codes < 0
    if unseen.any():
        warn(
            f"The fit did not see {list_some(pd.unique(labels[unseen]))} in {name}, so "
            f"{unseen.sum()} rows take the average effect of its levels."
        )
        indicators[unseen] = shares.to_numpy()[1:]
    return indicators
