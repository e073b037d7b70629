"""A fault in words, with a remedy that the model does not have already."""

from typing import Any

import pandas as pd

from skspatial._inputs import FittedModel, LinearModel, groups_of, list_some
from skspatial.scan import NormalScan, SlopeScan
from skspatial.scan._summary import NOTHING_TO_TEST
from skspatial.workflow._diagnose import table as row
from skspatial.workflow._diagnose.features import FeatureTests
from skspatial.workflow._diagnose.related import learns_from_neighbors
from skspatial.workflow._diagnose.scans import Scans, along
from skspatial.workflow._diagnose.verdict import DECIDING_TESTS, convincing

_ROWS_OF_A_CITY = 2000
FOR_PREDICTIONS = (
    "If predictions are the aim, ComparablesRegression learns the neighbours."
)
_OF_DEPENDENCE = [*row.DEPENDENCE_TESTS, row.SHARED_ERRORS, row.SPILLOVER]
# The tests that each fault accounts for.
_TESTS_OF_FAULT = {
    "bias": [row.BIAS, row.TIME_TREND],
    "regimes": ["Mean scan"],
    "slopes": [row.SLOPE_SCAN, "Slope stability"],
    "lag": _OF_DEPENDENCE,
    "durbin": [row.DURBIN, *row.LM_WX_TESTS],
    "curvature": [row.CURVATURE],
    "error": _OF_DEPENDENCE,
    "dependence": _OF_DEPENDENCE,
    "varying rho": ["Lag stability", row.DRIFT],
    "variance": ["Variance scan"],
    "none": [],
}
# What to say of a test that rejects, and that points to no spatial fault.
_ASIDES = {
    "Slope stability": "The slopes drift over the whole map, which ZoomSLM and "
    "FunctionalRegression model.",
    "Koenker-Bassett": "The variance moves with the features, so prefer robust "
    "standard errors.",
    "Jarque-Bera": "The errors are not normal.",
}


def about_effect(scan: Any) -> str:
    """Give the size of a scan's first cluster, corrected for the search."""
    first = scan.clusters_.iloc[0]
    effect, lower, upper = first[["effect", "effect_lower", "effect_upper"]]
    if scan.subject in ("mean", "slope"):
        what = "y less the model" if scan.subject == "mean" else "the slope of y"
        size = f"{what} is {effect:+.2g} from that of the other rows"
        interval = f"{lower:+.2g} to {upper:+.2g}"
    else:
        size = f"the errors are {effect:.3g} times as large as the other rows'"
        interval = f"{lower:.3g} to {upper:.3g}"
    if scan.subject == "rate":
        size = (
            f"there are {first['observed']:,} cases where the model expects "
            f"{first['expected']:,.1f}, and the relative risk is {effect:.3g}"
        )
    which = "the one cluster"
    if scan.n_clusters_ > 1:
        which = f"the surest of {scan.n_clusters_} clusters"
    return f"In {which} ({first['n_obs']:,} rows), {size} (95%: {interval})."


def _is_flexible(model: FittedModel) -> bool:
    """Tell whether the model is a valuer that a linear one would not better."""
    if "LocationValue" in model.steps:
        return True
    return bool(model.steps) and not isinstance(model, LinearModel)


def _location_remedy(model: FittedModel) -> str:
    if model.steps & {"LocationValue", "ComparablesRegression"}:
        return "Look for a feature that those places share, or try more n_neighbors"
    return (
        "Put LocationValue before the model in a pipeline, to tell it what the "
        "neighbours' sales say, or fit ComparablesRegression"
    )


def _about_bias(table: pd.DataFrame, rejected: set[str]) -> str:
    if row.BIAS not in rejected:
        return (
            f"y less the model moves by {table['statistic'][row.TIME_TREND]:+.2g} from "
            "the first date to the last, which can pass for dependence. Give the model "
            "the dates, as ComparablesRegression(time=) takes them, and diagnose again."
        )
    bias = table["statistic"][row.BIAS]
    return (
        f"The model is too {'low' if bias > 0 else 'high'} on the whole: y less the "
        f"model has a median of {bias:+.2g}. Clusters are measured from that, and not "
        "from zero. Refit it to rows like these, or add that much, and diagnose again."
    )


