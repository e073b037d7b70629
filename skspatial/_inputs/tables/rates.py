"""Recognise a y that is a rate of small counts, which no test of values suits."""

import numpy as np
import pandas as pd

from skspatial._inputs.tables.table import Table

# Counts are small if half of the rows with a case have fewer than this.
_SMALL = 10
# Whole numbers show only among so many distinct rates, and to within their rounding.
_FEWEST_RATES = 15
_ROUNDING = 0.03
_SAMPLED_ROWS = 500


def _gives_small_counts(rates: np.ndarray, sizes: np.ndarray) -> bool:
    """Tell whether rates times sizes are small multiples of one unit."""
    products = (rates * sizes)[rates > 0]
    if not products.min() > 0:
        return False
    for least_count in (1, 2, 3):
        counts = products * least_count / products.min()
        are_whole = np.abs(counts - counts.round()) < _ROUNDING * np.sqrt(counts)
        if np.median(counts) < _SMALL and are_whole.mean() > 0.9:
            return True
    return False


def refuse_rates(table: Table, y: np.ndarray, precision: np.ndarray | None) -> None:
    """Refuse a y that, times the precision or a column of X, gives small counts."""
    rows = slice(None, None, max(len(y) // _SAMPLED_ROWS, 1))
    rates = y[rows]
    if table.is_handed_on or y.min() < 0 or len(pd.unique(rates)) < _FEWEST_RATES:
        return
    if np.ptp(rates[rates > 0]) < rates[rates > 0].min():  # as log prices are
        return
    if _gives_small_counts(rates, np.ones(len(rates))):  # so it is no rate
        return
    numeric = (
        table.columns.iloc[rows].select_dtypes(["integer", "floating"]).dropna(axis=1)
    )
    sizes = {
        f"column {label!r}": column.to_numpy(float) for label, column in numeric.items()
    }
    if precision is not None:
        sizes = {"the precision": precision[rows]} | sizes
    for name, column in sizes.items():
        if np.isfinite(column).all() and _gives_small_counts(rates, column):
            raise ValueError(
                f"y looks like small counts divided by {name}. The typical rate of a "
                "small population is low, which throws up false clusters. Give "
                "CountScan the counts and their exposure, or diagnose a Poisson model "
                "of them."
            )
