"""Time diagnose and the search beside another checkout.

python -m tests.benchmarks.diagnosis PATH [--rounds N] [--search]
"""

import argparse
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd

from tests import reference_data
from tests.benchmarks.tools import print_machine
from tests.simulations.tools import markdown

# Runs in a checkout, whose own package it imports. The first call compiles.
TIMING = """
import json, pickle, sys, time
from skspatial import ClusterRegression, SpecificationSearch, diagnose

seconds = {}
for city, (X, y) in pickle.load(sys.stdin.buffer).items():
    for name, dependence in {"OLS": None, "error": "error"}.items():
        model = ClusterRegression(dependence=dependence).fit(X, y)
        if len(seconds) < 2:
            diagnose(model, X, random_state=0)
        start = time.perf_counter()
        diagnose(model, X, random_state=0)
        seconds[f"{city}, {name}"] = time.perf_counter() - start
if sys.argv[1] == "True":
    SpecificationSearch(random_state=0).fit(X[:3000], y[:3000])
    start = time.perf_counter()
    SpecificationSearch(random_state=0).fit(X, y)
    seconds[f"{city}, the search"] = time.perf_counter() - start
print(json.dumps(seconds))
"""


def seconds_in(checkout, cities, with_search):
    command = [sys.executable, "-c", TIMING, str(with_search)]
    return json.loads(subprocess.check_output(command, cwd=checkout, input=cities))


def compare(other, rounds, with_search):
    """Print the median times of the two checkouts, which take turns."""
    cities = {name: reference_data.sales(name) for name in reference_data.LOADERS}
    cities = pickle.dumps(cities)
    checkouts = {"this": Path(__file__).parents[2], "other": other}
    times = {name: [] for name in checkouts}
    for _ in range(rounds):
        for name, checkout in checkouts.items():
            times[name].append(seconds_in(checkout, cities, with_search))
    table = pd.DataFrame({name: pd.DataFrame(times[name]).median() for name in times})
    table["ratio"] = table["this"] / table["other"]
    print(markdown(table.rename_axis("model"), 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="the other checkout")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--search", action="store_true", help="also search King")
    options = parser.parse_args()
    print_machine()
    compare(options.path, options.rounds, options.search)
