"""How a fitted scan presents itself: its summary, its shapes and its maps."""

from typing import TYPE_CHECKING, Any, ClassVar

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.utils.validation import check_is_fitted

from skspatial._ground import Ground
from skspatial._inputs import Table, check_option, dates, list_some, nearest
from skspatial._summary import Summary, make_summary
from skspatial.scan._outcome import overlap
from skspatial.scan._outlines import outline
from skspatial.scan._scores import VARIANCE
from skspatial.scan._timing import row_periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED = 20
_SEARCHES = {"exact": "exact (every window)", "multiscale": "multiscale, then polished"}


class ScanReport:
    """The presentation of a scan's results."""

    _kind: ClassVar[int]
    subject: ClassVar[str]
    window: str
    alternative: str
    permutations: int
    alpha: float
    secondary: str | None
    max_clusters: int | None
    search_: str
    statistic_: float
    pvalue_: float
    gumbel_pvalue_: float
    n_clusters_: int
    clusters_: pd.DataFrame
    members_: list[np.ndarray]
    labels_: np.ndarray
    values_: np.ndarray
    null_distribution_: np.ndarray
    membership: Any
    _rows: dict[str, Any]
    _graph: sparse.csr_array
    _source: str
    _projected: bool
    _panel: bool
    _calendar: dates.Calendar | None
    _runs: np.ndarray
    _areas: list[np.ndarray]
    prospective: bool

    def _training_rows(self) -> Table:
        check_is_fitted(self, "clusters_")
        return Table.recall(self._rows)

    def locations(self) -> gpd.GeoSeries:
        """Return the geometry of the rows that were scanned, under their labels."""
        rows = self._training_rows()
        return rows.located("A map").geometry(rows.index)

    def _dated_footprint(self, ground: Ground, label: int) -> Any:
        """Leave out the areas of better clusters at the same time, if any is left."""
        labels = np.full(len(self.values_), -1)
        labels[self._areas[label]] = 0
        for area, run in zip(self._areas[:label], self._runs, strict=False):
            if overlap(run, self._runs[label], margin=0):
                labels[area] = -1
        if labels.max() < 0:
            labels[self.members_[label]] = 0
        return ground.areas(labels, 1)[0]

    def _whole_run(self) -> np.ndarray:
        assert self._calendar is not None
        return np.array([[0, row_periods(self._training_rows(), self._calendar).max()]])

    def _spans(self) -> np.ndarray | None:
        """Return the start and stop of the whole calendar, and then of each cluster."""
        if self._calendar is None:
            return None
        runs = np.vstack([self._whole_run(), self._runs])
        return np.column_stack(
            [dates.period_starts(runs[:, j] + j, self._calendar) for j in (0, 1)]
        )

    def _footprints(self, ground: Ground) -> list[Any]:
        if self._calendar is not None:
            return [
                self._dated_footprint(ground, label) for label in self.clusters_.index
            ]
        labels = np.full(len(self.values_), -1)
        for label, members in enumerate(self.members_):
            labels[members] = label
        return ground.areas(labels, len(self.members_))

    def to_geodataframe(self, shape: str = "window") -> gpd.GeoDataFrame:
        """Return ``clusters_`` with a geometry for each cluster.

        Parameters
        ----------
        shape : {"window", "footprint"}, default="window"
            The window that was scanned, or the cluster's own area: the land nearest
            to its rows, which overlaps no other and leaves empty land blank. With
            dates, clusters at different times may overlap.
        """
        locations = self._training_rows().located("A map of the clusters")
        check_option("shape", shape, ["window", "footprint"])
        if shape == "footprint" and self.members_:
            shapes = self._footprints(Ground(locations))
        else:
            shapes = [
                outline(cluster, self.members_[label], self.window, locations)
                for label, cluster in self.clusters_.iterrows()
            ]
        table = self.clusters_.copy()
        if (
            self._calendar and self._calendar["form"] == "period"
        ):  # no file format has them
            table = table.astype({"start": str, "end": str})
        return gpd.GeoDataFrame(table, geometry=shapes, crs=locations.crs)

    def _effect_caption(self) -> str:
        if self._kind == VARIANCE:
            return "standard deviation, as a multiple of that of all rows"
        if self._source == "values":
            return "mean, less that of all rows"
        return "mean error: y less the model\n(blue: model too high, red: too low)"

    def plot(self, ax: "Axes | None" = None, *, limit: float | None = None) -> "Axes":
        """Map the clusters' footprints, coloured by the size of their effect.

        With dates, a chart below the map shows when each cluster ran.
        ``limit`` ends the colour scale, as a difference in means or a log2 ratio of
        standard deviations. Maps that share one can be compared.
        """
        from skspatial.plot import map_clusters

        return map_clusters(
            self.locations(),
            self.labels_,
            self.to_geodataframe("footprint"),
            subject=self.subject,
            title=f"Clusters in the {self.subject} of the {self._source}",
            label=self._effect_caption(),
            limit=limit,
            spans=self._spans(),
            ax=ax,
        )

    def plot_membership(
        self, shares: Any = None, ax: "Axes | None" = None, *, cluster: int = 0
    ) -> "Axes":
        """Map what ``membership`` returned, or else call it, under the footprint."""
        from skspatial.plot import map_values, outline_clusters

        rows, geometry = self._training_rows(), self.locations()
        shares = self.membership(cluster=cluster) if shares is None else shares
        ax = map_values(
            geometry,
            rows.vector(shares, "shares"),
            label="share of bootstrap draws",
            title=f"How surely each row belongs to cluster {cluster}",
            limits=(0, 1),
            ax=ax,
        )
        footprint = self.to_geodataframe("footprint").loc[[cluster]]
        return outline_clusters(geometry, self.labels_, footprint, ax)

    def _neighbor_correlation(self) -> float:
        """Return Moran's I of the tested values if it is far above chance, else 0."""
        rows = self._training_rows()
        if self.window == "graph":
            links = self._graph
        else:
            links = nearest(rows.located("A scan"), min(6, len(rows) - 1))
        z = stats.zscore(self.values_)
        moran = float(z @ (links @ z) / links.sum())
        return moran if moran > 3 * np.sqrt(2 / links.nnz) else 0.0

    def _structure_note(self) -> str:
        """Say when the clusters are a symptom of something that spans the map."""
        covered, moran = np.mean(self.labels_ >= 0), self._neighbor_correlation()
        remedy = "Fit a lag or error model (ClusterRegression), and scan that."
        if self._source.startswith("innovations"):
            remedy = "Try weights with more neighbours, or ZoomSLM, and scan again."
        if covered > 0.5 and self._kind == VARIANCE and moran <= 0.2:
            return (
                f"The clusters hold {covered:.0%} of the rows, so the variance has a "
                "trend over the whole map, and no few places stand out. Use robust "
                "standard errors, and LocalIntervals for predictions."
            )
        if covered > 0.5:
            return (
                f"The clusters hold {covered:.0%} of the rows. That is a trend or "
                "spatial dependence over the whole map, not a few odd places. "
                f"{remedy} For a level and slopes by zone, fit FunctionalRegression."
            )
        if moran > 0.2:
            return (
                f"The tested values are strongly autocorrelated (Moran's I is "
                f"{moran:.2f}), and spatial dependence imitates clusters in the "
                f"{self.subject}. {remedy}"
            )
        return ""

    def _notes(self) -> list[str]:
        notes = [self._structure_note()]
        if (self.permutations + 1) * self.alpha < 1:
            notes.append("No p-value can reach alpha with so few permutations.")
        if self.secondary and self.n_clusters_ == self.max_clusters:
            notes.append(f"The scan stopped at max_clusters={self.max_clusters}.")
        if len(self.clusters_) > 1 and self.secondary == "iterative":
            compared = (
                "ratio of standard deviations"
                if self._kind == VARIANCE
                else "gap in means"
            )
            notes.append(
                f"The inside and outside columns describe the {self._source} as given. "
                f"contrast is the {compared} that was tested, against the rows left "
                "after deleting earlier clusters"
                + (" and refitting" if self._projected else "")
                + ". direction follows contrast, so it is relative to those rows."
            )
        if self._calendar is not None and (
            lasting := self.clusters_.query("lasting and significant").index.tolist()
        ):
            notes.append(
                f"Clusters {list_some(lasting, 10)} are merely lasting spatial ones: "
                "their areas differ outside those dates too. To find change, scan the "
                "innovations of a spatial model with period and district effects."
            )
        return [note for note in notes if note]

    def _time_facts(self) -> dict[str, str]:
        if self._calendar is None:
            return {}
        start, end = (
            d.astype(str)[0] for d in dates.run_dates(self._whole_run(), self._calendar)
        )
        kind = "prospective" if self.prospective else "retrospective"
        return {"Time": f"{kind}, {start} to {end}"}

    def summary(self) -> Summary:
        """Report the test and its clusters."""
        check_is_fitted(self, "clusters_")
        facts = {
            "Tested": self._source,
            "Rows": len(self.values_),
            "Windows": self.window,
            "Search": _SEARCHES[self.search_],
            **self._time_facts(),
            "Alternative": self.alternative,
            "Permutations": f"{len(self.null_distribution_)}"
            + ", within units" * self._panel
            + (", projected off the design" if self._projected else ""),
            "Statistic": self.statistic_,
            "p-value": self.pvalue_,
            "Gumbel p-value": self.gumbel_pvalue_,
            f"Clusters at alpha={self.alpha:g}": self.n_clusters_,
        }
        moment = "std" if self._kind == VARIANCE else "mean"
        shown = ["n_obs", f"{moment}_inside", f"{moment}_outside", "contrast"]
        shown += ["direction", "statistic", "pvalue"]
        if self._calendar is not None:
            shown = ["start", "end", *shown[:2], *shown[3:]]
        caption = "Clusters"
        if len(self.clusters_) > _MOST_LISTED:
            caption = f"The first {_MOST_LISTED} clusters (see clusters_ for all)"
        tables = (
            {caption: self.clusters_[shown][:_MOST_LISTED]} if self.members_ else {}
        )
        title = f"Scan test for clusters in the {self.subject}"
        return make_summary(title, facts, tables, self._notes())
