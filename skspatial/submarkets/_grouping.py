"""The driver of the submarkets: a tree of zones, its cut, and how sure that is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from tqdm import trange

from skspatial._inputs import Table
from skspatial.submarkets import _ward as ward
from skspatial.submarkets._market import MarketFit, apply_models, residuals
from skspatial.submarkets._traits import Profiles, Traits
from skspatial.submarkets._zones import map_order

MOST_BY_VALUE = 30
_FOLDS = 5
# An error is near the best if it is within this share of it, and if it forgoes at most
# the second share of what the best gains over the fewest submarkets.
_NEAR_BEST, _GAIN_FORGONE = 0.025, 0.1


@dataclass(frozen=True)
class Grouping:
    """How zones are compared, and which may be joined (None for any)."""

    criterion: str
    adjacency: sparse.csr_array | None

    def tree(self, profiles: Profiles, traits: Traits) -> np.ndarray:
        """Return the linkage. By value, a zone counts as much as it has sales."""
        points = profiles.points(traits, self.criterion)
        if self.criterion == "value":
            return ward.weighted_linkage(points, profiles.counts, self.adjacency)
        return ward.ward_linkage(points, self.adjacency)


def _deal_folds(fit: MarketFit) -> np.ndarray:
    """Deal each zone's rows out evenly, whatever their order. Its first gets -1."""
    market = fit.market
    codes, rank = market["codes"], map_order(Table.recall(market["zones"]))
    # Not by the features, since a category's indicators change with its labels.
    order = np.lexsort([residuals(market), rank[codes], market["y"]])
    order = np.random.default_rng(0).permutation(order)
    order = order[np.argsort(rank[codes[order]], kind="stable")]
    folds = np.empty(len(codes), dtype=int)
    folds[order] = np.arange(len(codes)) % _FOLDS
    # With one row that is never held out, no zone goes missing from a fold.
    folds[order[np.unique(codes[order], return_index=True)[1]]] = -1
    return folds


def cross_validate_counts(
    fit: MarketFit, grouping: Grouping, least: int, verbose: bool
) -> pd.DataFrame:
    """Return the held-out error of one OLS per submarket, for each count.

    Each fold has its own slopes and its own tree, or chance would seem to pay.
    """
    market, folds = fit.market, _deal_folds(fit)
    most = max(least, min(MOST_BY_VALUE, len(market["models"])))
    counts = range(least, most + 1)
    squares = np.zeros(len(counts))
    for fold in trange(_FOLDS, desc="Folds", disable=not verbose):
        kept = folds != fold
        profiles = Profiles(market, fit.refit(kept), kept)
        tree = grouping.tree(profiles, profiles.traits)
        x, y, codes = (market[key][~kept] for key in ("features", "y", "codes"))
        groupings = ward.cuts(tree, counts)
        models = profiles.hedonic.models(groupings)
        for place, groups in enumerate(groupings):
            errors = y - apply_models(models.take(groups[codes], axis=0), x)
            squares[place] += errors @ errors
    rmse = np.sqrt(squares / np.sum(folds >= 0))
    return pd.DataFrame({"n_submarkets": counts, "rmse": rmse})


def smallest_near_best(scores: pd.DataFrame) -> int:
    """Return the fewest submarkets whose error is near the best."""
    rmse = scores["rmse"].to_numpy()
    slack = min(_NEAR_BEST * rmse.min(), _GAIN_FORGONE * (rmse[0] - rmse.min()))
    return int(scores["n_submarkets"].iloc[np.argmax(rmse <= rmse.min() + slack)])


def stability(
    profiles: Profiles,
    grouping: Grouping,
    labels: np.ndarray,
    generator: np.random.Generator,
    *,
    n_draws: int,
    verbose: bool,
) -> np.ndarray:
    """Return the share of draws, each clustered anew, that keep a zone in its place."""
    market, count = profiles.market, labels.max() + 1
    if not n_draws or count == 1:
        return np.full(len(labels), np.nan)
    rank, kept = map_order(Table.recall(market["zones"])), np.zeros(len(labels))
    for _ in trange(n_draws, desc="Stability", disable=not verbose):
        traits = profiles.draw(generator, rank)
        kept += ward.agreement(labels, ward.cut(grouping.tree(profiles, traits), count))
    return kept / n_draws
