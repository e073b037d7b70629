"""Everything that a scan's reports are made from."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Table, dates
from skspatial.scan._statistics import Statistic


@dataclass(frozen=True)
class Timing:
    """The calendar of a scan with dates, and where and when its clusters are.

    ``whole_run`` and ``runs`` have a row (first period, last period) for the calendar
    and for each cluster. ``areas`` has each window's rows of all periods.
    """

    calendar: dates.Calendar
    prospective: bool
    whole_run: np.ndarray
    runs: np.ndarray
    areas: list[np.ndarray]


@dataclass(frozen=True)
class ScanResult:
    """A fitted scan's settings and results, named as on the estimator.

    ``source`` words what was tested, and ``score`` is ``statistic_``. ``projected``
    says whether permutations were projected off a design, and ``how_permuted`` what
    they kept together. ``graph`` has the links of graph windows, and ``cautions`` the
    warnings that the fit gave.
    """

    statistic: Statistic
    source: str
    window: str
    search: str
    alternative: str
    permutations: int
    alpha: float
    secondary: str | None
    max_clusters: int | None
    projected: bool
    how_permuted: str
    rows: Table
    graph: sparse.csr_array | None
    timing: Timing | None
    values: np.ndarray
    labels: np.ndarray
    members: list[np.ndarray]
    clusters: pd.DataFrame
    n_clusters: int
    score: float
    pvalue: float
    gumbel_pvalue: float
    null_distribution: np.ndarray
    cautions: list[str]

    def geometry(self) -> gpd.GeoSeries:
        """Return the geometry of the rows that were scanned, under their labels."""
        return self.rows.located("A map").geometry(self.rows.index)
