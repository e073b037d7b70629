"""The scans of a diagnosis. The specification search runs the very same."""

from typing import Any

from skspatial._inputs import is_integer, make_generator
from skspatial.scan._base import BaseScan
from skspatial.scan._summary import tested_nothing
from skspatial.workflow._diagnose.table import Row, skipped

Scan = BaseScan

# A window holds up to this many rows, but between a tenth and a half of them. On a
# city, larger windows would lump unlike districts together.
_WINDOW_ROWS = 500
_LEAST_SHARE = 0.1
_MOST_SHARE = 0.5
# A city, whose windows hold a tenth of it, gets more clusters than a small map.
_MOST_CLUSTERS = 10
_MOST_CLUSTERS_IN_A_CITY = 20
# The scans' own "auto" stays exhaustive beyond this for windows of a tenth, at several
# times the cost.
_MOST_EXHAUSTIVE_ROWS = 15_000


def scan_options(
    n_rows: int,
    *,
    alpha: float,
    random_state: Any,
    n_jobs: int | None,
    scan_params: dict[str, Any] | None,
) -> dict[str, Any]:
    """Return the parameters of both scans: the defaults, and then ``scan_params``."""
    share = min(max(_WINDOW_ROWS / n_rows, _LEAST_SHARE), _MOST_SHARE)
    is_city = share == _LEAST_SHARE
    options = {
        "robust": True,
        "max_cluster_size": share,
        "max_clusters": _MOST_CLUSTERS_IN_A_CITY if is_city else _MOST_CLUSTERS,
        "early_stopping": True,
        "alpha": alpha,
        "random_state": random_state,
        "n_jobs": n_jobs,
    }
    if n_rows > _MOST_EXHAUSTIVE_ROWS:
        options["search"] = "multiscale"
    options |= scan_params or {}
    # Scans that run side by side cannot take turns at one generator. And with one
    # seed, the scan of a search's remedy is the one that its diagnosis ran.
    if not is_integer(options["random_state"]):
        generator = make_generator(options["random_state"])
        options["random_state"] = int(generator.integers(2**31))
    if "min_cluster_size" in options and "max_cluster_size" not in (scan_params or {}):
        # Leave room above the least size that the user asks for.
        wanted = 2 * options["min_cluster_size"] / n_rows
        options["max_cluster_size"] = min(max(share, wanted), _MOST_SHARE)
    return options


def is_at_cap(scan: Scan) -> bool:
    """Tell whether a scan stopped because it had found ``max_clusters``."""
    return bool(scan.secondary) and scan.n_clusters_ == scan.max_clusters


def scan_row(scan: Scan) -> Row:
    """Return a fitted scan's row of the table."""
    if tested_nothing(scan.null_distribution_):
        return skipped("no window can differ from the rest")
    note = f"{scan.n_clusters_} significant"
    if is_at_cap(scan):
        note += ", at the cap"
    if scan.search_ == "multiscale":
        note += ", multiscale"
    return Row(scan.statistic_, scan.pvalue_, note)
