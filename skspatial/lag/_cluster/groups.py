"""Sort rows into groups, by a column or by a scan."""

from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd
from sklearn.base import clone

from skspatial import _inputs as inputs
from skspatial._inputs import FittedModel, Table, list_some
from skspatial._inputs.tables.categories import level_codes, warn_of_unseen
from skspatial._runtime.warning import warn
from skspatial.exceptions import NotEstimableError


class RowGrouping(TypedDict):
    """What a fit needs to place new rows in groups. As a dict, it pickles plainly.

    It has either the label of a ``column``, with its ``levels``, or a fitted ``scan``.
    ``shares`` are the groups' shares of the training rows.
    """

    column: Any
    levels: NotRequired[list[Any]]
    scan: Any
    names: list[str]
    shares: np.ndarray


def is_scan(source: Any) -> bool:
    """Tell a scan from the name of a column."""
    return hasattr(source, "get_params")


def scans_of(groupings: list[RowGrouping]) -> list[Any]:
    """Return the fitted scans behind some groupings."""
    return [grouping["scan"] for grouping in groupings if grouping["scan"] is not None]


def _rule_role(parameter: str, number: int) -> str:
    """Name the role of a column that a scan's ``Neighbors`` rule names."""
    return f"{parameter}, in the w of scan {number + 1},"


def scan_columns(scans: list[Any]) -> dict[str, Any]:
    """Return the columns of X that some scans name, by their role."""
    roles: dict[str, Any] = {}
    for number, scan in enumerate(scans):
        time = getattr(scan, "time", None)
        if time is not None and roles.setdefault("time", time) != time:
            raise ValueError("The scans name different columns in time. Use one.")
        for parameter, column in inputs.rule_columns(getattr(scan, "w", None)).items():
            roles[_rule_role(parameter, number)] = column
    return roles


def _shares(codes: np.ndarray, n_groups: int) -> np.ndarray:
    return np.bincount(codes, minlength=n_groups) / len(codes)


def from_column(
    column: pd.Series, name: str, modelled: np.ndarray, least: int, purpose: str
) -> tuple[RowGrouping, np.ndarray]:
    """Return a column's grouping, and the group of each row.

    Every group needs ``least`` modelled rows for the ``purpose`` that errors name.
    """
    order = column.cat.categories if column.dtype == "category" else None
    codes, levels = inputs.read_levels(column, order)
    too_small = np.bincount(codes, modelled) < least
    if too_small.any():
        problem = f"{purpose} needs at least {least}"
        if not modelled[too_small[codes]].all():
            problem += ", and rows with no earlier neighbour do not count"
        raise ValueError(
            f"The groups {list_some(pd.Index(levels)[too_small])} of {name!r} have too "
            f"few rows: {problem}. Merge them with others."
        )
    grouping = RowGrouping(
        column=column.name,
        levels=levels,
        scan=None,
        names=[f"{name}={level}" for level in levels],
        shares=_shares(codes, len(levels)),
    )
    return grouping, codes


def check_scan(scan: Any, subject: str) -> None:
    """Refuse a scan that does not look at this ``subject``, "mean" or "variance"."""
    subjects = ["mean", "slope"] if subject == "mean" else [subject]
    if getattr(scan, "subject", None) not in subjects:
        wanted = "NormalScan or SlopeScan" if subject == "mean" else "VarianceScan"
        raise ValueError(
            f"{subject}_groups must be a column or a {wanted}, not a "
            f"{type(scan).__name__}."
        )


def for_sites(scan: Any, number: int, table: Table) -> Any:
    """Return a copy of a scan that reads a table's sites, and not the user's X."""
    scan = clone(scan).set_params(coords=None, crs=None, estimator=None)
    if scan.time is not None:
        scan.set_params(time=table.extras["time"].name)
    for parameter in inputs.rule_columns(scan.w):
        column = table.extras[_rule_role(parameter, number)]
        scan.w.set_params(**{parameter: column.name})
    return scan


def fit_scan(
    scan: Any,
    table: Table,
    model: FittedModel,
    least: int,
    fit_params: dict[str, Any],
) -> None:
    """Fit a scan, with clusters of ``least`` rows unless that is over a quarter."""
    least = min(least, len(table) // 4)
    if least > scan.min_cluster_size:
        scan.set_params(min_cluster_size=least)
        most = scan.max_cluster_size
        if isinstance(most, float):
            most = int(most * len(table) + 1e-9)
        if isinstance(most, int) and 0 < most < least:
            raise NotEstimableError(
                f"This model needs {scan.subject} clusters of at least {least} rows, "
                f"which max_cluster_size={scan.max_cluster_size} does not allow. "
                "Raise it."
            )
    scan.fit(table.hand_on_sites("A scan for groups"), model, **fit_params)


def from_labels(
    scan: Any, labels: np.ndarray, number: int
) -> tuple[RowGrouping, np.ndarray]:
    """Return a fitted scan's grouping, and the group of each row with these labels.

    ``number`` is the scan's position among the estimator's scans.
    """
    names = [f"{scan.subject} cluster {i}" for i in range(scan.n_clusters_)]
    if scan.subject != "variance" and number > 0:
        names = [f"{name} of scan {number + 1}" for name in names]
    names = ["no cluster", *names]
    codes = labels + 1
    shares = _shares(codes, len(names))
    return RowGrouping(column=None, scan=scan, names=names, shares=shares), codes


def from_fitted_scan(
    scan: Any, table: Table, number: int
) -> tuple[RowGrouping, np.ndarray]:
    """Take the clusters of a scan that was fitted already, as they are."""
    labels = scan.predict(table.hand_on_sites("A scan for groups"))
    return from_labels(scan, labels, number)


def without_unmodelled_clusters(
    grouping: RowGrouping, codes: np.ndarray, modelled: np.ndarray
) -> tuple[RowGrouping, np.ndarray]:
    """Merge into the base group the clusters that are mostly rows not modelled.

    Too little of such a cluster is in the likelihood to estimate its variance.
    """
    kept = np.bincount(codes, modelled) >= np.bincount(codes) / 2
    kept[0] = True
    if kept.all():
        return grouping, codes
    names = pd.Index(grouping["names"])
    warn(
        f"Most rows of {list_some(names[~kept])} have no earlier neighbour, so they "
        "are not modelled, and the cluster gets no variance of its own."
    )
    codes = np.where(kept, kept.cumsum() - 1, 0)[codes]
    grouping = grouping.copy()
    grouping["names"] = list(names[kept])
    grouping["shares"] = _shares(codes, int(kept.sum()))
    return grouping, codes


def place_rows(grouping: RowGrouping, table: Table) -> np.ndarray:
    """Return the group of each new row, or -1 for one that the fit did not see."""
    if grouping["scan"] is not None:
        return grouping["scan"].predict(table.hand_on_sites("A scan for groups")) + 1
    column = table.columns[grouping["column"]]
    inputs.as_labels(column)  # refuses gaps
    codes = level_codes(column, grouping["levels"])
    warn_of_unseen(column, codes)
    return codes
