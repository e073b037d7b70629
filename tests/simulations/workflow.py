"""How often diagnose is right: python -m tests.simulations.workflow [STUDY ...]"""

import warnings

import geopandas as gpd
import numpy as np
import spreg
from scipy.spatial.distance import cdist

from skspatial import ClusterRegression, Neighbors, datasets, diagnose
from skspatial.workflow._diagnose.usual import rho_drift
from tests.simulations import worlds
from tests.simulations.errors import draw_errors, junk
from tests.simulations.tools import generator, main, standardized, tabulate

FAULTS = ["none", "regimes", "lag", "error", "variance", "curvature", "durbin"]
ERRORS = ["normal", "King", "normal, with junk"]


def response(fault, cells, w, x, rng, law="normal"):
    """Return y with a fault. Junk is a slip in y itself."""
    if law == "normal, with junk":
        return response(fault, cells, w, x, rng) + junk(len(x), rng)
    mean = 2 + 3 * x
    errors = draw_errors(law, len(x), rng)
    if fault in ("curvature", "curvature and error"):
        mean -= 6 * (x - 0.5) ** 2  # the effect levels off
    if fault in ("durbin", "lag and durbin"):
        mean += 3 * (standardized(w) @ x)
    if fault == "curvature and error":
        return datasets.make_dependent(w, "sem", 0.5, mean=mean, errors=errors)
    if fault == "lag and durbin":
        return datasets.make_dependent(w, "sar", 0.5, mean=mean, errors=errors)
    if fault == "lag and variance":
        errors *= np.sqrt(datasets.make_variances(cells, 5))
        return datasets.make_dependent(w, "sar", 0.5, mean=mean, errors=errors)
    if fault == "regimes":
        return 2 + datasets.make_regimes(cells, 2, "strong") * x + errors
    if fault in ("lag", "error"):
        process = "sar" if fault == "lag" else "sem"
        return datasets.make_dependent(w, process, 0.5, mean=mean, errors=errors)
    return mean + errors * np.sqrt(
        datasets.make_variances(cells, 5) if fault == "variance" else 1
    )


def verdicts(fault, draws, n=225, law="normal"):
    rng, found = generator("diagnose", fault), []
    cells, w = datasets.make_lattice(n)
    for _ in range(draws):
        x = rng.uniform(size=n)
        ols = spreg.OLS(response(fault, cells, w, x, rng, law)[:, None], x[:, None])
        found.append(diagnose(ols, cells, w, random_state=rng, n_jobs=1).fault)
    return {name: found.count(name) / draws for name in [*FAULTS, "slopes"]}


def verdicts_under(law, fault, draws):
    return verdicts(fault, draws, law=law)


def faults(draws=200):
    cells = [(law, fault) for law in ERRORS for fault in FAULTS]
    tabulate(verdicts_under, cells, draws, ["errors", "true fault"], 2)


def rejections_of_one_rho(drift, law, draws, n=400):
    """Test sales whose neighbours are the five nearest recent ones."""
    rng, pvalues = generator("past only", drift, law), []
    past = Neighbors(5, before="day", max_age=0.2)
    for _ in range(draws):
        xy = worlds.CHOICES["map"][rng.choice(["Lucas", "two towns"])](rng, n)
        east = (xy[:, 0] - xy[:, 0].mean()) / np.ptp(xy[:, 0])
        day, x = np.sort(rng.uniform(size=n)), rng.normal(size=n)
        own = (
            1 + x + draw_errors(law, n, rng) * np.exp(2 * east * (drift == "variance"))
        )
        own += (east + east * x) * (drift == "intercept and slope")
        rho = 0.5 + 0.4 * np.tanh(east / east.std()) * (drift == "rho")
        y = np.empty(n)
        for row, distances in enumerate(cdist(xy, xy)):
            earlier = np.flatnonzero((day < day[row]) & (day >= day[row] - 0.2))
            nearest = earlier[np.argsort(distances[earlier])[:5]]
            y[row] = own[row] + rho[row] * (y[nearest].mean() if len(nearest) else 2)
        X = gpd.GeoDataFrame({"x": x, "day": day}, geometry=gpd.points_from_xy(*xy.T))
        with warnings.catch_warnings(action="ignore"):
            model = ClusterRegression(dependence="lag", w=past).fit(X, y)
        described = model.__skspatial_model__()
        row = rho_drift(described, described.links, model._training_rows().locations)
        pvalues.append(row.pvalue)
    return {"rejects": np.mean(np.array(pvalues) <= 0.05)}


def past_only(draws=500):
    drifts = ["none", "intercept and slope", "variance", "rho"]
    cells = [(drift, law) for drift in drifts for law in ("normal", "Lucas", "junk")]
    tabulate(rejections_of_one_rho, cells, draws, ["drift", "errors"])


if __name__ == "__main__":
    main(__doc__, faults, past_only)
