"""Time this checkout and another in turns.

python -m tests.benchmarks.beside PATH [PART ...] [--rounds N]
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests import reference_data
from tests.benchmarks.tools import print_machine
from tests.simulations.tools import markdown

PARTS = ["diagnosis", "search", "estimators", "first_fits"]
TIMINGS = Path(__file__).with_name("timings.py")


def seconds_in(checkout, part, cities):
    """Run a function of ``timings`` on the package of a checkout."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        if part == "first_fits":
            environment["NUMBA_CACHE_DIR"] = empty
        command = [sys.executable, "-P", TIMINGS, part]
        output = subprocess.check_output(command, env=environment, input=cities)
    return json.loads(output)


def compare(other, part, rounds):
    """Print the median times, and the median and the range of the rounds' ratios."""
    cities = {name: reference_data.sales(name) for name in reference_data.LOADERS}
    cities = pickle.dumps(cities)
    ours, theirs = [], []
    for _ in range(rounds):
        ours.append(seconds_in(Path(__file__).parents[2], part, cities))
        theirs.append(seconds_in(other, part, cities))
    ours, theirs = pd.DataFrame(ours), pd.DataFrame(theirs)
    ratios = ours / theirs
    columns = {
        "this": ours.median(),
        "other": theirs.median(),
        "ratio": ratios.median(),
        "least": ratios.min(),
        "most": ratios.max(),
    }
    print(markdown(pd.DataFrame(columns).rename_axis(part), 2), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="the other checkout")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print_machine()
    for part in options.parts or PARTS:
        compare(options.path, part, options.rounds)
