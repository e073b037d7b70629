"""Submarkets: groups of zones with like houses and like prices for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._inputs import Table, list_some
from skspatial._report.place_names import name_groups
from skspatial._report.summary import Axes, Summary
from skspatial._runtime.parallel import one_thread
from skspatial._runtime.warning import refuse_scorer, warn
from skspatial.submarkets import _report, _tables
from skspatial.submarkets._base import ZonedEstimator
from skspatial.submarkets._grouping import partition as partitions
from skspatial.submarkets._grouping.dependence import error_dependence
from skspatial.submarkets._grouping.partition import Grouping, Partition
from skspatial.submarkets._grouping.traits import CRITERIA
from skspatial.submarkets._market import apply_models
from skspatial.submarkets._regression import as_regression
from skspatial.submarkets._zones.shapes import (
    linked_zones,
    outlines,
    sites_of,
    touching_zones,
)

# With fewer, a submarket's residuals tell of its fit and not of its errors.
_ROWS_PER_COEFFICIENT = 5


@dataclass(eq=False, repr=False, kw_only=True)
class FunctionalSubmarkets(ZonedEstimator):
    """Divide a market into connected districts, in which the same homes cost alike.

    It fits a ``FunctionalRegression``, and then applies Ward's method to the zones.

    Parameters
    ----------
    n_submarkets : int or "auto", default="auto"
        By value, "auto" takes the fewest, up to 30, whose cross-validated error is near
        the best. Otherwise it takes the best silhouette from 2 to 10.
    criterion : {"value", "both", "characteristics", "prices", "difference"}
        By "value", the default, zones are alike when the same homes cost alike. The
        others are the paper's, and ignore the price level: the standardised means and
        slopes ("both"), either one, or the gap between the two.
    contiguous : bool or weights, default=True
        Whether each submarket must be connected: through ``w`` if given, else where
        zones touch. Weights between zones may be given here. The paper has False.
    n_bootstrap : int, default=50
        The draws behind each zone's stability; 0 skips them.
    n_neighbors : int, default=5
        The nearest rows that each row is linked to in ``dependence_``.
    passthrough : bool or "all", default=False
        Whether ``transform`` puts the features before the indicators. "all" gives a
        GeoDataFrame, so that a spatial model can follow in a pipeline. It has one
        column of categories, ``submarket``.
    varying : column or list of columns, optional
        The features whose slopes vary. This and the next seven set up the slope
        surface, and ``FunctionalRegression`` has their details.
    zones : column or int, optional
        A column of labels, or a number of zones to make from the locations.
    method : {"kernel", "sieve"}, default="kernel"
        Whether slopes are smooth over the map, or each zone has its own.
    bandwidth : float or "auto", default="auto"
        How far the slopes are smoothed.
    n_components : int or "auto", default="auto"
        The paper's cut-off, for each varying feature.
    w : W, Graph, sparse matrix, int or str, optional
        Weights between the zones, in place of distance.
    instruments : column or list of columns, optional
        At least one for each varying feature, if any is endogenous.
    endogenous_w : bool, default=False
        Whether ``w`` is instrumented by the distance kernel.
    random_state : int, RandomState or Generator, optional
        The seed of the draws, which affect only the stability.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        Each row's submarket. By value they are numbered by falling price, and otherwise
        by falling mean of the first varying feature.
    zones_ : DataFrame
        Per zone: its ``submarket``, means, slopes, ``typical_price``, and
        ``stability``, the share of posterior draws that keep it in its submarket (NaN
        with one submarket). The price is y for the typical home, which has each
        numeric feature's median and the market's mix of each category.
    submarkets_ : DataFrame
        Per submarket: its size, stability, ``typical_price``, and the ``median_y`` of
        its own rows. Over its zones, the mean, deviation (``_std``) and standardised
        mean (``_z``) of each feature and slope, the mean slope's standard ``_error``,
        and the mean and deviation of the standardised ``difference`` between the two.
    params_ : DataFrame
        By submarket and feature, the mean slope over its zones, as in the summary:
        ``estimate``, ``std_error``, ``z``, ``pvalue``, and whether it is ``varying``.
        The tests do not allow for the zones having been grouped on these slopes.
        ``predict_response`` uses other slopes, those of one OLS per submarket.
    dependence_ : DataFrame or None
        The spatial error parameter of links "within" submarkets, "between" them, and
        inside each one, with standard errors. It is computed when first read, and is
        None without locations.
    distinct_ : bool
        Whether there is evidence for more than one submarket. If not, ``fit`` warns.
    cv_results_ : DataFrame or None
        With "auto" by value, the held-out error of each count.
    n_submarkets_ : int
        The count that was given or chosen.
    linkage_ : ndarray of shape (n_zones - 1, 4)
        The tree of zones, in SciPy's format.
    regression_ : FunctionalRegression
        The fitted model of the zones.

    See Also
    --------
    FunctionalRegression : The zones' own slopes, ungrouped. Prefer it to map what a
        feature is worth.
    ClusterRegression : Prefer it when one model holds over most of the map, and only a
        few clusters depart from it.

    Examples
    --------
    >>> from skspatial import FunctionalSubmarkets
    >>> from skspatial.datasets import make_market
    >>> sales = make_market(surface="planted", random_state=0)
    >>> X = sales[["log_area", "quality", "age", "zone", "geometry"]]
    >>> model = FunctionalSubmarkets(n_submarkets=4, zones="zone")
    >>> model.fit(X, sales["log_price"]).distinct_
    True
    """

    __metadata_request__predict: ClassVar = {"geometry": True}

    n_submarkets: int | str = "auto"
    criterion: str = "value"
    contiguous: Any = True
    n_bootstrap: int = 50
    n_neighbors: int = 5
    passthrough: bool | str = False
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
    random_state: Any = None
    verbose: bool = False

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Fit the slopes, and cluster the zones."""
        inputs.check_option("criterion", self.criterion, CRITERIA)
        self._check_passthrough()
        inputs.check_integer("n_bootstrap", self.n_bootstrap)
        self._n_neighbors = inputs.check_integer("n_neighbors", self.n_neighbors, 1)
        self.__dict__.pop("dependence_", None)  # that of an earlier fit
        with one_thread():
            fit = self._fit_market(X, y, geometry)
            self._market = fit.market
            count = self._count()
            grouping = self._grouping(count)
            partition = partitions.find_submarkets(
                fit,
                grouping,
                count,
                generator=inputs.make_generator(self.random_state),
                n_draws=self.n_bootstrap,
                verbose=self.verbose,
            )
            self._n_parts = grouping.n_parts
            self._present(partition)
        if not self.distinct_ and self.n_submarkets != 1:
            warn(_report.no_evidence(self._result()))
        return self

    def _result(self) -> _report.SubmarketResult:
        return _report.SubmarketResult(
            market=self._market,
            submarkets=self.submarkets_,
            criterion=self.criterion,
            is_contiguous=self._is_contiguous(),
            n_parts=self._n_parts,
            slopes_were_free=self._slopes_were_free(),
            distinct=self.distinct_,
            cv_results=self.cv_results_,
        )

    def _count(self) -> int | None:
        """Check ``n_submarkets`` against the zones, and return None for "auto"."""
        if self.n_submarkets == "auto":
            return None
        count = inputs.check_integer(
            "n_submarkets, unless 'auto',", self.n_submarkets, 1
        )
        n_zones = len(self._market["models"])
        if count > n_zones:
            raise ValueError(
                f"n_submarkets={count} exceeds the {n_zones} zones. Lower it, or use "
                "more zones."
            )
        return count

    def _is_contiguous(self) -> bool:
        return self.contiguous is not False and self.contiguous is not np.False_

    def _grouping(self, count: int | None) -> Grouping:
        """Read ``criterion`` and ``contiguous``."""
        if not self._is_contiguous():
            return Grouping(self.criterion, adjacency=None, n_parts=1)
        zones = Table.recall(self._market["zones"])
        has_own_weights = not isinstance(self.contiguous, bool | np.bool_ | None)
        if has_own_weights:
            links = linked_zones(self.contiguous, zones, "contiguous")
        elif self.w is not None:
            links = linked_zones(self.w, zones, "w")
        else:
            links = touching_zones(self._market)

        n_parts, part = connected_components(links, directed=False)
        if n_parts > 1:
            outside = zones.index[part != np.bincount(part).argmax()]
            problem = (
                f"The zones fall into {n_parts} disconnected parts "
                f"({list_some(outside)} lie outside the largest)."
            )
            if count is None or count >= n_parts:
                warn(f"{problem} No submarket spans two.")
            elif has_own_weights:
                raise ValueError(
                    f"{problem} Raise n_submarkets to {n_parts}, or pass weights that "
                    "join them."
                )
            else:
                warn(f"{problem} Those that are most alike share a submarket.")
        return Grouping(self.criterion, links, n_parts)

    def _present(self, partition: Partition) -> None:
        """Set the fitted attributes."""
        market = self._market
        self._models = partition.models
        self.regression_ = as_regression(market, self.get_params(deep=False))
        self.n_submarkets_ = len(partition.models)
        self.labels_ = partition.labels[market["codes"]]
        self.linkage_ = partition.linkage
        self.distinct_ = partition.distinct
        self.cv_results_ = partition.cv_results
        self.zones_ = _tables.clustered_zones(
            market, partition.traits, partition.labels, partition.stability
        )
        self.submarkets_ = _tables.submarket_table(
            market, partition.traits, self.zones_, partition.models
        )
        self.params_ = _tables.submarket_params(market, partition.labels)

    @cached_property
    def dependence_(self) -> pd.DataFrame | None:
        """The errors' spatial dependence within and between the submarkets."""
        check_is_fitted(self, "submarkets_")
        market = self._market
        rows = Table.recall(market["rows"])
        if rows.locations is None:
            return None
        rows.require_rows(self._n_neighbors + 1, f"n_neighbors={self._n_neighbors}")
        w = inputs.standardize_rows(inputs.resolve_weights(self._n_neighbors, rows))
        predicted = apply_models(self._models[self.labels_], market["features"])
        least_rows = _ROWS_PER_COEFFICIENT * self._models.shape[1]
        usable = np.bincount(self.labels_) >= least_rows
        with one_thread():
            return error_dependence(market["y"] - predicted, w, self.labels_, usable)

    def _assign(self, X: Any, geometry: Any) -> tuple[Table, np.ndarray, np.ndarray]:
        """Return new rows, their features and their submarkets."""
        table, features, shares = self._read_rows(X, geometry)
        labels = self.zones_["submarket"].to_numpy()[shares.argmax(axis=1)]
        return table, features, labels

    def predict(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return each row's submarket; in an unseen zone, that of the nearest zone."""
        refuse_scorer(self)
        _, _, labels = self._assign(X, geometry)
        return labels

    def fit_predict(self, X: Any, y: Any, *, geometry: Any = None) -> np.ndarray:
        """Call ``fit`` with these arguments, and return ``labels_``."""
        return self.fit(X, y, geometry=geometry).labels_

    def predict_response(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Predict y from one least squares model per submarket."""
        _, features, labels = self._assign(X, geometry)
        return apply_models(self._models[labels], features)

    def score(self, X: Any, y: Any, *, geometry: Any = None) -> float:
        """Return the R² of ``predict_response``."""
        table, features, labels = self._assign(X, geometry)
        predicted = apply_models(self._models[labels], features)
        return float(r2_score(table.vector(y), predicted))

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return an indicator per submarket, after any passed features."""
        table, _, labels = self._assign(X, geometry)
        added = np.eye(self.n_submarkets_)[labels]
        if self.passthrough == "all":
            added = pd.Categorical(labels, range(self.n_submarkets_))
        features = table.columns[self._market["feature_columns"]]
        return self._passed_on(replace(table, columns=features), added)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "submarkets_")
        names = [f"submarket_{label}" for label in range(self.n_submarkets_)]
        if self.passthrough == "all":
            names = ["submarket"]
        return self._names_out(self._market["feature_columns"], names, input_features)

    def to_geodataframe(self, by: str = "zone") -> gpd.GeoDataFrame:
        """Return ``zones_`` or ``submarkets_`` with the land nearest to their rows.

        Parameters
        ----------
        by : {"zone", "submarket"}, default="zone"
            What a row is. Either way, land that is far from every sale is left blank.
        """
        check_is_fitted(self, "submarkets_")
        inputs.check_option("by", by, ["zone", "submarket"])
        if by == "zone":
            return gpd.GeoDataFrame(self.zones_.copy(), geometry=outlines(self._market))
        shapes = outlines(self._market, self.zones_["submarket"].to_numpy())
        return gpd.GeoDataFrame(self.submarkets_.copy(), geometry=shapes.array)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Map the submarkets. By value, their colours run from dear to cheap."""
        from skspatial.plot import map_districts

        return map_districts(
            self.to_geodataframe("submarket").geometry,
            names=_report.legend_entries(self._result()),
            ranked=self.criterion == "value",
            sites=sites_of(self._market),
            title="Submarkets",
            ax=ax,
        )

    def plot_dendrogram(self, ax: Axes | None = None) -> Axes:
        """Draw the order in which the zones merge."""
        from skspatial.plot import plot_dendrogram

        check_is_fitted(self, "submarkets_")
        if len(self.zones_) == 1:
            raise ValueError("There is one zone, and so no tree. Use more zones.")
        labels = self.zones_["submarket"].to_numpy()
        return plot_dendrogram(self.linkage_, labels, list(self.zones_.index), ax)

    def summary(self, *, places: Any = None) -> Summary:
        """Report each submarket's rows, prices, main slopes and stability."""
        check_is_fitted(self, "submarkets_")
        names = None
        if places is not None:
            labels = range(self.n_submarkets_)
            groups = [np.flatnonzero(self.labels_ == label) for label in labels]
            names = name_groups(places, Table.recall(self._market["rows"]), groups)
        return _report.submarket_summary(self._result(), self.w, names)
