"""Hedonic regression whose slopes vary smoothly between zones."""

from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialRegressorMixin
from skspatial._inputs import Estimates, FittedModel, Role, check_option
from skspatial._inputs.models.estimates import NUMBERS, list_parameters
from skspatial._report.summary import Axes, Summary
from skspatial._runtime.memory import check_memory
from skspatial._runtime.parallel import one_thread
from skspatial.submarkets import _market
from skspatial.submarkets._base import ZonedEstimator
from skspatial.submarkets._market import Market
from skspatial.submarkets._report import regression_summary
from skspatial.submarkets._tables import market_params, zone_sizes_and_centers
from skspatial.submarkets._zones.shapes import outlines, sites_of


@dataclass(eq=False, repr=False, kw_only=True)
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

    Attributes
    ----------
    slopes_, slope_errors_ : DataFrame of shape (n_zones, n_varying)
        Each zone's slopes, and their standard errors. Like all the standard errors,
        these allow for uneven noise and, given locations, for related errors of
        neighbours. Without a cut-off they count the bias of smoothing too.
    coef_, coef_errors_ : ndarray of shape (n_controls,)
        The controls' coefficients, and their standard errors.
    params_ : DataFrame
        A row per feature, with its ``estimate``, ``std_error``, ``z`` and ``pvalue``.
        Where ``varying`` is True, the estimate is the mean slope over the rows.
    zones_ : DataFrame
        Per zone: ``n_obs``, ``intercept`` and, with locations, ``center_x`` and
        ``center_y``.
    zone_labels_, residuals_ : ndarray of shape (n_samples,)
        Each row's zone, and its y less the prediction.
    bandwidth_ : float
        The bandwidth that was used or, without a cut-off, the field's range.
    n_components_ : int
        The cut-off or, without one, the most effective parameters that any one slope
        spends.
    cv_results_ : DataFrame or None
        The score of each setting that was tried. The greatest ``log_posterior`` wins
        or, with a cut-off, the least ``penalized_rmse``.
    first_stage_ : float or None
        With instruments, the Cragg-Donald F. Below 10 it gives a warning.

    See Also
    --------
    FunctionalSubmarkets : Groups these zones into a few districts. Prefer it when
        a short list of areas matters more than each zone's own slopes.
    ZoomSLM : Local slopes beside a local spatial lag. Prefer it when neighbours'
        prices affect each other.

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

    varying: Any = None
    zones: Any = None
    method: str = "kernel"
    bandwidth: float | str = "auto"
    n_components: int | str = "auto"
    w: Any = None
    instruments: Any = None
    endogenous_w: bool = False
    coords: Any = None
    crs: Any = None
    verbose: bool = False

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the zones' intercepts and slopes."""
        with one_thread():
            fit = self._fit_market(X, y, geometry)
            return self._present(fit.market)

    def _present(self, market: Market) -> Self:
        """Set the fitted attributes from a market."""
        self._keep_layout(market["layout"])
        self._market = market
        self._rows = market["rows"]

        zones = market["zones"]["index"]
        slopes = market["models"][:, 1:]
        std_errors = _market.slope_std_errors(market)
        varying = market["varying"]
        names = _market.varying_names(market)
        self.slopes_ = pd.DataFrame(slopes[:, varying], zones, names)
        self.slope_errors_ = pd.DataFrame(std_errors[:, varying], zones, names)
        # A control's slope is the same in every zone, so the first will do.
        controls = _market.control_positions(market)
        self.coef_ = slopes[0, controls]
        self.coef_errors_ = std_errors[0, controls]
        self.params_ = market_params(market)

        self.zones_ = zone_sizes_and_centers(market)
        self.zones_.insert(1, "intercept", market["models"][:, 0])
        self.zone_labels_ = zones.to_numpy()[market["codes"]]
        self.residuals_ = _market.residuals(market)
        self.bandwidth_ = market["bandwidth"]
        self.n_components_ = market["n_components"]
        self.cv_results_ = market["scores"]
        self.first_stage_ = market["first_stage"]
        return self

    def _describe_model(self) -> FittedModel:
        market = self._market
        codes = market["codes"]
        n_zones = len(self.zones_)
        n_regressors = n_zones + sum(profiles.shape[1] for profiles in market["design"])
        check_memory(
            40.0 * len(codes) * n_regressors,
            "The design of this model",
            "Test its residuals_ as plain values.",
        )
        regressors = [np.eye(n_zones)[codes]]
        for profiles, x in zip(market["design"], market["features"].T, strict=True):
            regressors.append(profiles[codes] * x[:, None])
        return FittedModel(
            type(self).__name__,
            self.residuals_,
            market["y"],
            design=np.hstack(regressors),
        )

    def __skspatial_estimates__(self) -> Estimates:
        """List the mean slopes for ``compare``. Each zone has parameters of its own."""
        check_is_fitted(self, "params_")
        params = self.params_
        roles = [Role.SLOPE] * len(params)
        means = list_parameters(params.index, roles, *params[NUMBERS].to_numpy().T)
        return Estimates(means, n_unlisted=np.nan, robust=True)

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict y. A row in an unseen zone averages the nearest zones' models."""
        _, features, shares = self._read_rows(X, geometry)
        return _market.apply_models(shares @ self._market["models"], features)

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's local slopes, with a column for each varying feature."""
        _, _, shares = self._read_rows(X, geometry)
        return shares @ self.slopes_.to_numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "zones_")
        varying = self._names(self._market["varying_columns"], input_features)
        return np.array([f"slope_{name}" for name in varying], dtype=object)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the zones with their slopes and standard errors, as polygons.

        These are the rows' own polygons, dissolved, or else the land nearest to each
        zone's rows. Land that is far from every row is left blank.
        """
        check_is_fitted(self, "zones_")
        slopes = self.slopes_.add_prefix("slope_")
        std_errors = self.slope_errors_.add_prefix("error_")
        frame = pd.concat([self.zones_, slopes, std_errors], axis=1)
        return gpd.GeoDataFrame(frame, geometry=outlines(self._market))

    def plot(self, ax: Axes | None = None, *, feature: Any = None) -> Axes:
        """Map the slope of a varying feature.

        Parameters
        ----------
        feature : str, optional
            A column of ``slopes_``. The default is the first.
        """
        from skspatial.plot import map_values

        check_is_fitted(self, "zones_")
        varying = list(self.slopes_)
        if not varying:
            raise ValueError(
                "No slope varies in this model, so there is none to map. Name a "
                "feature in varying, or map the intercepts in to_geodataframe()."
            )
        if feature is None:
            feature = varying[0]
        check_option("feature", feature, varying)
        return map_values(
            outlines(self._market),
            self.slopes_[feature],
            label="slope",
            sites=sites_of(self._market),
            title=f"What a unit of {feature} adds to y",
            ax=ax,
        )

    def summary(self) -> Summary:
        """Report the spread of the slopes over the zones, and the controls."""
        check_is_fitted(self, "zones_")
        return regression_summary(
            self._market,
            self.w,
            self.slopes_,
            self.slope_errors_,
            self.params_,
            method=self.method,
            slopes_were_free=self._slopes_were_free(),
        )


def as_regression(market: Market, parameters: dict[str, Any]) -> FunctionalRegression:
    """Return the fitted estimator of a market, given at least its parameters."""
    model = FunctionalRegression()
    model.set_params(**{name: parameters[name] for name in model.get_params()})
    return model._present(market)


def market_of(model: FunctionalRegression) -> Market:
    """Return the market that a fitted estimator presents."""
    return model._market
