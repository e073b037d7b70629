"""Submarkets: groups of zones with like houses and like prices for them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from skspatial._inputs import (
    Table,
    check_flag,
    check_integer,
    check_option,
    list_some,
    make_generator,
    resolve_weights,
    standardize_rows,
)
from skspatial._parallel import one_thread
from skspatial._summary import Summary, make_summary
from skspatial._warnings import warn
from skspatial.submarkets import _report as report
from skspatial.submarkets import _ward as ward
from skspatial.submarkets._base import ZonedEstimator
from skspatial.submarkets._dependence import dependence
from skspatial.submarkets._grouping import (
    Grouping,
    cross_validate_counts,
    smallest_near_best,
    stability,
)
from skspatial.submarkets._market import MarketFit, apply_models
from skspatial.submarkets._regression import as_regression, market_of
from skspatial.submarkets._shapes import adjacency, areas
from skspatial.submarkets._traits import CRITERIA, Profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_ROWS = 1000


class FunctionalSubmarkets(ZonedEstimator):
    """Cluster zones on what homes cost in them, or on their features and slopes.

    It fits a ``FunctionalRegression``, and then applies Ward's method to the zones.
    For valuation, use ``criterion="value"`` with ``contiguous=True``.

    Parameters
    ----------
    n_submarkets : int or "auto", default="auto"
        By value, "auto" takes the fewest, up to 30, whose cross-validated error is near
        the best. Otherwise it takes the best silhouette from 2 to 10.
    criterion : {"value", "both", "characteristics", "prices", "difference"}
        By "value", zones are alike when the same homes cost alike. The others are the
        paper's, and ignore the price level: the standardised means and slopes ("both",
        the default), either one, or how far the slope is from what the mean suggests.
    contiguous : bool or weights, default=False
        Whether each submarket must be connected: through ``w`` if given, else where
        zones touch. Weights between zones may be given here.
    n_bootstrap : int, default=50
        The draws behind each zone's stability; 0 skips them.
    n_neighbors : int, default=5
        The nearest rows that each row is linked to in ``dependence_``.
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
        Each row's submarket. By value they are numbered by falling price, and otherwise
        by falling mean of the first feature.
    zones_ : DataFrame
        Per zone: its ``submarket``, means, slopes, ``typical_price`` (y for the
        market's median home), and ``stability``, the share of posterior draws that
        keep it in its submarket. With one submarket that is NaN.
    submarkets_ : DataFrame
        Per submarket: its size, stability and ``typical_price``. Over its zones, the
        mean, deviation (``_std``) and standardised mean (``_z``) of each feature and
        slope, the mean slope's standard ``_error``, and the mean and deviation of the
        standardised ``difference`` between the two.
    dependence_ : DataFrame or None
        The spatial error parameter of links "within" submarkets, "between" them, and
        inside each one, with standard errors. It is computed when first read, and is
        None without locations.
    distinct_ : bool
        Whether there is evidence for more than one submarket. If not, ``fit`` warns.
    cv_results_ : DataFrame or None
        With "auto" by value, the held-out error of each count.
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
        n_neighbors: int = 5,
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
        self.n_neighbors = n_neighbors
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
        check_option("criterion", self.criterion, CRITERIA)
        check_flag("passthrough", self.passthrough)
        check_integer("n_bootstrap", self.n_bootstrap)
        self._n_neighbors = check_integer("n_neighbors", self.n_neighbors, 1)
        self.__dict__.pop("dependence_", None)
        with one_thread():
            self._cluster(self._fit_market(X, y, geometry))
        if not self.distinct_ and self.n_submarkets != 1:
            warn(self._no_evidence())
        return self

    def _cluster(self, fit: MarketFit) -> None:
        market = self._market = fit.market
        self.regression_ = as_regression(market, self.get_params(deep=False))

        grouping, profiles = self._grouping(), Profiles(market, market["models"])
        self._n_parts = self._count_parts(grouping)
        self.linkage_ = grouping.tree(profiles, profiles.traits)
        self._choose_count(fit, grouping, profiles)
        labels = self._number(ward.cut(self.linkage_, self.n_submarkets_), profiles)
        self.labels_ = labels[market["codes"]]
        self._models = profiles.hedonic.models(labels)
        kept = stability(
            profiles,
            grouping,
            labels,
            make_generator(self.random_state),
            n_draws=self.n_bootstrap,
            verbose=self.verbose,
        )
        self.zones_ = self.regression_.zones_.drop(columns="intercept").join(
            report.zone_results(market, profiles.traits, labels, kept)
        )
        self.submarkets_ = report.submarket_table(
            market, profiles.traits, self.zones_, self._models
        )

    def _is_contiguous(self) -> bool:
        return self.contiguous is not False and self.contiguous is not np.False_

    def _grouping(self) -> Grouping:
        if not self._is_contiguous():
            return Grouping(self.criterion, None)
        is_flag = isinstance(self.contiguous, bool | np.bool_)
        links = self.w if is_flag else self.contiguous
        by_rows = self.criterion == "value"
        return Grouping(self.criterion, adjacency(self._market, links, by_rows=by_rows))

    def _count_parts(self, grouping: Grouping) -> int:
        """Count the parts that no submarket may span, and check ``n_submarkets``."""
        zones, count = self._market["zones"]["index"], None
        if self.n_submarkets != "auto":
            count = check_integer("n_submarkets, unless 'auto',", self.n_submarkets, 1)
            if count > len(zones):
                raise ValueError(
                    f"n_submarkets={count} exceeds the {len(zones)} zones. Lower it, "
                    "or raise zones."
                )
        if grouping.adjacency is None:
            return 1
        n_parts, part = connected_components(grouping.adjacency, directed=False)
        apart = list_some(zones[part != np.bincount(part).argmax()])
        problem = (
            f"The zones fall into {n_parts} disconnected parts ({apart} lie outside "
            "the largest), and no contiguous submarket spans two."
        )
        fix = "pass weights that join them, such as contiguous='delaunay'."
        if count is None and n_parts > 1:
            warn(f"{problem} Each has its own, unless you {fix}")
        if count is not None and count < n_parts:
            raise ValueError(f"{problem} Raise n_submarkets to {n_parts}, or {fix}")
        return n_parts

    def _choose_count(
        self, fit: MarketFit, grouping: Grouping, profiles: Profiles
    ) -> None:
        least, points = self._n_parts, profiles.points(profiles.traits, self.criterion)
        self.cv_results_: pd.DataFrame | None = None
        self.distinct_ = profiles.differ(self.criterion)
        if self.n_submarkets != "auto":
            count = int(self.n_submarkets)
        elif self.criterion == "value":
            self.cv_results_ = cross_validate_counts(fit, grouping, least, self.verbose)
            count = smallest_near_best(self.cv_results_) if self.distinct_ else least
            self.distinct_ &= count > 1
        else:
            count = ward.best_count(points, self.linkage_, least)
        self.n_submarkets_ = count

    def _number(self, found: np.ndarray, profiles: Profiles) -> np.ndarray:
        """Renumber the clusters from the dearest, or from the largest homes."""
        if self.criterion == "value":
            size = report.typical_prices(self._market, profiles.hedonic.models(found))
        else:
            first = profiles.traits.means[:, :1].sum(axis=1)
            size = np.bincount(found, first) / np.bincount(found)
        return np.argsort(np.argsort(-size, kind="stable"))[found]

    def _no_evidence(self) -> str:
        text = "There is no evidence for more than one submarket by "
        text += f"criterion={self.criterion!r}."
        if self.n_submarkets_ > self._n_parts:
            text += " These submarkets are arbitrary"
            mixed = self.criterion in ("both", "difference")
            text += ", or differ in their homes alone." if mixed else "."
        if self.criterion == "value":
            return f"{text} Treat the area as one market."
        return f"{text} Try criterion='value', which also compares price levels."

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> None:
        market = market_of(state["regression_"])
        profiles, zones = Profiles(market, market["models"]), state["zones_"]
        zones["typical_price"] = profiles.traits.prices
        table = report.submarket_table(market, profiles.traits, zones, state["_models"])
        state["submarkets_"] = state["submarkets_"].combine_first(table)[table.columns]
        state |= {
            "_market": market,
            "_layout": market["layout"],
            "_n_neighbors": state["n_neighbors"],
            "distinct_": profiles.differ(state["criterion"]),
            "cv_results_": None,
        }

    @cached_property
    def dependence_(self) -> pd.DataFrame | None:
        check_is_fitted(self, "submarkets_")
        market, rows = self._market, Table.recall(self._market["rows"])
        if rows.locations is None:
            return None
        rows.require_rows(self._n_neighbors + 1, f"n_neighbors={self._n_neighbors}")
        w = standardize_rows(resolve_weights(self._n_neighbors, rows))
        u = market["y"] - apply_models(self._models[self.labels_], market["features"])
        # With fewer rows, the residuals tell of the fit and not of the errors.
        usable = np.bincount(self.labels_) >= 5 * self._models.shape[1]
        with one_thread():
            return dependence(u, w, self.labels_, usable)

    def _place(self, X: Any, geometry: Any) -> tuple[Table, np.ndarray, np.ndarray]:
        """Return new rows, their features and their submarkets."""
        table, features, shares = self._read(X, geometry)
        labels = self.zones_["submarket"].to_numpy()[shares.argmax(axis=1)]
        return table, features, labels

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's submarket; in an unseen zone, that of the nearest zone."""
        return self._place(X, geometry)[2]

    def fit_predict(self, X: Any, y: Any, *, geometry: Any = None) -> np.ndarray:
        """Fit, and return ``labels_``."""
        return self.fit(X, y, geometry=geometry).labels_

    def predict_response(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict y from one hedonic model per submarket."""
        _, features, labels = self._place(X, geometry)
        return apply_models(self._models[labels], features)

    def score(self, X: Any, y: Any, *, geometry: Any = None) -> float:
        """Return the R² of ``predict_response``."""
        table, features, labels = self._place(X, geometry)
        return float(
            r2_score(table.vector(y), apply_models(self._models[labels], features))
        )

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return an indicator per submarket, after any passed features."""
        _, features, labels = self._place(X, geometry)
        indicators = np.eye(self.n_submarkets_)[labels]
        return np.hstack([features, indicators]) if self.passthrough else indicators

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "submarkets_")
        passed = self._market["feature_columns"] if self.passthrough else []
        names = self._names(passed, input_features)
        names += [f"submarket_{label}" for label in range(self.n_submarkets_)]
        return np.array(names, dtype=object)

    def to_geodataframe(self, by: str = "zone") -> gpd.GeoDataFrame:
        """Return ``zones_`` or ``submarkets_`` with the land nearest to their rows.

        Parameters
        ----------
        by : {"zone", "submarket"}, default="zone"
            Either way, land that is far from every row is left blank.
        """
        check_is_fitted(self, "submarkets_")
        check_option("by", by, ["zone", "submarket"])
        if by == "zone":
            return gpd.GeoDataFrame(self.zones_.copy(), geometry=areas(self._market))
        shapes = areas(self._market, self.zones_["submarket"].to_numpy())
        return gpd.GeoDataFrame(self.submarkets_.copy(), geometry=shapes.array)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the submarkets. By value, their colours run from dear to cheap."""
        from skspatial.plot import map_districts

        shapes, by_value = self.to_geodataframe("submarket"), self.criterion == "value"
        return map_districts(
            shapes.geometry,
            names=report.legend(self._market, self.submarkets_, by_value),
            ranked=by_value,
            title="Submarkets",
            ax=ax,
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
        """Report each submarket's sales, typical price, main slopes and stability."""
        check_is_fitted(self, "submarkets_")
        facts = {
            "Rows": len(self.labels_),
            "Zones": len(self.zones_),
            "Submarkets": self.n_submarkets_,
            "Criterion": self.criterion,
            "Contiguous": self._is_contiguous(),
        }
        notes = [report.table_note(self._market)]
        if self.cv_results_ is not None:
            rmse = self.cv_results_.set_index("n_submarkets")["rmse"]
            facts["Held-out RMSE"] = (
                f"{rmse[self.n_submarkets_]:.4g} ({rmse.iloc[0]:.4g} with "
                f"{rmse.index[0]}; at best {rmse.min():.4g}, with {rmse.idxmin()})"
            )
            if len(self.labels_) < _FEW_ROWS:
                notes.append(
                    "With so few rows, other folds might choose another count. Compare "
                    "the errors in cv_results_, and consider setting n_submarkets."
                )
        if self._n_parts > 1:
            notes.append(
                f"The zones form {self._n_parts} parts, which no submarket spans."
            )
        if not self.distinct_:
            notes.append(self._no_evidence())
        elif self.criterion != "value":
            notes.append(
                "This criterion ignores the price level. For valuation, use "
                "criterion='value' with contiguous=True."
            )
        if self.distinct_ and not self._market["slopes_vary"]:
            notes.append("There is no evidence that the slopes vary between zones.")
        tables = {"Submarkets": report.short_table(self._market, self.submarkets_)}
        return make_summary("Housing submarkets", facts, tables, notes)
