"""What a reader should know before trusting a scan's table."""

import numpy as np
from scipy import stats

from skspatial._inputs import list_some, nearest
from skspatial.scan._clusters.doubts import FEW_ROWS, NOISY_AREA
from skspatial.scan._clusters.driver import Findings
from skspatial.scan._report.result import ScanResult

_STRONG_MORAN = 0.2
# The permutations of a scan that can test anything score far more than this.
_LEAST_SCORE = 1e-6
NOTHING_TO_TEST = (
    "The scan for clusters in the mean could test nothing: the model's regressors fit "
    "every window exactly, as a dummy for each site does. To find change at those "
    "sites, run NormalScan with time=."
)


def _numbered(labels: list[int]) -> str:
    if len(labels) == 1:
        return f"cluster {labels[0]}"
    return f"clusters {list_some(labels, 10)}"


def tested_nothing(null: np.ndarray) -> bool:
    """Tell whether no window of any permutation differed from the other rows."""
    return bool(null.max() < _LEAST_SCORE)


def cautions(findings: Findings, *, breaks_series: bool) -> list[str]:
    """Say if nothing was tested, or what besides a cluster decided a plain scan.

    ``breaks_series`` says that its permutations undid a serial correlation.
    """
    if findings.scanned.any() and tested_nothing(findings.null):
        return [NOTHING_TO_TEST]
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
            "they outscore it in the permutations, and a robust scan finds it."
        )
    if breaks_series:
        causes.append(
            "The values at a site are serially correlated, which throws up clusters in "
            "time by chance, so the p-values are too small."
        )
    if not causes:
        return []
    return [" ".join([*causes, "Scan with robust=True, which allows for this."])]


def _neighbor_correlation(result: ScanResult) -> float:
    """Return Moran's I of the tested values if it is far above chance, else 0."""
    links = result.graph
    if links is None:
        links = nearest(result.rows.located("A scan"), min(6, len(result.rows) - 1))
    z = stats.zscore(result.statistic.calmed(result.values))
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
    if result.source.startswith("out-of-fold"):
        remedy = "Give the model more of the neighbours' y, as LocationValue does."
    trend = result.statistic.trend_note()
    if covered > 0.5 and trend and moran <= _STRONG_MORAN:
        return f"The clusters hold {covered:.0%} of the rows, so {trend}"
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
            f"{result.statistic.subject}. {remedy}"
        )
    return ""


def _iterative_note(result: ScanResult) -> str:
    if result.secondary != "iterative" or len(result.clusters) < 2:
        return ""
    compared = result.statistic.words.contrast
    refitting = " and refitting" if result.projected else ""
    return (
        f"The inside and outside columns describe the {result.source} as given. "
        f"contrast is the {compared} against the rows left after deleting earlier "
        f"clusters{refitting}, and direction is relative to those rows too. With "
        'secondary="baseline", every cluster is judged against all the rows.'
    )


def _leftover_note(result: ScanResult) -> str:
    left = result.values[result.labels < 0]
    if len(left) < 2:
        return ""
    return result.statistic.leftover_note(result.values, left)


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