def _about_slopes(scan: SlopeScan, model: FittedModel) -> str:
    is_high = scan.clusters_["direction"].iloc[0] == "high"
    if scan.feature is not None:
        meaning = f"y rises {'more' if is_high else 'less'} with it than the model has"
    elif is_high:
        meaning = (
            "it is too flat, so low values come out too high and high ones too low"
        )
    else:
        meaning = (
            "it is too steep, so low values come out too low and high ones too high"
        )
    remedy = f"Give ClusterRegression mean_groups=SlopeScan(feature={scan.feature!r})"
    if _is_flexible(model) or "mean" in groups_of(model):
        remedy = "Give the model slope_scan's clusters as a feature"
    return (
        f"The model's slope along {along(scan)} is wrong in parts of the map. "
        f"{about_effect(scan)} There {meaning}. {remedy}, and diagnose again."
    )


def _regimes_remedy(model: FittedModel) -> str:
    if _is_flexible(model):
        return _location_remedy(model)
    if "mean" in groups_of(model):
        return "Its groups miss those parts, so add a robust NormalScan to mean_groups"
    return (
        "Give ClusterRegression mean_groups=NormalScan(), with regimes=True "
        "for slopes too"
    )


def _dependence_remedy(model: FittedModel) -> str:
    if model.terms:
        return "Try other weights"
    if _is_flexible(model):
        return _location_remedy(model)
    return "Fit ClusterRegression with a lag or an error term"


def _model_with(term: str, model: FittedModel) -> str:
    """Name a model that can take what this one has, and adds "lag" or "error"."""
    if not isinstance(model, LinearModel) or model.endogenous is None:
        dependence = "both" if model.terms else term
        return f"ClusterRegression(dependence={dependence!r})"
    if model.terms:
        return "spreg.GM_Combo"
    if term == "lag":
        return "spreg.GM_Lag with the same yend and q"
    return "spreg.GM_Endog_Error"


def _variance_remedy(model: FittedModel) -> str:
    if "LocalIntervals" in model.steps:
        return "Its intervals already allow for that."
    if _is_flexible(model) or "variance" in groups_of(model):
        return "Use LocalIntervals for predictions."
    return (
        "Give ClusterRegression variance_groups=VarianceScan(), and use "
        "LocalIntervals for predictions."
    )


def _finding(
    fault: str, scans: Scans, model: FittedModel, features: FeatureTests
) -> str:
    mean, variance, slope = scans
    alpha = mean.alpha
    if fault == "slopes" and slope is not None:
        return _about_slopes(slope, model)
    if fault in ("lag", "error") and _is_flexible(model):
        fault = "dependence"
    if fault == "curvature":
        bent = features.found[row.CURVATURE].named(alpha)
        return (
            f"The effect of {list_some(bent)} is not a straight line. Give "
            f"ClusterRegression curves={bent}, and diagnose again."
        )
    if fault == "durbin":
        lagged = features.found[row.DURBIN].named(alpha)
        return (
            f"The neighbours' {list_some(lagged)} matters, beside a row's own. Add the "
            "features' lags (ClusterRegression with durbin=, or spreg's slx_lags) and "
            "diagnose again."
        )
    if fault == "regimes":
        return (
            "The model is higher or lower, against y, in parts of the map. "
            f"{about_effect(mean)} {_regimes_remedy(model)}, and "
            "diagnose again."
        )
    if fault == "lag":
        return (
            "Neighbours' responses affect each other. Add a spatial lag of y "
            f"({_model_with('lag', model)}) and diagnose again."
        )
    if fault == "error":
        return (
            "Neighbours share errors. Add a spatial error term "
            f"({_model_with('error', model)}) and diagnose again."
        )
    if fault == "dependence":
        return (
            f"The errors are spatially dependent. {_dependence_remedy(model)}, and "
            "diagnose again."
        )
    if fault == "varying rho":
        return (
            "The strength of the dependence changes over the map. Fit "
            "ExpansionSLM or ZoomSLM, and diagnose again."
        )
    if fault == "variance":
        return (
            "The errors are noisier in some places than in others. "
            f"{about_effect(variance)} {_variance_remedy(model)}"
        )
    return "No test finds spatial structure left. Keep the model."


