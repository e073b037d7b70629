"""The paper's principal components, and the regression on the leading ones."""

import numpy as np

from skspatial.submarkets._roles import Roles
from skspatial.submarkets._sums import Basis, Solution, ZoneData, solve


def _components(kernel: np.ndarray, squares: np.ndarray, most: int) -> np.ndarray:
    """Return the zone profiles of the leading components of x times its kernel row."""
    values, vectors = np.linalg.eigh(kernel.T @ (kernel * squares[:, None]))
    chosen = np.flatnonzero(values > 1e-11 * values[-1])[::-1][:most]
    return kernel @ vectors[:, chosen] / np.sqrt(values[chosen])


def stack_profiles(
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


def fit_components(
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
    basis, instruments = stack_profiles(roles, profiles, roles.varying, pooled), None
    if roles.instruments or exogenous_profiles:
        variables = roles.instruments or roles.varying
        instruments = stack_profiles(
            roles, exogenous_profiles or profiles, variables, pooled
        )
    by_zone = exogenous_profiles is not None
    return basis, solve(
        data, basis, instruments, n_controls=len(roles.controls), by_zone=by_zone
    )
