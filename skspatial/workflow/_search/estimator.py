"""The specification search as a regressor, and the weights that it chooses among."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import (
    FittedModel,
    Neighbors,
    Table,
    check_integer,
    check_number,
    check_option,
    is_of_counts,
    read_precision,
    refuse_rates,
    rule_columns,
    with_teams,
)
from skspatial._report.summary import Summary
from skspatial._runtime.parallel import one_thread, side_by_side
from skspatial._runtime.warning import silenced, warn
from skspatial.exceptions import DroppedTermWarning
from skspatial.lag import ClusterRegression
from skspatial.lag._cluster.rivals import AS_GIVEN, allow_for_rivals
from skspatial.workflow._diagnose import Diagnosis
from skspatial.workflow._diagnose.scans import scan_options
from skspatial.workflow._search import report
from skspatial.workflow._search.fitting import Fitter, open_inquiry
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
    if any(rule_columns(other) != rule_columns(weights[0]) for other in weights):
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
        nearest rows, with and without inverse distance, and keeps those that best
        predict each row from the others.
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
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    random_state : int, RandomState or Generator, optional
        The seed of the scans' permutations.
    n_jobs : int, default=-1
        The number of joblib workers. It changes no result.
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
        The last model. Its standard errors allow for the search, so that its 95%
        intervals hold ``impact_intervals()``. A clone of it finds its groups anew.
    diagnosis_ : Diagnosis
        What is left in that model, as ``diagnose`` would find it.
    diagnoses_ : list of Diagnosis
        One for each step. The search runs only the tests that it acts on, so these
        two and ``path_`` take a few seconds on a city when they are first asked for.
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

    def __init__(
        self,
        *,
        w: Any = "auto",
        remedies: list[str] | None = None,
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
        self.remedies = remedies
        self.alpha = alpha
        self.max_steps = max_steps
        self.scan_params = scan_params
        self.coords = coords
        self.crs = crs
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _allowed(self) -> set[str]:
        if self.remedies is None:
            return set(REMEDIES)
        names = self.remedies
        if isinstance(names, str) or not np.iterable(names):
            names = [names]
        for name in names:
            check_option("Each of remedies", name, REMEDIES)
        return set(names)

    def _extras(self) -> dict[str, Any]:
        time = (self.scan_params or {}).get("time")
        if time is not None:
            raise ValueError(
                "The search scans space alone. Leave time out of scan_params."
            )
        return rule_columns(given_weights(self.w)[0])

    def _level(self) -> float:
        """Return the level at which a feature is chosen, or a term is kept."""
        alpha = (self.scan_params or {}).get("alpha", self.alpha)
        return check_number("alpha", alpha, 0, 1) / 2

    def _weights(self, table: Table) -> list[Any]:
        weights = given_weights(self.w)
        if is_auto(weights[0]):
            return [with_teams(w, table) for w in automatic_weights(len(table))]
        return weights

    def _make_fitter(self, X: Any, geometry: Any, precision: Any) -> Fitter:
        table = self._read_training(X, geometry).sharing()
        table.located("SpecificationSearch")
        numeric = [label for label in table.columns if label not in table.categories]
        return Fitter(
            X=table.hand_on(X),
            geometry=geometry,
            table=table,
            precision=read_precision(precision, table),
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
        """Search.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The features and the locations.
        y : array-like of shape (n_samples,)
            The response.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.
        precision : array-like of shape (n_samples,), optional
            Positive weights, proportional to the inverse variance of each row's error.
            For a rate, pass the population behind it.
        """
        level = self._level()
        allowed = self._allowed()
        max_steps = check_integer("max_steps", self.max_steps)
        fitter = self._make_fitter(X, geometry, precision)
        table = fitter.table
        if is_of_counts(y, None):
            raise ValueError(
                "The search fits linear models, and y is a model of counts or classes. "
                "Test it with CountScan or diagnose."
            )
        y = table.target(y)
        refuse_rates(table, y, fitter.precision)
        n_features = table.features().shape[1]
        table.require_rows(n_features + 5, "a search with these features")

        has_auto_weights = is_auto(given_weights(self.w)[0])

        suspects, junk = fitter.junk(y)
        y = y - junk
        stepper = Stepper(
            fit=partial(fitter.fit, y=y),
            inquire=fitter.inquire,
            is_dependent=fitter.is_dependent,
            n_weights=len(fitter.weights),
            has_auto_weights=has_auto_weights,
            allowed=allowed,
            level=level,
            rows=fitter.rows,
            run_all=partial(side_by_side, n_rows=len(table), n_jobs=self.n_jobs),
        )
        progress = tqdm(desc="Search", unit=" models", disable=not self.verbose)
        with one_thread(), progress:
            path = stepper.run(max_steps, progress)

        for name in ("path_", "diagnoses_", "diagnosis_"):  # of an earlier fit
            self.__dict__.pop(name, None)
        self._records = report.record_path(path)
        self.candidates_ = report.candidate_table(stepper.tried.values())
        self._testing = fitter.first_links, fitter.rows, fitter.scans
        self._rows = table.remember(features=False)

        self._n_pulled_in = int(np.count_nonzero(junk))
        self._outliers = suspects if self._n_pulled_in else None
        if self._n_pulled_in:
            warn(report.about_junk(self._n_pulled_in))
        with one_thread(), silenced(DroppedTermWarning):
            last = fitter.fit(path[-1].candidate.specification, y, reml=True)
            last.finish()
            self.best_estimator_ = last.model
            rivals = self._keep_impacts(table)
            allow_for_rivals(self.best_estimator_, rivals)
        self.residuals_ = self.best_estimator_.residuals_
        return self

    def _keep_impacts(self, rows: Table) -> list[ClusterRegression]:
        """Keep the impacts of the last model and of its rivals, and return those."""
        may_spill_over = self._allowed() & {"lag", "durbin"}
        rivals = []
        if may_spill_over and len(self.best_estimator_.coef_):
            rivals = find_rivals(self.best_estimator_, rows, self._weights(rows))
        self._impacts = [model.impacts() for model in [self.best_estimator_, *rivals]]
        return rivals

    def _diagnose(self, model: Any, verdict: Diagnosis | None) -> Diagnosis:
        """Run every test of a model, but for the scans that a verdict has already."""
        with one_thread():
            inquiry = open_inquiry(
                model, self._training_rows().sharing(), *self._testing
            )
            if verdict is not None:
                wanted = self._testing[-1].get("permutations", 999)
                if verdict.mean_scan.permutations == wanted:  # and not a glance
                    inquiry.done["mean"] = verdict.mean_scan
                if verdict.variance_scan is not None:
                    inquiry.done["variance"] = verdict.variance_scan
            return inquiry.diagnosis()

    def _whole_diagnosis(self, record: report.Record) -> Diagnosis:
        if not record["is_whole"]:
            record["verdict"] = self._diagnose(record["model"], record["verdict"])
            record["is_whole"] = True
        return record["verdict"]

    @cached_property
    def diagnoses_(self) -> list[Diagnosis]:
        """The diagnosis of each step."""
        check_is_fitted(self, "best_estimator_")
        return [self._whole_diagnosis(record) for record in self._records]

    @cached_property
    def diagnosis_(self) -> Diagnosis:
        """What is left in the last model."""
        check_is_fitted(self, "best_estimator_")
        found = self._diagnose(self.best_estimator_, None)
        if self._outliers is None:
            return found
        return replace(found, outliers=self._outliers)

    @cached_property
    def path_(self) -> pd.DataFrame:
        """A row per step, with its fit, its tests and its reason."""
        _ = self.diagnoses_
        return report.path_table(self._records)

    def _path_so_far(self) -> tuple[pd.DataFrame, list[Diagnosis]]:
        """Return the path and the verdicts, with no more tests than have run."""
        check_is_fitted(self, "best_estimator_")
        if not self._records:  # it was stored whole
            return self.path_, self.diagnoses_
        verdicts = [record["verdict"] for record in self._records]
        return report.path_table(self._records), verdicts

    @classmethod
    def _from_format_2(cls, state: dict[str, Any]) -> None:
        state["_n_pulled_in"] = 0

    @classmethod
    def _from_format_3(cls, state: dict[str, Any]) -> None:
        state["_records"] = []
        if "best_estimator_" in state:
            state["best_estimator_"]._search_note = AS_GIVEN

    @classmethod
    def _from_format_4(cls, state: dict[str, Any]) -> None:
        if "best_estimator_" in state:
            state["_outliers"] = None
            search = cls.__new__(cls)
            search.__dict__ = state
            search._keep_impacts(search._training_rows())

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
        coverage = check_number("coverage", coverage, 0, 1)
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
        path = self.path_
        models: list[Any] = [record["model"] for record in self._records]
        if not models:  # only the last one was stored
            models = [None] * (len(path) - 1) + [self.best_estimator_]
        return report.plot_path(path, self.diagnoses_, models, ax)

    def summary(self) -> Summary:
        """Report the path, with the reason for each step."""
        path, verdicts = self._path_so_far()
        return report.summarize(
            path,
            self.best_estimator_,
            verdicts[-1],
            self._n_pulled_in,
            self._level(),
        )
