"""The rows' sums within each zone, and regressors that are built on them.

A regressor is a variable times a profile. Its cross products therefore follow from the
variables' cross products within each zone, with no array of rows by regressors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

_ROWS_IN_A_STACK = 2**15


@dataclass(frozen=True)
class Roles:
    """The positions of the variables in a ``ZoneData``, whose features come first.

    A varying feature that is its own instrument is in both of those lists.
    """

    varying: list[int]
    controls: list[int]
    instruments: list[int]

    @property
    def n_features(self) -> int:
        return len(self.varying) + len(self.controls)

    @property
    def exogenous_varying(self) -> list[int]:
        """The instruments or, without any, the varying features themselves."""
        return self.instruments or self.varying


@dataclass(frozen=True)
class ZoneData:
    """The variables, with y last, as departures from their zones' means.

    Attributes
    ----------
    within : ndarray of shape (n_rows, n_variables)
        The departures, divided by ``scales``. The rows are sorted by zone.
    counts : ndarray of shape (n_zones,)
    means : ndarray of shape (n_zones, n_variables)
        In the user's units.
    scales : ndarray of shape (n_variables,)
        The root mean square of the departures, in the user's units.
    products : ndarray of shape (n_zones, n_variables, n_variables)
        The cross products of each zone's rows of ``within``.
    rank : ndarray of shape (n_zones,)
        Each zone's place in an order that does not depend on its name.
    widening : ndarray
        What related errors multiply each feature's standard errors by. It starts at 1.
    """

    within: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    scales: np.ndarray
    products: np.ndarray
    rank: np.ndarray
    widening: np.ndarray

    @classmethod
    def build(cls, columns: np.ndarray, codes: np.ndarray, rank: np.ndarray) -> Self:
        """Sum rows of variables. ``codes`` has each row's zone; none may be empty."""
        counts = np.bincount(codes)
        starts = np.cumsum(counts) - counts
        within = columns[np.argsort(codes, kind="stable")]

        # Taking off the first row first makes a zone without variation exactly zero.
        first_rows = within[starts]
        within -= np.repeat(first_rows, counts, axis=0)
        shifts = np.add.reduceat(within, starts) / counts[:, None]
        within -= np.repeat(shifts, counts, axis=0)

        scales = np.sqrt(np.einsum("ij,ij->j", within, within) / len(within))
        within /= np.where(scales > 0, scales, 1)
        products = np.array([rows.T @ rows for rows in np.split(within, starts[1:])])
        means = first_rows + shifts
        return cls(within, counts, means, scales, products, rank, np.ones(len(scales)))

    @property
    def n_zones(self) -> int:
        return len(self.counts)

    @property
    def n_rows(self) -> int:
        return len(self.within)

    @property
    def n_variables(self) -> int:
        return len(self.scales)

    @property
    def starts(self) -> np.ndarray:
        """The position of each zone's first row in ``within``."""
        return np.cumsum(self.counts) - self.counts

    def stacks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield zones of like size, and their rows, padded with zeros to one count.

        The rows have the shape (zones, rows, variables), so that one call of NumPy
        serves many zones.
        """
        starts = self.starts
        size_classes = np.ceil(np.log2(self.counts))
        for size_class in np.unique(size_classes):
            alike = np.flatnonzero(size_classes == size_class)
            offsets = np.arange(self.counts[alike].max())
            zones_in_a_stack = max(_ROWS_IN_A_STACK // len(offsets), 1)
            for first in range(0, len(alike), zones_in_a_stack):
                zones = alike[first : first + zones_in_a_stack]
                rows = self.within.take(starts[zones, None] + offsets, 0, mode="clip")
                rows[offsets >= self.counts[zones, None]] = 0
                yield zones, rows


class Terms(NamedTuple):
    """Some regressors of one variable: a column of ``profiles`` and a level each."""

    profiles: np.ndarray
    variable: int
    levels: np.ndarray


def pooled_term(variable: int, n_zones: int) -> Terms:
    """Return the regressor that gives a variable one slope in all the zones."""
    return Terms(np.ones((n_zones, 1)), variable, np.zeros(1))


@dataclass(frozen=True)
class Basis:
    """Regressors. Number ``a`` is variable ``variables[a]`` times ``profiles[:, a]``.

    ``levels`` rise: 0 for controls and pooled slopes, then m for the m-th components.
    """

    profiles: np.ndarray
    variables: np.ndarray
    levels: np.ndarray

    @classmethod
    def stack(cls, parts: list[Terms], n_zones: int) -> Self:
        """Join the regressors of several variables, in order of level."""
        blocks = [np.empty((n_zones, 0))]
        variables: list[int] = []
        levels: list[int] = []
        for profiles, variable, own_levels in parts:
            blocks.append(profiles)
            variables += [variable] * len(own_levels)
            levels += list(own_levels)
        order = np.argsort(levels, kind="stable")
        return cls(
            profiles=np.hstack(blocks)[:, order],
            variables=np.array(variables, dtype=int)[order],
            levels=np.array(levels, dtype=int)[order],
        )

    @property
    def n_components(self) -> int:
        """The most components that any variable has."""
        return int(self.levels.max(initial=0))

    def slopes(self, coefficients: np.ndarray, n_variables: int) -> np.ndarray:
        """Return each zone's slope of each variable."""
        by_variable = np.eye(n_variables)[self.variables] * coefficients[:, None]
        return self.profiles @ by_variable

    def contrasts(self, coefficients: np.ndarray, n_variables: int) -> np.ndarray:
        """Return each zone's weights on the variables that give a row's residual."""
        only_y = np.eye(n_variables)[-1]
        return only_y - self.slopes(coefficients, n_variables)


def cross_products(left: Basis, right: Basis, products: np.ndarray) -> np.ndarray:
    """Return the regressors' cross products, from the variables' within each zone."""
    result = np.empty((len(left.levels), len(right.levels)))
    for variable in np.unique(left.variables):
        own = left.variables == variable
        weights = products[:, variable, right.variables]
        result[own] = left.profiles[:, own].T @ (right.profiles * weights)
    return result


def products_with_y(basis: Basis, products: np.ndarray) -> np.ndarray:
    """Return the regressors' cross products with y."""
    return (basis.profiles * products[:, basis.variables, -1]).sum(axis=0)


def sum_of_squares(contrasts: np.ndarray, products: np.ndarray) -> float:
    """Return the sum of the squared residuals that the zones' contrasts give."""
    return np.einsum("za,zab,zb", contrasts, products, contrasts)


def add_to_diagonal(matrix: np.ndarray, values: np.ndarray | float) -> None:
    """Add to the diagonal of a square matrix, in place."""
    matrix.flat[:: len(matrix) + 1] += values
