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
        whole = self._moments(0 * order)[1]
        self.pooled = self._slopes(whole, np.zeros(features.shape[1]))[0]

    def _moments(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's means, and its covariances."""
        members = 1.0 * (np.arange(groups.max() + 1)[:, None] == groups)
        sizes = (members @ self.counts)[:, None]
        means = members @ (self.means * self.counts[:, None]) / sizes
        gaps = self.means - means[groups]
        sums = self.within + np.einsum("z,za,zb->zab", self.counts, gaps, gaps)
        covariances = members @ sums.reshape(len(groups), -1) / sizes
        return means, covariances.reshape(len(means), *sums.shape[1:])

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
        """Return each group's intercept and slopes."""
        means, covariances = self._moments(groups)
        slopes = self._slopes(covariances, self.pooled)
        intercepts = means[:, -1] - (means[:, :-1] * slopes).sum(axis=1)
        return np.column_stack([intercepts, slopes / self.scales[:-1]])

    def unexplained(self) -> tuple[float, float]:
        """Return the residual variance of one model, and with an intercept per zone."""
        within = self.within.sum(axis=0) / self.counts.sum()
        both = np.stack([self._moments(0 * self.counts)[1][0], within])
        explained = (self._slopes(both, 0 * self.pooled) * both[:, :-1, -1]).sum(axis=1)
        pooled, apart = np.maximum(both[:, -1, -1] - explained, 1e-14 * both[0, -1, -1])
        return pooled, apart
