"""The steps of a specification search: which remedies to try, and when one pays."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skspatial.lag import ClusterRegression
from skspatial.workflow._diagnose import Diagnosis


@dataclass(frozen=True)
class Specification:
    """A model. ``w`` numbers the weights, and ``mean`` is "dummies" or "regimes"."""

    dependence: str | None = None
    w: int = 0
    mean: str | None = None
    variance: bool = False

    def __str__(self) -> str:
        names = {None: "OLS", "lag": "lag", "error": "error", "both": "lag and error"}
        parts = [names[self.dependence]]
        parts += [f"cluster {self.mean}"] * bool(self.mean)
        return " + ".join(parts + ["variance groups"] * self.variance)


class Candidate(NamedTuple):
    """A fitted specification. A lower ``criterion`` is better."""

    specification: Specification
    model: ClusterRegression
    criterion: float


class Step(NamedTuple):
    """A model on the path, its diagnosis, and why the next one follows."""

    candidate: Candidate
    diagnosis: Diagnosis
    reason: str


def criterion(model: ClusterRegression, rows: np.ndarray | None = None) -> float:
    """Return the BIC, with each cluster charged what a scan gains by chance.

    Past-only weights leave some rows out. They have a determinant of 1, so every
    model is then scored by the density of its innovations in the other ``rows``.
    """
    loglik = model.loglik_
    if rows is not None:
        errors = model.to_geodataframe()[rows]
        loglik = stats.norm.logpdf(errors["residual"], scale=errors["std"]).sum()
    n_parameters = model.aic_ / 2 + model.loglik_
    per_parameter = np.log(len(model.residuals_))
    searching = sum(
        scan.n_clusters_ * max(2 * scan.null_distribution_.mean() - per_parameter, 0)
        for scan in model.scans_
    )
    return float(n_parameters * per_parameter + searching - 2 * loglik)


def _evidence(diagnosis: Diagnosis, fault: str) -> str:
    if fault == "dependence":
        moran = diagnosis.table.loc["Moran's I"]
        return f"Neighbours' errors are related (Moran's I is {moran['statistic']:.2f})"
    scan = diagnosis.mean_scan if fault == "regimes" else diagnosis.variance_scan
    count = f"{scan.n_clusters_} cluster{'s' * (scan.n_clusters_ != 1)}"
    if fault == "regimes":
        return f"The model is too high or too low in {count}"
    return f"The errors are too noisy or too calm in {count}"


@dataclass
class Walk:
    """Goes from OLS to a model with nothing left that pays to mend."""

    fit: Callable[[Specification], ClusterRegression]
    diagnose: Callable[[ClusterRegression], Diagnosis]
    n_weights: int
    level: float
    rows: np.ndarray | None
    tried: dict[Specification, Candidate] = field(default_factory=dict)

    def _try(self, wanted: Specification) -> Candidate:
        if wanted not in self.tried:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                model = self.fit(wanted)
            # After another remedy, a scan may no longer find anything.
            found = replace(
                wanted,
                mean=wanted.mean if len(set(model.mean_labels_)) > 1 else None,
                variance=len(model.variances_) > 1,
            )
            if found != wanted:
                return self._try(found)
            score = criterion(model, self.rows) if model.converged_ else np.inf
            self.tried[wanted] = Candidate(wanted, model, score)
        return self.tried[wanted]

    def _faults(self, now: Specification, diagnosis: Diagnosis) -> list[str]:
        """List what might be mended, with the fault that was named first."""
        named, pvalue = diagnosis.fault, diagnosis.table["pvalue"]
        named = "dependence" if named in ("lag", "error") else named
        unseen_weights = self.n_weights > 1 and now.dependence is None
        possible = {
            "dependence": named == "dependence"
            or unseen_weights
            or pvalue["Moran's I"] <= self.level,
            # If the variance or nothing is named, mean clusters were put down to noise.
            "regimes": diagnosis.mean_scan.n_clusters_
            and named not in ("variance", "none"),
            "variance": diagnosis.variance_scan.n_clusters_,
        }
        return sorted((f for f in possible if possible[f]), key=lambda f: f != named)

    def _remedies(self, now: Specification, fault: str) -> list[Specification]:
        if fault == "regimes":
            return [
                replace(now, mean=m) for m in ("dummies", "regimes") if not now.mean
            ]
        if fault == "variance":
            return [replace(now, variance=True)]
        kinds = ["both"] if now.dependence else ["lag", "error"]
        settled = now.dependence and (now.mean or now.variance)
        choices = [now.w] if settled else range(self.n_weights)
        return [replace(now, dependence=kind, w=w) for kind in kinds for w in choices]

    def _simplifications(self, now: Candidate) -> list[Specification]:
        """Drop any term that the last remedy may have made needless."""
        model, spec = now.model, now.specification
        left = {"rho": "error", "lambda": "lag"} if spec.dependence == "both" else {}
        terms = model.params_["pvalue"][-1 - bool(left) :] if spec.dependence else {}
        simpler = [
            replace(spec, dependence=left.get(name), w=spec.w * bool(left))
            for name, pvalue in terms.items()
            if pvalue > self.level / 2
        ]
        if spec.mean and spec.variance:  # a noisy area throws up mean clusters
            scan, chow = model.scans_[0], model.tests_["statistic"]["Chow"]
            if chow < 4 * scan.n_clusters_ * scan.null_distribution_.mean():
                simpler.append(replace(spec, mean=None))
        if spec.mean and spec.dependence in ("lag", "error") and not spec.variance:
            # Dependence blurs regimes, which OLS residuals may outline better.
            simpler += [Specification(mean=mean) for mean in ("dummies", "regimes")]
        return simpler

    def _options(
        self, now: Candidate, diagnosis: Diagnosis
    ) -> Iterator[tuple[str, list[Specification]]]:
        yield "An earlier term is no longer needed", self._simplifications(now)
        for fault in self._faults(now.specification, diagnosis):
            yield _evidence(diagnosis, fault), self._remedies(now.specification, fault)

    def _next(
        self, now: Candidate, diagnosis: Diagnosis
    ) -> tuple[Candidate | None, str]:
        for evidence, options in self._options(now, diagnosis):
            best = min(map(self._try, options), key=lambda c: c.criterion, default=now)
            if best.criterion < now.criterion:
                gain = now.criterion - best.criterion
                return (
                    best,
                    f"{evidence}, and '{best.specification}' lowers the criterion by "
                    f"{gain:,.0f}.",
                )
        if diagnosis.fault == "none":
            return None, "No fault is left."
        return None, f"A fault is left ({diagnosis.fault}), but no further step pays."

    def run(self, max_steps: int, progress: Any) -> list[Step]:
        """Return the path."""
        path: list[Step] = []
        now: Candidate | None = self._try(Specification())
        while now is not None:
            diagnosis = self.diagnose(now.model)
            following, reason = None, f"The search stopped at max_steps={max_steps}."
            if len(path) < max_steps:
                following, reason = self._next(now, diagnosis)
            path.append(Step(now, diagnosis, reason))
            now = following
            progress.update()
        return path
