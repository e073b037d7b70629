"""The Goldfeld-Quandt ratio and Moran's I, on plain arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse, stats

from skspatial._inputs import FittedModel, LinearModel
from skspatial._numerics.projection import column_basis, residuals_on
from skspatial.autocorrelation._quadratic import Tails, ratio_quantile, tails
from skspatial.autocorrelation._spectrum import HIGH, LOW, MIDDLE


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
    if isinstance(model, LinearModel) and model.short_of_least_squares:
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

    def exact_tails(self, statistic: float) -> Tails:
        """Return the tails of the F law, which holds for normal errors."""
        return Tails(stats.f.cdf(statistic, *self.df), stats.f.sf(statistic, *self.df))

    def form(self, probability: float) -> np.ndarray:
        """Return D such that y'Dy > 0 just when the statistic exceeds a quantile."""
        critical = stats.f.ppf(probability, *self.df)
        df_high, df_low = self.df
        high = self.high @ self.high.T / df_high
        low = self.low @ self.low.T / df_low
        return high - critical * low


def why_undefined(filtered: np.ndarray, blocks: np.ndarray, df: tuple[int, int]) -> str:
    """Say why the variances of filtered residuals cannot be compared, if so."""
    if min(df) < 1:
        return (
            "A block has no degrees of freedom left: the high and low blocks hold "
            f"{(blocks == HIGH).sum()} and {(blocks == LOW).sum()} eigenvalues, of "
            f"which the design leaves {df[0]} and {df[1]}."
        )
    sizes = np.abs(filtered)
    if sizes[blocks != MIDDLE].max() < 1e-12 * sizes.max():
        return "The values vary in neither block."
    return ""


@dataclass(frozen=True)
class Moran:
    """Moran's I as the ratio e'De / e'e, for the residuals e on ``basis``.

    ``numerator`` is D, and ``eigenvalues`` are its own in the directions that the
    design leaves free.
    """

    basis: np.ndarray
    numerator: sparse.csr_array
    eigenvalues: np.ndarray

    @classmethod
    def build(cls, w: sparse.csr_array, basis: np.ndarray) -> Self:
        """Set the test up for these weights and this design."""
        n = w.shape[0]
        free = linalg.null_space(basis.T) if basis.shape[1] else np.eye(n)
        numerator = (w + w.T) * n / (2 * w.sum())
        return cls(basis, numerator, np.linalg.eigvalsh(free.T @ (numerator @ free)))

    def statistic(self, values: np.ndarray) -> np.ndarray:
        """Return I for each row of values, or 0 if the design explains it wholly."""
        e = residuals_on(values.T, self.basis)
        squares = np.sum(e**2, axis=0) + 1e-20 * np.sum(values**2, axis=-1)
        return np.sum(e * (self.numerator @ e), axis=0) / squares

    def exact_tails(self, statistic: float) -> Tails:
        """Return the tails of its law for normal errors."""
        return tails(self.eigenvalues - statistic)

    def form(self, probability: float) -> np.ndarray:
        """Return D such that y'Dy > 0 just when the statistic exceeds a quantile."""
        critical = ratio_quantile(self.eigenvalues, probability)
        inner = self.numerator.toarray() - critical * np.eye(len(self.basis))
        return residuals_on(residuals_on(inner, self.basis).T, self.basis)
