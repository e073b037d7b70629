"""Error laws and spatial processes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from skspatial import _inputs as inputs
from skspatial._runtime.memory import check_memory


def _mixture(rng: np.random.Generator, *parts: np.ndarray) -> np.ndarray:
    """Average the parts, with uniform random shares for each row."""
    shares = rng.dirichlet(np.ones(len(parts)), size=len(parts[0]))
    return (shares * np.column_stack(parts)).sum(axis=1)


_LAWS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "chi2(1)": lambda rng, n: rng.chisquare(1, n),
    "chi2(2)": lambda rng, n: rng.chisquare(2, n),
    "beta": lambda rng, n: rng.beta(0.5, 0.5, n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "binomial": lambda rng, n: rng.binomial(n, 0.1, n).astype(float),
    "chi2(1)+t": lambda rng, n: _mixture(
        rng, rng.chisquare(1, n), rng.standard_t(2, n)
    ),
    "chi2(2)+t": lambda rng, n: _mixture(
        rng, rng.chisquare(2, n), rng.standard_t(2, n)
    ),
    "chi2(2)+t+uniform": lambda rng, n: _mixture(
        rng, rng.chisquare(2, n), rng.standard_t(2, n), rng.uniform(size=n)
    ),
    "heteroskedastic": lambda rng, n: rng.normal(scale=np.sqrt(rng.uniform(size=n))),
}
ERROR_LAWS = tuple(_LAWS)


def make_errors(n: int, law: str = "normal", *, random_state: Any = None) -> np.ndarray:
    """Draw independent errors from a law of the scan papers. They are not centred.

    Parameters
    ----------
    n : int
        The number of errors.
    law : str, default="normal"
        One of ``ERROR_LAWS``. "beta" is Beta(1/2, 1/2) and "binomial" is B(n, 0.1).
        Names with a plus average their parts with uniform random shares, and t has two
        degrees of freedom. "heteroskedastic" is normal with variances from U(0, 1).
    random_state : int, RandomState or Generator, optional
        The seed of the draws.

    Examples
    --------
    >>> make_errors(4, "binomial", random_state=0).shape
    (4,)
    """
    inputs.check_option("law", law, ERROR_LAWS)
    return _LAWS[law](
        inputs.make_generator(random_state), inputs.check_integer("n", n, 1)
    )


def _per_row(given: Any, n: int, name: str) -> np.ndarray:
    """Read one number for all the rows, or one for each."""
    if np.ndim(given) == 0:
        given = np.full(n, given)
    return inputs.read_vector(given, n, None, name)


def make_dependent(
    w: Any,
    process: str = "sar",
    parameter: Any = 0.5,
    *,
    mean: Any = 0.0,
    errors: Any = None,
    homoskedastic: bool = False,
    row_standardize: bool = True,
    random_state: Any = None,
) -> np.ndarray:
    """Draw a spatially dependent response.

    Parameters
    ----------
    w : W, Graph or sparse matrix
        The weights, W.
    process : {"sar", "sem", "sma"}, default="sar"
        With P = diag(parameter) W, the response is (I - P)⁻¹ (mean + errors),
        mean + (I - P)⁻¹ errors, or mean + (I + P) errors.
    parameter : float or array-like of shape (n,), default=0.5
        The strength of the dependence, for all the rows or for each.
    mean : float or array-like of shape (n,), default=0
        The part of the response that features explain.
    errors : array-like of shape (n,), optional
        The default is standard normal.
    homoskedastic : bool, default=False
        Divide each row by the standard deviation that the process gives it, as in
        Theorem 2 of Chasco et al. (2018). For "sar" that includes the mean. It needs
        an n-by-n array.
    row_standardize : bool, default=True
        Whether to scale each row of the weights to sum to one.
    random_state : int, RandomState or Generator, optional
        The seed of the errors, if they are not given.

    Examples
    --------
    >>> from skspatial.datasets import make_lattice
    >>> cells, w = make_lattice(100)
    >>> make_dependent(w, "sem", 0.8, random_state=0).shape
    (100,)
    """
    inputs.check_option("process", process, ["sar", "sem", "sma"])
    matrix, _ = inputs.read_weights(w)
    if row_standardize:
        matrix = inputs.standardize_rows(matrix)
    n = matrix.shape[0]
    if errors is None:
        errors = make_errors(n, random_state=random_state)
    parameter = _per_row(parameter, n, "parameter")
    mean = _per_row(mean, n, "mean")
    errors = _per_row(errors, n, "errors")

    identity = sparse.eye_array(n)
    lag = sparse.diags_array(parameter) @ matrix
    if process == "sma":
        spread = (identity + lag).dot
    else:
        spread = splu(sparse.csc_array(identity - lag)).solve
    scale = np.ones(n)
    if homoskedastic:
        check_memory(24.0 * n * n, "homoskedastic=True", "Use a smaller map.")
        scale = np.linalg.norm(spread(np.eye(n)), axis=1)
    if process == "sar":
        return spread(mean + errors) / scale
    return mean + spread(errors) / scale
