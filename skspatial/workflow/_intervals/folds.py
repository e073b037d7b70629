"""From ``cv`` and ``groups`` to folds, and from the map to folds of whole blocks."""

import math
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import KMeans
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import PredefinedSplit, check_cv

from skspatial import _inputs as inputs
from skspatial._inputs import Table
from skspatial._inputs.models.folds import Split, random_folds
from skspatial._inputs.models.inner import inner_rule_columns
from skspatial._inputs.models.wrappers import is_frozen, names_for_groups, parts
from skspatial._inputs.places.links import binary_links
from skspatial._runtime.parallel import one_thread
from skspatial._runtime.warning import warn
from skspatial.exceptions import NotEstimableError

# Districts and neighbourhoods, so that held-out rows lie both far and near.
_BLOCK_COUNTS = (15, 100)
_FOLDS_PER_COUNT = 3
_MOST_CLUSTERED_ROWS = 10_000


def make_blocks(xy: np.ndarray, count: int) -> np.ndarray:
    """Label each row with one of up to ``count`` k-means blocks, from west to east.

    The rows' order and the coordinates' units play no part.
    """
    centered = xy - xy.mean(axis=0)
    size = np.abs(centered).max()
    if size == 0:
        return np.zeros(len(xy), dtype=int)
    points = np.round(centered / size, 6)
    sites = np.unique(points, axis=0)
    sites = sites[:: math.ceil(len(sites) / _MOST_CLUSTERED_ROWS)]
    with one_thread():
        model = KMeans(min(count, len(sites)), n_init=1, random_state=0).fit(sites)
        labels = model.predict(points)
    return np.argsort(np.argsort(model.cluster_centers_[:, 0]))[labels]


def block_splits(xy: np.ndarray, groups: np.ndarray) -> list[Split]:
    """Return folds that hold out whole blocks. Blocks side by side take turns.

    The rows of a group all go where its middle does.
    """
    middles = pd.DataFrame(xy).groupby(groups).transform("mean").to_numpy()
    splits = []
    for count in _BLOCK_COUNTS:
        folds = make_blocks(middles, count) % _FOLDS_PER_COUNT
        splits += PredefinedSplit(folds).split()
    return splits


def _read_groups(groups: Any, table: Table) -> Any:
    """Put the groups in the order of X, by label where both have labels."""
    if isinstance(groups, str) or not hasattr(groups, "__len__"):
        raise ValueError(
            f"groups must hold a label for each row, not {groups!r}. Pass the column "
            "itself."
        )
    if np.shape(groups)[1:] == (1,):
        groups = groups.iloc[:, 0] if hasattr(groups, "iloc") else np.ravel(groups)
    return inputs.align_rows(groups, len(table), table.labels, "groups")


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the rows so that those which agree in either numbering agree."""
    size = first.max() + second.max() + 2
    pairs = binary_links(first, first.max() + 1 + second, (size, size))
    return connected_components(pairs, directed=False)[1][first]


def read_companions(
    groups: Any, estimator: Any, table: Table, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Number the sales of each home, and the rows that a calibration keeps together.

    Rows of one group with one y are one sale, as on several parcels. Without ``groups``
    the two numberings are the same.
    """
    parcels = inner_rule_columns(estimator).get("exclude")
    if parcels in table.columns:
        homes, _ = inputs.read_levels(table.columns[parcels])
    else:
        homes = inputs.number_homes(table)
    if groups is None:
        return homes, homes
    labels = np.asarray(_read_groups(groups, table), dtype=object)
    columns = [pd.factorize(column)[0] for column in np.atleast_2d(labels.T)]
    rows = pd.Series(y)
    sales = rows.groupby([*columns, y]).ngroup().to_numpy()
    return _joined(homes, sales), rows.groupby(columns).ngroup().to_numpy()


def group_splits(
    table: Table, y: np.ndarray, groups: np.ndarray, count: int, random_state: Any
) -> list[Split]:
    """Return random folds of whole groups."""
    if groups.min() == groups.max():
        raise NotEstimableError(
            "All the rows are of one home or one group, so none can be held out."
        )
    generator = inputs.make_generator(random_state)
    return list(random_folds(table, y, generator, count, groups).split())


