"""Which models to try next, given the present one and its diagnosis."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._search.specification import Candidate, Specification

# Mean clusters beside variance groups are doubted unless their Chow statistic is this
# many times the score that as many clusters reach by chance.
_CONVINCING_CHOW = 4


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
            simpler.append(replace(present, dependence=None, w=0))
    return simpler


def simplifications(now: Candidate, level: float) -> list[Specification]:
    """Return the models without a term that the last remedy may have made needless."""
    present = now.specification
    simpler = _without_idle_term(now, level)
    if present.mean and present.variance:  # a noisy area throws up mean clusters
        scan = now.model.scans_[0]
        by_chance = scan.n_clusters_ * scan.null_distribution_.mean()
        if now.model.tests_.loc["Chow", "statistic"] < _CONVINCING_CHOW * by_chance:
            simpler.append(replace(present, mean=None))
    elif present.mean and present.dependence in ("lag", "error"):
        # Dependence blurs regimes, which OLS residuals may outline better.
        simpler += [Specification(mean="dummies"), Specification(mean="regimes")]
    return simpler


def _clusters(count: int) -> str:
    return "1 cluster" if count == 1 else f"{count} clusters"


def _for_dependence(
    present: Specification, diagnosis: Diagnosis, n_weights: int, level: float
) -> Proposal | None:
    pvalues = diagnosis.table["pvalue"]
    rejected = pvalues["Moran's I"] <= level or pvalues["LM lag"] <= level / 2
    has_untested_weights = n_weights > 1 and present.dependence is None
    if not (rejected or has_untested_weights):
        return None
    kinds = ["both"] if present.dependence else ["lag", "error"]
    choices = list(range(n_weights))
    if present.dependence and (present.mean or present.variance):
        choices = [present.w]  # for other weights, the scans would have to run again
    moran = diagnosis.table.loc["Moran's I", "statistic"]
    return Proposal(
        f"Neighbours' errors are related (Moran's I is {moran:.2f})",
        [replace(present, dependence=kind, w=w) for kind in kinds for w in choices],
    )


def _for_mean_clusters(
    present: Specification, diagnosis: Diagnosis, level: float
) -> Proposal | None:
    scan = diagnosis.mean_scan
    # If the variance or nothing is named, the clusters were put down to noise.
    if present.mean or scan.pvalue_ > level or diagnosis.fault in ("variance", "none"):
        return None
    return Proposal(
        f"The model is too high or too low in {_clusters(scan.n_clusters_)}",
        [replace(present, mean="dummies"), replace(present, mean="regimes")],
    )


def _for_variance_clusters(
    present: Specification, diagnosis: Diagnosis, level: float
) -> Proposal | None:
    scan = diagnosis.variance_scan
    if scan.pvalue_ > level:
        return None
    return Proposal(
        f"The errors are too noisy or too calm in {_clusters(scan.n_clusters_)}",
        [replace(present, variance=True)],
    )


def remedies(
    present: Specification, diagnosis: Diagnosis, n_weights: int, level: float
) -> Iterator[Proposal]:
    """Yield a proposal for each fault found at this level, the named fault first."""
    proposals = {
        "dependence": _for_dependence(present, diagnosis, n_weights, level),
        "regimes": _for_mean_clusters(present, diagnosis, level),
        "variance": _for_variance_clusters(present, diagnosis, level),
    }
    for fault in sorted(proposals, key=lambda fault: fault != diagnosis.fault):
        proposal = proposals[fault]
        if proposal is not None:
            yield proposal
