"""Find rows that are exact copies, as one sale on several parcels gives."""

import numpy as np
import pandas as pd

# Locations with so many rows each, such as postcodes' centroids, tell no homes apart.
_ROWS_OF_A_CENTROID = 10


def _count_pairs(frame: pd.DataFrame) -> float:
    """Count the pairs of equal rows."""
    sizes = frame.value_counts(sort=False).to_numpy(dtype=float)
    return float((sizes * (sizes - 1) / 2).sum())


def hash_rows(columns: pd.DataFrame) -> np.ndarray:
    """Hash each row of a frame, whatever numeric dtypes its columns come in."""
    if columns.shape[1] == 0:
        return np.zeros(len(columns), dtype=np.uint64)
    uniform = {}
    for position, (_, column) in enumerate(columns.infer_objects().items()):
        if column.dtype.kind in "biuf":
            column = column.astype("float64")
        elif column.dtype == object and not column.map(pd.api.types.is_hashable).all():
            column = column.astype(str)
        uniform[position] = column
    return pd.util.hash_pandas_object(pd.DataFrame(uniform), index=False).to_numpy()


def find_copies(
    xy: np.ndarray | None, columns: list[pd.Series], y: np.ndarray
) -> np.ndarray:
    """Return the positions of rows that repeat an earlier one, if enough do to matter.

    Enough is one row in 200, and several times what chance gives: where y has few
    values, rows that agree in all else often agree in y too.
    """
    none = np.empty(0, dtype=int)
    fewest = max(2, len(y) / 200)
    if xy is None and not columns:
        return none
    # Most tables end here, since few rows agree even in y and one coordinate.
    screen = y if xy is None else y + 1j * xy[:, 0]
    if len(y) - len(pd.unique(screen)) < fewest:
        return none

    values = [column.array for column in columns]
    if xy is not None:
        values += list(xy.T)
    rest = hash_rows(pd.DataFrame(dict(enumerate(values))))
    rows = pd.DataFrame({"rest": rest, "y": y})
    copies = np.flatnonzero(rows.duplicated())
    if len(copies) < fewest:
        return none
    chance_of_same_y = _count_pairs(rows[["y"]]) / (len(y) * (len(y) - 1) / 2)
    expected = chance_of_same_y * _count_pairs(rows[["rest"]])
    pairs = _count_pairs(rows)
    if xy is None or len(np.unique(xy, axis=0)) * _ROWS_OF_A_CENTROID <= len(y):
        # Equal features make equal y likely, so only nearly all such pairs tell.
        beyond_chance = pairs > max(5 * expected, 0.5 * _count_pairs(rows[["rest"]]))
    else:
        beyond_chance = pairs > 1.5 * expected + 4 * np.sqrt(expected)
    return copies if beyond_chance else none
