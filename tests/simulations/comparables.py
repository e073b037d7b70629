"""Comparable sales: python -m tests.simulations.comparables [STUDY ...]"""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from skspatial import ClusterRegression, ComparablesRegression, diagnose
from tests.simulations import worlds
from tests.simulations.errors import draw_errors
from tests.simulations.tools import generator, main, tabulate

LAWS = ["normal", "Lucas", "junk"]
MONTHS = 24


def market(n, law, rng, *, land=0.3):
    """Return homes on Lucas's sites, and a y that is linear but for smooth land."""
    xy = worlds.lucas(rng, n)
    features = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    covariance = np.exp(-cdist(xy, xy) / 2000) + 1e-8 * np.eye(n)
    field = land * np.linalg.cholesky(covariance) @ rng.normal(size=n)
    y = features.to_numpy() @ [0.3, 0.2, -0.1] + field + 0.15 * draw_errors(law, n, rng)
    return gpd.GeoDataFrame(features, geometry=gpd.points_from_xy(*xy.T)), y


def beside_ols(n, draws):
    """Held-out RMSE over that of OLS, where OLS is the true model."""
    rng = generator("linear market", n)
    squares = np.zeros(2)
    for _ in range(draws):
        X, y = market(n + 300, "normal", rng, land=0)
        models = ComparablesRegression(n_jobs=1), ClusterRegression()
        for number, model in enumerate(models):
            errors = y[n:] - model.fit(X[:n], y[:n]).predict(X[n:])
            squares[number] += errors @ errors
    return {"ratio": np.sqrt(squares[0] / squares[1])}


def index_coverage(path, law, draws):
    """The share of months whose true change lies within the index's interval."""
    rng = generator("index", path, law)
    covered = []
    for _ in range(draws):
        X, y = market(600, law, rng)
        months = np.arange(MONTHS)
        truth = {
            "steady rise": 0.01 * months,
            "boom and bust": 0.2 * np.sin(np.pi * months / MONTHS),
            "random walk": rng.normal(0, 0.02, MONTHS).cumsum(),
        }[path]
        X["month"] = rng.permutation(np.resize(months, len(X)))
        model = ComparablesRegression(time="month", n_jobs=1)
        index = model.fit(X, y + truth[X["month"]]).price_index()[1:]
        change = truth[1:] - truth[0]
        covered.append((index["lower"] <= change) & (change <= index["upper"]))
    return {"covered": np.mean(covered)}


def faults(law, draws):
    """How often diagnose faults the model of a market that it suits."""
    rng = generator("sound comparables", law)
    found = []
    for _ in range(draws):
        X, y = market(500, law, rng)
        model = ComparablesRegression(n_jobs=1).fit(X, y)
        options = {"scan_params": {"permutations": 99}, "n_jobs": 1}
        with warnings.catch_warnings(action="ignore"):
            found.append(diagnose(model, X, random_state=rng, **options).fault)
    return pd.Series(found).value_counts(normalize=True).to_dict()


def linear(draws=40):
    tabulate(beside_ols, [(100,), (300,), (1500,)], draws, ["rows"])


def index(draws=60):
    paths = ["steady rise", "boom and bust", "random walk"]
    cells = [(path, law) for path in paths for law in ("normal", "junk")]
    tabulate(index_coverage, cells, draws, ["prices", "errors"])


def diagnosis(draws=150):
    tabulate(faults, [(law,) for law in LAWS], draws, ["errors"], 2)


if __name__ == "__main__":
    main(__doc__, linear, index, diagnosis)
