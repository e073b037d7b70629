"""A housing market with a known value of floor space."""

from typing import Any

import geopandas as gpd
import numpy as np

from skspatial._inputs import check_integer, check_number, check_option, make_generator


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
    n_sales, n_zones : int
    surface : {"concentric", "trend", "waves", "planted"}, default="concentric"
        The map of slopes. "planted" has four submarkets, the quadrants, each with its
        own slope and mean area.
    noise : float, default=0.25
        The typical standard deviation of the errors.
    random_state : int, RandomState or Generator, optional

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
    check_integer("n_sales", n_sales, check_integer("n_zones", n_zones, 1))
    check_number("noise", noise, 0, include_low=True)
    rng = make_generator(random_state)
    centers = rng.uniform(size=(n_zones, 2))
    shares = rng.lognormal(sigma=1.3, size=n_zones)
    sizes = 1 + rng.multinomial(n_sales - n_zones, shares / shares.sum())
    zone = rng.permutation(np.repeat(np.arange(n_zones), sizes))

    x, y = centers.T
    square, quadrant = (x - 0.5) ** 2 + (y - 0.5) ** 2, (x > 0.5) + 2 * (y > 0.5)
    slope = {
        "concentric": -0.6 + 0.45 * np.exp(-square / 0.15),
        "trend": -0.65 + 0.25 * x + 0.2 * y,
        "waves": -0.44 + 0.15 * np.sin(5 * x) * np.cos(4 * y),
        "planted": np.array([-0.7, -0.2, -0.2, -0.7])[quadrant],
    }[surface]
    typical = 4.6 + np.sqrt(square)
    if surface == "planted":
        typical = np.array([4.5, 4.5, 5.3, 5.3])[quadrant]
    level = 7.3 - square + 0.1 * rng.normal(size=n_zones)

    extra = 0.35 * rng.normal(size=n_sales)
    quality = 1.5 * extra + rng.normal(size=n_sales)
    age = -0.8 * extra + rng.normal(size=n_sales)
    error = noise * np.exp(0.5 * extra) * rng.normal(size=n_sales)
    price = level[zone] + slope[zone] * extra + 0.1 * quality - 0.05 * age + error
    xy = centers[zone] + rng.normal(scale=0.1 / np.sqrt(n_zones), size=(n_sales, 2))
    columns = {
        "log_price": price,
        "log_area": typical[zone] + extra,
        "quality": quality,
        "age": age,
        "zone": zone,
        "slope": slope[zone],
        "quadrant": quadrant[zone],
    }
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))
