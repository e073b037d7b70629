"""The LM test of a constant rho."""

import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator
from skspatial._inputs import (
    Table,
    as_matrix,
    check_flag,
    check_integer,
    column_basis,
    column_names,
    is_spreg_model,
    lag_model_data,
    model_order,
    pick_columns,
    read_table,
)
from skspatial._summary import Summary, make_summary
from skspatial.lag._base import (
    as_modelled,
    check_regression,
    map_rho,
    read_links,
    scaled_design,
)
from skspatial.lag._filter import Filter
from skspatial.lag._information import information
from skspatial.lag._likelihood import maximize, maximize_with_variance
from skspatial.lag._terms import expand, indicator_frame, make_recipe, n_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LagStabilityTest(SpatialEstimator):
    """Test whether the rho of a lag model varies with coordinates or indicators.

    This is a Lagrange multiplier test, so only the null model is fitted.

    Parameters
    ----------
    w : W, Graph, sparse matrix, int or str, default=5
        After a spreg model, the weights that it was fitted with.
    degree : int, default=1
        The degree of rho's polynomial under the alternative.
    null_degree : int, default=0
        Its degree under the null.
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
        self.interactions = interactions
        self.indicators = indicators
        self.robust = robust
        self.row_standardize = row_standardize
        self.coords = coords
        self.crs = crs

    def _read_regression(
        self, table: Table, y: Any, indicators: list[Any]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the response, the features and, from a fitted model, its Wy."""
        lag = None
        if is_spreg_model(model := getattr(y, "model_", y)):
            response, features, lag = lag_model_data(model)
            table.vector(response, f"The {type(model).__name__} model")
            order = model_order(y, table)
            response, features, lag = response[order], features[order], lag[order]
            names = [f"x{position}" for position in range(features.shape[1])]
        else:
            labels = [label for label in table.columns if label not in indicators]
            features, response = as_matrix(table.columns[labels]), table.vector(y)
            names = column_names(self, labels)
        table.require_rows(features.shape[1] + 4, "the test")
        check_regression(features, names, response)
        return response, features, lag

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the null model by maximum likelihood, and test it.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or fitted spreg lag model
            A model brings its own response and features.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        null_degree = check_integer("null_degree", self.null_degree)
        degree = check_integer(
            "degree, above null_degree,", self.degree, null_degree + 1
        )
        robust = check_flag("robust", self.robust)
        bare = is_spreg_model(getattr(y, "model_", y)) and self.indicators is None
        table = read_table(self, X, geometry, reset=True, bare_coordinates=bare)
        indicators = pick_columns(self, self.indicators, "indicators")
        y, features, lag = self._read_regression(table, y, indicators)
        frame = indicator_frame(table, indicators, column_names(self, indicators), None)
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
        table.require_rows(design.shape[1] + size + 1, f"degree={degree}, {robust=}")
        filter_ = Filter(as_modelled(self, read_links(self, table)))
        if lag is not None and not np.allclose(
            filter_.w @ y, lag, 1e-6, 1e-5 * y.std()
        ):
            raise ValueError(
                "w is not the weights that the model was fitted with. Pass those, and "
                "row_standardize=False if they were not row-standardised."
            )

        if robust:
            fit = maximize_with_variance(
                filter_, y, design, terms[:, :null_size], terms
            )
        else:
            fit = maximize(filter_, y, design, terms[:, :null_size])
        if fit.status != "converged":
            warnings.warn(
                f"The null model did not converge ({fit.status}), so the p-value does "
                "not hold. Lower null_degree, or reconsider w and the features.",
                ConvergenceWarning,
                stacklevel=2,
            )
        info = information(filter_, fit, y, design, terms, terms if robust else None)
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
            "Drift in the intercept, slopes or variance misleads this test. Check a "
            "rejection with robust=True."
        )
        title = f"{'Robust' if self.robust else 'Raw'} LM test of a stable rho"
        return make_summary(title, facts, notes=[] if self.robust else [note])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the drift in rho that the test's score points to."""
        check_is_fitted(self, "statistic_")
        return map_rho(self, f"Suggested drift in rho (p = {self.pvalue_:.2g})", ax)
