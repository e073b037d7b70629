"""Pair a fitted model's rows with those of X, by the rules of ``rows.identity``."""

from typing import NoReturn

import numpy as np
import pandas as pd

from skspatial._inputs.models.fitted import Examined, PanelModel, within_units
from skspatial._inputs.rows import evidence
from skspatial._inputs.rows.identity import (
    has_real_labels,
    odd_ones,
    one_to_one,
    rows_by_label,
)
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table

# Columns with fewer distinct values than this can hold the same ones by chance.
_VARIED = 10
# A column and its transform, such as its logarithm, are more correlated than this.
_LEAST_CORRELATION = 0.3


def _explain_left_out_rows(model: Examined, table: Table, name: str) -> None:
    """Refuse an X that still has the rows which the fit went without."""
    if len(table) <= len(model.y):
        return
    found = rows_by_label(model.labels, table.labels, name)
    if model.left_out:
        cause = f"It dropped {model.left_out}."
    elif found is not None and (found >= 0).sum() == len(model.y):
        cause = "It was fitted on fewer, or dropped rows with missing values."
    else:
        return
    if found is not None:
        cause += f" {odd_ones(model.labels, table.index, found, name)}"
    raise ValueError(
        f"{name} has {len(model.y)} rows and X has {len(table)}: the lengths are "
        f"inconsistent. {cause} Leave those rows out of X too."
    )


def _refuse_order(columns: list[str], name: str) -> NoReturn:
    raise ValueError(
        f"X seems to be in another order than the rows of {name}: its columns "
        f"{list_some(columns)} do not line up with the model's. They share no labels, "
        "so only their order can pair them. Pass X in the order of the fit or, if "
        "those columns are other variables, leave them out."
    )


def match_cross_section(model: Examined, table: Table, name: str) -> np.ndarray:
    """Return the model's row for each of X's. ``name`` is the model's, for messages."""
    _explain_left_out_rows(model, table, name)
    found = one_to_one(model.labels, len(model.y), table.labels, len(table), name)
    if has_real_labels(model.labels) and has_real_labels(table.labels):
        assert found is not None
        if (found < 0).any():
            raise ValueError(
                f"The index of X does not match the rows of {name}. "
                f"{odd_ones(model.labels, table.index, found, name)} Pass the rows "
                "that it was fitted on, under the same labels."
            )
        return found
    if found is None or (found < 0).any():
        found = np.arange(len(table))
    odd = evidence.reordered_columns(model.variables().iloc[found], table.numbers())
    if odd:
        _refuse_order(odd, name)
    return found


def _changes(frame: pd.DataFrame, n_periods: int) -> list[tuple[object, np.ndarray]]:
    """Return the columns less their unit and period means, with a variance of one.

    This is the same whether a model kept its variables as they were given, or took out
    some or all of those means. Columns with nothing left are dropped.
    """
    changes = []
    for label, column in frame.items():
        values = column.to_numpy(dtype=float)
        by_period = within_units(values, n_periods).reshape(n_periods, -1)
        rest = (by_period - by_period.mean(axis=1, keepdims=True)).ravel()
        if rest.std() > 1e-9 * np.abs(values).max():
            changes.append((label, rest / rest.std()))
    return changes


def _is_reordering(label: object, ours: np.ndarray, variables: list) -> bool:
    """Tell whether a column of X is one of the model's variables, in another order."""
    if any(np.allclose(ours, theirs, atol=1e-4) for _, theirs in variables):
        return False
    ascending = np.sort(ours)
    varied = 1 + np.count_nonzero(np.diff(ascending) > 1e-6) >= _VARIED
    for their_label, theirs in variables:
        same_values = np.allclose(ascending, np.sort(theirs), atol=1e-4)
        same_name = isinstance(label, str) and label == their_label
        if same_values and (varied or same_name):
            return True
        if same_name and abs(np.mean(ours * theirs)) < _LEAST_CORRELATION:
            return True
    return False


def check_panel_order(model: PanelModel, table: Table, name: str) -> None:
    """Refuse an X that holds a panel model's variables in another order."""
    one_to_one(None, len(model.y), table.labels, len(table), name)
    n_units = model.units.max() + 1
    n_periods = len(model.y) // n_units
    numbers = table.numbers()
    variables = _changes(model.variables(), n_periods)

    # spreg takes any rows to come period by period, so such a fit is itself wrong.
    unit_by_unit = np.arange(len(table)).reshape(n_periods, n_units).T.ravel()
    for label, ours in _changes(numbers.iloc[unit_by_unit], n_periods):
        if any(np.allclose(ours, theirs, atol=1e-4) for _, theirs in variables):
            raise ValueError(
                f"X is in another order than the rows of {name}: its column {label!r} "
                "lines up with the model's only if its periods and units change "
                "places. spreg needs every unit in the first period, then the same "
                "units in the second, and so on. Sort the data so, for the fit too."
            )

    odd = [
        str(label)
        for label, ours in _changes(numbers, n_periods)
        if _is_reordering(label, ours, variables)
    ]
    if not odd:
        # Pooled and random effects models keep their variables, also those that never
        # change. Other models keep only the names, so names are no evidence here.
        unnamed = pd.DataFrame(model.variables().to_numpy())
        odd = evidence.reordered_columns(unnamed, numbers)
    if odd:
        _refuse_order(odd, name)
