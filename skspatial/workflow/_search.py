"""The specification search of the two scan papers, as a regressor."""

import warnings
from dataclasses import replace
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import (
    FittedModel,
    check_integer,
    check_number,
    is_past_only,
    is_rule,
    make_generator,
    modelled_rows,
    resolve_weights,
    rule_columns,
)
from skspatial._summary import Summary, make_summary
from skspatial.lag import ClusterRegression
from skspatial.scan import NormalScan, VarianceScan
from skspatial.scan._memo import remembering_scans
from skspatial.workflow._diagnose import Diagnosis, diagnose
from skspatial.workflow._steps import Candidate, Specification, Step, Walk

_TESTS = ["Moran's I", "LM lag", "LM error", "Mean scan", "Variance scan"]
_TESTS += ["Jarque-Bera", "Koenker-Bassett"]


class SpecificationSearch(SpatialRegressorMixin, SpatialEstimator):
    """Start from OLS, diagnose, apply the remedy, and repeat while that pays.

    The remedies are a lag, an error term, mean clusters as dummies or regimes, and
    variance clusters. One pays if it lowers the BIC, in which each cluster is charged
    what a scan gains by chance. A term that a later remedy makes needless is dropped.

    Parameters
    ----------
    w : W, Graph, matrix, int, str or list of them, default=5
        Several are compared when a lag or an error term is tried.
    alpha : float, default=0.05
        Each family of tests runs at half of it, so that a sound model is seldom
        changed.
    max_steps : int, default=6
        The most remedies.
    scan_params : dict, optional
        Parameters for the scans. By default they stop early, and at ten clusters.
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    random_state : int, RandomState or Generator, optional
    n_jobs : int, default=-1
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    path_ : DataFrame
        A row per step: its model and fit, the p-values of its tests, and the
        ``reason`` for the next step or for stopping.
    candidates_ : DataFrame
        The fit of every model that was tried.
    best_estimator_ : ClusterRegression
        The last model. A clone of it finds its groups anew.
    diagnosis_ : Diagnosis
        What is left in that model.
    diagnoses_ : list of Diagnosis
        One for each step.
    residuals_ : ndarray of shape (n_samples,)

    Examples
    --------
    >>> from skspatial import SpecificationSearch
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> X = houses[["SQFT", "AGE", "NBATH", "geometry"]]
    >>> search = SpecificationSearch(random_state=0).fit(X, houses["PRICE"])
    >>> search.path_["model"][0]
    'OLS'
    """

    def __init__(
        self,
        *,
        w: Any = 5,
        alpha: float = 0.05,
        max_steps: int = 6,
        scan_params: dict[str, Any] | None = None,
        coords: Any = None,
        crs: Any = None,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        self.w = w
        self.alpha = alpha
        self.max_steps = max_steps
        self.scan_params = scan_params
        self.coords = coords
        self.crs = crs
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _weights(self) -> list[Any]:
        weights = list(self.w) if isinstance(self.w, list | tuple) else [self.w]
        if not weights:
            raise ValueError("w is an empty list. Pass weights, or a rule such as w=5.")
        if any(rule_columns(w) != rule_columns(weights[0]) for w in weights):
            raise ValueError(
                "The weights in w differ in before or exclude, so their likelihoods "
                "cannot be compared. Give them all the same, or compare by "
                "cross-validation."
            )
        return weights

    def _extras(self) -> dict[str, Any]:
        time = (self.scan_params or {}).get("time")
        if time is not None:
            raise ValueError(
                "The search scans space alone. Leave time out of scan_params."
            )
        return rule_columns(self._weights()[0])

    def _scan_options(self, level: float, n_features: int, n: int) -> dict[str, Any]:
        """Return one set of options, so that a diagnosis and a remedy share scans."""
        options: dict[str, Any] = {
            "alpha": level,
            "early_stopping": True,
            "max_clusters": 10,
            "min_cluster_size": max(2, min(max(10, 3 * (n_features + 1)), n // 8)),
            "random_state": int(make_generator(self.random_state).integers(2**31)),
            "n_jobs": self.n_jobs,
        } | (self.scan_params or {})
        if (options.get("permutations", 999) + 1) * options["alpha"] < 1:
            options["alpha"] = min(2 * options["alpha"], 0.99)  # or none could reject
        return options

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Search.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        level, weights = check_number("alpha", self.alpha, 0, 1) / 2, self._weights()
        max_steps = check_integer("max_steps", self.max_steps)
        table = self._read_training(X, geometry)
        sites = table.located("SpecificationSearch").geometry(table.labels)
        y, n_features = table.target(y), table.features().shape[1]
        table.require_rows(n_features + 5, "a search with these features")
        links, rows = [resolve_weights(w, table) for w in weights], None
        if is_past_only(weights[0]):
            rows = np.all(list(map(modelled_rows, weights, links)), axis=0)
        scans = self._scan_options(level, n_features, len(y))
        roomy = len(y) >= 2 * max(10, 3 * (n_features + 1))

        def fit_one(wanted: Specification) -> ClusterRegression:
            return ClusterRegression(
                dependence=wanted.dependence,
                w=weights[wanted.w],
                mean_groups=NormalScan(**scans) if wanted.mean and roomy else None,
                variance_groups=VarianceScan(**scans)
                if wanted.variance and roomy
                else None,
                regimes=wanted.mean == "regimes" and roomy,
                coords=self.coords,
                crs=self.crs,
            ).fit(X, y, geometry=geometry)

        def examine(model: ClusterRegression) -> Diagnosis:
            found = model.__skspatial_model__()
            if not model.dependence:
                found = replace(found, links=links[0], modelled=rows)
            return diagnose(found, sites, scan_params=scans)

        walk = Walk(fit_one, examine, len(weights), level, rows)
        bar = tqdm(desc="Search", unit=" models", disable=not self.verbose)
        with remembering_scans(), bar:
            path = walk.run(max_steps, bar)
        self.path_ = pd.DataFrame(map(self._step_row, path)).rename_axis("step")
        self.candidates_ = pd.DataFrame(map(self._fit_row, walk.tried.values()))
        self.diagnoses_ = [step.diagnosis for step in path]
        self.best_estimator_, self.diagnosis_ = (
            path[-1].candidate.model,
            path[-1].diagnosis,
        )
        self.residuals_ = self.best_estimator_.residuals_
        self._rows = table.remember(fingerprints=False)
        return self

    def _fit_row(self, candidate: Candidate) -> dict[str, Any]:
        wanted, model, criterion = candidate
        w = repr(model.w) if is_rule(model.w) else f"w[{wanted.w}]"
        return {
            "model": str(wanted),
            "w": w if wanted.dependence else "",
            "rho": model.rho_ or np.nan,
            "lambda": model.lambda_ or np.nan,
            "mean_groups": len(set(model.mean_labels_)),
            "variance_groups": len(model.variances_),
            "rmse": float(np.sqrt(np.mean(model.residuals_**2))),
            "loglik": model.loglik_,
            "aic": model.aic_,
            "criterion": criterion,
        }

    def _step_row(self, step: Step) -> dict[str, Any]:
        table = step.diagnosis.table
        row = (
            self._fit_row(step.candidate)
            | table["pvalue"][_TESTS].add_suffix(" p").to_dict()
        )
        row["condition_number"] = table["statistic"]["Condition number"]
        return row | {"fault": step.diagnosis.fault, "reason": step.reason}

    def _describe_model(self) -> FittedModel:
        return replace(
            self.best_estimator_.__skspatial_model__(), name=type(self).__name__
        )

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict with the last model."""
        check_is_fitted(self, "best_estimator_")
        with warnings.catch_warnings(action="ignore"):  # the model repeats any
            self._read_new(X, geometry)
        return self.best_estimator_.predict(X, geometry=geometry)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return each training row's groups and residual in the last model."""
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_.to_geodataframe()

    def plot(self, ax: Any = None) -> np.ndarray:
        """Map the clusters left in the mean at each step, on one colour scale.

        ``ax`` may hold an Axes for each step.
        """
        from skspatial.plot import grid_of_axes

        check_is_fitted(self, "path_")
        scans = [diagnosis.mean_scan for diagnosis in self.diagnoses_]
        axes, first = grid_of_axes(ax, len(scans)), scans[0]
        inside = first.labels_ >= 0
        effects = first.clusters_["mean_inside"].abs().to_numpy()[first.labels_[inside]]
        limit = 1.15 * float(np.quantile(effects, 0.98)) if inside.any() else None
        for (step, model), scan, panel in zip(
            self.path_["model"].items(), scans, axes, strict=True
        ):
            if legend := scan.plot(panel, limit=limit).get_legend():
                legend.remove()
            share = np.mean(scan.labels_ >= 0)
            panel.set_title(
                f"{step}: {model}\n{share:.0%} of the rows in clusters", size="medium"
            )
        return axes

    def summary(self) -> Summary:
        """Report the path, with the reason for each step."""
        check_is_fitted(self, "path_")
        facts = {"Rows": len(self.residuals_), "Chosen": self.path_["model"].iloc[-1]}
        shown = ["model", "w", "rho", "lambda", "rmse", "criterion", "fault"]
        notes = [
            f"After step {step}: {why}" for step, why in self.path_["reason"].items()
        ]
        if self.diagnosis_.fault == "varying rho" or (
            self.diagnosis_.table["pvalue"]["Slope stability"] <= self.alpha / 2
        ):
            notes.append("The slopes or rho still drift over the map. Compare ZoomSLM.")
        return make_summary(
            "Specification search", facts, {"Path": self.path_[shown]}, notes
        )
