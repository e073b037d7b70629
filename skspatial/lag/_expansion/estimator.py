"""The estimator: its parameters, its fitted attributes and its predictions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._inputs import Estimates, FittedModel, Role, Table
from skspatial._numerics.projection import with_constant
from skspatial._report.summary import Axes, Summary, make_summary
from skspatial._runtime.warning import warn
from skspatial.lag import _core as core
from skspatial.lag._base import LagRegressor, lag_regression, map_rho
from skspatial.lag._core import ConstantDependence, Method
from skspatial.lag._expansion import report
from skspatial.lag._expansion import terms as polynomial
from skspatial.lag._expansion.degrees import NestedFits
from skspatial.lag._expansion.drift import with_trend
from skspatial.lag._expansion.intervals import impact_intervals
from skspatial.lag._expansion.terms import Recipe

# The paper tests every model against the degrees up to this, and "auto" stops here.
_PAPERS_HIGHEST = 2


@dataclass(eq=False, repr=False, kw_only=True)
class ExpansionSLM(LagRegressor):
    """A spatial lag model whose rho is a polynomial in coordinates or indicators.

    It fits ``y = diag(Q gamma) W y + X beta + e``, with sparse and exact determinants
    and traces.

    Parameters
    ----------
    degree : int or "auto", default=1
        The degree of rho's polynomial. 0 is the usual lag model. "auto" picks 0, 1 or
        2 by three LM tests.
    trend : bool, default=True
        Whether the intercept drifts with the same terms as rho. Without it, as in the
        paper, rho depends on the origin of y, and stands in for any trend in y.
    interactions : bool, default=True
        Whether Q has cross terms.
    indicators : column or list of columns, optional
        What rho depends on; the default is the coordinates. These columns are not
        features, so copy one that should be both. Text or categorical columns give
        regimes.
    alpha : float, default=0.05
        The level of the tests behind ``degree="auto"``.
    reml : bool, default=True
        Whether the estimates allow for the size of the design and, if rho varies, for
        uneven noise. False is the paper's maximum likelihood, which finds a larger rho
        wherever the errors are larger.
    cov_type : {"robust", "classical"}, default="robust"
        Whether every standard error allows for uneven noise, and the tests between
        degrees are the robust ones of ``LagStabilityTest``. "classical" is the paper's.
    max_iter : int, default=100
        The most Newton steps for each degree.

    Attributes
    ----------
    intercept_ : float
    coef_ : ndarray of shape (n_features,)
    gamma_ : ndarray of shape (n_terms,)
        For a constant, the centred indicators, their squares and then cross terms, in
        the indicators' units (metres for longitude and latitude).
    trend_coef_ : ndarray
        With ``trend``, the coefficients of the terms that the features do not span.
    rho_, residuals_ : ndarray of shape (n_samples,)
        The residuals are the innovations, e.
    params_ : DataFrame
        ``estimate``, ``std_error``, ``z`` and ``pvalue`` of all the above parameters.
    covariance_ : ndarray
        The covariance of the estimates in ``params_``.
    tests_ : DataFrame
        LM tests, by ``null_degree`` and ``degree``, up to the degree that was asked for
        and at least 1. Classical ones go up to at least 2, and have LR tests beside.
    degree_, n_iter_ : int
    sigma2_ : float
    loglik_, aic_ : float
        Those of maximum likelihood, with ``reml`` too, so that models with other
        features can be compared. As in spreg, the AIC does not count sigma².
    converged_ : bool

    See Also
    --------
    ClusterRegression : With ``dependence="lag"``, the same model as ``degree=0``.
        Prefer it for an error term, groups or curves, and this class
        for a rho that varies or for intervals of the impacts.
    SpregRegressor : With "ML_Lag", that model again, fitted by spreg and far slower.
        Prefer it for GM estimates, lags of the features or spreg's own report.
    ZoomSLM : Assumes no form for rho, and lets the slopes vary too. Prefer it to
        explore, and this class for tests and impacts.
    LagStabilityTest : Asks whether rho varies, without fitting this model.

    References
    ----------
    López, Angulo and Mur (2009). Maps of continuous spatial dependence. Région et
    Développement 30.

    Examples
    --------
    >>> from skspatial import ExpansionSLM
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> X = areas[["INC", "HOVAL", "geometry"]]
    >>> model = ExpansionSLM(w="queen", degree=0).fit(X, areas["CRIME"])
    >>> model.gamma_.round(3)
    array([0.464])
    """

    w: Any = None
    degree: int | str = 1
    trend: bool = True
    interactions: bool = True
    indicators: Any = None
    alpha: float = 0.05
    reml: bool = True
    cov_type: str = "robust"
    prediction: str = "neighbors"
    row_standardize: bool = True
    max_iter: int = 100
    coords: Any = None
    crs: Any = None
    verbose: bool = False

    def _indicator_frame(self, table: Table, train: Table) -> pd.DataFrame:
        """Return the indicators of some rows. Degree 0 can do without any."""
        if self.degree == 0 and not self._indicators and train.locations is None:
            return table.columns[[]]
        names = inputs.column_names(self._layout, self._indicators)
        return polynomial.indicator_frame(
            table, self._indicators, names, train.locations
        )

    def _rows_needed(self, size: int) -> int:
        """Return the fewest rows that can fit a rho of this many terms."""
        n_coefficients = len(self._names(self._features))
        n_coefficients += size if self.trend else 1  # the intercept, or its trend
        return n_coefficients + size + 1

    def _sizes(self, recipe: Recipe, highest: int, n_rows: int) -> list[int]:
        """Count the terms up to each degree, for the degrees that the rows can fit."""
        sizes = [polynomial.n_terms(recipe, degree) for degree in range(highest + 1)]
        return [size for size in sizes if self._rows_needed(size) <= n_rows]

    def _check_degree(self, recipe: Recipe, degree: int, table: Table) -> None:
        """Refuse a degree that the indicators or the count of rows cannot support."""
        size = polynomial.n_terms(recipe, degree)
        if degree > 0 and size == 1:
            raise ValueError(
                "The indicators are constant, so rho cannot vary with them."
            )
        table.require_rows(self._rows_needed(size), f"degree={degree}")

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the model."""
        is_auto = self.degree == "auto"
        degree = _PAPERS_HIGHEST
        if not is_auto:
            degree = inputs.check_integer("degree, unless 'auto',", self.degree)
        alpha = inputs.check_number("alpha", self.alpha, 0, 1)
        method = Method.of(self)
        trend = inputs.check_flag("trend", self.trend)
        interactions = inputs.check_flag("interactions", self.interactions)
        self._check_prediction()

        table = self._read_training(X, geometry)
        self._indicators = inputs.pick_columns(
            self._layout, self.indicators, "indicators"
        )
        self._features = [c for c in table.columns if c not in self._indicators]
        features = table.features(self._features)
        names = self._names(self._features)
        y = table.target(y)
        table.require_rows(len(names) + 3 + degree, f"degree={self.degree}")
        indicators = self._indicator_frame(table, table)
        # Each robust test needs a fit of its own, so fewer are run.
        highest = max(degree, 1 if method.robust else _PAPERS_HIGHEST)
        recipe = polynomial.make_recipe(indicators, highest, interactions)
        if not is_auto:
            self._check_degree(recipe, degree, table)
        inputs.check_regression(features, names, y)

        links = inputs.read_links(self, table, y)
        design, to_user_units = core.scaled_design(features)
        data = lag_regression(self, links, y, design)
        core.check_modelled(data.modelled, features, names, y)
        recipe = polynomial.estimable(recipe, indicators, data.modelled)
        sizes = self._sizes(recipe, highest, data.modelled.sum())
        if not is_auto and degree >= len(sizes):
            raise ValueError(
                f"Too few rows for degree={degree}: only {data.modelled.sum()} have an "
                "earlier neighbour. Lower degree, or widen the rule in w."
            )
        terms = polynomial.expand(indicators, recipe)[:, : sizes[-1]]
        fits = NestedFits(data, terms, sizes, trend, method, self.verbose)

        self.degree_ = fits.choose_degree(alpha) if is_auto else degree
        self.tests_ = fits.tests(self.degree_)
        self._recipe = polynomial.with_terms(
            recipe, recipe["terms"][: sizes[self.degree_]]
        )
        self._keep_estimates(fits, to_user_units)
        self._matrix = np.hstack([features, terms[:, self._trend]])
        self._keep_training(table, links, data)
        if not self.converged_:
            warn(report.explain_failure(self._status, self.degree_), ConvergenceWarning)
        return self

    def _keep_estimates(self, fits: NestedFits, to_user_units: np.ndarray) -> None:
        """Store the chosen fit, in the units of the features and the indicators."""
        # _trend holds the positions of the terms that are in the design too.
        data = fits.base.with_lag(fits.terms[:, : fits.sizes[self.degree_]])
        self._trend: list[int] = []
        if self.trend:
            data, self._trend = with_trend(data, data.terms)
        fit = fits.method.estimate(data, fits.fit(self.degree_, self.degree_))
        info = fits.method.information(data, fit)

        units = polynomial.term_units(self._recipe)
        k = len(to_user_units)  # the intercept and the slopes
        convert = np.diag(np.r_[np.ones(k), 1 / units[self._trend], 1 / units])
        convert[:k, :k] = to_user_units
        estimates = convert @ np.append(fit.beta, data.gamma_of(fit.rho))
        self.covariance_ = convert @ core.covariance(data, info) @ convert.T
        term_names = [term["name"] for term in self._recipe["terms"]]
        others = [f"trend_{term_names[position]}" for position in self._trend]
        others += [f"gamma_{name}" for name in term_names]
        names = core.parameter_names(self._names(self._features), others)
        self.params_ = core.parameter_table(names, estimates, self.covariance_)

        self.intercept_ = float(estimates[0])
        self.coef_ = estimates[1:k]
        self.trend_coef_, self.gamma_ = np.split(estimates[k:], [len(self._trend)])
        self.rho_ = fit.rho
        self.sigma2_ = fit.variances.item()
        self.residuals_ = fit.residuals
        self.loglik_ = fit.loglik
        self.aic_ = 2 * (len(estimates) - fit.loglik)
        self.n_iter_ = fit.n_iter
        self.converged_ = fit.converged

        self._status = fit.status
        self._terms = data.terms * units
        direct = 1 + fit.rho * data.known_filter.diagonal(fit.rho)
        total = data.known_filter.solve(fit.rho, np.ones(len(fit.rho)))
        self._multipliers = np.column_stack([direct, total])

    def _describe_model(self) -> FittedModel:
        model = self._lag_model(with_constant(self._matrix), varying=self.degree_ > 0)
        positions = self._numeric_positions(self._features)
        model = replace(model, feature_positions=positions)
        if self.degree_ > 0:
            return model
        return ConstantDependence(**replace(model, rho=float(self.rho_[0])).parts())

    def _local_parameters(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """Return each new row's intercept, and its rho within the training range."""
        terms = np.ones((len(table), 1))
        if self.degree_ > 0:
            indicators = self._indicator_frame(table, self._training_rows())
            terms = polynomial.expand(indicators, self._recipe) * polynomial.term_units(
                self._recipe
            )
        rho = terms @ self.gamma_
        held_rho = np.clip(rho, self.rho_.min(), self.rho_.max())
        intercept = self.intercept_ + terms[:, self._trend] @ self.trend_coef_
        if self.trend:  # the trend offsets rho's drift times the level of y
            intercept += (rho - held_rho) * self._y.mean()
        return intercept, held_rho

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict from the features and the training neighbours of each row.

        Outside the training area, rho stays within the range that it has inside.
        """
        table = self._read_new(X, geometry)
        intercept, rho = self._local_parameters(table)
        mean = intercept + table.features(self._features) @ self.coef_
        return mean + rho * self._lag(table)

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's local rho and its lagged y."""
        table = self._read_new(X, geometry)
        table.features(self._features)  # refuses what predict would refuse
        lag = self._lag(table, predicting=False)
        _, rho = self._local_parameters(table)
        return np.column_stack([rho, lag])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        self._names([], input_features)
        return np.array(["rho", "lagged_y"], dtype=object)

    def _result(self) -> report.ExpansionResult:
        check_is_fitted(self, "params_")
        return report.ExpansionResult(
            features=self._names(self._features),
            params=self.params_,
            covariance=self.covariance_,
            weights=inputs.as_modelled(self, self._links),
            terms=self._terms,
            units=polynomial.term_units(self._recipe),
            rho=self.rho_,
            multipliers=self._multipliers,
        )

    def impacts(
        self, *, per_row: bool = False, std_errors: bool = False
    ) -> pd.DataFrame:
        """Return the effect on y of a unit more of each feature.

        ``direct`` is the effect of a row's own feature. ``total`` is what a row
        *receives*: the effect on its y of raising the feature in every row, so
        ``attrs["total"]`` is "received". ``indirect`` is their difference. Over the
        whole map, the average received is the average sent.

        Parameters
        ----------
        per_row : bool, default=False
            If False, averages with a row per feature. If True, a row per training row
            and a column per (impact, feature).
        std_errors : bool, default=False
            Whether to append ``direct_std_error``, ``indirect_std_error`` and
            ``total_std_error``, by the delta method. For intervals use
            ``impact_intervals``.
        """
        std_errors = inputs.check_flag("std_errors", std_errors)
        found = report.impacts(self._result(), std_errors=std_errors)
        if per_row:
            return found.per_row(self._training_rows().index)
        return found.averages()

    def __skspatial_estimates__(self) -> Estimates:
        """List the parameters for ``compare``."""
        check_is_fitted(self, "params_")
        features = self._names(self._features)
        names = list(self.params_.index[1 + len(features) :])
        if len(self.gamma_) == 1:
            names[-1] = "rho"
        roles = [Role.OTHER] * len(self.trend_coef_)
        roles += [Role.DEPENDENCE] * len(self.gamma_)
        others = list(zip(names, roles, strict=True))
        parameters = inputs.from_params(self.params_, features, others)
        return Estimates(parameters, self.loglik_, robust=self.cov_type == "robust")

    def impact_intervals(self, coverage: float = 0.95) -> pd.DataFrame:
        """Return confidence intervals for the average impacts, a row per feature.

        They allow for the skew of the impacts, and for any bias that ``reml=False``
        leaves in rho, so they are not centred on ``impacts()``. An end is infinite if
        the rho behind it would make effects grow without limit.

        Parameters
        ----------
        coverage : float, default=0.95
            The share of samples in which an interval is to hold the true impact.

        Returns
        -------
        DataFrame
            ``direct_lower``, ``direct_upper``, and the same for indirect and total.
        """
        check_is_fitted(self, "params_")
        coverage = inputs.check_number("coverage", coverage, 0, 1)
        if not self.converged_:
            reason = report.explain_failure(self._status, self.degree_)
            raise ValueError(f"There are no intervals. {reason}")
        if np.isnan(self._terms).any():
            raise ValueError("This model did not keep its indicators. Fit it again.")
        terms = self._terms / polynomial.term_units(self._recipe)
        design, to_user_units = core.scaled_design(self._matrix)
        data = lag_regression(self, self._links, self._y, design).with_lag(terms)
        features = 1 + np.arange(len(self._names(self._features)))
        ends = impact_intervals(data, self.rho_, Method.of(self), features, coverage)
        per_unit = to_user_units.diagonal()[features]
        table = pd.DataFrame(ends, index=self._names(self._features))
        return table.mul(per_unit, axis=0)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows with their local results.

        The columns are ``rho``, its standard error ``error_rho``, ``residual``, and
        the impacts that each row receives, as ``direct_<feature>``,
        ``indirect_<feature>`` and ``total_<feature>``.
        """
        return report.row_frame(self._result(), self._training_rows(), self.residuals_)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Map the local rho, in grey if no test tells it from a constant."""
        check_is_fitted(self, "params_")
        title = "Spatial dependence, by ExpansionSLM"
        return map_rho(self._training_rows(), self.rho_, self._drift(), title, ax)

    def _drift(self) -> float:
        """Return the least p-value against a constant rho, or 0 if rho is one."""
        if self.degree_ == 0:
            return 0.0
        return self.tests_.query("null_degree == 0")["lm_pvalue"].min()

    def summary(self) -> Summary:
        """Report the estimates, the average impacts and the tests between degrees."""
        check_is_fitted(self, "params_")
        converged = self._status == "converged"
        facts = {
            "Rows": len(self.rho_),
            "Weights": self._weights_name(),
            "Degree": self.degree_,
            "Local rho": f"{self.rho_.min():.3f} to {self.rho_.max():.3f}",
            "Error variance": self.sigma2_,
            "Log-likelihood": self.loglik_,
            "AIC": self.aic_,
            "Converged": converged,
        }
        tables = {"Parameters": self.params_}
        if self._features:
            tables["Average impacts"] = self.impacts(std_errors=converged)
        if len(self.tests_):
            tables["Tests between degrees"] = self.tests_

        notes = []
        if not converged:
            notes.append(report.explain_failure(self._status, self.degree_))
        if self.reml:
            notes.append("The estimates are REML's, and the log-likelihood is ML's.")
        if self.cov_type == "robust":
            notes.append(core.ROBUST_NOTE)
            if self._drift() > self.alpha:
                notes.append(
                    "No test rejects a constant rho, so its drift here may be chance, "
                    "or stand in for a drifting slope."
                )
        if self.degree_ > 0 and not self.trend:
            notes.append("With no trend, this rho depends on the origin of y.")
        return make_summary("Lag model with an expanded rho", facts, tables, notes)
