"""One of every estimator of a continuous y, and data that all of them can fit."""

import geopandas as gpd
import numpy as np
from sklearn.linear_model import LinearRegression

import skspatial
from skspatial.datasets import make_dependent, make_lattice


def estimators():
    scan = {"estimator": LinearRegression(), "permutations": 99, "random_state": 0}
    sure = {"permutations": 99, "max_clusters": 1, "random_state": 0}
    return [
        skspatial.NormalScan(**scan),
        skspatial.VarianceScan(**scan, secondary=None),
        skspatial.GQSpatialTest(estimator=LinearRegression()),
        skspatial.ExpansionSLM(trend=True),
        skspatial.LagStabilityTest(trend=True),
        skspatial.ZoomSLM(zoom=50),
        skspatial.FunctionalRegression(zones=8, n_components=2),
        skspatial.FunctionalSubmarkets(
            criterion="both", contiguous=False, zones=8, n_components=2, random_state=0
        ),
        skspatial.FunctionalRegression(zones=8),
        skspatial.FunctionalSubmarkets(zones=8, random_state=0),
        skspatial.SpregRegressor("GM_Lag"),
        skspatial.ClusterRegression(
            dependence="both", mean_groups=skspatial.NormalScan(**sure)
        ),
        skspatial.SpecificationSearch(max_steps=1, scan_params=sure, random_state=0),
        skspatial.LocalIntervals(skspatial.ExpansionSLM(degree=0), n_neighbors=20),
        skspatial.LocationValue((5, 20)),
        skspatial.ComparablesRegression(n_neighbors=20),
        skspatial.SlopeScan(**scan, max_clusters=1),
    ]


def houses(n=120):
    """Return sales in UTM metres whose features are exact in float32, and prices."""
    rng = np.random.default_rng(0)
    cells, w = make_lattice(n, "random", random_state=rng)
    xy = cells[["x", "y"]].to_numpy()
    X = gpd.GeoDataFrame(
        {
            "area": rng.integers(40, 160, n).astype(float),
            "lift": rng.integers(2, size=n),
        },
        geometry=gpd.points_from_xy(*(5000 * xy + [725_000, 4_370_000]).T),
        crs=25830,
    )
    mean = 0.02 * X["area"] + X["lift"] + 3 * (np.hypot(*(xy - 0.3).T) < 0.2)
    errors = rng.normal(scale=np.where(xy[:, 0] > 0.7, 2, 0.3))
    return X, make_dependent(w, "sar", 0.3, mean=mean, errors=errors)


def outputs(estimator, X):
    """Return everything that a fitted estimator says of some rows, as one matrix."""
    methods = [getattr(estimator, name, None) for name in ("predict", "transform")]
    statistic = np.full(len(X), getattr(estimator, "statistic_", 0.0))
    said = [method(X) for method in methods if method]
    if isinstance(estimator, skspatial.LocationValue):  # the rest of it is X again
        said = [said[0].filter(regex="location_(value|prediction)")]
    return np.column_stack([statistic, *said])


def name(estimator):
    return type(estimator).__name__


def assert_drawn(ax):
    """Hold that a figure has a title, and some points, shapes or lines."""
    ax = np.ravel(ax)[0]
    n_marks = sum(len(each.get_paths()) for each in ax.collections)
    assert n_marks + len(ax.lines) + len(ax.patches) > 0
    assert any(each.get_title() for each in ax.figure.axes)
