"""Which models to try next, given the present one's diagnosis, and why in words."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from skspatial._inputs import list_some
from skspatial._report.summary import written_p
from skspatial.lag._cluster.tables import LAGS_TEST, bend_test_name
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._diagnose import table as row
from skspatial.workflow._diagnose.verdict import convincing
from skspatial.workflow._search.specification import (
    Candidate,
    Specification,
    count_parameters,
)

# What each row of a diagnosis tests for.
_SUBJECTS = {
    row.SHARED_ERRORS: "dependence",
    row.CURVATURE: "curvature",
    row.DURBIN: "the neighbours' features",
    "Mean scan": "clusters in the mean",
    "Variance scan": "clusters in the variance",
    row.SLOPE_SCAN: "clusters in a slope",
}


def _listed(items: list[str]) -> str:
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def _likelihood_ratio(now: Candidate, best: Candidate) -> str:
    """Word the LR test, if the new model only adds terms that no scan chose."""
    before = now.specification
    after = best.specification
    has_same_weights = before.w == after.w or not before.uses_weights
    is_nested = has_same_weights and before.remedies() <= after.remedies()
    is_nested &= set(before.curves) <= set(after.curves)
    df = count_parameters(best.model) - count_parameters(now.model)
    if now.model.scans_ or best.model.scans_ or not is_nested or df <= 0:
        return ""
    # The criterion has the likelihood of the rows that both models explain.
    ratio = now.criterion - best.criterion + df * np.log(len(best.model.residuals_))
    degrees = "1 degree" if df == 1 else f"{df} degrees"
    shown = written_p(stats.chi2.sf(ratio, df))
    return f" (LR = {ratio:,.1f} on {degrees} of freedom, {shown})"


def _clusters_of(candidate: Candidate, subject: str) -> str:
    """Count the clusters that a model was fitted with."""
    (count,) = [s.n_clusters_ for s in candidate.model.scans_ if s.subject == subject]
    return f"{count} {'cluster' if count == 1 else 'clusters'} in the {subject}"


def _what_is_new(now: Candidate, best: Candidate) -> str:
    """Name the features and count the clusters that a model's name does not show."""
    before = now.specification
    after = best.specification
    details = []
    for verb, old, new in [
        ("curved", before.curves, after.curves),
        ("lagged", before.durbin, after.durbin),
    ]:
        added = [name for name in new if name not in old]
        if added:
            details.append(f"{list_some(added)} {verb}{' too' if old else ''}")
    if after.mean and after.mean != before.mean:
        details.append(
            _clusters_of(best, "slope" if after.mean == "slopes" else "mean")
        )
    if after.variance and not before.variance:
        details.append(_clusters_of(best, "variance"))
    return f", with {_listed(details)}," if details else ""


def reason_for_step(evidence: str, now: Candidate, best: Candidate) -> str:
    """Say what pointed to a model, and what it gains."""
    gain = now.criterion - best.criterion
    return (
        f"{evidence}, and '{best.specification}'{_what_is_new(now, best)} lowers the "
        f"criterion by {gain:,.0f}{_likelihood_ratio(now, best)}."
    )


def reason_for_no_fault(diagnosis: Diagnosis) -> str:
    """Say which faults were tested for and not found, and which were not tested."""
    table = diagnosis.table
    tested = []
    untested = []
    for name, subject in _SUBJECTS.items():
        if table["pvalue"].notna()[name]:
            tested.append(subject)
        else:
            untested.append(f"{subject} ({table.loc[name, 'note']})")
    reason = f"No fault is left among those tested: {_listed(tested)}."
    if untested:
        reason += f" There was no test of {_listed(untested)}."
    return reason


class Proposal(NamedTuple):
    """Some models to try, and the evidence for trying them, in words."""

    evidence: str
    specifications: list[Specification]


def _without_idle_term(now: Candidate, level: float) -> list[Specification]:
    """Drop a lag or an error term whose parameter is not significant."""
    present = now.specification
    pvalues = now.model.params_["pvalue"]
    simpler = []
    if present.dependence == "both":
        if pvalues["rho"] > level / 2:
            simpler.append(replace(present, dependence="error"))
        if pvalues["lambda"] > level / 2:
            simpler.append(replace(present, dependence="lag"))
    elif present.dependence is not None:
        name = "rho" if present.dependence == "lag" else "lambda"
        if pvalues[name] > level / 2:
            w = present.w if present.durbin else 0
            simpler.append(replace(present, dependence=None, w=w))
    return simpler


def _pays(now: Candidate, test: str) -> bool:
    """Tell from Wald's test whether some columns gain more than the BIC charges."""
    tests = now.model.tests_
    if test not in tests.index:
        return False
    charge = tests.loc[test, "df"] * np.log(len(now.model.residuals_))
    return bool(tests.loc[test, "statistic"] > charge)


def without_idle_columns(now: Candidate) -> list[Specification]:
    """Drop the curves, or the features' lags, that do not earn their parameters."""
    present = now.specification
    simpler = []
    curves = tuple(name for name in present.curves if _pays(now, bend_test_name(name)))
    if curves != present.curves:
        simpler.append(replace(present, curves=curves))
    if present.durbin and not _pays(now, LAGS_TEST):
        w = present.w if present.dependence else 0
        simpler.append(replace(present, durbin=(), w=w))
    return simpler


