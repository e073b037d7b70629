"""Benchmark the submarkets against mgwr: python -m tests.benchmarks.submarkets"""

from functools import partial

import pandas as pd

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial.datasets import make_market
from tests import reference_data
from tests.benchmarks.tools import (
    in_fresh_process,
    print_machine,
    seconds,
    spread,
    warm_seconds,
)
from tests.simulations.submarkets import FEATURES, OPTIONS, fit_gwr
from tests.simulations.tools import main


def against_mgwr(rows=5000, rounds=5):
    """Time mgwr and our fits in turns, as the machine's speed drifts."""
    X, y = reference_data.sales("lucas", rows)
    xy = X.get_coordinates().to_numpy()
    valuer = FunctionalSubmarkets()
    calls = {
        "FunctionalRegression()": lambda: FunctionalRegression().fit(X, y),
        "FunctionalSubmarkets()": lambda: FunctionalSubmarkets().fit(X, y),
        "and dependence_": lambda: valuer.fit(X, y).dependence_,
    }
    times = pd.DataFrame(
        {"mgwr": seconds(lambda: fit_gwr(xy, y, X.drop(columns="geometry")))}
        | {name: warm_seconds(call) for name, call in calls.items()}
        for _ in range(rounds)
    )
    peer = times.pop("mgwr")
    print(f"mgwr's search and fit: {spread(peer)} s")
    for name, ours in times.items():
        print(f"{name}: {ours.median():.2f} s, {spread(peer / ours)} times faster")


def cities():
    for city in reference_data.LOADERS:
        model = FunctionalSubmarkets()
        taken = warm_seconds(partial(model.fit, *reference_data.sales(city)), 3)
        later = seconds(lambda model=model: model.dependence_)
        print(f"All of {city} by value: {taken:.1f} s, and dependence_ {later:.1f} s")


def large_market(n, options, read_dependence=False):
    sales = make_market(n, 1000, random_state=0)
    sales = pd.DataFrame(sales.drop(columns="geometry")).join(sales.get_coordinates())
    model = FunctionalSubmarkets(coords=("x", "y"), **options)
    X, y = sales[[*FEATURES, "zone", "x", "y"]], sales["log_price"]
    taken = seconds(lambda: model.fit(X, y))
    return seconds(lambda: model.dependence_) if read_dependence else taken


def million():
    for options in (OPTIONS, {"zones": "zone"}):
        taken, peak = in_fresh_process(large_market, 1_000_000, options)
        print(f"A million rows in 1,000 zones, {options}: {taken:.1f} s, {peak:.2f} GB")
    taken, peak = in_fresh_process(large_market, 1_000_000, OPTIONS, True)
    print(f"Reading its dependence_: {taken:.0f} s, {peak:.2f} GB")


if __name__ == "__main__":
    print_machine()
    main(__doc__, against_mgwr, cities, million)
