"""The space-time permutation model of Kulldorff et al. (2005), for cases alone.

The cases are counted on a grid of sites by periods. A cell expects its site's cases
times its period's cases, over all cases, and the null permutes the cases' dates.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from skspatial._inputs import Table
from skspatial._numerics.counts import CountLaw
from skspatial._runtime.memory import check_memory
from skspatial.scan._statistics.base import Data
from skspatial.scan._statistics.count import Counts, Null, dealt_anew

_BALANCING_STEPS = 20


def make_grid(cases: Table, periods: np.ndarray) -> tuple[Table, np.ndarray]:
    """Return a row for each site in each period that has a case, and each case's."""
    locations = cases.located("A scan")
    sites = locations.site_codes()
    _, at_site = np.unique(sites, return_index=True)
    _, in_period, periods = np.unique(periods, return_index=True, return_inverse=True)
    n_cells = len(at_site) * len(in_period)
    check_memory(
        2000.0 * n_cells,
        f"A grid of {len(at_site):,} sites by {len(in_period):,} periods",
        "Use a longer period or fewer dates, or move the cases to their districts.",
    )
    dates = cases.extras["time"].iloc[np.tile(in_period, len(at_site))]
    grid = Table(
        columns=pd.DataFrame(index=range(n_cells)),
        labelled=False,
        locations=locations.take(at_site.repeat(len(in_period))),
        extras={"time": dates.reset_index(drop=True)},
    )
    return grid, sites * len(in_period) + periods


def expected_from_margins(
    counts: np.ndarray, sites: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    """Return counts with the same totals by site and by period, and no interaction.

    A whole grid takes one step. One that has lost a cluster's cells takes more.
    """
    expected = np.ones(len(counts))
    for _ in range(_BALANCING_STEPS):
        for groups in (sites, periods):
            totals = np.bincount(groups, expected) + np.finfo(float).tiny
            expected *= (np.bincount(groups, counts) / totals)[groups]
    return expected


def _with_dates_permuted(
    cells: np.ndarray,
    sites: np.ndarray,
    periods: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """Count cases anew. ``cells`` has the position of each site and period."""
    drawn = cells[sites, generator.permutation(periods)]
    return np.bincount(drawn, minlength=cells.size)


@dataclass(frozen=True)
class Cases(Counts):
    """Where and when are there more cases than the place and the time account for?"""

    def _null(self, data: Data, rows: np.ndarray) -> Null:
        assert self.sites is not None and data.periods is not None
        counts = self.counts[rows]
        sites = self.sites[rows]
        _, periods = np.unique(data.periods.codes[rows], return_inverse=True)
        law = CountLaw(expected_from_margins(counts, sites, periods))
        null = dealt_anew(counts, law)
        if len(rows) < len(self.counts):  # a date might fall in a cell that is gone
            return null
        cells = np.empty((sites.max() + 1, periods.max() + 1), dtype=int)
        cells[sites, periods] = np.arange(len(rows))
        cases = np.arange(len(rows)).repeat(counts.astype(int))
        draw = partial(_with_dates_permuted, cells, sites[cases], periods[cases])
        return replace(null, draw=draw)

    def describe_null(self, data: Data) -> str:
        """Say what is permuted."""
        return ", of the cases' dates"

    def remedy(self, kind_of_errors: str) -> str:
        """Offer none, since a lasting pattern over the map makes no cluster here."""
        return ""
