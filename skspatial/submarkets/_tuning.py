"""The choice of a bandwidth and a cut-off by cross-validation."""

import numpy as np
import pandas as pd
from tqdm import tqdm

from skspatial.submarkets._components import kernel_profiles, stack_profiles
from skspatial.submarkets._roles import Roles
from skspatial.submarkets._sums import ZoneData, leave_one_out, leave_zones_out
from skspatial.submarkets._surface import Kernel

MOST_AUTO_COMPONENTS = 150


def cross_validate(
    data: ZoneData,
    roles: Roles,
    kernel: Kernel,
    bandwidths: np.ndarray,
    n_components: int | None,
    *,
    by_zone: bool,
    verbose: bool,
) -> pd.DataFrame:
    """Score bandwidths and cut-offs. With instruments, the reduced form is scored."""
    spare = (data.counts.sum() - len(data.counts) - len(roles.controls)) // 3
    most = min(
        len(data.counts), MOST_AUTO_COMPONENTS, spare // max(len(roles.varying), 1)
    )
    cuts = np.unique(np.append(0, np.geomspace(1, max(most, 1), 20).round())).astype(
        int
    )
    cuts = cuts[cuts <= most] if n_components is None else np.array([n_components])
    error = leave_zones_out if by_zone else leave_one_out
    rows: list[tuple[float, int, float]] = []
    for bandwidth in tqdm(bandwidths, desc="Bandwidths", disable=not verbose):
        profiles = kernel_profiles(data, roles, kernel(bandwidth), cuts[-1])
        basis = stack_profiles(
            roles, profiles, roles.instruments or roles.varying, pooled=True
        )
        usable = np.unique(np.minimum(cuts, basis.levels.max(initial=0)))
        scores = np.sqrt(np.maximum(error(data, basis, usable), 0)) * data.scales[-1]
        rows += zip([bandwidth] * len(usable), usable, scores, strict=True)
    table = pd.DataFrame(rows, columns=["bandwidth", "n_components", "rmse"])
    # The least of many errors is often a rough surface's luck, so each parameter is
    # charged a further 1/n of the mean squared error.
    charge = table["n_components"] * len(roles.varying) / data.counts.sum()
    return table.assign(penalized_rmse=table["rmse"] * np.sqrt(1 + charge))


def best_setting(scores: pd.DataFrame) -> tuple[float, int]:
    """Return the best bandwidth and cut-off; among equals, the smoothest."""
    best = scores[(error := scores["penalized_rmse"]) <= error.min() * (1 + 1e-7)]
    row = best.sort_values(["n_components", "bandwidth"], ascending=[True, False]).iloc[
        0
    ]
    return float(row["bandwidth"]), int(row["n_components"])


def instrumented_cut_off(
    data: ZoneData,
    roles: Roles,
    profiles: list[np.ndarray],
    exogenous: list[np.ndarray],
) -> int:
    """Choose how many components of endogenous weights to keep.

    Only their projections on the instruments are scored, since the components
    themselves would be rewarded for following the zones' shocks.
    """
    projected = []
    for variable, own, sources in zip(roles.varying, profiles, exogenous, strict=False):
        root = np.sqrt(data.products[:, variable, [variable]])
        sources = np.column_stack([np.ones(len(own)), sources])
        projected.append(sources @ np.linalg.lstsq(root * sources, root * own)[0])
    basis = stack_profiles(
        roles, projected or profiles, roles.instruments or roles.varying, True
    )
    return int(
        leave_zones_out(data, basis, np.arange(profiles[0].shape[1] + 1)).argmin()
    )
