"""What a fit of the slope surface is given and returns, and the zones' kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from skspatial._inputs import Locations, standardize_rows
from skspatial.submarkets._sums import Basis, Solution, ZoneData

# A matrix between the zones, as a function of the bandwidth.
Kernel = Callable[[float], np.ndarray]


@dataclass(frozen=True)
class Smoothing:
    """The parameters of a surface, with None for "auto"."""

    method: str
    bandwidth: float | None
    n_components: int | None
    w: Any
    endogenous_w: bool
    verbose: bool

    @property
    def shrinks(self) -> bool:
        automatic = self.bandwidth is None and self.n_components is None
        return automatic and self.method == "kernel" and not self.endogenous_w


@dataclass(frozen=True)
class Surface:
    """A fitted surface, on the unit scale of its ``ZoneData``.

    ``refit`` gives the coefficients for other rows of the same zones, with no new
    tuning. ``design`` spans what the fit took out of y, and ``varies`` says whether
    the slopes evidently differ between zones.
    """

    basis: Basis
    solution: Solution
    refit: Callable[[ZoneData], np.ndarray]
    design: Basis
    bandwidth: float
    n_components: int
    scores: pd.DataFrame | None
    varies: bool


def _spacing(centers: Locations, distance: np.ndarray) -> float | None:
    """Return the usual distance to the next centre, unless all coincide."""
    apart = np.where(distance > centers.tolerance(), distance, np.inf).min(axis=1)
    return float(np.median(apart)) if np.isfinite(apart).all() else None


def gaussian_kernel(centers: Locations) -> tuple[Kernel, np.ndarray]:
    """Return the kernel as a function of bandwidth, and the bandwidths worth trying."""
    distance = centers.distance(cdist(centers.metric(), centers.metric()))

    def kernel(bandwidth: float) -> np.ndarray:
        weights = np.exp(-0.5 * np.minimum((distance / bandwidth) ** 2, 200))
        return weights / weights.sum(axis=1, keepdims=True)

    if (spacing := _spacing(centers, distance)) is None:
        return kernel, np.ones(1)
    return kernel, np.geomspace(0.6 * spacing, distance.max(), 8)


def diffusion_kernel(w: sparse.csr_array) -> tuple[Kernel, np.ndarray]:
    """Return powers of I + W, the paper's equation 10, and the powers worth trying."""
    step = standardize_rows(w).toarray()
    step += np.diag(step.diagonal() == 0)
    step /= step.sum(axis=1, keepdims=True)
    return lambda steps: np.linalg.matrix_power(step, int(steps)), 2 ** np.arange(6)


def matern_correlation(centers: Locations) -> tuple[Kernel, np.ndarray]:
    """Return the Matérn 5/2 correlation, and the ranges worth trying.

    Ranges longer than the map give surfaces that are close to planes.
    """
    distance = cdist(centers.metric(), centers.metric())

    def correlation(reach: float) -> np.ndarray:
        scaled = np.minimum(np.sqrt(5) / reach * distance, 60)
        return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)

    if (spacing := _spacing(centers, distance)) is None:
        return correlation, np.ones(1)
    return correlation, np.geomspace(1.5 * spacing, 6 * distance.max(), 8)


def diffusion_correlation(w: sparse.csr_array) -> tuple[Kernel, np.ndarray]:
    """Return the correlation of independent shocks that spread along w."""
    kernel, tried = diffusion_kernel(w)

    def correlation(steps: float) -> np.ndarray:
        spread = kernel(steps)
        spread = spread / np.linalg.norm(spread, axis=1, keepdims=True)
        return spread @ spread.T

    return correlation, tried
