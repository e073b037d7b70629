"""Faults of the whole map: errors that are off everywhere, or that rise over time."""

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import FittedModel, Table, dates
from skspatial.scan._statistics.fitting import cut_off
from skspatial.workflow._diagnose.table import BIAS, TIME_TREND, Row, skipped

# Neighbours' errors may be related, so the tests go by so many blocks each way.
_BLOCKS = 4
# In deviations of the errors. Skewed errors, and a fit out of fold, give as much.
_LEAST_BIAS = 0.1


def _pvalue(terms: np.ndarray, table: Table) -> float:
    """Test that terms average zero, by their sums in blocks of the map."""
    x, y = table.located("diagnose").planar().T
    strips = np.ceil(_BLOCKS * pd.Series(x).rank(pct=True))
    blocks = np.ceil(_BLOCKS * pd.Series(y).groupby(strips).rank(pct=True))
    means = pd.Series(terms).groupby([strips, blocks]).mean()
    return float(2 * stats.t.sf(abs(means.mean()) / means.sem(), len(means) - 1))


def _order_in_time(table: Table) -> np.ndarray | None:
    """Return each row's share of earlier rows, if X has dates that differ."""
    columns = [
        table.extras[role] for role in ("time", "before") if role in table.extras
    ]
    columns += [
        column for _, column in table.columns.items() if column.dtype.kind == "M"
    ]
    if not columns or columns[0].hasnans or columns[0].nunique() < 2:
        return None
    return dates.read_dates(columns[0]).rank(pct=True).to_numpy()


def bias_tests(model: FittedModel, table: Table) -> dict[str, Row]:
    """Return the errors' median, and their rise from the first date to the last."""
    if model.name is None:
        return dict.fromkeys([BIAS, TIME_TREND], skipped("only for models"))
    errors = model.innovations
    centered = cut_off(errors, errors)
    least = _LEAST_BIAS * centered.std()
    median = float(np.median(errors))
    rows = {BIAS: skipped("the errors average about zero")}
    if min(median, errors.mean()) > least or max(median, errors.mean()) < -least:
        rows[BIAS] = Row(median, _pvalue(errors, table), "the median error")
    order = _order_in_time(table)
    if order is None:
        return rows | {TIME_TREND: skipped("needs dates")}
    rise = float(np.polyfit(order, centered, 1)[0])
    pvalue = _pvalue(centered * (order - order.mean()), table)
    is_small = abs(rise) * order.std() < least
    note = "the errors' rise over all the dates"
    return rows | {TIME_TREND: Row(rise, np.nan if is_small else pvalue, note)}
