"""Least squares on regressors of the form (a variable) times (a value per zone)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

_ROWS_IN_A_STACK = 2**15


@dataclass(frozen=True)
class Basis:
    """Regressor a is variable ``variables[a]`` times ``profiles[zone, a]``.

    ``levels`` rise: 0 for controls and pooled slopes, then m for the m-th components.
    """

    profiles: np.ndarray
    variables: np.ndarray
    levels: np.ndarray

    @classmethod
    def stack(
        cls, parts: list[tuple[np.ndarray, int, np.ndarray]], n_zones: int
    ) -> Self:
        """Join (profiles, variable, levels) triples, in order of level."""
        profiles = np.hstack([np.empty((n_zones, 0)), *(part[0] for part in parts)])
        variables = np.array([part[1] for part in parts for _ in part[2]], dtype=int)
        levels = np.array([level for part in parts for level in part[2]], dtype=int)
        order = np.argsort(levels, kind="stable")
        return cls(profiles[:, order], variables[order], levels[order])

    def per_zone(self, coefficients: np.ndarray, n_variables: int) -> np.ndarray:
        """Return each zone's slope of each variable."""
        placed = np.eye(n_variables)[self.variables] * coefficients[:, None]
        return self.profiles @ placed


def cross(left: Basis, right: Basis, products: np.ndarray) -> np.ndarray:
    """Return the regressors' cross products, from the variables' within each zone."""
    result = np.empty((len(left.levels), len(right.levels)))
    for variable in np.unique(left.variables):
        own, weights = (
            left.variables == variable,
            products[:, variable, right.variables],
        )
        result[own] = left.profiles[:, own].T @ (right.profiles * weights)
    return result


def with_response(basis: Basis, products: np.ndarray) -> np.ndarray:
    """Return the regressors' cross products with y, the last variable."""
    return (basis.profiles * products[:, basis.variables, -1]).sum(axis=0)


def whitener(gram: np.ndarray) -> np.ndarray:
    """Return an upper triangular T that makes regressors orthonormal, in their order.

    A regressor that earlier ones span gets a column of zeros.
    """
    rows = np.zeros_like(gram)
    for j in range(len(gram)):
        loadings = rows[:j, :j] @ gram[j, :j]
        rest = gram[j, j] - loadings @ loadings
        if rest > 1e-9 * gram[j, j]:
            rows[j, :j], rows[j, j] = -loadings @ rows[:j, :j], 1
            rows[j] /= np.sqrt(rest)
    return rows.T


