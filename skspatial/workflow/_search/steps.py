"""Go from OLS from model to model, for as long as a remedy pays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from skspatial._warnings import silenced
from skspatial.lag import ClusterRegression
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._search.remedies import Proposal, remedies, simplifications
from skspatial.workflow._search.specification import (
    Candidate,
    Specification,
    criterion,
)


class Step(NamedTuple):
    """A model on the path, its diagnosis, and why the next one follows or none does."""

    candidate: Candidate
    diagnosis: Diagnosis
    reason: str


@dataclass
class Stepper:
    """Fits each specification once, and takes the steps.

    Attributes
    ----------
    fit, diagnose : callable
        They fit a specification, and diagnose a fitted model.
    n_weights : int
        How many weights there are to choose from.
    level : float
        A fault is acted on if its p-value is at most this.
    rows : ndarray of bool or None
        The rows that the criterion counts, if not all.
    tried : dict
        Every candidate so far.
    """

    fit: Callable[[Specification], ClusterRegression]
    diagnose: Callable[[ClusterRegression], Diagnosis]
    n_weights: int
    level: float
    rows: np.ndarray | None
    tried: dict[Specification, Candidate] = field(default_factory=dict)

    def _try(self, wanted: Specification) -> Candidate:
        if wanted in self.tried:
            return self.tried[wanted]
        with silenced(category=ConvergenceWarning):
            model = self.fit(wanted)
        # After another remedy, a scan may no longer find anything.
        has_mean_groups = len(set(model.mean_labels_)) > 1
        reached = replace(
            wanted,
            mean=wanted.mean if has_mean_groups else None,
            variance=len(model.variances_) > 1,
        )
        if reached != wanted:
            return self._try(reached)
        score = criterion(model, self.rows) if model.converged_ else np.inf
        self.tried[wanted] = Candidate(wanted, model, score)
        return self.tried[wanted]

    def _next(
        self, now: Candidate, diagnosis: Diagnosis
    ) -> tuple[Candidate | None, str]:
        """Return the best model of the first proposal that pays, and the reason."""
        present = now.specification
        needless = "An earlier term is no longer needed"
        simpler = Proposal(needless, simplifications(now, self.level))
        richer = list(remedies(present, diagnosis, self.n_weights, self.level))
        for proposal in [simpler, *richer]:
            candidates = [self._try(wanted) for wanted in proposal.specifications]
            best = min(candidates, key=lambda c: c.criterion, default=now)
            if best.criterion < now.criterion:
                gain = now.criterion - best.criterion
                return best, (
                    f"{proposal.evidence}, and '{best.specification}' lowers the "
                    f"criterion by {gain:,.0f}."
                )
        if diagnosis.fault == "none":
            return None, "No fault is left."
        can_be_mended = diagnosis.fault != "varying rho" and not present.mean
        if can_be_mended and not richer:
            return None, (
                f"There are signs of a fault ({diagnosis.fault}), but too weak to act "
                f"on, which takes a p-value of {self.level:g}."
            )
        return None, f"A fault is left ({diagnosis.fault}), but no further step pays."

    def run(self, max_steps: int, progress: tqdm) -> list[Step]:
        """Return the path."""
        path: list[Step] = []
        now: Candidate | None = self._try(Specification())
        while now is not None:
            diagnosis = self.diagnose(now.model)
            following = None
            reason = f"The search stopped at max_steps={max_steps}."
            if len(path) < max_steps:
                following, reason = self._next(now, diagnosis)
            path.append(Step(now, diagnosis, reason))
            now = following
            progress.update()
        return path
