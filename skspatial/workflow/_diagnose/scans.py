"""The scans of a diagnosis. The specification search runs the very same."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skspatial._inputs import FittedModel, is_integer, make_generator
from skspatial.exceptions import NotEstimableError
from skspatial.scan import NormalScan, SlopeScan, VarianceScan
from skspatial.scan._base import BaseScan
from skspatial.scan._summary import tested_nothing
from skspatial.workflow._diagnose.table import Row, skipped


class Scans(NamedTuple):
    """The fitted scans of a model of continuous values."""

    mean: NormalScan
    variance: VarianceScan
    slope: SlopeScan | None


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
# Beside the prediction, slopes are scanned along the features that move it most.
_MOST_SLOPES = 2
_SLOPE_PERMUTATIONS = 199


def scan_options(
    n_rows: int,
    *,
    alpha: float,
    random_state: Any,
    n_jobs: int | None,
    scan_params: dict[str, Any] | None,
) -> dict[str, Any]:
    """Return the parameters of the scans: the defaults, and then ``scan_params``."""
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
    # seed, a search's remedy finds the clusters that its diagnosis did.
    if not is_integer(options["random_state"]):
        generator = make_generator(options["random_state"])
        options["random_state"] = int(generator.integers(2**31))
    if "min_cluster_size" in options and "max_cluster_size" not in (scan_params or {}):
        # Leave room above the least size that the user asks for.
        wanted = 2 * options["min_cluster_size"] / n_rows
        options["max_cluster_size"] = min(max(share, wanted), _MOST_SHARE)
    return options


def is_at_cap(scan: BaseScan) -> bool:
    """Tell whether a scan stopped because it had found ``max_clusters``."""
    return bool(scan.secondary) and scan.n_clusters_ == scan.max_clusters


def scan_row(scan: BaseScan) -> Row:
    """Return a fitted scan's row of the table."""
    if tested_nothing(scan.null_distribution_):
        return skipped("no window can differ from the rest")
    note = f"{scan.n_clusters_} significant"
    if is_at_cap(scan):
        note += ", at the cap"
    if scan.search_ == "multiscale":
        note += ", multiscale"
    return Row(scan.statistic_, scan.pvalue_, note)


def slope_scans(model: FittedModel, options: dict[str, Any]) -> list[SlopeScan]:
    """Return a scan along the prediction, and along each feature that says more."""
    predicted = model.prediction()
    if model.name is None or np.ptp(predicted) <= 1e-12 * np.abs(model.y).max():
        return []
    features = pd.DataFrame(model.features(), range(len(predicted)))
    standardized = (features - features.mean()) / features.std()
    effects = np.linalg.lstsq(standardized, predicted - predicted.mean())[0]
    # A feature that all but makes the prediction would be scanned twice.
    is_new = features.corrwith(pd.Series(predicted)).abs() < 0.95
    sizes = pd.Series(np.abs(effects), features.columns)[is_new]
    shared: dict[str, Any] = {"permutations": _SLOPE_PERMUTATIONS} | options
    shared.pop("robust")
    names = [None, *sizes.nlargest(_MOST_SLOPES).index]
    return [SlopeScan(feature=name, **shared) for name in names]


def fit_slope(scan: SlopeScan, sites: Any, model: FittedModel) -> SlopeScan | None:
    """Fit a scan, unless no window is wide enough for a slope."""
    try:
        return scan.fit(sites, model)
    except NotEstimableError:
        return None


def strongest_slope(
    model: FittedModel, sites: Any, options: dict[str, Any]
) -> tuple[SlopeScan | None, Row]:
    """Return the scan with the highest score, and a row that allows for all of them.

    Their nulls are much alike, so only that one is permuted. Beyond all of its
    permutations, its p-value is Gumbel's.
    """
    scans = slope_scans(model, options)
    scores = {}
    for scan in scans:
        untested = clone(scan).set_params(permutations=1, secondary=None)
        if fit_slope(untested, sites, model):
            scores[scan] = untested.statistic_
    if not scores:
        return None, skipped("needs wide windows, and a prediction that varies")
    best = max(scores, key=lambda scan: scores[scan]).fit(sites, model)
    pvalue = best.pvalue_
    if best.statistic_ > best.null_distribution_.max():
        pvalue = min(pvalue, best.gumbel_pvalue_)
    note = f"along {along(best)}, of {len(scores)} tried"
    return best, Row(best.statistic_, min(len(scores) * pvalue, 1), note)


def along(scan: SlopeScan) -> str:
    """Name what a slope was scanned along."""
    return "the prediction" if scan.feature is None else repr(scan.feature)
