"""The defaults' cost at ten times the rows: python -m tests.benchmarks.growth"""

import warnings
from statistics import median

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from skspatial import LocationValue, Neighbors, SpecificationSearch, diagnose
from tests.benchmarks.tools import in_fresh_process, print_machine, seconds
from tests.simulations.tools import markdown

ROWS = {"30 sites": 1500, "max_age": 3000}


def market(case, n):
    """Return flats on 30 sites, or sales of ten years that see the last 30 days."""
    rng = np.random.default_rng(0)
    if case == "30 sites":
        xy = rng.uniform(size=(30, 2))[rng.integers(30, size=n)]
    else:
        xy = rng.uniform(size=(n, 2))
    features = {"size": rng.normal(size=n), "age": rng.normal(size=n)}
    X = gpd.GeoDataFrame(features, geometry=gpd.points_from_xy(*xy.T))
    y = X["size"] + 0.5 * np.sin(6 * xy[:, 0]) + rng.normal(size=n)
    if case == "30 sites":
        return X, y, {}
    X["date"] = pd.Timestamp("2010") + pd.to_timedelta(rng.integers(3650, size=n), "D")
    return X, y, {"w": Neighbors(before="date", max_age="30D")}


def call(name, X, y, options):
    if name == "diagnose":
        diagnose(y, X, estimator=LinearRegression(), random_state=0, **options)
    elif name == "search":
        SpecificationSearch(random_state=0, **options).fit(X, y)
    else:
        step = LocationValue(options["w"]) if options else LocationValue()
        step.fit_transform(X, y)


def timed(name, case, n):
    with warnings.catch_warnings(action="ignore"):
        call(name, *market(case, 600))
        data = market(case, n)
        return median(seconds(lambda: call(name, *data)) for _ in range(3))


if __name__ == "__main__":
    print_machine()
    rows = {}
    for case, n in ROWS.items():
        for name in ("diagnose", "search", "LocationValue"):
            few, _ = in_fresh_process(timed, name, case, n)
            many, peak = in_fresh_process(timed, name, case, 10 * n)
            rows[case, name] = [few, many, many / few, peak]
    columns = ["seconds", "ten times the rows", "ratio", "peak GB"]
    table = pd.DataFrame(rows, columns).T.rename_axis(["case", "call"])
    print(markdown(table, 2))
