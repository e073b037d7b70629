"""How far related errors of neighbours widen the slopes' standard errors.

The error of a slope is a sum of q_i e_i, whose weights q add up to zero in each zone.
Its variance within a zone is then minus the sum of q_i q_j gamma(i, j) over all pairs,
for the errors' variogram gamma, which the zone's intercept does not affect. That
exceeds the variance under independence where the feature and the errors are both
smooth. Pairs in different zones are taken to add nothing.

Each zone is laid on a square grid of one size, so pairs are counted between cells and
the time is linear in the rows.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from skspatial.submarkets._slopes.instruments import first_stage_matrix, pooled_contrast
from skspatial.submarkets._slopes.sums import Roles, ZoneData

_MOST_CELLS_FROM_MIDDLE = 16


class ZoneGrid:
    """The cell of each row, from the coordinates in ``places``.

    A zone's grid reaches twice its rows' mean distance from their middle. ``lags``
    holds the squared distances between the cells, in cells.
    """

    def __init__(self, places: ZoneData) -> None:
        rows_per_zone = places.n_rows / places.n_zones
        reach = min(round(rows_per_zone**0.5), _MOST_CELLS_FROM_MIDDLE)
        side = 2 * reach + 1
        zone = np.repeat(np.arange(places.n_zones), places.counts)
        offsets = places.within * places.scales
        radii = np.bincount(zone, np.linalg.norm(offsets, axis=1)) / places.counts
        widths = np.where(radii > 0, 2 * radii / reach, 1)
        # Just under a half, so that rounding does not decide for the rows of a lattice.
        steps = np.floor(offsets / widths[zone, None] + 0.4999).astype(int)
        column, row = (reach + np.clip(steps, -reach, reach)).T

        self._cells = (zone * side + column) * side + row
        self._n_cells = places.n_zones * side**2
        centers = np.indices((side, side)).reshape(2, -1).T
        self.lags = cdist(centers, centers, "sqeuclidean").astype(int)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Add up the rows' values, into an array of zones by cells."""
        totals = np.bincount(self._cells, values, self._n_cells)
        return totals.reshape(-1, len(self.lags))

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Sum first_i second_j over the pairs in a zone, i = j too, for each lag."""
        between_cells = self.totals(first).T @ self.totals(second)
        return np.bincount(self.lags.ravel(), between_cells.ravel())


def _fit_variogram(n_pairs: np.ndarray, half_squares: np.ndarray) -> np.ndarray:
    """Fit a nugget and Gaussian variograms of doubling ranges, from sums for each lag.

    None has a negative weight, so no variance that follows from them is negative.
    """
    distances = np.sqrt(np.arange(len(n_pairs)))
    ranges = 2.0 ** np.arange(-1, np.log2(distances[-1]) + 1)
    gaussians = 1 - np.exp(-((distances[:, None] / ranges) ** 2))
    shapes = np.column_stack([np.ones(len(distances)), gaussians])
    seen = n_pairs > 1e-12
    roots = np.sqrt(n_pairs[seen])
    weights, _ = nnls(shapes[seen] * roots[:, None], half_squares[seen] / roots)
    return shapes @ weights


def widening(data: ZoneData, roles: Roles, places: ZoneData) -> np.ndarray:
    """Return each feature's standard error over that under independence, at least 1.

    It is that of the pooled slopes. Slopes of the zones' own would take up the very
    part of the errors that is sought.
    """
    to_fitted = first_stage_matrix(data, roles)
    errors = data.within @ pooled_contrast(data, to_fitted)
    factors = np.ones(roles.n_features)
    if errors @ errors < 1e-20 * data.n_rows:  # y is fitted exactly
        return factors

    # Pairs are weighted so that a zone counts as much as it has rows.
    grid = ZoneGrid(places)
    shares = np.repeat(1 / data.counts, data.counts)
    n_pairs = grid.products(shares, np.ones(data.n_rows))
    n_pairs[0] -= data.n_zones  # each row with itself
    half_squares = grid.products(shares, errors**2)
    half_squares -= grid.products(shares * errors, errors)
    variogram = _fit_variogram(
        n_pairs / n_pairs.sum(), half_squares / half_squares.sum()
    )

    gram = to_fitted.T @ data.products.sum(axis=0) @ to_fitted
    to_weights = to_fitted @ np.linalg.pinv(gram, hermitian=True)
    for feature, loadings in enumerate(to_weights.T):
        q = data.within @ loadings
        # A row with itself has no gap, though it was counted at the first lag.
        ratio = variogram[0] - variogram @ grid.products(q, q) / (q @ q)
        factors[feature] = np.sqrt(max(ratio, 1))
    return factors
