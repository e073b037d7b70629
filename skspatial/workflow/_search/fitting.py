"""Fit and test the models of one search."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skspatial import _inputs as inputs
from skspatial._inputs import SpatialModel, Table
from skspatial._numerics.outliers import excess
from skspatial._runtime.warning import silenced, warn
from skspatial.exceptions import DroppedTermWarning, NotEstimableError
from skspatial.lag import ClusterRegression
from skspatial.scan import NormalScan, SlopeScan, VarianceScan
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._diagnose.continuous import diagnose_values
from skspatial.workflow._diagnose.outliers import about_far_features, find_suspects
from skspatial.workflow._diagnose.related import draw_errors, related_errors
from skspatial.workflow._diagnose.table import SHARED_ERRORS
from skspatial.workflow._diagnose.verdict import SHARES_OF_ALPHA
from skspatial.workflow._search.specification import Candidate, Specification, criterion

# Outliers are pulled in if that removes this share of the squared error of OLS. The
# heavy tails of clean files of sales come to less.
_JUNK_SHARE = 1 / 3


def diagnose_step(
    model: ClusterRegression,
    table: Table,
    first_links: sparse.csr_array,
    rows: np.ndarray | None,
    scans: dict[str, Any],
) -> Diagnosis:
    """Test a model on its own weights, or else on the search's first."""
    described = SpatialModel.of(model.__skspatial_model__())
    described = replace(described, labels=None)
    links = described.links
    if links is None:
        links = first_links
        described = replace(described, modelled=rows)
    sites = table.hand_on_sites("SpecificationSearch")
    return diagnose_values(described, table, sites, links, scans)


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
    """

    X: Any
    geometry: Any
    table: Table
    precision: np.ndarray | None
    labels: dict[str, Any]
    where: dict[str, Any]
    weights: list[Any]
    scans: dict[str, Any]

    @cached_property
    def first_links(self) -> sparse.csr_array:
        """The links of the first weights."""
        return inputs.resolve_weights(self.weights[0], self.table)

    @cached_property
    def rows(self) -> np.ndarray | None:
        """The rows that all the weights model, if they are from the past."""
        if not inputs.is_past_only(self.weights[0]):
            return None
        each = [
            inputs.modelled_rows(w, inputs.resolve_weights(w, self.table))
            for w in self.weights
        ]
        return np.all(each, axis=0)

    def _groups(self, wanted: Specification) -> dict[str, Any]:
        """Return the parameters that find a model's groups, if the rows allow any."""
        groups: dict[str, Any] = {}
        n_coefficients = self.table.features().shape[1] + 1
        if len(self.table) < 2 * max(10, 3 * n_coefficients):
            return groups
        if wanted.mean == "slopes":
            options = {
                name: self.scans[name] for name in self.scans if name != "robust"
            }
            feature = self.labels.get(wanted.along or "")
            groups["mean_groups"] = SlopeScan(feature=feature, **options)
        elif wanted.mean:
            groups["mean_groups"] = NormalScan(**self.scans)
            groups["regimes"] = wanted.mean == "regimes"
        if wanted.variance:
            groups["variance_groups"] = VarianceScan(**self.scans)
        return groups

    def fit(self, wanted: Specification, y: np.ndarray) -> Candidate:
        """Fit a specification, or the simpler one that it comes down to."""
        model = ClusterRegression(
            dependence=wanted.dependence,
            w=self.weights[wanted.w],
            durbin=[self.labels[name] for name in wanted.durbin] or False,
            curves=[self.labels[name] for name in wanted.curves] or False,
            **self.where,
            **self._groups(wanted),
        )
        with silenced(DroppedTermWarning, ConvergenceWarning):
            model.fit(self.X, y, geometry=self.geometry, precision=self.precision)
        # After another remedy, a scan may no longer find anything.
        has_mean_groups = len(set(model.mean_labels_)) > 1
        reached = replace(
            wanted,
            mean=wanted.mean if has_mean_groups else None,
            variance=len(model.variances_) > 1,
        )
        if reached != wanted:
            return self.fit(reached, y)
        score = criterion(model, self.rows) if model.converged_ else np.inf
        return Candidate(wanted, model, score)

    def attempt(self, wanted: Specification, y: np.ndarray) -> Candidate | None:
        """Fit a specification, unless these rows cannot bear it."""
        try:
            return self.fit(wanted, y)
        except (NotEstimableError, np.linalg.LinAlgError):
            return None

    def diagnose(self, model: ClusterRegression) -> Diagnosis:
        """Run every test of a model."""
        found = diagnose_step(
            model, self.table, self.first_links, self.rows, self.scans
        )
        return replace(found, weights=inputs.name_weights(model.w, self.table))

    def is_dependent(self, model: ClusterRegression) -> bool:
        """Run the verdict's tests of dependence on all the weights, at one level."""
        described = model.__skspatial_model__()
        errors = draw_errors(described, self.table.located("SpecificationSearch"))
        level = SHARES_OF_ALPHA[SHARED_ERRORS] * self.scans["alpha"] / len(self.weights)
        no_trend = np.empty((len(self.table), 0))
        for w in self.weights:
            links = inputs.resolve_weights(w, self.table)
            rows = related_errors(described, errors, links, no_trend)
            if any(row.pvalue <= level for row in rows.values()):
                return True
        return False

    def junk(self, y: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the outliers, and what to take off y if they would decide the fits.

        Outlying features that decide a slope are warned of.
        """
        ols = self.fit(Specification(), y).model
        described = ols.__skspatial_model__()
        suspects, deciding = find_suspects(described, self.table, self.scans["n_jobs"])
        if deciding:
            warn(about_far_features(deciding))

        scale = 1.0 if self.precision is None else np.sqrt(self.precision)
        errors = ols.residuals_ * scale
        # The errors of a noisy district are large, and are no junk.
        is_suspect = np.isin(np.arange(len(y)), suspects["position"])
        taken = np.where(is_suspect, excess(errors), 0)
        if np.var(errors - taken) < (1 - _JUNK_SHARE) * np.var(errors):
            return suspects, taken / scale
        return suspects, np.zeros(len(errors))
