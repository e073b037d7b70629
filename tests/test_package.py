import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import skspatial


def test_importing_loads_no_heavy_peer():
    code = (
        "import sys, skspatial\n"
        "print(*{'spreg', 'esda', 'matplotlib', 'libpysal'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
    )


def test_no_module_clashes_with_scikit_spatial():
    ours = {path.stem for path in Path(skspatial.__file__).parent.iterdir()}
    theirs = {
        "objects",
        "measurement",
        "plotting",
        "transformation",
        "typing",
        "_functions",
    }
    assert "scan" in ours
    assert not ours & theirs


def test_a_pickle_from_a_later_release_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("skspatial._stored.FORMAT_VERSION", 99)
        stored = pickle.dumps(skspatial.NormalScan())
    with pytest.raises(ValueError, match="Upgrade skspatial"):
        pickle.loads(stored)
