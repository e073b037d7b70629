"""The driver of the submarkets: a tree of zones, its cut, and how sure that is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from tqdm import trange

from skspatial.submarkets._fitting import MarketFit
from skspatial.submarkets._grouping import ward
from skspatial.submarkets._grouping.traits import Traits, ZoneComparison
from skspatial.submarkets._market import Market, apply_models, residuals, typical_prices

_MOST_BY_VALUE = 30
_N_FOLDS = 5
_NEVER_HELD_OUT = -1
# An error is near the best if it is within this share of it, and if it forgoes at most
# the second share of what the best gains over the fewest submarkets.
_NEAR_BEST = 0.025
_GAIN_FORGONE = 0.1


@dataclass(frozen=True)
class Grouping:
    """How zones are compared, and which may be joined (None for any).

    ``n_parts`` counts the parts of ``adjacency``, the fewest that "auto" chooses.
    """

    criterion: str
    adjacency: sparse.csr_array | None
    n_parts: int

    def tree(self, comparison: ZoneComparison, traits: Traits) -> np.ndarray:
        """Return the linkage. By value, a zone counts as much as it has sales."""
        points = comparison.points(traits, self.criterion)
        if self.criterion == "value":
            weights = comparison.counts
        else:
            weights = np.ones(len(points))
        return ward.weighted_linkage(points, weights, self.adjacency)


@dataclass(frozen=True)
class Partition:
    """The submarkets that were found.

    ``traits``, ``labels`` and ``stability`` are per zone. ``models`` has each
    submarket's intercept and slopes. The rest are the estimator's attributes.
    """

    traits: Traits
    labels: np.ndarray
    stability: np.ndarray
    models: np.ndarray
    linkage: np.ndarray
    distinct: bool
    cv_results: pd.DataFrame | None


def _deal_folds(fit: MarketFit) -> np.ndarray:
    """Deal each zone's rows out evenly to the folds, whatever their order."""
    codes = fit.market["codes"]
    zone_rank = fit.data.rank[codes]
    # Not by the features, since a category's indicators change with its labels.
    order = np.lexsort([residuals(fit.market), zone_rank, fit.market["y"]])
    order = np.random.default_rng(0).permutation(order)
    order = order[np.argsort(zone_rank[order], kind="stable")]
    folds = np.empty(len(codes), dtype=int)
    folds[order] = np.arange(len(codes)) % _N_FOLDS
    # With one row that is never held out, no zone goes missing from a fold.
    _, first_of_zone = np.unique(codes[order], return_index=True)
    folds[order[first_of_zone]] = _NEVER_HELD_OUT
    return folds


def _cross_validate_counts(
    fit: MarketFit, grouping: Grouping, verbose: bool
) -> pd.DataFrame:
    """Return the held-out error of one OLS per submarket, for each count.

    Each fold has its own slopes and its own tree, or chance would seem to pay.
    """
    market = fit.market
    folds = _deal_folds(fit)
    most = max(grouping.n_parts, min(_MOST_BY_VALUE, fit.data.n_zones))
    counts = range(grouping.n_parts, most + 1)
    squares = np.zeros(len(counts))
    for fold in trange(_N_FOLDS, desc="Folds", disable=not verbose):
        held_out = folds == fold
        data, zone_models = fit.refit(~held_out)
        comparison = ZoneComparison(market, data, zone_models, ~held_out)
        groupings = ward.cuts(grouping.tree(comparison, comparison.traits), counts)
        models = comparison.hedonic.models(groupings)

        features = market["features"][held_out]
        y = market["y"][held_out]
        codes = market["codes"][held_out]
        for position, groups in enumerate(groupings):
            errors = y - apply_models(models.take(groups[codes], axis=0), features)
            squares[position] += errors @ errors
    rmse = np.sqrt(squares / np.sum(folds != _NEVER_HELD_OUT))
    return pd.DataFrame({"n_submarkets": counts, "rmse": rmse})


def smallest_near_best(cv_results: pd.DataFrame) -> int:
    """Return the fewest submarkets whose error is near the best."""
    rmse = cv_results["rmse"].to_numpy()
    best = rmse.min()
    slack = min(_NEAR_BEST * best, _GAIN_FORGONE * (rmse[0] - best))
    return int(cv_results["n_submarkets"][rmse <= best + slack].iloc[0])


def _renumber(
    labels: np.ndarray, market: Market, comparison: ZoneComparison, criterion: str
) -> np.ndarray:
    """Number the clusters by falling price, or by the first varying feature's mean."""
    if criterion == "value":
        sizes = typical_prices(market, comparison.hedonic.models(labels))
    elif market["varying"]:
        sizes = np.bincount(labels, comparison.traits.means[:, 0]) / np.bincount(labels)
    else:
        return labels
    largest_first = np.argsort(-sizes, kind="stable")
    return np.argsort(largest_first)[labels]


def _stability(
    comparison: ZoneComparison,
    grouping: Grouping,
    labels: np.ndarray,
    generator: np.random.Generator,
    n_draws: int,
    verbose: bool,
) -> np.ndarray:
    """Return the share of draws, each clustered anew, that keep a zone in its place."""
    count = labels.max() + 1
    if n_draws == 0 or count == 1:
        return np.full(len(labels), np.nan)
    times_kept = np.zeros(len(labels))
    for _ in trange(n_draws, desc="Stability", disable=not verbose):
        linkage = grouping.tree(comparison, comparison.draw(generator))
        times_kept += ward.agreement(labels, ward.cut(linkage, count))
    return times_kept / n_draws


def find_submarkets(
    fit: MarketFit,
    grouping: Grouping,
    count: int | None,
    *,
    generator: np.random.Generator,
    n_draws: int,
    verbose: bool,
) -> Partition:
    """Group a market's zones into ``count`` submarkets, or choose how many for None."""
    market = fit.market
    criterion = grouping.criterion
    comparison = ZoneComparison(market, fit.data, market["models"])
    linkage = grouping.tree(comparison, comparison.traits)
    distinct = comparison.differ(criterion)

    cv_results = None
    if count is None and criterion == "value":
        cv_results = _cross_validate_counts(fit, grouping, verbose)
        count = smallest_near_best(cv_results) if distinct else grouping.n_parts
        distinct = distinct and count > 1
    elif count is None:
        points = comparison.points(comparison.traits, criterion)
        count = ward.best_silhouette(points, linkage, grouping.n_parts)

    labels = _renumber(ward.cut(linkage, count), market, comparison, criterion)
    return Partition(
        traits=comparison.traits,
        labels=labels,
        stability=_stability(comparison, grouping, labels, generator, n_draws, verbose),
        models=comparison.hedonic.models(labels),
        linkage=linkage,
        distinct=distinct,
        cv_results=cv_results,
    )
