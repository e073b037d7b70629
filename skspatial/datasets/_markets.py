"""A housing market with a known value of floor space."""

from typing import Any

import geopandas as gpd
import numpy as np

from skspatial._inputs import check_integer, check_number, check_option, make_generator


def _true_slopes(
    surface: str, centers: np.ndarray, remoteness: np.ndarray, quadrant: np.ndarray
) -> np.ndarray:
    """Return each zone's slope of log area."""
    x, y = centers.T
    if surface == "concentric":
        return -0.6 + 0.45 * np.exp(-remoteness / 0.15)
    if surface == "trend":
        return -0.65 + 0.25 * x + 0.2 * y
    if surface == "waves":
        return -0.44 + 0.15 * np.sin(5 * x) * np.cos(4 * y)
    return np.array([-0.7, -0.2, -0.2, -0.7])[quadrant]


def make_market(
    n_sales: int = 12467,
    n_zones: int = 76,
    *,
    surface: str = "concentric",
    noise: float = 0.25,
    random_state: Any = None,
) -> gpd.GeoDataFrame:
    """Simulate sales like those of Bhattacharjee et al. (2016) on the unit square.

    Zone sizes are lognormal. As in the paper, the response is the log price per unit
    of area, so the slope of log area is near -0.4. The errors are heteroskedastic, and
    both controls correlate with the area.

    Parameters
    ----------
    n_sales : int, default=12467
        The number of rows.
    n_zones : int, default=76
        The number of zones, each of which has at least one sale.
    surface : {"concentric", "trend", "waves", "planted"}, default="concentric"
        The map of slopes. "planted" has four submarkets, the quadrants, each with its
        own slope and mean area.
    noise : float, default=0.25
        The typical standard deviation of the errors.
    random_state : int, RandomState or Generator, optional
        The seed of the zones and the sales.

    Returns
    -------
    GeoDataFrame
        ``log_price``, ``log_area``, the controls ``quality`` and ``age``, ``zone``, and
        the truth: ``slope`` and ``quadrant``.

    Examples
    --------
    >>> make_market(random_state=0)["zone"].nunique()
    76
    """
    check_option("surface", surface, ["concentric", "trend", "waves", "planted"])
    check_integer("n_zones", n_zones, 1)
    check_integer("n_sales", n_sales, n_zones)
    check_number("noise", noise, 0, include_low=True)
    rng = make_generator(random_state)
    centers = rng.uniform(size=(n_zones, 2))
    shares = rng.lognormal(sigma=1.3, size=n_zones)
    sizes = 1 + rng.multinomial(n_sales - n_zones, shares / shares.sum())
    zone = rng.permutation(np.repeat(np.arange(n_zones), sizes))

    # Per zone. Remoteness is the squared distance from the middle of the map.
    remoteness = ((centers - 0.5) ** 2).sum(axis=1)
    is_east, is_north = (centers > 0.5).T
    quadrant = is_east + 2 * is_north
    slope = _true_slopes(surface, centers, remoteness, quadrant)
    if surface == "planted":
        mean_area = np.where(is_north, 5.3, 4.5)
    else:
        mean_area = 4.6 + np.sqrt(remoteness)
    level = 7.3 - remoteness + 0.1 * rng.normal(size=n_zones)

    # Per sale.
    extra_area = 0.35 * rng.normal(size=n_sales)
    quality = 1.5 * extra_area + rng.normal(size=n_sales)
    age = -0.8 * extra_area + rng.normal(size=n_sales)
    error = noise * np.exp(0.5 * extra_area) * rng.normal(size=n_sales)
    price = level[zone] + slope[zone] * extra_area + 0.1 * quality - 0.05 * age + error
    xy = centers[zone] + rng.normal(scale=0.1 / np.sqrt(n_zones), size=(n_sales, 2))
    columns = {
        "log_price": price,
        "log_area": mean_area[zone] + extra_area,
        "quality": quality,
        "age": age,
        "zone": zone,
        "slope": slope[zone],
        "quadrant": quadrant[zone],
    }
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))
