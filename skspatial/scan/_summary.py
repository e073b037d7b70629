"""A scan's summary: the test, a table of its clusters, and what to make of them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import dates, list_some
from skspatial._report.place_names import name_groups
from skspatial._report.summary import Summary, make_summary
from skspatial.scan._timing import whole_run
from skspatial.scan._windows.nearest import nearest_rows

if TYPE_CHECKING:
    from skspatial.scan._base import BaseScan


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
_SEARCHES = {"exact": "exact (every window)", "multiscale": "multiscale, then polished"}


def tested_nothing(null: np.ndarray) -> bool:
    """Tell whether no window of any permutation differed from the other rows."""
    return bool(null.max() < _LEAST_SCORE)


def _neighbor_correlation(scan: "BaseScan") -> float:
    """Return Moran's I of the tested values if it is far above chance, else 0."""
    z = stats.zscore(scan._fitted_statistic().calmed(scan.values_))
    if scan.window == "graph":
        n_links = scan._graph.nnz
        moran = float(z @ (scan._graph @ z) / scan._graph.sum())
    else:
        points = scan._training_rows().located("A scan").metric()
        neighbors = nearest_rows(points, scan.values_, _NEIGHBORS)
        n_links = neighbors.size
        moran = float(np.mean(z[:, None] * z[neighbors]))
    standard_error = np.sqrt(2 / n_links)
    return moran if moran > 3 * standard_error else 0.0


def _structure_note(scan: "BaseScan") -> str:
    """Say when the clusters are a symptom of something that spans the map."""
    covered = np.mean(scan.labels_ >= 0)
    moran = _neighbor_correlation(scan)
    remedy = scan._fitted_statistic().remedy(scan._kind_of_errors)
    trend = scan._fitted_statistic().trend_note()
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
            f"{scan.subject}. {remedy}"
        )
    return ""


def _iterative_note(scan: "BaseScan") -> str:
    if scan.secondary != "iterative" or len(scan.clusters_) < 2:
        return ""
    return scan._fitted_statistic().iterative_note(scan._source, scan._projected)


def _effect_note(scan: "BaseScan") -> str:
    if not scan.n_clusters_:
        return ""
    compared = scan._fitted_statistic().words.contrast
    return (
        f"effect is the {compared} against the other rows, with its 95% interval. It "
        "is corrected for the search, which makes the raw contrast too large."
    )


def _leftover_note(scan: "BaseScan") -> str:
    left = scan.values_[scan.labels_ < 0]
    if len(left) < 2:
        return ""
    return scan._fitted_statistic().leftover_note(scan.values_, left)


def _lasting_note(scan: "BaseScan") -> str:
    if scan._calendar is None:
        return ""
    lasting = scan.clusters_.query("lasting and significant").index.tolist()
    if not lasting:
        return ""
    return (
        f"Clusters {list_some(lasting, 10)} are merely lasting spatial ones: "
        "their areas differ outside those dates too. To find change, scan the "
        "innovations of a spatial model with period and district effects."
    )


def all_notes(scan: "BaseScan") -> list[str]:
    """Return the notes that apply, the most important first."""
    notes = [*scan._cautions, _structure_note(scan)]
    if (scan.permutations + 1) * scan.alpha < 1:
        notes.append("No p-value can reach alpha with so few permutations.")
    if scan.secondary and scan.n_clusters_ == scan.max_clusters:
        notes.append(f"The scan stopped at max_clusters={scan.max_clusters}.")
    notes += [
        _effect_note(scan),
        _iterative_note(scan),
        _leftover_note(scan),
        _lasting_note(scan),
    ]
    return [note for note in notes if note]


def _time_span(scan: "BaseScan", calendar: dates.Calendar) -> str:
    start, end = dates.run_dates(whole_run(scan._training_rows(), calendar), calendar)
    kind = "prospective" if scan.prospective else "retrospective"
    return f"{kind}, {start.astype(str)[0]} to {end.astype(str)[0]}"


def _facts(scan: "BaseScan") -> dict[str, Any]:
    permutations = f"{len(scan.null_distribution_)}{scan._how_permuted}"
    if scan._projected:
        permutations += ", projected off the design"
    facts: dict[str, Any] = {
        "Tested": scan._source + scan._fitted_statistic().words.tested,
        "Rows": len(scan.values_),
        "Windows": scan.window,
        "Search": _SEARCHES[scan.search_],
    }
    if scan._calendar is not None:
        facts["Time"] = _time_span(scan, scan._calendar)
    return facts | {
        "Alternative": scan.alternative,
        "Permutations": permutations,
        "Statistic": scan.statistic_,
        "p-value": scan.pvalue_,
        "Gumbel p-value": scan.gumbel_pvalue_,
        f"Clusters at alpha={scan.alpha:g}": scan.n_clusters_,
    }


def effects_table(scan: "BaseScan", count: int, places: Any = None) -> pd.DataFrame:
    """List the first clusters with their effects, and their ``places`` if given."""
    when = [] if scan._calendar is None else ["start", "end"]
    columns = [*when, "n_obs", "direction", "effect", "effect_lower", "effect_upper"]
    table = scan.clusters_[columns].head(count)
    table = table.rename(columns={"effect_lower": "lower", "effect_upper": "upper"})
    for name in ("effect", "lower", "upper"):
        table[name] = [float(f"{value:.3g}") for value in table[name]]
    if places is not None:
        names = name_groups(places, scan._training_rows(), scan.members_[:count])
        table.insert(0, "places", names)
    return table


def _table(scan: "BaseScan", places: Any) -> pd.DataFrame:
    """Add as many other columns of ``clusters_`` as fit on a line."""
    others = [*scan._fitted_statistic().words.columns, "contrast", "pvalue"]
    if scan._calendar is not None:  # the dates take the room
        others.remove("contrast")
    return effects_table(scan, _MOST_LISTED, places).join(scan.clusters_[others])


def summarize(scan: "BaseScan", places: Any = None) -> Summary:
    """Report the test and its clusters, named after their ``places`` if given."""
    table = _table(scan, places)
    tables = {}
    if len(scan.clusters_) > _MOST_LISTED:
        tables[f"The first {_MOST_LISTED} clusters (see clusters_ for all)"] = table
    elif len(scan.clusters_):
        tables["Clusters"] = table
    title = f"Scan test for clusters in the {scan.subject}"
    return make_summary(title, _facts(scan) | scan._facts(), tables, all_notes(scan))
