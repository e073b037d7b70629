"""The lag model whose rho is a polynomial in coordinates or other indicators."""

from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial._inputs import (
    FittedModel,
    Table,
    as_modelled,
    check_flag,
    check_integer,
    check_number,
    check_regression,
    column_names,
    pick_columns,
    read_links,
    with_constant,
)
from skspatial._summary import Summary, make_summary
from skspatial._warnings import warn
from skspatial.lag._base import (
    LagRegressor,
    check_modelled,
    model_filter,
    scaled_design,
    usual_lag,
)
from skspatial.lag._filter import Filter
from skspatial.lag._impact_intervals import Model, impact_intervals
from skspatial.lag._impacts import (
    Multipliers,
    impact_columns,
    row_multipliers,
    standard_errors,
)
from skspatial.lag._information import estimates
from skspatial.lag._ladder import DRIFT_WARNING, Ladder
from skspatial.lag._terms import (
    expand,
    indicator_frame,
    make_recipe,
    n_terms,
    term_units,
)

STATUS_NOTES = {
    "iteration limit": "The fit did not converge in max_iter steps. Raise max_iter.",
    "boundary": "The fit did not converge: it stopped at the edge of the admissible "
    "region, where the spectral radius of diag(rho) W is 1, so its standard errors and "
    "tests do not hold. Lower degree, or reconsider w and the features.",
}


def _recover_terms(state: dict[str, Any]) -> np.ndarray | None:
    """Rebuild Q for a model stored in format 1, which kept no indicator columns."""
    rho, gamma, recipe = state["rho_"], state["gamma_"], state["_recipe"]
    if len(gamma) == 1:
        return np.ones((len(rho), 1))
    if not state["_indicators"]:
        frame = indicator_frame(Table.recall(state["_rows"]), [], [], None)
        return expand(frame, recipe) * term_units(recipe)
    if len(gamma) == 2:
        return np.column_stack([np.ones(len(rho)), (rho - gamma[0]) / gamma[1]])
    if not recipe["ranges"] and len(recipe["levels"]) == 1:  # each regime has its rho
        regime = np.abs(rho[:, None] - gamma[0] - np.append(0, gamma[1:])).argmin(
            axis=1
        )
        dummies = regime[:, None] == np.arange(1, len(gamma))
        return np.column_stack([np.ones(len(rho)), dummies])
    return None


