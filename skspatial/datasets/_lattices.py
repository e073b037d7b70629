"""The maps on which the papers simulate."""

import math
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from skspatial._inputs import (
    Locations,
    Table,
    check_integer,
    check_option,
    make_generator,
    resolve_weights,
)


def lattice_side(n: int) -> int:
    """Return the side of a regular lattice of n cells."""
    side = math.isqrt(check_integer("n", n, 4))
    if side * side != n:
        raise ValueError(f"A regular lattice needs a square n, such as 100, not {n}.")
    return side


def make_lattice(
    n: int = 100, kind: str = "hexagon", *, random_state: Any = None
) -> tuple[gpd.GeoDataFrame, sparse.csr_array]:
    """Make a map and its neighbours.

    Parameters
    ----------
    n : int, default=100
        The number of cells, a square unless they are random.
    kind : {"hexagon", "square", "random"}, default="hexagon"
        Regular cells lie one unit apart, row by row from (1, 1), and are neighbours if
        they share a side. Random points are uniform on the unit square, and have their
        four nearest as neighbours.
    random_state : int, RandomState or Generator, optional

    Returns
    -------
    cells : GeoDataFrame
        The columns ``x`` and ``y``, and polygons or points.
    w : sparse array of shape (n, n)
        Binary weights.

    Examples
    --------
    >>> cells, w = make_lattice(49)
    >>> int(w.sum(axis=1).max())
    6
    """
    check_option("kind", kind, ["hexagon", "square", "random"])
    if kind == "random":
        xy = make_generator(random_state).uniform(size=(check_integer("n", n, 5), 2))
        shapes = shapely.points(xy)
    else:
        row, column = np.divmod(np.arange(n), lattice_side(n))
        if kind == "square":
            grid, unit = np.column_stack([2 * column, 2 * row]), np.array([0.5, 0.5])
            corners = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
        else:
            grid = np.column_stack([2 * column + row % 2, 3 * row])
            unit = np.array([0.5, 12**-0.5])
            corners = [(1, 1), (0, 2), (-1, 1), (-1, -1), (0, -2), (1, -1)]
        # Corners are integers until scaled, so that neighbours share them exactly.
        xy = 1 + grid * unit
        shapes = shapely.polygons(1 + (grid[:, None] + np.array(corners)) * unit)
    frame = pd.DataFrame(xy, columns=["x", "y"])
    table = Table(frame, False, Locations(xy, None, shapes))
    w = resolve_weights(4 if kind == "random" else "rook", table)
    return gpd.GeoDataFrame(frame, geometry=shapes), w
