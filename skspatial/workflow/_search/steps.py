"""Go from OLS from model to model, for as long as a remedy pays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from skspatial._runtime.warning import silenced
from skspatial.exceptions import DroppedTermWarning, NotEstimableError
from skspatial.lag import ClusterRegression
from skspatial.lag._cluster.drafts import Draft
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._diagnose.inquiry import Inquiry
from skspatial.workflow._diagnose.table import DRIFT
from skspatial.workflow._diagnose.verdict import convincing
from skspatial.workflow._search.remedies import (
    Proposal,
    about_new_clusters,
    reason_for_no_fault,
    reason_for_step,
    remedies,
    simplifications,
    without_idle_columns,
)
from skspatial.workflow._search.specification import (
    Candidate,
    Specification,
    criterion,
    prediction_error,
)

_OTHER_TERM: dict[str | None, str] = {"lag": "error", "error": "lag"}


def _would_scan_again(present: Specification, wanted: Specification) -> bool:
    """Tell whether a model keeps groups of the present one, and changes their scan."""
    keeps_mean = present.mean is not None and wanted.mean == present.mean
    if keeps_mean and wanted.without_groups() != present.without_groups():
        return True
    return present.variance and wanted.variance and wanted != present


class Step(NamedTuple):
    """A model on the path, its verdict, and why the next one follows or none does."""

    candidate: Candidate
    diagnosis: Diagnosis
    reason: str


@dataclass
class Stepper:
    """Fits each specification once, and takes the steps.

    Attributes
    ----------
    fit, inquire : callable
        They are ``Fitter.fit`` for one y, and ``Fitter.inquire``.
    is_dependent : callable
        It tells whether a model's errors are related under any of the weights.
    n_weights : int
        How many weights there are to choose from.
    has_auto_weights : bool
        Whether the search made those itself.
    allowed : set of str
        The remedies that a model may have.
    level : float
        The level at which a feature is chosen for a remedy, or a term is kept.
    rows : ndarray of bool or None
        The rows that the criterion counts, if not all.
    run_all : callable
        It calls a list of jobs, perhaps side by side, and returns their results.
    tried : dict
        Every candidate so far, under its specification and any step whose clusters it
        holds.
    """

    fit: Callable[..., Draft]
    inquire: Callable[[Specification, ClusterRegression], Inquiry]
    is_dependent: Callable[[ClusterRegression], bool]
    n_weights: int
    has_auto_weights: bool
    allowed: set[str]
    level: float
    rows: np.ndarray | None
    run_all: Callable[[list[Callable[[], Any]]], list[Any]]
    tried: dict[tuple[Specification, Specification | None], Candidate] = field(
        default_factory=dict
    )

    def _make(self, wanted: Specification, held: Candidate | None) -> Candidate:
        """Fit a specification, or the simpler one that it comes down to."""
        if held is not None and not _would_scan_again(held.specification, wanted):
            held = None
        key = wanted, None if held is None else held.specification
        if key in self.tried:
            return self.tried[key]
        with silenced(DroppedTermWarning):
            draft = self.fit(wanted, held=held)
        model = draft.model

        # After another remedy, a scan may no longer find anything.
        has_mean_groups = len(set(model.mean_labels_)) > 1
        reached = replace(
            wanted,
            mean=wanted.mean if has_mean_groups else None,
            variance=len(model.variances_) > 1,
        )
        if reached != wanted:
            return self._make(reached, held)
        score = criterion(model, self.rows) if model.converged_ else np.inf
        return Candidate(wanted, draft, score, is_held=held is not None)

    def _attempt(
        self, wanted: Specification, held: Candidate | None
    ) -> Candidate | None:
        """Fit a specification, unless these rows cannot bear it."""
        try:
            return self._make(wanted, held)
        except (NotEstimableError, np.linalg.LinAlgError):
            if wanted == Specification():
                raise
            return None

    def _try(
        self, wanted: list[Specification], held: Candidate | None
    ) -> list[Candidate]:
        """Fit some specifications, with the clusters of a model that is ``held``."""
        made = self.run_all([partial(self._attempt, each, held) for each in wanted])
        fitted = []
        for each in filter(None, made):
            source = held.specification if held is not None and each.is_held else None
            fitted.append(self.tried.setdefault((each.specification, source), each))
        return fitted

    def _permitted(self, wanted: list[Specification]) -> list[Specification]:
        return [each for each in wanted if each.remedies() <= self.allowed]

    def _best_of(
        self, wanted: list[Specification], now: Candidate, default: Candidate
    ) -> Candidate:
        candidates = self._try(self._permitted(wanted), now)
        return min(candidates, key=lambda each: each.criterion, default=default)

    def _with_best_weights(
        self, wanted: list[Specification], now: Candidate, best: Candidate
    ) -> Candidate:
        """Try the other weights for a proposal whose ``best`` was on the first ones."""
        choices = range(self.n_weights)
        if not self.has_auto_weights:
            grid = [replace(each, w=w) for each in wanted for w in choices]
            return self._best_of(grid, now, best)

        # On simulated data the likelihood and the prediction error pick the same
        # weights. On real sales the likelihood's choice can predict clearly worse.
        candidates = self._try([replace(best.specification, w=w) for w in choices], now)
        converged = [each for each in candidates if each.model.converged_] or [best]
        chosen = min(converged, key=lambda c: prediction_error(c.model, self.rows))
        w = chosen.specification.w
        return self._best_of([replace(each, w=w) for each in wanted], now, chosen)

    def _follow(self, now: Candidate, wanted: list[Specification]) -> Candidate:
        """Return a proposal's best model, after the choices that it reopens."""
        before = now.specification
        best = self._best_of(wanted, now, now)
        after = best.specification
        if best is now:
            return now

        gains_neighbours = after.uses_weights and not before.uses_weights
        gains_dependence = after.dependence not in (None, before.dependence)
        is_cheap = not self.has_auto_weights and not (before.mean or before.variance)
        if gains_neighbours or (gains_dependence and is_cheap):
            best = self._with_best_weights(wanted, now, best)
        if after.durbin and not before.durbin and after.dependence in _OTHER_TERM:
            # An error term imitates a lag with Durbin terms, and the other way round.
            other = replace(after, dependence=_OTHER_TERM[after.dependence])
            best = self._best_of([best.specification, other], now, best)
        if not best.specification.curves and not best.specification.durbin:
            return best
        best.draft.add_quick_errors()
        simpler = without_idle_columns(best)
        return self._best_of([best.specification, *simpler], now, best)

    def _step_to(
        self, now: Candidate, best: Candidate, evidence: str
    ) -> tuple[Candidate, str] | None:
        """Return a model and the reason for it, if it pays.

        One that holds the present clusters has shown what its own terms gain. It must
        also pay with the clusters that its own scans find.
        """
        if not best.criterion < now.criterion:
            return None
        reason = reason_for_step(evidence, now, best)
        if not best.is_held:
            return best, reason
        for scanned in self._try([best.specification], None):
            if scanned.criterion < now.criterion:
                return scanned, reason + about_new_clusters(best, scanned)
        return None

    def _first_that_pays(
        self, now: Candidate, proposals: list[Proposal]
    ) -> tuple[Candidate, str] | None:
        for evidence, wanted in proposals:
            step = self._step_to(now, self._follow(now, wanted), evidence)
            if step is not None:
                return step
        return None

    def _next(self, now: Candidate, inquiry: Inquiry) -> tuple[Candidate | None, str]:
        """Return the best model of the first proposal that pays, and the reason.

        A scan's permutations are run only if no remedy for a stronger fault pays.
        """
        present = now.specification
        now.draft.add_quick_errors()
        simpler = self._best_of(simplifications(now, self.level), now, now)
        step = self._step_to(now, simpler, "An earlier term is no longer needed")
        if step is not None:
            return step

        has_several = self.n_weights > 1 and not self.has_auto_weights
        is_dependent = False
        if has_several and present.dependence is None:
            is_dependent = self.is_dependent(now.model)
        propose = partial(
            remedies, present, level=self.level, is_dependent=is_dependent
        )
        glance = inquiry.glance()
        if glance.fault not in ("regimes", "variance", "none"):
            first = [
                each for each in propose(glance)[:1] if not each.is_for_groups(present)
            ]
            step = self._first_that_pays(now, first)
            if step is not None:
                return step

        for_mean = propose(inquiry.verdict())
        step = self._first_that_pays(now, for_mean)
        if step is not None:
            return step

        verdict = inquiry.verdict("variance")
        proposals = propose(verdict)
        others = [proposal for proposal in proposals if proposal not in for_mean]
        step = self._first_that_pays(now, others)
        if step is not None:
            return step
        rejected = convincing(verdict.table, verdict.mean_scan)
        if verdict.fault == "none" and DRIFT in rejected:
            verdict = inquiry.verdict("rho")
        return None, self._why_stop(verdict, proposals)

    def _why_stop(self, diagnosis: Diagnosis, proposals: list[Proposal]) -> str:
        fault = diagnosis.fault
        if fault == "none":
            return reason_for_no_fault(diagnosis)
        if proposals and not self._permitted(proposals[0].specifications):
            return f"A fault is left ({fault}), but its remedy is not in remedies."
        return f"A fault is left ({fault}), but no further step pays."

    def run(self, max_steps: int, progress: tqdm) -> list[Step]:
        """Return the path."""
        path: list[Step] = []
        now: Candidate | None = self._try([Specification()], None)[0]
        while now is not None:
            inquiry = self.inquire(now.specification, now.model)
            following = None
            reason = f"The search stopped at max_steps={max_steps}."
            if len(path) < max_steps:
                following, reason = self._next(now, inquiry)
            elif inquiry.glance().fault == "none":
                inquiry.verdict("variance")
            path.append(Step(now, inquiry.glance(), reason))
            now = following
            progress.update()
        return path
