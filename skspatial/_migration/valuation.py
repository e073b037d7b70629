"""The steps of ``LocationValue`` and ``LocalIntervals``."""

from typing import Any

import numpy as np

from skspatial._inputs import Table
from skspatial._migration.common import State
from skspatial._numerics.curves import Curve
from skspatial._numerics.projection import with_constant
from skspatial.comparables._terms import numeric_columns
from skspatial.workflow._intervals.features import MARGINS
from skspatial.workflow._location.own_sales import group_sales


def _hedonic_from_3(stored: State) -> Any:
    """Write the same model with curves, for one that held a ``SplineTransformer`` each.

    A constant, the feature and the bends span the same splines, so least squares on a
    grid finds their coefficients exactly.
    """
    model: Any = dict(
        ranges={},
        medians=stored["medians"],
        curves={},
        shares=stored["shares"],
        with_gaps=stored["with_gaps"],
        coef=np.empty(0),
        intercept=stored["intercept"],
        limit=6 * stored["deviation"],
    )
    first = len(stored["with_gaps"])
    coefficients = [stored["coef"][:first]]
    for label, transformer in stored["curves"].items():
        knots = transformer.knots[:, 0]
        low, high = float(knots[0]), float(knots[-1])
        model["ranges"][label] = low, high
        count = transformer.n_features_out_
        if count > 2:
            model["curves"][label] = Curve(
                low=low,
                high=high,
                degree=transformer.degree,
                knots=transformer.bsplines_[0].t,
                center=low,
                heights=np.zeros(count - 2),
                slopes=np.zeros(count - 2),
            )
        grid = np.concatenate([knots, (knots[1:] + knots[:-1]) / 2])
        effect = transformer.transform(grid[:, None]) @ stored["coef"][first:][:count]
        columns = with_constant(numeric_columns(model, label, grid))
        constant, *own = np.linalg.lstsq(columns, effect)[0]
        model["intercept"] += float(constant)
        coefficients.append(np.array(own))
        first += count
    model["coef"] = np.concatenate([*coefficients, stored["coef"][first:]])
    return model


def location_from_3(state: State) -> None:
    if "_hedonic" in state:  # Otherwise its fit ended in an error.
        state["_hedonic"] = _hedonic_from_3(state["_hedonic"])
        state.update(_sample_weight=None, _y=None)


def location_from_4(state: State) -> None:
    if "_premiums" in state:
        state["_limit"] = state["_hedonic"]["limit"]
        state["_groups"] = group_sales(Table.recall(state["_rows"]))
        if state["_y"] is None:  # it began in format 3
            state["_y"] = np.full(len(state["_premiums"]), np.nan)


def intervals_from_2(state: State) -> None:
    if "_sizes" in state:
        state["_absolute_residuals"] = state.pop("_sizes")
        state["_n_neighbors"] = state.pop("_count")
    state.update(_slices={}, _calibration=None, _spread=None)


def intervals_from_3(state: State) -> None:
    for feature in (state.get("_calibration") or {}).get("features", []):
        width = feature["high"] - feature["low"] if feature["levels"] is None else 0
        feature["margin"] = MARGINS[0] * width


def intervals_from_4(state: State) -> None:
    if "_y" in state:  # It kept no clones, so its one estimator values every home.
        state.update(_floor=-np.inf, _clones=[])
        state["_clone_of_sale"] = np.full(len(state["_y"]), -1)
