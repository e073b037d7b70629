"""The lags of the features, Wx, which are also called Durbin terms."""

import numpy as np
from scipy import sparse

from skspatial._inputs import list_some
from skspatial._runtime.warning import warn


def lag_origins(
    weights: sparse.csr_array, features: np.ndarray, *, standardized: bool
) -> np.ndarray:
    """Return, for each feature, the lag of a row that has no neighbours.

    Standardised weights make a lag an average. Zero would then be an outlier that moves
    with the feature's origin, so such a row takes the other rows' mean lag. Otherwise a
    lag is a sum, and that of no rows is zero.
    """
    if not standardized:
        return np.zeros(features.shape[1])
    has_neighbours = weights.sum(axis=1) > 0
    return (weights @ features)[has_neighbours].mean(axis=0)


def training_lags(
    weights: sparse.csr_array,
    features: np.ndarray,
    origins: np.ndarray,
    modelled: np.ndarray,
) -> np.ndarray:
    """Return the features' lags. Rows that are not modelled take the others' mean."""
    lags = origins + weights @ (features - origins)
    lags[~modelled] = lags[modelled].mean(axis=0)
    return lags


def warn_if_lags_measure_sums(
    row_sums: np.ndarray, features: np.ndarray, names: list[str]
) -> None:
    """Warn of features whose lags say more of the weights than of the neighbours."""
    are_uneven = np.ptp(row_sums) > 1e-6 * row_sums.max()
    is_far = np.abs(features.mean(axis=0)) > features.std(axis=0)
    if are_uneven and is_far.any():
        warn(
            f"The rows of w have unequal sums and {list_some(np.array(names)[is_far])} "
            "lie far from zero, so their lags mostly measure those sums, and the fit "
            "depends on their origins."
        )
