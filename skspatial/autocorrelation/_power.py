"""The exact power of both tests, when the errors follow a spatial process.

For standard normal u, the errors are (I - delta W)⁻¹ u in the autoregressive process,
"sar", and (I + delta W) u in the moving average, "sma".
"""

import numpy as np
from scipy import sparse
from tqdm import tqdm

from skspatial.autocorrelation._quadratic import tails
from skspatial.autocorrelation._statistics import GoldfeldQuandt, Moran


def invertible_range(
    w: sparse.csr_array, symmetrised_eigenvalues: np.ndarray, process: str
) -> tuple[float, float]:
    """Return the open interval of delta, about zero, in which a process inverts."""
    is_symmetric = (w != w.T).nnz == 0
    if is_symmetric:
        eigenvalues = symmetrised_eigenvalues
    else:
        eigenvalues = np.linalg.eigvals(w.toarray()).real
    with np.errstate(divide="ignore"):  # links that run one way leave them all zero
        low = float(-1 / np.abs(eigenvalues.min()))
        high = float(1 / eigenvalues.max())
    if process == "sar":
        return low, high
    return -high, -low


def exact_power(
    test: GoldfeldQuandt | Moran,
    w: sparse.csr_array,
    deltas: np.ndarray,
    process: str,
    alpha: float,
    side: int,
    verbose: bool = False,
) -> np.ndarray:
    """Return the chance of rejecting for each delta.

    The test rejects on a side just when a quadratic form in the errors is positive, and
    that is another quadratic form in u.
    """
    level = alpha / 2 if side == 0 else alpha
    forms = []
    if side >= 0:
        forms.append(test.form(1 - level))
    if side <= 0:
        forms.append(-test.form(level))
    identity = np.eye(w.shape[0])
    dense = w.toarray()
    power = np.zeros(len(deltas))
    for position, delta in enumerate(tqdm(deltas, "Power", disable=not verbose)):
        if process == "sar":
            to_errors = np.linalg.inv(identity - delta * dense)
        else:
            to_errors = identity + delta * dense
        for form in forms:
            coefficients = np.linalg.eigvalsh(to_errors.T @ form @ to_errors)
            power[position] += tails(coefficients).upper
    return np.minimum(power, 1)


def deltas_to_draw(low: float, high: float, n_rows: int) -> np.ndarray:
    """Return values of delta, within its range, over which the power curves rise."""
    n_steps = 16 if n_rows <= 300 else 5  # each costs the cube of the rows
    shares = np.linspace(0, 0.97, n_steps)
    if n_rows > 100:  # the power rises within a narrow range
        shares *= (100 / n_rows) ** 0.4
    lowest = max(low, -3 * high)
    return np.concatenate([lowest * shares[:0:-1], high * shares])
