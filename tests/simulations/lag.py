"""Size, coverage and bias of the lag models: python -m tests.simulations.lag"""

import warnings

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skspatial import ExpansionSLM, LagStabilityTest, SpregRegressor, ZoomSLM
from skspatial._inputs import Locations, nearest, standardize_rows
from skspatial.datasets import make_dependent, make_lattice, make_rho_surface
from tests.simulations.reml import errors_of
from tests.simulations.tools import generator, main, standardized, tabulate


def draws_on_lattice(n, rho, draws, rng, *, level=1, slope=1, scale=1, features=1):
    """Yield the paper's samples: y = rho Wy + 1 + x + e on a rook lattice."""
    cells, w = make_lattice(n, "square")
    for _ in range(draws):
        x = rng.normal(size=(n, features))
        errors = scale * rng.normal(size=n)
        y = make_dependent(w, "sar", rho, mean=level + slope * x[:, 0], errors=errors)
        yield {"w": w, "coords": (0, 1)}, np.column_stack([cells[["x", "y"]], x]), y


def eastward(n):
    """Return each cell's position from -1 in the west to 1 in the east."""
    side = round(n**0.5)
    return np.tile(np.linspace(-1, 1, side), side)


def drifting(drift, n, draws, rng):
    """Yield samples in which one part of the model drifts from west to east."""
    east = eastward(n)
    options = {
        "intercept": {"level": 1 + east},
        "slopes": {"slope": 1 + east},
        "variance": {"scale": np.exp(east)},
    }
    rho = 0.5 + 0.3 * east * (drift == "rho")
    return draws_on_lattice(n, rho, draws, rng, **options.get(drift, {}))


def town(drift, law, n, rng):
    """Return log prices at random sites, of which one part changes over the map.

    The feature is smooth in space, as a home's size is.
    """
    xy = rng.uniform(-1, 1, (n, 2))
    east = xy[:, 0]
    w = standardize_rows(nearest(Locations(xy), 5))
    x = make_dependent(w, "sar", 0.5, random_state=rng)
    parts = {"intercept": 0, "slope": 1, "noise": 1, "rho": 0.5}
    parts |= {
        "none": {},
        "price trend": {"intercept": east},
        "slope": {"slope": 1 + east / 2},
        "variance": {"noise": np.exp(east)},
        "noisy district": {"noise": np.where(np.hypot(*(xy - 0.5).T) < 0.5, 3, 1)},
        "rho": {"rho": 0.5 + 0.2 * east},
    }[drift]
    errors = errors_of(law, n, rng)
    errors = parts["noise"] * (errors - errors.mean()) / errors.std()
    mean = parts["intercept"] + parts["slope"] * x
    y = make_dependent(w, "sar", parts["rho"], mean=mean, errors=errors)
    return np.column_stack([xy, x]), 12 + y


def rejections(drift, law, draws, n=400):
    """Return how often each form of the stability test rejects at 5%."""
    rng = generator("stability", drift, law, n)
    tests = {
        "default": {},
        "degree 2": {"degree": 2},
        "trend alone": {"robust": False, "trend": True},
        "paper": {"robust": False},
    }
    found = []
    for _ in range(draws):
        X, y = town(drift, law, n, rng)
        fits = [LagStabilityTest(coords=(0, 1), **o).fit(X, y) for o in tests.values()]
        found.append([fit.pvalue_ <= 0.05 for fit in fits])
    return dict(zip(tests, np.mean(found, axis=0), strict=True))


def fitted_drift(drift, law, draws, n=400):
    """Return the mean of gamma_x, and how often its 95% interval holds the truth."""
    rng = generator("fitted drift", drift, law, n)
    truth = 0.2 if drift == "rho" else 0
    models = {
        "default": ExpansionSLM(coords=(0, 1)),
        "ML": ExpansionSLM(reml=False, cov_type="classical", coords=(0, 1)),
    }
    auto = ExpansionSLM(degree="auto", coords=(0, 1))
    rows = []
    for _ in range(draws):
        X, y = town(drift, law, n, rng)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            row = {"auto varies": auto.fit(X, y).degree_ > 0}
            for name, model in models.items():
                gamma, error = model.fit(X, y).params_.loc["gamma_x"].iloc[:2]
                row[f"mean, {name}"] = gamma
                row[f"covered, {name}"] = abs(gamma - truth) <= 1.96 * error
        rows.append(row)
    return pd.DataFrame(rows).mean().to_dict()


def gamma_intervals(degree, draws):
    east = eastward(400) * 9.5
    gamma = np.array([0.5, 0.02, 0, -0.002, 0, 0][: 3 * degree])
    rho = 0.5 + 0.02 * east - 0.002 * east**2 * (degree == 2)
    covered = []
    for where, X, y in draws_on_lattice(400, rho, draws, generator("gamma", degree)):
        fitted = ExpansionSLM(degree=degree, **where).fit(X, y).params_[-len(gamma) :]
        covered.append(np.abs(fitted["estimate"] - gamma) <= 1.96 * fitted["std_error"])
    return dict(zip(fitted.index, np.mean(covered, axis=0), strict=True))


