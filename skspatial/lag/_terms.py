"""The columns Q in which rho is expanded.

A recipe is a plain dict, so that a fitted model can make the same columns for new rows.
"""

import re
from collections import Counter
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from skspatial._inputs import (
    Locations,
    Table,
    as_labels,
    as_matrix,
    find_labels,
    list_some,
    read_levels,
)
from skspatial._memory import check_memory
from skspatial._warnings import warn


def indicator_frame(
    table: Table, labels: list[Any], names: list[str], train: Locations | None
) -> pd.DataFrame:
    """Return the chosen columns or, if there are none, flat coordinates."""
    if labels:
        return table.columns[labels].infer_objects().set_axis(names, axis=1)
    locations = table.located("Without indicators=, a rho that varies")
    return pd.DataFrame(locations.planar(train), columns=["x", "y"])


def _levels(column: pd.Series) -> list[Any] | None:
    """Return the categories of a column, or None if it is numeric."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if not declared:
        if column.dtype.kind in "biuf":
            return None
        text = [value for value in column.unique() if isinstance(value, str)]
        if not text or any(re.fullmatch(r"[-+]?\d*[.,]\d+", value) for value in text):
            return None
    order = sorted(set(as_labels(column)), key=str)
    present = read_levels(column, column.cat.categories if declared else order)[1]
    if len(present) > max(2, len(column) // 4):
        raise ValueError(
            f"The indicator {column.name!r} has {len(present)} categories in "
            f"{len(column)} rows. Merge them, or convert the column to numbers."
        )
    return present


def _codes(column: pd.Series, levels: list[Any]) -> np.ndarray:
    return find_labels(levels, as_labels(column), f"the indicator {column.name!r}")


def _monomials(
    names: list[str], power: int, interactions: bool
) -> list[tuple[str, ...]]:
    pure = [(name,) * power for name in names]
    mixed = combinations_with_replacement(names, power) if interactions else []
    return pure + [factors for factors in mixed if len(set(factors)) > 1]


def make_recipe(frame: pd.DataFrame, degree: int, interactions: bool) -> dict[str, Any]:
    """List the terms up to a degree, less those that earlier terms already span."""
    levels = {name: _levels(column) for name, column in frame.items()}
    frame = frame.assign(
        **{
            name: np.array(found, object)[_codes(frame[name], found)]
            for name, found in levels.items()
            if found is not None
        }
    )
    numeric = [name for name in frame if levels[name] is None]
    ranges = {}
    for name, values in zip(numeric, as_matrix(frame[numeric]).T, strict=True):
        spread = np.abs(values - values.mean()).max()
        ranges[name] = (values.min(), values.max(), values.mean(), spread or 1.0)
    most = (
        comb(len(numeric) + degree, degree) if interactions else len(numeric) * degree
    )
    check_memory(40.0 * len(frame) * most, f"degree={degree}", "Lower degree.")

    terms = [{"name": "const", "degree": 0, "factors": ()}]
    for power in range(1, degree + 1):
        for factors in _monomials(numeric, power, interactions):
            parts = [n if p == 1 else f"{n}^{p}" for n, p in Counter(factors).items()]
            terms.append({"name": "*".join(parts), "degree": power, "factors": factors})
        for name, found in levels.items() if power == 1 else ():
            for level in (found or [])[1:]:
                share = float((frame[name] == level).mean())
                term = {"name": f"{name}={level}", "degree": 1, "factors": ()}
                terms.append(term | {"level": (name, level, share)})
    recipe = {"ranges": ranges, "levels": levels, "terms": terms}

    kept = new_directions(expand(frame, recipe), np.empty((len(frame), 0)))
    return recipe | {"terms": [terms[position] for position in kept]}


def new_directions(columns: np.ndarray, basis: np.ndarray) -> list[int]:
    """List the columns that neither an orthonormal basis nor earlier columns span."""
    kept = []
    for position, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / size])
            kept.append(position)
    return kept


def expand(frame: pd.DataFrame, recipe: dict[str, Any]) -> np.ndarray:
    """Return the terms, scaled. Indicators stay within their training range."""
    scaled, codes, unseen = {}, {}, {}
    for name, (low, high, mean, spread) in recipe["ranges"].items():
        scaled[name] = (
            np.clip(as_matrix(frame[name].to_frame())[:, 0], low, high) - mean
        ) / spread
    for name, levels in recipe["levels"].items():
        if levels is not None:
            codes[name] = _codes(frame[name], levels)
            unseen[name] = codes[name] < 0
            if unseen[name].any():
                warn(
                    f"The indicator {name!r} has categories that the fit did not see "
                    f"({list_some(frame[name][unseen[name]].unique())}). They take the "
                    "average rho.",
                )
    columns = np.ones((len(frame), len(recipe["terms"])))
    for position, term in enumerate(recipe["terms"]):
        for name in term["factors"]:
            columns[:, position] *= scaled[name]
        if "level" in term:
            name, level, share = term["level"]
            own = codes[name] == recipe["levels"][name].index(level)
            columns[:, position] = np.where(unseen[name], share, own)
    return columns


def term_units(recipe: dict[str, Any]) -> np.ndarray:
    """Return what ``expand`` divided each term by."""
    spreads = {name: bounds[3] for name, bounds in recipe["ranges"].items()}
    return np.array(
        [np.prod([spreads[f] for f in t["factors"]]) for t in recipe["terms"]]
    )


def n_terms(recipe: dict[str, Any], degree: int) -> int:
    """Count the terms up to a degree."""
    return sum(term["degree"] <= degree for term in recipe["terms"])
