"""The specification search as a regressor, and the weights that it chooses among."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import FittedModel, Neighbors, Table
from skspatial._report.summary import Summary
from skspatial._runtime.parallel import one_thread
from skspatial._runtime.warning import warn
from skspatial.lag import ClusterRegression
from skspatial.lag._cluster.rivals import allow_for_rivals
from skspatial.workflow._diagnose.scans import scan_options
from skspatial.workflow._search import report
from skspatial.workflow._search.fitting import Fitter
from skspatial.workflow._search.intervals import find_rivals, hull
from skspatial.workflow._search.specification import REMEDIES
from skspatial.workflow._search.steps import Stepper

# "auto" tries these counts, each with and without inverse distance. The first is what
# a model without neighbours is tested with.
_COUNTS = (5, 10, 20)
# With fewer rows for each neighbour, a row's neighbours would be much of the map.
_ROWS_PER_NEIGHBOR = 10


def is_auto(w: Any) -> bool:
    """Tell whether the search is to make its own weights."""
    return isinstance(w, str) and w == "auto"


def given_weights(w: Any) -> list[Any]:
    """Return the parameter ``w`` as a list, if their likelihoods can be compared."""
    weights = list(w) if isinstance(w, list | tuple) else [w]
    if not weights:
        raise ValueError("w is an empty list. Pass weights, or a rule such as w=5.")
    if len(weights) > 1 and any(map(is_auto, weights)):
        raise ValueError("w='auto' cannot be one of a list. List rules or weights.")
    if any(
        inputs.rule_columns(other) != inputs.rule_columns(weights[0])
        for other in weights
    ):
        raise ValueError(
            "The weights in w differ in before or exclude, so their likelihoods "
            "cannot be compared. Give them all the same, or compare by "
            "cross-validation."
        )
    return weights


def automatic_weights(n_rows: int) -> list[Any]:
    """Return the rules that "auto" compares, from few neighbours to many."""
    weights: list[Any] = []
    for count in _COUNTS:
        if not weights or n_rows >= _ROWS_PER_NEIGHBOR * count:
            weights += [count, Neighbors(count, power=1)]
    return weights


@dataclass(eq=False, repr=False, kw_only=True)
class SpecificationSearch(SpatialRegressorMixin, SpatialEstimator):
    """Start from OLS, diagnose, apply the remedy, and repeat while that pays.

    The remedies are a lag, an error term, the neighbours' features, curves, mean
    clusters as dummies or regimes, and variance clusters. One pays if it lowers the
    BIC, in which each cluster is charged what a scan gains by chance. A term that a
    later remedy makes needless is dropped. No model gets a lag, an error term and
    Durbin terms all together, since the data can seldom tell those three apart.

    If a few outliers hold much of the squared error, every model is fitted with those
    pulled in, and a warning says so.

    Parameters
    ----------
    w : W, Graph, matrix, Neighbors, int, str or list of them, default="auto"
        The weights. A list is compared by the BIC. "auto" tries the 5, 10 and 20
        nearest rows, with and without inverse distance, and for areas contiguity. It
        keeps those that best predict each row from the others.
    remedies : list of str, optional
        The terms that a model may gain: any of "lag", "error", "durbin", "curves",
        "mean_groups" and "variance_groups". The default is all. The two scan papers
        have neither "durbin" nor "curves". Categories get no lag and no curve.
    alpha : float, default=0.05
        The level of each diagnosis. The search acts on what its verdict goes by, so a
        sound model is changed no more often than it is faulted.
    max_steps : int, default=6
        The most remedies.
    scan_params : dict, optional
        Parameters for the scans. The defaults are those of ``diagnose``.
    random_state : int, RandomState or Generator, optional
        The seed of the scans' permutations.

    Attributes
    ----------
    path_ : DataFrame
        A row per step: its model and fit, the p-values of its tests, and the
        ``reason`` for the next step or for stopping.
    candidates_ : DataFrame
        The fit of every model that was tried.
    best_estimator_ : ClusterRegression
        The last model. Its standard errors allow for the search, so that its 95%
        intervals hold ``impact_intervals()``. A clone of it finds its groups anew.
    diagnosis_ : Diagnosis
        What is left in that model, as ``diagnose`` would find it.
    diagnoses_ : list of Diagnosis
        One for each step.
    residuals_ : ndarray of shape (n_samples,)
        The innovations of the last model.
    params_ : DataFrame
    loglik_ : float
        Those of the last model.

    See Also
    --------
    ClusterRegression : Prefer it when you know which terms the model needs.
    diagnose : One step of this search, for any fitted model, leaving the choice to you.
    ZoomSLM : For slopes or a rho that drift smoothly, which no remedy here models.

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

    __metadata_request__fit: ClassVar = {"geometry": True, "precision": True}

    w: Any = "auto"
    remedies: list[str] | None = None
    alpha: float = 0.05
    max_steps: int = 6
    scan_params: dict[str, Any] | None = None
    coords: Any = None
    crs: Any = None
    random_state: Any = None
    n_jobs: int | None = -1
    verbose: bool = False

    def _allowed(self) -> set[str]:
        if self.remedies is None:
            return set(REMEDIES)
        names = self.remedies
        if isinstance(names, str) or not np.iterable(names):
            names = [names]
        for name in names:
            inputs.check_option("Each of remedies", name, REMEDIES)
        return set(names)

    def _extras(self) -> dict[str, Any]:
        time = (self.scan_params or {}).get("time")
        if time is not None:
            raise ValueError(
                "The search scans space alone. Leave time out of scan_params."
            )
        return inputs.rule_columns(given_weights(self.w)[0])

    def _level(self) -> float:
        """Return the level at which a feature is chosen, or a term is kept."""
        alpha = (self.scan_params or {}).get("alpha", self.alpha)
        return inputs.check_number("alpha", alpha, 0, 1) / 2

    def _weights(self, table: Table) -> list[Any]:
        weights = given_weights(self.w)
        if is_auto(weights[0]):
            weights = [
                inputs.with_teams(w, table) for w in automatic_weights(len(table))
            ]
            if inputs.or_default(None, table) == "queen":
                weights.insert(0, "queen")
        return weights

    def _make_fitter(self, X: Any, geometry: Any, precision: Any) -> Fitter:
        table = self._read_training(X, geometry).sharing()
        table.located("SpecificationSearch")
        numeric = [label for label in table.columns if label not in table.categories]
        return Fitter(
            X=table.hand_on(X),
            geometry=geometry,
            table=table,
            precision=inputs.read_precision(precision, table),
            labels=dict(zip(self._names(numeric), numeric, strict=True)),
            where={"coords": self.coords, "crs": self.crs},
            weights=self._weights(table),
            scans=scan_options(
                len(table),
                alpha=self.alpha,
                random_state=self.random_state,
                n_jobs=self.n_jobs,
                scan_params=self.scan_params,
            ),
        )

    def fit(
        self, X: Any, y: Any, *, geometry: Any = None, precision: Any = None
    ) -> Self:
        """Search."""
        level = self._level()
        allowed = self._allowed()
        max_steps = inputs.check_integer("max_steps", self.max_steps)
        fitter = self._make_fitter(X, geometry, precision)
        table = fitter.table
        if inputs.is_of_counts(y, None):
            raise ValueError(
                "The search fits linear models, and y is a model of counts or classes. "
                "Test it with CountScan or diagnose."
            )
        y = table.target(y)
        inputs.refuse_rates(table, y, fitter.precision)
        n_features = table.features().shape[1]
        table.require_rows(n_features + 5, "a search with these features")

        suspects, junk = fitter.junk(y)
        has_auto_weights = is_auto(given_weights(self.w)[0])
        stepper = Stepper(fitter, y - junk, has_auto_weights, allowed, level)
        steps = stepper.run(max_steps)
        with one_thread():
            path = list(tqdm(steps, "Search", unit=" steps", disable=not self.verbose))
            self.best_estimator_ = path[-1].candidate.model
            rivals = self._keep_impacts(table)
            allow_for_rivals(self.best_estimator_, rivals)

        self.path_ = report.path_table(path)
        self.candidates_ = report.candidate_table(stepper.tried.values())
        self.diagnoses_ = [step.diagnosis for step in path]
        self.diagnosis_ = self.diagnoses_[-1]
        self.residuals_ = self.best_estimator_.residuals_
        models = [step.candidate.model for step in path]
        self._variance_scans = list(map(report.variance_scan_of, models))
        self._rows = table.remember(features=False)
        self._n_pulled_in = int(np.count_nonzero(junk))
        if self._n_pulled_in:
            self.diagnosis_ = replace(self.diagnosis_, outliers=suspects)
            warn(report.about_junk(self._n_pulled_in))
        return self

    def _keep_impacts(self, rows: Table) -> list[ClusterRegression]:
        """Keep the impacts of the last model and of its rivals, and return those."""
        best = self.best_estimator_
        rivals = []
        if self._allowed() & {"lag", "durbin"} and len(best.coef_):
            rivals = find_rivals(best, rows, self._weights(rows), self.n_jobs)
        self._impacts = [model.impacts() for model in [best, *rivals]]
        return rivals

    @property
    def params_(self) -> pd.DataFrame:
        """The last model's estimates, with their standard errors."""
        return self.best_estimator_.params_

    @property
    def loglik_(self) -> float:
        """The last model's log-likelihood."""
        return self.best_estimator_.loglik_

    def _describe_model(self) -> FittedModel:
        described = self.best_estimator_.__skspatial_model__()
        return replace(described, name=type(self).__name__)

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict with the last model."""
        check_is_fitted(self, "best_estimator_")
        table = self._read_new(X, geometry)
        return self.best_estimator_.predict(table.hand_on(X), geometry=geometry)

    def impact_intervals(self, coverage: float = 0.95) -> pd.DataFrame:
        """Return intervals for the average impacts that allow for the search.

        Each takes in the chosen model's own, and those of the Durbin model, which nests
        the lag and the error model, on all the weights that the data cannot rule out.
        They may reach further on one side than on the other.

        Parameters
        ----------
        coverage : float, default=0.95
            The share of samples in which an interval is to hold the true impact.

        Returns
        -------
        DataFrame
            A row per feature, with ``direct_lower``, ``direct_upper``, and the same for
            indirect and total.
        """
        check_is_fitted(self, "best_estimator_")
        coverage = inputs.check_number("coverage", coverage, 0, 1)
        df = len(self.residuals_) - len(self.params_)
        return hull(self._impacts, stats.t.isf((1 - coverage) / 2, df))

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return each training row's groups and residual in the last model."""
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_.to_geodataframe()

    def plot(self, ax: Any = None) -> np.ndarray:
        """Map the clusters left in the mean at each step, on one colour scale.

        A step's variance groups are outlined.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each step. The default is a new figure.
        """
        check_is_fitted(self, "best_estimator_")
        return report.plot_path(self.path_, self.diagnoses_, self._variance_scans, ax)

    def summary(self) -> Summary:
        """Report the path, with the reason for each step."""
        check_is_fitted(self, "best_estimator_")
        return report.summarize(
            self.path_,
            self.best_estimator_,
            self.diagnosis_,
            self._n_pulled_in,
            self._level(),
        )
