"""A scan's summary: the test, a table of its clusters, and what to make of them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import list_some
from skspatial._report.place_names import name_groups
from skspatial._report.summary import Summary, make_summary
from skspatial.scan._result import ScanResult
from skspatial.scan._windows.nearest import nearest_rows

_NEIGHBORS = 6
_STRONG_MORAN = 0.2
# The permutations of a scan that can test anything score far more than this.
_LEAST_SCORE = 1e-6
NOTHING_TO_TEST = (
    "The scan for clusters in the mean could test nothing: the model's regressors fit "
    "every window exactly, as a dummy for each site does. To find change at those "
    "sites, run NormalScan with time=."
)
_MOST_LISTED = 20


def tested_nothing(null: np.ndarray) -> bool:
    """Tell whether no window of any permutation differed from the other rows."""
    return bool(null.max() < _LEAST_SCORE)


def _neighbor_correlation(scan: ScanResult) -> float:
    """Return Moran's I of the tested values if it is far above chance, else 0."""
    z = stats.zscore(scan.statistic.calmed(scan.values))
    if scan.graph is not None:
        n_links = scan.graph.nnz
        moran = float(z @ (scan.graph @ z) / scan.graph.sum())
    else:
        points = scan.rows.located("A scan").metric()
        neighbors = nearest_rows(points, scan.values, _NEIGHBORS)
        n_links = neighbors.size
        moran = float(np.mean(z[:, None] * z[neighbors]))
    standard_error = np.sqrt(2 / n_links)
    return moran if moran > 3 * standard_error else 0.0


def _structure_note(scan: ScanResult) -> str:
    """Say when the clusters are a symptom of something that spans the map."""
    covered = np.mean(scan.labels >= 0)
    moran = _neighbor_correlation(scan)
    remedy = scan.statistic.remedy(scan.kind_of_errors)
    trend = scan.statistic.trend_note()
    if not remedy:
        return ""
    if covered > 0.5 and trend and moran <= _STRONG_MORAN:
        return f"The clusters hold {covered:.0%} of the rows, so {trend}"
    if covered > 0.5:
        return (
            f"The clusters hold {covered:.0%} of the rows. That is a trend or "
            f"spatial dependence over the whole map, not a few odd places. {remedy}"
        )
    if moran > _STRONG_MORAN:
        return (
            f"The tested values are strongly autocorrelated (Moran's I is "
            f"{moran:.2f}), and spatial dependence imitates clusters in the "
            f"{scan.statistic.subject}. {remedy}"
        )
    return ""


def _iterative_note(scan: ScanResult) -> str:
    if scan.parameters["secondary"] != "iterative" or len(scan.clusters) < 2:
        return ""
    return scan.statistic.iterative_note(scan.source, scan.is_projected)


def _effect_note(scan: ScanResult) -> str:
    if not scan.n_clusters:
        return ""
    compared = scan.statistic.words.contrast
    return (
        f"effect is the {compared} against the other rows, with its 95% interval. It "
        "is corrected for the search, which makes the raw contrast too large."
    )


def _leftover_note(scan: ScanResult) -> str:
    left = scan.values[scan.labels < 0]
    if len(left) < 2:
        return ""
    return scan.statistic.leftover_note(scan.values, left)


def _lasting_note(scan: ScanResult) -> str:
    if scan.when is None:
        return ""
    lasting = scan.clusters.query("lasting and significant").index.tolist()
    if not lasting:
        return ""
    return (
        f"Merely lasting, and not new: cluster {list_some(lasting, 10)}. Such an area "
        "differs outside those dates too. To find change, scan the innovations of a "
        "spatial model with period and district effects."
    )


def all_notes(scan: ScanResult) -> list[str]:
    """Return the notes that apply, the most important first."""
    notes = [*scan.cautions, _structure_note(scan)]
    if (scan.parameters["permutations"] + 1) * scan.parameters["alpha"] < 1:
        notes.append("No p-value can reach alpha with so few permutations.")
    if (
        scan.parameters["secondary"]
        and scan.n_clusters == scan.parameters["max_clusters"]
    ):
        notes.append(f"The scan stopped at max_clusters={scan.n_clusters}.")
    notes += [
        _effect_note(scan),
        _iterative_note(scan),
        _leftover_note(scan),
        _lasting_note(scan),
    ]
    return [note for note in notes if note]


def effects_table(scan: ScanResult, count: int, places: Any = None) -> pd.DataFrame:
    """List the first clusters with their effects, and their ``places`` if given."""
    when = [] if scan.when is None else ["start", "end"]
    columns = [*when, "n_obs", "direction", "effect", "effect_lower", "effect_upper"]
    table = scan.clusters[columns].head(count)
    table = table.rename(columns={"effect_lower": "lower", "effect_upper": "upper"})
    for name in ("effect", "lower", "upper"):
        table[name] = [float(f"{value:.3g}") for value in table[name]]
    if places is not None:
        names = name_groups(places, scan.rows, scan.members[:count])
        table.insert(0, "places", names)
    return table


def _table(scan: ScanResult, places: Any) -> pd.DataFrame:
    """Add as many other columns of ``clusters_`` as fit on a line."""
    others = [*scan.statistic.words.columns, "contrast", "pvalue"]
    if scan.when is not None:  # the dates take the room
        others.remove("contrast")
    return effects_table(scan, _MOST_LISTED, places).join(scan.clusters[others])


def summarize(scan: ScanResult, facts: dict[str, Any], places: Any = None) -> Summary:
    """Report the test and its clusters, named after their ``places`` if given."""
    table = _table(scan, places)
    tables = {}
    if len(scan.clusters) > _MOST_LISTED:
        tables[f"The first {_MOST_LISTED} clusters (see clusters_ for all)"] = table
    elif len(scan.clusters):
        tables["Clusters"] = table
    title = f"Scan test for clusters in the {scan.statistic.subject}"
    return make_summary(title, facts, tables, all_notes(scan))
