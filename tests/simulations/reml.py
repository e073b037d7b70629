"""REML beside maximum likelihood: python -m tests.simulations.reml"""

import warnings

import numpy as np
import pandas as pd

from skspatial import ClusterRegression, Neighbors
from skspatial._inputs import Locations, nearest, standardize_rows
from skspatial.datasets import make_dependent
from skspatial.exceptions import BiasWarning
from tests.simulations.errors import draw_errors
from tests.simulations.tools import generator, main, tabulate
from tests.simulations.worlds import CHOICES, districts

METHODS = {"ML": False, "REML": True}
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
        for method, reml in METHODS.items():
            with warnings.catch_warnings(action="ignore", category=BiasWarning):
                params = model.set_params(reml=reml).fit(X, y).params_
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


def bias(draws=400):
    cells = [
        (design, dependence, law)
        for design in DESIGNS
        for dependence in ("error", "lag")
        for law in ("normal", "Lucas", "70% zeros")
    ]
    cells += [("two periods", "none", law) for law in ("normal", "Lucas")]
    tabulate(estimates, cells, draws, ["design", "dependence", "errors"], 2)


if __name__ == "__main__":
    main(__doc__, bias)
