"""The loop of the search: diagnose, propose, fit, compare."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skspatial._runtime.parallel import side_by_side
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._search import remedies as proposing
from skspatial.workflow._search.fitting import Fitter
from skspatial.workflow._search.remedies import Proposal
from skspatial.workflow._search.specification import (
    Candidate,
    Specification,
    prediction_error,
)

_OTHER_TERM: dict[str | None, str] = {"lag": "error", "error": "lag"}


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
    fitter : Fitter
    y : ndarray
    has_auto_weights : bool
        Whether the search made the fitter's weights itself.
    allowed : set of str
        The remedies that a model may have.
    level : float
        The level at which a feature is chosen for a remedy, or a term is kept.
    tried : dict
        The candidate of each specification so far, or None if it cannot be fitted.
    """

    fitter: Fitter
    y: np.ndarray
    has_auto_weights: bool
    allowed: set[str]
    level: float
    tried: dict[Specification, Candidate | None] = field(default_factory=dict)

    def _fit(self, wanted: list[Specification]) -> list[Candidate]:
        """Return the candidates of those that are allowed, and can be fitted."""
        wanted = [each for each in wanted if each.remedies() <= self.allowed]
        new = [each for each in dict.fromkeys(wanted) if each not in self.tried]
        jobs = [partial(self.fitter.attempt, each, self.y) for each in new]
        n_jobs = self.fitter.scans["n_jobs"]
        fitted = side_by_side(jobs, n_rows=len(self.y), n_jobs=n_jobs)
        self.tried.update(zip(new, fitted, strict=True))
        return list(filter(None, map(self.tried.get, wanted)))

    def _best_of(self, wanted: list[Specification], *rivals: Candidate) -> Candidate:
        return min([*rivals, *self._fit(wanted)], key=lambda each: each.criterion)

    def _with_best_weights(
        self, wanted: list[Specification], best: Candidate
    ) -> Candidate:
        """Try the other weights for a proposal whose ``best`` was on the first ones."""
        choices = range(len(self.fitter.weights))
        if not self.has_auto_weights:
            grid = [replace(each, w=w) for each in wanted for w in choices]
            return self._best_of(grid, best)

        # On simulated data the likelihood and the prediction error pick the same
        # weights. On real sales the likelihood's choice can predict clearly worse.
        candidates = self._fit([replace(best.specification, w=w) for w in choices])
        converged = [each for each in candidates if each.model.converged_] or [best]
        rows = self.fitter.rows
        chosen = min(converged, key=lambda each: prediction_error(each.model, rows))
        w = chosen.specification.w
        return self._best_of([replace(each, w=w) for each in wanted], chosen)

    def _follow(self, now: Candidate, wanted: list[Specification]) -> Candidate:
        """Return a proposal's best model, after the choices that it reopens."""
        candidates = self._fit(wanted)
        if not candidates:
            return now
        best = min(candidates, key=lambda each: each.criterion)
        before = now.specification
        after = best.specification
        gains_neighbours = after.uses_weights and not before.uses_weights
        gains_dependence = after.dependence not in (None, before.dependence)
        is_cheap = not self.has_auto_weights and not (before.mean or before.variance)
        if gains_neighbours or (gains_dependence and is_cheap):
            best = self._with_best_weights(wanted, best)
        if after.durbin and not before.durbin and after.dependence in _OTHER_TERM:
            # An error term imitates a lag with Durbin terms, and the other way round.
            other = replace(after, dependence=_OTHER_TERM[after.dependence])
            best = self._best_of([other], best)
        return self._best_of(proposing.without_idle_columns(best), best)

    def _propose(self, now: Candidate, diagnosis: Diagnosis) -> list[Proposal]:
        has_several = len(self.fitter.weights) > 1 and not self.has_auto_weights
        is_dependent = False
        if has_several and now.specification.dependence is None:
            is_dependent = self.fitter.is_dependent(now.model)
        return proposing.remedies(
            now.specification, diagnosis, self.level, is_dependent=is_dependent
        )

    def _next(
        self, now: Candidate, diagnosis: Diagnosis
    ) -> tuple[Candidate | None, str]:
        """Return a simpler model or the first remedy that pays, and the reason."""
        simpler = self._best_of(proposing.simplifications(now, self.level), now)
        if simpler is not now:
            evidence = "An earlier term is no longer needed"
            return simpler, proposing.reason_for_step(evidence, now, simpler)
        proposals = self._propose(now, diagnosis)
        for evidence, wanted in proposals:
            best = self._follow(now, wanted)
            if best.criterion < now.criterion:
                return best, proposing.reason_for_step(evidence, now, best)

        if diagnosis.fault == "none":
            return None, proposing.reason_for_no_fault(diagnosis)
        left = f"A fault is left ({diagnosis.fault})"
        first = proposals[0].specifications if proposals else []
        if first and not any(each.remedies() <= self.allowed for each in first):
            return None, f"{left}, but its remedy is not in remedies."
        return None, f"{left}, but no further step pays."

    def run(self, max_steps: int) -> Iterator[Step]:
        """Yield the path."""
        now: Candidate | None = self.fitter.fit(Specification(), self.y)
        self.tried[Specification()] = now
        for number in range(max_steps + 1):
            if now is None:
                return
            diagnosis = self.fitter.diagnose(now.model)
            following, reason = None, f"The search stopped at {max_steps=}."
            if number < max_steps:
                following, reason = self._next(now, diagnosis)
            yield Step(now, diagnosis, reason)
            now = following