def _bend_or_clusters(fault: str, features: FeatureTests, mean: NormalScan) -> str:
    """Say whether a bend imitates the clusters, or they the bend, or both are real."""
    bent = features.found[row.CURVATURE].named(mean.alpha)
    names = list_some(bent)
    overlap = features.overlap(bent, mean.labels_)
    if fault != "curvature" and overlap.pvalue_of_bends() > mean.alpha:
        return (
            f"The effect of {names} seems to bend, but the mean clusters explain that."
        )
    share = overlap.share_of_clusters()
    if share > 0.5:
        return (
            f"The bend of {names} accounts for {share:.0%} of the mean clusters, so "
            "they mostly mark where that is high or low, and not districts."
        )
    if fault == "curvature":
        return f"The bend accounts for only {share:.0%} of the mean clusters."
    return (
        f"The effect of {names} bends too (see curves=), but that accounts for only "
        f"{share:.0%} of the mean clusters."
    )


def _about_others(fault: str, others: list[str]) -> list[str]:
    """Account for the tests that reject, and that the fault does not name."""
    if not others:
        return []
    if fault != "none":
        return [
            f"Other tests reject too ({', '.join(others)}); this fault can cause that."
        ]
    deciding = ", ".join(name for name in others if name in DECIDING_TESTS)
    usual = ", ".join(name for name in others if name not in DECIDING_TESTS)
    sentences = []
    if deciding:
        sentences.append(
            f"Some tests reject ({deciding}); among so many, that can be chance."
        )
    if usual:
        sentences.append(
            f"The robust tests do not bear out {usual}, which many dummies, uneven "
            "noise or errors far from normal can set off."
        )
    return sentences


def _about_gaps(
    fault: str, table: pd.DataFrame, model: FittedModel, features: FeatureTests
) -> list[str]:
    """Say which of the deciding tests could not run, or ran in part."""
    is_missing = table["pvalue"].isna()
    sentences = []
    if is_missing["Mean scan"]:
        sentences.append(NOTHING_TO_TEST)
    for name in ("Variance scan", row.SHARED_ERRORS):
        if is_missing[name]:
            sentences.append(f"{name} could not be tested: {table['note'][name]}.")
    if fault == "none" and not features.found and model.features():
        sentences.append("Bends and the neighbours' features could not be tested.")
    if features.found and features.left_out:
        sentences.append(
            f"There are too many features to test all for bends and lags, and "
            f"{len(features.left_out):,} were not: {list_some(features.left_out)}."
        )
    return sentences


def next_step(
    fault: str,
    table: pd.DataFrame,
    scans: Scans,
    model: FittedModel,
    features: FeatureTests,
) -> str:
    """Word the advice, and account for every other test that rejects or did not run."""
    mean = scans.mean
    rejected = table.index[table["pvalue"] <= mean.alpha]
    accounted_for = [*_TESTS_OF_FAULT[fault], *_ASIDES]
    remarks = []
    if fault != "none" and row.CURVATURE in rejected and mean.n_clusters_:
        remarks.append(_bend_or_clusters(fault, features, mean))
        accounted_for.append("Mean scan" if fault == "curvature" else row.CURVATURE)
    is_negative = "Moran's I" in rejected and table["statistic"]["Moran's I"] < 0
    if is_negative and learns_from_neighbors(model) and not model.terms:
        remarks.append(
            "Neighbours' errors are negatively related, as they are for any model that "
            "predicts from nearby rows. That is no fault."
        )
        accounted_for += row.DEPENDENCE_TESTS
    others = [name for name in rejected if name not in accounted_for]
    remarks += _about_others(fault, others)
    remarks += _about_gaps(fault, table, model, features)
    remarks += [aside for name, aside in _ASIDES.items() if name in rejected]

    # In a city, dependence seldom goes away, and a predictor is better off learning it.
    is_dependent = row.SHARED_ERRORS in rejected and not _is_flexible(model)
    if is_dependent and model.name is not None and len(model.y) >= _ROWS_OF_A_CITY:
        remarks.append(FOR_PREDICTIONS)

    finding = _finding(fault, scans, model, features)
    if fault == "bias":
        finding = _about_bias(table, convincing(table, mean))
    elif fault == "none" and (others or "Slope stability" in rejected):
        finding = "No one spatial fault stands out."
    elif fault == "none" and table["pvalue"].isna()["Mean scan"]:
        finding = "No test that could run finds spatial structure left."
    return " ".join([finding, *remarks])


def about_outliers(count: int) -> str:
    """Point to any outliers."""
    if count == 0:
        return ""
    rows = f"{count:,} rows lie far from their"
    if count == 1:
        rows = "One row lies far from its"
    return (
        f"{rows} neighbours (see outliers). The verdict looks past outliers, but they "
        "can sway the LM tests and Moran's I."
    )
