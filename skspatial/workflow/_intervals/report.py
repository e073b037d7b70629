"""The summary of fitted intervals."""

import numpy as np
import pandas as pd

from skspatial._summary import Summary, make_summary
from skspatial.workflow._intervals.widths import conformal_quantile

_COVERAGES = [0.5, 0.8, 0.9, 0.95]
_QUANTILES_OF_SCALE = {"calm (5%)": 0.05, "median": 0.5, "noisy (95%)": 0.95}


def _width_table(
    absolute_residuals: np.ndarray, scale: np.ndarray, scores: np.ndarray
) -> pd.DataFrame:
    """Give the widths in calm and noisy places, beside one that ignores the place."""
    scales = np.quantile(scale, list(_QUANTILES_OF_SCALE.values()))
    ascending = np.sort(absolute_residuals)
    widths = {}
    for coverage in _COVERAGES:
        if coverage * (len(scores) + 1) > len(scores):  # too few rows for it
            continue
        local = 2 * conformal_quantile(scores, coverage) * scales
        constant = 2 * conformal_quantile(ascending, coverage)
        widths[f"{coverage:.0%}"] = [*local, constant]
    columns = [*_QUANTILES_OF_SCALE, "one width for all"]
    table = pd.DataFrame.from_dict(widths, orient="index", columns=columns)
    return table.rename_axis("coverage")


def summarize(
    estimator_name: str,
    absolute_residuals: np.ndarray,
    scale: np.ndarray,
    scores: np.ndarray,
    n_neighbors: int,
) -> Summary:
    """Report the held-out error, and how the width varies over the map."""
    facts = {
        "Estimator": estimator_name,
        "Rows": len(scale),
        "Held-out RMSE": float(np.sqrt(np.mean(absolute_residuals**2))),
        "Neighbours": n_neighbors,
    }
    tables = {"Widths": _width_table(absolute_residuals, scale, scores)}
    return make_summary("Local prediction intervals", facts, tables)
