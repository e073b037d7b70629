"""Print the share of a seeded sample of mutants that the tests catch."""

import argparse
import os
from pathlib import Path

import pandas as pd

from tests.mutation import recording, running, sites
from tests.mutation.forking import call_forked
from tests.simulations.tools import markdown


def read_options():
    parser = argparse.ArgumentParser("python -m tests.mutation", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100, help="mutants to draw")
    parser.add_argument(
        "--seconds", type=float, default=6, help="of tests for a mutant, as recorded"
    )
    parser.add_argument(
        "--only", type=int, nargs="+", help="try only the mutants with these numbers"
    )
    return parser.parse_args()


def up_to_date_record():
    """Record in another process, since this one must not import the library."""
    call_forked(recording.extend_record)
    return recording.read_record()


def try_mutant(number, mutant, record, seconds):
    """Print what became of a mutant, and return it as a row."""
    tests = running.choose_tests(mutant, record, seconds)
    catcher = running.caught_by(mutant, tests, record)
    if catcher:
        outcome = f"caught by {catcher}"
    else:
        n_covering = len(running.covering_tests(mutant, record))
        outcome = f"SURVIVED {len(tests)} of {n_covering} covering tests"
    print(f"{number} {mutant}\n    {outcome}", flush=True)
    folders = mutant.path.parts[1:-1]
    return {"package": folders[0] if folders else "top level", "catcher": catcher}


def check_catchers(catchers, record):
    """Stop if a test that caught a mutant also fails without one."""
    tests = sorted(test for test in set(catchers) if test in record)
    failure = running.caught_by(None, tests, record)
    if failure:
        raise SystemExit(f"The count is void. With no mutant, this fails: {failure}")


def shares(outcomes):
    table = outcomes.groupby("package")["catcher"].agg(mutants="size", caught="count")
    table.loc["all"] = table.sum()
    table["share"] = table["caught"] / table["mutants"]
    return table


def main():
    options = read_options()
    os.chdir(Path(__file__).parents[2])
    record = up_to_date_record()
    running.load_dependencies()
    all_sites = sites.all_sites()
    print(f"\n{len(all_sites):,} sites, {len(record):,} tests\n", flush=True)

    rows = []
    for number, mutant in enumerate(sites.draw(all_sites, options.count, options.seed)):
        if options.only is None or number in options.only:
            rows.append(try_mutant(number, mutant, record, options.seconds))
    outcomes = pd.DataFrame(rows)
    check_catchers(outcomes["catcher"].dropna(), record)
    print(f"\n{markdown(shares(outcomes), digits=2)}")


if __name__ == "__main__":
    main()
