"""Each home's comparables: the nearest sales in place, and as many more in kind."""

import numpy as np
from scipy.spatial import KDTree

from skspatial._inputs.weights.eligibility import Eligibility
from skspatial.comparables._kernels.kriging import DATE, KIND, LIKENESS

# Kinds count so little in the search by place that they only break its ties.
_TIE_BREAK = 1e-5
# In many dimensions an exact search is slow, and a sale nearly as alike serves as well.
_SLACK = 1.0
# Where sites have so many sales each, the search by place is one by kind too, and the
# five sales most like a home count as its own.
_CROWD = 100
_SPARE = 2
_SPARE_IN_A_CROWD = 8


class Finder:
    """Searches the ``sound`` rows of ``sales``, by likeness if given ``parameters``.

    Sales and homes have the kernels' columns.
    """

    def __init__(
        self, sales: np.ndarray, sound: np.ndarray, parameters: np.ndarray | None = None
    ) -> None:
        self._sound = sound
        self._scales = np.append(1, np.full(sales.shape[1] - KIND, _TIE_BREAK))
        n_sites = len(np.unique(sales[:, 0] + 1j * sales[:, 1]))
        self._slack, self._spare = 0.0, _SPARE
        if len(sales) > _CROWD * n_sites:
            self._slack, self._spare = _SLACK, _SPARE_IN_A_CROWD
        if parameters is not None:
            self._scales = np.exp(parameters[LIKENESS:][: len(self._scales)]).round(6)
            self._slack = _SLACK
        self._tree = KDTree(self._points(sales[sound]))

    def _points(self, homes: np.ndarray) -> np.ndarray:
        of_place, of_kind = self._scales[0], self._scales[1:]
        return np.hstack([of_place * homes[:, :DATE], of_kind * homes[:, KIND:]])

    def extend(
        self, taken: np.ndarray, homes: np.ndarray, eligible: Eligibility, count: int
    ) -> np.ndarray:
        """Add each home's nearest eligible sales to those taken, up to ``count``.

        A home that has too few is padded with -1.
        """
        points = self._points(homes)
        wanted = count - taken.shape[1]
        found = np.full((len(points), wanted), -1, dtype=np.int32)
        short = np.arange(len(points) if wanted else 0)
        depth = count + self._spare
        while len(short):
            depth = min(depth, self._tree.n)
            _, nearest = self._tree.query(points[short], depth, eps=self._slack)
            sales = self._sound[nearest.reshape(len(short), depth)]
            allowed = eligible.allows(short[:, None], sales)
            for column in taken[short].T:
                allowed &= sales != column[:, None]
            ranks = allowed.cumsum(axis=1) - 1
            rows, columns = np.nonzero(allowed & (ranks < wanted))
            found[short[rows], ranks[rows, columns]] = sales[rows, columns]
            short = short[(found[short, -1] < 0) & (depth < self._tree.n)]
            depth *= 4
        return np.hstack([taken, found], dtype=np.int32)
