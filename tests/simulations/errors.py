"""Errors as real sales have them: heavy-tailed, skewed, and mixed with junk."""

from functools import cache

import numpy as np
from libpysal.weights import KNN

from skspatial import ClusterRegression
from tests import reference_data

CITIES = ["Valencia", "King", "Lucas"]
LAWS = ["normal", *CITIES, "junk"]


@cache
def innovations(city):
    """Return the standardised innovations of a city's error model."""
    X, y = reference_data.sales(city.lower())
    found = ClusterRegression(dependence="error").fit(X, y).residuals_
    return (found - found.mean()) / found.std()


@cache
def sales(n=1000):
    """Return some Lucas sales, their sites, their standardised log area, and links."""
    X = reference_data.sales("lucas", n)[0][["log_area", "geometry"]]
    X["log_area"] = (X["log_area"] - X["log_area"].mean()) / X["log_area"].std()
    xy = X.get_coordinates().to_numpy()
    links = KNN(xy, 5, silence_warnings=True).sparse
    return X, xy, X["log_area"].to_numpy(), links


def junk(n, rng):
    """Return what moves 1% of the rows down by 7 to 30 deviations, as $1 sales do."""
    moves = np.zeros(n)
    rows = rng.choice(n, max(1, round(n / 100)), replace=False)
    moves[rows] = -rng.uniform(7, 30, len(rows))
    return moves


def draw_errors(law, n, rng):
    """Draw normal errors, a city's, or for "junk" those of Lucas with junk added."""
    if law == "normal":
        return rng.normal(size=n)
    if law == "junk":
        return draw_errors("Lucas", n, rng) + junk(n, rng)
    return rng.choice(innovations(law), n)