class ExpansionSLM(LagRegressor):
    """A spatial lag model whose rho is a polynomial in coordinates or indicators.

    It fits ``y = diag(Q gamma) W y + X beta + e`` by maximum likelihood, with sparse
    and exact determinants and traces.

    Parameters
    ----------
    w : W, Graph, sparse matrix, int or str, default=5
    degree : int or "auto", default=1
        0 is the usual lag model. "auto" picks 0, 1 or 2 by three LM tests.
    trend : bool, default=False
        Whether the intercept drifts with the same terms as rho. Without it, as in the
        paper, rho depends on the origin of y, so set it for a y such as log price.
    interactions : bool, default=True
        Whether Q has cross terms.
    indicators : column or list of columns, optional
        What rho depends on; the default is the coordinates. These columns are not
        features, so copy one that should be both. Text or categorical columns give
        regimes.
    alpha : float, default=0.05
        The level of the tests behind ``degree="auto"``.
    prediction : {"neighbors", "reduced"}, default="neighbors"
        Whether predictions lag the training rows' observed y, or its expectation.
    row_standardize : bool, default=True
    max_iter : int, default=100
        The most Newton steps for each degree.
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    verbose : bool, default=False
        Whether to show progress.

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
        LM and LR tests, by ``null_degree`` and ``degree``. LR needs the larger fit.
    degree_, n_iter_ : int
    sigma2_, loglik_, aic_ : float
        As in spreg, the AIC does not count sigma².
    converged_ : bool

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
    array([0.423])
    """

    def __init__(
        self,
        *,
        w: Any = 5,
        degree: int | str = 1,
        trend: bool = False,
        interactions: bool = True,
        indicators: Any = None,
        alpha: float = 0.05,
        prediction: str = "neighbors",
        row_standardize: bool = True,
        max_iter: int = 100,
        coords: Any = None,
        crs: Any = None,
        verbose: bool = False,
    ) -> None:
        self.w = w
        self.degree = degree
        self.trend = trend
        self.interactions = interactions
        self.indicators = indicators
        self.alpha = alpha
        self.prediction = prediction
        self.row_standardize = row_standardize
        self.max_iter = max_iter
        self.coords = coords
        self.crs = crs
        self.verbose = verbose

    def _indicator_frame(self, table: Table, train: Table) -> pd.DataFrame:
        if self.degree == 0 and not self._indicators and train.locations is None:
            return table.columns[[]]
        names = column_names(self._layout, self._indicators)
        return indicator_frame(table, self._indicators, names, train.locations)

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        auto = self.degree == "auto"
        degree = 2 if auto else check_integer("degree, unless 'auto',", self.degree)
        alpha = check_number("alpha", self.alpha, 0, 1)
        max_iter = check_integer("max_iter", self.max_iter, 1)
        trend = check_flag("trend", self.trend)
        self._check_prediction()
        table = self._read_training(X, geometry)
        self._indicators = pick_columns(self._layout, self.indicators, "indicators")
        self._features = [c for c in table.columns if c not in self._indicators]
        features, y = table.features(self._features), table.target(y)
        table.require_rows(features.shape[1] + 3 + degree, f"degree={self.degree}")

        frame = self._indicator_frame(table, table)
        interactions = check_flag("interactions", self.interactions)
        recipe = make_recipe(frame, max(degree, 2), interactions)
        sizes = [n_terms(recipe, d) for d in range(max(degree, 2) + 1)]
        others = features.shape[1] + 2 - trend
        sizes = [size for size in sizes if size * (1 + trend) + others <= len(table)]
        if auto:
            degree = len(sizes) - 1
        elif degree and sizes[-1] == 1 == n_terms(recipe, degree):
            raise ValueError(
                "The indicators are constant, so rho cannot vary with them."
            )
        needed = n_terms(recipe, degree) * (1 + trend) + others
        table.require_rows(needed, f"degree={self.degree}")
        check_regression(features, self._names(self._features), y)
        links = read_links(self, table, y)
        filter_ = model_filter(self, links)
        check_modelled(filter_, features, self._names(self._features), y)

        design, back = scaled_design(features)
        terms = expand(frame, recipe)[:, : sizes[-1]]
        ladder = Ladder(filter_, y, design, terms, sizes, trend, max_iter, self.verbose)
        degree = ladder.choose_degree(alpha) if auto else degree
        self.degree_, self.tests_ = degree, ladder.tests(degree)
        self._recipe = recipe | {"terms": recipe["terms"][: sizes[degree]]}
        self._describe(ladder, back)
        self._matrix = np.column_stack([features, terms[:, self._trend]])
        systematic = y - self.rho_ * (filter_.w @ y) - self.residuals_
        self._keep_training(table, links, y, filter_.solve(self.rho_, systematic))
        self._drifts = self.converged_ and ladder.intercept_drifts(degree)
        if self._drifts:
            warn(DRIFT_WARNING)
        if not self.converged_:
            warn(STATUS_NOTES[self._status], ConvergenceWarning)
        return self

    def _describe(self, ladder: Ladder, back: np.ndarray) -> None:
        """Store the chosen fit in the user's units."""
        degree, units, k = self.degree_, term_units(self._recipe), len(back)
        fit, info = ladder.fit(degree, degree), ladder.information(degree, degree)
        design, self._trend = ladder.design(degree)
        systematic = ladder.y - fit.rho * (ladder.filter.w @ ladder.y) - fit.residuals
        terms = ladder.terms[:, : len(units)]
        self._terms: np.ndarray | None = terms * units
        modelled = ladder.filter.modelled
        scaled, covariance = estimates(
            fit, info, systematic, design * modelled[:, None], terms
        )
        convert = np.diag(np.r_[np.ones(k), 1 / units[self._trend], 1 / units])
        convert[:k, :k] = back
        values, self.covariance_ = convert @ scaled, convert @ covariance @ convert.T
        variances = self.covariance_.diagonal()
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        names = ["intercept", *self._names(self._features)]
        term_names = [term["name"] for term in self._recipe["terms"]]
        names += [f"trend_{term_names[position]}" for position in self._trend]
        names += [f"gamma_{name}" for name in term_names]
        self.params_ = pd.DataFrame({"estimate": values, "std_error": errors}, names)
        self.params_["z"] = self.params_["estimate"] / self.params_["std_error"]
        self.params_["pvalue"] = 2 * stats.norm.sf(self.params_["z"].abs())
        self.intercept_, self.coef_ = float(values[0]), values[1:k]
        self.trend_coef_, self.gamma_ = np.split(values[k:], [len(self._trend)])
        self.rho_, self.sigma2_ = fit.rho, fit.sigma2
        mean = design @ scaled[: design.shape[1]]
        guessed = mean + fit.rho * usual_lag(ladder.filter, ladder.y)
        self.residuals_ = np.where(modelled, fit.residuals, ladder.y - guessed)
        self.loglik_, self.aic_ = fit.loglik, 2 * (len(values) - fit.loglik)
        self.n_iter_, self._status = fit.n_iter, fit.status
        self.converged_ = fit.status == "converged"
        total = ladder.filter.solve(fit.rho, np.ones(len(fit.rho)))
        self._multipliers = np.column_stack([1 + fit.rho * info.diagonal, total])

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> None:
        state |= {"trend_coef_": np.empty(0), "_trend": [], "_drifts": False}
        state["_terms"] = _recover_terms(state)

    def _describe_model(self) -> FittedModel:
        return self._lag_model(with_constant(self._matrix), varying=self.degree_ > 0)

    def _local_parameters(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's intercept and rho."""
        terms, units = np.ones((len(table), 1)), term_units(self._recipe)
        if self.degree_:
            frame = self._indicator_frame(table, Table.recall(self._rows))
            terms = expand(frame, self._recipe)
        rho = terms @ (self.gamma_ * units)
        held = np.clip(rho, self.rho_.min(), self.rho_.max())
        drift = terms[:, self._trend] @ (self.trend_coef_ * units[self._trend])
        if self.trend:  # the trend offsets rho's drift times the level of y
            drift += (rho - held) * self._y.mean()
        return self.intercept_ + drift, held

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
        table.features(self._features)
        lag = self._lag(table, predicting=False)
        return np.column_stack([self._local_parameters(table)[1], lag])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        self._names(None, input_features)
        return np.array(["rho", "lagged_y"], dtype=object)

    def _known_terms(self) -> np.ndarray:
        if self._terms is None:
            raise ValueError(
                "This model was stored by a release that did not keep its indicators, "
                "which standard errors and intervals need. Fit it again."
            )
        return self._terms

    def _multiplier_slopes(self) -> np.ndarray:
        """Differentiate each row's direct and total multiplier by gamma."""
        terms, filter_ = self._known_terms(), Filter(as_modelled(self, self._links))
        units = term_units(self._recipe)
        return row_multipliers(filter_, self.rho_, terms / units)[1] * units

    def impacts(
        self, *, per_row: bool = False, std_errors: bool = False
    ) -> pd.DataFrame:
        """Return the effect on y of a unit more of each feature.

        ``direct`` is the effect of a row's own feature, ``total`` that of raising it in
        every row, and ``indirect`` their difference.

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
        check_is_fitted(self, "params_")
        names, multipliers, slopes = (
            self._names(self._features),
            self._multipliers.T,
            None,
        )
        if check_flag("std_errors", std_errors):
            slopes = self._multiplier_slopes()
        if not per_row:
            multipliers = multipliers.mean(axis=1, keepdims=True)
            slopes = None if slopes is None else slopes.mean(axis=1, keepdims=True)
        n_parameters = len(self.covariance_)
        columns = impact_columns(
            Multipliers(
                multipliers[..., None], None if slopes is None else slopes[:, :, None]
            ),
            self.params_["estimate"].to_numpy(),
            self.covariance_,
            coefficients=1 + np.arange(len(names))[:, None],
            spatial=np.arange(n_parameters - len(self.gamma_), n_parameters),
        )
        if not per_row:
            return pd.DataFrame({kind: row[0] for kind, row in columns.items()}, names)
        labels = pd.MultiIndex.from_product(
            [columns, names], names=["impact", "feature"]
        )
        return pd.DataFrame(np.hstack([*columns.values()]), self._rows["index"], labels)

    def impact_intervals(self, coverage: float = 0.95) -> pd.DataFrame:
        """Return confidence intervals for the average impacts, a row per feature.

        They allow for the downward bias of rho and for the skew of the impacts, so they
        are not centred on ``impacts()``. An end is infinite if the rho behind it would
        make effects grow without limit.

        Parameters
        ----------
        coverage : float, default=0.95

        Returns
        -------
        DataFrame
            ``direct_lower``, ``direct_upper``, and the same for indirect and total.
        """
        check_is_fitted(self, "params_")
        coverage = check_number("coverage", coverage, 0, 1)
        if not self.converged_:
            raise ValueError(f"There are no intervals. {STATUS_NOTES[self._status]}")
        terms = self._known_terms() / term_units(self._recipe)
        design, back = scaled_design(self._matrix)
        model = Model(model_filter(self, self._links), self._y, design, terms)
        names = self._names(self._features)
        features = 1 + np.arange(len(names))
        ends = pd.DataFrame(
            impact_intervals(model, self.rho_, features, coverage), names
        )
        return ends.mul(back.diagonal()[features], axis=0)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows with their local results.

        The columns are ``rho``, its standard error ``error_rho``, ``residual``, and
        each row's impacts as ``direct_<feature>``, ``indirect_<feature>`` and
        ``total_<feature>``.
        """
        impacts, size = self.impacts(per_row=True), len(self.gamma_)
        errors = np.full(len(self.rho_), np.nan)
        if self._terms is not None:
            errors = standard_errors(self._terms, self.covariance_[-size:, -size:])
        columns = {"rho": self.rho_, "error_rho": errors, "residual": self.residuals_}
        for (kind, name), values in impacts.items():
            columns[f"{kind}_{name}"] = values.to_numpy()
        return self._on_training_rows(columns)

    def summary(self) -> Summary:
        """Report the estimates, the tests between degrees and the average impacts."""
        check_is_fitted(self, "params_")
        with_errors = self.converged_ and self._terms is not None
        tables = {
            "Average impacts": self.impacts(std_errors=with_errors),
            "Tests between degrees": self.tests_,
        }
        facts = {
            "Rows": len(self.rho_),
            "Degree": self.degree_,
            "Local rho": f"{self.rho_.min():.3f} to {self.rho_.max():.3f}",
            "Error variance": self.sigma2_,
            "Log-likelihood": self.loglik_,
            "AIC": self.aic_,
            "Converged": self.converged_,
        }
        tables = {"Parameters": self.params_} | {
            k: t for k, t in tables.items() if len(t)
        }
        notes = [] if self.converged_ else [STATUS_NOTES[self._status]]
        if self._drifts:
            notes.append(DRIFT_WARNING)
        elif self.degree_ and not self.trend:
            notes.append("Without trend=True, this rho depends on the origin of y.")
        return make_summary("Lag model with an expanded rho", facts, tables, notes)
