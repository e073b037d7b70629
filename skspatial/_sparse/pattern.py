"""Many sparse matrices with one pattern: their factors, solutions and inverses."""

import numpy as np
from scipy import sparse

from skspatial._runtime.memory import check_memory
from skspatial._runtime.vectors import WIDTH, zero_rows
from skspatial._runtime.warning import warn
from skspatial._sparse.kernels import lu
from skspatial._sparse.kernels.blocks import FIRST_CORNER, LEFT, N_CORNERS, RIGHT
from skspatial._sparse.kernels.sandwich import factor_blocks, invert_blocks
from skspatial._sparse.ordering import elimination_rank

# The imaginary part of f(x + ih) / h is the derivative, with no cancellation.
COMPLEX_STEP = 1e-20
# How many derivatives one call of ``inverse_slopes`` can give.
MOST_DIRECTIONS = N_CORNERS
# A pass over blocks takes as long as two or three over complex numbers.
_MOST_COMPLEX_STEPS = 2
# Up to so many links, the faster ways save milliseconds and take seconds to compile.
MOST_SMALL_LINKS = 5000
# Beyond so many multiplications in one factorisation, a fit takes minutes.
_MOST_QUICK_WORK = 1e10
_SPARSER = (
    "Use fewer neighbours, or link rows only within their districts, as "
    "Neighbors(within=) does."
)


def is_small(links: sparse.csr_array | sparse.coo_array) -> bool:
    """Tell whether there are too few links for the faster kernels to pay."""
    return links.nnz <= MOST_SMALL_LINKS


class FixedPattern:
    """Factors and inverts matrices that have their entries where ``links`` has.

    A matrix is given as ``entries``, in the order of ``rows`` and ``columns``, and a
    ``diagonal``, the value wherever on the diagonal ``links`` has no entry. ``rank`` is
    an order of elimination, if a good one is known.

    A matrix that ``is_small`` does without panels, and takes derivatives from blocks
    alone. So a first fit on a few hundred rows compiles only a few kernels.
    """

    def __init__(
        self, links: sparse.csr_array | sparse.coo_array, rank: np.ndarray | None = None
    ) -> None:
        self.n = links.shape[0]
        self.is_small = is_small(links)
        if rank is None:
            rank = elimination_rank(links, by_subtree=not self.is_small)
        self.rank = rank
        self.rows, self.columns = links.tocoo().coords
        self.starts, self.below, self.slots = lu.analyse(
            self.n, self.rank[self.rows], self.rank[self.columns]
        )
        self.panels = np.arange(self.n + 1, dtype=np.int64)  # a column each
        if not self.is_small:
            self.panels = lu.find_panels(self.starts, self.below)
        # After the diagonal, slots come in pairs that differ in their last bit.
        other_of_pair = self.n + ((self.slots - self.n) ^ 1)
        self.mirrors = np.where(self.slots < self.n, self.slots, other_of_pair)
        self._has_warned = False

    def _check_cost(self, n_bytes: float) -> None:
        """Refuse factors that memory cannot hold, and warn once of slow ones."""
        check_memory(n_bytes, "Factorising w", _SPARSER)
        lengths = np.diff(self.starts).astype(float)
        if lengths @ lengths > _MOST_QUICK_WORK and not self._has_warned:
            self._has_warned = True
            per_link = lengths.sum() / len(self.rows)
            warn(
                f"The factors of w have {per_link:.0f} entries for each link, so this "
                "may take minutes, and its time grows much faster than the rows. "
                f"{_SPARSER}"
            )

    def factors(self, entries: np.ndarray, diagonal: float) -> np.ndarray:
        """Return a matrix's LU factors, by slot. The first n are the pivots."""
        size = self.n + 2 * len(self.below)
        # The inverse takes as much again.
        self._check_cost(2.0 * size * entries.itemsize)
        values = np.zeros(size, dtype=entries.dtype)
        values[: self.n] = diagonal
        values[self.slots] = entries
        if self.is_small:
            lu.factor_by_columns(self.starts, self.below, values)
        else:
            lu.factor(self.starts, self.below, self.panels, values)
        return values

    def transposed_inverse(self, entries: np.ndarray, diagonal: float) -> np.ndarray:
        """Return the inverse at (j, i) for each entry (i, j)."""
        factors = self.factors(entries, diagonal)
        inverse = lu.selected_inverse(self.starts, self.below, self.panels, factors)
        return inverse[self.mirrors]

    def _unit_blocks(self) -> np.ndarray:
        """Return the identity matrix, with a block in each slot."""
        size = self.n + 2 * len(self.below)
        self._check_cost(8.0 * WIDTH * size)
        values = zero_rows(size)
        values[: self.n, [LEFT, RIGHT]] = 1
        return values

    def _invert_blocks(self, values: np.ndarray) -> None:
        """Overwrite a matrix of blocks with its inverse on the pattern."""
        largest_panel = np.diff(self.starts[self.panels]).max()
        room = zero_rows(2 * largest_panel + 2)
        room[-1, [LEFT, RIGHT]] = 1
        factor_blocks(self.starts, self.below, self.panels, values)
        invert_blocks(self.starts, self.below, self.panels, values, room)

    def inverse_slopes(
        self, entries: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``transposed_inverse(entries, 1)``, and its derivatives.

        The entries move along each column of ``directions``, of which there are at
        most ``MOST_DIRECTIONS``.
        """
        if directions.shape[1] <= _MOST_COMPLEX_STEPS and not self.is_small:
            slopes = np.empty(directions.shape)
            for j, direction in enumerate(directions.T):
                moved = entries + 1j * COMPLEX_STEP * direction
                inverse = self.transposed_inverse(moved, 1)
                slopes[:, j] = inverse.imag / COMPLEX_STEP
            return inverse.real, slopes
        corners = slice(FIRST_CORNER, FIRST_CORNER + directions.shape[1])
        values = self._unit_blocks()
        values[self.slots, LEFT] = values[self.slots, RIGHT] = entries
        values[self.slots, corners] = directions
        self._invert_blocks(values)
        return values[self.mirrors, LEFT], values[self.mirrors, corners]

    def transposed_sandwich(
        self,
        left: np.ndarray,
        middle: np.ndarray,
        right: np.ndarray,
        directions: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (I + L)⁻¹ M' (I + R')⁻¹ at (j, i), from the entries (i, j) of each.

        The two results of ``inverse_slopes(left, directions)`` follow, at no further
        cost. There must be fewer directions than ``MOST_DIRECTIONS``.
        """
        corners = slice(FIRST_CORNER + 1, FIRST_CORNER + 1 + directions.shape[1])
        values = self._unit_blocks()
        values[self.slots, LEFT] = left
        values[self.slots, corners] = directions
        values[self.mirrors, FIRST_CORNER] = -middle
        values[self.mirrors, RIGHT] = right
        self._invert_blocks(values)
        found = values[self.mirrors]
        return found[:, FIRST_CORNER], found[:, LEFT], found[:, corners]

    def solve(
        self, factors: np.ndarray, sides: np.ndarray, transposed: bool
    ) -> np.ndarray:
        """Solve with real ``factors``, for a vector or for each column of a matrix."""
        ordered = np.empty((self.n, sides.size // self.n))
        ordered[self.rank] = sides.reshape(ordered.shape)
        lu.solve(self.starts, self.below, factors, ordered, transposed)
        return ordered[self.rank].reshape(sides.shape)
