"""How a fitted ``ClusterRegression`` presents itself: impacts, summary and maps."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skspatial._inputs import Table, as_modelled, check_option
from skspatial._summary import Summary, make_summary
from skspatial.lag._filter import Filter
from skspatial.lag._groupwise import FREE
from skspatial.lag._impacts import Multipliers, impact_columns, row_multipliers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STATUS_NOTES = {
    "iteration limit": "The fit did not converge in max_iter steps. Raise max_iter.",
    "boundary": "The fit did not converge: rho or lambda stopped at its limit, so the "
    "standard errors do not hold. Reconsider w, the features and the groups.",
    "zero variance": "The fit did not converge: the model fits one variance group "
    "exactly, so that group rules it. Merge the group with another.",
}
_MAPS = {
    "mean": ("What the mean groups add to y", "difference from the average row", 0),
    "variance": ("Spread of the errors", "standard deviation", None),
    "residuals": ("Errors of ClusterRegression", "y less its prediction", 0),
}


class ClusterReport:
    """The presentation of a ``ClusterRegression``."""

    dependence: str | None
    params_: pd.DataFrame
    tests_: pd.DataFrame
    variances_: pd.Series
    covariance_: np.ndarray
    robust_covariance_: np.ndarray
    coef_: np.ndarray
    residuals_: np.ndarray
    mean_labels_: np.ndarray
    variance_labels_: np.ndarray
    rho_: float
    loglik_: float
    aic_: float
    converged_: bool
    scans_: list[Any]
    _status: str
    _rows: dict[str, Any]
    _links: Any
    _extra: pd.DataFrame
    _codes: list[np.ndarray]
    _exogenous: np.ndarray
    _scale: np.ndarray

    def _slope_loadings(self, feature: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters in a feature's slope, and mark the rows of each."""
        own = self._extra[self._extra["feature"] == feature]
        marks = [self._codes[0] == group for group in own["group"]]
        loadings = np.column_stack([np.ones(len(self.residuals_)), *marks])
        return np.array([1 + feature, *own["position"]]), loadings

    def impacts(self, *, by_group: bool = False, robust: bool = False) -> pd.DataFrame:
        """Return the average effect on y of a unit more of each feature.

        ``direct`` is the effect on a row's own y, ``total`` that on all rows', and
        ``indirect`` their difference. Each has a standard error.

        Parameters
        ----------
        by_group : bool, default=False
            Whether to average within each group of ``mean_labels_``.
        robust : bool, default=False
            Whether the errors allow for heteroskedasticity.
        """
        check_is_fitted(self, "params_")
        n, free = len(self.residuals_), FREE[self.dependence]
        levels, slopes, spatial = np.ones((2, n)), np.zeros((2, n, 0)), np.arange(0)
        if 0 in free:
            filter_, rho = Filter(as_modelled(self, self._links)), np.full(n, self.rho_)
            levels, slopes = row_multipliers(
                filter_, rho, np.ones((n, 1)), outgoing=True
            )
            spatial = np.array([len(self.params_) - len(free)])
        labels = self.mean_labels_ if by_group else np.full(n, "all")
        groups, found = pd.Series(labels).groupby(labels).indices, {}
        for feature, name in enumerate(self.params_.index[1 : 1 + len(self.coef_)]):
            positions, loadings = self._slope_loadings(feature)
            for group, rows in groups.items():
                shares = loadings[rows].T / len(rows)
                values, moves = levels[:, rows] @ shares.T, shares @ slopes[:, rows]
                columns = impact_columns(
                    Multipliers(values[:, None], moves[:, None]),
                    self.params_["estimate"].to_numpy(),
                    self.robust_covariance_ if robust else self.covariance_,
                    coefficients=positions[None],
                    spatial=spatial,
                )
                row = {kind: column.item() for kind, column in columns.items()}
                found[(name, group) if by_group else name] = row
        return pd.DataFrame.from_dict(found, "index")

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return each training row's groups, their effects, and its residual."""
        check_is_fitted(self, "params_")
        rows, positions = Table.recall(self._rows), self._extra["position"].to_numpy()
        effect = (
            self._exogenous[:, positions]
            @ self.params_["estimate"].to_numpy()[positions]
        )
        columns = {
            "mean_group": self.mean_labels_,
            "variance_group": self.variance_labels_,
            "group_effect": effect - effect.mean(),
            "std": self._scale,
            "residual": self.residuals_,
        }
        return rows.to_geodataframe(columns, "A map")

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Axes":
        """Map the groups' effects on the mean, their variances, or the residuals.

        Parameters
        ----------
        ax : Axes, optional
        kind : {"mean", "variance", "residuals"}, optional
            The default is the first of these that varies.
        """
        from skspatial.plot import map_values

        frame = self.to_geodataframe()
        values = dict(
            zip(
                _MAPS,
                frame[["group_effect", "std", "residual"]].to_numpy().T,
                strict=True,
            )
        )
        kind = kind or next(name for name in _MAPS if np.ptp(values[name]) > 0)
        check_option("kind", kind, list(_MAPS))
        title, label, center = _MAPS[kind]
        return map_values(
            frame.geometry, values[kind], label=label, title=title, center=center, ax=ax
        )

    def summary(self) -> Summary:
        """Report the estimates, the variances, the tests and any impacts."""
        check_is_fitted(self, "params_")
        facts = {
            "Rows": len(self.residuals_),
            "Dependence": self.dependence or "none",
            "Innovation RMSE": float(np.sqrt(np.mean(self.residuals_**2))),
            "Log-likelihood": self.loglik_,
            "AIC": self.aic_,
            "Converged": self.converged_,
        }
        sizes = pd.Series(self.variance_labels_).value_counts()[self.variances_.index]
        tables = {
            "Parameters": self.params_,
            "Variances": pd.DataFrame({"rows": sizes, "variance": self.variances_}),
            "Tests of the groups": self.tests_,
        }
        if 0 in FREE[self.dependence]:
            tables["Average impacts"] = self.impacts()
        notes = [] if self.converged_ else [STATUS_NOTES[self._status]]
        if self.params_.index.str.startswith("mean cluster").any():
            notes.append(
                "A cluster's dummy was chosen for being extreme, so it has no z, its "
                "p-value is the scan's, and its estimate tends to be too large."
            )
        tables = {caption: table for caption, table in tables.items() if len(table)}
        return make_summary("Regression with clusters", facts, tables, notes)
