"""False alarms on sound models: python -m tests.simulations.worlds

A world is one random choice of each kind below. Its errors are independent, and the
model that is fitted is the true one, so every alarm is false.
"""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from libpysal.weights import KNN
from scipy.spatial import KDTree

from skspatial import ClusterRegression, SlopeScan, SpecificationSearch, diagnose
from skspatial.datasets import make_dependent
from skspatial.workflow._diagnose.scans import fit_slope
from tests import reference_data
from tests.simulations.tools import main, markdown

SIDE = 10_000


def lucas(rng, n):
    return rng.choice(reference_data.lucas(5000)[["x", "y"]], n, replace=False)


def two_towns(rng, n):
    is_small = rng.random((n, 1)) < 0.2
    return np.where(
        is_small, rng.normal(0, 300, (n, 2)), rng.normal(3 * SIDE, 2000, (n, 2))
    )


def shared_sites(rng, n, rows_per_site):
    return rng.choice(rng.uniform(0, SIDE, (n // rows_per_site, 2)), n)


def road(rng, n):
    along = rng.uniform(0, SIDE, n)
    return np.column_stack([along, 900 * np.sin(along / 1500) + rng.normal(0, 20, n)])


def with_junk(rng, n):
    is_junk = rng.random(n) < 0.01
    return rng.normal(size=n) - is_junk * rng.uniform(7, 30, n)


def mostly_zeros(rng, n, share):
    return rng.exponential(size=n) * rng.permutation(np.arange(n) >= share * n)


def access(rng, xy):
    distances = np.hypot(*(xy - rng.choice(xy)).T)
    return {"access": np.exp(-2 * distances / np.median(distances))}


def districts(rng, xy):
    """One for each 12 rows or so."""
    seats = np.unique(rng.choice(xy, len(xy) // 12), axis=0)
    return {"district": pd.Categorical(KDTree(seats).query(xy)[1])}


def waterfront(rng, xy):
    """A dummy for the easternmost few rows."""
    return {"waterfront": 1.0 * (xy[:, 0] >= np.quantile(xy[:, 0], 0.97))}


CHOICES = {
    "map": {
        "uniform": lambda rng, n: rng.uniform(0, SIDE, (n, 2)),
        "Lucas": lucas,
        "two towns": two_towns,
        "flats": lambda rng, n: shared_sites(rng, n, 3),
        "lattice": lambda rng, n: 100.0 * np.column_stack(np.divmod(np.arange(n), 20)),
        "road": road,
        "towers": lambda rng, n: shared_sites(rng, n, 10),
    },
    "errors": {
        "normal": lambda rng, n: rng.normal(size=n),
        "heavy tails": lambda rng, n: rng.standard_t(2.5, n),
        "junk": with_junk,
        "skewed": lambda rng, n: rng.gamma(0.3, size=n),
        "70% zeros": lambda rng, n: mostly_zeros(rng, n, 0.7),
        "ratings": lambda rng, n: rng.choice([3.0, 4, 5], n, p=[0.1, 0.3, 0.6]),
        "95% zeros": lambda rng, n: mostly_zeros(rng, n, 0.95),
        "small counts": lambda rng, n: 1.0 * rng.poisson(0.5, n),
        "lognormal": lambda rng, n: rng.lognormal(0, 1.5, n),
        "two humps": lambda rng, n: rng.choice([-1, 1], n) + rng.normal(0, 0.2, n),
    },
    "features": {
        "plain": lambda rng, xy: {},
        "smooth": access,
        "districts": districts,
        "long-tailed": lambda rng, xy: {"land": rng.lognormal(0, 1.2, len(xy))},
        "coordinates": lambda rng, xy: {"east": xy[:, 0], "north": xy[:, 1]},
        "rare dummy": waterfront,
        "many": lambda rng, xy: {f"x{j}": rng.normal(size=len(xy)) for j in range(12)},
    },
    "model": {"OLS": None, "error": "error", "lag": "lag"},
    "rows": dict.fromkeys(["alike", "precision weights", "dates"]),
    "windows": {
        "circles": {},
        "ellipses": {"window": "ellipse", "shapes": (1, 3), "angles": 3},
        "graph": {"window": "graph", "w": 5},
        "multiscale": {"search": "multiscale"},
    },
}


def make_world(seed, **fixed):
    """Return the names chosen, X, y, any precisions, and the true model, unfitted."""
    rng = np.random.default_rng(seed)
    names = {kind: str(rng.choice(list(CHOICES[kind]))) for kind in CHOICES} | fixed
    chosen = {kind: CHOICES[kind][name] for kind, name in names.items()}
    n = int(rng.integers(200, 600))
    xy = chosen["map"](rng, n)
    features = pd.DataFrame({"size": rng.normal(size=n)} | chosen["features"](rng, xy))
    X = gpd.GeoDataFrame(features, geometry=gpd.points_from_xy(*xy.T))

    errors = chosen["errors"](rng, n)
    precision = None
    if names["rows"] == "precision weights":  # higher in the west, and uneven there too
        precision = rng.lognormal(size=n) * np.where(
            xy[:, 0] < np.median(xy[:, 0]), 5, 1
        )
        law_mean = chosen["errors"](rng, 100_000).mean()
        errors = (errors - law_mean) / np.sqrt(precision)
    design = pd.get_dummies(features, dtype=float)
    design /= np.maximum(design.std(), 1)
    mean = design.to_numpy() @ rng.normal(0, errors.std(), design.shape[1])
    if rng.random() < 0.5:  # then y keeps the errors' ties
        mean[:] = 0

    if chosen["model"] is None:
        return names, X, mean + errors, precision, ClusterRegression()
    w = KNN(xy, 5, silence_warnings=True)
    w.transform = "r"
    process = "sar" if chosen["model"] == "lag" else "sem"
    y = make_dependent(w.sparse, process, 0.5, mean=mean, errors=errors)
    return names, X, y, precision, ClusterRegression(dependence=chosen["model"], w=w)


def alarms(seed, **fixed):
    """Diagnose one world's model."""
    with warnings.catch_warnings(action="ignore"):
        names, X, y, precision, model = make_world(seed, **fixed)
        model.fit(X, y, precision=precision)
        options = {"permutations": 99} | CHOICES["windows"][names["windows"]]
        if names["rows"] == "dates":
            X = X.assign(year=np.random.default_rng(seed).integers(2001, 2005, len(X)))
            options["time"] = "year"
        found = diagnose(model, X, scan_params=options, n_jobs=1, random_state=seed)
        slopes = SlopeScan(secondary=None, n_jobs=1, random_state=seed, **options)
        slopes = fit_slope(slopes, X, model)  # towers may have no window so wide
    return names | {
        "slope scan": slopes is not None and slopes.pvalue_ <= 0.05,
        "mean scan": found.mean_scan.pvalue_ <= 0.05,
        "variance scan": found.variance_scan.pvalue_ <= 0.05,
        "fault in the mean": found.fault not in ("none", "variance"),
        "any fault": found.fault != "none",
    }


def changes(seed):
    """Search from a sound OLS model."""
    with warnings.catch_warnings(action="ignore"):
        names, X, y, precision, _ = make_world(seed, model="OLS", windows="circles")
        search = SpecificationSearch(scan_params={"permutations": 99}, n_jobs=1)
        search.set_params(random_state=seed).fit(X, y, precision=precision)
    if precision is None:
        names["rows"] = "alike"  # the search takes no dates
    del names["model"], names["windows"]
    return names | {"changed": len(search.path_) > 1}


def report(function, count):
    """Print each share in all the worlds, and in those of each choice."""
    seeds = range(10_000, 10_000 + count)
    worlds = pd.DataFrame(Parallel(n_jobs=-1)(map(delayed(function), seeds)))
    kinds = [kind for kind in CHOICES if kind in worlds]
    results = worlds.drop(columns=kinds)
    shares = {"all": results.mean().to_frame("").T}
    shares |= {kind: results.groupby(worlds[kind]).mean() for kind in kinds}
    table = pd.concat(shares, names=["kind", "choice"])
    print(f"\n{function.__name__}, {count} worlds\n\n{markdown(table)}", flush=True)


def diagnosis(count=3000):
    report(alarms, count)


def search(count=1000):
    report(changes, count)


if __name__ == "__main__":
    main(__doc__, diagnosis, search)
