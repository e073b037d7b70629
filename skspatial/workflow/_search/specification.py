"""The models that the search can reach, and the criterion that compares them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from skspatial.lag import ClusterRegression

_DEPENDENCE_NAMES = {
    None: "OLS",
    "lag": "lag",
    "error": "error",
    "both": "lag and error",
}


@dataclass(frozen=True)
class Specification:
    """A model. ``w`` numbers the weights, and ``mean`` is "dummies" or "regimes"."""

    dependence: str | None = None
    w: int = 0
    mean: str | None = None
    variance: bool = False

    def __str__(self) -> str:
        terms = [_DEPENDENCE_NAMES[self.dependence]]
        if self.mean:
            terms.append(f"cluster {self.mean}")
        if self.variance:
            terms.append("variance groups")
        return " + ".join(terms)


class Candidate(NamedTuple):
    """A fitted specification. A lower ``criterion`` is better."""

    specification: Specification
    model: ClusterRegression
    criterion: float


def criterion(model: ClusterRegression, rows: np.ndarray | None = None) -> float:
    """Return the BIC, with each cluster charged what a scan gains by chance.

    Past-only weights leave some rows out. They have a determinant of 1, so every
    model is then scored by the density of its innovations in the other ``rows``.
    """
    loglik = model.loglik_
    if rows is not None:
        scored = model.to_geodataframe()[rows]
        loglik = stats.norm.logpdf(scored["residual"], scale=scored["std"]).sum()
    n_parameters = model.aic_ / 2 + model.loglik_
    per_parameter = np.log(len(model.residuals_))
    for_searching = 0.0
    for scan in model.scans_:
        # A cluster's parameter is paid for already, so only the rest is added.
        by_chance = 2 * scan.null_distribution_.mean()
        for_searching += scan.n_clusters_ * max(by_chance - per_parameter, 0)
    return float(n_parameters * per_parameter + for_searching - 2 * loglik)
