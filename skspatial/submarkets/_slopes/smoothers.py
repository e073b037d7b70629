"""Matrices that say how alike two zones' slopes should be.

Each function returns the matrix as a function of a bandwidth, and the bandwidths that
are worth trying. A cut-off uses the kernels, and shrinkage the correlations.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from skspatial._inputs import Locations, standardize_rows

Smoother = Callable[[float], np.ndarray]

_N_BANDWIDTHS = 8
_DIFFUSION_STEPS = (1, 2, 4, 8, 16, 32)


def _bandwidths(
    centers: Locations, distance: np.ndarray, *, spacings: float, extents: float
) -> np.ndarray:
    """Span from so many usual gaps between centres to so many lengths of the map."""
    to_others = np.where(distance > centers.tolerance(), distance, np.inf)
    to_nearest = to_others.min(axis=1)
    if not np.isfinite(to_nearest).all():  # The centres coincide, so any will do.
        return np.ones(1)
    shortest = spacings * float(np.median(to_nearest))
    return np.geomspace(shortest, extents * distance.max(), _N_BANDWIDTHS)


def gaussian_kernel(centers: Locations) -> tuple[Smoother, np.ndarray]:
    """Weigh the zones by a Gaussian of their distance, in rows that sum to one."""
    distance = centers.distance(cdist(centers.metric(), centers.metric()))

    def kernel(bandwidth: float) -> np.ndarray:
        squares = np.minimum((distance / bandwidth) ** 2, 200)  # against underflow
        weights = np.exp(-0.5 * squares)
        return weights / weights.sum(axis=1, keepdims=True)

    return kernel, _bandwidths(centers, distance, spacings=0.6, extents=1)


def diffusion_kernel(w: sparse.csr_array) -> tuple[Smoother, np.ndarray]:
    """Weigh the zones by a power of (I + W) / 2, the paper's equation 10.

    A zone that ``w`` already links to itself keeps that weight.
    """
    step = standardize_rows(w).toarray()
    step += np.diag(step.diagonal() == 0)
    step /= step.sum(axis=1, keepdims=True)

    def kernel(n_steps: float) -> np.ndarray:
        return np.linalg.matrix_power(step, int(n_steps))

    return kernel, np.array(_DIFFUSION_STEPS)


def matern_correlation(centers: Locations) -> tuple[Smoother, np.ndarray]:
    """Correlate the zones by the Matérn 5/2 function, whose range is the bandwidth.

    Ranges longer than the map give surfaces that are close to planes.
    """
    distance = cdist(centers.metric(), centers.metric())

    def correlation(bandwidth: float) -> np.ndarray:
        scaled = np.minimum(np.sqrt(5) / bandwidth * distance, 60)  # against underflow
        return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)

    return correlation, _bandwidths(centers, distance, spacings=1.5, extents=6)


def diffusion_correlation(w: sparse.csr_array) -> tuple[Smoother, np.ndarray]:
    """Correlate the zones as independent shocks do that spread along ``w``."""
    kernel, bandwidths = diffusion_kernel(w)

    def correlation(n_steps: float) -> np.ndarray:
        spread = kernel(n_steps)
        spread = spread / np.linalg.norm(spread, axis=1, keepdims=True)
        return spread @ spread.T

    return correlation, bandwidths
