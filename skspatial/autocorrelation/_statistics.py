"""The Goldfeld-Quandt ratio and Moran's I, on plain arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse, stats
from tqdm import tqdm

from skspatial._inputs import FittedModel
from skspatial._numerics.projection import column_basis
from skspatial.autocorrelation._quadratic import Tails, ratio_quantile, tails
from skspatial.autocorrelation._spectrum import HIGH, LOW

_PERMUTATIONS_AT_ONCE = 500


def pvalue_of_side(chances: Tails, side: int) -> float:
    """Pick a tail or, for both sides, double the smaller."""
    if side > 0:
        return float(chances.upper)
    if side < 0:
        return float(chances.lower)
    return float(min(1, 2 * chances.lower, 2 * chances.upper))


def _is_nearly_projected(values: np.ndarray, basis: np.ndarray) -> bool:
    """Tell whether values are more like least-squares residuals than like raw errors.

    A design explains none of the first. Each of its columns explains as much of the
    second as each remaining degree of freedom holds. The line is drawn half way.
    """
    n_rows, n_columns = basis.shape
    explained = np.sum((basis.T @ values) ** 2)
    remaining = np.sum(values**2) - explained
    return bool(explained * (n_rows - n_columns) < 0.5 * remaining * n_columns)


def design_basis(model: FittedModel, center: bool) -> np.ndarray:
    """Return the basis of what is regressed out of a model's innovations.

    That is the constant, if ``center``, and the model's design. But the design is left
    in where a penalty or a robust loss did so: a pattern that a lasso has shrunk away
    is a pattern in its residuals.
    """
    values = model.innovations
    constant = np.ones((len(values), 1 if center else 0))
    if model.design is None:
        return column_basis(constant)
    basis = column_basis(np.hstack([constant, model.design]))
    if model.short_of_least_squares:
        centered = values - values.mean() if center else values
        if not _is_nearly_projected(centered, basis):
            return column_basis(constant)
    return basis


def _free_directions(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the part of a block's span that regression on the design leaves."""
    if vectors.shape[1] == 0 or basis.shape[1] == 0:
        return vectors
    left, singular_values, _ = np.linalg.svd(vectors.T @ basis)
    rank = (singular_values > 1e-8).sum()
    return vectors @ left[:, rank:]


@dataclass(frozen=True)
class GoldfeldQuandt:
    """The ratio of the residual variances in the high and the low block.

    ``high`` and ``low`` have orthonormal columns: the directions in each block that the
    design leaves free.
    """

    high: np.ndarray
    low: np.ndarray

    @classmethod
    def build(cls, vectors: np.ndarray, blocks: np.ndarray, basis: np.ndarray) -> Self:
        """Set the test up from the eigenvectors and the block of each."""
        return cls(
            high=_free_directions(vectors[:, blocks == HIGH], basis),
            low=_free_directions(vectors[:, blocks == LOW], basis),
        )

    @property
    def df(self) -> tuple[int, int]:
        """The degrees of freedom of the high and the low block."""
        return self.high.shape[1], self.low.shape[1]

    def statistic(self, values: np.ndarray) -> np.ndarray:
        """Mur's equation 7 for each row of values, the high block over the low."""
        high = np.mean((values @ self.high) ** 2, axis=-1)
        low = np.mean((values @ self.low) ** 2, axis=-1)
        # Values that lie wholly in the high block give a huge ratio, not infinity.
        return high / np.maximum(low, 1e-30 * high + 1e-300)

    def pvalue(self, statistic: float, side: int) -> float:
        """Return the p-value of the F law, which is exact for normal errors."""
        lower = stats.f.cdf(statistic, *self.df)
        upper = stats.f.sf(statistic, *self.df)
        return pvalue_of_side(Tails(lower, upper), side)

    def permutation_pvalue(
        self,
        values: np.ndarray,
        n_permutations: int,
        side: int,
        generator: np.random.Generator,
        verbose: bool = False,
    ) -> float:
        """Return the p-value among shuffles of the values, which count as one."""
        observed = self.statistic(values)
        n_below = 1
        n_above = 1
        starts = range(0, n_permutations, _PERMUTATIONS_AT_ONCE)
        for start in tqdm(starts, "Permutations", unit="batch", disable=not verbose):
            count = min(_PERMUTATIONS_AT_ONCE, n_permutations - start)
            shuffled = generator.permuted(np.tile(values, (count, 1)), axis=1)
            null = self.statistic(shuffled)
            # A tie counts on both sides, whichever way it was rounded.
            n_below += int((null <= observed * (1 + 1e-9)).sum())
            n_above += int((null >= observed * (1 - 1e-9)).sum())
        total = n_permutations + 1
        return pvalue_of_side(Tails(n_below / total, n_above / total), side)

    def form(self, probability: float) -> np.ndarray:
        """Return D such that y'Dy > 0 just when the statistic exceeds a quantile."""
        critical = stats.f.ppf(probability, *self.df)
        df_high, df_low = self.df
        high = self.high @ self.high.T / df_high
        low = self.low @ self.low.T / df_low
        return high - critical * low


@dataclass(frozen=True)
class Moran:
    """Moran's I as the ratio u'Du / u'u.

    u holds y's coordinates along ``directions``, the orthonormal columns that the
    design leaves free. ``numerator`` is D, and ``eigenvalues`` are its own.
    """

    directions: np.ndarray
    numerator: np.ndarray
    eigenvalues: np.ndarray

    @classmethod
    def build(cls, w: sparse.csr_array, basis: np.ndarray) -> Self:
        """Set the test up for these weights and this design."""
        n = w.shape[0]
        directions = linalg.null_space(basis.T) if basis.shape[1] else np.eye(n)
        numerator = directions.T @ ((w + w.T) @ directions) * n / (2 * w.sum())
        return cls(directions, numerator, np.linalg.eigvalsh(numerator))

    def can_vary(self) -> bool:
        """Tell whether the statistic depends on y at all."""
        return len(self.eigenvalues) > 0 and bool(np.ptp(self.eigenvalues) >= 1e-10)

    def test(self, values: np.ndarray, side: int) -> dict[str, float]:
        """Return the statistic, its mean under the null and its exact p-value."""
        u = values @ self.directions
        statistic = u @ self.numerator @ u / (u @ u)
        return {
            "statistic": statistic,
            "expected": self.eigenvalues.mean(),
            "pvalue": pvalue_of_side(tails(self.eigenvalues - statistic), side),
        }

    def form(self, probability: float) -> np.ndarray:
        """Return D such that y'Dy > 0 just when the statistic exceeds a quantile."""
        critical = ratio_quantile(self.eigenvalues, probability)
        inner = self.numerator - critical * np.eye(len(self.numerator))
        return self.directions @ inner @ self.directions.T
