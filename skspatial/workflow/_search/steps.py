"""Go from OLS from model to model, for as long as a remedy pays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from tqdm import tqdm

from skspatial._inputs import Table, is_past_only, modelled_rows, resolve_weights
from skspatial._numerics.outliers import excess
from skspatial._runtime.warning import silenced, warn
from skspatial.exceptions import (
    BiasWarning,
    DroppedTermWarning,
    NotEstimableError,
)
from skspatial.lag import ClusterRegression
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose import Diagnosis, diagnose
from skspatial.workflow._diagnose.outliers import about_far_features, find_suspects
from skspatial.workflow._diagnose.related import draw_errors, related_errors
from skspatial.workflow._diagnose.table import SHARED_ERRORS
from skspatial.workflow._diagnose.verdict import SHARES_OF_ALPHA
from skspatial.workflow._search.remedies import (
    Proposal,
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

# Outliers are pulled in if that removes this share of the squared error of OLS. The
# heavy tails of clean files of sales come to less.
_JUNK_SHARE = 1 / 3


@dataclass(frozen=True)
class Fitter:
    """What all the models of a search share.

    Attributes
    ----------
    X, geometry
        X is handed on from ``table``, and ``geometry`` is as the user gave it.
    precision : ndarray or None
    labels : dict
        The column of X that each feature's name stands for.
    where : dict
        The parameters ``coords`` and ``crs``.
    weights : list
    scans : dict
        The parameters of both scans.
    mean_scans : dict
        The mean scans that have run, under the model whose errors each examined and
        whether its clusters were for regimes. Later models with that base take them.
    """

    X: Any
    geometry: Any
    table: Table
    precision: np.ndarray | None
    labels: dict[str, Any]
    where: dict[str, Any]
    weights: list[Any]
    scans: dict[str, Any]
    mean_scans: dict[tuple[Specification, bool], NormalScan] = field(
        default_factory=dict
    )

    @cached_property
    def first_links(self) -> sparse.csr_array:
        """The links of the first weights."""
        return resolve_weights(self.weights[0], self.table)

    @cached_property
    def rows(self) -> np.ndarray | None:
        """The rows that all the weights model, if they are from the past."""
        if not is_past_only(self.weights[0]):
            return None
        each = [modelled_rows(w, resolve_weights(w, self.table)) for w in self.weights]
        return np.all(each, axis=0)

    @cached_property
    def _has_room_for_groups(self) -> bool:
        n_coefficients = self.table.features().shape[1] + 1
        return len(self.table) >= 2 * max(10, 3 * n_coefficients)

    def fit(
        self, wanted: Specification, y: np.ndarray, *, reml: bool = False
    ) -> ClusterRegression:
        """Fit a specification."""
        model = ClusterRegression(
            dependence=wanted.dependence,
            w=self.weights[wanted.w],
            durbin=[self.labels[name] for name in wanted.durbin] or False,
            curves=[self.labels[name] for name in wanted.curves] or False,
            reml=reml,
            **self.where,
        )
        if wanted.variance and self._has_room_for_groups:
            model.set_params(variance_groups=VarianceScan(**self.scans))
        if not (wanted.mean and self._has_room_for_groups):
            return self._fit(model, y)

        regimes = wanted.mean == "regimes"
        key = wanted.without_groups(), regimes
        scan = NormalScan(**self.scans)
        model.set_params(mean_groups=scan, regimes=regimes)
        if key in self.mean_scans:
            model.set_params(mean_groups=FrozenEstimator(self.mean_scans[key]))
        self._fit(model, y)
        self.mean_scans[key] = model.scans_[0]
        return model.set_params(mean_groups=scan)  # so a clone finds its groups anew

    def _fit(self, model: ClusterRegression, y: np.ndarray) -> ClusterRegression:
        return model.fit(self.X, y, geometry=self.geometry, precision=self.precision)

    def diagnose(self, fitted: Specification, model: ClusterRegression) -> Diagnosis:
        """Diagnose a model on its own weights, or else on the first."""
        described = model.__skspatial_model__()
        if described.links is None:
            described = replace(described, links=self.first_links, modelled=self.rows)
        sites = self.table.located("SpecificationSearch").geometry(self.table.labels)
        found = diagnose(described, self.table.hand_on(sites), scan_params=self.scans)
        # With precisions, a model's own scan weighs the rows, and this one did not.
        if fitted == fitted.without_groups() and self.precision is None:
            self.mean_scans[fitted, False] = found.mean_scan
        return found

    def is_dependent(self, model: ClusterRegression) -> bool:
        """Run the verdict's tests of dependence on all the weights, at one level."""
        described = model.__skspatial_model__()
        errors = draw_errors(described, self.table.located("SpecificationSearch"))
        level = SHARES_OF_ALPHA[SHARED_ERRORS] * self.scans["alpha"] / len(self.weights)
        no_trend = np.empty((len(self.table), 0))
        for w in self.weights:
            links = resolve_weights(w, self.table)
            rows = related_errors(described, errors, links, no_trend)
            if any(row.pvalue <= level for row in rows.values()):
                return True
        return False

    def junk(self, y: np.ndarray) -> np.ndarray:
        """Return what to take off each y, if outliers would decide the likelihoods.

        Outlying features that decide a slope are warned of.
        """
        with silenced(BiasWarning):
            ols = self.fit(Specification(), y)
        described = ols.__skspatial_model__()
        _, deciding = find_suspects(described, self.table, self.scans["n_jobs"])
        if deciding:
            warn(about_far_features(deciding))

        scale = 1.0 if self.precision is None else np.sqrt(self.precision)
        errors = ols.residuals_ * scale
        taken = excess(errors)
        if np.var(errors - taken) < (1 - _JUNK_SHARE) * np.var(errors):
            return taken / scale
        return np.zeros(len(errors))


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
    fit, diagnose : callable
        They fit a specification, and diagnose a fitted model.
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
        Every candidate so far.
    """

    fit: Callable[[Specification], ClusterRegression]
    diagnose: Callable[[Specification, ClusterRegression], Diagnosis]
    is_dependent: Callable[[ClusterRegression], bool]
    n_weights: int
    has_auto_weights: bool
    allowed: set[str]
    level: float
    rows: np.ndarray | None
    run_all: Callable[[list[Callable[[], Any]]], list[Any]]
    tried: dict[Specification, Candidate] = field(default_factory=dict)

    def _make(self, wanted: Specification) -> Candidate:
        """Fit a specification, or the simpler one that it comes down to."""
        if wanted in self.tried:
            return self.tried[wanted]
        with (
            silenced(ConvergenceWarning, DroppedTermWarning),
            silenced(BiasWarning) as of_bias,
        ):
            model = self.fit(wanted)
        # After another remedy, a scan may no longer find anything.
        has_mean_groups = len(set(model.mean_labels_)) > 1
        reached = replace(
            wanted,
            mean=wanted.mean if has_mean_groups else None,
            variance=len(model.variances_) > 1,
        )
        if reached != wanted:
            return self._make(reached)
        score = criterion(model, self.rows) if model.converged_ else np.inf
        return Candidate(wanted, model, score, is_biased=bool(of_bias))

    def _attempt(self, wanted: Specification) -> Candidate | None:
        """Fit a specification, unless these rows cannot bear it."""
        try:
            return self._make(wanted)
        except (NotEstimableError, np.linalg.LinAlgError):
            if wanted == Specification():
                raise
            return None

    def _try(self, wanted: list[Specification]) -> list[Candidate]:
        made = self.run_all([partial(self._attempt, each) for each in wanted])
        fitted = [each for each in made if each is not None]
        return [self.tried.setdefault(each.specification, each) for each in fitted]

    def _permitted(self, wanted: list[Specification]) -> list[Specification]:
        return [each for each in wanted if each.remedies() <= self.allowed]

    def _best_of(self, wanted: list[Specification], default: Candidate) -> Candidate:
        candidates = self._try(self._permitted(wanted))
        return min(candidates, key=lambda each: each.criterion, default=default)

    def _with_best_weights(
        self, wanted: list[Specification], best: Candidate
    ) -> Candidate:
        """Try the other weights for a proposal whose ``best`` was on the first ones."""
        choices = range(self.n_weights)
        if not self.has_auto_weights:
            grid = [replace(each, w=w) for each in wanted for w in choices]
            return self._best_of(grid, best)
        # On simulated data the likelihood and the prediction error pick the same
        # weights. On real sales the likelihood's choice can predict clearly worse.
        candidates = self._try([replace(best.specification, w=w) for w in choices])
        converged = [each for each in candidates if each.model.converged_] or [best]
        chosen = min(converged, key=lambda c: prediction_error(c.model, self.rows))
        w = chosen.specification.w
        return self._best_of([replace(each, w=w) for each in wanted], chosen)

    def _follow(self, now: Candidate, wanted: list[Specification]) -> Candidate:
        """Return a proposal's best model, after the choices that it reopens."""
        before = now.specification
        best = self._best_of(wanted, now)
        after = best.specification
        if best is now:
            return now
        gains_neighbours = after.uses_weights and not before.uses_weights
        gains_dependence = after.dependence not in (None, before.dependence)
        # With groups, other weights would mean running the scans again.
        is_cheap = not self.has_auto_weights and not (before.mean or before.variance)
        if gains_neighbours or (gains_dependence and is_cheap):
            best = self._with_best_weights(wanted, best)
        if after.durbin and not before.durbin and after.dependence in _OTHER_TERM:
            # An error term imitates a lag with Durbin terms, and the other way round.
            other = replace(after, dependence=_OTHER_TERM[after.dependence])
            best = self._best_of([best.specification, other], best)
        return self._best_of([best.specification, *without_idle_columns(best)], best)

    def _next(
        self, now: Candidate, diagnosis: Diagnosis
    ) -> tuple[Candidate | None, str]:
        """Return the best model of the first proposal that pays, and the reason."""
        present = now.specification
        simpler = self._best_of(simplifications(now, self.level), now)
        if simpler.criterion < now.criterion:
            needless = "An earlier term is no longer needed"
            return simpler, reason_for_step(needless, now, simpler)
        has_several = self.n_weights > 1 and not self.has_auto_weights
        is_dependent = False
        if has_several and present.dependence is None:
            is_dependent = self.is_dependent(now.model)
        proposals = remedies(present, diagnosis, self.level, is_dependent=is_dependent)
        for evidence, wanted in proposals:
            best = self._follow(now, wanted)
            if best.criterion < now.criterion:
                return best, reason_for_step(evidence, now, best)
        return None, self._why_stop(diagnosis, proposals)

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
        now: Candidate | None = self._try([Specification()])[0]
        while now is not None:
            diagnosis = self.diagnose(now.specification, now.model)
            following = None
            reason = f"The search stopped at max_steps={max_steps}."
            if len(path) < max_steps:
                following, reason = self._next(now, diagnosis)
            path.append(Step(now, diagnosis, reason))
            now = following
            progress.update()
        return path
