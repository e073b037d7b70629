import os
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import skspatial
from skspatial._runtime import memory
from tests.catalog import houses, name, outputs

CALLER = """
from skspatial._runtime.kernels import kernel
from skspatial.probe.callee import value

@kernel
def answer():
    return value()
"""
CALLEE = """
from skspatial._runtime.kernels import kernel
@kernel
def value():
    return {}
"""
ASK = """
from skspatial.probe.caller import answer
print(answer(), len(answer.stats.cache_hits))
"""


@pytest.fixture
def copy(tmp_path):
    """Return a function that runs code beside a fresh copy of the package."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        Path(skspatial.__file__).parent, tmp_path / "skspatial", ignore=ignore
    )
    (tmp_path / "home").touch()
    env = {"HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    env |= {key: os.environ[key] for key in ("PATH", "SYSTEMROOT") if key in os.environ}

    def run(code):
        command = [sys.executable, "-c", code]
        return subprocess.check_output(
            command, cwd=tmp_path, env=env, text=True
        ).split()

    return run


def test_a_change_to_a_callee_in_another_file_is_noticed(copy, tmp_path):
    (tmp_path / "skspatial" / "__init__.py").write_text("")  # spares slow imports
    folder = tmp_path / "skspatial" / "probe"
    folder.mkdir()
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    assert copy(ASK) == ["1", "0"]
    assert copy(ASK) == ["1", "1"]
    (folder / "callee.py").write_text(CALLEE.format(2))
    assert copy(ASK) == ["2", "0"]


def test_fitting_needs_no_writable_cache(copy, tmp_path):
    for init in list(tmp_path.rglob("__init__.py")):
        (init.parent / "__pycache__").touch()  # a file, so that even root cannot cache
    code = (
        "import numpy as np, skspatial\n"
        "a = np.random.default_rng(0).normal(size=(50, 4))\n"
        "model = skspatial.ExpansionSLM(degree=0, coords=(0, 1))\n"
        "print(model.fit(a[:, :3], a[:, 3]).converged_)"
    )
    assert copy(code) == ["True"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["sequential", "loky", "multiprocessing"])
@pytest.mark.parametrize(
    "estimator",
    [skspatial.NormalScan(max_clusters=2, random_state=0), skspatial.ZoomSLM(zoom=60)],
    ids=name,
)
def test_every_joblib_backend_gives_the_same_result(estimator, backend):
    X, y = houses(1500)
    expected = outputs(clone(estimator).fit(X, y), X)
    with joblib.parallel_config(backend=backend):
        assert_array_equal(outputs(clone(estimator).fit(X, y), X), expected)


def test_spreg_in_threads_leaves_standard_output_alone():
    before = sys.stdout
    with joblib.parallel_config(backend="threading"):
        cross_val_score(
            skspatial.SpregRegressor("ML_Lag"), *houses(300), cv=8, n_jobs=4
        )
    assert sys.stdout is before


@pytest.mark.parametrize(
    ("folder", "files"),
    [
        ("", memory._VERSION_2),
        ("jobs", memory._VERSION_2),
        ("memory", memory._VERSION_1),
    ],
)
def test_a_containers_memory_limit_is_respected(monkeypatch, tmp_path, folder, files):
    (tmp_path / "own").write_text("0::/jobs/mine\n")
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    (group := tmp_path / folder).mkdir(exist_ok=True)
    (group / files[0]).write_text("max\n")
    assert memory.available_memory() > 2e8
    (group / files[0]).write_text("300000000\n")
    (group / files[1]).write_text("250000000\n")
    (group / "memory.stat").write_text(f"anon 5\n{files[2]} 50000000\n")
    assert memory.available_memory() == 1e8
    with pytest.raises(MemoryError, match=r"0\.1 GB is free"):
        skspatial.GQSpatialTest().fit(*houses(1500))
