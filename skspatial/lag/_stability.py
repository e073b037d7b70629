"""The LM test of a constant rho."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import geopandas as gpd
import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator
from skspatial._inputs import FittedModel, LinearModel, SpatialModel, Table
from skspatial._numerics.projection import with_constant
from skspatial._report.summary import Axes, Summary, make_summary
from skspatial._runtime.warning import warn
from skspatial.exceptions import NotEstimableError
from skspatial.lag import _core as core
from skspatial.lag._base import lag_regression, map_rho
from skspatial.lag._core import Fit, SpatialRegression
from skspatial.lag._expansion import terms as polynomial
from skspatial.lag._expansion.drift import drifting_slopes, null_model, scores


class _Variables(NamedTuple):
    """The null's response and features, and any fitted model that they came from."""

    y: np.ndarray
    features: np.ndarray
    names: list[str]
    model: SpatialModel | None


def _on_models_weights(model: SpatialModel, design: np.ndarray) -> SpatialRegression:
    """Return the lag model with one rho, on the weights that a fitted model kept."""
    assert model.weights is not None
    filter_ = core.make_filter(model.weights)
    data = SpatialRegression.plain(model.y, design, filter_, model.modelled).with_lag()
    sums = model.weights.sum(axis=1)
    if not np.allclose(sums[sums > 0], 1):
        return data
    island_lag = core.lag_of_islands(model.weights, model.y, data.modelled)
    return replace(data, island_lag=island_lag)


def why_untestable(model: FittedModel) -> str:
    """Say what keeps a model from being the null of the test, if anything does."""
    if not isinstance(model, LinearModel):
        return "is not one linear regression on its features"
    if model.endogenous is not None:
        return "has endogenous regressors"
    if "varying rho" in model.terms:
        return "has a rho that varies already"
    if "error" in model.terms:
        return "has a spatial error term"
    return ""


