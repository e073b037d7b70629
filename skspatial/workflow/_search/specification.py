"""The models that the search can reach, and the criterion that compares them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from skspatial.lag import ClusterRegression

REMEDIES = ["lag", "error", "durbin", "curves", "mean_groups", "variance_groups"]
_DEPENDENCE_NAMES = {
    None: "OLS",
    "lag": "lag",
    "error": "error",
    "both": "lag and error",
}


@dataclass(frozen=True)
class Specification:
    """A model. ``w`` numbers the weights.

    ``mean`` is "dummies" or "regimes" for a ``NormalScan``'s clusters, or "slopes" for
    those of a ``SlopeScan`` ``along`` a feature or else the prediction.
    ``durbin`` and ``curves`` hold the names of features, in sorted order.
    """

    dependence: str | None = None
    w: int = 0
    mean: str | None = None
    variance: bool = False
    durbin: tuple[str, ...] = ()
    curves: tuple[str, ...] = ()
    along: str | None = None

    @property
    def uses_weights(self) -> bool:
        """Whether any term of the model has neighbours in it."""
        return self.dependence is not None or bool(self.durbin)

    def remedies(self) -> set[str]:
        """Name its terms as the parameter ``remedies`` does."""
        present = {
            "lag": self.dependence in ("lag", "both"),
            "error": self.dependence in ("error", "both"),
            "durbin": self.durbin,
            "curves": self.curves,
            "mean_groups": self.mean,
            "variance_groups": self.variance,
        }
        return {name for name in present if present[name]}

    def __str__(self) -> str:
        terms = [_DEPENDENCE_NAMES[self.dependence]]
        if self.durbin:
            terms.append("Durbin terms")
        if self.curves:
            terms.append("curves")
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


def prediction_error(model: ClusterRegression, rows: np.ndarray | None = None) -> float:
    """Return how far off each row is when its features and neighbours predict it.

    It is the geometric mean of the innovations' fitted deviations, which with one
    variance is their root mean square.
    """
    scored = model.to_geodataframe()
    deviations = scored["std"] if rows is None else scored["std"][rows]
    return float(np.exp(np.log(deviations).mean()))


def count_parameters(model: ClusterRegression) -> int:
    """Count what the AIC does: the coefficients, and the variances after the first."""
    return len(model.params_) + len(model.variances_) - 1


def criterion(model: ClusterRegression, rows: np.ndarray | None = None) -> float:
    """Return the BIC, with each cluster charged what a scan gains by chance.

    Past-only weights leave some rows out. They have a determinant of 1, so every
    model is then scored by the density of its innovations in the other ``rows``.
    """
    loglik = model.loglik_
    if rows is not None:
        scored = model.to_geodataframe()[rows]
        loglik = stats.norm.logpdf(scored["residual"], scale=scored["std"]).sum()
    n_parameters = count_parameters(model)
    per_parameter = np.log(len(model.residuals_))
    for_searching = 0.0
    for scan in model.scans_:
        # A cluster's parameter is paid for already, so only the rest is added.
        by_chance = 2 * scan.null_distribution_.mean()
        for_searching += scan.n_clusters_ * max(by_chance - per_parameter, 0)
    return float(n_parameters * per_parameter + for_searching - 2 * loglik)
