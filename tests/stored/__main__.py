"""Store fitted estimators for later releases to open: python -m tests.stored

Run it once for each format version. Files of earlier formats stay as they are.
"""

import gzip
import pickle
from importlib.metadata import version
from pathlib import Path

from skspatial import (
    ClusterRegression,
    ComparablesRegression,
    CountScan,
    LocalIntervals,
    NormalScan,
    VarianceScan,
)
from skspatial._stored import FORMAT_VERSION
from tests.catalog import estimators, houses, outputs

DEPENDENCIES = ["numpy", "pandas", "pyproj", "scikit-learn", "scipy", "spreg"]
PLAIN = {
    "robust": False,
    "secondary": "iterative",
    "permutations": 99,
    "random_state": 0,
}
# These store what the catalog's estimators do not.
OTHERS = [
    NormalScan(**PLAIN),
    VarianceScan(**PLAIN),
    ClusterRegression(dependence="lag", durbin=True, curves=["area"]),
    ClusterRegression(dependence="error", reml=False),
    ComparablesRegression(n_neighbors=20, time="area"),  # whole numbers are periods
    LocalIntervals(),
]

if __name__ == "__main__":
    X, y = houses()
    new = X[:30].set_geometry(X[:30].translate(40, 25))
    fitted = [estimator.fit(X, y) for estimator in estimators() + OTHERS]
    fitted.append(CountScan(permutations=99, random_state=0).fit(X, y > y.mean()))
    stored = {
        "versions": {name: version(name) for name in DEPENDENCIES},
        "rows": [
            (
                frame.drop(columns="geometry").to_dict("list"),
                frame.geometry.to_wkb().tolist(),
            )
            for frame in (X[:30], new)
        ],
        "estimators": [pickle.dumps(estimator) for estimator in fitted],
        "outputs": [
            [outputs(e, frame).tolist() for frame in (X[:30], new)] for e in fitted
        ],
    }
    path = Path(__file__).parent / f"format-{FORMAT_VERSION}.pickle.gz"
    with gzip.open(path, "xb") as file:
        pickle.dump(stored, file)
