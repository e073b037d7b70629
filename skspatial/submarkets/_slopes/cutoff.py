"""The paper's surfaces, which keep some components whole and drop the rest."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs import Table
from skspatial.submarkets._slopes import surface, tuning
from skspatial.submarkets._slopes.components import (
    fit_components,
    kernel_components,
    sieve_components,
)
from skspatial.submarkets._slopes.equations import own_slopes_differ
from skspatial.submarkets._slopes.smoothers import (
    Smoother,
    diffusion_kernel,
    gaussian_kernel,
)
from skspatial.submarkets._slopes.sums import Basis, Roles, ZoneData
from skspatial.submarkets._slopes.surface import Smoothing, Solution, Surface
from skspatial.submarkets._zones.making import zone_weights

# Endogenous weights may keep so many more components than the distance kernel does.
_EXTRA_COMPONENTS = 3
_INSTRUMENTS_PER_COMPONENT = 2


def _components_matter(data: ZoneData, basis: Basis, solution: Solution) -> bool:
    """Apply Wald's test to the components."""
    tested = basis.levels > 0
    root = solution.root[tested] * data.widening[basis.variables[tested], None]
    z = np.linalg.lstsq(root, solution.coefficients[tested])[0]
    return bool(stats.chi2.sf(z @ z, tested.sum()) < surface.SIGNIFICANCE)


def _kernel(zones: Table, smoothing: Smoothing) -> tuple[Smoother, np.ndarray]:
    """Return the kernel to tune, and the bandwidths to try."""
    if smoothing.w is None or smoothing.endogenous_w:
        kernel, bandwidths = gaussian_kernel(zones.located("The distance kernel"))
    else:
        kernel, bandwidths = diffusion_kernel(zone_weights(smoothing.w, zones))
    if smoothing.bandwidth is not None:
        bandwidths = np.array([smoothing.bandwidth])
    return kernel, bandwidths


def _surface(
    data: ZoneData,
    roles: Roles,
    components: list[np.ndarray],
    *,
    pooled: bool,
    bandwidth: float,
    cv_results: pd.DataFrame | None = None,
    exogenous_components: list[np.ndarray] | None = None,
) -> Surface:
    """Regress on the components that were chosen, and record how they were."""
    fit = partial(
        fit_components,
        roles=roles,
        components=components,
        pooled=pooled,
        exogenous_components=exogenous_components,
    )

    def refit(other_rows: ZoneData) -> np.ndarray:
        _, refitted = fit(other_rows)
        return refitted.coefficients

    basis, solution = fit(data)
    if basis.n_components == 0:
        varies = False
    elif pooled:
        varies = _components_matter(data, basis, solution)
    else:  # The components are the slopes themselves, so a constant one needs them too.
        varies = own_slopes_differ(data, roles)
    return Surface(
        basis=basis,
        solution=solution,
        refit=refit,
        design=basis,
        bandwidth=bandwidth,
        n_components=basis.n_components,
        cv_results=cv_results,
        varies=varies,
    )


def _instrumented_components(
    data: ZoneData,
    roles: Roles,
    zones: Table,
    smoothing: Smoothing,
    distance_kernel: np.ndarray,
    cut_off: int,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the components of endogenous weights, and those that instrument them.

    ``cut_off`` is the one that was given, or else the best for the distance kernel.
    """
    most = cut_off + _EXTRA_COMPONENTS
    n_instruments = _INSTRUMENTS_PER_COMPONENT * most
    exogenous = kernel_components(data, roles, distance_kernel, n_instruments)
    diffusion, _ = diffusion_kernel(zone_weights(smoothing.w, zones))
    one_step = diffusion(1)
    if smoothing.n_components is None:
        most = min(most, exogenous[0].shape[1])
        candidates = kernel_components(data, roles, one_step, most)
        cut_off = tuning.instrumented_cut_off(data, roles, candidates, exogenous)
    return kernel_components(data, roles, one_step, cut_off), exogenous


def fit_kernel(
    data: ZoneData, roles: Roles, zones: Table, smoothing: Smoothing
) -> Surface:
    """Follow section 4.3 of Bhattacharjee et al. (2016)."""
    kernel, bandwidths = _kernel(zones, smoothing)
    if smoothing.n_components is None or len(bandwidths) > 1:
        cv_results = tuning.cross_validate(data, roles, kernel, bandwidths, smoothing)
        bandwidth, cut_off = tuning.best_setting(cv_results)
    else:
        cv_results = None
        bandwidth = float(bandwidths[0])
        cut_off = smoothing.n_components

    if smoothing.endogenous_w:
        components, exogenous = _instrumented_components(
            data, roles, zones, smoothing, kernel(bandwidth), cut_off
        )
    else:
        components = kernel_components(data, roles, kernel(bandwidth), cut_off)
        exogenous = None
    return _surface(
        data,
        roles,
        components,
        pooled=True,
        bandwidth=bandwidth,
        cv_results=cv_results,
        exogenous_components=exogenous,
    )


def fit_sieve(
    data: ZoneData, roles: Roles, zones: Table, smoothing: Smoothing
) -> Surface:
    """Follow section 5.2, at the given bandwidth or else a middling one."""
    kernel, bandwidths = _kernel(zones, smoothing)
    bandwidth = float(bandwidths[(len(bandwidths) - 1) // 2])
    most = len(zones) if smoothing.n_components is None else smoothing.n_components
    components = sieve_components(data, roles, kernel(bandwidth), most)
    return _surface(data, roles, components, pooled=False, bandwidth=bandwidth)
