"""Time each estimator's first fit on a machine: python -m tests.benchmarks.compiling"""

import os
import tempfile
from unittest import mock

import numpy as np
from sklearn.linear_model import LinearRegression

from skspatial import ExpansionSLM, FunctionalSubmarkets, NormalScan, ZoomSLM
from skspatial.datasets import load_baltimore
from tests.benchmarks.tools import in_fresh_process, print_machine, seconds

MODELS = [
    NormalScan(estimator=LinearRegression()),
    ExpansionSLM(trend=True),
    ZoomSLM(),
    FunctionalSubmarkets(criterion="value", contiguous=True),
]


def first_fit(model):
    houses = load_baltimore()
    X, y = houses[["SQFT", "AGE", "geometry"]], np.log(houses["PRICE"])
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
