import joblib
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal

from skspatial import ZoomSLM
from skspatial.lag._zoom.windows import LocalModels
from tests.catalog import houses


@pytest.mark.filterwarnings("ignore:Port 8787")
def test_the_data_leave_the_client_once_and_not_with_every_task(monkeypatch):
    X, y = houses(3000)
    local, pickled = ZoomSLM(zoom=200).fit(X, y), []

    def counted(models):
        pickled.append(1)
        return vars(models)

    monkeypatch.setattr(LocalModels, "__getstate__", counted, raising=False)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
        get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask"),
    ):
        remote = ZoomSLM(zoom=200).fit(X, y)
    n_tasks = sum("fit_chunk" in str(done["key"]) for done in stream.data)
    assert 1 <= len(pickled) <= 2 < n_tasks
    assert_array_equal(remote.rho_errors_, local.rho_errors_)
