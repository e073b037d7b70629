"""One least squares model for each group of zones, from the zones' sums."""

import numpy as np

from skspatial.submarkets._slopes.sums import ZoneData


def _overall_deviations(data: ZoneData) -> np.ndarray:
    """Return each variable's standard deviation over all the rows."""
    # Measuring from the first zone leaves a constant variable exactly zero.
    gaps = data.means - data.means[0]
    gaps -= np.average(gaps, axis=0, weights=data.counts)
    return np.sqrt(data.scales**2 + np.average(gaps**2, axis=0, weights=data.counts))


def _solve(covariances: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Return each group's slopes; where its features do not vary, the fallback's.

    ``covariances`` has a matrix for each group, of the features and then y.
    """
    among_features = covariances[:, :-1, :-1]
    with_residuals = covariances[:, :-1, -1] - among_features @ fallback
    values, vectors = np.linalg.eigh(among_features)
    steps = np.einsum("gab,ga->gb", vectors, with_residuals)
    steps /= np.where(values > 1e-13, values, np.inf)
    return fallback + np.einsum("gab,gb->ga", vectors, steps)


class Hedonic:
    """Fits y to the first ``n_features`` variables, in any grouping of the zones.

    It never goes back to the rows. Inside, features have a deviation of one, and y is
    in the user's units.
    """

    def __init__(self, data: ZoneData, n_features: int) -> None:
        deviations = _overall_deviations(data)[:n_features]
        self._feature_scales = np.where(deviations > 0, deviations, 1)
        scales = np.append(self._feature_scales, 1)
        used = [*range(n_features), -1]
        units = data.scales[used] / scales
        self._counts = data.counts
        self._means = data.means[:, used] / scales
        self._products = data.products[:, used][:, :, used] * np.outer(units, units)

        one_group = np.ones((1, data.n_zones), dtype=bool)
        _, covariances = self._moments(one_group)
        self._covariance = covariances[0]
        self._pooled_slopes = _solve(covariances, np.zeros(n_features))[0]

    def _moments(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's means and covariances, from a mask of groups by zones."""
        sizes = members @ self._counts
        means = members @ (self._means * self._counts[:, None]) / sizes[:, None]
        group, zone = np.nonzero(members)
        gaps = self._means[zone] - means[group]
        between = np.einsum("z,za,zb->zab", self._counts[zone], gaps, gaps)
        group_starts = np.searchsorted(group, np.arange(len(members)))
        totals = np.add.reduceat(self._products[zone] + between, group_starts)
        return means, totals / sizes[:, None, None]

    def models(self, groups: np.ndarray) -> np.ndarray:
        """Return each group's intercept and slopes, in the user's units.

        ``groups`` numbers each zone's from 0. It may have a row for each of several
        groupings, which give a group that they share one number.
        """
        n_zones = len(self._counts)
        members = np.zeros((groups.max() + 1, n_zones), dtype=bool)
        members[groups, np.arange(n_zones)] = True
        means, covariances = self._moments(members)
        slopes = _solve(covariances, self._pooled_slopes)
        intercepts = means[:, -1] - (means[:, :-1] * slopes).sum(axis=1)
        return np.column_stack([intercepts, slopes / self._feature_scales])

    def residual_variances(self) -> tuple[float, float]:
        """Return the residual variance of one model, and with an intercept per zone."""
        within_zones = self._products.sum(axis=0) / self._counts.sum()
        covariances = np.stack([self._covariance, within_zones])
        slopes = _solve(covariances, np.zeros_like(self._pooled_slopes))
        explained = (slopes * covariances[:, :-1, -1]).sum(axis=1)
        rounding = 1e-14 * self._covariance[-1, -1]
        pooled, by_zone = np.maximum(covariances[:, -1, -1] - explained, rounding)
        return pooled, by_zone
