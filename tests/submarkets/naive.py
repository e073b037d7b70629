"""Slow twins, with dense arrays and plain loops. They import nothing of ours."""

from itertools import combinations

import numpy as np
from scipy import linalg, stats


def kernel(xy, zone, bandwidth):
    centers = np.array([xy[zone == z].mean(axis=0) for z in np.unique(zone)])
    weights = np.exp(
        -((centers - centers[:, None]) ** 2).sum(axis=2) / (2 * bandwidth**2)
    )
    return weights / weights.sum(axis=1, keepdims=True)


def profiles(x, zone, weights, n_components):
    """Return each zone's value of the pooled slope and of the leading components."""
    dummies = np.eye(len(weights))[zone]
    within = x - dummies @ np.linalg.lstsq(dummies, x)[0]
    components = np.linalg.svd(within[:, None] * weights[zone], full_matrices=False)[2]
    return np.column_stack(
        [np.ones(len(weights)), weights @ components[:n_components].T]
    )


def design(x, controls, zone, basis):
    return np.column_stack(
        [x[:, None] * basis[zone], controls, np.eye(len(basis))[zone]]
    )


def least_squares(regressors, y, instruments=None):
    """Return the coefficients, their HC2 covariance, and the leave-one-out errors."""
    first = regressors
    if instruments is not None:
        first = instruments @ np.linalg.lstsq(instruments, regressors)[0]
    inverse = np.linalg.pinv(first)
    errors = y - regressors @ inverse @ y
    room = np.maximum(1 - (first * inverse.T).sum(axis=1), 1e-12)
    return inverse @ y, (inverse * errors**2 / room) @ inverse.T, errors / room


def restricted_loglik(values, covariance):
    """Return the density of contrasts, which no common mean affects."""
    contrasts = linalg.null_space(np.ones((1, len(values)))).T
    law = stats.multivariate_normal(cov=contrasts @ covariance @ contrasts.T)
    return law.logpdf(contrasts @ values)


def weighted_ward(points, weights, linked):
    """Yield the clusters after each merge that adds least to the weighted squares."""

    def squares(members):
        center = np.average(points[members], axis=0, weights=weights[members])
        return weights[members] @ ((points[members] - center) ** 2).sum(axis=1)

    clusters = [[i] for i in range(len(points))]
    while pairs := [
        (squares(a + b) - squares(a) - squares(b), a, b)
        for a, b in combinations(clusters, 2)
        if linked[np.ix_(a, b)].any()
    ]:
        cost, a, b = min(pairs)
        clusters = [c for c in clusters if c not in (a, b)] + [a + b]
        yield cost, clusters


def error_loglik(u, w, labels, within, between):
    """Return the restricted likelihood of a lambda per submarket and one between."""
    same = labels[:, None] == labels
    filter_ = np.eye(len(u)) - w * np.where(same, within[labels][:, None], between)
    errors, total = filter_ @ (u / u.std()), np.linalg.slogdet(filter_)[1]
    for label in np.unique(labels):
        own = labels == label
        total -= (own.sum() + 2) / 2 * np.log(errors[own] @ errors[own] + 2)
        total -= np.log(((filter_ @ own)[own] ** 2).sum() + 2) / 2
    return total


def lambda_widening(u, w, labels, within, between):
    """Return the root of the mean product of linked rows' squared, scaled errors."""
    same = labels[:, None] == labels
    squares = (u - (w * np.where(same, within[labels][:, None], between)) @ u) ** 2
    market = squares.mean()
    classes = [~same]
    for label in np.unique(labels):
        own = labels == label
        squares[own] /= (squares[own].sum() + 2 * market) / (own.sum() + 2)
        classes.append(np.outer(own, own))
    products = np.outer(squares, squares)
    means = [np.average(products, weights=w**2 * links) for links in classes]
    return np.sqrt(np.maximum(means, 1))


def widening(xy, zone, x, y):
    """Return the widening of x's first column, from a variogram of exact distances."""
    dummies = np.eye(zone.max() + 1)[zone]
    design = np.column_stack([x, dummies])
    q = np.linalg.pinv(design)[0]
    errors = y - design @ np.linalg.lstsq(design, y)[0]
    first, second = np.nonzero(dummies @ dummies.T - np.eye(len(y)))
    distances = np.linalg.norm(xy[first] - xy[second], axis=1)
    lags = (distances / distances.max() * 40).astype(int)
    halves = (errors[first] - errors[second]) ** 2 / 2
    variance = 0
    for lag in np.unique(lags):
        pairs = lags == lag
        variance -= halves[pairs].mean() * q[first[pairs]] @ q[second[pairs]]
    return np.sqrt(variance / (halves.mean() * q @ q))
