"""Hedonic regression whose slopes vary smoothly between zones."""

from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialRegressorMixin
from skspatial._inputs import FittedModel, Table, check_option, feature_names
from skspatial._memory import check_memory
from skspatial._parallel import one_thread
from skspatial._summary import Summary, make_summary
from skspatial.submarkets._base import ZonedEstimator
from skspatial.submarkets._market import Market, apply_models, names, residuals
from skspatial.submarkets._shapes import areas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FunctionalRegression(SpatialRegressorMixin, ZonedEstimator):
    """Fit ``y = alpha(zone) + beta(zone) x + controls gamma + e`` with a smooth beta.

    With ``bandwidth`` and ``n_components`` both "auto", each zone's slopes are shrunk
    towards a smooth field, as far as the data suggest. Giving either one selects the
    paper's regression on a few principal components.

    Parameters
    ----------
    varying : column or list of columns, optional
        The features whose slopes vary; the rest are controls. The default is all but
        categories of more than two levels.
    zones : column or int, optional
        A column of labels, or a number of zones to make by k-means on the locations.
        The default makes about 1.5 times the root of the number of rows. Give a
        column's position in a list, as ``[3]``.
    method : {"kernel", "sieve"}, default="kernel"
        "sieve" is the paper's section 5.2. With all its components, the default, it
        gives each zone its own slope. With fewer, the largest zones get a slope of 0.
    bandwidth : float or "auto", default="auto"
        The Gaussian kernel's standard deviation, in the coordinates' units (metres for
        longitude and latitude). With ``w``, the number of steps along it.
    n_components : int or "auto", default="auto"
        The cut-off, for each varying feature. If only one of the two is "auto", it is
        chosen by leave-one-out error, with a small penalty for each component.
    w : W, Graph, sparse matrix, int or str, optional
        Weights between the zones, by label or in sorted order, in place of distance.
    instruments : column or list of columns, optional
        At least one for each varying feature, in their order. An exogenous feature is
        its own instrument. The other instruments are not features.
    endogenous_w : bool, default=False
        Instrument ``w`` by the distance kernel, to which ``bandwidth`` then refers.
        It always uses a cut-off. Whole zones are held out in tuning, and errors are
        clustered by zone.
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    slopes_, slope_errors_ : DataFrame of shape (n_zones, n_varying)
        The errors allow for heteroskedasticity, and without a cut-off for the bias of
        smoothing too.
    coef_, coef_errors_ : ndarray of shape (n_controls,)
    zones_ : DataFrame
        Per zone: ``n_obs``, ``intercept`` and, with locations, ``center_x`` and
        ``center_y``.
    zone_labels_, residuals_ : ndarray of shape (n_samples,)
    bandwidth_ : float
        Without a cut-off, the field's range.
    n_components_ : int
        Without a cut-off, the most effective parameters that any one slope spends.
    cv_results_ : DataFrame or None
        The error of each setting that was tried. The least ``penalized_rmse`` wins.
    first_stage_ : float or None
        With instruments, the Cragg-Donald F. Below 10 it gives a warning.

    References
    ----------
    Bhattacharjee, Castro, Maiti and Marques (2016). Endogenous spatial regression and
    delineation of submarkets: a new framework with application to housing markets.

    Examples
    --------
    >>> from skspatial import FunctionalRegression
    >>> from skspatial.datasets import make_market
    >>> sales = make_market(random_state=0)
    >>> X = sales[["log_area", "quality", "age", "zone", "geometry"]]
    >>> model = FunctionalRegression(varying="log_area", zones="zone")
    >>> model.fit(X, sales["log_price"]).slopes_.shape
    (76, 1)
    """

    def __init__(
        self,
        *,
        varying: Any = None,
        zones: Any = None,
        method: str = "kernel",
        bandwidth: float | str = "auto",
        n_components: int | str = "auto",
        w: Any = None,
        instruments: Any = None,
        endogenous_w: bool = False,
        coords: Any = None,
        crs: Any = None,
        verbose: bool = False,
    ) -> None:
        self.varying = varying
        self.zones = zones
        self.method = method
        self.bandwidth = bandwidth
        self.n_components = n_components
        self.w = w
        self.instruments = instruments
        self.endogenous_w = endogenous_w
        self.coords = coords
        self.crs = crs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the surface.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        with one_thread():
            return self._present(self._fit_market(X, y, geometry).market)

    def _present(self, market: Market) -> Self:
        self._keep_layout(market["layout"])
        self._market, self._rows = market, market["rows"]
        zones, varying = Table.recall(market["zones"]), market["varying"]
        slopes, controls = market["models"][:, 1:], _controls(market)
        errors = np.empty(slopes.shape)
        for j, (profiles, root) in enumerate(market["roots"]):
            errors[:, j] = np.linalg.norm(profiles @ root, axis=1)
        self.slopes_, self.slope_errors_ = (
            pd.DataFrame(values[:, varying], zones.index, names(market, varying))
            for values in (slopes, errors)
        )
        self.coef_, self.coef_errors_ = slopes[0, controls], errors[0, controls]
        self.zones_ = pd.DataFrame(
            {
                "n_obs": np.bincount(market["codes"]),
                "intercept": market["models"][:, 0],
            },
            zones.index,
        )
        if zones.locations is not None:
            self.zones_[["center_x", "center_y"]] = zones.locations.xy
        self.zone_labels_ = zones.index.to_numpy()[market["codes"]]
        self.residuals_ = residuals(market)
        self.bandwidth_, self.n_components_ = (
            market["bandwidth"],
            market["n_components"],
        )
        self.cv_results_, self.first_stage_ = market["scores"], market["first_stage"]
        return self

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> None:
        layout, features = state["_layout"], state.pop("_features")
        every, roots = feature_names(layout, features), state.pop("_roots")
        del state["_controls"]
        state["_market"] = Market(
            layout=layout,
            rows=state["_rows"],
            zones=state.pop("_zone_rows"),
            zone_column=state.pop("_zone_column"),
            feature_columns=features,
            varying_columns=state.pop("_varying"),
            codes=state.pop("_codes"),
            features=state.pop("_matrix"),
            y=state.pop("_y"),
            varying=[every.index(name) for name in state["slopes_"]],
            models=state.pop("_models"),
            roots=roots,
            design=[profiles for profiles, _ in roots],
            shrunk=False,
            slopes_vary=state["n_components_"] > 0,
            bandwidth=state["bandwidth_"],
            n_components=state["n_components_"],
            scores=state["cv_results_"],
            first_stage=state["first_stage_"],
        )

    def _describe_model(self) -> FittedModel:
        market, n_zones = self._market, len(self.zones_)
        codes, design = market["codes"], market["design"]
        check_memory(
            40.0 * len(codes) * (n_zones + sum(part.shape[1] for part in design)),
            "The design of this model",
            "Test its residuals_ as plain values.",
        )
        parts = [
            profiles[codes] * column[:, None]
            for profiles, column in zip(design, market["features"].T, strict=True)
        ]
        return FittedModel(
            type(self).__name__,
            self.residuals_,
            market["y"],
            design=np.hstack([np.eye(n_zones)[codes], *parts]),
        )

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict y. A row in an unseen zone averages the nearest zones' models."""
        _, features, shares = self._read(X, geometry)
        return apply_models(shares @ self._market["models"], features)

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's local slopes."""
        return self._read(X, geometry)[2] @ self.slopes_.to_numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "zones_")
        varying = self._names(self._market["varying_columns"], input_features)
        return np.array([f"slope_{name}" for name in varying], dtype=object)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the zones with their slopes and errors, as polygons.

        These are the rows' own polygons, dissolved, or else the land nearest to each
        zone's rows. Land that is far from every row is left blank.
        """
        check_is_fitted(self, "zones_")
        parts = (
            self.slopes_.add_prefix("slope_"),
            self.slope_errors_.add_prefix("error_"),
        )
        frame = pd.concat([self.zones_, *parts], axis=1)
        return gpd.GeoDataFrame(frame, geometry=areas(self._market))

    def plot(self, ax: "Axes | None" = None, *, feature: Any = None) -> "Axes":
        """Map the slope of a varying feature, by default the first."""
        from skspatial.plot import map_values

        cells, varying = self.to_geodataframe().geometry, list(self.slopes_)
        feature = next(iter(varying), None) if feature is None else feature
        check_option("feature", feature, varying)
        title = f"What a unit of {feature} adds to y"
        return map_values(
            cells, self.slopes_[feature], label="slope", title=title, ax=ax
        )

    def summary(self) -> Summary:
        """Report the spread of the slopes over the zones, and the controls."""
        check_is_fitted(self, "zones_")
        market = self._market
        smoothing = (
            ("Range", "Effective components")
            if market["shrunk"]
            else ("Bandwidth", "Components")
        )
        facts = {
            "Rows": len(self.residuals_),
            "Zones": len(self.zones_),
            "Method": "shrinkage" if market["shrunk"] else self.method,
            smoothing[0]: self.bandwidth_,
            smoothing[1]: self.n_components_,
            "Residual RMSE": float(np.sqrt(np.mean(self.residuals_**2))),
        }
        if self.first_stage_ is not None:
            facts["First-stage F"] = self.first_stage_
        slopes = self.slopes_.quantile([0, 0.5, 1]).set_axis(["min", "median", "max"]).T
        slopes["median std_error"] = self.slope_errors_.median()
        controls = {"estimate": self.coef_, "std_error": self.coef_errors_}
        tables = {
            "Slopes over the zones": slopes,
            "Controls": pd.DataFrame(controls, names(market, _controls(market))),
        }
        tables = {caption: table for caption, table in tables.items() if len(table)}
        notes = []
        if market["varying"] and self.n_components != 0 and not market["slopes_vary"]:
            notes.append("There is no evidence that the slopes vary between zones.")
        if not market["shrunk"] and self.method == "kernel" and self.n_components_:
            notes.append(
                "A cut-off's errors leave out the bias of smoothing, so 95% intervals "
                "may cover only 75%. Those of the automatic settings count it."
            )
        return make_summary("Functional regression", facts, tables, notes)


def _controls(market: Market) -> list[int]:
    return [j for j in range(len(market["roots"])) if j not in market["varying"]]


def as_regression(market: Market, parameters: dict[str, Any]) -> FunctionalRegression:
    """Present a market that was fitted with these parameters, among others."""
    model = FunctionalRegression()
    model.set_params(**{name: parameters[name] for name in model.get_params()})
    return model._present(market)


def market_of(model: FunctionalRegression) -> Market:
    """Invert ``as_regression``."""
    return model._market
