import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse

from skspatial.datasets import make_dependent
from tests import reference_data
from tests.simulations.tools import standardized

# The settings that give the numbers of spreg and spatialreg, and those of the paper.
SPREG = {"reml": False, "cov_type": "classical"}
PAPER = {**SPREG, "trend": False}


def market(n=150, rho=lambda x, y: 0.2 + 0.5 * x, seed=0, level=1):
    """Return X with geometry, y, and the row-standardised 5-nearest weights."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(size=(n, 2))
    X = gpd.GeoDataFrame(
        {"area": rng.normal(size=n), "age": rng.normal(30, 10, n)},
        geometry=gpd.points_from_xy(*xy.T),
    )
    w = standardized(Graph.build_knn(X, k=5).sparse)
    mean = level + 2 * X["area"] - 0.05 * X["age"]
    return X, make_dependent(w, "sar", rho(*xy.T), mean=mean, random_state=rng), w


def columbus():
    areas = pd.read_csv(reference_data.FIXTURES / "columbus_1988.csv")
    w = np.zeros((49, 49))
    for row, neighbours in enumerate(areas["neighbours"]):
        w[row, [int(other) for other in neighbours.split()]] = 1
    return areas[["INC", "HOVAL", "X", "Y"]], areas["CRIME"], sparse.csr_array(w)
