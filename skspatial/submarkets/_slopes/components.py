"""The paper's principal components, and the regression on the leading ones.

Components are passed about as a list with a matrix of profiles for each varying
feature, the leading component first.
"""

import numpy as np

from skspatial.submarkets._slopes.least_squares import solve
from skspatial.submarkets._slopes.sums import Basis, Roles, Terms, ZoneData, pooled_term
from skspatial.submarkets._slopes.surface import Solution


def no_components(data: ZoneData) -> list[np.ndarray]:
    """Return components that leave every slope pooled."""
    return [np.empty((data.n_zones, 0))]


def kernel_components(
    data: ZoneData, roles: Roles, kernel: np.ndarray, most: int
) -> list[np.ndarray]:
    """Return the leading components of x times its zone's kernel row (section 4.3)."""
    components = []
    for feature in roles.varying:
        squares = data.products[:, feature, feature]
        values, vectors = np.linalg.eigh(kernel.T @ (kernel * squares[:, None]))
        above_rounding = np.flatnonzero(values > 1e-11 * values[-1])
        leading = above_rounding[::-1][:most]
        components.append(kernel @ vectors[:, leading] / np.sqrt(values[leading]))
    return components or no_components(data)


def identified_zones(data: ZoneData, roles: Roles) -> np.ndarray:
    """Mark the zones whose own rows determine every varying slope."""
    products = data.products[:, roles.varying][:, :, roles.exogenous_varying]
    return np.linalg.svd(products, compute_uv=False).min(axis=1, initial=1) > 1e-9


def sieve_components(
    data: ZoneData, roles: Roles, kernel: np.ndarray, most: int
) -> list[np.ndarray]:
    """Return the components of section 5.2, which are single zones, small ones first.

    A zone that cannot have slopes of its own borrows the others' by the kernel.
    """
    identified = identified_zones(data, roles)
    if not identified.any():
        raise ValueError(
            "No zone has enough variation for slopes of its own. Use larger zones, or "
            "method='kernel'."
        )
    profiles = (kernel[:, identified] + 1e-100) * data.counts[identified]
    profiles /= profiles.sum(axis=1, keepdims=True)
    profiles[identified] = np.eye(identified.sum())

    # The paper's functional regressor is x times this in a row's own zone.
    own_weight = kernel.diagonal()
    multiplier = ((1 - own_weight) / (data.counts * own_weight))[identified]
    components = []
    for feature in roles.varying:
        variances = multiplier**2 * data.products[identified, feature, feature]
        leading = np.argsort(-variances, kind="stable")[:most]
        components.append(profiles[:, leading])
    return components or no_components(data)


def component_basis(
    roles: Roles, components: list[np.ndarray], variables: list[int], *, pooled: bool
) -> Basis:
    """Return the controls, and ``variables`` times the components.

    The variables are the varying features or their instruments, and take the features'
    components in turn. With ``pooled``, each also has a pooled slope.
    """
    n_zones = len(components[0])
    parts = [pooled_term(control, n_zones) for control in roles.controls]
    if pooled:
        parts += [pooled_term(variable, n_zones) for variable in variables]
    if roles.varying:
        for position, variable in enumerate(variables):
            own = components[position % len(components)]
            parts.append(Terms(own, variable, levels=1 + np.arange(own.shape[1])))
    return Basis.stack(parts, n_zones)


def fit_components(
    data: ZoneData,
    roles: Roles,
    components: list[np.ndarray],
    *,
    pooled: bool,
    exogenous_components: list[np.ndarray] | None = None,
) -> tuple[Basis, Solution]:
    """Regress jointly on the controls and the components.

    ``exogenous_components`` instrument those that come from endogenous weights.
    """
    basis = component_basis(roles, components, roles.varying, pooled=pooled)
    endogenous_w = exogenous_components is not None
    instruments = None
    if roles.instruments or endogenous_w:
        instruments = component_basis(
            roles,
            exogenous_components or components,
            roles.exogenous_varying,
            pooled=pooled,
        )
    solution = solve(
        data, basis, instruments, n_controls=len(roles.controls), by_zone=endogenous_w
    )
    return basis, solution
