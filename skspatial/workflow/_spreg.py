"""spreg's models as scikit-learn regressors."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator, SpatialRegressorMixin
from skspatial._inputs import (
    FittedModel,
    Table,
    as_modelled,
    check_flag,
    check_integer,
    check_option,
    check_regression,
    column_basis,
    from_spreg,
    is_spreg_model,
    lag_new_rows,
    modelled_rows,
    read_links,
    with_constant,
)
from skspatial._memory import check_memory
from skspatial._summary import Summary, make_summary
from skspatial.lag._filter import Filter
from skspatial.lag._impacts import Multipliers, average_multipliers, impact_columns
from skspatial.workflow._spreg_fit import fit_spreg, has_lag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MODELS = ["OLS", "ML_Lag", "GM_Lag", "ML_Error", "GMM_Error"]
_MODELS += [
    f"GM_{kind}{end}" for kind in ("Error", "Combo") for end in ("", "_Het", "_Hom")
]
_ROW_PARAMETERS = {"y", "x", "w", "yend", "q", "regimes", "gwk", "slx_vars"}


class SpregRegressor(SpatialRegressorMixin, SpatialEstimator):
    """One of spreg's OLS, lag, error or combo models, quiet and able to predict.

    A prediction is ``x beta + rho lag(y) + lambda lag(u)``, where the lags run over the
    row's training neighbours and u holds their residuals.

    Parameters
    ----------
    model : spreg class or its name, optional
        OLS (the default), ML_Lag, GM_Lag, ML_Error, GMM_Error, or GM_Error or GM_Combo
        with their Het and Hom forms.
    w : W, Graph, sparse matrix, int or str, default=5
        OLS uses it only for ``slx_lags`` and spatial diagnostics.
    model_params : dict, optional
        More arguments for the class, other than those that hold data for each row.
    prediction : {"neighbors", "reduced"}, default="neighbors"
        "reduced" uses no observed y or residual.
    row_standardize : bool, default=True
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.

    Attributes
    ----------
    model_ : spreg model
        Its attributes are in the units of y and w. spreg may have been given rescaled
        ones, and its own ``summary`` then says so in its first line.
    intercept_ : float
    coef_ : ndarray of shape (n_features,)
    slx_coef_ : ndarray of shape (slx_lags, n_features)
    rho_, lambda_ : float
        Zero if the model has no such term.
    residuals_ : ndarray of shape (n_samples,)
        The innovations.

    Examples
    --------
    >>> from skspatial import SpregRegressor
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> X = areas[["INC", "HOVAL", "geometry"]]
    >>> round(SpregRegressor("ML_Lag", w="queen").fit(X, areas["CRIME"]).rho_, 3)
    0.423
    """

    def __init__(
        self,
        model: Any = None,
        *,
        w: Any = 5,
        model_params: dict[str, Any] | None = None,
        prediction: str = "neighbors",
        row_standardize: bool = True,
        coords: Any = None,
        crs: Any = None,
    ) -> None:
        self.model = model
        self.w = w
        self.model_params = model_params
        self.prediction = prediction
        self.row_standardize = row_standardize
        self.coords = coords
        self.crs = crs

    def _read_model(self) -> tuple[str, dict[str, Any]]:
        name = (
            "OLS" if self.model is None else getattr(self.model, "__name__", self.model)
        )
        if is_spreg_model(self.model):
            raise ValueError(
                "model must be a class such as spreg.ML_Lag, not a fit of it."
            )
        check_option("model", name, _MODELS)
        check_option("prediction", self.prediction, ["neighbors", "reduced"])
        options = dict(self.model_params or {})
        if refused := sorted(_ROW_PARAMETERS & set(options)):
            raise ValueError(
                f"model_params holds {refused}, which cannot follow the rows into "
                "folds or predictions. Fit spreg directly for such a model."
            )
        return name, options

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the spreg model.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        name, options = self._read_model()
        n_lags = check_integer("slx_lags", options.get("slx_lags", 0))
        table = self._read_training(X, geometry)
        features, y, names = (
            table.features(),
            table.target(y),
            self._names(),
        )
        n, k = features.shape
        table.require_rows(k * (1 + n_lags) + 3, f"{name} with these features")
        check_regression(features, names, y)
        if name.startswith("ML_"):
            check_memory(48.0 * n * n, name, "Set model to a GM class.")
        if not k and name != "ML_Lag" and has_lag(name, options):
            raise ValueError(f"{name} needs a feature, whose lag instruments Wy.")
        self._links, self._slx, w = None, [features], None
        if name != "OLS" or n_lags or options.get("spat_diag") or options.get("moran"):
            self._links = read_links(self, table, y if has_lag(name, options) else None)
            w = as_modelled(self, self._links)
            if n_lags or has_lag(name, options):
                self._slx = [self._with_earliest(features)]
            for _ in range(n_lags):
                self._slx.append(w @ self._slx[-1])
        if name == "OLS" and not k:
            options.setdefault("nonspat_diag", False)

        options = {"name_x": self._column_names()} | options
        model = fit_spreg(name, y, self._slx[0], w, options)
        betas, self.model_ = np.ravel(model.betas), model
        self.intercept_, self.coef_ = float(betas[0]), betas[1 : 1 + k]
        self.slx_coef_ = self._slopes()[1:, :k]
        self.rho_ = float(np.ravel(getattr(model, "rho", 0))[0])
        self.lambda_ = float(betas[-1]) if hasattr(model, "e_filtered") else 0.0
        self.residuals_ = from_spreg(model).innovations
        self._rows = table.remember()
        self._check_reading(y)
        return self

    def _with_earliest(self, features: np.ndarray) -> np.ndarray:
        """Give rows with no earlier neighbour an intercept, in place of their lag."""
        wider = np.column_stack([features, ~modelled_rows(self.w, self._links)])
        adds = wider[:, -1].any() and (
            column_basis(with_constant(wider)).shape[1] > wider.shape[1]
        )
        return wider if adds else features

    def _column_names(self) -> list[str]:
        return [*self._names(), "no earlier neighbour"][: self._slx[0].shape[1]]

    def _slope_positions(self) -> np.ndarray:
        """Locate in spreg's betas each column's slope, with a row per order of lag."""
        shape = len(self._slx), self._slx[0].shape[1]
        return 1 + np.arange(shape[0] * shape[1]).reshape(shape)

    def _slopes(self) -> np.ndarray:
        return np.ravel(self.model_.betas)[self._slope_positions()]

    def _lagged_part(self, prediction: str) -> np.ndarray:
        """Return the values, per training row, whose lag is added to x beta."""
        model = self.model_
        check_option("prediction", prediction, ["neighbors", "reduced"])
        part = sum(
            (
                x @ theta
                for x, theta in zip(self._slx, self._slopes()[1:], strict=False)
            ),
            np.zeros(len(self.residuals_)),
        )
        if prediction == "neighbors":
            return part + np.ravel(self.rho_ * model.y + self.lambda_ * model.u)
        if self.rho_ and not np.any(getattr(model, "predy_e", 0)):
            raise ValueError(
                f"rho is {self.rho_:.3g}, so there is no reduced form. Use "
                "prediction='neighbors', or reconsider w and the features."
            )
        return part + self.rho_ * np.ravel(getattr(model, "predy_e", 0))

    def _check_reading(self, y: np.ndarray) -> None:
        """Make sure that predictions use the model that spreg fitted."""
        fitted = self.intercept_ + self._slx[0] @ self._slopes()[0]
        if self._links is not None:
            w = as_modelled(self, self._links)
            fitted += w @ self._lagged_part("neighbors")
        if not np.allclose(
            y - fitted, self.residuals_, atol=1e-6 * y.std() + 1e-12 * abs(y.mean())
        ):
            raise ValueError(
                "spreg did not fit the model that was asked for: it failed, or changed "
                "w (as method='ord' does to binary weights). Review model_params."
            )

    def _describe_model(self) -> FittedModel:
        weights = None if self._links is None else as_modelled(self, self._links)
        return replace(from_spreg(self.model_), links=self._links, weights=weights)

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict from the features and the training neighbours of each row."""
        table = self._read_new(X, geometry)
        trend = self.intercept_ + table.features() @ self.coef_
        values = self._lagged_part(self.prediction)
        if self._links is None or not values.any():
            return trend
        return trend + lag_new_rows(
            self.w,
            self._links,
            self._rows,
            table,
            values,
            standardize=self.row_standardize,
        )

    def _is_stable(self) -> bool:
        """Tell whether a change in x dies away as it passes between neighbours."""
        if not self.rho_:
            return True
        rho = np.full(len(self.residuals_), self.rho_)
        return Filter(as_modelled(self, self._links)).admissible(rho)

    def impacts(self, *, std_errors: bool = False) -> pd.DataFrame:
        """Return the average effect on y of a unit more of each feature.

        ``direct`` is the effect of a row's own feature, ``total`` that of raising it in
        every row, and ``indirect`` their difference. They count ``slx_lags`` too. With
        neither those nor a lag of y, the indirect effect is zero.

        Parameters
        ----------
        std_errors : bool, default=False
            Whether to append ``direct_std_error``, ``indirect_std_error`` and
            ``total_std_error``, by the delta method from spreg's covariance.
        """
        check_is_fitted(self, "model_")
        std_errors = check_flag("std_errors", std_errors)
        if not self._is_stable():
            raise ValueError(
                f"rho is {self.rho_:.3g}, so effects grow without limit and there are "
                "no impacts. Reconsider w and the features."
            )
        n_lags, k = self.slx_coef_.shape
        positions = self._slope_positions()
        width, lagged = 1 + positions.size, hasattr(self.model_, "rho")
        values, slopes = np.ones((2, 1, 1)), np.zeros((2, 1, 1, 1))
        if lagged or n_lags:
            w = as_modelled(self, self._links)
            values, slopes = average_multipliers(w, self.rho_, n_lags)
        columns = impact_columns(
            Multipliers(values, slopes[..., : int(lagged)] if std_errors else None),
            np.ravel(self.model_.betas),
            np.asarray(self.model_.vm),
            coefficients=positions[:, :k].T,
            spatial=np.arange(width, width + lagged),
        )
        averages = {kind: row[0] for kind, row in columns.items()}
        return pd.DataFrame(averages, index=self._names())

    def summary(self) -> Summary:
        """Report the estimates. ``model_.summary`` has spreg's full report."""
        check_is_fitted(self, "model_")
        model = self.model_
        names = ["intercept", *self._column_names()]
        for lag in range(len(self.slx_coef_)):
            names += ["W" * (lag + 1) + f" {name}" for name in self._column_names()]
        names += ["rho"] * hasattr(model, "rho") + ["lambda"] * hasattr(
            model, "e_filtered"
        )
        tests = np.array(getattr(model, "z_stat", None) or model.t_stat)
        columns = {
            "estimate": model.betas,
            "std_error": model.std_err,
            "pvalue": tests[:, 1],
        }
        table = pd.DataFrame(
            {name: pd.Series(np.ravel(c)) for name, c in columns.items()}
        )
        facts = {
            "Rows": len(self.residuals_),
            "Innovation RMSE": float(np.sqrt(np.mean(self.residuals_**2))),
        }
        title = f"spreg.{type(model).__name__}"
        tables = {"Parameters": table.set_axis(names)}
        spills = self.rho_ or len(self.slx_coef_)
        if spills and len(self.coef_) and self._is_stable():
            tables["Average impacts"] = self.impacts(std_errors=True)
        return make_summary(title, facts, tables)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the innovations."""
        from skspatial.plot import map_values

        check_is_fitted(self, "model_")
        geometry = Table.recall(self._rows).located("A map").geometry()
        title, label = (
            f"Errors of {type(self.model_).__name__}",
            "y less its prediction",
        )
        return map_values(
            geometry, self.residuals_, label=label, title=title, center=0, ax=ax
        )
