"""The estimates and tests of a groupwise model, as tables.

``extra`` describes the groups' columns: their ``grouping``, ``group``, ``feature``
(-1 for a dummy) and ``position`` among the parameters.
"""

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.lag._cluster_groups import Grouping

_SCANNED = "the scan's p-value, since it chose the groups"


def parameter_table(
    estimates: pd.Series,
    covariances: tuple[np.ndarray, np.ndarray],
    extra: pd.DataFrame,
    groupings: list[Grouping],
) -> pd.DataFrame:
    """Return the estimates with plain and robust errors."""
    plain, robust = (
        np.sqrt(np.where(c.diagonal() > 0, c.diagonal(), np.nan)) for c in covariances
    )
    z = estimates.to_numpy() / plain
    pvalue = 2 * stats.norm.sf(np.abs(z))
    for dummy in extra[extra["feature"] < 0].itertuples():
        if (scan := groupings[dummy.grouping]["scan"]) is not None:
            z[dummy.position] = np.nan
            pvalue[dummy.position] = scan.clusters_["pvalue"][dummy.group - 1]
    columns = {"std_error": plain, "z": z, "pvalue": pvalue, "robust_std_error": robust}
    return estimates.to_frame("estimate").assign(**columns)


def _wald(estimates: np.ndarray, covariance: np.ndarray, chosen: np.ndarray) -> float:
    block = covariance[np.ix_(chosen, chosen)]
    if not (block.diagonal() > 0).all():
        return np.nan
    errors = np.sqrt(block.diagonal())
    scores = estimates[chosen] / errors
    return float(scores @ np.linalg.lstsq(block / np.outer(errors, errors), scores)[0])


def table_of_tests(
    params: pd.DataFrame,
    covariance: np.ndarray,
    extra: pd.DataFrame,
    groupings: list[Grouping],
    variances: Grouping | None,
    gain: float,
) -> pd.DataFrame:
    """Test the groups. ``gain`` is the log-likelihood that the variances add."""
    estimates, found = params["estimate"].to_numpy(), {}
    for which, own in extra.groupby("grouping"):
        name = "Chow" + (f", grouping {which + 1}" if which else "")
        statistic = _wald(estimates, covariance, own["position"].to_numpy())
        found[name] = statistic, len(own), groupings[which]["scan"]
        if len(slopes := own["position"][own["feature"] >= 0].to_numpy()):
            found["Chow, slopes"] = (
                _wald(estimates, covariance, slopes),
                len(slopes),
                None,
            )
    if variances and len(variances["names"]) > 1:
        df = len(variances["names"]) - 1
        found["Equal variances"] = max(2 * gain, 0), df, variances["scan"]
    rows = {
        name: (statistic, df, stats.chi2.sf(statistic, df), "")
        if scan is None
        else (statistic, df, scan.pvalue_, _SCANNED)
        for name, (statistic, df, scan) in found.items()
    }
    columns = ["statistic", "df", "pvalue", "note"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("test")
