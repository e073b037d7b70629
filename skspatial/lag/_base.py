"""What the lag estimators share: their inputs, and prediction through neighbours."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skspatial._base import (
    SpatialEstimator,
    SpatialRegressorMixin,
    SpatialTransformerMixin,
)
from skspatial._inputs import (
    Table,
    check_flag,
    check_independent,
    check_option,
    lag_new_rows,
    resolve_weights,
    standardize_rows,
    warn_islands,
)
from skspatial.lag._likelihood import orthonormal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def read_links(estimator: Any, table: Table) -> sparse.csr_array:
    """Return a lag model's weights as given, and warn of islands."""
    check_flag("row_standardize", estimator.row_standardize)
    links = resolve_weights(estimator.w, table)
    if not links.nnz:
        raise ValueError("w has no links among these rows, so rho cannot be estimated.")
    warn_islands(links, table.index)
    return links


def as_modelled(estimator: Any, links: sparse.csr_array) -> sparse.csr_array:
    """Return the weights as the model uses them."""
    return standardize_rows(links) if estimator.row_standardize else links


def scaled_design(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a well-conditioned design, and the map from its coefficients to X's."""
    mean, spread = features.mean(axis=0), features.std(axis=0)
    back = np.diag(np.append(1, 1 / spread))
    back[0, 1:] = -mean / spread
    return np.column_stack([np.ones(len(features)), (features - mean) / spread]), back


def check_regression(features: np.ndarray, names: list[str], y: np.ndarray) -> None:
    """Refuse collinear features, and a y that leaves nothing for a lag to explain."""
    check_independent(features, names)
    if np.ptp(y) == 0:
        raise ValueError("y is constant, so rho cannot be estimated.")
    basis, centered = orthonormal(scaled_design(features)[0]), y - y.mean()
    if np.abs(centered - basis @ (basis.T @ centered)).max() < 1e-11 * np.ptp(y):
        raise ValueError(
            "The features fit y exactly, so rho cannot be estimated. Check that y is "
            "not among them."
        )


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

    def _keep_training(
        self, table: Table, links: sparse.csr_array, y: np.ndarray, mean: np.ndarray
    ) -> None:
        """Store what prediction needs; ``mean`` is the reduced form, A⁻¹ X beta."""
        self._rows, self._links = table.remember(), links
        self._y, self._reduced_form = y, mean

    def _check_prediction(self) -> None:
        check_option("prediction", self.prediction, ["neighbors", "reduced"])

    def _lag(self, table: Table) -> np.ndarray:
        self._check_prediction()
        values = self._y if self.prediction == "neighbors" else self._reduced_form
        return lag_new_rows(
            self.w,
            self._links,
            self._rows,
            table,
            values,
            standardize=self.row_standardize,
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the local rho of the training rows."""
        return map_rho(self, f"Spatial dependence, by {type(self).__name__}", ax)
