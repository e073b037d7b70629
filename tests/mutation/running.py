"""Choose the tests for a mutant, and run them in a forked process."""

import ast
import gc
import importlib
import os
import re
import resource
from collections import Counter
from importlib.machinery import SourceFileLoader
from pathlib import Path

import numba
import pytest

from tests.mutation.forking import call_forked

HEAVY_DEPENDENCIES = [
    "esda",
    "geopandas",
    "hypothesis.extra.numpy",
    "libpysal",
    "matplotlib.pyplot",
    "polars",
    "sklearn.ensemble",
    "sklearn.utils.estimator_checks",
    "spreg",
    "statsmodels.api",
    "statsmodels.formula.api",
]
OPTIONS = ["-x", "--assert=plain", "--tb=no", "-p", "no:cacheprovider"]
MEMORY_BYTES = 12 * 2**30  # a mutant may ask for an array of any size
HANG_CPU_SECONDS = 15  # beyond twice what the tests took when they were recorded
HANG_CLOCK_SECONDS = 30
FIRST_BATCH = 6  # most mutants fail one of these, which spares collecting the others


def load_dependencies():
    """Do once what every forked process would otherwise repeat."""
    for name in HEAVY_DEPENDENCIES:
        importlib.import_module(name)
    numba.njit(lambda: 0)()
    gc.freeze()


def _words(text):
    words = re.findall("[a-z]{3,}", text.lower())
    return {word.removesuffix("s") for word in words} - {"skspatial", "the", "and"}


def covering_tests(mutant, record):
    """Return the tests that run the mutant's lines."""
    path = mutant.path.as_posix()
    lines = mutant.lines()
    in_module = [test for test in record if path in record[test]["lines"]]
    on_lines = [t for t in in_module if lines.intersection(record[t]["lines"][path])]
    if mutant.innermost(ast.FunctionDef) or len(on_lines) > 1:
        return on_lines
    # A constant that only other modules read. A lone test merely imported it first.
    return list(record)


def choose_tests(mutant, record, seconds):
    """Return the cheapest and nearest covering tests that fit into ``seconds``.

    A test is near if its name shares words with the mutant's path and function. Each
    further case of a parametrized test is less likely to tell anything new.
    """
    function = mutant.innermost(ast.FunctionDef)
    subject = _words(f"{mutant.path} {function.name if function else ''}")
    cases = Counter()
    cost = {}
    for test in covering_tests(mutant, record):
        name = test.partition("[")[0]
        cases[name] += 1
        nearness = 3 ** len(subject & _words(name))
        cost[test] = (record[test]["seconds"] + 0.1) * cases[name] / nearness

    chosen = []
    for test in sorted(cost, key=cost.get):
        if record[test]["seconds"] <= seconds:
            chosen.append(test)
            seconds -= record[test]["seconds"]
    return chosen


class Selection:
    """A pytest plugin that runs the given tests in order, and notes a failure."""

    def __init__(self, tests):
        self.tests = tests
        self.failure = None

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failure = report.nodeid

    pytest_collectreport = pytest_runtest_logreport


def _import_mutated(mutant):
    unchanged_code = SourceFileLoader.get_code

    def get_code(loader, name):
        if Path(loader.path).resolve() == mutant.path.resolve():
            return mutant.code()
        return unchanged_code(loader, name)

    SourceFileLoader.get_code = get_code
    module = ".".join(mutant.path.with_suffix("").parts)
    importlib.import_module(module.removesuffix(".__init__"))


def _first_failure(mutant, tests):
    if mutant is not None:
        try:
            _import_mutated(mutant)
        except Exception:
            return "the import"
    for batch in (tests[:FIRST_BATCH], tests[FIRST_BATCH:]):
        files = sorted({test.partition("::")[0] for test in batch})
        if files:
            selection = Selection(batch)
            pytest.main([*OPTIONS, *files], plugins=[selection])
            if selection.failure:
                return selection.failure
    return None


def _try_within_limits(mutant, tests, cpu_seconds):
    resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds))
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    return _first_failure(mutant, tests)


def caught_by(mutant, tests, record):
    """Return what caught the mutant, or None. A ``mutant`` of None changes nothing."""
    if not tests:
        return None
    expected = sum(record[test]["seconds"] for test in tests)
    cpu_seconds = int(2 * expected) + HANG_CPU_SECONDS
    try:
        return call_forked(
            _try_within_limits,
            mutant,
            tests,
            cpu_seconds,
            seconds=cpu_seconds + HANG_CLOCK_SECONDS,
        )
    except ChildProcessError:
        return "a hang or a crash"
