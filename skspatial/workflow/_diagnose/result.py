"""What ``diagnose`` returns."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from skspatial._report.place_names import name_groups
from skspatial._report.summary import Axes, Summary, make_summary
from skspatial._stored import Stored
from skspatial.scan._base import result_of
from skspatial.scan._summary import effects_table
from skspatial.workflow._diagnose.page import write_page
from skspatial.workflow._diagnose.scans import along, is_at_cap
from skspatial.workflow._diagnose.table import SLOPE_SCAN

_MOST_LISTED = 5
_CAPTIONS = {
    "mean": "Where y less the model differs from the other rows', in y's units",
    "slope": "Where y is steeper or flatter than elsewhere, along {}",
    "variance": "Where the errors are larger or smaller, as a multiple",
    "rate": "Where there are more or fewer cases than expected, as a relative risk",
}


@dataclass(frozen=True, repr=False)
class Diagnosis(Stored):
    """What ``diagnose`` found.

    Attributes
    ----------
    table : DataFrame
        A row per test: ``statistic``, ``pvalue`` and ``note``. A test that does not
        apply has NaN, and its note says why.
    fault : str
        "bias", "regimes", "slopes", "lag", "error", "dependence", "varying rho",
        "durbin", "curvature", "variance", "overdispersion" or "none".
    next_step : str
        The fault in words, with its remedy.
    mean_scan, variance_scan : NormalScan, VarianceScan
        The fitted scans. For counts or classes they are a ``CountScan`` and None.
    slope_scan : SlopeScan or None
        The surest of those along the prediction and along its strongest features.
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
    weights : str
        The weights that the tests used.
    """

    table: pd.DataFrame
    fault: str
    next_step: str
    mean_scan: Any
    variance_scan: Any
    slope_scan: Any
    losh: np.ndarray
    source: str
    outliers: pd.DataFrame
    feature_tests: pd.DataFrame
    weights: str = "not recorded"

    def _scans(self) -> list[Any]:
        scans = [self.mean_scan, self.variance_scan]
        if self.table["pvalue"].get(SLOPE_SCAN, 1) <= self.mean_scan.alpha:
            scans.append(self.slope_scan)
        return [scan for scan in scans if scan is not None]

    def _cluster_tables(
        self, count: int | None, places: Any
    ) -> dict[str, pd.DataFrame]:
        """List each scan's significant clusters, or the first few, under a caption."""
        tables = {}
        for scan in self._scans():
            if not scan.n_clusters_:
                continue
            shown = min(scan.n_clusters_, count or scan.n_clusters_)
            caption = _CAPTIONS[scan.subject]
            if scan is self.slope_scan:
                caption = caption.format(along(scan))
            if shown < scan.n_clusters_:
                caption += f" (the first {shown} of {scan.n_clusters_})"
            tables[caption] = effects_table(result_of(scan), shown, places)
        return tables

    def _about_caps(self) -> list[str]:
        if not any(map(is_at_cap, self._scans())):
            return []
        return [
            f"A scan stopped at its cap of {self.mean_scan.max_clusters} clusters, "
            "so there may be more. Raise max_clusters in scan_params to see them."
        ]

    def summary(self, *, places: Any = None) -> Summary:
        """Report the next step, the leading clusters, and the tests that apply."""
        facts = {"Tested": self.source, "Rows": len(self.losh), "Fault": self.fault}
        facts["Weights"] = self.weights
        tables = self._cluster_tables(_MOST_LISTED, places) | {"Tests": self._applied()}
        lead = f"Next step: {self.next_step}"
        return make_summary(
            "Spatial diagnosis", facts, tables, self._about_caps(), lead
        )

    def _applied(self) -> pd.DataFrame:
        return self.table.dropna(how="all", subset=["statistic", "pvalue"])

    def to_html(self, path: str | os.PathLike[str], *, places: Any = None) -> None:
        """Write a report to hand over, as one file that opens with no network.

        It has the verdict, the maps, the clusters, the suspect rows and the tests.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        outliers = self.outliers
        if places is not None:
            rows = result_of(self.mean_scan).rows
            names = name_groups(places, rows, outliers[["position"]].to_numpy())
            outliers = outliers.assign(place=names)
        maps = [partial(scan.plot, places=places) for scan in self._scans()]
        clusters = self._cluster_tables(None, places)
        notes = self._about_caps()
        page = write_page(self, maps, clusters, notes, outliers, self._applied())
        Path(path).write_text(page, encoding="utf-8")

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return each row's error, LOSH, clusters (or -1) and outlier flag."""
        geometry = self.mean_scan.locations()
        outlying = np.isin(np.arange(len(geometry)), self.outliers["position"])
        columns = {
            "error": self.mean_scan.values_,
            "losh": self.losh,
            "mean_cluster": self.mean_scan.labels_,
            "variance_cluster": getattr(self.variance_scan, "labels_", -1),
            "outlier": outlying,
        }
        return gpd.GeoDataFrame(
            columns, index=geometry.index, geometry=geometry.array, copy=True
        )

    def plot(self, ax: Any = None, *, places: Any = None) -> tuple[Axes, Axes]:
        """Map the mean clusters, and the variance clusters over LOSH.

        For counts or classes, the second map has Pearson's residuals.

        Parameters
        ----------
        ax : pair of Axes, optional
            Where to draw. The default is a new figure.
        """
        from skspatial.plot import map_values, outline_clusters, pair_of_axes

        left, right = pair_of_axes(ax, (16, 8))
        self.mean_scan.plot(left, places=places)
        geometry = self.mean_scan.locations()
        scan = self.variance_scan
        if scan is None:
            map_values(
                geometry,
                self.mean_scan.values_,
                label="observed less expected, in standard deviations",
                title="Each row's residual",
                center=0,
                ax=right,
            )
            return left, right

        title = "Local variance, and its clusters (red high, blue low)"
        if not scan.n_clusters_:
            title = "Local variance; no cluster is significant"
        label = "local variance (LOSH)"
        map_values(geometry, self.losh, label=label, title=title, log=True, ax=right)
        footprints = scan.to_geodataframe("footprint")
        outline_clusters(geometry, scan.labels_, footprints, right)
        return left, right
