"""The default fit beside spreg's: python -m tests.simulations.reml"""

import numpy as np
import pandas as pd

from skspatial import ClusterRegression, Neighbors
from skspatial._inputs import Locations, nearest, standardize_rows
from skspatial.datasets import make_dependent
from tests.simulations.errors import draw_errors
from tests.simulations.tools import generator, main, tabulate
from tests.simulations.worlds import CHOICES, districts

METHODS = {
    "ML": {"reml": False, "cov_type": "classical"},
    "default": {"reml": True, "cov_type": "robust"},
}
PARAMETERS = {"lag": "rho", "error": "lambda"}
TRUTH = 0.5


def errors_of(law, n, rng):
    if law in CHOICES["errors"]:
        return CHOICES["errors"][law](rng, n)
    return draw_errors(law, n, rng)


def spread(w, dependence, mean, errors):
    if dependence == "none":
        return mean + errors
    process = "sar" if dependence == "lag" else "sem"
    return make_dependent(w, process, TRUTH, mean=mean, errors=errors)


def with_districts(dependence, law, rng, n=400):
    """Return X, y and the weights, with a dummy for each 12 rows."""
    xy = rng.uniform(size=(n, 2))
    X = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "size": rng.normal(size=n)})
    X = X.assign(**districts(rng, xy))
    codes = X["district"].cat.codes.to_numpy()
    mean = X["size"].to_numpy() + rng.normal(size=codes.max() + 1)[codes]
    w = standardize_rows(nearest(Locations(xy), 5))
    return X, spread(w, dependence, mean, errors_of(law, n, rng)), 5


def two_periods(dependence, law, rng, n=100):
    """Return X, y and the weights, with a dummy for each unit."""
    xy = rng.uniform(size=(n, 2))
    w = standardize_rows(nearest(Locations(xy), 5))
    effects = rng.normal(size=n)
    frames = []
    responses = []
    for year in (2001, 2002):
        size = rng.normal(size=n)
        frame = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "size": size})
        frames.append(frame.assign(unit=range(n), year=year))
        responses.append(spread(w, dependence, effects + size, errors_of(law, n, rng)))
    X = pd.concat(frames, ignore_index=True).astype({"unit": "category"})
    return X, np.concatenate(responses), Neighbors(5, within="year")


DESIGNS = {"districts": with_districts, "two periods": two_periods}


def estimates(design, dependence, law, draws):
    """The mean of rho or lambda, and how often 95% intervals cover it and the slope."""
    rng = generator("reml", design, dependence, law)
    name = PARAMETERS.get(dependence)
    rows = []
    for _ in range(draws):
        X, y, w = DESIGNS[design](dependence, law, rng)
        model = ClusterRegression(
            dependence=name and dependence, w=w, coords=("x", "y")
        )
        row = {}
        for method, settings in METHODS.items():
            params = model.set_params(**settings).fit(X, y).params_
            for parameter, truth in (("size", 1), (name, TRUTH))[: 2 if name else 1]:
                estimate, error = params.loc[parameter, ["estimate", "std_error"]]
                label = "slope" if parameter == "size" else "dependence"
                row[f"{label} covered, {method}"] = (
                    abs(estimate - truth) <= 1.96 * error
                )
            if name:
                row[f"mean, {method}"] = params.loc[name, "estimate"]
        rows.append(row)
    return pd.DataFrame(rows).astype(float).mean().sort_index().to_dict()


def noisy_town(noise, law, n, rng):
    """Return X, its weights, and errors whose deviation follows a pattern."""
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["x", "y"])
    X["size"] = rng.normal(size=n)
    scale = {
        "even": 1,
        "by size": 0.2 + X["size"] ** 2,
        "drifting": np.exp(X["x"]),
        "noisy district": np.where(np.hypot(X["x"] - 0.5, X["y"] - 0.5) < 0.5, 3, 1),
    }[noise]
    errors = errors_of(law, n, rng)
    errors = np.asarray(scale * (errors - errors.mean()) / errors.std())
    return X, standardize_rows(nearest(Locations(X[["x", "y"]].to_numpy()), 5)), errors


def intervals(dependence, noise, law, draws, n=400):
    """How often 95% intervals cover the slope, rho or lambda, and the total impact."""
    rng = generator("uneven", dependence, noise, law)
    model = ClusterRegression(dependence=dependence, coords=("x", "y"))
    total = 1 / (1 - TRUTH) if dependence == "lag" else 1
    rows = []
    for _ in range(draws):
        X, w, errors = noisy_town(noise, law, n, rng)
        y = spread(w, dependence, X["size"].to_numpy(), errors)
        row = {}
        for method, settings in METHODS.items():
            _, slope, spatial = model.set_params(**settings).fit(X, y).params_.values
            impact = model.impacts().loc["size", ["total", "total_std_error"]].values
            found = {"slope": slope, "dependence": spatial, "total impact": impact}
            for name, truth in zip(found, (1, TRUTH, total), strict=True):
                estimate, error = found[name][:2]
                row[f"{name}, {method}"] = abs(estimate - truth) <= 1.96 * error
        rows.append(row)
    return pd.DataFrame(rows).mean().sort_index().to_dict()


def false_alarms(noise, law, n, draws):
    """How often the joint tests reject at 5%, with a dummy for each 12 rows."""
    rng = generator("joint", noise, law, n)
    model = ClusterRegression(
        dependence="error",
        mean_groups="district",
        variance_groups="half",
        durbin=True,
        curves=True,
        coords=("x", "y"),
    )
    rows = []
    for _ in range(draws):
        X, w, errors = noisy_town(noise, law, n, rng)
        X = X.assign(**districts(rng, X[["x", "y"]].to_numpy()), half=np.arange(n) % 2)
        y = spread(w, "error", X["size"].to_numpy(), errors)
        row = {}
        for method, settings in METHODS.items():
            pvalues = model.set_params(**settings).fit(X, y).tests_["pvalue"]
            row |= (pvalues <= 0.05).add_suffix(f", {method}").to_dict()
        rows.append(row)
    return pd.DataFrame(rows).mean().sort_index().to_dict()


NOISES = [
    ("even", "normal"),
    ("even", "Lucas"),
    ("even", "junk"),
    ("by size", "normal"),
    ("drifting", "normal"),
    ("noisy district", "normal"),
    ("noisy district", "Lucas"),
]


def uneven(draws=300):
    cells = [(dependence, *noise) for dependence in PARAMETERS for noise in NOISES]
    tabulate(intervals, cells, draws, ["dependence", "noise", "errors"], 2)


def joint(draws=200):
    cells = [(*noise, 400) for noise in NOISES] + [("even", "normal", 100)]
    tabulate(false_alarms, cells, draws, ["noise", "errors", "rows"], 2)


def bias(draws=200):
    cells = [
        (design, dependence, law)
        for design in DESIGNS
        for dependence in ("error", "lag")
        for law in ("normal", "Lucas", "70% zeros")
    ]
    cells += [("two periods", "none", law) for law in ("normal", "Lucas")]
    tabulate(estimates, cells, draws, ["design", "dependence", "errors"], 2)


if __name__ == "__main__":
    main(__doc__, bias, uneven, joint)
