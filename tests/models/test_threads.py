"""Tasks see their caller's settings, and leave the process as they found it."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import sklearn
from pandas.testing import assert_frame_equal
from sklearn.dummy import DummyRegressor
from threadpoolctl import threadpool_info, threadpool_limits

from skspatial import LocalIntervals, SpecificationSearch
from skspatial._runtime import parallel
from skspatial._runtime.parallel import (
    _WithCallersSettings,
    one_thread,
    run_tasks,
    side_by_side,
)
from skspatial._runtime.warning import silenced, warn
from tests.lag.samples import market
from tests.models.samples import X, Y


def blas_threads():
    pools = threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS cannot take two threads")
        yield


class Overlap:
    """Makes two threads enter a block in one order, and leave it in the same."""

    def __init__(self):
        self.first = threading.Lock()
        self.entered = [threading.Event(), threading.Event()]
        self.first_left = threading.Event()

    def run(self, block):
        if self.first.acquire(blocking=False):
            with block():
                self.entered[0].set()
                assert self.entered[1].wait(30)
            self.first_left.set()
        else:
            assert self.entered[0].wait(30)
            with block():
                self.entered[1].set()
                assert self.first_left.wait(30)


def test_overlapping_limits_are_lifted(two_blas_threads):
    with one_thread():
        assert blas_threads() == {1}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(Overlap().run, [one_thread] * 2))
    assert blas_threads() == {2}


@pytest.mark.parametrize("fails", [False, True])
def test_folds_undo_what_their_estimator_does_to_the_process(fails, two_blas_threads):
    overlap = Overlap()
    limits_in_folds = []

    class Careless(DummyRegressor):
        def fit(self, features, y):
            if len(y) < len(Y):
                overlap.run(lambda: warnings.catch_warnings(action="ignore"))
                limits_in_folds.append(blas_threads())
                if fails:
                    raise KeyError("kind")
            return super().fit(features, y)

    before = list(warnings.filters)
    valuer = LocalIntervals(Careless(), cv=2, n_jobs=2)
    if fails:
        with pytest.raises(KeyError, match="In fold 1 of 2"):
            valuer.fit(X, Y)
    else:
        valuer.fit(X, Y)
    assert warnings.filters == before
    assert limits_in_folds == [{1}, {1}]
    assert blas_threads() == {2}


def test_workers_have_the_callers_configuration():
    with sklearn.config_context(transform_output="pandas"):
        found = list(run_tasks(sklearn.get_config, [()] * 3, n_jobs=2))
        with joblib.parallel_config(backend="loky"):
            sent = pickle.dumps(_WithCallersSettings(sklearn.get_config))
    found.append(pickle.loads(sent)())
    assert [config["transform_output"] for config in found] == ["pandas"] * 4


def test_silencing_reaches_threads():
    tasks = [("held back",)] * 3
    with silenced(UserWarning):
        assert list(run_tasks(warn, tasks, n_jobs=2)) == [None] * 3
    with pytest.raises(UserWarning, match="held back"):
        list(run_tasks(warn, tasks[:1], n_jobs=2))


@pytest.mark.parametrize("n_jobs", [0, 1.5])
def test_a_bad_count_of_jobs_is_named(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be a count"):
        LocalIntervals(n_jobs=n_jobs).fit(X, Y)


def test_jobs_side_by_side_keep_their_order_and_really_overlap():
    meeting = threading.Barrier(2, timeout=30)
    jobs = [lambda n=n: (meeting.wait(), n)[1] for n in range(2)]
    assert side_by_side(jobs, n_rows=10**5, n_jobs=2) == [0, 1]
    here = [threading.current_thread()] * 2
    for n_rows, n_jobs in [(100, 2), (10**5, 1)]:
        jobs = [threading.current_thread] * 2
        assert side_by_side(jobs, n_rows=n_rows, n_jobs=n_jobs) == here


def test_a_job_stops_at_its_next_task_once_another_has_failed():
    started, caller_left, ended = (threading.Event() for _ in range(3))
    done = []

    def fail():
        started.wait(30)
        raise KeyError

    def go_on():
        started.set()
        caller_left.wait(30)
        try:
            done.extend(run_tasks(abs, [(1,), (2,)], n_jobs=1))
        finally:
            ended.set()

    with pytest.raises(KeyError):
        side_by_side([fail, go_on], n_rows=10**5, n_jobs=2)
    caller_left.set()
    assert ended.wait(30)
    assert done == []


def test_a_diagnosis_and_a_search_on_threads_equal_those_on_one(monkeypatch):
    monkeypatch.setattr(parallel, "_ROWS_WORTH_THREADS", 0)
    X, y, _ = market(300, lambda x, y: 0.5)
    y[0] += 12
    filters = list(warnings.filters)
    one, two = (
        SpecificationSearch(n_jobs=n_jobs, random_state=np.random.default_rng(0))
        for n_jobs in (1, 2)
    )
    assert_frame_equal(one.fit(X, y).candidates_, two.fit(X, y).candidates_)
    assert_frame_equal(one.diagnosis_.table, two.diagnosis_.table)
    assert len(two.diagnosis_.outliers) > 0
    assert warnings.filters == filters