@dataclass(frozen=True)
class ZoneData:
    """Variables, y last, less their zone means, on a unit scale and sorted by zone.

    ``rank`` is each zone's place in an order that does not depend on its name.
    """

    within: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    scales: np.ndarray
    products: np.ndarray
    rank: np.ndarray

    @classmethod
    def build(cls, columns: np.ndarray, codes: np.ndarray, rank: np.ndarray) -> Self:
        counts = np.bincount(codes)
        starts = np.cumsum(counts) - counts
        within = columns[np.argsort(codes, kind="stable")]
        # Taking a member's value first makes a zone without variation exactly zero.
        means = within[starts]
        within -= np.repeat(means, counts, axis=0)
        shift = np.add.reduceat(within, starts) / counts[:, None]
        within -= np.repeat(shift, counts, axis=0)
        scales = np.sqrt(np.einsum("ij,ij->j", within, within) / len(within))
        within /= np.where(scales > 0, scales, 1)
        products = np.array([block.T @ block for block in np.split(within, starts[1:])])
        return cls(within, counts, means + shift, scales, products, rank)

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the rows of each zone that has several, a few thousand at a time."""
        for zone, end in enumerate(np.cumsum(self.counts)):
            if self.counts[zone] > 1:
                for start in range(end - self.counts[zone], end, 4096):
                    yield zone, self.within[start : min(start + 4096, end)]

    def stacks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield zones of like size, and their rows, padded with zeros to one count."""
        starts = np.cumsum(self.counts) - self.counts
        sizes = np.ceil(np.log2(self.counts))
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            places = np.arange(self.counts[alike].max())
            step = max(_ROWS_IN_A_STACK // len(places), 1)
            for zones in np.split(alike, range(step, len(alike), step)):
                rows = self.within.take(starts[zones, None] + places, 0, mode="clip")
                rows[places >= self.counts[zones, None]] = 0
                yield zones, rows

    def scores(
        self, basis: Basis, whiten: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each block, with its rows of the regressors times ``whiten``."""
        selector = np.eye(self.within.shape[1])[:, basis.variables]
        for zone, block in self.blocks():
            yield zone, block, block @ ((selector * basis.profiles[zone]) @ whiten)


def leave_one_out(data: ZoneData, basis: Basis, cuts: np.ndarray) -> np.ndarray:
    """Return the exact leave-one-row-out mean squared error at each level."""
    whiten = whitener(cross(basis, basis, data.products))
    included = (basis.levels[:, None] <= cuts).astype(float)
    fits = included * (whiten.T @ with_response(basis, data.products))[:, None]
    total = np.zeros(len(cuts))
    for zone, block, scores in data.scores(basis, whiten):
        room = 1 - 1 / data.counts[zone] - scores**2 @ included
        errors = np.abs(block[:, -1:] - scores @ fits)
        # A row that only it can fit has no prediction; charge it the variance of y.
        total += (np.where(room > 1e-8, errors / np.maximum(room, 1e-8), 1) ** 2).sum(
            axis=0
        )
    return total / data.counts[data.counts > 1].sum()


def leave_zones_out(data: ZoneData, basis: Basis, cuts: np.ndarray) -> np.ndarray:
    """Return the mean squared error within held-out zones, over five folds."""
    included, total = basis.levels[:, None] <= cuts, np.zeros(len(cuts))
    for fold in range(5):
        held = data.products * (data.rank % 5 == fold)[:, None, None]
        whiten = whitener(cross(basis, basis, data.products - held))
        effects = whiten.T @ with_response(basis, data.products - held)
        fits = whiten @ (included * effects[:, None])
        # Zone by zone, since a wild fit's cross products would cancel to nonsense.
        for cut, fit in enumerate(fits.T):
            contrast = np.eye(held.shape[1])[-1] - basis.per_zone(fit, held.shape[1])
            total[cut] += np.einsum("za,zab,zb", contrast, held, contrast)
    return total / data.counts.sum()


@dataclass(frozen=True)
class Solution:
    """Coefficients, a root of their covariance, and the instruments' strength."""

    coefficients: np.ndarray
    root: np.ndarray
    first_stage: float | None


def _cragg_donald(link: np.ndarray, n_exogenous: int, df: int) -> float:
    """Return the first-stage F of the worst explained combination of regressors."""
    link = link[n_exogenous:, n_exogenous:]
    if link.shape[0] < link.shape[1]:
        return 0.0
    explained = min(
        np.linalg.svd(link, compute_uv=False).min(initial=1) ** 2, 1 - 1e-12
    )
    return float(df / max(len(link), 1) * explained / (1 - explained))


def solve(
    data: ZoneData,
    basis: Basis,
    instruments: Basis | None = None,
    *,
    n_controls: int = 0,
    by_zone: bool = False,
) -> Solution:
    """Fit by one or two stages of least squares. Both bases start with the controls.

    The covariance is HC2, or with ``by_zone`` allows for errors that a zone shares.
    """
    whiten = whitener(cross(basis, basis, data.products))
    whiten = whiten[:, whiten.any(axis=0)]
    sources, directions, inverse, strength = basis, whiten, whiten, None
    if instruments is not None:
        sources, first = (
            instruments,
            whitener(cross(instruments, instruments, data.products)),
        )
        first = first[:, first.any(axis=0)]
        link = first.T @ cross(instruments, basis, data.products) @ whiten
        df = int(data.counts.sum()) - len(data.counts) - len(link)
        strength = _cragg_donald(link, n_controls, df)
        left, singular, right = np.linalg.svd(link, full_matrices=False)
        directions, inverse = (
            first @ left,
            whiten @ right.T / np.maximum(singular, 1e-12),
        )
    coefficients = inverse @ (directions.T @ with_response(sources, data.products))

    n_variables = data.within.shape[1]
    contrast = np.eye(n_variables)[-1] - basis.per_zone(coefficients, n_variables)
    if by_zone:
        moments = np.einsum("zab,zb->za", data.products, contrast)
        totals = (sources.profiles * moments[:, sources.variables]) @ directions
        meat = totals.T @ totals * len(totals) / max(len(totals) - totals.shape[1], 1)
    else:
        spread = np.zeros_like(data.products)
        typical = (
            np.einsum("za,zab,zb", contrast, data.products, contrast)
            / data.counts.sum()
        )
        for zone, block, scores in data.scores(sources, directions):
            room = 1 - 1 / data.counts[zone] - (scores**2).sum(axis=1)
            squares = (block @ contrast[zone]) ** 2 / np.maximum(room, 1e-8)
            spread[zone] += block.T @ (
                block * np.where(room > 1e-8, squares, typical)[:, None]
            )
        meat = directions.T @ cross(sources, sources, spread) @ directions
    values, vectors = np.linalg.eigh(meat)
    return Solution(
        coefficients, inverse @ (vectors * np.sqrt(np.maximum(values, 0))), strength
    )
