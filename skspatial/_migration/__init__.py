"""Open what earlier releases stored. No other code asks how old an object is.

A pickle holds an object's attributes as a dict, its *state*, and the number of its
format. A *step* brings a state from one format to the next, in place. ``common`` has
those of all estimators, and ``_STEPS`` lists the rest.

A pickle names each class by its module, so the classes must stay importable from
``OLD_HOMES``, as well as from where they are now.
"""

import inspect
from collections.abc import Callable

from sklearn.linear_model import LinearRegression

from skspatial._migration import (
    common,
    lag,
    location,
    scans,
    search,
    submarkets,
    valuation,
)
from skspatial._migration.common import State

OLD_HOMES = {
    "ClusterRegression": "skspatial.lag._cluster",
    "Diagnosis": "skspatial.workflow._diagnose",
    "ExpansionSLM": "skspatial.lag._expansion",
    "LocalIntervals": "skspatial.workflow._intervals",
    "SpecificationSearch": "skspatial.workflow._search",
    "SpregRegressor": "skspatial.workflow._spreg",
    "ZoomSLM": "skspatial.lag._zoom",
}
# What an estimator did before it had these parameters, whose defaults are now others.
_AS_BEFORE = {
    "cov_type": "classical",
    "reml": False,
    "robust": False,
    "scale": "place",
    "trend": False,
}
# By class, and then by the format that each step starts from.
_STEPS: dict[str, dict[int, Callable[[State], None]]] = {
    "ClusterRegression": {2: lag.cluster_from_2, 4: lag.cluster_from_4},
    "CountScan": {4: scans.count_scan_from_4},
    "ExpansionSLM": {1: lag.expansion_from_1, 4: lag.islands_from_4},
    "FunctionalRegression": {
        1: submarkets.regression_from_1,
        2: submarkets.regression_from_2,
        4: submarkets.regression_from_4,
    },
    "FunctionalSubmarkets": {
        1: submarkets.submarkets_from_1,
        2: submarkets.submarkets_from_2,
    },
    "GQSpatialTest": {2: scans.gq_from_2, 4: scans.gq_from_4},
    "LagStabilityTest": {4: lag.stability_from_4},
    "LocalIntervals": {
        2: valuation.intervals_from_2,
        3: valuation.intervals_from_3,
        4: valuation.intervals_from_4,
    },
    "LocationValue": {3: valuation.location_from_3, 4: valuation.location_from_4},
    "NormalScan": {
        1: scans.mean_scan_from_1,
        2: scans.scan_from_2,
        3: scans.mean_scan_from_3,
    },
    "SpecificationSearch": {
        2: search.search_from_2,
        3: search.search_from_3,
        4: search.search_from_4,
    },
    "SpregRegressor": {4: lag.islands_from_4},
    "VarianceScan": {
        1: scans.variance_scan_from_1,
        2: scans.scan_from_2,
        3: scans.variance_scan_from_3,
    },
    "ZoomSLM": {1: lag.zoom_from_1, 4: lag.islands_from_4},
}


def migrate(opened: object, state: State, version: int) -> None:
    """Bring the state of an object that is being opened up to the current format."""
    cls = type(opened)
    if cls.__name__ == "Diagnosis":
        search.diagnosis_from_2(state)
        return
    for name, parameter in inspect.signature(cls).parameters.items():
        state.setdefault(name, _AS_BEFORE.get(name, parameter.default))
    if state.get("overdispersion") == "auto":  # which meant: under a model
        is_modelled = state.get("_counts", {}).get("is_modelled")
        state["overdispersion"] = is_modelled or state["estimator"] is not None
    if cls.__name__ == "LocalIntervals" and state["estimator"] is None:
        state["estimator"] = LinearRegression()
    if "_hedonic" in state:
        opened.__class__ = location.LocationValue
    if "_layout" not in state and "n_features_in_" not in state:  # it is not fitted
        return

    # A user's subclass takes the steps of its parent.
    names = [parent.__name__ for parent in cls.__mro__]
    steps = next((_STEPS[name] for name in names if name in _STEPS), {})
    for number in range(version, 5):
        common.any_estimator(cls.__name__, state, number)
        if number in steps:
            steps[number](state)
