"""P-values among draws of the null, for errors that are not normal of one variance."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import sparse

from skspatial.autocorrelation._quadratic import Tails

N_FLIPS = 4999
_DRAWS_AT_ONCE = 500
_STEPS_TO_BREAK_TIES = 8


def _batch_sizes(n_draws: int) -> list[int]:
    starts = range(0, n_draws, _DRAWS_AT_ONCE)
    return [min(_DRAWS_AT_ONCE, n_draws - start) for start in starts]


def _ranks(values: np.ndarray, w: sparse.csr_array) -> np.ndarray:
    """Rank the rows by their values' size, and equal ones by those ever farther off."""
    links = w + w.T
    links /= links.sum(axis=1).max()
    keys = [values**2 / np.mean(values**2)]
    for _ in range(_STEPS_TO_BREAK_TIES):
        keys.append(links @ keys[-1])
    # lexsort goes by its last key first. Without rounding, no values would be equal.
    return np.argsort(np.lexsort(np.round(keys[::-1], 8)))


def flipped_signs(
    residuals: np.ndarray, basis: np.ndarray, w: sparse.csr_array
) -> Iterator[np.ndarray]:
    """Yield batches of draws, in which each row keeps the size of its own error.

    Dividing by the root of one less the leverage restores what the fit took from it.
    The signs have a fixed seed and are dealt by rank, so neither the run nor the order
    of the rows changes them.
    """
    leverage = (basis**2).sum(axis=1)
    errors = residuals / np.sqrt(np.maximum(1 - leverage, 1e-8))
    ranks = _ranks(errors, w)
    generator = np.random.default_rng(0)
    for size in _batch_sizes(N_FLIPS):
        is_flipped = generator.integers(2, size=(size, len(errors)), dtype=bool)
        yield errors * (1 - 2.0 * is_flipped[:, ranks])


def shuffles(
    residuals: np.ndarray, n_draws: int, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield batches of draws, in which the residuals change places."""
    for size in _batch_sizes(n_draws):
        yield generator.permuted(np.tile(residuals, (size, 1)), axis=1)


def tails_among(
    draws: Iterable[np.ndarray],
    statistic: Callable[[np.ndarray], np.ndarray],
    residuals: np.ndarray,
) -> Tails:
    """Return the tails of the residuals' statistic. They count as one more draw."""
    observed = statistic(residuals)
    null = np.hstack([observed, *map(statistic, draws)])
    tied = np.isclose(null, observed, rtol=1e-9, atol=1e-12)
    return Tails(np.mean(tied | (null < observed)), np.mean(tied | (null > observed)))
