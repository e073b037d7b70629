"""The functional regression with rows-by-zones arrays. It imports nothing of ours."""

import numpy as np


def kernel(xy, zone, bandwidth):
    centers = np.array([xy[zone == z].mean(axis=0) for z in np.unique(zone)])
    weights = np.exp(
        -((centers - centers[:, None]) ** 2).sum(axis=2) / (2 * bandwidth**2)
    )
    return weights / weights.sum(axis=1, keepdims=True)


def profiles(x, zone, weights, n_components):
    """Return each zone's value of the pooled slope and of the leading components."""
    dummies = np.eye(len(weights))[zone]
    within = x - dummies @ np.linalg.lstsq(dummies, x)[0]
    components = np.linalg.svd(within[:, None] * weights[zone], full_matrices=False)[2]
    return np.column_stack(
        [np.ones(len(weights)), weights @ components[:n_components].T]
    )


def design(x, controls, zone, basis):
    return np.column_stack(
        [x[:, None] * basis[zone], controls, np.eye(len(basis))[zone]]
    )


def least_squares(regressors, y, instruments=None):
    """Return the coefficients, their HC2 covariance, and the leave-one-out errors."""
    first = regressors
    if instruments is not None:
        first = instruments @ np.linalg.lstsq(instruments, regressors)[0]
    inverse = np.linalg.pinv(first)
    errors = y - regressors @ inverse @ y
    room = np.maximum(1 - (first * inverse.T).sum(axis=1), 1e-12)
    return inverse @ y, (inverse * errors**2 / room) @ inverse.T, errors / room
