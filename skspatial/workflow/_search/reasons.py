"""Why the search took a step, or stopped, in words."""

import numpy as np
from scipy import stats

from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._diagnose.features import CURVATURE, DURBIN
from skspatial.workflow._diagnose.related import SHARED_ERRORS
from skspatial.workflow._search.specification import Candidate, count_parameters

# What each row of a diagnosis tests for.
_SUBJECTS = {
    SHARED_ERRORS: "dependence",
    CURVATURE: "curvature",
    DURBIN: "the neighbours' features",
    "Mean scan": "clusters in the mean",
    "Variance scan": "clusters in the variance",
}


def _listed(items: list[str]) -> str:
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def word_pvalue(pvalue: float) -> str:
    """Write a p-value for a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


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
    shown = word_pvalue(stats.chi2.sf(ratio, df))
    return f" (LR = {ratio:,.1f} on {degrees} of freedom, {shown})"


def for_step(evidence: str, now: Candidate, best: Candidate) -> str:
    """Say what pointed to a model, and what it gains."""
    gain = now.criterion - best.criterion
    change = f"'{best.specification}'"
    if str(best.specification) == str(now.specification):  # it differs in its features
        change = "the same model with other features curved or lagged"
    return (
        f"{evidence}, and {change} lowers the criterion by "
        f"{gain:,.0f}{_likelihood_ratio(now, best)}."
    )


def for_no_fault(diagnosis: Diagnosis) -> str:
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
