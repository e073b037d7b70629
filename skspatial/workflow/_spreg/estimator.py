"""The estimator: its parameters, its fitted attributes and its predictions."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import Estimates, FittedModel
from skspatial._numerics.projection import column_basis, with_constant
from skspatial._report.summary import Axes, Summary
from skspatial._runtime.memory import check_memory
from skspatial.lag._core import ConstantDependence, lag_of_islands
from skspatial.workflow._impacts import impacts_of
from skspatial.workflow._spreg import report
from skspatial.workflow._spreg.calling import fit_spreg, has_lag

_MODELS = [
    "OLS",
    "ML_Lag",
    "GM_Lag",
    "ML_Error",
    "GMM_Error",
    "GM_Error",
    "GM_Error_Het",
    "GM_Error_Hom",
    "GM_Combo",
    "GM_Combo_Het",
    "GM_Combo_Hom",
]
_PREDICTIONS = ["neighbors", "reduced"]
# spreg's arguments that hold something for each row.
_ROW_PARAMETERS = {"y", "x", "w", "yend", "q", "regimes", "gwk", "slx_vars"}
_EARLIEST = "no earlier neighbour"


@dataclass(eq=False, repr=False)
class SpregRegressor(SpatialRegressorMixin, SpatialEstimator):
    """One of spreg's OLS, lag, error or combo models, quiet and able to predict.

    A prediction is ``x beta + rho lag(y) + lambda lag(u)``, where the lags run over the
    row's training neighbours and u holds their residuals.

    Parameters
    ----------
    model : spreg class or its name, optional
        OLS (the default), ML_Lag, GM_Lag, ML_Error, GMM_Error, or GM_Error or GM_Combo
        with their Het and Hom forms.
    model_params : dict, optional
        More arguments for the class, other than those that hold data for each row.
    prediction : {"neighbors", "reduced"}, default="neighbors"
        Whether predictions lag the training rows' observed y and residuals, or use
        only the expectation of y.
    verbose : bool, default=False
        Whether to show when spreg starts, and how long it took. It reports no progress
        in between.

    Attributes
    ----------
    model_ : spreg model
        Its attributes are in the units of y and w. spreg may have been given rescaled
        ones, and its own ``summary`` then says so in its first line.
    params_ : DataFrame
        spreg's ``estimate``, ``std_error``, ``z`` and ``pvalue``. For OLS the last two
        are of a t-test. GM_Error and GM_Combo give lambda only an estimate.
    loglik_ : float
        Only for OLS, ML_Lag and ML_Error, since the GM classes have no likelihood.
    intercept_ : float
    coef_ : ndarray of shape (n_features,)
    slx_coef_ : ndarray of shape (slx_lags, n_features)
        The slopes of the features' lags.
    rho_, lambda_ : float
        Zero if the model has no such term.
    residuals_ : ndarray of shape (n_samples,)
        The innovations.

    See Also
    --------
    ClusterRegression : The models of ML_Lag and ML_Error on sparse factors, and so far
        faster, with groups and robust standard errors. Prefer this class for GM
        estimates, for ``slx_lags`` or for spreg's own report.
    ExpansionSLM : With ``degree=0``, the model of ML_Lag again. Prefer it for intervals
        of the impacts, or to let rho vary.

    Examples
    --------
    >>> from skspatial import SpregRegressor
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> X = areas[["INC", "HOVAL", "geometry"]]
    >>> round(SpregRegressor("ML_Lag", w="queen").fit(X, areas["CRIME"]).rho_, 3)
    0.423
    """

    model: Any = None
    _: KW_ONLY
    w: Any = None
    model_params: dict[str, Any] | None = None
    prediction: str = "neighbors"
    row_standardize: bool = True
    coords: Any = None
    crs: Any = None
    verbose: bool = False

    def _read_model(self) -> tuple[str, dict[str, Any]]:
        """Return the name of the spreg class, and a copy of its arguments."""
        if inputs.is_spreg_model(self.model):
            raise ValueError(
                "model must be a class such as spreg.ML_Lag, not a fit of it."
            )
        name = "OLS"
        if self.model is not None:
            name = getattr(self.model, "__name__", self.model)
        inputs.check_option("model", name, _MODELS)
        options = dict(self.model_params or {})
        refused = sorted(_ROW_PARAMETERS & set(options))
        if refused:
            raise ValueError(
                f"model_params holds {refused}, which cannot follow the rows into "
                "folds or predictions. Fit spreg directly for such a model."
            )
        return name, options

    def _weights(self) -> sparse.csr_array | None:
        """Return W as it is modelled, if the model uses it."""
        return None if self._links is None else inputs.as_modelled(self, self._links)

    def _with_earliest(self, features: np.ndarray) -> np.ndarray:
        """Give rows with no earlier neighbour an intercept, in place of their lag.

        spreg cannot leave them out of its fit. Features such as dummies for the periods
        may give them one already.
        """
        earliest = ~inputs.modelled_rows(self.w, self._links)
        if not earliest.any():
            return features
        wider = np.column_stack([features, earliest])
        design = with_constant(wider)
        is_new = column_basis(design).shape[1] == design.shape[1]
        return wider if is_new else features

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the spreg model."""
        name, options = self._read_model()
        inputs.check_option("prediction", self.prediction, _PREDICTIONS)
        n_lags = inputs.check_integer("slx_lags", options.get("slx_lags", 0))
        lags_y = has_lag(name, options)

        table = self._read_training(X, geometry)
        features = table.features()
        y = table.target(y)
        n_rows, n_features = features.shape
        table.require_rows(n_features * (1 + n_lags) + 3, f"{name} with these features")
        inputs.check_regression(features, self._names(), y)
        if name.startswith("ML_"):
            check_memory(
                48.0 * n_rows**2,
                name,
                "Set model to a GM class, or use ClusterRegression.",
            )
        if n_features == 0 and lags_y and name != "ML_Lag":
            raise ValueError(f"{name} needs a feature, whose lag instruments Wy.")
        if n_features == 0 and name == "OLS":
            options.setdefault("nonspat_diag", False)  # they need a feature

        self._links = None
        if name != "OLS" or n_lags or options.get("spat_diag") or options.get("moran"):
            self._links = inputs.read_links(self, table, y if lags_y else None)
        w = self._weights()
        if n_lags or lags_y:
            features = self._with_earliest(features)
        self._island_lag = 0.0
        if lags_y and self.row_standardize:
            modelled = inputs.modelled_rows(self.w, self._links)
            self._island_lag = lag_of_islands(w, y, modelled)
        self._slx = [features]  # X, WX, WWX, ...
        for _ in range(n_lags):
            self._slx.append(w @ self._slx[-1])

        options.setdefault("name_x", self._column_names())
        with tqdm(
            desc=f"spreg.{name}", total=1, unit=" fit", disable=not self.verbose
        ) as bar:
            self.model_ = fit_spreg(name, y, features, w, options, self._island_lag)
            bar.update()
        self._keep_estimates(n_features)
        self._rows = table.remember()
        self._check_reading(y)
        return self

    def _keep_estimates(self, n_features: int) -> None:
        model = self.model_
        betas = np.ravel(model.betas)
        self.intercept_ = float(betas[0])
        self.coef_ = betas[1 : 1 + n_features]
        self.slx_coef_ = self._slopes()[1:, :n_features]
        self.rho_ = float(np.ravel(model.rho)[0]) if hasattr(model, "rho") else 0.0
        self.lambda_ = float(betas[-1]) if hasattr(model, "e_filtered") else 0.0
        self.residuals_ = inputs.from_spreg(model).innovations

    @property
    def params_(self) -> pd.DataFrame:
        """The estimates and their tests."""
        return report.parameter_table(self._result())

    @property
    def loglik_(self) -> float:
        """The log-likelihood, for the classes that maximise one."""
        check_is_fitted(self, "model_")
        name = type(self.model_).__name__
        if name == "OLS":  # spreg has it only among its optional diagnostics
            std = np.sqrt(np.mean(self.residuals_**2))
            return float(stats.norm.logpdf(self.residuals_, scale=std).sum())
        if not name.startswith("ML_"):
            raise AttributeError(f"{name} has no likelihood, so there is no loglik_.")
        return float(np.ravel(self.model_.logll)[0])

    def _result(self) -> report.SpregResult:
        check_is_fitted(self, "model_")
        return report.SpregResult(
            fit=self.model_,
            features=self._names(),
            columns=self._column_names(),
            positions=self._slope_positions(),
            weights=self._weights(),
            rho=self.rho_ if hasattr(self.model_, "rho") else None,
            residuals=self.residuals_,
        )

    def _column_names(self) -> list[str]:
        """Name the columns that spreg is given as X."""
        names = self._names()
        has_earliest = self._slx[0].shape[1] > len(names)
        return [*names, _EARLIEST] if has_earliest else names

    def _slope_positions(self) -> np.ndarray:
        """Locate in spreg's betas each column's slope, with a row per order of lag."""
        n_orders = len(self._slx)
        n_columns = self._slx[0].shape[1]
        return 1 + np.arange(n_orders * n_columns).reshape(n_orders, n_columns)

    def _slopes(self) -> np.ndarray:
        return np.ravel(self.model_.betas)[self._slope_positions()]

    def _lagged_part(self, prediction: str) -> np.ndarray:
        """Return the values, per training row, whose lag is added to x beta."""
        inputs.check_option("prediction", prediction, _PREDICTIONS)
        model = self.model_
        part = np.full(len(self.residuals_), -self.rho_ * self._island_lag)
        # The slopes of each lag of X multiply the lag of the order before it.
        for columns, slopes in zip(self._slx[:-1], self._slopes()[1:], strict=True):
            part += columns @ slopes
        if prediction == "neighbors":
            return part + np.ravel(self.rho_ * model.y + self.lambda_ * model.u)
        if self.rho_ == 0:
            return part
        expected_y = getattr(model, "predy_e", 0)
        if not np.any(expected_y):
            raise ValueError(
                f"rho is {self.rho_:.3g}, so there is no reduced form. Use "
                "prediction='neighbors', or reconsider w and the features."
            )
        return part + self.rho_ * np.ravel(expected_y)

    def _check_reading(self, y: np.ndarray) -> None:
        """Make sure that predictions use the model that spreg fitted."""
        fitted = self.intercept_ + self._slx[0] @ self._slopes()[0]
        fitted += self.rho_ * self._island_lag
        if self._links is not None:
            fitted += self._weights() @ self._lagged_part("neighbors")
        tolerance = 1e-6 * y.std() + 1e-12 * abs(y.mean())
        if not np.allclose(y - fitted, self.residuals_, atol=tolerance):
            raise ValueError(
                "spreg did not fit the model that was asked for: it failed, or changed "
                "w (as method='ord' does to binary weights). Review model_params."
            )

    def _describe_model(self) -> FittedModel:
        parts = inputs.from_spreg(self.model_).parts()
        parts.update(links=self._links, weights=self._weights())
        if self._links is not None:
            parts["weights_name"] = self._weights_name()
        if self._island_lag:
            parts["lagged"] = parts["y"] - self._island_lag
            parts["lags"] = self._weights() @ parts["lagged"]
        return ConstantDependence(**parts)

    def __skspatial_estimates__(self) -> Estimates:
        """List the parameters for ``compare``."""
        return report.list_estimates(self._result(), getattr(self, "loglik_", np.nan))

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict from the features and the training neighbours of each row."""
        table = self._read_new(X, geometry)
        mean = self.intercept_ + table.features() @ self.coef_
        mean += self.rho_ * self._island_lag
        values = self._lagged_part(self.prediction)
        if self._links is None or not values.any():
            return mean
        return mean + inputs.lag_new_rows(
            self.w,
            self._links,
            self._rows,
            table,
            values,
            standardize=self.row_standardize,
        )

    def impacts(self, *, std_errors: bool = False) -> pd.DataFrame:
        """Return the average effect on y of a unit more of each feature.

        ``direct`` is the effect on a row's own y. ``total`` is what a row *sends*: the
        effect of its own feature on the y of all rows, so ``attrs["total"]`` is "sent".
        Its average is also what a row receives if the feature rises in every row.
        ``indirect`` is their difference. They count ``slx_lags`` too. With neither
        those nor a lag of y, the indirect effect is zero.

        Parameters
        ----------
        std_errors : bool, default=False
            Whether to append ``direct_std_error``, ``indirect_std_error`` and
            ``total_std_error``, by the delta method from spreg's covariance.
        """
        estimates = self.__skspatial_estimates__()
        if not inputs.check_flag("std_errors", std_errors):
            estimates = replace(estimates, covariance=None)
        impacts = impacts_of(estimates, self._weights())
        if impacts is None:
            raise ValueError(
                f"rho is {self.rho_:.3g}, so effects grow without limit and there are "
                "no impacts. Reconsider w and the features."
            )
        return impacts

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the training rows with their innovations, as ``residual``."""
        check_is_fitted(self, "model_")
        return self._training_rows().to_geodataframe(
            {"residual": self.residuals_}, "to_geodataframe"
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Map the innovations."""
        from skspatial.plot import map_values

        check_is_fitted(self, "model_")
        return map_values(
            self._training_rows().located("A map").geometry(),
            self.residuals_,
            label="y less its prediction",
            title=f"Errors of {type(self.model_).__name__}",
            center=0,
            ax=ax,
        )

    def summary(self) -> Summary:
        """Report the estimates. ``model_.summary`` has spreg's full report."""
        return report.summarize(self._result(), self._weights_name())
