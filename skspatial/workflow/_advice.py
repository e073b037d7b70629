"""From the tests' results to one fault, in the order that the scan papers teach."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.scan import NormalScan, VarianceScan

NEXT_STEPS = {
    "regimes": "The model is too high or too low in parts of the map, and that fits "
    "better than spatial dependence does. Add the mean scan's clusters as dummies or "
    "as regimes (mean_scan.transform gives them), refit, and diagnose again.",
    "lag": "Neighbours' responses affect each other. Add a spatial lag of y "
    "(spreg.ML_Lag, or spreg.GM_Combo after an error model) and diagnose again.",
    "error": "Neighbours share errors. Add a spatial error term (spreg.ML_Error, or "
    "spreg.GM_Combo after a lag model) and diagnose again.",
    "dependence": "The values are spatially dependent. Fit a lag or error model, or "
    "try other weights if this is one, and diagnose again.",
    "varying rho": "The strength of the dependence changes over the map. Fit "
    "ExpansionSLM or ZoomSLM, and diagnose again.",
    "variance": "The mean and the dependence look right, but the errors are noisier in "
    "some places than in others. Look there for a missing variable, or use standard "
    "errors that allow for it (robust='white', or spreg's Het models).",
    "none": "No test finds spatial structure left. Keep the model.",
}


def _mean_cluster_survives(
    mean: NormalScan, variance: VarianceScan, X: Any, model: Any
) -> bool:
    """A noisy area throws up mean clusters by chance, so discount it and scan again."""
    if not variance.n_clusters_:
        return True
    squares = pd.Series((mean.values_ - mean.values_.mean()) ** 2)
    local = squares.groupby(variance.labels_).transform("mean").to_numpy()
    again = NormalScan(**mean.get_params() | {"secondary": None})
    again.fit(X, model, precision=1 / np.maximum(local, 0.1 * squares.mean()))
    return bool(again.pvalue_ <= mean.alpha)


def name_fault(
    table: pd.DataFrame,
    mean: NormalScan,
    variance: VarianceScan,
    X: Any,
    model: Any,
    terms: set[str],
) -> str:
    """Weigh mean clusters against dependence first, and come to the variance last.

    ``terms`` holds those of "lag", "error" and "varying rho" that the model has.
    """
    pvalue, alpha = table["pvalue"], mean.alpha
    if np.isfinite(pvalue["LM lag"]):
        chi2 = table.loc[["LM lag", "LM error"], "statistic"]
        kind = "lag" if chi2["LM lag"] > chi2["LM error"] else "error"
        dependent, strength = pvalue[f"LM {kind}"] <= alpha / 2, chi2.max()
    else:
        missing = {"lag", "error"} - terms
        kind = missing.pop() if len(missing) == 1 else "dependence"
        dependent = pvalue["Moran's I"] <= alpha
        strength = stats.chi2.isf(max(pvalue["Moran's I"], 1e-300), 1)
    if mean.n_clusters_:
        # Both sides are log-likelihood gains, less what chance alone would give.
        gain = mean.statistic_ - mean.null_distribution_.mean()
        stronger = not dependent or gain > (strength - 1) / 2
        if stronger and _mean_cluster_survives(mean, variance, X, model):
            return "regimes"
    if dependent:
        return kind
    if terms == {"lag"} and pvalue["Lag stability"] <= alpha:
        return "varying rho"
    return "variance" if variance.n_clusters_ else "none"
