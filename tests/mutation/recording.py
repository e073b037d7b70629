"""Record which tests run each line, and how long each test takes."""

import hashlib
import json
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest

LEFT_OUT = [
    "--ignore=tests/benchmarks",  # it holds no tests
    # These start other processes, which is slow and hides the lines that they run.
    "--ignore=tests/test_docs.py",
    "--ignore=tests/test_installation.py",
    "--ignore=tests/workflow/test_dask.py",
    "--ignore=tests/lag/zoom/test_dask_transfers.py",
    "-k=not importing_loads_no_heavy_peer and not a_cpu_without_wide_vectors",
]


class Recorder:
    """A pytest plugin that tells coverage which test or shared fixture is running."""

    def __init__(self, tracer, known):
        self.tracer = tracer
        self.known = known
        self.collected = set()
        self.uncollected = []
        self.seconds = {}
        self.failed = set()
        self.tests_of = defaultdict(list)  # by coverage's context
        self.running = ""

    def pytest_collectreport(self, report):
        if report.failed:
            self.uncollected.append(report.nodeid)

    def pytest_collection_modifyitems(self, items):
        self.collected = {item.nodeid for item in items}
        items[:] = [item for item in items if item.nodeid not in self.known]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self.running = item.nodeid
        self.tests_of[item.nodeid].append(item.nodeid)
        for fixture in item.fixturenames:
            self.tests_of[f"{item.path}, {fixture}"].append(item.nodeid)
        self.tracer.switch_context(item.nodeid)
        start = time.process_time()
        result = yield
        self.seconds[item.nodeid] = time.process_time() - start
        return result

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef, request):
        if fixturedef.scope != "module":
            return (yield)
        self.tracer.switch_context(f"{request.path}, {fixturedef.argname}")
        try:
            return (yield)
        finally:
            self.tracer.switch_context(self.running)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed.add(report.nodeid)


def record_path():
    """Return the record's file. Any edit of the library calls for a new one."""
    digest = hashlib.sha256()
    for path in sorted(Path("skspatial").rglob("*.py")):
        digest.update(path.read_bytes())
    return Path("build", f"mutation-{digest.hexdigest()[:12]}.json")


def read_record():
    """Return each passing test's ``seconds``, and its ``lines`` by file."""
    path = record_path()
    return json.loads(path.read_text()) if path.exists() else {}


def extend_record():
    """Run the tests that the record lacks, and add those that pass."""
    import coverage  # the test command imports this module, and need not have it

    record = read_record()
    tracer = coverage.Coverage(data_file=None, include=["skspatial/*"])
    recorder = Recorder(tracer, known=set(record))
    tracer.start()
    pytest.main(["-q", "--tb=line", *LEFT_OUT], plugins=[recorder])
    tracer.stop()
    sys.stdout.flush()
    if recorder.uncollected:
        raise SystemExit(f"Mend these first: {', '.join(recorder.uncollected)}")

    lines = defaultdict(lambda: defaultdict(list))
    data = tracer.get_data()
    for file in data.measured_files():
        path = Path(file).relative_to(Path.cwd()).as_posix()
        for line, contexts in data.contexts_by_lineno(file).items():
            for context in contexts:
                for test in recorder.tests_of[context]:
                    lines[test][path].append(line)
    for test, seconds in recorder.seconds.items():
        if test not in recorder.failed:
            record[test] = {"seconds": seconds, "lines": lines[test]}
    record = {test: record[test] for test in record if test in recorder.collected}
    record_path().parent.mkdir(exist_ok=True)
    record_path().write_text(json.dumps(record))
