"""Groups of rows, from a column or a scan, and the design that they give.

A grouping is a plain dict, so that a fitted model can place new rows in it. It has the
``column`` or the fitted ``scan``, and its groups' ``levels``, ``names`` and ``shares``.
Group 0 is the base: a column's first level, or the rows in no cluster.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skspatial._inputs import (
    FittedModel,
    Table,
    as_labels,
    find_labels,
    list_some,
    read_levels,
)
from skspatial._warnings import warn

Grouping = dict[str, Any]


def is_scan(source: Any) -> bool:
    """Tell a scan from the name of a column."""
    return hasattr(source, "get_params")


def _grouping(codes: np.ndarray, names: list[str], **source: Any) -> Grouping:
    shares = np.bincount(codes, minlength=len(names)) / len(codes)
    return {"column": None, "scan": None, "names": names, "shares": shares} | source


def from_column(
    table: Table, label: Any, name: str, least: int, purpose: str
) -> tuple[Grouping, np.ndarray]:
    """Return a column's groups, of at least ``least`` rows, and the rows' codes."""
    column = table.columns[label]
    order = column.cat.categories if column.dtype == "category" else None
    codes, levels = read_levels(column, order)
    if (small := np.bincount(codes) < least).any():
        raise ValueError(
            f"The groups {list_some(pd.Index(levels)[small])} of {name!r} have too few "
            f"rows: {purpose} needs at least {least}. Merge them with others."
        )
    names = [f"{name}={level}" for level in levels]
    return _grouping(codes, names, column=label, levels=levels), codes


def from_scan(
    table: Table, scan: Any, subject: str, model: FittedModel, least: int, **fit: Any
) -> tuple[Grouping, np.ndarray]:
    """Scan a model's innovations for clusters of at least ``least`` rows."""
    if getattr(scan, "subject", None) != subject:
        wanted = "NormalScan" if subject == "mean" else "VarianceScan"
        raise ValueError(
            f"{subject}_groups must be a column or a {wanted}, not a "
            f"{type(scan).__name__}."
        )
    scan = clone(scan).set_params(coords=None, crs=None, estimator=None)
    if scan.time is not None:
        scan.set_params(time=table.extras["time"].name)
    least = min(least, len(table) // 4)
    scan.set_params(min_cluster_size=max(scan.min_cluster_size, least))
    codes = scan.fit(table.sites("A scan for groups"), model, **fit).labels_ + 1
    names = ["no cluster", *(f"{subject} cluster {i}" for i in range(scan.n_clusters_))]
    return _grouping(codes, names, scan=scan), codes


def group_codes(grouping: Grouping, table: Table) -> np.ndarray:
    """Return the group of each new row, or -1 for one that the fit did not see."""
    if grouping["scan"] is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*far from the rows")  # said already
            return grouping["scan"].predict(table.sites("A scan for groups")) + 1
    labels = as_labels(table.columns[grouping["column"]])
    codes = find_labels(grouping["levels"], labels, "mean_groups")
    if (unseen := codes < 0).any():
        warn(
            f"The fit did not see the groups {list_some(pd.unique(labels[unseen]))}, "
            f"so {unseen.sum()} rows take the average of the groups' effects."
        )
    return codes


def group_columns(
    features: np.ndarray,
    groupings: list[Grouping],
    codes: list[np.ndarray],
    varying: list[int],
) -> np.ndarray:
    """Return every grouping's dummies, then the first's times each varying feature."""
    dummies = [
        np.where(
            own[:, None] < 0, g["shares"], own[:, None] == np.arange(len(g["names"]))
        )[:, 1:]
        for g, own in zip(groupings, codes, strict=True)
    ]
    products = [dummies[0] * features[:, [j]] for j in varying] if dummies else []
    return np.hstack([np.empty((len(features), 0)), *dummies, *products])


def describe_columns(
    names: list[str], groupings: list[Grouping], varying: list[int]
) -> pd.DataFrame:
    """Name the columns of ``group_columns``, with their grouping, group and feature."""
    rows = [
        (name, which, group, -1)
        for which, grouping in enumerate(groupings)
        for group, name in enumerate(grouping["names"])
    ]
    rows += [
        (f"{names[j]} * {name}", 0, group, j)
        for j in (varying if groupings else [])
        for group, name in enumerate(groupings[0]["names"])
    ]
    table = pd.DataFrame(rows, columns=["name", "grouping", "group", "feature"])
    table = table.astype({"grouping": int, "group": int, "feature": int})
    return table[table["group"] > 0].reset_index(drop=True)
