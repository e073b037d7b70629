"""The driver that both estimators call: from a table to a hedonic model per zone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skspatial._inputs import Layout, Table, feature_names, is_integer
from skspatial._runtime.memory import check_memory
from skspatial._runtime.warning import warn
from skspatial.submarkets._market import Market
from skspatial.submarkets._roles import assign_roles, check_variation
from skspatial.submarkets._slopes.cutoff import fit_kernel, fit_sieve
from skspatial.submarkets._slopes.instruments import instruments_disagree
from skspatial.submarkets._slopes.shrinkage import shrink
from skspatial.submarkets._slopes.smoothers import (
    diffusion_correlation,
    matern_correlation,
)
from skspatial.submarkets._slopes.sums import Basis, Roles, ZoneData
from skspatial.submarkets._slopes.surface import Smoothing, Surface
from skspatial.submarkets._slopes.tuning import MOST_AUTO_COMPONENTS
from skspatial.submarkets._slopes.variogram import widening
from skspatial.submarkets._zones.making import find_zones, rank_zones, zone_weights

# The usual rule of thumb for a first-stage F.
_WEAK_INSTRUMENTS = 10


@dataclass(frozen=True)
class MarketFit:
    """A market, with what it takes to fit it again. Estimators keep the market alone.

    ``variables`` has the rows' features, instruments and y, and ``data`` their sums.
    """

    market: Market
    variables: np.ndarray
    data: ZoneData
    surface: Surface

    def refit(self, rows: np.ndarray) -> tuple[ZoneData, np.ndarray]:
        """Return the sums and the zones' models for a mask of rows, with no tuning."""
        codes = self.market["codes"][rows]
        data = ZoneData.build(self.variables[rows], codes, self.data.rank)
        coefficients = self.surface.refit(data)
        n_features = self.market["features"].shape[1]
        return data, _zone_models(data, self.surface.basis, coefficients, n_features)


def _check_memory(
    n_zones: int, n_columns: int, roles: Roles, smoothing: Smoothing
) -> None:
    """Refuse a fit whose square matrices, about eight of each kind, would not fit."""
    if smoothing.n_components:
        n_components = smoothing.n_components
    elif smoothing.shrinks or smoothing.method == "sieve":
        n_components = n_zones
    else:
        n_components = MOST_AUTO_COMPONENTS
    n_regressors = len(roles.varying) * min(n_zones, n_components) + n_columns
    advice = "Use fewer zones"
    if len(roles.varying) > 1:
        advice += ", or name fewer features in varying"
    check_memory(
        64.0 * (n_zones**2 + n_regressors**2 + n_zones * n_columns**2),
        f"A fit in {n_zones} zones",
        f"{advice}.",
    )


def _fit_surface(
    data: ZoneData, roles: Roles, zones: Table, smoothing: Smoothing
) -> Surface:
    if smoothing.method == "sieve":
        return fit_sieve(data, roles, zones, smoothing)
    if not smoothing.shrinks:
        return fit_kernel(data, roles, zones, smoothing)
    if smoothing.w is None:
        correlation, ranges = matern_correlation(zones.located("The distance kernel"))
    else:
        correlation, ranges = diffusion_correlation(zone_weights(smoothing.w, zones))
    return shrink(data, roles, correlation, ranges, smoothing.verbose)


def _zone_models(
    data: ZoneData, basis: Basis, coefficients: np.ndarray, n_features: int
) -> np.ndarray:
    """Return each zone's intercept and slopes, in the user's units."""
    x_scales = data.scales[:n_features]
    x_scales = np.where(x_scales > 0, x_scales, 1)  # A fold may lack a rare category.
    slopes = basis.slopes(coefficients, data.n_variables)[:, :n_features]
    slopes = slopes * data.scales[-1] / x_scales
    intercepts = data.means[:, -1] - (slopes * data.means[:, :n_features]).sum(axis=1)
    return np.column_stack([intercepts, slopes])


def _slope_roots(
    data: ZoneData, surface: Surface, n_features: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the market's ``roots``, in the user's units."""
    roots = []
    for feature in range(n_features):
        own = surface.basis.variables == feature
        unit = data.scales[-1] / data.scales[feature]
        root = surface.solution.root[own] * unit * data.widening[feature]
        roots.append((surface.basis.profiles[:, own], root))
    return roots


def fit_market(
    table: Table,
    y: Any,
    layout: Layout,
    smoothing: Smoothing,
    *,
    zones: Any,
    varying: Any,
    instruments: Any,
) -> MarketFit:
    """Fit to a training table. The keywords are the estimator's parameters."""
    columns = assign_roles(
        table, layout, zones=zones, varying=varying, instruments=instruments
    )
    roles = columns.roles
    variables = np.column_stack([table.features(columns.numeric), table.target(y)])
    names = feature_names(layout, columns.numeric)
    table.require_rows(len(names) + 2, "a regression on these columns")

    if is_integer(zones):  # before k-means, which would take long
        _check_memory(min(zones, len(table)), len(names), roles, smoothing)
    zone_table, codes = find_zones(table, columns.zone, zones)
    n_zones = len(zone_table)
    table.require_rows(n_zones + len(names) + 1, f"a fit in {n_zones} zones")
    _check_memory(n_zones, len(names), roles, smoothing)

    data = ZoneData.build(variables, codes, rank_zones(zone_table))
    check_variation(data, roles, names)
    # With endogenous weights the errors are clustered by zone, which does as much.
    if table.locations is not None and not smoothing.endogenous_w:
        places = ZoneData.build(table.locations.planar(), codes, data.rank)
        data = replace(data, widening=widening(data, roles, places))
    surface = _fit_surface(data, roles, zone_table, smoothing)
    # Without ``varying``, assign_roles has warned that instruments are not features.
    if varying is not None and instruments_disagree(data, roles):
        warn(
            "The instruments disagree (Sargan's test), so some affect y directly. "
            "They are not features unless named in varying. Leave a control out "
            "of instruments, since it is its own."
        )
    first_stage = surface.solution.first_stage
    if first_stage is not None and first_stage < _WEAK_INSTRUMENTS:
        warn(
            f"The instruments are weak (first-stage F is {first_stage:.1f}), so the "
            "slopes may be biased."
        )

    n_features = roles.n_features
    design = surface.design
    coefficients = surface.solution.coefficients
    market = Market(
        layout=layout,
        rows=table.remember(features=False),
        zones=zone_table.remember(features=False),
        zone_column=columns.zone,
        feature_columns=columns.features,
        varying_columns=columns.varying,
        codes=codes,
        features=variables[:, :n_features],
        y=variables[:, -1],
        varying=roles.varying,
        models=_zone_models(data, surface.basis, coefficients, n_features),
        roots=_slope_roots(data, surface, n_features),
        widening=data.widening[:n_features],
        design=[design.profiles[:, design.variables == j] for j in range(n_features)],
        shrunk=smoothing.shrinks,
        slopes_vary=surface.varies,
        bandwidth=surface.bandwidth,
        n_components=surface.n_components,
        scores=surface.cv_results,
        first_stage=first_stage,
    )
    return MarketFit(market, variables, data, surface)
