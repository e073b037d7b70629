"""The driver that both estimators call: from a table to a hedonic model per zone."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from skspatial._inputs import Layout, Table, feature_names, is_integer
from skspatial._memory import check_memory
from skspatial._warnings import warn
from skspatial.submarkets._cutoff import fit_kernel, fit_sieve
from skspatial.submarkets._instruments import instruments_disagree
from skspatial.submarkets._roles import Roles, assign_roles, check_variation
from skspatial.submarkets._shrinkage import shrink
from skspatial.submarkets._sums import Basis, ZoneData
from skspatial.submarkets._surface import (
    Smoothing,
    Surface,
    diffusion_correlation,
    matern_correlation,
)
from skspatial.submarkets._tuning import MOST_AUTO_COMPONENTS
from skspatial.submarkets._zones import find_zones, map_order, zone_weights


class Market(TypedDict):
    """Rows, their zones and each zone's model, in the user's units.

    It is a dict, so that pickles hold no private class.
    """

    layout: Layout
    rows: dict[str, Any]  # this and the next are from Table.remember
    zones: dict[str, Any]
    zone_column: list[Any]  # this and the next two are labels of X's columns
    feature_columns: list[Any]
    varying_columns: list[Any]
    codes: np.ndarray  # each row's zone
    features: np.ndarray
    y: np.ndarray
    varying: list[int]  # positions in features
    models: np.ndarray  # per zone, the intercept and every slope
    # Per feature, two factors. Their product times standard normal shocks, which all
    # features share, is a draw of the errors in the zones' slopes.
    roots: list[tuple[np.ndarray, np.ndarray]]
    design: list[np.ndarray]  # per feature, the profiles that the fit took out of y
    shrunk: bool
    slopes_vary: bool
    bandwidth: float
    n_components: int
    scores: pd.DataFrame | None
    first_stage: float | None


class MarketFit(NamedTuple):
    """A market, and its zones' models refitted to a mask of rows with no new tuning."""

    market: Market
    refit: Callable[[np.ndarray], np.ndarray]


def apply_models(models: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Predict from a row of (intercept, slopes) for each row of features."""
    return models[:, 0] + np.einsum("ij,ij->i", models[:, 1:], features)


def residuals(market: Market) -> np.ndarray:
    """Return y less the prediction of each row's zone."""
    models = market["models"][market["codes"]]
    return market["y"] - apply_models(models, market["features"])


def names(market: Market, positions: list[int]) -> list[str]:
    """Name some of the features."""
    every = feature_names(market["layout"], market["feature_columns"])
    return [every[j] for j in positions]


def _check_memory(
    n_zones: int, n_columns: int, roles: Roles, smoothing: Smoothing
) -> None:
    whole = smoothing.shrinks or smoothing.method == "sieve"
    most = smoothing.n_components or (n_zones if whole else MOST_AUTO_COMPONENTS)
    width = len(roles.varying) * min(n_zones, most) + n_columns
    check_memory(
        64.0 * (n_zones**2 + width**2 + n_zones * n_columns**2),
        f"A fit in {n_zones} zones",
        "Use fewer zones, or name fewer features in varying.",
    )


def _fit_surface(
    data: ZoneData, roles: Roles, zones: Table, smoothing: Smoothing
) -> Surface:
    if not smoothing.shrinks:
        fit = fit_kernel if smoothing.method == "kernel" else fit_sieve
        return fit(data, roles, zones, smoothing)
    if smoothing.w is None:
        correlation, tried = matern_correlation(zones.located("The distance kernel"))
    else:
        correlation, tried = diffusion_correlation(zone_weights(smoothing.w, zones))
    return shrink(data, roles, correlation, tried, smoothing.verbose)


def _zone_models(
    data: ZoneData, basis: Basis, coefficients: np.ndarray, k: int
) -> np.ndarray:
    """Return each zone's intercept and k slopes, in the user's units."""
    slopes = basis.per_zone(coefficients, len(data.scales))[:, :k]
    slopes = slopes * data.scales[-1] / np.where(data.scales > 0, data.scales, 1)[:k]
    intercepts = data.means[:, -1] - (slopes * data.means[:, :k]).sum(axis=1)
    return np.column_stack([intercepts, slopes])


def _warn_of_instruments(
    data: ZoneData, roles: Roles, surface: Surface, named_varying: bool
) -> None:
    if named_varying and instruments_disagree(data, roles):
        warn(
            "The instruments disagree (Sargan's test), so some affect y directly. "
            "They are not features unless named in varying. Leave a control out "
            "of instruments, since it is its own."
        )
    strength = surface.solution.first_stage
    if strength is not None and strength < 10:
        warn(
            f"The instruments are weak (first-stage F is {strength:.1f}), so the "
            "slopes may be biased. Lower n_components, or find others."
        )


def fit_market(
    table: Table, y: Any, layout: Layout, smoothing: Smoothing, **named: Any
) -> MarketFit:
    """Fit to a training table. ``named`` has the keywords of ``assign_roles``."""
    labels, count = assign_roles(table, layout, **named), named["zones"]
    roles, k = labels.roles, labels.roles.n_features
    columns = np.column_stack([table.features(labels.numeric), table.target(y)])
    variables = feature_names(layout, labels.numeric)
    table.require_rows(len(variables) + 2, "a regression on these columns")
    if is_integer(count):  # before k-means, which would take long
        _check_memory(min(count, len(table)), len(variables), roles, smoothing)
    zones, codes = find_zones(table, labels.zone, count)
    table.require_rows(len(zones) + len(variables) + 1, f"a fit in {len(zones)} zones")
    _check_memory(len(zones), len(variables), roles, smoothing)
    data = ZoneData.build(columns, codes, map_order(zones))
    check_variation(data, roles, variables)
    surface = _fit_surface(data, roles, zones, smoothing)
    _warn_of_instruments(data, roles, surface, named["varying"] is not None)

    def refit(kept: np.ndarray) -> np.ndarray:
        part = ZoneData.build(columns[kept], codes[kept], data.rank)
        return _zone_models(part, surface.basis, surface.refit(part), k)

    basis, design, solution = surface.basis, surface.design, surface.solution
    units = data.scales[-1] / data.scales[:k]
    market = Market(
        layout=layout,
        rows=table.remember(fingerprints=False),
        zones=zones.remember(fingerprints=False),
        zone_column=labels.zone,
        feature_columns=labels.features,
        varying_columns=labels.varying,
        codes=codes,
        features=columns[:, :k],
        y=columns[:, -1],
        varying=roles.varying,
        models=_zone_models(data, basis, solution.coefficients, k),
        roots=[
            (basis.profiles[:, own], solution.root[own] * units[j])
            for j, own in enumerate(basis.variables == np.arange(k)[:, None])
        ],
        design=[design.profiles[:, design.variables == j] for j in range(k)],
        shrunk=smoothing.shrinks,
        slopes_vary=surface.varies,
        bandwidth=surface.bandwidth,
        n_components=surface.n_components,
        scores=surface.scores,
        first_stage=solution.first_stage,
    )
    return MarketFit(market, refit)
