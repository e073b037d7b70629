"""What the lag estimators share: their inputs, and prediction through neighbours."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skspatial._base import (
    SpatialEstimator,
    SpatialRegressorMixin,
    SpatialTransformerMixin,
)
from skspatial._inputs import (
    FittedModel,
    Table,
    as_modelled,
    check_option,
    check_regression,
    lag_new_rows,
    modelled_rows,
    with_constant,
)
from skspatial.lag._filter import Filter

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scaled_design(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a well-conditioned design, and the map from its coefficients to X's."""
    mean, spread = features.mean(axis=0), features.std(axis=0)
    back = np.diag(np.append(1, 1 / spread))
    back[0, 1:] = -mean / spread
    return np.column_stack([np.ones(len(features)), (features - mean) / spread]), back


def model_filter(estimator: Any, links: sparse.csr_array) -> Filter:
    """Return the filter of an estimator's weights, and of the rows that it models."""
    return Filter(as_modelled(estimator, links), modelled_rows(estimator.w, links))


def check_modelled(
    filter_: Filter, features: np.ndarray, names: list[str], y: np.ndarray
) -> None:
    """Check the regression again without the rows that only serve as neighbours."""
    if (rows := filter_.modelled).all():
        return
    try:
        if rows.sum() < features.shape[1] + 4:
            raise ValueError(f"Only {rows.sum()} rows are left. Widen the rule in w.")
        check_regression(features[rows], names, y[rows])
    except ValueError as error:
        raise ValueError(
            f"{(~rows).sum()} rows have no earlier neighbour, so they are not "
            f"modelled. Among the others: {error}"
        ) from None


def usual_lag(filter_: Filter, y: np.ndarray) -> np.ndarray:
    """Return Wy, with its average for the rows that are not modelled."""
    lag = filter_.w @ y
    return np.where(filter_.modelled, lag, lag[filter_.modelled].mean())


def map_rho(estimator: Any, title: str, ax: "Axes | None") -> "Axes":
    """Map a fitted estimator's ``rho_``."""
    from skspatial.plot import map_values

    check_is_fitted(estimator, "rho_")
    geometry = Table.recall(estimator._rows).located("A map of rho").geometry()
    return map_values(geometry, estimator.rho_, label="local rho", title=title, ax=ax)


class LagRegressor(SpatialRegressorMixin, SpatialTransformerMixin, SpatialEstimator):
    """A model that predicts x beta + rho times the lag of the training rows' y."""

    w: Any
    row_standardize: bool
    prediction: str
    residuals_: np.ndarray
    _matrix: np.ndarray

    def _keep_training(
        self, table: Table, links: sparse.csr_array, y: np.ndarray, mean: np.ndarray
    ) -> None:
        """Store what prediction needs; ``mean`` is the reduced form, A⁻¹ X beta."""
        self._rows, self._links = table.remember(), links
        self._y, self._reduced_form = y, mean

    def _lag_model(self, design: np.ndarray | None, *, varying: bool) -> FittedModel:
        weights = as_modelled(self, self._links)
        return FittedModel(
            type(self).__name__,
            self.residuals_,
            self._y,
            exogenous=with_constant(self._matrix) if design is None else design,
            design=design,
            terms=frozenset({"lag", "varying rho"} if varying else {"lag"}),
            links=self._links,
            weights=weights,
            lagged=self._y,
            lags=weights @ self._y,
            modelled=modelled_rows(self.w, self._links),
        )

    def _check_prediction(self) -> None:
        check_option("prediction", self.prediction, ["neighbors", "reduced"])

    def _lag(self, table: Table, *, predicting: bool = True) -> np.ndarray:
        self._check_prediction()
        values = self._y if self.prediction == "neighbors" else self._reduced_form
        return lag_new_rows(
            self.w,
            self._links,
            self._rows,
            table,
            values,
            standardize=self.row_standardize,
            predicting=predicting,
        )

    def _on_training_rows(self, columns: dict[str, Any]) -> gpd.GeoDataFrame:
        return Table.recall(self._rows).to_geodataframe(columns, "to_geodataframe")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the local rho of the training rows."""
        return map_rho(self, f"Spatial dependence, by {type(self).__name__}", ax)
