import gc
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import settings
from sklearn.utils import check_random_state
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, max_examples=25, deadline=None, database=None
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the collector off all that was imported, which saves a tenth of the time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """Mark the tests that slow.txt names, in all their cases."""
    slow = set((Path(__file__).parent / "slow.txt").read_text(encoding="utf-8").split())
    for item in items:
        if item.nodeid.partition("[")[0] in slow:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def same_chance_in_every_run(monkeypatch):
    """Seed what ``random_state=None`` draws from. Two calls in a test still differ."""
    default_rng = np.random.default_rng
    source = default_rng(0)

    def seeded(seed=None):
        return default_rng(source.integers(2**63) if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", seeded)
    check_random_state(None).seed(0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The matrices here are small, and the test workers already fill the cores."""
    with threadpool_limits(1):
        yield
