"""Benchmark the submarkets against mgwr: python -m tests.benchmarks.submarkets"""

import pandas as pd

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial.datasets import make_market
from tests import reference_data
from tests.benchmarks.tools import (
    in_fresh_process,
    print_machine,
    seconds,
    warm_seconds,
)
from tests.simulations.submarkets import FEATURES, OPTIONS, fit_gwr


def against_mgwr(rows=5000):
    sales, features = reference_data.lucas(rows), reference_data.FEATURES["lucas"]
    X, y = sales[[*features, "x", "y"]], sales["log_price"]
    peer = seconds(lambda: fit_gwr(X[["x", "y"]].to_numpy(), y, X[features]))
    print(f"mgwr's search and fit: {peer:.1f} s")
    for cls in (FunctionalRegression, FunctionalSubmarkets):
        ours = warm_seconds(lambda cls=cls: cls(coords=("x", "y")).fit(X, y))
        print(f"{cls.__name__}: {ours:.2f} s, {peer / ours:.0f} times faster")


def large_market(n):
    sales = make_market(n, 1000, random_state=0)
    sales = pd.DataFrame(sales.drop(columns="geometry")).join(sales.get_coordinates())
    model = FunctionalSubmarkets(coords=("x", "y"), **OPTIONS)
    return seconds(
        lambda: model.fit(sales[[*FEATURES, "zone", "x", "y"]], sales["log_price"])
    )


if __name__ == "__main__":
    print_machine()
    against_mgwr()
    for n in (250_000, 500_000, 1_000_000):
        taken, peak = in_fresh_process(large_market, n)
        print(f"{n:,} rows in 1,000 zones: {taken:.1f} s, {peak:.2f} GB")
