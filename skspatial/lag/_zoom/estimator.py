"""The estimator: its parameters, its fitted attributes and its predictions."""

from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._inputs import FittedModel, Table
from skspatial._numerics.projection import with_constant
from skspatial._report.summary import Axes, Summary
from skspatial._runtime.memory import check_memory
from skspatial._runtime.warning import warn
from skspatial.lag._base import LagRegressor, lag_regression
from skspatial.lag._core import Filter, check_modelled, maximize, scaled_design
from skspatial.lag._zoom import report, sizes
from skspatial.lag._zoom.kernels.fitting import CUT_OFF, FitRules
from skspatial.lag._zoom.kernels.search import RHO_LIMIT
from skspatial.lag._zoom.windows import LocalFits, LocalModels


@dataclass(eq=False, repr=False, kw_only=True)
class ZoomSLM(LagRegressor):
    """A spatial lag model fitted by maximum likelihood on each row's nearest rows.

    Parameters
    ----------
    zoom : int or "auto", default="auto"
        The rows in a window; any as near as the last join it. "auto" minimises the
        leave-one-out error over sizes up to 800. A size below 40, or below 8 rows per
        parameter, gives a warning.
    edges : {"keep", "cut"}, default="keep"
        "keep" lags y over the whole sample. "cut", as in the paper, uses the window's
        own re-standardised weights, which biases rho towards zero.

    Attributes
    ----------
    rho_, intercept_, sigma2_, residuals_ : ndarray of shape (n_samples,)
    coef_ : ndarray of shape (n_samples, n_features)
        NaN where a column is constant or collinear within the window.
    rho_errors_, intercept_errors_, coef_errors_ : ndarray
        Local standard errors.
    status_ : ndarray of str of shape (n_samples,)
        "ok", or any of "dropped column", "rho at bound", "rho unidentified" and "island
        in window". An unidentified rho takes the whole sample's value. Cut edges can
        leave an island, whose lag of zero makes rho depend on the origin of y.
    zoom_ : int
        The size that was used.
    zoom_scores_ : Series or None
        The leave-one-out RMSE of each size that "auto" tried.

    See Also
    --------
    ExpansionSLM : One model of the whole map, with a polynomial rho. Prefer it for
        tests, impacts and a likelihood, or if the rows are too few for windows.
    LagStabilityTest : Tests whether rho varies by more than chance.
    ClusterRegression : Prefer it if the slopes change sharply between areas.

    References
    ----------
    López, Angulo and Mur (2009). Maps of continuous spatial dependence. Région et
    Développement 30.

    Examples
    --------
    >>> from skspatial import ZoomSLM
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> model = ZoomSLM(zoom=80).fit(houses[["SQFT", "geometry"]], houses["PRICE"])
    >>> model.rho_.shape
    (211,)
    """

    w: Any = None
    zoom: int | str = "auto"
    edges: str = "keep"
    prediction: str = "neighbors"
    row_standardize: bool = True
    coords: Any = None
    crs: Any = None
    n_jobs: int | None = -1
    verbose: bool = False

    def _caption(self, text: str) -> str:
        """Return the caption of a progress bar, or nothing if none is wanted."""
        return text if self.verbose else ""

    def _check_options(self) -> None:
        inputs.check_option("edges", self.edges, ["keep", "cut"])
        if self.edges == "cut" and inputs.is_past_only(self.w):
            raise ValueError(
                "edges='cut' would leave each window's earliest sales with no "
                "neighbours. Use edges='keep' with neighbours from the past."
            )
        self._check_prediction()

    def _given_zoom(self, n_features: int, n_rows: int) -> int:
        """Return the zoom that was asked for, up to the count of modelled rows."""
        zoom = inputs.check_integer("zoom, unless 'auto',", self.zoom, n_features + 3)
        zoom = min(zoom, n_rows)
        check_memory(16.0 * zoom**2, f"zoom={zoom}", "Lower zoom.")
        return zoom

    def _rules(self, filter_: Filter, overall_rho: float) -> FitRules:
        bound = RHO_LIMIT
        if not self.row_standardize:
            bound /= filter_.spectral_radius()
        return FitRules(
            cut=self.edges == "cut",
            standardize=bool(self.row_standardize),
            bound=bound,
            fallback=float(np.clip(overall_rho, -bound, bound)),
        )

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit a model about every row."""
        self._check_options()
        table = self._read_training(X, geometry)
        locations = table.located("ZoomSLM")
        features = table.features()
        names = self._names()
        y = table.target(y)
        table.require_rows(len(names) + 3, "a lag model with these features")
        inputs.check_regression(features, names, y)
        links = inputs.read_links(self, table, y)
        design, to_user_units = scaled_design(features)
        data = lag_regression(self, links, y, design)
        check_modelled(data.modelled, features, names, y)
        n_modelled = int(data.modelled.sum())
        if self.zoom != "auto":
            self.zoom_ = self._given_zoom(len(names), n_modelled)

        overall = maximize(data, progress=self._caption("Whole sample"))
        rules = self._rules(data.known_filter, overall.rho[0])
        models = LocalModels.build(data, to_user_units, locations, rules)
        self._matrix = features
        self._overall = overall.beta
        self._local = models.remember()

        self.zoom_scores_ = None
        if self.zoom == "auto":
            self.zoom_scores_ = sizes.score_zooms(
                models,
                data,
                locations,
                overall.beta,
                n_jobs=self.n_jobs,
                progress=self._caption("Trying zooms"),
            )
            self.zoom_ = int(self.zoom_scores_.idxmin())
        self._warn_of_zoom(n_modelled)

        (fits,) = models.fit(
            locations.metric(),
            [self.zoom_],
            std_errors=True,
            n_jobs=self.n_jobs,
            progress=self._caption("Local models"),
        )
        _warn_of_islands(fits, y)
        self._keep_estimates(fits, to_user_units)
        self.residuals_ = y - fits.predict(design, data.lag_of_y(), overall.beta)
        self._keep_training(table, links, data)
        return self

    def _warn_of_zoom(self, n_modelled: int) -> None:
        """Warn of windows that hold all the rows there are, or too few to trust."""
        if self.zoom != "auto" and self.zoom != self.zoom_:
            warn(
                f"zoom={self.zoom} exceeds the {n_modelled} rows that are modelled, so "
                "every window is the whole sample."
            )
            return
        least = sizes.trusted_zoom(self._matrix.shape[1])
        if self.zoom_ < least:
            warn(
                f"A zoom of {self.zoom_} rows is too small to trust: rho is biased and "
                f"its intervals are too short. These features need {least}."
            )

    def _keep_estimates(self, fits: LocalFits, to_user_units: np.ndarray) -> None:
        is_dropped = np.isnan(fits.beta)
        beta = np.nan_to_num(fits.beta) @ to_user_units.T
        beta[is_dropped] = np.nan
        beta_errors = np.where(is_dropped, np.nan, fits.std_errors[:, :-1])
        self.intercept_ = beta[:, 0]
        self.coef_ = beta[:, 1:]
        self.rho_ = fits.rho
        self.intercept_errors_ = beta_errors[:, 0]
        self.coef_errors_ = beta_errors[:, 1:]
        self.rho_errors_ = fits.std_errors[:, -1]
        self.sigma2_ = fits.sigma2
        self.status_ = report.status_in_words(fits.status)

    def _describe_model(self) -> FittedModel:
        return self._lag_model(None, varying=True)

    def _models(self) -> LocalModels:
        check_is_fitted(self, "rho_")
        return LocalModels.recall(self._local)

    def _fits_about(self, table: Table) -> LocalFits:
        """Return a model of the training rows nearest to each new row."""
        points = table.located("ZoomSLM").metric()
        (fits,) = self._models().fit(points, [self.zoom_], n_jobs=self.n_jobs)
        return fits

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict each row from a model of the training rows nearest to it."""
        table = self._read_new(X, geometry)
        design = with_constant(table.features()) @ self._models().to_user_units
        return self._fits_about(table).predict(design, self._lag(table), self._overall)

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the local rho, intercept, slopes and sigma² at each row.

        They are those that ``predict`` uses, so none is NaN: a column that is constant
        in a window has the whole sample's slope there, and a collinear one has zero.
        """
        table = self._read_new(X, geometry)
        table.features()  # refuses what predict would refuse
        fits = self._fits_about(table)
        beta = fits.complete_beta(self._overall) @ self._models().to_user_units.T
        return np.column_stack([fits.rho, beta, fits.sigma2])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        slopes = [f"coef_{name}" for name in self._names(None, input_features)]
        return np.array(["rho", "intercept", *slopes, "sigma2"], dtype=object)

    def _result(self) -> report.ZoomResult:
        names = list(self.get_feature_names_out()[:-1])  # the last is sigma2
        estimates = [self.rho_, self.intercept_, self.coef_]
        errors = [self.rho_errors_, self.intercept_errors_, self.coef_errors_]
        models = self._models()
        overall = [models.rules.fallback, *models.to_user_units @ self._overall]
        return report.ZoomResult(
            rows=self._training_rows(),
            zoom=self.zoom_,
            estimates=pd.DataFrame(np.column_stack(estimates), columns=names),
            std_errors=pd.DataFrame(np.column_stack(errors), columns=names),
            overall=pd.Series(overall, names),
            sigma2=self.sigma2_,
            residuals=self.residuals_,
            status=self.status_,
        )

    def to_geodataframe(self, *, alpha: float = 0.05) -> gpd.GeoDataFrame:
        """Return the training rows with their local estimates.

        The columns are ``rho``, ``intercept`` and ``coef_<feature>``, the same after
        ``error_`` for their standard errors, and ``sigma2``, ``residual`` and
        ``status``. ``differs_rho`` and ``differs_coef_<feature>`` mark the estimates
        that can be told from the whole sample's value.

        Parameters
        ----------
        alpha : float, default=0.05
            The false discovery rate of each ``differs_`` column.
        """
        return report.row_frame(
            self._result(), inputs.check_number("alpha", alpha, 0, 1)
        )

    def _feature_name(self, feature: Any) -> str:
        """Read a feature's name, or the label of a numeric column of X."""
        if feature in self._layout["others"]:
            names = self._names([feature])
            if len(names) == 1:
                return names[0]
        inputs.check_option("feature", feature, self._names())
        return feature

    def plot(
        self,
        ax: Axes | None = None,
        *,
        feature: Any = None,
        alpha: float | None = 0.05,
    ) -> Axes:
        """Map the local rho, or the local slope of a feature.

        Parameters
        ----------
        feature : str, optional
            The feature whose slope to map. Without it, the map is of rho.
        alpha : float or None, default=0.05
            Rows that cannot be told from the whole sample's value at this false
            discovery rate are grey. None colours every row.
        """
        check_is_fitted(self, "rho_")
        name = None if feature is None else self._feature_name(feature)
        rate = None if alpha is None else inputs.check_number("alpha", alpha, 0, 1)
        return report.plot(self._result(), name, rate, ax)

    def summary(self) -> Summary:
        """Report the spread of the local estimates, and the windows' status."""
        return report.summarize(self._result(), self._weights_name(), self.edges)


def _warn_of_islands(fits: LocalFits, y: np.ndarray) -> None:
    """Warn if cut edges leave rows with a lag of zero, where zero is far from y."""
    n_windows = np.count_nonzero(fits.status & CUT_OFF)
    if n_windows and abs(y.mean()) > y.std():
        warn(
            f"Cut edges leave a row with no neighbours in {n_windows} windows (see "
            "status_). y is far from zero, so rho there depends on the origin of y."
        )
