"""Slow, obvious twins of the scan kernels. They import nothing from the package."""

import numpy as np


def mean_score(values, inside, precision=None):
    weights = np.ones(len(values)) if precision is None else precision

    def squares(rows):
        mean = np.average(values[rows], weights=weights[rows])
        return (weights[rows] * (values[rows] - mean) ** 2).sum(), mean

    total = squares(slice(None))[0]
    (within, mean_in), (without, mean_out) = squares(inside), squares(~inside)
    ratio = max((within + without) / total, 1e-12)
    return -len(values) / 2 * np.log(ratio), mean_in - mean_out


def variance_score(values, inside, precision=None):
    squares = (values - values.mean()) ** 2 / values.var()
    high, low = (max(squares[rows].mean(), 1e-12) for rows in (inside, ~inside))
    score = -(inside.sum() * np.log(high) + (~inside).sum() * np.log(low)) / 2
    return score, high - low


def ellipse_distance(xy, center, ratio=1, angle=0):
    turned = ((xy - center) @ [1, 1j]) * np.exp(-1j * np.radians(angle))
    return np.hypot(turned.real, ratio * turned.imag)


def great_circle(lonlat, center):
    (lon, lat), (lon0, lat0) = np.radians(lonlat).T, np.radians(center)
    half = np.sin((lat - lat0) / 2) ** 2
    half += np.cos(lat) * np.cos(lat0) * np.sin((lon - lon0) / 2) ** 2
    return 2 * 6_371_008.8 * np.arcsin(np.sqrt(half))


def hops(adjacency, center):
    distance = np.full(len(adjacency), np.inf)
    distance[center] = 0
    for step in range(len(adjacency)):
        reached = adjacency[distance == step].any(axis=0)
        distance[reached & np.isinf(distance)] = step + 1
    return distance


def windows(distances, smallest, largest, radius=np.inf):
    """Return every window as a mask, from the distances about each centre."""
    masks = []
    for distance in distances:
        distance = distance.round(7)
        for reach in np.unique(distance[np.isfinite(distance) & (distance <= radius)]):
            if smallest <= (distance <= reach).sum() <= largest:
                masks.append(distance <= reach)
    return np.unique(masks, axis=0)


def scan(score, values, masks, side=0, precision=None):
    """Return the greatest score, and the rows of its window."""
    best, rows = 0.0, None
    for inside in masks:
        value, difference = score(values, inside, precision)
        if side * difference >= 0 and value > best:
            best, rows = value, np.flatnonzero(inside)
    return best, rows


def null_scores(terms, masks, variance, side=0):
    """Return each permutation's greatest score from its summands, all in float64."""
    n, inside = terms.shape[2], masks.T.astype(float)
    sums, k = terms[:, 0] @ inside, inside.sum(axis=0)
    if variance:
        within, without = (
            np.maximum(v, 1e-12) for v in (sums / k, (n - sums) / (n - k))
        )
        scores, excess = -(k * np.log(within) + (n - k) * np.log(without)) / 2, sums - k
    else:
        mass = terms[:, 1] @ inside if terms.shape[1] == 2 else k
        rest = np.maximum(1 - sums**2 / (mass * (n - mass)), 1e-12)
        scores, excess = -n / 2 * np.log(rest), sums
    return np.where(side * excess >= 0, scores, 0).max(axis=1)


def baseline_clusters(values, masks, count):
    """Take the best window, leave its rows out of every window, and repeat."""
    n, z = len(values), (values - values.mean()) / values.std()
    left, found = np.ones(n, dtype=bool), []
    for _ in range(count):
        best, rows = 0.0, None
        for inside in masks & left:
            k = inside.sum()
            if k >= 2:
                score = -n / 2 * np.log(1 - z[inside].sum() ** 2 / (k * (n - k)))
                if score > best + 1e-9:
                    best, rows = score, np.flatnonzero(inside)
        found.append((best, rows))
        left[rows] = False
    return found


def robust_scores(errors, design, xy, subject, bound=np.tanh, periods=None):
    """Take the four steps of a robust scan, for one vector of errors."""

    def project(values):
        return values - design @ np.linalg.lstsq(design, values)[0]

    deviations = project(errors) - np.median(project(errors))
    scores = bound(deviations / np.sqrt(np.mean(deviations**2)))
    if subject == "mean":
        scores = project(scores - scores.mean())
        nearest = [np.hypot(*(xy - site).T).argsort()[1:] for site in xy]
        squares = (scores - [scores[rows[:10]].mean() for rows in nearest]) ** 2
        if periods is not None:
            own = [squares[periods == period] / squares.mean() for period in periods]
            noise = np.array([(each.sum() + 10) / (len(each) + 10) for each in own])
            squares, scores = squares / noise, scores / np.sqrt(noise)
        around = np.array([squares[rows[:50]].mean() for rows in nearest])
        scores = project(scores / np.sqrt(around + squares.mean() / 10))
    else:
        scores = np.abs(scores) if subject == "calm" else scores**2
    return (scores - scores.mean()) / scores.std()
