"""Fit and test the models of one search."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.frozen import FrozenEstimator

from skspatial._inputs import Table, is_past_only, modelled_rows, resolve_weights
from skspatial._numerics.outliers import excess
from skspatial._runtime.warning import warn
from skspatial.lag import ClusterRegression
from skspatial.lag._cluster.drafts import Draft
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose.inquiry import Inquiry
from skspatial.workflow._diagnose.outliers import about_far_features, find_suspects
from skspatial.workflow._diagnose.related import draw_errors, related_errors
from skspatial.workflow._diagnose.table import SHARED_ERRORS
from skspatial.workflow._diagnose.verdict import SHARES_OF_ALPHA
from skspatial.workflow._search.specification import Candidate, Specification

# Outliers are pulled in if that removes this share of the squared error of OLS. The
# heavy tails of clean files of sales come to less.
_JUNK_SHARE = 1 / 3


def open_inquiry(
    model: ClusterRegression,
    table: Table,
    first_links: sparse.csr_array,
    rows: np.ndarray | None,
    scans: dict[str, Any],
) -> Inquiry:
    """Prepare to test a model on its own weights, or else on the search's first."""
    described = model.__skspatial_model__()
    if described.links is None:
        described = replace(described, links=first_links, modelled=rows)
    sites = table.hand_on_sites("SpecificationSearch")
    described = replace(described, labels=None)
    return Inquiry(described, table, sites, described.links, scans)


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
    tests : dict
        ``Inquiry.done`` of the steps whose mean scans may serve likewise.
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
    tests: dict[Specification, dict[str, Any]] = field(default_factory=dict)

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

    def _groups(
        self, wanted: Specification, held: Candidate | None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the parameters that find a model's groups, and any that are known."""
        fresh: dict[str, Any] = {}
        if wanted.mean and self._has_room_for_groups:
            fresh["mean_groups"] = NormalScan(**self.scans)
            fresh["regimes"] = wanted.mean == "regimes"
        if wanted.variance and self._has_room_for_groups:
            fresh["variance_groups"] = VarianceScan(**self.scans)

        known = {}
        base = wanted.without_groups()
        key = base, wanted.mean == "regimes"
        if key in self.mean_scans:
            known["mean_groups"] = self.mean_scans[key]
        elif wanted.mean == "dummies" and "mean" in self.tests.get(base, {}):
            known["mean_groups"] = self.tests[base]["mean"]
        if held is not None:
            if held.specification.mean and held.specification.mean == wanted.mean:
                known["mean_groups"] = held.model.scans_[0]
            if held.specification.variance:
                known["variance_groups"] = held.model.scans_[-1]
        return fresh, {
            name: FrozenEstimator(known[name]) for name in known if name in fresh
        }

    def fit(
        self,
        wanted: Specification,
        y: np.ndarray,
        held: Candidate | None = None,
        *,
        reml: bool = False,
    ) -> Draft:
        """Fit a specification, with any clusters that are held."""
        fresh, known = self._groups(wanted, held)
        model = ClusterRegression(
            dependence=wanted.dependence,
            w=self.weights[wanted.w],
            durbin=[self.labels[name] for name in wanted.durbin] or False,
            curves=[self.labels[name] for name in wanted.curves] or False,
            reml=reml,
            **self.where,
            **fresh | known,
        )
        draft = Draft(
            model, self.X, y, geometry=self.geometry, precision=self.precision
        )
        if "mean_groups" in fresh and held is None:
            self.mean_scans[wanted.without_groups(), fresh["regimes"]] = model.scans_[0]
        model.set_params(**fresh)  # so that a clone finds its groups anew
        return draft

    def inquire(self, fitted: Specification, model: ClusterRegression) -> Inquiry:
        """Prepare to test a model, whose mean scan a remedy may then take over."""
        inquiry = open_inquiry(
            model, self.table, self.first_links, self.rows, self.scans
        )
        # With precisions, a model's own scan weighs the rows, and this one does not.
        if fitted == fitted.without_groups() and self.precision is None:
            self.tests[fitted] = inquiry.done
        return inquiry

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
