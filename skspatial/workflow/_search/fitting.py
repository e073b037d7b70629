"""Fit and diagnose the models of one search, on its rows and with its scans."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs import Table, is_past_only, modelled_rows, resolve_weights
from skspatial._warnings import silenced
from skspatial.lag import ClusterRegression
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose import Diagnosis, diagnose
from skspatial.workflow._diagnose.errors import draw_errors
from skspatial.workflow._diagnose.outliers import excess
from skspatial.workflow._diagnose.related import SHARED_ERRORS, related_errors
from skspatial.workflow._diagnose.verdict import SHARES_OF_ALPHA
from skspatial.workflow._search.specification import Specification

# Outliers are pulled in if that removes this share of the squared error of OLS. The
# heavy tails of clean files of sales come to less.
_JUNK_SHARE = 0.2


@dataclass(frozen=True)
class Fitter:
    """What all the models of a search share.

    Attributes
    ----------
    X, geometry
        As the user gave them, and ``table`` as they were read.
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
        if wanted.mean and self._has_room_for_groups:
            regimes = wanted.mean == "regimes"
            model.set_params(mean_groups=NormalScan(**self.scans), regimes=regimes)
        if wanted.variance and self._has_room_for_groups:
            model.set_params(variance_groups=VarianceScan(**self.scans))
        return model.fit(self.X, y, geometry=self.geometry, precision=self.precision)

    def diagnose(self, model: ClusterRegression) -> Diagnosis:
        """Diagnose a model on its own weights, or else on the first."""
        described = model.__skspatial_model__()
        if described.links is None:
            described = replace(described, links=self.first_links, modelled=self.rows)
        sites = self.table.located("SpecificationSearch").geometry(self.table.labels)
        return diagnose(described, sites, scan_params=self.scans)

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
        """Return what to take off each y, if outliers would decide the likelihoods."""
        with silenced():
            errors = self.fit(Specification(), y).residuals_
        scale = 1.0 if self.precision is None else np.sqrt(self.precision)
        errors = errors * scale
        taken = excess(errors)
        if np.var(errors - taken) < (1 - _JUNK_SHARE) * np.var(errors):
            return taken / scale
        return np.zeros(len(errors))
