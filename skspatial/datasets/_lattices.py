"""The maps on which the papers simulate."""

import math
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from skspatial import _inputs as inputs
from skspatial._inputs import Locations, Table

# A cell's corners about its centre, in whole steps of a fine grid.
_SQUARE_CORNERS = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
_HEXAGON_CORNERS = [(1, 1), (0, 2), (-1, 1), (-1, -1), (0, -2), (1, -1)]


def lattice_side(n: int) -> int:
    """Return the side of a regular lattice of n cells."""
    side = math.isqrt(inputs.check_integer("n", n, 4))
    if side * side != n:
        raise ValueError(f"A regular lattice needs a square n, such as 100, not {n}.")
    return side


def _regular_cells(n: int, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and the polygons of squares or hexagons."""
    row, column = np.divmod(np.arange(n), lattice_side(n))
    if kind == "square":
        centers = np.column_stack([2 * column, 2 * row])
        corners = centers[:, None] + np.array(_SQUARE_CORNERS)
        step = np.array([0.5, 0.5])
    else:
        centers = np.column_stack([2 * column + row % 2, 3 * row])
        corners = centers[:, None] + np.array(_HEXAGON_CORNERS)
        step = np.array([0.5, 12**-0.5])
    # Corners are integers until scaled, so that neighbours share them exactly.
    return 1 + centers * step, shapely.polygons(1 + corners * step)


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
        The seed of random points.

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
    inputs.check_option("kind", kind, ["hexagon", "square", "random"])
    if kind == "random":
        inputs.check_integer("n", n, 5)
        xy = inputs.make_generator(random_state).uniform(size=(n, 2))
        shapes = shapely.points(xy)
    else:
        xy, shapes = _regular_cells(n, kind)
    frame = pd.DataFrame(xy, columns=["x", "y"])
    table = Table(frame, labelled=False, locations=Locations(xy, None, shapes))
    w = inputs.resolve_weights(4 if kind == "random" else "rook", table)
    return gpd.GeoDataFrame(frame, geometry=shapes), w
