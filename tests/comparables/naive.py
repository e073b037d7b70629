"""The kriging kernel's slow twin. It imports nothing from the package."""

import numpy as np
from scipy.spatial.distance import cdist


def covariance(rows, parameters):
    """Rows have a place in three columns, a date, a weight, 1, a level and a kind."""
    place, date, weight = rows[:, :3], rows[:, 3], rows[:, 4]
    traits, kind = rows[:, 5:], rows[:, 7:]
    scales, of_noise, of_spread = np.split(
        parameters, [6 + kind.shape[1], len(parameters) - traits.shape[1]]
    )
    street, district, drift, near, far, per_length, *per_kind = np.exp(scales)
    distances = cdist(place, place)
    points = np.hstack([per_length * place, per_kind * kind])
    spread = np.exp(traits @ of_spread / 2)
    return (
        street * np.exp(-distances / near)
        + (district + drift * np.outer(date, date)) * np.exp(-distances / far)
        + np.outer(spread, spread) * np.exp(-cdist(points, points))
        + np.diag(np.exp(traits @ of_noise) / weight + 1e-3)
    )


def krige(sales, home, parameters):
    """Return a home's weights on some sales, and the variance that they leave."""
    matrix = covariance(np.vstack([sales, home]), parameters)
    weights = np.linalg.solve(matrix[:-1, :-1], matrix[:-1, -1])
    return weights, matrix[-1, -1] - weights @ matrix[:-1, -1]
