"""``clusters_``: a row for each cluster, in the units of y."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skspatial.scan._clusters.rules import Cluster


def _inside_and_outside(
    name: str,
    measure: Callable[[np.ndarray], Any],
    values: np.ndarray,
    members: list[np.ndarray],
) -> dict[str, np.ndarray]:
    inside = [measure(values[rows]) for rows in members]
    outside = [measure(np.delete(values, rows)) for rows in members]
    return {
        f"{name}_inside": np.array(inside, dtype=float),
        f"{name}_outside": np.array(outside, dtype=float),
    }


def moment_columns(
    values: np.ndarray, members: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the mean and the deviation in each cluster, and in all other rows."""
    means = _inside_and_outside("mean", np.mean, values, members)
    deviations = _inside_and_outside("std", np.std, values, members)
    return means | deviations


def _median_columns(
    values: np.ndarray, members: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the medians, and the median distances from the median of all rows."""
    distances = np.abs(values - np.median(values))
    medians = _inside_and_outside("median", np.median, values, members)
    spreads = _inside_and_outside("mad", np.median, distances, members)
    return medians | spreads


def cluster_table(
    clusters: list[Cluster],
    values: np.ndarray,
    where: dict[str, Any],
    *,
    alpha: float,
    robust: bool,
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
    columns |= moment_columns(values, members)
    if robust:
        columns |= _median_columns(values, members)
    columns |= where
    columns["contrast"] = np.array([c.contrast for c in clusters], dtype=float)
    columns["tested_statistic"] = np.array([c.tested for c in clusters], dtype=float)
    return pd.DataFrame(columns, pd.RangeIndex(len(clusters), name="cluster"))
