"""The slope surface on plain arrays: kernels, components, and the choice of both."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from tqdm import tqdm

from skspatial._inputs import Locations, standardize_rows
from skspatial.submarkets._sums import (
    Basis,
    Solution,
    ZoneData,
    leave_one_out,
    leave_zones_out,
    solve,
)

Kernel = Callable[[float], np.ndarray]

MOST_AUTO_COMPONENTS = 150


@dataclass(frozen=True)
class Roles:
    """The positions of the variables in a ``ZoneData``."""

    varying: list[int]
    controls: list[int]
    instruments: list[int]


def gaussian_kernel(centers: Locations) -> tuple[Kernel, np.ndarray]:
    """Return the kernel as a function of bandwidth, and the bandwidths worth trying."""
    distance = centers.distance(cdist(centers.metric(), centers.metric()))

    def kernel(bandwidth: float) -> np.ndarray:
        weights = np.exp(-0.5 * np.minimum((distance / bandwidth) ** 2, 200))
        return weights / weights.sum(axis=1, keepdims=True)

    if distance.max() <= centers.tolerance():
        return kernel, np.ones(1)
    apart = np.where(distance > centers.tolerance(), distance, np.inf).min(axis=1)
    return kernel, np.geomspace(0.6 * np.median(apart), distance.max(), 8)


def diffusion_kernel(w: sparse.csr_array) -> tuple[Kernel, np.ndarray]:
    """Return powers of I + W, the paper's equation 10, and the powers worth trying."""
    step = standardize_rows(w).toarray()
    step += np.diag(step.diagonal() == 0)
    step /= step.sum(axis=1, keepdims=True)
    return lambda steps: np.linalg.matrix_power(step, int(steps)), 2 ** np.arange(6)


def _components(kernel: np.ndarray, squares: np.ndarray, most: int) -> np.ndarray:
    """Return the zone profiles of the leading components of x times its kernel row."""
    values, vectors = np.linalg.eigh(kernel.T @ (kernel * squares[:, None]))
    chosen = np.flatnonzero(values > 1e-11 * values[-1])[::-1][:most]
    return kernel @ vectors[:, chosen] / np.sqrt(values[chosen])


def _basis(
    roles: Roles, profiles: list[np.ndarray], variables: list[int], pooled: bool
) -> Basis:
    """Give each variable the profiles of the varying feature in its position."""
    n_zones = len(profiles[0])
    constant = roles.controls + (variables if pooled else [])
    parts: list[tuple[np.ndarray, int, np.ndarray]]
    parts = [(np.ones((n_zones, 1)), variable, np.zeros(1)) for variable in constant]
    for position, variable in enumerate(variables if roles.varying else []):
        own = profiles[position % len(profiles)]
        parts.append((own, variable, 1 + np.arange(own.shape[1])))
    return Basis.stack(parts, n_zones)


def kernel_profiles(
    data: ZoneData, roles: Roles, kernel: np.ndarray, most: int
) -> list[np.ndarray]:
    """Return each varying feature's components (section 4.3)."""
    profiles = [
        _components(kernel, data.products[:, v, v], most) for v in roles.varying
    ]
    return profiles or [np.empty((len(kernel), 0))]


def identified_zones(data: ZoneData, roles: Roles) -> np.ndarray:
    """Mark the zones whose own rows determine every varying slope."""
    variables = [roles.varying, roles.instruments or roles.varying]
    within = data.products[:, variables[0]][:, :, variables[1]]
    return np.linalg.svd(within, compute_uv=False).min(axis=1, initial=1) > 1e-9


def sieve_profiles(
    data: ZoneData, roles: Roles, kernel: np.ndarray, borrow: np.ndarray, most: int
) -> list[np.ndarray]:
    """Return the components of section 5.2, which are single zones, small ones first.

    ``borrow`` gives every zone's slope in terms of the identified zones'.
    """
    own = kernel.diagonal()
    spike = ((1 - own) / (data.counts * own))[
        identified := identified_zones(data, roles)
    ]
    variances = [spike**2 * data.products[identified, v, v] for v in roles.varying]
    profiles = [borrow[:, np.argsort(-v, kind="stable")[:most]] for v in variances]
    return profiles or [np.empty((len(kernel), 0))]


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
        basis = _basis(roles, profiles, roles.instruments or roles.varying, pooled=True)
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
    basis = _basis(
        roles, projected or profiles, roles.instruments or roles.varying, True
    )
    return int(
        leave_zones_out(data, basis, np.arange(profiles[0].shape[1] + 1)).argmin()
    )


def slopes_vary(basis: Basis, fit: Solution) -> bool:
    """Apply Wald's test to the components, at 0.1% since they may have been chosen."""
    own = basis.levels > 0
    scores = np.linalg.lstsq(fit.root[own], fit.coefficients[own])[0]
    return bool(own.any() and stats.chi2.sf(scores @ scores, own.sum()) < 0.001)


def instruments_disagree(data: ZoneData, roles: Roles) -> bool:
    """Apply Sargan's test, at 0.1%, to pooled two-stage least squares within zones."""
    spare = len(roles.instruments) - len(roles.varying)
    if spare < 1:
        return False
    gram = data.products.sum(axis=0)
    sources, x = roles.instruments + roles.controls, roles.varying + roles.controls
    projected = (
        gram[:, sources] @ np.linalg.lstsq(gram[sources][:, sources], gram[sources])[0]
    )
    contrast = np.eye(len(gram))[-1]
    contrast[x] = -np.linalg.lstsq(projected[x][:, x], projected[x, -1])[0]
    share = contrast @ projected @ contrast / (contrast @ gram @ contrast)
    return bool(stats.chi2.sf(share * (data.counts - 1).sum(), spare) < 0.001)


def fit_surface(
    data: ZoneData,
    roles: Roles,
    profiles: list[np.ndarray],
    *,
    pooled: bool,
    exogenous_profiles: list[np.ndarray] | None = None,
) -> tuple[Basis, Solution]:
    """Regress jointly on the controls and the components.

    ``exogenous_profiles`` instrument components that come from endogenous weights.
    """
    basis, instruments = _basis(roles, profiles, roles.varying, pooled), None
    if roles.instruments or exogenous_profiles:
        variables = roles.instruments or roles.varying
        instruments = _basis(roles, exogenous_profiles or profiles, variables, pooled)
    by_zone = exogenous_profiles is not None
    return basis, solve(
        data, basis, instruments, n_controls=len(roles.controls), by_zone=by_zone
    )
