"""Hedonic regression whose slopes vary smoothly between zones."""

from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skspatial._base import (
    SpatialEstimator,
    SpatialRegressorMixin,
    SpatialTransformerMixin,
)
from skspatial._inputs import (
    FittedModel,
    Locations,
    Table,
    as_index,
    as_labels,
    check_flag,
    check_gram,
    check_integer,
    check_number,
    check_option,
    find_labels,
    is_integer,
    list_some,
    pick_columns,
    read_levels,
    read_weights,
    standardize_rows,
)
from skspatial._memory import check_memory
from skspatial._summary import Summary, make_summary
from skspatial._warnings import warn
from skspatial.submarkets import _surface as surface
from skspatial.submarkets import _zones as zoning
from skspatial.submarkets._sums import Basis, Solution, ZoneData

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FunctionalRegression(
    SpatialRegressorMixin, SpatialTransformerMixin, SpatialEstimator
):
    """Fit ``y = alpha(zone) + beta(zone) x + controls gamma + e`` with a smooth beta.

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
        The cut-off, for each varying feature. "auto" chooses it and the bandwidth by
        leave-one-out error, with a small penalty for each component.
    w : W, Graph, sparse matrix, int or str, optional
        Weights between the zones, by label or in sorted order, in place of distance.
    instruments : column or list of columns, optional
        At least one for each varying feature, in their order. An exogenous feature is
        its own instrument. The other instruments are not features.
    endogenous_w : bool, default=False
        Instrument ``w`` by the distance kernel, to which ``bandwidth`` then refers.
        Whole zones are held out in tuning, and errors are clustered by zone.
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    slopes_, slope_errors_ : DataFrame of shape (n_zones, n_varying)
        The errors allow for heteroskedasticity, but not for the bias of smoothing.
    coef_, coef_errors_ : ndarray of shape (n_controls,)
    zones_ : DataFrame
        Per zone: ``n_obs``, ``intercept`` and, with locations, ``center_x`` and
        ``center_y``.
    zone_labels_, residuals_ : ndarray of shape (n_samples,)
    bandwidth_ : float
    n_components_ : int
    cv_results_ : DataFrame or None
        The error of each setting that was tried.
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

    def _assign_roles(self, table: Table) -> tuple[list[Any], surface.Roles]:
        """Return the numeric columns, features first, and their roles."""
        made = self.zones is None or is_integer(self.zones)
        self._zone_column = (
            [] if made else pick_columns(self._layout, self.zones, "zones")
        )
        instruments = pick_columns(self._layout, self.instruments, "instruments")
        varying = pick_columns(self._layout, self.varying, "varying")
        if not made and (
            len(self._zone_column) != 1 or self._zone_column[0] in varying + instruments
        ):
            raise ValueError("zones must be a count, or one column with no other role.")
        apart = [c for c in self._zone_column + instruments if c not in varying]
        self._features = [label for label in table.columns if label not in apart]
        self._varying = varying
        if self.varying is None:
            # The slopes of several indicators would depend on which level comes first.
            self._varying = [c for c in self._features if self._width(table, c) == 1]
            if len(instruments) > 1:
                warn(
                    f"The instruments {list_some(instruments)} are not features. To "
                    "keep one in the model as its own instrument, name the features in "
                    "varying."
                )
        labels = self._features + [c for c in instruments if c not in self._features]
        owners = [c for c in labels for _ in range(self._width(table, c))]
        self._controls = [c for c in self._features if c not in self._varying]
        roles = surface.Roles(
            *(
                [j for c in group for j, owner in enumerate(owners) if owner == c]
                for group in (self._varying, self._controls, instruments)
            )
        )
        if 0 < len(roles.instruments) < len(roles.varying):
            raise ValueError(
                f"There are {len(roles.instruments)} instruments for "
                f"{len(roles.varying)} varying features. List an exogenous feature as "
                "its own instrument, or name fewer in varying."
            )
        return labels, roles

    @staticmethod
    def _width(table: Table, label: Any) -> int:
        return table.features([label]).shape[1] if label in table.categories else 1

    def _find_zones(self, table: Table) -> Table:
        if self._zone_column:
            self._codes, found = read_levels(table.columns[self._zone_column[0]])
            index, centers = as_index(found), table.locations
            if table.locations is not None:
                centers = zoning.zone_centers(table.locations, self._codes, len(found))
        else:
            count = (
                None if self.zones is None else check_integer("zones", self.zones, 1)
            )
            centers, self._codes = zoning.make_zones(
                table.located("Making zones"), count
            )
            index = pd.RangeIndex(len(centers.xy))
        return zoning.zone_table(index.rename("zone"), centers)

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the surface.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        check_option("method", self.method, ["kernel", "sieve"])
        if check_flag("endogenous_w", self.endogenous_w) and (
            self.w is None or self.method == "sieve"
        ):
            raise ValueError("endogenous_w=True needs w and method='kernel'.")
        table = self._read_training(X, geometry)
        labels, roles = self._assign_roles(table)
        columns = np.column_stack([table.features(labels), table.target(y)])
        names = self._names(labels)
        table.require_rows(len(names) + 2, "a regression on these columns")
        if is_integer(self.zones):  # before k-means, which would take long
            self._check_memory(
                min(self.zones, len(table)), len(names), len(roles.varying)
            )
        zones = self._find_zones(table)
        table.require_rows(len(zones) + len(names) + 1, f"a fit in {len(zones)} zones")
        self._check_memory(len(zones), len(names), len(roles.varying))
        data = ZoneData.build(columns, self._codes, zoning.map_order(zones))
        _check_variation(data, roles, names)

        fit = self._fit_kernel if self.method == "kernel" else self._fit_sieve
        self._describe(data, roles, zones, *fit(data, roles, zones))
        self._rows = table.remember(fingerprints=False)
        self._zone_rows = zones.remember(fingerprints=False)
        self._matrix, self._y = (
            columns[:, : len(self._names(self._features))],
            columns[:, -1],
        )
        self.zone_labels_ = zones.index.to_numpy()[self._codes]
        self.residuals_ = columns[:, -1] - apply_models(
            self._models[self._codes], self._matrix
        )
        if self.varying is not None and surface.instruments_disagree(data, roles):
            warn(
                "The instruments disagree (Sargan's test), so some affect y directly. "
                "They are not features unless named in varying. Leave a control out "
                "of instruments, since it is its own."
            )
        if self.first_stage_ is not None and self.first_stage_ < 10:
            warn(
                f"The instruments are weak (first-stage F is {self.first_stage_:.1f}),"
                " so the slopes may be biased. Lower n_components, or find others.",
            )
        return self

    def _cut_off(self) -> int | None:
        if self.n_components == "auto":
            return None
        return check_integer("n_components, unless 'auto',", self.n_components)

    def _check_memory(self, n_zones: int, n_columns: int, n_varying: int) -> None:
        usual = n_zones if self.method == "sieve" else surface.MOST_AUTO_COMPONENTS
        width = n_varying * min(n_zones, self._cut_off() or usual) + n_columns
        check_memory(
            64.0 * (n_zones**2 + width**2 + n_zones * n_columns**2),
            f"A fit in {n_zones} zones",
            "Use fewer zones, or name fewer features in varying.",
        )

    def _kernel(self, zones: Table) -> tuple[surface.Kernel, np.ndarray]:
        """Return the kernel to tune, and the bandwidths to try."""
        name = "bandwidth, unless 'auto',"
        if self.w is None or self.endogenous_w:
            kernel, tried = surface.gaussian_kernel(
                zones.located("The distance kernel")
            )
            given = self.bandwidth == "auto" or check_number(name, self.bandwidth, 0)
        else:
            kernel, tried = surface.diffusion_kernel(zoning.zone_weights(self.w, zones))
            given = self.bandwidth == "auto" or check_integer(name, self.bandwidth, 1)
        return kernel, tried if given is True else np.array([given])

    def _fit_kernel(
        self, data: ZoneData, roles: surface.Roles, zones: Table
    ) -> tuple[Basis, Solution]:
        (kernel, tried), count = self._kernel(zones), self._cut_off()
        self.cv_results_, self.bandwidth_ = None, float(tried[0])
        if count is None or len(tried) > 1:
            self.cv_results_ = surface.cross_validate(
                data,
                roles,
                kernel,
                tried,
                count,
                by_zone=self.endogenous_w,
                verbose=self.verbose,
            )
            self.bandwidth_, count = surface.best_setting(self.cv_results_)
        smoother, exogenous = kernel(self.bandwidth_), None
        if self.endogenous_w:
            exogenous = surface.kernel_profiles(data, roles, smoother, 2 * count + 6)
            smoother = surface.diffusion_kernel(zoning.zone_weights(self.w, zones))[0](
                1
            )
            if self._cut_off() is None:
                most = min(count + 3, exogenous[0].shape[1])
                found = surface.kernel_profiles(data, roles, smoother, most)
                count = surface.instrumented_cut_off(data, roles, found, exogenous)
        profiles = surface.kernel_profiles(data, roles, smoother, count)
        return surface.fit_surface(
            data, roles, profiles, pooled=True, exogenous_profiles=exogenous
        )

    def _fit_sieve(
        self, data: ZoneData, roles: surface.Roles, zones: Table
    ) -> tuple[Basis, Solution]:
        (kernel, tried), count = self._kernel(zones), self._cut_off()
        self.cv_results_, self.bandwidth_ = None, float(tried[(len(tried) - 1) // 2])
        smoother, known = kernel(self.bandwidth_), surface.identified_zones(data, roles)
        if not known.any():
            raise ValueError(
                "No zone has enough variation for slopes of its own. Use larger zones, "
                "fewer varying features or method='kernel'."
            )
        borrow = (smoother[:, known] + 1e-100) * data.counts[known]
        borrow /= borrow.sum(axis=1, keepdims=True)
        borrow[known] = np.eye(known.sum())
        most = len(zones) if count is None else count
        profiles = surface.sieve_profiles(data, roles, smoother, borrow, most)
        return surface.fit_surface(data, roles, profiles, pooled=False)

    def _describe(
        self,
        data: ZoneData,
        roles: surface.Roles,
        zones: Table,
        basis: Basis,
        fit: Solution,
    ) -> None:
        """Store each zone's model, in the user's units."""
        k = len(self._names(self._features))
        units = data.scales[-1] / data.scales[:k]
        slopes = basis.per_zone(fit.coefficients, len(data.scales))[:, :k] * units
        intercepts = data.means[:, -1] - (slopes * data.means[:, :k]).sum(axis=1)
        self._models = np.column_stack([intercepts, slopes])
        # Slopes are profiles times coefficients, whose covariance is root @ root.T.
        self._roots = [
            (basis.profiles[:, own], fit.root[own] * units[j])
            for j, own in enumerate(basis.variables == np.arange(k)[:, None])
        ]
        errors = np.empty(slopes.shape)
        for j, (profiles, root) in enumerate(self._roots):
            errors[:, j] = np.linalg.norm(profiles @ root, axis=1)
        names = self._names(self._varying)
        self.slopes_ = pd.DataFrame(slopes[:, roles.varying], zones.index, names)
        self.slope_errors_ = pd.DataFrame(errors[:, roles.varying], zones.index, names)
        self.coef_, self.coef_errors_ = (
            slopes[0, roles.controls],
            errors[0, roles.controls],
        )
        self.n_components_ = int(basis.levels.max(initial=0))
        self.first_stage_ = fit.first_stage
        self._slopes_vary = surface.slopes_vary(basis, fit)
        self.zones_ = pd.DataFrame(
            {"n_obs": data.counts, "intercept": intercepts}, zones.index
        )
        if zones.locations is not None:
            self.zones_[["center_x", "center_y"]] = zones.locations.xy

    def _describe_model(self) -> FittedModel:
        n_zones = len(self._models)
        width = n_zones + sum(len(root) for _, root in self._roots)
        check_memory(
            40.0 * len(self._codes) * width,
            "The design of this model",
            "Test its residuals_ as plain values.",
        )
        parts = [
            profiles[self._codes] * column[:, None]
            for (profiles, _), column in zip(self._roots, self._matrix.T, strict=True)
        ]
        design = np.hstack([np.eye(n_zones)[self._codes], *parts])
        return FittedModel(type(self).__name__, self.residuals_, self._y, design=design)

    def _read(
        self, X: Any, geometry: Any
    ) -> tuple[Table, np.ndarray, sparse.csr_array]:
        """Return new rows, their features, and their weights on the fitted zones."""
        check_is_fitted(self, "zones_")
        wanted = self._features + self._zone_column
        table = self._read_new(X, geometry, wanted)
        zones = Table.recall(self._zone_rows)
        if self._zone_column:
            labels = as_labels(table.columns[self._zone_column[0]])
            codes = find_labels(zones.index, labels, "the zones")
        else:
            codes = zoning.nearest_center(
                zones.located("A zone"), table.located("A zone")
            )
        shares = zoning.membership(codes % len(zones), len(zones)).T.tocsr()
        if (unseen := codes < 0).any():
            place = table.locations and Locations(
                table.locations.xy[unseen], table.locations.crs
            )
            rows = sparse.eye_array(len(table), format="csc")[:, unseen]
            shares = sparse.diags_array(1.0 * ~unseen) @ shares
            shares += rows @ self._borrow(labels[unseen], place, zones)
        return table, table.features(self._features), sparse.csr_array(shares)

    def _borrow(
        self, labels: np.ndarray, place: Locations | None, zones: Table
    ) -> sparse.csr_array:
        """Weigh the fitted zones for rows in unseen ones, by distance or else by w."""
        if place is not None:
            train = Table.recall(self._rows).located("A zone")
            zoning.warn_if_renamed(train, self._codes, place, labels)
            return zoning.interpolation(zones.located("A zone"), place)
        matrix, ids = read_weights(self.w)
        rows, columns = (
            find_labels(ids, wanted, "the zones and w")
            for wanted in (labels, zones.index)
        )
        links = matrix[rows][:, columns]
        lost = (rows < 0) | (columns < 0).any() | (links.sum(axis=1) == 0)
        if lost.any():
            raise ValueError(
                f"The zones {list_some(pd.unique(labels[lost]))} were not in the fit, "
                "and w links them to none that were. Add them to w, or give locations."
            )
        return standardize_rows(links)

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict y. A row in an unseen zone averages the nearest zones' models."""
        _, features, shares = self._read(X, geometry)
        return apply_models(shares @ self._models, features)

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's local slopes."""
        return self._read(X, geometry)[2] @ self.slopes_.to_numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "zones_")
        names = self._names(self._varying, input_features)
        return np.array([f"slope_{name}" for name in names], dtype=object)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return the zones with their slopes and errors, as polygons.

        These are the rows' own polygons, dissolved, or else Voronoi cells.
        """
        check_is_fitted(self, "zones_")
        rows = Table.recall(self._rows).located("A map of the zones")
        centers = Table.recall(self._zone_rows).located("A map of the zones")
        parts = (
            self.slopes_.add_prefix("slope_"),
            self.slope_errors_.add_prefix("error_"),
        )
        shapes = zoning.zone_shapes(rows, self._codes, centers)
        frame = pd.concat([self.zones_, *parts], axis=1)
        return gpd.GeoDataFrame(frame, geometry=shapes, crs=rows.crs)

    def plot(self, ax: "Axes | None" = None, *, feature: Any = None) -> "Axes":
        """Map the slope of a varying feature, by default the first."""
        from skspatial.plot import map_values

        cells, names = self.to_geodataframe().geometry, list(self.slopes_)
        feature = next(iter(names), None) if feature is None else feature
        check_option("feature", feature, names)
        title = f"What a unit of {feature} adds to y"
        return map_values(
            cells, self.slopes_[feature], label="slope", title=title, ax=ax
        )

    def summary(self) -> Summary:
        """Report the spread of the slopes over the zones, and the controls."""
        check_is_fitted(self, "zones_")
        facts = {
            "Rows": len(self.residuals_),
            "Zones": len(self.zones_),
            "Method": self.method,
            "Bandwidth": self.bandwidth_,
            "Components": self.n_components_,
            "Residual RMSE": float(np.sqrt(np.mean(self.residuals_**2))),
        }
        if self.first_stage_ is not None:
            facts["First-stage F"] = self.first_stage_
        slopes = self.slopes_.quantile([0, 0.5, 1]).set_axis(["min", "median", "max"]).T
        slopes["median std_error"] = self.slope_errors_.median()
        controls = {"estimate": self.coef_, "std_error": self.coef_errors_}
        tables = {
            "Slopes over the zones": slopes,
            "Controls": pd.DataFrame(controls, self._names(self._controls)),
        }
        tables = {caption: table for caption, table in tables.items() if len(table)}
        return make_summary("Functional regression", facts, tables)


def apply_models(models: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Predict from a row of (intercept, slopes) for each row of features."""
    return models[:, 0] + np.einsum("ij,ij->i", models[:, 1:], features)


def _check_variation(data: ZoneData, roles: surface.Roles, names: list[str]) -> None:
    flat = data.scales <= 1e-14 * np.abs(data.means).max(axis=0)
    if flat[-1] and np.ptp(data.means[:, -1]) == 0:
        raise ValueError("y is constant, so it has no slopes.")
    if flat[:-1].any():
        raise ValueError(
            f"The columns {list_some(np.array(names)[flat[:-1]], 12)} are constant "
            "within every zone, so the zones' intercepts absorb them. Drop them."
        )
    gram = data.products.sum(axis=0)
    for others in (roles.varying, roles.instruments):
        chosen = others + roles.controls
        check_gram(
            gram[np.ix_(chosen, chosen)], [names[c] for c in chosen], " within zones"
        )
