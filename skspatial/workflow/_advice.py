"""From the tests' results to one fault, in the order that the scan papers teach."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import FittedModel
from skspatial.scan import NormalScan, VarianceScan

_FINDINGS = {
    "regimes": "The model is too high or too low in parts of the map. Give "
    "ClusterRegression mean_groups=NormalScan(), with regimes=True for slopes too, and "
    "diagnose again.",
    "lag": "Neighbours' responses affect each other. Add a spatial lag of y ({lag}) "
    "and diagnose again.",
    "error": "Neighbours share errors. Add a spatial error term ({error}) and "
    "diagnose again.",
    "dependence": "The errors are spatially dependent. {dependence}, and diagnose "
    "again.",
    "varying rho": "The strength of the dependence changes over the map. Fit "
    "ExpansionSLM(trend=True) or ZoomSLM, and diagnose again.",
    "variance": "The errors are noisier in some places than in others. Give "
    "ClusterRegression variance_groups=VarianceScan(), and use LocalIntervals for "
    "predictions.",
    "none": "No test finds spatial structure left. Keep the model.",
}
_ASIDES = {
    "Slope stability": "The slopes drift over the whole map, which ZoomSLM and "
    "FunctionalRegression model.",
    "Koenker-Bassett": "The variance moves with the features, so prefer robust "
    "standard errors.",
    "Jarque-Bera": "The errors are not normal, which the scans allow for.",
}
_DEPENDENCE_TESTS = ["LM lag", "LM error", "Robust LM lag", "Robust LM error"]
_DEPENDENCE_TESTS += ["LM lag and error", "Moran's I", "GQ"]
_FAMILIES = {
    "regimes": ["Mean scan"],
    "lag": _DEPENDENCE_TESTS,
    "error": _DEPENDENCE_TESTS,
    "dependence": _DEPENDENCE_TESTS,
    "varying rho": ["Lag stability"],
    "variance": ["Variance scan"],
    "none": [],
}


def _remedies(model: FittedModel) -> dict[str, str]:
    """Name models that can take what this one has, and add what it lacks."""
    lag, error = (
        f"ClusterRegression(dependence={kind!r})" for kind in ("lag", "error")
    )
    dependence = "Fit ClusterRegression with a lag or an error term"
    if model.endogenous is not None:
        lag, error = "spreg.GM_Lag with the same yend and q", "spreg.GM_Endog_Error"
    if model.terms:
        both = "ClusterRegression(dependence='both')"
        lag = error = both if model.endogenous is None else "spreg.GM_Combo"
        dependence = "Try other weights"
    elif model.name is not None and model.exogenous is None:
        dependence = "Give the model the coordinates or the neighbours' mean response"
    return {"lag": lag, "error": error, "dependence": dependence}


def next_step(fault: str, table: pd.DataFrame, model: FittedModel, alpha: float) -> str:
    """Word the advice, and account for every other test that rejects."""
    rejected = table.index[table["pvalue"] <= alpha]
    told = [*_FAMILIES[fault], *_ASIDES]
    others = ", ".join(name for name in rejected if name not in told)
    advice = _FINDINGS[fault].format(**_remedies(model))
    if fault == "none" and (others or "Slope stability" in rejected):
        advice = "No one spatial fault stands out."
        if others:
            advice += (
                f" Some tests reject ({others}); among so many, that can be chance."
            )
    elif others:
        advice += f" Other tests reject too ({others}); this fault can cause that."
    asides = [text for name, text in _ASIDES.items() if name in rejected]
    return " ".join([advice, *asides])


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


def _as_chi2(pvalue: float) -> float:
    return float(stats.chi2.isf(max(pvalue, 1e-300), 1))


def name_fault(
    table: pd.DataFrame,
    mean: NormalScan,
    variance: VarianceScan,
    X: Any,
    model: FittedModel,
) -> str:
    """Weigh mean clusters against dependence first, and come to the variance last."""
    pvalue, alpha, terms = table["pvalue"], mean.alpha, model.terms
    if np.isfinite(pvalue["LM lag"]):
        chi2 = table.loc[["LM lag", "LM error"], "statistic"]
        kind = "lag" if chi2["LM lag"] > chi2["LM error"] else "error"
        dependent, strength = pvalue[f"LM {kind}"] <= alpha / 2, chi2.max()
    else:
        missing = {"lag", "error"} - set(terms)
        kind = missing.pop() if len(missing) == 1 else "dependence"
        dependent = pvalue["Moran's I"] <= alpha
        strength = _as_chi2(pvalue["Moran's I"])
    drifts = terms == {"lag"} and pvalue["Lag stability"] <= alpha
    if drifts and (not dependent or _as_chi2(pvalue["Lag stability"]) > strength):
        kind, dependent = "varying rho", True
        strength = _as_chi2(pvalue["Lag stability"])
    if mean.n_clusters_:
        # Both sides are log-likelihood gains, less what chance alone would give.
        gain = mean.statistic_ - mean.null_distribution_.mean()
        stronger = not dependent or gain > (strength - 1) / 2
        if stronger and _mean_cluster_survives(mean, variance, X, model):
            return "regimes"
    if dependent:
        return kind
    return "variance" if variance.n_clusters_ else "none"
