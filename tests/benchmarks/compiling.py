"""Time each estimator's first fit on a machine: python -m tests.benchmarks.compiling"""

import os
import tempfile
import warnings
from unittest import mock

from sklearn.linear_model import LinearRegression

from skspatial import ClusterRegression, FunctionalSubmarkets, NormalScan, ZoomSLM
from tests import reference_data
from tests.benchmarks.tools import in_fresh_process, print_machine, seconds

MODELS = [
    NormalScan(estimator=LinearRegression()),
    ClusterRegression(dependence="error"),
    ZoomSLM(),
    FunctionalSubmarkets(),
]


def first_fit(model):
    X, y = reference_data.sales("lucas", 500)
    with warnings.catch_warnings(action="ignore"):
        return seconds(lambda: model.fit(X, y))


if __name__ == "__main__":
    print_machine()
    for model in MODELS:
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
        ):
            cold, cached = (in_fresh_process(first_fit, model)[0] for _ in range(2))
        print(f"{model}: {cold:.1f} s with an empty cache, then {cached:.1f} s")
