"""The lag model whose rho is a polynomial in coordinates or other indicators."""

import warnings
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial._inputs import (
    Table,
    as_matrix,
    check_flag,
    check_integer,
    check_number,
    column_names,
    feature_names,
    pick_columns,
    read_table,
)
from skspatial._summary import Summary, make_summary
from skspatial.lag._base import (
    LagRegressor,
    as_modelled,
    check_regression,
    read_links,
    scaled_design,
)
from skspatial.lag._filter import Filter
from skspatial.lag._information import Information, estimates, information
from skspatial.lag._likelihood import Fit, maximize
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
_TEST_COLUMNS = ["null_degree", "degree", "df", "lm", "lm_pvalue", "lr", "lr_pvalue"]


class _Ladder:
    """Fits of rising degree, each started from the one below, and their tests."""

    def __init__(
        self, filter_: Filter, y: np.ndarray, design: np.ndarray, terms: np.ndarray
    ) -> None:
        self.filter, self.y, self.design, self.terms = filter_, y, design, terms
        self.fits: list[Fit] = []
        self.infos: list[Information] = []

    def climb(self, sizes: list[int], max_iter: int, verbose: bool) -> None:
        """Fit the degrees not yet fitted; ``sizes`` counts each degree's terms."""
        for degree in range(len(self.fits), len(sizes)):
            fit = maximize(
                self.filter,
                self.y,
                self.design,
                self.terms[:, : sizes[degree]],
                start=self.fits[-1].rho if self.fits else None,
                max_iter=max_iter,
                progress=f"Degree {degree}" if verbose else "",
            )
            self.fits.append(fit)
            self.infos.append(
                information(self.filter, fit, self.y, self.design, self.terms)
            )

    def tests(self, sizes: list[int]) -> pd.DataFrame:
        rows = []
        for null, degree in combinations(range(len(sizes)), 2):
            df = sizes[degree] - sizes[null]
            if null < len(self.fits) and df:
                lm = self.infos[null].lagrange_multiplier(sizes[null], sizes[degree])
                lr = np.nan
                if degree < len(self.fits):
                    lr = max(2 * (self.fits[degree].loglik - self.fits[null].loglik), 0)
                lm_pvalue, lr_pvalue = stats.chi2.sf([lm, lr], df)
                rows.append((null, degree, df, lm, lm_pvalue, lr, lr_pvalue))
        return pd.DataFrame(rows, columns=_TEST_COLUMNS).set_index(_TEST_COLUMNS[:2])


def choose_degree(tests: pd.DataFrame, alpha: float) -> int:
    """Apply the three LM tests of López et al. (2009), section 4."""
    rejected = set(tests.index[tests["lm_pvalue"] <= alpha])
    if not rejected & {(0, 1), (0, 2)}:
        return 0
    return 1 if (0, 1) in rejected and (1, 2) not in rejected else 2


