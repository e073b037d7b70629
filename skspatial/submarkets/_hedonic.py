"""One least squares model for each group of zones, from the zones' sums."""

import numpy as np

from skspatial.submarkets._sums import ZoneData


class Hedonic:
    """Fits any grouping of the zones without going back to the rows."""

    def __init__(self, features: np.ndarray, y: np.ndarray, codes: np.ndarray) -> None:
        order = np.arange(codes.max() + 1)
        data = ZoneData.build(np.column_stack([features, y]), codes, order)
        spread = np.append(features.std(axis=0), 1)
        self.scales = np.where(spread > 0, spread, 1)
        self.counts, self.means = data.counts, data.means / self.scales
        units = data.scales / self.scales
        self.within = data.products * np.outer(units, units)
        self.whole = self._moments(np.ones((1, len(order)), dtype=bool))[1]
        self.pooled = self._slopes(self.whole, np.zeros(features.shape[1]))[0]

    def _moments(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's means, and its covariances."""
        group, zone = np.nonzero(members)
        sizes = members @ self.counts
        means = members @ (self.means * self.counts[:, None]) / sizes[:, None]
        gaps = self.means[zone] - means[group]
        sums = self.within[zone] + np.einsum(
            "z,za,zb->zab", self.counts[zone], gaps, gaps
        )
        totals = np.add.reduceat(sums, np.searchsorted(group, np.arange(len(members))))
        return means, totals / sizes[:, None, None]

    @staticmethod
    def _slopes(covariances: np.ndarray, fallback: np.ndarray) -> np.ndarray:
        """Solve each group; where its features do not vary, keep the fallback."""
        gram = covariances[:, :-1, :-1]
        values, vectors = np.linalg.eigh(gram)
        rest = np.einsum(
            "gab,ga->gb", vectors, covariances[:, :-1, -1] - gram @ fallback
        )
        steps = rest / np.where(values > 1e-13, values, np.inf)
        return fallback + np.einsum("gab,gb->ga", vectors, steps)

    def models(self, groups: np.ndarray) -> np.ndarray:
        """Return each group's intercept and slopes.

        ``groups`` numbers each zone's from 0. It may have a row for each of several
        groupings, which give a group that they share one number.
        """
        members = np.zeros((groups.max() + 1, len(self.counts)), dtype=bool)
        members[groups, np.arange(len(self.counts))] = True
        means, covariances = self._moments(members)
        slopes = self._slopes(covariances, self.pooled)
        intercepts = means[:, -1] - (means[:, :-1] * slopes).sum(axis=1)
        return np.column_stack([intercepts, slopes / self.scales[:-1]])

    def unexplained(self) -> tuple[float, float]:
        """Return the residual variance of one model, and with an intercept per zone."""
        within = self.within.sum(axis=0) / self.counts.sum()
        both = np.stack([self.whole[0], within])
        explained = (self._slopes(both, 0 * self.pooled) * both[:, :-1, -1]).sum(axis=1)
        pooled, apart = np.maximum(both[:, -1, -1] - explained, 1e-14 * both[0, -1, -1])
        return pooled, apart
