"""A scan's summary: the test, a table of its clusters, and notes."""

from typing import Any

import pandas as pd

from skspatial._inputs import dates
from skspatial._place_names import name_groups
from skspatial._summary import Summary, make_summary
from skspatial.scan._report.notes import all_notes
from skspatial.scan._report.result import ScanResult, Timing

_MOST_LISTED = 20
_SEARCHES = {"exact": "exact (every window)", "multiscale": "multiscale, then polished"}


def _time_span(timing: Timing) -> str:
    start, end = dates.run_dates(timing.whole_run, timing.calendar)
    kind = "prospective" if timing.prospective else "retrospective"
    return f"{kind}, {start.astype(str)[0]} to {end.astype(str)[0]}"


def _facts(result: ScanResult) -> dict[str, Any]:
    permutations = f"{len(result.null_distribution)}{result.how_permuted}"
    if result.projected:
        permutations += ", projected off the design"
    facts: dict[str, Any] = {
        "Tested": result.source + result.statistic.words.tested,
        "Rows": len(result.values),
        "Windows": result.window,
        "Search": _SEARCHES[result.search],
    }
    if result.timing is not None:
        facts["Time"] = _time_span(result.timing)
    return facts | {
        "Alternative": result.alternative,
        "Permutations": permutations,
        "Statistic": result.score,
        "p-value": result.pvalue,
        "Gumbel p-value": result.gumbel_pvalue,
        f"Clusters at alpha={result.alpha:g}": result.n_clusters,
    }


def _shown_columns(result: ScanResult) -> list[str]:
    """Choose as many columns of ``clusters_`` as fit on a line."""
    measures = list(result.statistic.words.columns)
    if result.timing is not None:  # the dates take the room of the other rows' figure
        measures = [name for name in measures if name.endswith("_inside")]
    when = [] if result.timing is None else ["start", "end"]
    return [*when, "n_obs", *measures, "contrast", "direction", "statistic", "pvalue"]


def _table(result: ScanResult, places: Any) -> pd.DataFrame:
    table = result.clusters[_shown_columns(result)].head(_MOST_LISTED)
    if places is not None:
        names = name_groups(places, result.rows, result.members[:_MOST_LISTED])
        table.insert(0, "places", names)
    return table


def summarize(result: ScanResult, places: Any = None) -> Summary:
    """Report the test and its clusters, named after their ``places`` if given."""
    table = _table(result, places)
    tables = {}
    if len(result.clusters) > _MOST_LISTED:
        tables[f"The first {_MOST_LISTED} clusters (see clusters_ for all)"] = table
    elif len(result.clusters):
        tables["Clusters"] = table
    title = f"Scan test for clusters in the {result.statistic.subject}"
    return make_summary(title, _facts(result), tables, all_notes(result))
