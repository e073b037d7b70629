"""``clusters_``: a row for each cluster, in the units of y."""

from typing import Any

import numpy as np
import pandas as pd

from skspatial.scan._clusters.rules import Cluster
from skspatial.scan._statistics import Statistic


def cluster_table(
    statistic: Statistic,
    clusters: list[Cluster],
    values: np.ndarray,
    where: dict[str, Any],
    *,
    alpha: float,
) -> pd.DataFrame:
    """Describe the clusters. ``where`` has the columns on their windows and dates."""
    members = [cluster.members for cluster in clusters]
    pvalues = np.array([cluster.pvalue for cluster in clusters], dtype=float)
    high = np.array([cluster.high for cluster in clusters], dtype=bool)
    columns: dict[str, Any] = {
        "statistic": np.array([c.window.score for c in clusters], dtype=float),
        "pvalue": pvalues,
        "gumbel_pvalue": np.array([c.gumbel_pvalue for c in clusters], dtype=float),
        "significant": pvalues <= alpha,
        "n_obs": np.array([len(rows) for rows in members], dtype=int),
        "direction": np.where(high, "high", "low"),
    }
    columns |= statistic.columns(values, members)
    columns |= where
    columns["contrast"] = np.array([c.contrast for c in clusters], dtype=float)
    columns["tested_statistic"] = np.array([c.tested for c in clusters], dtype=float)
    return pd.DataFrame(columns, pd.RangeIndex(len(clusters), name="cluster"))
