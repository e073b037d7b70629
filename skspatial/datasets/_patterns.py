"""The papers' maps of slopes, variances and dependence."""

from typing import Any

import numpy as np

from skspatial._inputs import check_integer, check_option, make_generator
from skspatial.datasets._lattices import lattice_side

# Each regime's slope, by the number of regimes and the strength.
_SLOPES = {
    (2, "low"): (2.5, 3.5),
    (2, "strong"): (2.0, 4.0),
    (4, "low"): (1.5, 5.0, 2.5, 3.0),
    (4, "strong"): (1.0, 6.0, 2.0, 3.0),
}


def _coordinates(cells: Any) -> np.ndarray:
    """Return the cells' x and y, as two rows."""
    if hasattr(cells, "columns"):
        cells = cells[["x", "y"]]
    xy = np.asarray(cells, dtype=float)
    if xy.ndim != 2 or xy.shape[1] != 2:
        raise ValueError("cells must come from make_lattice, or be (x, y) pairs.")
    return xy.T


def make_regimes(cells: Any, regimes: int = 2, strength: str = "low") -> np.ndarray:
    """Return each cell's slope under DGP10 of Chasco et al. (2018).

    Parameters
    ----------
    cells : GeoDataFrame from ``make_lattice``, or array-like of shape (n, 2)
        The cells, or their centres.
    regimes : {2, 4}, default=2
        Two regimes split at the median y; four at the 33rd percentiles of x and y.
    strength : {"low", "strong"}, default="low"
        How far the regimes' slopes differ.
    """
    check_option("strength", strength, ["low", "strong"])
    if regimes not in (2, 4):
        raise ValueError(f"regimes must be 2 or 4, not {regimes!r}.")
    x, y = _coordinates(cells)
    if regimes == 2:
        regime = (y > np.median(y)).astype(int)
    else:
        regime = (x > np.percentile(x, 33)) + 2 * (y > np.percentile(y, 33))
    return np.array(_SLOPES[regimes, strength])[regime]


def _central_ellipse(
    x: np.ndarray, y: np.ndarray, n_cells: int, width_to_height: int
) -> np.ndarray:
    """Mark so many cells about the one that is nearest the middle of the map."""
    middle = np.hypot(x - np.median(x), y - np.median(y)).argmin()
    distance = np.hypot(x - x[middle], width_to_height * (y - y[middle]))
    inside = np.zeros(len(x), dtype=bool)
    inside[distance.round(9).argsort(kind="stable")[:n_cells]] = True
    return inside


def make_variances(cells: Any, pattern: int) -> np.ndarray:
    """Return each cell's variance under SGWH1 to SGWH9 of Chasco et al. (2018).

    Parameters
    ----------
    cells : GeoDataFrame from ``make_lattice``, or array-like of shape (n, 2)
        The cells, or their centres.
    pattern : int
        1 and 2 are a circle of 7 cells, 3 and 4 the southern half, and 5 and 6 an
        ellipse of n/10 cells; the odd ones have variances 0.9 against 0.1 and the even
        ones 0.7 against 0.3. 7 falls from the middle, 8 rises northwards and 9 has two
        peaks. The paper's text does not place the circle and the ellipse: here they
        are central, and the ellipse is three times as wide as it is high.

    Examples
    --------
    >>> from skspatial.datasets import make_lattice
    >>> int((make_variances(make_lattice(100)[0], 1) == 0.9).sum())
    7
    """
    if check_integer("pattern", pattern, 1) > 9:
        raise ValueError(f"pattern must be from 1 to 9, not {pattern}.")
    x, y = _coordinates(cells)
    east = x - np.median(x)
    north = y - np.median(y)
    bell = np.exp(-0.05 * (east**2 + north**2))
    if pattern == 7:
        return bell
    if pattern == 8:
        return y / y.max()
    if pattern == 9:
        return 0.5 * np.abs(north) * bell

    if pattern in (1, 2):
        inside = _central_ellipse(x, y, n_cells=7, width_to_height=1)
    elif pattern in (3, 4):
        inside = north < 0
    else:
        inside = _central_ellipse(x, y, n_cells=len(x) // 10, width_to_height=3)
    if pattern % 2 == 1:
        return np.where(inside, 0.9, 0.1)
    return np.where(inside, 0.7, 0.3)


def make_rho_surface(
    n: int, surface: str, *, rho: float = 0.5, random_state: Any = None
) -> np.ndarray:
    """Return the local rho of López, Angulo and Mur (2009) on a square lattice.

    Parameters
    ----------
    n : int
        The number of cells, in the order of ``make_lattice(n, "square")``.
    surface : {"H0", ..., "H8", "paraboloid"}
        The functions of Table A.1: constant, random, north-south, centre-periphery,
        plane, peak, opposite peaks, centred waves and dispersed waves. The paper does
        not size the centre of H3: here it covers about half the map. "paraboloid" is
        rho times equation 2, with alpha = 1.
    rho : float, default=0.5
        The constant in the formulas of H0, H4 to H8 and the paraboloid.
    random_state : int, RandomState or Generator, optional
        The seed of "H1".

    Examples
    --------
    >>> make_rho_surface(4, "H2")
    array([0.2, 0.2, 0.8, 0.8])
    """
    side = lattice_side(n)
    row, column = np.divmod(np.arange(n), side)
    east = column - (side - 1) / 2
    north = row - (side - 1) / 2
    squared_radius = east**2 + north**2
    central = np.maximum(np.abs(east), np.abs(north)) <= side / np.sqrt(8)
    surfaces = {
        "H0": np.full(n, rho),
        "H1": make_generator(random_state).uniform(size=n),
        "H2": np.where(row + 1 <= side / 2, 0.2, 0.8),
        "H3": np.where(central, 0.8, 0.2),
        "H4": rho * (row + 1) / side,
        "H5": np.exp(-rho * squared_radius),
        "H6": rho * north * np.exp(-rho * squared_radius) + 0.5,
        "H7": (np.sin(rho * east**2 * north**2) + 1) / 2,
        "H8": (np.sin(rho * east**2) * np.sin(rho * north**2) + 1) / 2,
        "paraboloid": rho * np.exp(-2 * squared_radius / (side - 1) ** 2),
    }
    check_option("surface", surface, list(surfaces))
    return surfaces[surface]
