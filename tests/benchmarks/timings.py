"""Time whole cities: python -m tests.benchmarks.timings PART

It uses only public names, so it runs with an earlier release first on the path too.
"""

import sys
import time
import warnings
from functools import partial

from sklearn.linear_model import LinearRegression

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    FunctionalSubmarkets,
    LocalIntervals,
    LocationValue,
    NormalScan,
    SpecificationSearch,
    VarianceScan,
    ZoomSLM,
    diagnose,
)
from tests import reference_data

OF_OLS = {"estimator": LinearRegression(), "random_state": 0}
FIRST_FITS = {
    "NormalScan": NormalScan(**OF_OLS),
    "error model": ClusterRegression(dependence="error"),
    "ZoomSLM": ZoomSLM(),
    "FunctionalSubmarkets": FunctionalSubmarkets(),
}
ESTIMATORS = FIRST_FITS | {
    "VarianceScan": VarianceScan(**OF_OLS),
    "ExpansionSLM": ExpansionSLM(),
    "LocationValue": LocationValue(),
    "LocalIntervals": LocalIntervals(),
}


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def diagnosis(cities):
    times = {}
    for city, (X, y) in cities.items():
        for name, dependence in {"OLS": None, "error": "error"}.items():
            model = ClusterRegression(dependence=dependence).fit(X, y)
            work = partial(diagnose, model, X, random_state=0)
            if len(times) < 2:  # to load the kernels
                work()
            times[f"{city}, {name}"] = seconds(work)
    return times


def search(cities):
    X, y = cities["king"]
    model = SpecificationSearch(random_state=0).fit(X[:3000], y[:3000])
    return {"king": seconds(lambda: model.fit(X, y).path_)}


def estimators(cities):
    """Time each on all of Lucas: the least of up to five fits, after one on a part."""
    X, y = cities["lucas"]
    times = {}
    for name, model in ESTIMATORS.items():
        model.fit(X[:3000], y[:3000])
        own = []
        while len(own) < 5 and sum(own) < 3:
            own.append(seconds(model.fit, X, y))
        times[name] = min(own)
    return times


def first_fits(cities):
    X, y = cities["lucas"]
    times = {
        name: seconds(model.fit, X[:500], y[:500]) for name, model in FIRST_FITS.items()
    }
    return times | {"all": sum(times.values())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cities = {name: reference_data.sales(name) for name in reference_data.LOADERS}
    for name, taken in globals()[sys.argv[1]](cities).items():
        print(f"{name}: {taken:.1f} s")
