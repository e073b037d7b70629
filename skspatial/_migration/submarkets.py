"""The steps of the slope surfaces and the submarkets."""

import numpy as np

from skspatial._inputs import feature_names
from skspatial._migration.common import State
from skspatial.submarkets import _tables
from skspatial.submarkets._grouping.traits import ZoneComparison
from skspatial.submarkets._market import Market
from skspatial.submarkets._regression import market_of


def regression_from_1(state: State) -> None:
    layout = state["_layout"]
    features = state.pop("_features")
    names = feature_names(layout, features)
    roots = state.pop("_roots")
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
        varying=[names.index(name) for name in state["slopes_"]],
        models=state.pop("_models"),
        roots=roots,
        widening=np.ones(len(roots)),
        design=[profiles for profiles, _ in roots],
        shrunk=False,
        slopes_vary=state["n_components_"] > 0,
        bandwidth=state["bandwidth_"],
        n_components=state["n_components_"],
        scores=state["cv_results_"],
        first_stage=state["first_stage_"],
    )


def regression_from_2(state: State) -> None:
    if "_market" in state:  # Otherwise its fit ended in an error.
        state["params_"] = _tables.market_params(state["_market"])


def regression_from_4(state: State) -> None:
    if "_market" in state:
        state["_market"]["widening"] = np.ones(len(state["_market"]["roots"]))


def submarkets_from_1(state: State) -> None:
    market = market_of(state["regression_"])
    comparison = ZoneComparison.of_market(market)
    state["zones_"]["typical_price"] = comparison.traits.prices
    table = _tables.submarket_table(
        market, comparison.traits, state["zones_"], state["_models"]
    )
    state["submarkets_"] = state["submarkets_"].combine_first(table)[table.columns]
    state["_market"] = market
    state["_layout"] = market["layout"]
    state["_n_neighbors"] = state["n_neighbors"]
    state["distinct_"] = comparison.differ(state["criterion"])
    state["cv_results_"] = None


def submarkets_from_2(state: State) -> None:
    if "submarkets_" not in state:  # Its fit ended in an error.
        return
    market = state["_market"]
    labels = state["zones_"]["submarket"].to_numpy()
    medians = _tables.median_y(market, labels)
    state["submarkets_"] = state["submarkets_"].assign(median_y=medians)
    state["params_"] = _tables.submarket_params(market, labels)
