"""The Goldfeld-Quandt ratio and Moran's I on plain arrays, with their exact power.

``basis`` has orthonormal columns that span the design. A ``side`` is 1 for positive
dependence, -1 for negative and 0 for both.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse, stats

from skspatial.autocorrelation._quadratic import ratio_quantile, tails


def pvalue(lower: float, upper: float, side: int) -> float:
    """Pick a tail, or double the smaller."""
    return float({1: upper, -1: lower, 0: min(1, 2 * lower, 2 * upper)}[side])


def _free_directions(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the part of a block's span that regression on the design leaves."""
    if 0 in (vectors.shape[1], basis.shape[1]):
        return vectors
    left, singular, _ = np.linalg.svd(vectors.T @ basis)
    return vectors @ left[:, (singular > 1e-8).sum() :]


@dataclass(frozen=True)
class GoldfeldQuandt:
    """Orthonormal directions of the residuals in the high and low blocks."""

    high: np.ndarray
    low: np.ndarray

    @classmethod
    def build(cls, vectors: np.ndarray, block: np.ndarray, basis: np.ndarray) -> Self:
        return cls(*(_free_directions(vectors[:, block == b], basis) for b in (1, -1)))

    @property
    def df(self) -> tuple[int, int]:
        return self.high.shape[1], self.low.shape[1]

    def statistic(self, values: np.ndarray) -> np.ndarray:
        """Mur's equation 7 for each row of values, the high block over the low."""
        high, low = (np.mean((values @ b) ** 2, axis=-1) for b in (self.high, self.low))
        return high / np.maximum(low, 1e-30 * high + 1e-300)

    def pvalue(self, statistic: float, side: int) -> float:
        return pvalue(
            stats.f.cdf(statistic, *self.df), stats.f.sf(statistic, *self.df), side
        )

    def permutation_pvalue(
        self, values: np.ndarray, count: int, side: int, generator: np.random.Generator
    ) -> float:
        observed, below, above = self.statistic(values), 1, 1
        for start in range(0, count, 500):
            copies = np.tile(values, (min(500, count - start), 1))
            null = self.statistic(generator.permuted(copies, axis=1))
            below += int((null <= observed * (1 + 1e-9)).sum())
            above += int((null >= observed * (1 - 1e-9)).sum())
        return pvalue(below / (count + 1), above / (count + 1), side)

    def form(self, probability: float) -> np.ndarray:
        """Return D such that y'Dy > 0 just when the statistic exceeds a quantile."""
        critical = stats.f.ppf(probability, *self.df)
        high, low = (b @ b.T / b.shape[1] for b in (self.high, self.low))
        return high - critical * low


@dataclass(frozen=True)
class Moran:
    """Moran's I as the ratio u'Du / u'u, where u holds y's residual coordinates."""

    directions: np.ndarray
    numerator: np.ndarray
    eigenvalues: np.ndarray

    @classmethod
    def build(cls, w: sparse.csr_array, basis: np.ndarray) -> Self:
        n = w.shape[0]
        directions = linalg.null_space(basis.T) if basis.shape[1] else np.eye(n)
        numerator = directions.T @ ((w + w.T) @ directions) * n / (2 * w.sum())
        return cls(directions, numerator, np.linalg.eigvalsh(numerator))

    def test(self, values: np.ndarray, side: int) -> dict[str, float]:
        residuals = values @ self.directions
        statistic = residuals @ self.numerator @ residuals / (residuals @ residuals)
        return {
            "statistic": statistic,
            "expected": self.eigenvalues.mean(),
            "pvalue": pvalue(*tails(self.eigenvalues - statistic), side),
        }

    def form(self, probability: float) -> np.ndarray:
        """Return D such that y'Dy > 0 just when the statistic exceeds a quantile."""
        critical = ratio_quantile(self.eigenvalues, probability)
        inner = self.numerator - critical * np.eye(len(self.numerator))
        return self.directions @ inner @ self.directions.T


def exact_power(
    test: GoldfeldQuandt | Moran,
    w: sparse.csr_array,
    deltas: np.ndarray,
    process: str,
    alpha: float,
    side: int,
) -> np.ndarray:
    """Return the chance of rejecting for each delta, under normal innovations."""
    level = alpha if side else alpha / 2
    forms = [test.form(1 - level)] if side >= 0 else []
    forms += [-test.form(level)] if side <= 0 else []
    identity, dense, power = np.eye(w.shape[0]), w.toarray(), np.zeros(len(deltas))
    for position, delta in enumerate(deltas):
        spread = identity + delta * dense
        if process == "sar":
            spread = np.linalg.inv(identity - delta * dense)
        for form in forms:
            power[position] += tails(np.linalg.eigvalsh(spread.T @ form @ spread))[1]
    return np.minimum(power, 1)
