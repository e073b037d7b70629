"""The choice of a bandwidth and a cut-off by cross-validation."""

import numpy as np
import pandas as pd
from tqdm import tqdm

from skspatial.submarkets._slopes.components import component_basis, kernel_components
from skspatial.submarkets._slopes.least_squares import leave_one_out, leave_zones_out
from skspatial.submarkets._slopes.smoothers import Smoother
from skspatial.submarkets._slopes.sums import Roles, ZoneData
from skspatial.submarkets._slopes.surface import Smoothing

MOST_AUTO_COMPONENTS = 150
_ROWS_PER_COMPONENT = 3
_N_CUT_OFFS = 20


def _cut_offs_to_try(data: ZoneData, roles: Roles) -> np.ndarray:
    """Return zero, and counts that grow geometrically to what the rows can bear."""
    df = data.n_rows - data.n_zones - len(roles.controls)
    affordable = df // _ROWS_PER_COMPONENT // max(len(roles.varying), 1)
    most = min(data.n_zones, MOST_AUTO_COMPONENTS, affordable)
    counts = np.geomspace(1, max(most, 1), _N_CUT_OFFS).round().astype(int)
    return np.unique(np.append(0, counts[counts <= most]))


def cross_validate(
    data: ZoneData,
    roles: Roles,
    kernel: Smoother,
    bandwidths: np.ndarray,
    smoothing: Smoothing,
) -> pd.DataFrame:
    """Score bandwidths and cut-offs. With instruments, the reduced form is scored."""
    if smoothing.n_components is None:
        cut_offs = _cut_offs_to_try(data, roles)
    else:
        cut_offs = np.array([smoothing.n_components])
    held_out_error = leave_zones_out if smoothing.endogenous_w else leave_one_out

    rows = []
    for bandwidth in tqdm(bandwidths, desc="Bandwidths", disable=not smoothing.verbose):
        components = kernel_components(data, roles, kernel(bandwidth), cut_offs[-1])
        basis = component_basis(roles, components, roles.exogenous_varying, pooled=True)
        possible = np.unique(np.minimum(cut_offs, basis.n_components))
        mean_squares = np.maximum(held_out_error(data, basis, possible), 0)
        for cut_off, mean_square in zip(possible, mean_squares, strict=True):
            rows.append((bandwidth, cut_off, np.sqrt(mean_square) * data.scales[-1]))
    table = pd.DataFrame(rows, columns=["bandwidth", "n_components", "rmse"])

    # The least of many errors is often a rough surface's luck, so each parameter is
    # charged a further 1/n of the mean squared error.
    charge = table["n_components"] * len(roles.varying) / data.n_rows
    return table.assign(penalized_rmse=table["rmse"] * np.sqrt(1 + charge))


def best_setting(cv_results: pd.DataFrame) -> tuple[float, int]:
    """Return the best bandwidth and cut-off; among equals, the smoothest."""
    rmse = cv_results["penalized_rmse"]
    equals = cv_results[rmse <= rmse.min() * (1 + 1e-7)]
    equals = equals.sort_values(["n_components", "bandwidth"], ascending=[True, False])
    best = equals.iloc[0]
    return float(best["bandwidth"]), int(best["n_components"])


def instrumented_cut_off(
    data: ZoneData,
    roles: Roles,
    components: list[np.ndarray],
    exogenous_components: list[np.ndarray],
) -> int:
    """Choose how many components of endogenous weights to keep.

    Only their projections on the instruments are scored, since the components
    themselves would be rewarded for following the zones' shocks.
    """
    projected = list(components)
    for position, feature in enumerate(roles.varying):
        instruments = np.column_stack(
            [np.ones(data.n_zones), exogenous_components[position]]
        )
        weights = np.sqrt(data.products[:, feature, feature])[:, None]
        slopes = np.linalg.lstsq(weights * instruments, weights * components[position])
        projected[position] = instruments @ slopes[0]
    basis = component_basis(roles, projected, roles.exogenous_varying, pooled=True)
    cut_offs = np.arange(components[0].shape[1] + 1)
    return int(leave_zones_out(data, basis, cut_offs).argmin())
