"""A small cross-section and a small panel, for other libraries to fit."""

import geopandas as gpd
import numpy as np
import pandas as pd
import spreg

from skspatial import NormalScan
from skspatial._inputs import examine, read_training
from skspatial.datasets import make_dependent, make_lattice
from tests.simulations.scan import as_libpysal

N = 64
RNG = np.random.default_rng(0)
CELLS, LINKS = make_lattice(N, "square")
XY = CELLS[["x", "y"]].to_numpy()
FEATURES = RNG.normal(size=(N, 2))
DESIGN = np.column_stack([np.ones(N), FEATURES])
X = gpd.GeoDataFrame(
    pd.DataFrame(FEATURES, columns=["area", "age"]), geometry=gpd.points_from_xy(*XY.T)
)
Y = make_dependent(LINKS, "sar", 0.3, mean=DESIGN @ [3, 1, -2], random_state=RNG)
WEIGHTS = RNG.uniform(0.2, 5, N)
QUICK = {"permutations": 9, "secondary": None, "random_state": 0, "n_jobs": 1}

N_UNITS, N_PERIODS = 25, 4
UNITS, NEAREST = make_lattice(N_UNITS, "random", random_state=0)
# spreg's random effects error models need real and distinct eigenvalues.
UNIT_LINKS = (NEAREST + NEAREST.T).sign()
PANEL = pd.DataFrame(np.tile(UNITS[["x", "y"]], (N_PERIODS, 1)), columns=["x", "y"])
PANEL["unit"] = np.tile(np.arange(N_UNITS), N_PERIODS)
PANEL["year"] = np.repeat(2001 + np.arange(N_PERIODS), N_UNITS)
PANEL[["income", "jobs"]] = RNG.normal(size=(len(PANEL), 2))
PANEL["price"] = (
    PANEL["income"]
    - PANEL["jobs"]
    + 2 * RNG.normal(size=N_UNITS)[PANEL["unit"]]
    + RNG.normal(size=len(PANEL))
)


def describe(y, frame=X, estimator=None):
    table, _ = read_training(frame, owner="a test")
    return examine(frame, y, table, estimator)


def fit_panel(name, frame=PANEL):
    y = frame[["price"]].to_numpy()
    x = frame[["income", "jobs"]].to_numpy()
    return getattr(spreg, name)(y, x, as_libpysal(UNIT_LINKS))


def scan_panel(frame, model, scan=NormalScan):
    return scan(time="year", coords=("x", "y"), **QUICK).fit(frame, model)