class ExpansionSLM(LagRegressor):
    """A spatial lag model whose rho is a polynomial in coordinates or indicators.

    It fits ``y = diag(Q gamma) W y + X beta + e`` by maximum likelihood, with sparse
    and exact determinants and traces.

    Parameters
    ----------
    w : W, Graph, sparse matrix, int or str, default=5
    degree : int or "auto", default=1
        0 is the usual lag model. "auto" picks 0, 1 or 2 by three LM tests.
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
        names = column_names(self, self._indicators)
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
        climbing = check_integer("max_iter", self.max_iter, 1), self.verbose
        self._check_prediction()
        table = read_table(self, X, geometry, reset=True)
        self._indicators = pick_columns(self, self.indicators, "indicators")
        self._features = [c for c in table.columns if c not in self._indicators]
        features, y = as_matrix(table.columns[self._features]), table.target(y)
        table.require_rows(features.shape[1] + 3 + degree, f"degree={self.degree}")

        frame = self._indicator_frame(table, table)
        interactions = check_flag("interactions", self.interactions)
        recipe = make_recipe(frame, max(degree, 2), interactions)
        sizes = [n_terms(recipe, d) for d in range(max(degree, 2) + 1)]
        sizes = [size for size in sizes if size + features.shape[1] + 2 <= len(table)]
        if auto:
            degree = len(sizes) - 1
        elif degree and sizes[-1] == 1 == n_terms(recipe, degree):
            raise ValueError(
                "The indicators are constant, so rho cannot vary with them."
            )
        needed = n_terms(recipe, degree) + features.shape[1] + 2
        table.require_rows(needed, f"degree={self.degree}")
        check_regression(features, column_names(self, self._features), y)
        links = read_links(self, table)
        filter_ = Filter(as_modelled(self, links))

        design, back = scaled_design(features)
        ladder = _Ladder(filter_, y, design, expand(frame, recipe)[:, : sizes[-1]])
        if auto:
            ladder.climb(sizes[:2], *climbing)
            degree = choose_degree(ladder.tests(sizes), alpha)
        ladder.climb(sizes[: degree + 1], *climbing)
        self.degree_, self.tests_ = degree, ladder.tests(sizes)
        self._recipe = recipe | {"terms": recipe["terms"][: sizes[degree]]}
        self._describe(ladder, back)
        self._matrix = features
        mean = filter_.solve(self.rho_, self.intercept_ + features @ self.coef_)
        self._keep_training(table, links, y, mean)
        if not self.converged_:
            warnings.warn(STATUS_NOTES[self._status], ConvergenceWarning, stacklevel=2)
        return self

    def _describe(self, ladder: _Ladder, back: np.ndarray) -> None:
        """Store the chosen fit in the user's units."""
        fit, info = ladder.fits[self.degree_], ladder.infos[self.degree_]
        units, k = term_units(self._recipe), len(back)
        systematic = ladder.y - fit.rho * (ladder.filter.w @ ladder.y) - fit.residuals
        terms = ladder.terms[:, : len(units)]
        scaled, covariance = estimates(fit, info, systematic, ladder.design, terms)
        convert = np.diag(np.append(np.ones(k), 1 / units))
        convert[:k, :k] = back
        values, self.covariance_ = convert @ scaled, convert @ covariance @ convert.T
        errors = np.sqrt(self.covariance_.diagonal())
        names = ["intercept", *column_names(self, self._features)]
        names += [f"gamma_{term['name']}" for term in self._recipe["terms"]]
        self.params_ = pd.DataFrame({"estimate": values, "std_error": errors}, names)
        self.params_["z"] = self.params_["estimate"] / self.params_["std_error"]
        self.params_["pvalue"] = 2 * stats.norm.sf(self.params_["z"].abs())
        self.intercept_, self.coef_, self.gamma_ = (
            float(values[0]),
            values[1:k],
            values[k:],
        )
        self.rho_, self.residuals_, self.sigma2_ = fit.rho, fit.residuals, fit.sigma2
        self.loglik_, self.aic_ = fit.loglik, 2 * (len(values) - fit.loglik)
        self.n_iter_, self._status = fit.n_iter, fit.status
        self.converged_ = fit.status == "converged"
        total = ladder.filter.solve(fit.rho, np.ones(len(fit.rho)))
        self._multipliers = np.column_stack([1 + fit.rho * info.diagonal, total])

    def _null_design(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self._matrix)), self._matrix])

    def _local_rho(self, table: Table) -> np.ndarray:
        if self.degree_ == 0:
            return np.full(len(table), self.gamma_[0])
        frame = self._indicator_frame(table, Table.recall(self._rows))
        rho = expand(frame, self._recipe) @ (self.gamma_ * term_units(self._recipe))
        return np.clip(rho, self.rho_.min(), self.rho_.max())

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict from the features and the training neighbours of each row.

        Outside the training area, rho stays within the range that it has inside.
        """
        table = read_table(self, X, geometry, reset=False)
        trend = self.intercept_ + as_matrix(table.columns[self._features]) @ self.coef_
        return trend + self._local_rho(table) * self._lag(table)

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's local rho and its lagged y."""
        table = read_table(self, X, geometry, reset=False)
        as_matrix(table.columns[self._features])
        return np.column_stack([self._local_rho(table), self._lag(table)])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        feature_names(self, input_features)
        return np.array(["rho", "lagged_y"], dtype=object)

    def impacts(self, *, per_row: bool = False) -> pd.DataFrame:
        """Return the effect on y of a unit more of each feature.

        ``direct`` is the effect of a row's own feature, ``total`` that of raising it in
        every row, and ``indirect`` their difference.

        Parameters
        ----------
        per_row : bool, default=False
            If False, averages with a row per feature. If True, a row per training row
            and a column per (impact, feature).
        """
        check_is_fitted(self, "params_")
        direct, total = self._multipliers.T
        kinds = {"direct": direct, "indirect": total - direct, "total": total}
        names = column_names(self, self._features)
        if not per_row:
            means = {kind: scale.mean() * self.coef_ for kind, scale in kinds.items()}
            return pd.DataFrame(means, index=names)
        values = np.hstack([np.outer(scale, self.coef_) for scale in kinds.values()])
        columns = pd.MultiIndex.from_product(
            [kinds, names], names=["impact", "feature"]
        )
        return pd.DataFrame(values, self._rows["index"], columns)

    def summary(self) -> Summary:
        """Report the estimates, the tests between degrees and the average impacts."""
        tables = {
            "Average impacts": self.impacts(),
            "Tests between degrees": self.tests_,
        }
        facts = {
            "Rows": len(self.rho_),
            "Degree": self.degree_,
            "Local rho": f"{self.rho_.min():.3f} to {self.rho_.max():.3f}",
            "sigma²": self.sigma2_,
            "Log-likelihood": self.loglik_,
            "AIC": self.aic_,
            "Converged": self.converged_,
        }
        tables = {"Parameters": self.params_} | {
            k: t for k, t in tables.items() if len(t)
        }
        notes = [] if self.converged_ else [STATUS_NOTES[self._status]]
        return make_summary("Lag model with an expanded rho", facts, tables, notes)
