"""The suspect rows, and what the tests would say without them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skspatial._inputs import FittedModel, column_basis
from skspatial.scan._clusters.noise import Outliers
from skspatial.workflow._diagnose.rows import Row

# Outliers with less than this share of the squared error are a city's usual tails.
_SWAYING_SHARE = 0.1


def outlier_frame(
    outliers: Outliers, errors: np.ndarray, index: pd.Index
) -> pd.DataFrame:
    """Describe the outliers under their rows' labels."""
    columns = {
        "position": outliers.rows,
        "error": errors[outliers.rows],
        "local_median": outliers.levels,
        "score": outliers.scales,
    }
    return pd.DataFrame(columns, index[outliers.rows])


def excess_by_row(outliers: Outliers, n_rows: int) -> np.ndarray:
    """Return what pulling the outliers in takes off each row's y."""
    excess = np.zeros(n_rows)
    excess[outliers.rows] = outliers.excess
    return excess


def pull_in(model: FittedModel, outliers: Outliers) -> FittedModel:
    """Describe the fit as it would be with the outliers at their neighbours' edge."""
    excess = excess_by_row(outliers, len(model.y))
    change = excess
    if model.design is not None:  # a refit takes back what they did to the slopes
        basis = column_basis(model.design)
        change = excess - basis @ (basis.T @ excess)
    return replace(model, y=model.y - excess, innovations=model.innovations - change)


def may_sway_rho_drift(model: FittedModel, calmed: FittedModel) -> bool:
    """Tell whether the slowest test is worth running again without the outliers.

    It names the fault only after a lag model.
    """
    share = 1 - np.var(calmed.innovations) / np.var(model.innovations)
    return "lag" in model.terms and bool(share >= _SWAYING_SHARE)


def swayed_tests(
    as_given: dict[str, Row], pulled_in: dict[str, Row], alpha: float
) -> tuple[list[str], list[str]]:
    """Name the tests that reject only without the outliers, and only with them."""
    blinded = []
    fooled = []
    for name, row in pulled_in.items():
        if row.pvalue <= alpha < as_given[name].pvalue:
            blinded.append(name)
        elif as_given[name].pvalue <= alpha < row.pvalue:
            fooled.append(name)
    return blinded, fooled


def with_second_pvalue(row: Row, pulled_in: Row) -> Row:
    """Add to a row's note the p-value without the outliers."""
    remark = f"p = {pulled_in.pvalue:.2g} without the outliers"
    if row.note:
        remark = f"{row.note}; {remark}"
    return row._replace(note=remark)
