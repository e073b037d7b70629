import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_predict

from skspatial import ExpansionSLM, LocalIntervals

RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(4000, 2))
X = gpd.GeoDataFrame({"a": RNG.normal(size=4000)}, geometry=gpd.points_from_xy(*XY.T))
NOISY = XY[:, 0] > 0.6
Y = X["a"].to_numpy() + RNG.normal(size=4000) * np.where(NOISY, 3, 0.5)


def test_intervals_equal_their_twin():
    valuer = LocalIntervals(n_neighbors=10, cv=KFold(4)).fit(X[:200], Y[:200])
    features = X[["a"]]
    sizes = np.abs(
        Y[:200] - cross_val_predict(LinearRegression(), features[:200], Y[:200], cv=4)
    )
    nearest = cdist(XY[:250], XY[:200]).argsort(axis=1)
    factor = np.sort(sizes / sizes[nearest[:200, 1:11]].mean(axis=1))[160]  # 0.8 of 201
    reach = factor * sizes[nearest[200:, :10]].mean(axis=1)
    center = LinearRegression().fit(features[:200], Y[:200]).predict(features[200:250])
    assert_allclose(
        valuer.predict_interval(X[200:250], 0.8).T, [center - reach, center + reach]
    )
    widths = np.ptp(valuer.predict_interval(X[:200], 0.8), axis=1)
    assert_allclose(valuer.to_geodataframe(0.8)["width"], widths)


@pytest.mark.parametrize(
    "valuer",
    [
        LocalIntervals(ExpansionSLM(degree=0)),
        LocalIntervals(HistGradientBoostingRegressor(max_iter=30)),
        LocalIntervals(cv=TimeSeriesSplit(3)),
    ],
    ids=repr,
)
def test_calm_and_noisy_places_are_both_covered(valuer):
    low, high = valuer.fit(X[:2000], Y[:2000]).predict_interval(X[2000:]).T
    covered = (
        pd.Series((low <= Y[2000:]) & (Y[2000:] <= high)).groupby(NOISY[2000:]).mean()
    )
    assert covered.between(0.85, 0.94).all()
    assert np.median((high - low)[NOISY[2000:]]) > 4 * np.median(
        (high - low)[~NOISY[2000:]]
    )


def test_the_estimators_own_coords_serve():
    frame = pd.DataFrame(X[["a"]]).join(X.get_coordinates())[:300]
    found = LocalIntervals(ExpansionSLM(degree=0, coords=("x", "y"))).fit(
        frame, Y[:300]
    )
    expected = LocalIntervals(ExpansionSLM(degree=0)).fit(X[:300], Y[:300])
    assert_allclose(found.predict_interval(frame), expected.predict_interval(X[:300]))


@pytest.mark.parametrize(
    ("coverage", "message"), [(90, "coverage must"), (0.99, "Lower it to 0.967")]
)
def test_an_impossible_coverage_is_named(coverage, message):
    with pytest.raises(ValueError, match=message):
        LocalIntervals().fit(X[:30], Y[:30]).predict_interval(X, coverage)
