"""What ``diagnose`` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from skspatial._inputs import read_training
from skspatial._report.summary import Summary, make_summary
from skspatial._runtime.warning import silenced
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose.outliers import find_outliers
from skspatial.workflow._diagnose.scans import is_at_cap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What ``diagnose`` found.

    Attributes
    ----------
    table : DataFrame
        A row per test: ``statistic``, ``pvalue`` and ``note``. A test that does not
        apply has NaN, and its note says why. Where outliers sway one of spreg's tests
        of dependence, the note has its p-value without them.
    fault : str
        "regimes", "lag", "error", "dependence", "varying rho", "durbin", "curvature",
        "variance" or "none".
    next_step : str
        The fault in words, with its remedy.
    mean_scan, variance_scan : NormalScan, VarianceScan
        The fitted scans.
    losh : ndarray of shape (n_samples,)
        Ord and Getis's local variance, from esda. Its average is about 1.
    source : str
        What was tested.
    outliers : DataFrame
        The suspect rows under their labels, worst first: each one's ``position``, its
        ``error``, the ``local_median`` of its ten nearest rows' errors, and as
        ``score`` the gap between the two in multiples of the average gap nearby. A row
        with a feature far from the rest has its error in a fit without such rows.
    feature_tests : DataFrame
        A row per feature, with the p-values of its own lag (``durbin``) and of its own
        bend (``curvature``).
    """

    table: pd.DataFrame
    fault: str
    next_step: str
    mean_scan: NormalScan
    variance_scan: VarianceScan
    losh: np.ndarray
    source: str = "model's errors"
    outliers: pd.DataFrame = field(default_factory=pd.DataFrame)
    feature_tests: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a stored diagnosis. Up to format 2 it lacks the last two fields."""
        self.__dict__.update(state)
        if "outliers" in state:
            return
        untested = pd.DataFrame(columns=["durbin", "curvature"], dtype=float)
        self.__dict__["feature_tests"] = untested.rename_axis("feature")
        with silenced(UserWarning):
            table, _ = read_training(self.mean_scan.locations(), owner="diagnose")
        errors = self.mean_scan.values_
        points = table.located("diagnose").metric()
        self.__dict__["outliers"] = find_outliers(errors, points, table.index)

    def summary(self) -> Summary:
        """Report the table and the next step."""
        facts = {"Tested": self.source, "Rows": len(self.losh)}
        notes = []
        if is_at_cap(self.mean_scan) or is_at_cap(self.variance_scan):
            notes.append(
                f"A scan stopped at its cap of {self.mean_scan.max_clusters} clusters, "
                "so there may be more. Raise max_clusters in scan_params to see them."
            )
        notes.append(f"Next step: {self.next_step}")
        return make_summary("Spatial diagnosis", facts, {"Tests": self.table}, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return each row's error, LOSH, clusters (or -1) and outlier flag."""
        geometry = self.mean_scan.locations()
        outlying = np.isin(np.arange(len(geometry)), self.outliers.get("position", []))
        columns = {
            "error": self.mean_scan.values_,
            "losh": self.losh,
            "mean_cluster": self.mean_scan.labels_,
            "variance_cluster": self.variance_scan.labels_,
            "outlier": outlying,
        }
        return gpd.GeoDataFrame(
            columns, index=geometry.index, geometry=geometry.array, copy=True
        )

    def plot(self, ax: Any = None) -> "tuple[Axes, Axes]":
        """Map the mean clusters, and the variance clusters over LOSH.

        Parameters
        ----------
        ax : pair of Axes, optional
            Where to draw. The default is a new figure.
        """
        from skspatial.plot import map_values, outline_clusters, pair_of_axes

        left, right = pair_of_axes(ax, (16, 7))
        self.mean_scan.plot(left)
        scan = self.variance_scan
        geometry = scan.locations()
        title = "Local variance, and its clusters (red high, blue low)"
        if not scan.n_clusters_:
            title = "Local variance; no cluster is significant"
        label = "local variance (LOSH)"
        map_values(geometry, self.losh, label=label, title=title, log=True, ax=right)
        footprints = scan.to_geodataframe("footprint")
        outline_clusters(geometry, scan.labels_, footprints, right, subject="variance")
        return left, right