@dataclass(eq=False, repr=False, kw_only=True)
class LagStabilityTest(SpatialEstimator):
    """Test whether the rho of a lag model varies with coordinates or indicators.

    This is a Lagrange multiplier test, so only the null model is fitted.

    Parameters
    ----------
    w : W, Graph, matrix, Neighbors, int or str, optional
        After a spreg lag model, the weights that it was fitted with. The default is a
        model's own if it keeps them, and otherwise that of ``ExpansionSLM``.
    degree : int, default=1
        The degree of rho's polynomial under the alternative.
    null_degree : int, default=0
        Its degree under the null.
    trend : bool, default=False
        Whether a test that is not ``robust`` lets the intercept drift with the terms of
        ``degree``, which frees it of the origin of y. A robust one always does.
    interactions : bool, default=True
        Whether the polynomial has cross terms.
    indicators : column or list of columns, optional
        What rho may depend on; the default is the coordinates. These columns are not
        features. Text or categorical columns give regimes.
    robust : bool, default=True
        Whether the intercept and the slopes drift with the same terms under the null,
        and each row has a variance of its own. False is the paper's test, which takes
        a change in any of those for one in rho.

    Attributes
    ----------
    statistic_, pvalue_ : float
    df_ : int
        The degrees of freedom of the chi-squared law.
    rho_ : ndarray of shape (n_samples,)
        The local rho after one scoring step towards the alternative.

    See Also
    --------
    ExpansionSLM : Fits the alternative of this test. Use it after a rejection.
    ZoomSLM : Maps rho with no assumed form, for a pattern that no polynomial follows.
    diagnose : Runs this test beside those for other faults.

    References
    ----------
    López, Angulo and Mur (2009). Maps of continuous spatial dependence. Région et
    Développement 30.

    Examples
    --------
    >>> from skspatial import LagStabilityTest
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> X = areas[["INC", "HOVAL", "geometry"]]
    >>> LagStabilityTest(w="queen", degree=2).fit(X, areas["CRIME"]).df_
    5
    """

    w: Any = None
    degree: int = 1
    null_degree: int = 0
    trend: bool = False
    interactions: bool = True
    indicators: Any = None
    robust: bool = True
    row_standardize: bool = True
    coords: Any = None
    crs: Any = None
    verbose: bool = False

    def _read_variables(
        self, X: Any, y: Any, table: Table, indicators: list[Any]
    ) -> _Variables:
        """Take the response and features from a fitted model, or else from X and y."""
        if not inputs.is_model(y):
            labels = [label for label in table.columns if label not in indicators]
            features = table.features(labels)
            return _Variables(table.vector(y), features, self._names(labels), None)
        examined = inputs.examine(X, y, table)
        problem = why_untestable(examined)
        if problem:
            raise ValueError(
                f"{examined.name} is not a plain lag model or OLS: it {problem}. "
                "Pass such a model, or the response itself."
            )
        model = SpatialModel.of(examined)
        if model.weighted or model.short_of_least_squares:
            warn(
                f"The {model.name} model is weighted, penalised or robust, and this "
                "test refits its regression as an ordinary one."
            )
        centered = model.exogenous - model.exogenous.mean(axis=0)
        columns = with_constant(centered)
        features = columns[:, core.new_directions(columns)[1:]]
        names = [f"regressor {i}" for i in range(features.shape[1])]
        return _Variables(model.y, features, names, model)

    def _lag_model(self, table: Table, variables: _Variables) -> SpatialRegression:
        """Return the model with one rho, on ``w`` or on a fitted model's weights."""
        y, features, _, model = variables
        design, _ = core.scaled_design(features)
        if model is not None and model.weights is not None and self.w is None:
            return _on_models_weights(model, design)
        data = lag_regression(self, inputs.read_links(self, table, y), y, design)
        if model is not None and not model.was_fitted_with(data.known_filter.w):
            raise ValueError(
                "w is not the weights that the model was fitted with. Pass those, and "
                "row_standardize=False if they were not row-standardised."
            )
        return data

    def _check_rows(self, table: Table, null: SpatialRegression, size: int) -> None:
        """Refuse too few rows for the null's design and all ``size`` terms."""
        least = null.design.shape[1] + size + 1
        purpose = f"degree={self.degree}, robust={self.robust}"
        table.require_rows(least, purpose)
        if null.modelled.sum() < least:
            raise NotEstimableError(
                f"Too few rows: {purpose} needs at least {least}, and only "
                f"{null.modelled.sum()} have an earlier neighbour. Widen the rule in w."
            )

    def _fit_null(self, null: SpatialRegression) -> Fit:
        """Fit the null model, and warn if that fails."""
        fit = core.maximize(null, progress="Null model" if self.verbose else "")
        if not fit.converged:
            advice = "Reconsider w and the features."
            if self.null_degree > 0:
                advice = "Lower null_degree, or reconsider w and the features."
            warn(
                f"The null model did not converge ({fit.status}), so the p-value does "
                f"not hold. {advice}",
                ConvergenceWarning,
            )
        return fit

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the null model by maximum likelihood, and test it.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The locations and any indicators, and the features unless y is a model.
        y : array-like of shape (n_samples,) or fitted model
            The response. OLS or a lag model brings its own response and features.
        """
        null_degree = inputs.check_integer("null_degree", self.null_degree)
        degree = inputs.check_integer(
            "degree, above null_degree,", self.degree, null_degree + 1
        )
        robust = inputs.check_flag("robust", self.robust)
        trend = inputs.check_flag("trend", self.trend)
        interactions = inputs.check_flag("interactions", self.interactions)

        # Beside a fitted model, an X of two columns can only be the coordinates.
        bare = inputs.is_model(y) and self.indicators is None
        table = self._read_training(X, geometry, bare_coordinates=bare)
        labels = inputs.pick_columns(self._layout, self.indicators, "indicators")
        variables = self._read_variables(X, y, table, labels)
        y, features, names, model = variables
        table.require_rows(features.shape[1] + 4, "the test")
        inputs.check_regression(features, names, y)
        indicators = polynomial.indicator_frame(
            table, labels, inputs.column_names(self._layout, labels), None
        )
        recipe = polynomial.make_recipe(indicators, degree, interactions)

        data = self._lag_model(table, variables)
        core.check_modelled(data.modelled, features, names, y)
        recipe = polynomial.estimable(recipe, indicators, data.modelled)
        terms = polynomial.expand(indicators, recipe)
        size = terms.shape[1]
        null_size = polynomial.n_terms(recipe, null_degree)
        if size == null_size:
            raise NotEstimableError(
                f"degree={degree} adds no term to null_degree={null_degree}: the "
                "indicators are constant, or take too few values.",
                reason="too few sites",
            )
        data = data.with_lag(terms[:, :null_size])
        null = null_model(data, terms, trend=trend, robust=robust)
        self._check_rows(table, null, size)

        fit = self._fit_null(null)
        info = scores(null, fit, terms, robust=robust)
        self.statistic_ = info.lagrange_multiplier(null_size)
        self.df_ = size - null_size
        self.pvalue_ = float(stats.chi2.sf(self.statistic_, self.df_))
        self.rho_ = fit.rho + info.terms @ info.step()
        self._n_fixed_slopes = int(np.sum(~drifting_slopes(data, size)))
        self._tested = [term["name"] for term in recipe["terms"][null_size:]]
        self._tested_weights = inputs.name_tested_weights(self.w, model, table)
        self._rows = table.remember(features=False)
        return self

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows with ``rho``, the drift that the score points to."""
        rows = self._training_rows()
        return rows.to_geodataframe({"rho": self.rho_}, "to_geodataframe")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Map the drift in rho that the test's score points to."""
        check_is_fitted(self, "statistic_")
        title = "Suggested drift in rho"
        return map_rho(self._training_rows(), self.rho_, self.pvalue_, title, ax)

    def summary(self) -> Summary:
        """Report the test."""
        check_is_fitted(self, "statistic_")
        facts = {
            "Rows": len(self.rho_),
            "Weights": self._tested_weights,
            "Null": f"rho of degree {self.null_degree}",
            "Terms tested": ", ".join(self._tested),
            "Statistic": self.statistic_,
            "Degrees of freedom": self.df_,
            "p-value": self.pvalue_,
        }
        title = "Robust LM test of a stable rho"
        notes = []
        if not self.robust:
            title = "Raw LM test of a stable rho"
            parts = "slopes" if self.trend else "intercept, slopes"
            notes.append(f"Drift in the {parts} or variance misleads this test.")
        elif self._n_fixed_slopes:
            notes.append(
                f"{self._n_fixed_slopes} coefficients are too many to drift under the "
                "null, so any drift in them may pass for one in rho."
            )
        return make_summary(title, facts, notes=notes)
