"""Notice when a rule mostly links rows to others at their own location.

In a panel those are a unit's own other periods, and its lasting effect then passes for
spatial dependence. Flats in one building and resales share locations too. A panel is
told from them by one rule: its rows mostly fill a grid of sites by periods.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.parameters import is_integer
from skspatial._inputs.places.contiguity import is_polygon
from skspatial._inputs.places.locations import Locations
from skspatial._inputs.rows.crowds import MOST_PER_SITE, rows_at_site
from skspatial._inputs.rule import as_neighbors, is_past_only
from skspatial._inputs.tables.copies import hash_rows
from skspatial._inputs.tables.table import Table
from skspatial._runtime.warning import warn

# Sites for each row. Two full periods give 0.5, and this leaves room for gaps.
_MOST_SITES = 0.65
# Without a column of periods, fewer points than this may as well be like buildings.
_FEWEST_UNITS = 20
# Ties are warned of when they give the average row more links than this.
_MOST_TIES = 4 * MOST_PER_SITE
_LEAST_FILL = 0.6


def _may_hold_periods(column: pd.Series, n_sites: int) -> bool:
    """Tell dates, years and waves from floors, which ever fewer sites have."""
    values = pd.Series(column.unique(), dtype=object).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype) or values.dtype.kind == "M":
        return True
    if values.dtype.kind in "iuf" and values.between(1900, 2100).all():
        return True
    has_units_enough = n_sites >= _FEWEST_UNITS
    return has_units_enough and column.value_counts().min() >= _LEAST_FILL * n_sites


def _find_period(table: Table, sites: np.ndarray) -> pd.Series | None:
    """Return a column or index level of periods that hardly any site has twice."""
    candidates = [column for _, column in table.columns.items()]
    candidates += table.extras.values()
    if table.index.nlevels > 1 or not table.index.is_unique:
        candidates += [level for _, level in table.index.to_frame().items()]
    found = []
    for column in candidates:
        periods, distinct = pd.factorize(column, use_na_sentinel=False)
        n_visits = len(pd.unique(sites * len(distinct) + periods))
        if n_visits >= 0.98 * len(sites) and _may_hold_periods(column, sites.max() + 1):
            found.append(column)
    return min(found, key=lambda column: column.nunique(), default=None)


def _fills_a_grid(table: Table, sites: np.ndarray, period: pd.Series | None) -> bool:
    """Tell whether the rows mostly fill a grid of sites by periods.

    With no column of periods, there are as many as any site has rows. The grid must
    then be fuller, and more evenly filled than by chance. Copies are no periods.
    """
    counts = np.bincount(sites)
    if period is not None and counts.mean() >= _LEAST_FILL * period.nunique():
        return True
    if len(counts) < _FEWEST_UNITS and not is_polygon(table.located("A rule")).all():
        return False
    if counts.mean() < 0.75 * counts.max() or counts.var() > counts.mean() / 4:
        return False
    rows = pd.DataFrame({"site": sites, "features": hash_rows(table.columns)})
    return table.columns.shape[1] == 0 or len(rows.drop_duplicates()) > len(counts)


def warn_of_crowds(w: Any, table: Table) -> None:
    """Warn, before any is built, if ties will give links by the square of the rows."""
    rule = as_neighbors(w)
    if rule.max_per_site is not None or rule.within is not None:
        return
    counts = rows_at_site(table)
    if counts.mean() <= _MOST_TIES:
        return
    most = MOST_PER_SITE
    if isinstance(rule.k, int):
        most = max(most, 2 * rule.k + 2)
    remedy = rule.set_params(max_per_site=most)
    warn(
        f"Up to {counts.max():,} rows share one location, and w={w!r} links each to "
        f"all the others there: about {counts.sum():,} links, whose time and memory "
        f"grow with the square of the rows. Pass w={remedy!r}."
    )


def _panel_advice(w: Any, period: pd.Series | None) -> str:
    """Write the rule that links each period by itself."""
    name = "period" if period is None else period.name
    if is_past_only(w):
        return (
            "Add exclude= with the units' ids or, for neighbours in the same period, "
            f"use within={name!r} in place of before="
        )
    rule = as_neighbors(w).set_params(within=name)
    if period is None:
        return f"Add the periods to X as a column, and pass w={rule!r}"
    return f"Pass w={rule!r}"


def _mostly_linked_to_own_site(links: sparse.csr_array, locations: Locations) -> bool:
    """Tell whether sites have several rows as a rule, and many of those are linked."""
    n_rows = len(locations.xy)
    # Counting distinct values of x is the cheaper test, and settles most tables.
    if len(pd.unique(locations.xy[:, 0])) > _MOST_SITES * n_rows:
        return False
    sites = locations.site_codes()
    if sites.max() + 1 > _MOST_SITES * n_rows:
        return False
    rows, columns = links.nonzero()
    return len(pd.unique(rows[sites[rows] == sites[columns]])) >= 0.3 * n_rows


def warn_of_shared_sites(
    w: Any, links: sparse.csr_array, table: Table, *, may_span_periods: bool
) -> None:
    """Refuse a rule that links a panel's units to themselves, and warn of crowds.

    The first is no fault where the links ``may_span_periods``, or where ``exclude``
    says which rows are one unit.
    """
    locations = table.located("A rule")
    if not _mostly_linked_to_own_site(links, locations):
        return
    sites = locations.site_codes()
    n_sites = sites.max() + 1
    if n_sites > 3 and not may_span_periods and "exclude" not in table.extras:
        period = _find_period(table, sites)
        if _fills_a_grid(table, sites, period):
            raise ValueError(
                f"X looks like a panel, with {len(table)} rows for {n_sites} units, "
                f"and w={w!r} links a unit to its own other periods. Lasting "
                "differences between units then pass for spatial dependence. "
                f"{_panel_advice(w, period)}. If the rows at one location are not one "
                "unit, give each an id, and name that column in Neighbors(exclude=)."
            )
    if is_integer(w):
        crowded = np.mean(np.bincount(sites)[sites] > w)
        if crowded > 0.5:
            warn(
                f"{crowded:.0%} of the rows share their location with at least {w} "
                f"others, so w={w} links them to no other location."
            )
