"""The paper's surfaces, which keep some components whole and drop the rest."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Table
from skspatial.submarkets._components import (
    fit_components,
    identified_zones,
    kernel_profiles,
    sieve_profiles,
)
from skspatial.submarkets._roles import Roles
from skspatial.submarkets._sums import Basis, Solution, ZoneData
from skspatial.submarkets._surface import (
    Kernel,
    Smoothing,
    Surface,
    diffusion_kernel,
    gaussian_kernel,
)
from skspatial.submarkets._tuning import (
    best_setting,
    cross_validate,
    instrumented_cut_off,
)
from skspatial.submarkets._zones import zone_weights


def _slopes_vary(basis: Basis, fit: Solution) -> bool:
    """Apply Wald's test to the components, at 0.1% since they may have been chosen."""
    own = basis.levels > 0
    scores = np.linalg.lstsq(fit.root[own], fit.coefficients[own])[0]
    return bool(own.any() and stats.chi2.sf(scores @ scores, own.sum()) < 0.001)


def _kernel(zones: Table, smoothing: Smoothing) -> tuple[Kernel, np.ndarray]:
    """Return the kernel to tune, and the bandwidths to try."""
    if smoothing.w is None or smoothing.endogenous_w:
        kernel, tried = gaussian_kernel(zones.located("The distance kernel"))
    else:
        kernel, tried = diffusion_kernel(zone_weights(smoothing.w, zones))
    given = smoothing.bandwidth
    return kernel, tried if given is None else np.array([given])


def _surface(
    data: ZoneData,
    roles: Roles,
    bandwidth: float,
    scores: pd.DataFrame | None,
    **components: Any,
) -> Surface:
    """Fit with the keywords of ``fit_components``."""
    basis, solution = fit_components(data, roles, **components)
    return Surface(
        basis=basis,
        solution=solution,
        refit=lambda rows: fit_components(rows, roles, **components)[1].coefficients,
        design=basis,
        bandwidth=bandwidth,
        n_components=int(basis.levels.max(initial=0)),
        scores=scores,
        varies=_slopes_vary(basis, solution),
    )


def fit_kernel(
    data: ZoneData, roles: Roles, zones: Table, smoothing: Smoothing
) -> Surface:
    """Follow section 4.3 of Bhattacharjee et al. (2016)."""
    (kernel, tried), count = _kernel(zones, smoothing), smoothing.n_components
    scores, bandwidth = None, float(tried[0])
    if count is None or len(tried) > 1:
        scores = cross_validate(
            data,
            roles,
            kernel,
            tried,
            count,
            by_zone=smoothing.endogenous_w,
            verbose=smoothing.verbose,
        )
        bandwidth, count = best_setting(scores)
    smoother, exogenous = kernel(bandwidth), None
    if smoothing.endogenous_w:
        exogenous = kernel_profiles(data, roles, smoother, 2 * count + 6)
        diffusion, _ = diffusion_kernel(zone_weights(smoothing.w, zones))
        smoother = diffusion(1)
        if smoothing.n_components is None:
            most = min(count + 3, exogenous[0].shape[1])
            found = kernel_profiles(data, roles, smoother, most)
            count = instrumented_cut_off(data, roles, found, exogenous)
    return _surface(
        data,
        roles,
        bandwidth,
        scores,
        profiles=kernel_profiles(data, roles, smoother, count),
        pooled=True,
        exogenous_profiles=exogenous,
    )


def fit_sieve(
    data: ZoneData, roles: Roles, zones: Table, smoothing: Smoothing
) -> Surface:
    """Follow section 5.2. Zones that cannot have slopes borrow them by the kernel."""
    kernel, tried = _kernel(zones, smoothing)
    bandwidth = float(tried[(len(tried) - 1) // 2])
    smoother, known = kernel(bandwidth), identified_zones(data, roles)
    if not known.any():
        raise ValueError(
            "No zone has enough variation for slopes of its own. Use larger zones, "
            "fewer varying features or method='kernel'."
        )
    borrow = (smoother[:, known] + 1e-100) * data.counts[known]
    borrow /= borrow.sum(axis=1, keepdims=True)
    borrow[known] = np.eye(known.sum())
    most = len(zones) if smoothing.n_components is None else smoothing.n_components
    profiles = sieve_profiles(data, roles, smoother, borrow, most)
    return _surface(data, roles, bandwidth, None, profiles=profiles, pooled=False)