def _split_by_groups(splitter: Any, X: Any, y: np.ndarray, groups: Any) -> list[Any]:
    """Split. Some splitters take several columns as groups, such as coordinates."""
    try:
        return list(splitter.split(X, y, groups=groups))
    except ValueError as error:
        if np.ndim(groups) != 2:
            raise
        raise ValueError(
            f"groups has {np.shape(groups)[1]} columns, and cv could not split by them "
            f"({error}). Join them, as with sales.groupby(columns).ngroup()."
        ) from error


def _check_refits(estimator: Any) -> None:
    """Refuse a frozen estimator, and warn of a frozen part that predicts."""
    if is_frozen(estimator):
        raise ValueError(
            "The estimator is frozen, so the folds cannot refit it. If it was fitted "
            "to these rows, pass it unfrozen. If to other rows, set cv='prefit'."
        )
    for part in parts(estimator):
        if isinstance(part, FrozenEstimator) and hasattr(part, "predict"):
            warn(
                f"The {type(part.estimator).__name__} is frozen, so the folds cannot "
                "refit it. If it was fitted to these rows, the intervals are too "
                "narrow."
            )
            return


def _all_rows_at_once(estimator: Any, n_rows: int) -> list[Split]:
    if not is_frozen(estimator):
        raise ValueError(
            "cv='prefit' is for a model that was fitted to other rows. Pass it as "
            "FrozenEstimator(model)."
        )
    rows = np.arange(n_rows)
    return [(rows, rows)]


def _as_positions(splits: Any, n_rows: int) -> list[Split]:
    """Read each fold's rows, from positions or a mask, and check that they differ."""
    rows = np.arange(n_rows)
    try:
        found = [(rows[train], rows[test]) for train, test in splits]
    except IndexError as error:
        raise ValueError(
            f"cv must give positions among the {n_rows} rows of X, not labels: {error}"
        ) from error
    if any(np.isin(test, train).any() for train, test in found):
        raise ValueError(
            "cv fits a fold to some of the rows that it holds out, so the intervals "
            "would be too narrow. Keep each fold's two parts apart."
        )
    return [(train, test) for train, test in found if len(test)]


def make_splits(
    cv: Any,
    estimator: Any,
    X: Any,
    y: np.ndarray,
    groups: Any,
    together: np.ndarray,
    table: Table,
    random_state: Any,
) -> list[Split]:
    """Return the folds. A splitter sees X as the user gave it, locations and all.

    ``groups`` is the user's, and ``together`` numbers the rows that share a fold.
    """
    if isinstance(cv, str):
        inputs.check_option("cv, if it is text,", cv, ["prefit"])
        return _all_rows_at_once(estimator, len(table))
    _check_refits(estimator)
    if isinstance(cv, Integral):
        count = inputs.check_integer("cv", cv, 2)
        table.require_rows(count + 1, f"cv={count}")
        return group_splits(table, y, together, count, random_state)
    splitter = check_cv(cv)
    if groups is None:
        splits = splitter.split(X, y)
    else:
        splits = _split_by_groups(splitter, X, y, _read_groups(groups, table))
    return _as_positions(list(splits), len(table))


def read_fit_params(
    fit_params: dict[str, Any], groups: Any, estimator: Any, table: Table
) -> dict[str, Any]:
    """Put each parameter that has a value per row in X's order, as y is.

    The groups are one of them, if the estimator has a splitter that needs them.
    """
    aligned = dict(fit_params)
    for name, value in fit_params.items():
        is_weight = name.rpartition("__")[2] in ("sample_weight", "precision")
        if is_weight and value is not None and not np.isscalar(value):
            aligned[name] = table.vector(value, name)
        elif isinstance(value, pd.Series) and len(value) == len(table):
            aligned[name] = inputs.align_rows(value, len(table), table.labels, name)
    if groups is not None:
        for name in names_for_groups(estimator):
            aligned.setdefault(name, np.asarray(_read_groups(groups, table)))
    return aligned
