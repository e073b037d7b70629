"""What a fitted scan found, as its summary and its maps read it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import Table, dates
from skspatial.scan._statistics import Statistic


class When(NamedTuple):
    """A dated scan's calendar, and each cluster's run and its area's rows."""

    calendar: dates.Calendar
    runs: np.ndarray
    areas: list[np.ndarray]


class ScanResult(NamedTuple):
    """The fitted attributes of a scan, with the rows and the parameters behind them.

    Only graph windows have a ``graph``.
    """

    statistic: Statistic
    parameters: dict[str, Any]
    rows: Table
    values: np.ndarray
    clusters: pd.DataFrame
    members: list[np.ndarray]
    labels: np.ndarray
    source: str
    kind_of_errors: str
    is_projected: bool
    cautions: list[str]
    when: When | None
    graph: sparse.csr_array | None

    @property
    def n_clusters(self) -> int:
        """The number of significant clusters."""
        return int(self.clusters["significant"].sum())
