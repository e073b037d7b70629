"""How a fitted ``ZoomSLM`` presents itself: its frame, its maps and its summary."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skspatial._inputs import Table, check_number, check_option
from skspatial._summary import Summary, make_summary
from skspatial.lag._base import LagRegressor
from skspatial.lag._departures import departs
from skspatial.lag._windows import LocalModels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ZoomReport(LagRegressor):
    """The presentation of a ``ZoomSLM``."""

    edges: str
    zoom_: int
    rho_: np.ndarray
    intercept_: np.ndarray
    coef_: np.ndarray
    sigma2_: np.ndarray
    rho_errors_: np.ndarray
    intercept_errors_: np.ndarray
    coef_errors_: np.ndarray
    status_: np.ndarray
    _local: dict[str, Any]
    _overall: np.ndarray

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        slopes = [f"coef_{name}" for name in self._names(None, input_features)]
        return np.array(["rho", "intercept", *slopes, "sigma2"], dtype=object)

    def _whole_sample(self) -> np.ndarray:
        """Return the rho, intercept and slopes of one lag model of all the rows."""
        models = LocalModels.recall(self._local)
        return np.append(models.rules.fallback, models.back @ self._overall)

    def _estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the local rho, intercept and slopes, and their standard errors."""
        errors = [self.rho_errors_, self.intercept_errors_, self.coef_errors_]
        values = [self.rho_, self.intercept_, self.coef_]
        return np.column_stack(values), np.column_stack(errors)

    def _differs(self, position: int, alpha: float) -> np.ndarray:
        """Mark where a column of ``_estimates`` differs from the whole sample's."""
        values, errors = (array[:, position] for array in self._estimates())
        return departs(
            values - self._whole_sample()[position],
            errors,
            window_rows=self.zoom_,
            n_parameters=self.coef_.shape[1] + 2,
            alpha=alpha,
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
        check_is_fitted(self, "rho_")
        alpha = check_number("alpha", alpha, 0, 1)
        names = self.get_feature_names_out()[:-1]
        values, errors = self._estimates()
        columns = dict(zip(names, values.T, strict=True))
        columns |= dict(zip("error_" + names, errors.T, strict=True))
        for position, name in enumerate(names):
            if name != "intercept":
                columns[f"differs_{name}"] = self._differs(position, alpha)
        columns |= {"sigma2": self.sigma2_, "residual": self.residuals_}
        return self._on_training_rows(columns | {"status": self.status_})

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        feature: Any = None,
        alpha: float | str | None = "auto",
    ) -> "Axes":
        """Map the local rho, or the local slope of a feature.

        Parameters
        ----------
        ax : Axes, optional
        feature : str, optional
            The feature whose slope to map. Without it, the map is of rho.
        alpha : float, None or "auto", default="auto"
            Rows that cannot be told from the whole sample's value at this false
            discovery rate are grey. None colours every row. "auto" is 0.05 for a slope
            and None for rho.
        """
        from skspatial.plot import map_values

        check_is_fitted(self, "rho_")
        if alpha == "auto":
            alpha = None if feature is None else 0.05
        if feature is None and alpha is None:
            return super().plot(ax)
        position, label, title = 0, "local rho", "Spatial dependence"
        if feature is not None:
            name = self._feature_name(feature)
            position, label = 2 + self._names().index(name), "local slope"
            title = f"What a unit of {name} adds to y"
        values, overall = (
            self._estimates()[0][:, position],
            self._whole_sample()[position],
        )
        # The whole sample's value may lie outside nearly all of the local ones.
        typical = pd.Series(values).median()
        title += f"\nWhole sample: {overall:.3g}. Median window: {typical:.3g}"
        if alpha is not None:
            differs = self._differs(position, check_number("alpha", alpha, 0, 1))
            values = np.where(differs, values, np.nan)
            grey = 1 - differs.mean()
            title += f"\nGrey ({grey:.0%}): cannot be told from the whole sample"
        geometry = Table.recall(self._rows).located("A map").geometry()
        return map_values(
            geometry, values, label=label, title=title, center=overall, ax=ax
        )

    def _feature_name(self, feature: Any) -> str:
        """Read a feature's name, or the label of a numeric column of X."""
        if (
            feature in self._layout["others"]
            and len(own := self._names([feature])) == 1
        ):
            return own[0]
        check_option("feature", feature, self._names())
        return feature

    def summary(self) -> Summary:
        """Report the spread of the local estimates, and the windows' status."""
        check_is_fitted(self, "rho_")
        local = np.column_stack([self.rho_, self.intercept_, self.coef_, self.sigma2_])
        spread = pd.DataFrame(local, columns=self.get_feature_names_out()).describe().T
        errors = pd.DataFrame(self._estimates()[1])
        spread["median std_error"] = [*errors.median(), np.nan]
        facts = {
            "Rows": len(self.rho_),
            "Zoom": self.zoom_,
            "Edges": self.edges,
            "Whole-sample rho": self._whole_sample()[0],
        }
        spread["whole sample"] = [*self._whole_sample(), np.nan]
        tables = {
            "Local estimates": spread.drop(columns=["count", "mean", "std"]),
            "Status": pd.Series(self.status_).value_counts().to_frame("windows"),
        }
        note = (
            "Some of this spread is chance. test_constant_rho() tells whether rho "
            "varies by more than that."
        )
        return make_summary("Lag model in moving windows", facts, tables, [note])