def simplifications(now: Candidate, level: float) -> list[Specification]:
    """Return the models without a term that the last remedy may have made needless."""
    present = now.specification
    simpler = _without_idle_term(now, level)
    if present.mean and present.variance:  # a noisy area throws up mean clusters
        simpler.append(replace(present, mean=None))
    elif present.mean and present.dependence in ("lag", "error"):
        # Dependence blurs regimes, which OLS residuals may outline better.
        simpler.append(replace(present, dependence=None, w=0, durbin=()))
    return simpler


def _for_dependence(
    present: Specification,
    diagnosis: Diagnosis,
) -> list[Proposal]:
    if present.dependence and present.durbin:  # see _with_lags
        return []
    kinds = ["both"] if present.dependence else ["lag", "error"]
    moran = diagnosis.table.loc["Moran's I", "statistic"]
    evidence = f"Neighbours' errors are related (Moran's I is {moran:.2f})"
    return [Proposal(evidence, [replace(present, dependence=kind) for kind in kinds])]


def _features_at_fault(diagnosis: Diagnosis, column: str, level: float) -> list[str]:
    """Name the features that reject, given their number, or else the likeliest."""
    pvalues = diagnosis.feature_tests[column].dropna().sort_values(kind="stable")
    count = max(1, np.sum(pvalues <= level / len(pvalues)))
    return list(pvalues.index[:count])


def _joined(present: tuple[str, ...], more: list[str]) -> tuple[str, ...]:
    return tuple(sorted({*present, *more}))


def _with_lags(present: Specification, names: list[str]) -> list[Specification]:
    """Add these features' lags, in place of a second spatial term if there is one.

    With all three, very different rho and lambda fit alike, and neither can be read.
    """
    lagged = replace(present, durbin=_joined(present.durbin, names))
    if present.dependence == "both":
        return [replace(lagged, dependence=kind) for kind in ("lag", "error")]
    return [lagged]


def _for_omitted_lags(
    present: Specification, diagnosis: Diagnosis, level: float
) -> list[Proposal]:
    """Propose the lags of all features, as is usual, and then of those at fault."""
    at_fault = _features_at_fault(diagnosis, "durbin", level)
    everything = list(diagnosis.feature_tests["durbin"].dropna().index)
    score, pvalue = diagnosis.table.loc[row.DURBIN, ["statistic", "pvalue"]]
    evidence = (
        f"The neighbours' features matter (robust LM = {score:,.1f}, "
        f"{written_p(pvalue)})"
    )
    choices = (everything, at_fault)
    return [Proposal(evidence, _with_lags(present, names)) for names in choices]


def _for_curvature(
    present: Specification, diagnosis: Diagnosis, level: float
) -> list[Proposal]:
    bent = _features_at_fault(diagnosis, "curvature", level)
    curved = replace(present, curves=_joined(present.curves, bent))
    return [Proposal("Some effects are not straight", [curved])]


def _for_mean_clusters(present: Specification, diagnosis: Diagnosis) -> list[Proposal]:
    # If the variance or nothing is named, the clusters were put down to noise.
    if present.mean or diagnosis.fault in ("variance", "none"):
        return []
    evidence = "The model is too high or too low in places"
    kinds = ["dummies"]
    of_slopes = diagnosis.table["pvalue"][[row.SLOPE_SCAN, "Slope stability"]]
    if of_slopes.min() <= diagnosis.mean_scan.alpha:
        kinds.append("regimes")
    return [Proposal(evidence, [replace(present, mean=kind) for kind in kinds])]


def _for_slope_clusters(present: Specification, diagnosis: Diagnosis) -> list[Proposal]:
    evidence = "The model is too flat or too steep in places"
    if present.mean:
        return [Proposal(evidence, [replace(present, mean="regimes", along=None)])]
    tilted = replace(present, mean="slopes", along=diagnosis.slope_scan.feature)
    return [Proposal(evidence, [tilted])]


def _for_variance_clusters(present: Specification) -> list[Proposal]:
    evidence = "The errors are too noisy or too calm in places"
    return [Proposal(evidence, [replace(present, variance=True)])]


def remedies(
    present: Specification, diagnosis: Diagnosis, level: float, *, is_dependent: bool
) -> list[Proposal]:
    """Return the proposals for each fault that the verdict weighed, its own first.

    ``level`` chooses among the features. ``is_dependent`` says that the errors are
    related under some of the user's weights which the diagnosis did not test.
    """
    rejected = convincing(diagnosis.table, diagnosis.mean_scan)
    by_fault = {}
    if is_dependent or rejected & {row.SHARED_ERRORS, row.SPILLOVER}:
        by_fault["dependence"] = _for_dependence(present, diagnosis)
    if row.CURVATURE in rejected:
        by_fault["curvature"] = _for_curvature(present, diagnosis, level)
    if row.DURBIN in rejected:
        by_fault["durbin"] = _for_omitted_lags(present, diagnosis, level)
    if "Mean scan" in rejected:
        by_fault["regimes"] = _for_mean_clusters(present, diagnosis)
    if row.SLOPE_SCAN in rejected:
        by_fault["slopes"] = _for_slope_clusters(present, diagnosis)
    if "Variance scan" in rejected:
        by_fault["variance"] = _for_variance_clusters(present)
    faults = sorted(by_fault, key=lambda fault: fault != diagnosis.fault)
    return [proposal for fault in faults for proposal in by_fault[fault]]
