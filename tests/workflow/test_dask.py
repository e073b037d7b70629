import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from sklearn.base import clone

from skspatial import NormalScan, VarianceScan, ZoomSLM
from skspatial.scan._search import runner
from skspatial.scan._search.plan import ScanPlan
from tests.catalog import houses, name, outputs


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.filterwarnings("ignore:Port 8787")
@pytest.mark.parametrize(
    ("estimator", "task", "result"),
    [
        (
            NormalScan(max_clusters=2, random_state=0),
            "scan_tiles",
            "null_distribution_",
        ),
        (
            VarianceScan(max_clusters=2, secondary="iterative", random_state=0),
            "scan_tiles",
            "null_distribution_",
        ),
        (ZoomSLM(zoom=60), "fit_chunk", "rho_errors_"),
    ],
    ids=name,
)
def test_workers_do_the_work_and_change_nothing(client, estimator, task, result):
    X, y = houses(1500)
    local = clone(estimator).fit(X, y)
    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        remote = clone(estimator).fit(X, y)
    assert sum(task in str(done["key"]) for done in stream.data) > 1
    assert_array_equal(getattr(remote, result), getattr(local, result))
    assert np.array_equal(outputs(remote, X), outputs(local, X))


@pytest.mark.filterwarnings("ignore:Port 8787")
def test_a_scans_data_are_sent_once_and_not_with_each_task(client, monkeypatch):
    sent = []
    monkeypatch.setattr(
        ScanPlan, "__getstate__", lambda plan: sent.append(1) or vars(plan), False
    )
    monkeypatch.setattr(runner, "LIST_BUDGET", 400_000)
    scan = NormalScan(secondary=None, permutations=19)
    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        scan.fit(*houses(3000))
    assert sum("scan_tiles" in str(done["key"]) for done in stream.data) > 4
    assert 1 <= len(sent) <= 2
