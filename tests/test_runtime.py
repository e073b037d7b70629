"""The process: what is shared within a fit, memory limits and the kernel cache."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial import diagnose
from skspatial._runtime.shared import Shared
from tests.catalog import houses


def test_a_shared_thing_is_built_once_unless_it_is_large_or_sent_away():
    shared = Shared()
    with ThreadPoolExecutor(4) as pool:
        built = list(pool.map(lambda _: shared.get("links", object), range(20)))
    assert len(set(built)) == 1
    assert pickle.loads(pickle.dumps(shared)).get("links", object) is not built[0]
    assert shared.get("big", object, 10**12) is not shared.get("big", object, 10**12)


def test_an_estimator_may_hold_a_lambda():
    X, y = houses()
    doubled = make_pipeline(FunctionTransformer(lambda x: 2 * x), LinearRegression())
    ours, plain = (
        diagnose(y, X, estimator=model, random_state=0).mean_scan.statistic_
        for model in (doubled, LinearRegression())
    )
    assert ours == pytest.approx(plain)


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_memory_checks_see_a_limit_on_the_address_space():
    code = """
import resource, psutil
from skspatial._runtime.memory import check_memory
most = psutil.Process().memory_info().vms + 10**8
resource.setrlimit(resource.RLIMIT_AS, (most, most))
try:
    check_memory(5e8, "This table", "Use fewer rows.")
except MemoryError as error:
    print(error)
"""
    assert "Use fewer rows." in run(code)
