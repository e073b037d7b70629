"""Open the fixtures, which hold only for the dependencies that wrote them."""

import gzip
import pickle
from importlib.metadata import version
from pathlib import Path

import pytest


def read_stored(number):
    path = Path(__file__).parent / f"format-{number}.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


def stored_estimators(stored):
    """Yield each estimator. The test skips if other versions cannot open one."""
    for data in stored["estimators"]:
        try:
            estimator = pickle.loads(data)
        except (AttributeError, ImportError, TypeError) as error:
            changed = [
                name for name, v in stored["versions"].items() if version(name) != v
            ]
            if not changed or "skspatial" in str(error):
                raise
            pytest.skip(f"the pickles are from other versions of {changed}: {error}")
        yield estimator
