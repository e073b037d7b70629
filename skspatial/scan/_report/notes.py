"""What a reader should know before trusting a scan's table."""

import numpy as np
from scipy import stats

from skspatial._inputs import list_some, nearest
from skspatial.scan._clusters.doubts import FEW_ROWS, NOISY_AREA
from skspatial.scan._clusters.driver import Findings
from skspatial.scan._report.result import ScanResult

_STRONG_MORAN = 0.2
# Rows in no cluster are pointed out if they average so many deviations from all rows.
_LEFTOVER_DEVIATIONS = 0.25


def _numbered(labels: list[int]) -> str:
    if len(labels) == 1:
        return f"cluster {labels[0]}"
    return f"clusters {list_some(labels, 10)}"


def cautions(findings: Findings) -> list[str]:
    """Say where a few rows or uneven noise decided a plain scan's result."""
    doubts = [cluster.doubt for cluster in findings.clusters]
    few = [label for label, doubt in enumerate(doubts) if doubt == FEW_ROWS]
    noisy = [label for label, doubt in enumerate(doubts) if doubt == NOISY_AREA]
    causes = []
    if few:
        causes.append(f"A few outlying rows are what makes {_numbered(few)} stand out.")
    if noisy:
        causes.append(
            f"Uneven noise can explain {_numbered(noisy)}: the values there vary far "
            "more than elsewhere, which throws up clusters by chance."
        )
    if findings.n_hiding:
        causes.append(
            f"A cluster is hidden by outlying rows ({findings.n_hiding:,} of them): "
            "they outscore it in the permutations, and a scan of the ranks finds it."
        )
    if not causes:
        return []
    return [" ".join([*causes, "Scan with robust=True, which allows for this."])]


def _neighbor_correlation(result: ScanResult) -> float:
    """Return Moran's I of the tested values if it is far above chance, else 0."""
    links = result.graph
    if links is None:
        links = nearest(result.rows.located("A scan"), min(6, len(result.rows) - 1))
    values = stats.rankdata(result.values) if result.robust else result.values
    z = stats.zscore(values)
    moran = float(z @ (links @ z) / links.sum())
    standard_error = np.sqrt(2 / links.nnz)
    return moran if moran > 3 * standard_error else 0.0


def _structure_note(result: ScanResult) -> str:
    """Say when the clusters are a symptom of something that spans the map."""
    covered = np.mean(result.labels >= 0)
    moran = _neighbor_correlation(result)
    remedy = "Fit a lag or error model (ClusterRegression), and scan that."
    if result.source.startswith("innovations"):
        remedy = "Try weights with more neighbours, or ZoomSLM, and scan again."
    if covered > 0.5 and result.subject == "variance" and moran <= _STRONG_MORAN:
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
    if moran > _STRONG_MORAN:
        return (
            f"The tested values are strongly autocorrelated (Moran's I is "
            f"{moran:.2f}), and spatial dependence imitates clusters in the "
            f"{result.subject}. {remedy}"
        )
    return ""


def _iterative_note(result: ScanResult) -> str:
    if result.secondary != "iterative" or len(result.clusters) < 2:
        return ""
    if result.subject == "variance":
        spreads = "median deviations" if result.robust else "standard deviations"
        compared = f"ratio of {spreads}"
    else:
        compared = "gap in medians" if result.robust else "gap in means"
    refitting = " and refitting" if result.projected else ""
    return (
        f"The inside and outside columns describe the {result.source} as given. "
        f"contrast is the {compared} against the rows left after deleting earlier "
        f"clusters{refitting}, and direction is relative to those rows too. With "
        'secondary="baseline", every cluster is judged against all the rows.'
    )


def _leftover_note(result: ScanResult) -> str:
    """Keep a reader from taking the grey part of the map to be right."""
    left = result.values[result.labels < 0]
    if result.subject != "mean" or len(left) < 2:
        return ""
    name = "median" if result.robust else "mean"
    average = np.median if result.robust else np.mean
    gap = float(average(left) - average(result.values))
    if abs(gap) < _LEFTOVER_DEVIATIONS * result.values.std():
        return ""
    return (
        f"The {len(left):,} rows in no cluster are not typical either: their {name} is "
        f"{gap:+.3g} from that of all rows."
    )


def _lasting_note(result: ScanResult) -> str:
    if result.timing is None:
        return ""
    lasting = result.clusters.query("lasting and significant").index.tolist()
    if not lasting:
        return ""
    return (
        f"Clusters {list_some(lasting, 10)} are merely lasting spatial ones: "
        "their areas differ outside those dates too. To find change, scan the "
        "innovations of a spatial model with period and district effects."
    )


def all_notes(result: ScanResult) -> list[str]:
    """Return the notes that apply, the most important first."""
    notes = [*result.cautions, _structure_note(result)]
    if (result.permutations + 1) * result.alpha < 1:
        notes.append("No p-value can reach alpha with so few permutations.")
    if result.secondary and result.n_clusters == result.max_clusters:
        notes.append(f"The scan stopped at max_clusters={result.max_clusters}.")
    notes += [_iterative_note(result), _leftover_note(result), _lasting_note(result)]
    return [note for note in notes if note]