def local_errors(rho, zoom, edges, draws, rng, features=1):
    errors, covered = [], []
    for where, X, y in draws_on_lattice(400, rho, draws, rng, features=features):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A zoom of")
            model = ZoomSLM(zoom=zoom, edges=edges, n_jobs=1, **where).fit(X, y)
        errors.append(model.rho_ - rho)
        covered.append(np.abs(errors[-1]) <= 1.96 * model.rho_errors_)
    rmse = np.sqrt(np.mean(np.square(errors)))
    return {"bias": np.mean(errors), "RMSE": rmse, "coverage": np.mean(covered)}


def on_paraboloid(edges, zoom, draws):
    rho = make_rho_surface(400, "paraboloid")
    return local_errors(rho, zoom, edges, draws, generator("paraboloid", zoom))


def at_constant_rho(features, zoom, draws):
    return local_errors(0.5, zoom, "keep", draws, generator("zoom", features), features)


def impact_intervals(model, n, slope, draws):
    """Return the coverage of 95% intervals for the average impacts of x."""
    rho = 0.5 + 0.3 * eastward(n) * model.startswith(("degree 1", "degree 2"))
    w = standardized(make_lattice(n, "square")[1]).toarray()
    effects = slope * np.linalg.inv(np.eye(n) - rho[:, None] * w)
    direct, total = np.trace(effects) / n, effects.sum() / n
    truth, covered = np.array([direct, total - direct, total]), []
    rng = generator("impacts", model, n, slope)
    for where, X, y in draws_on_lattice(n, rho, draws, rng, slope=slope):
        if model.startswith("degree"):
            estimator = ExpansionSLM(degree=int(model[-1]), **where)
        else:
            estimator = SpregRegressor(model, **where)
        found = estimator.fit(X, y).impacts(std_errors=True).to_numpy()[0]
        plain = np.abs(found[:3] - truth) <= 1.96 * found[3:]
        corrected = np.full(3, np.nan)
        if isinstance(estimator, ExpansionSLM):
            lower, upper = estimator.impact_intervals().to_numpy().reshape(3, 2).T
            corrected = (lower <= truth) & (truth <= upper)
        covered.append([*corrected, *plain])
    kinds = ["direct", "indirect", "total"]
    names = kinds + [f"{kind}, plain" for kind in kinds]
    return dict(zip(names, np.mean(covered, axis=0), strict=True))


def colored_rows(drift, draws, n=400):
    """Return how often a map of the slope, or of rho, has any colour, and how much."""
    marks = []
    for where, X, y in drifting(drift, n, draws, generator("departures", drift)):
        rows = ZoomSLM(zoom=49, n_jobs=1, **where).fit(X, y).to_geodataframe()
        marks.append(rows[["differs_coef_x2", "differs_rho"]].to_numpy())
    maps, shares = np.any(marks, axis=1).mean(axis=0), np.mean(marks, axis=(0, 1))
    return {
        "slope, maps": maps[0],
        "slope, rows": shares[0],
        "rho, maps": maps[1],
        "rho, rows": shares[1],
    }


TOWNS = [
    ("none", "normal"),
    ("none", "Lucas"),
    ("none", "heavy tails"),
    ("none", "junk"),
    ("none", "70% zeros"),
    ("price trend", "normal"),
    ("slope", "normal"),
    ("variance", "normal"),
    ("variance", "Lucas"),
    ("noisy district", "normal"),
    ("noisy district", "Lucas"),
    ("rho", "normal"),
    ("rho", "Lucas"),
]


def size(draws=400):
    tabulate(rejections, TOWNS, draws, ["what changes", "errors"])


def drift(draws=200):
    tabulate(fitted_drift, TOWNS[3:], draws, ["what changes", "errors"], 2)


def coverage(draws=1000):
    tabulate(gamma_intervals, [(1,), (2,)], draws, ["degree"])


def paraboloid(draws=300):
    cells = [(edges, zoom) for zoom in (49, 100) for edges in ("keep", "cut")]
    tabulate(on_paraboloid, cells, draws, ["edges", "zoom"])


def zoom(draws=100):
    cells = [(k, zoom) for k in (1, 4, 10) for zoom in (15, 25, 40, 50, 100)]
    tabulate(at_constant_rho, cells, draws, ["features", "zoom"])


def impacts(draws=500):
    cells = [(f"degree {degree}", 400, 1) for degree in range(3)]
    cells += [("degree 1", 100, 1), ("degree 1", 400, 0.1), ("GM_Lag", 400, 1)]
    tabulate(impact_intervals, cells, draws, ["model", "rows", "slope"])


def departures(draws=200):
    cells = [(drift,) for drift in ("none", "variance", "slopes", "rho")]
    tabulate(colored_rows, cells, draws, ["drift"])


if __name__ == "__main__":
    main(__doc__, size, drift, coverage, paraboloid, zoom, impacts, departures)
