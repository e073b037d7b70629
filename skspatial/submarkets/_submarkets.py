"""Submarkets: groups of zones with like houses and like prices for them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted
from tqdm import trange

from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import (
    Table,
    check_flag,
    check_integer,
    check_option,
    list_some,
    make_generator,
    standardize_rows,
)
from skspatial._summary import Summary, make_summary
from skspatial._warnings import warn
from skspatial.submarkets import _ward as ward
from skspatial.submarkets._regression import FunctionalRegression, apply_models
from skspatial.submarkets._zones import membership, zone_table, zone_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FunctionalSubmarkets(SpatialTransformerMixin, SpatialEstimator):
    """Cluster zones on their mean features and the slopes of those features.

    It fits a ``FunctionalRegression``, and then applies Ward's method to the zones.

    Parameters
    ----------
    n_submarkets : int or "auto", default="auto"
        "auto" takes the best silhouette from 2 to 10.
    criterion : {"both", "characteristics", "prices", "difference"}, default="both"
        Cluster on the standardised means and slopes, on either, or on how far the
        slope is from what the mean suggests.
    contiguous : bool or weights, default=False
        Whether each submarket must be connected: through ``w`` if given, else through
        touching polygons or Voronoi cells. Weights between zones may be given here.
    n_bootstrap : int, default=50
        The draws behind each zone's stability; 0 skips them.
    passthrough : bool, default=False
        Whether ``transform`` puts the features before the indicators.
    varying, zones, method, bandwidth, n_components, w, instruments, endogenous_w
        As in ``FunctionalRegression``.
    coords, crs, verbose
        As in ``FunctionalRegression``.
    random_state : int, RandomState or Generator, optional
        It affects only the stability.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        Each row's submarket. They are numbered by falling mean of the first feature.
    zones_ : DataFrame
        Per zone: its ``submarket``, means and slopes, and ``stability``, the share of
        parametric bootstrap draws of the means and slopes that keep it there.
    submarkets_ : DataFrame
        Per submarket: its size, and the mean, standard deviation and standardised mean
        over its zones of each feature and slope.
    n_submarkets_ : int
    linkage_ : ndarray of shape (n_zones - 1, 4)
    regression_ : FunctionalRegression

    Examples
    --------
    >>> from skspatial import FunctionalSubmarkets
    >>> from skspatial.datasets import make_market
    >>> sales = make_market(surface="planted", random_state=0)
    >>> X = sales[["log_area", "quality", "age", "zone", "geometry"]]
    >>> model = FunctionalSubmarkets(varying="log_area", zones="zone")
    >>> model.fit(X, sales["log_price"]).n_submarkets_
    4
    """

    __metadata_request__predict: ClassVar = {"geometry": True}

    def __init__(
        self,
        *,
        n_submarkets: int | str = "auto",
        criterion: str = "both",
        contiguous: Any = False,
        n_bootstrap: int = 50,
        passthrough: bool = False,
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
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_submarkets = n_submarkets
        self.criterion = criterion
        self.contiguous = contiguous
        self.n_bootstrap = n_bootstrap
        self.passthrough = passthrough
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
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the slopes, and cluster the zones.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        check_option("criterion", self.criterion, ward.CRITERIA)
        check_flag("passthrough", self.passthrough)
        check_integer("n_bootstrap", self.n_bootstrap)
        shared = {
            name: getattr(self, name) for name in FunctionalRegression().get_params()
        }
        model = FunctionalRegression(**shared).fit(X, y, geometry=geometry)
        self.regression_, self.n_features_in_ = model, model.n_features_in_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_

        x = model._matrix[:, self._varying_positions()]
        means = standardize_rows(membership(model._codes, len(model.zones_))) @ x
        points = ward.profile(means, model.slopes_.to_numpy(), self.criterion)
        adjacency = self._adjacency()
        self.linkage_ = ward.ward_linkage(points, adjacency)
        self.n_submarkets_ = self._count(points, adjacency)
        arbitrary = not points.any() or (
            self.criterion == "prices" and not model._slopes_vary
        )
        if arbitrary and self.n_submarkets_ > self._n_parts:
            warn(
                f"The zones do not evidently differ in {self.criterion!r}, so these "
                "submarkets are arbitrary. Try another criterion."
            )
        found = ward.cut(self.linkage_, self.n_submarkets_)
        size = np.bincount(found, means[:, :1].sum(axis=1)) / np.bincount(found)
        labels = np.argsort(np.argsort(-size, kind="stable"))[found]
        self.labels_ = labels[model._codes]
        spread = np.sqrt(
            ((x - means[model._codes]) ** 2).sum(axis=0) / (len(x) - len(means))
        )
        self._describe(
            labels, means, self._stability(labels, means, spread, adjacency, arbitrary)
        )
        self._fit_hedonic_models()
        return self

    def _varying_positions(self) -> list[int]:
        names = self.regression_._names(self.regression_._features)
        return [names.index(name) for name in self.regression_.slopes_]

    def _adjacency(self) -> sparse.csr_array | None:
        model, given = self.regression_, self.contiguous
        if isinstance(given, bool | np.bool_):
            if not given:
                return None
            given = self.w
        zones = Table.recall(model._zone_rows)
        if given is None:
            given = "rook"
            if Table.recall(model._rows).located("contiguous=True").shapes is not None:
                shapes = model.to_geodataframe().geometry.to_numpy()
                given, centers = "queen", zones.located("contiguous=True")
                zones = zone_table(zones.index, replace(centers, shapes=shapes))
        links = zone_weights(given, zones)
        return links + links.T

    def _count(self, points: np.ndarray, adjacency: sparse.csr_array | None) -> int:
        n_parts, part = 1, np.zeros(len(points), dtype=int)
        if adjacency is not None:
            n_parts, part = connected_components(adjacency, directed=False)
        self._n_parts = n_parts
        apart = self.regression_.zones_.index[part != np.bincount(part).argmax()]
        problem = (
            f"The zones fall into {n_parts} disconnected parts ({list_some(apart)} lie "
            "outside the largest), and no contiguous submarket spans two."
        )
        if self.n_submarkets == "auto":
            if n_parts > 1:
                warn(f"{problem} Each has its own.")
            return ward.best_count(points, self.linkage_, n_parts)
        count = check_integer("n_submarkets, unless 'auto',", self.n_submarkets, 1)
        if count > len(points):
            raise ValueError(
                f"n_submarkets={count} exceeds the {len(points)} zones. Lower it, or "
                "raise zones."
            )
        if count < n_parts:
            raise ValueError(
                f"{problem} Raise n_submarkets to {n_parts}, or pass weights that join "
                "them, such as contiguous='delaunay'."
            )
        return count

    def _stability(
        self,
        labels: np.ndarray,
        means: np.ndarray,
        spread: np.ndarray,
        adjacency: sparse.csr_array | None,
        arbitrary: bool,
    ) -> np.ndarray:
        """Cluster anew, with means and slopes drawn from their sampling laws."""
        model, generator = self.regression_, make_generator(self.random_state)
        if not self.n_bootstrap:
            return np.full(len(labels), np.nan)
        roots = [model._roots[j] for j in self._varying_positions()]
        errors = spread / np.sqrt(model.zones_[["n_obs"]].to_numpy())
        kept = np.zeros(len(labels))
        for _ in trange(self.n_bootstrap, desc="Stability", disable=not self.verbose):
            slopes = model.slopes_.to_numpy(copy=True)
            shock = generator.normal(size=roots[0][1].shape[1] if roots else 0)
            for j, (profiles, root) in enumerate(roots):
                slopes[:, j] += profiles @ (root @ shock)
            points = ward.profile(
                generator.normal(means, errors), slopes, self.criterion
            )
            if arbitrary:  # every grouping is as good, so take any
                points = generator.normal(size=points.shape)
            again = ward.cut(ward.ward_linkage(points, adjacency), self.n_submarkets_)
            kept += ward.agreement(labels, again)
        return kept / self.n_bootstrap

    def _describe(
        self, labels: np.ndarray, means: np.ndarray, stability: np.ndarray
    ) -> None:
        slopes, zones = self.regression_.slopes_, self.regression_.zones_
        names = [f"{kind}_{name}" for kind in ("mean", "slope") for name in slopes]
        values = np.hstack([means, slopes])
        columns = dict(zones.drop(columns="intercept").items())
        columns |= {"submarket": labels, "stability": stability}
        self.zones_ = pd.DataFrame(columns | dict(zip(names, values.T, strict=True)))

        groups = pd.DataFrame(np.hstack([values, ward.standardize(values)])).groupby(
            labels
        )
        (mean, score), spread = (
            np.hsplit(groups.mean().to_numpy(), 2),
            groups.std().to_numpy(),
        )
        table = {
            "n_zones": np.bincount(labels),
            "n_obs": np.bincount(self.labels_),
            "stability": np.bincount(labels, stability) / np.bincount(labels),
        }
        for suffix, block in (("", mean), ("_std", spread), ("_z", score)):
            table |= {name + suffix: block[:, j] for j, name in enumerate(names)}
        self.submarkets_ = pd.DataFrame(table).rename_axis("submarket")

    def _fit_hedonic_models(self) -> None:
        """Fit OLS per submarket. What one cannot identify keeps the pooled value."""
        model = self.regression_
        features, y = model._matrix, model._y
        center, scale = features.mean(axis=0), features.std(axis=0)
        scaled = (features - center) / scale
        pooled = np.linalg.lstsq(scaled, y - y.mean())[0]
        self._models = np.empty((self.n_submarkets_, 1 + len(pooled)))
        for label in range(self.n_submarkets_):
            x, prices = scaled[self.labels_ == label], y[self.labels_ == label]
            inner = x - x[0] - (x - x[0]).mean(axis=0)
            slopes = (
                pooled
                + np.linalg.lstsq(inner, prices - prices.mean() - inner @ pooled, 1e-9)[
                    0
                ]
            )
            level = prices.mean() - (x.mean(axis=0) + center / scale) @ slopes
            self._models[label] = level, *slopes / scale

    def _read(self, X: Any, geometry: Any) -> tuple[Table, np.ndarray, np.ndarray]:
        check_is_fitted(self, "submarkets_")
        table, features, shares = self.regression_._read(X, geometry)
        return (
            table,
            features,
            self.zones_["submarket"].to_numpy()[shares.argmax(axis=1)],
        )

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's submarket; in an unseen zone, that of the nearest zone."""
        return self._read(X, geometry)[2]

    def fit_predict(self, X: Any, y: Any, *, geometry: Any = None) -> np.ndarray:
        """Fit, and return ``labels_``."""
        return self.fit(X, y, geometry=geometry).labels_

    def predict_response(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict y from one hedonic model per submarket."""
        _, features, labels = self._read(X, geometry)
        return apply_models(self._models[labels], features)

    def score(self, X: Any, y: Any, *, geometry: Any = None) -> float:
        """Return the R² of ``predict_response``."""
        table, features, labels = self._read(X, geometry)
        return float(
            r2_score(table.vector(y), apply_models(self._models[labels], features))
        )

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return an indicator per submarket, after any passed features."""
        _, features, labels = self._read(X, geometry)
        indicators = np.eye(self.n_submarkets_)[labels]
        return np.hstack([features, indicators]) if self.passthrough else indicators

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "submarkets_")
        model = self.regression_
        names = model._names(
            model._features if self.passthrough else [], input_features
        )
        names += [f"submarket_{label}" for label in range(self.n_submarkets_)]
        return np.array(names, dtype=object)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return ``zones_`` as polygons. ``dissolve("submarket")`` joins them."""
        check_is_fitted(self, "submarkets_")
        cells = self.regression_.to_geodataframe().geometry
        return gpd.GeoDataFrame(self.zones_.copy(), geometry=cells)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the submarkets."""
        from skspatial.plot import map_categories

        cells, names = self.to_geodataframe(), []
        for label, row in self.submarkets_.iterrows():
            facts = [
                f"{name} {row[f'mean_{name}']:.3g}, slope {row[f'slope_{name}']:.2g}"
                for name in self.regression_.slopes_.columns[:1]
            ]
            names.append("\n".join([f"{label}: {row['n_obs']:.0f} rows", *facts]))
        labels = cells["submarket"]
        return map_categories(
            cells.geometry, labels, names=names, title="Submarkets", ax=ax
        )

    def plot_dendrogram(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the order in which the zones merge."""
        from skspatial.plot import plot_dendrogram

        check_is_fitted(self, "submarkets_")
        if len(self.zones_) == 1:
            raise ValueError("There is one zone, and so no tree. Raise zones.")
        labels = self.zones_["submarket"].to_numpy()
        return plot_dendrogram(self.linkage_, labels, list(self.zones_.index), ax)

    def summary(self) -> Summary:
        """Report the table of submarkets."""
        check_is_fitted(self, "submarkets_")
        facts = {
            "Rows": len(self.labels_),
            "Zones": len(self.zones_),
            "Submarkets": self.n_submarkets_,
            "Criterion": self.criterion,
            "Contiguous": not isinstance(self.contiguous, bool) or self.contiguous,
        }
        notes = []
        if self._n_parts > 1:
            notes.append(
                f"The zones form {self._n_parts} parts, which no submarket spans."
            )
        if not self.regression_.n_components_:
            notes.append("The slopes do not vary between zones, so they play no part.")
        tables = {"Submarkets": self.submarkets_.astype(float).T}
        return make_summary("Housing submarkets", facts, tables, notes)
