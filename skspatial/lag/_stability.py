"""The LM test of a constant rho."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator
from skspatial._inputs import (
    FittedModel,
    Table,
    check_flag,
    check_integer,
    check_regression,
    column_basis,
    column_names,
    examine,
    is_integer,
    is_model,
    pick_columns,
    read_links,
    slope_basis,
)
from skspatial._summary import Summary, make_summary
from skspatial._warnings import warn
from skspatial.lag._base import (
    check_modelled,
    map_rho,
    model_filter,
    scaled_design,
)
from skspatial.lag._filter import Filter
from skspatial.lag._information import information
from skspatial.lag._ladder import DRIFT_WARNING, intercept_drifts, with_trend
from skspatial.lag._likelihood import maximize, maximize_with_variance
from skspatial.lag._robust import robust_information
from skspatial.lag._terms import expand, indicator_frame, make_recipe, n_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def why_untestable(model: FittedModel) -> str:
    """Say what keeps a model from being the null of the test, if anything does."""
    if model.exogenous is None:
        return "is not linear in its features"
    if model.endogenous is not None:
        return "has endogenous regressors"
    if "varying rho" in model.terms:
        return "has a rho that varies already"
    return "has a spatial error term" if "error" in model.terms else ""


class LagStabilityTest(SpatialEstimator):
    """Test whether the rho of a lag model varies with coordinates or indicators.

    This is a Lagrange multiplier test, so only the null model is fitted.

    Parameters
    ----------
    w : W, Graph, sparse matrix, int or str, default=5
        After a spreg lag model, the weights that it was fitted with. After one of ours,
        the default is the model's own.
    degree : int, default=1
        The degree of rho's polynomial under the alternative.
    null_degree : int, default=0
        Its degree under the null.
    trend : bool, default=False
        Let the intercept drift with the terms of ``degree`` under the null too, which
        frees the test of the origin of y. ``robust`` implies it.
    interactions : bool, default=True
        Whether the polynomial has cross terms.
    indicators : column or list of columns, optional
        As in ``ExpansionSLM``.
    robust : bool, default=False
        Let the intercept, the slopes and the log variance drift with the same terms
        under the null, so that their drift is not taken for that of rho.
    row_standardize : bool, default=True
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.

    Attributes
    ----------
    statistic_, pvalue_ : float
    df_ : int
        The degrees of freedom of the chi-squared law.
    rho_ : ndarray of shape (n_samples,)
        The local rho after one scoring step towards the alternative.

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

    def __init__(
        self,
        *,
        w: Any = 5,
        degree: int = 1,
        null_degree: int = 0,
        trend: bool = False,
        interactions: bool = True,
        indicators: Any = None,
        robust: bool = False,
        row_standardize: bool = True,
        coords: Any = None,
        crs: Any = None,
    ) -> None:
        self.w = w
        self.degree = degree
        self.null_degree = null_degree
        self.trend = trend
        self.interactions = interactions
        self.indicators = indicators
        self.robust = robust
        self.row_standardize = row_standardize
        self.coords = coords
        self.crs = crs

    def _read_regression(
        self, X: Any, y: Any, table: Table, indicators: list[Any]
    ) -> tuple[np.ndarray, np.ndarray, FittedModel | None]:
        """Return the response, the features, and any model that they came from."""
        model = None
        if is_model(y):
            model = examine(X, y, table)
            if problem := why_untestable(model):
                raise ValueError(
                    f"{model.name} is not a plain lag model or OLS: it {problem}. Pass "
                    "such a model, or the response itself."
                )
            assert model.exogenous is not None
            response, features = model.y, slope_basis(model.exogenous)
            names = [f"x{position}" for position in range(features.shape[1])]
        else:
            labels = [label for label in table.columns if label not in indicators]
            features, response = table.features(labels), table.vector(y)
            names = self._names(labels)
        table.require_rows(features.shape[1] + 4, "the test")
        check_regression(features, names, response)
        return response, features, model

    def _read_filter(
        self, table: Table, y: np.ndarray, model: FittedModel | None
    ) -> Filter:
        if model and model.weights is not None and is_integer(self.w) and self.w == 5:
            return Filter(model.weights, model.modelled)
        filter_ = model_filter(self, read_links(self, table, y))
        if model and not model.was_fitted_with(filter_.w):
            raise ValueError(
                "w is not the weights that the model was fitted with. Pass those, and "
                "row_standardize=False if they were not row-standardised."
            )
        return filter_

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the null model by maximum likelihood, and test it.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or fitted model
            OLS or a lag model brings its own response and features.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        null_degree = check_integer("null_degree", self.null_degree)
        degree = check_integer(
            "degree, above null_degree,", self.degree, null_degree + 1
        )
        robust = check_flag("robust", self.robust)
        trend = check_flag("trend", self.trend)
        bare = is_model(y) and self.indicators is None
        table = self._read_training(X, geometry, bare_coordinates=bare)
        indicators = pick_columns(self._layout, self.indicators, "indicators")
        y, features, model = self._read_regression(X, y, table, indicators)
        frame = indicator_frame(
            table, indicators, column_names(self._layout, indicators), None
        )
        recipe = make_recipe(
            frame, degree, check_flag("interactions", self.interactions)
        )
        terms, null_size = expand(frame, recipe), n_terms(recipe, null_degree)
        n, size = terms.shape
        if size == null_size:
            raise ValueError(
                f"degree={degree} adds no term to null_degree={null_degree}: the "
                "indicators take too few values. Lower null_degree, or change them."
            )
        design = scaled_design(features)[0]
        if robust:
            design = column_basis((design[:, :, None] * terms[:, None]).reshape(n, -1))
        elif trend:
            design = with_trend(design, terms)[0]
        table.require_rows(design.shape[1] + size + 1, f"degree={degree}, {robust=}")
        filter_ = self._read_filter(table, y, model)
        names = [f"design column {position}" for position in range(features.shape[1])]
        check_modelled(filter_, features, names, y)

        if robust:
            fit = maximize_with_variance(
                filter_, y, design, terms[:, :null_size], terms
            )
        else:
            fit = maximize(filter_, y, design, terms[:, :null_size])
        if fit.status != "converged":
            warn(
                f"The null model did not converge ({fit.status}), so the p-value does "
                "not hold. Lower null_degree, or reconsider w and the features.",
                ConvergenceWarning,
            )
        elif not (robust or trend) and intercept_drifts(
            filter_, y, design, terms, fit, null_size
        ):
            warn(DRIFT_WARNING)
        evaluate = robust_information if robust else information
        info = evaluate(filter_, fit, y, design, terms)
        self.statistic_ = info.lagrange_multiplier(null_size, size)
        self.df_ = size - null_size
        self.pvalue_ = float(stats.chi2.sf(self.statistic_, self.df_))
        self.rho_ = fit.rho + info.terms @ info.step(size)
        self._tested = [term["name"] for term in recipe["terms"][null_size:]]
        self._rows = table.remember(fingerprints=False)
        return self

    def summary(self) -> Summary:
        """Report the test."""
        check_is_fitted(self, "statistic_")
        facts = {
            "Rows": len(self.rho_),
            "Null": f"rho of degree {self.null_degree}",
            "Terms tested": ", ".join(self._tested),
            "Statistic": self.statistic_,
            "Degrees of freedom": self.df_,
            "p-value": self.pvalue_,
        }
        note = (
            f"Drift in the {'' if self.trend else 'intercept, '}slopes or variance "
            "misleads this test. Check a rejection with robust=True."
        )
        title = f"{'Robust' if self.robust else 'Raw'} LM test of a stable rho"
        return make_summary(title, facts, notes=[] if self.robust else [note])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the drift in rho that the test's score points to."""
        check_is_fitted(self, "statistic_")
        return map_rho(self, f"Suggested drift in rho (p = {self.pvalue_:.2g})", ax)
