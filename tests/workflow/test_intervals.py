import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    TimeSeriesSplit,
    cross_val_predict,
)
from sklearn.neighbors import KNeighborsRegressor

from skspatial import ExpansionSLM, LocalIntervals

RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(4000, 2))
X = gpd.GeoDataFrame({"a": RNG.normal(size=4000)}, geometry=gpd.points_from_xy(*XY.T))
NOISY = XY[:, 0] > 0.6
Y = X["a"].to_numpy() + RNG.normal(size=4000) * np.where(NOISY, 3, 0.5)


def test_intervals_equal_their_twin():
    valuer = LocalIntervals(
        LinearRegression(), scale="place", n_neighbors=10, cv=KFold(4)
    )
    valuer.fit(X[:200], Y[:200])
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
        LocalIntervals(LinearRegression(), cv=TimeSeriesSplit(3)),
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
        LocalIntervals(LinearRegression()).fit(X[:30], Y[:30]).predict_interval(
            X, coverage
        )


SMALL_X, SMALL_Y = X[:60], Y[:60]


def test_a_splitter_sees_the_locations():
    class Halves:
        def get_n_splits(self, X=None, y=None, groups=None):
            return 2

        def split(self, X, y=None, groups=None):
            west = (X.geometry.x < 0.5).to_numpy()
            return [(west, ~west), (~west, west)]

    found = LocalIntervals(LinearRegression(), cv=Halves()).fit(SMALL_X, SMALL_Y)
    folds = PredefinedSplit(XY[:60, 0] < 0.5)
    predicted = cross_val_predict(LinearRegression(), SMALL_X[["a"]], SMALL_Y, cv=folds)
    assert_allclose(found.residuals_, SMALL_Y - predicted)


def test_groups_are_matched_by_label():
    groups = pd.Series(np.arange(60) // 7)
    valuer = LocalIntervals(LinearRegression(), cv=GroupKFold(3))
    expected = valuer.fit(SMALL_X, SMALL_Y, groups=groups.to_numpy()).residuals_
    found = valuer.fit(SMALL_X, SMALL_Y, groups=groups[::-1]).residuals_
    assert_allclose(found, expected)
    found = valuer.fit(SMALL_X, SMALL_Y, groups=groups[::-1].to_frame()).residuals_
    assert_allclose(found, expected)
    with pytest.raises(ValueError, match="groups has 2 columns"):
        valuer.fit(SMALL_X, SMALL_Y, groups=np.column_stack([groups, groups]))
    with pytest.raises(ValueError, match="index of groups"):
        valuer.fit(SMALL_X, SMALL_Y, groups=groups.set_axis(groups.index + 1))
    with pytest.raises(ValueError, match="Pass the column itself"):
        valuer.fit(SMALL_X, SMALL_Y, groups="a")


def test_a_group_stays_out_of_its_own_folds_and_widths():
    rng = np.random.default_rng(0)
    buildings = rng.uniform(0, 1000, (700, 3))
    worth = rng.normal(size=700)
    groups = np.arange(200).repeat(3)
    flats = buildings[groups] + rng.normal(0, 0.01, (600, 3))
    valuer = LocalIntervals(KNeighborsRegressor(2), coords=(0, 1), n_neighbors=10)
    valuer.set_params(scale="place")
    valuer.fit(flats, worth[groups] + rng.normal(0, 0.05, 600), groups=groups)
    assert valuer.residuals_.std() > 1
    assert np.corrcoef(valuer.scale_, np.abs(valuer.residuals_))[0, 1] < 0.15
    lower, upper = valuer.predict_interval(buildings[200:]).T
    assert np.mean((lower < worth[200:]) & (worth[200:] < upper)) > 0.85


@pytest.mark.parametrize("cv", [5, TimeSeriesSplit(3)], ids=["random", "in time"])
def test_a_sold_home_is_valued_by_a_clone_that_saw_none_of_its_sales(cv):
    rng = np.random.default_rng(0)
    homes, overpaid = rng.uniform(0, 1000, (150, 3)), rng.normal(size=150)
    sold = np.r_[:150, :50]
    valuer = LocalIntervals(KNeighborsRegressor(1), coords=(0, 1), cv=cv, scale="place")
    valuer.fit(homes[sold], overpaid[sold])
    assert (valuer.estimator_.predict(homes[:, 2:]) == overpaid).all()
    assert (valuer.predict(homes) != overpaid).all()


class EastAndWest(KFold):
    """A splitter that takes the coordinates as its groups."""

    def split(self, X, y=None, groups=None):
        east = groups[:, 0] > 0.5
        return [(east, ~east), (~east, east)]


def test_a_splitter_may_take_several_columns_as_groups():
    found = LocalIntervals(LinearRegression(), cv=EastAndWest()).fit(
        X[:60], Y[:60], groups=XY[:60]
    )
    by_hand = LocalIntervals(
        LinearRegression(), cv=EastAndWest().split(None, groups=XY[:60])
    )
    assert_allclose(found.scale_, by_hand.fit(X[:60], Y[:60]).scale_)


@pytest.mark.parametrize("apart", [0, 1e-4])
def test_the_parcels_of_one_sale_do_not_teach_each_other_their_scale(apart):
    rows = np.arange(120).repeat(10)
    parcels = X.iloc[rows].reset_index(drop=True)
    nudges = apart * np.random.default_rng(0).normal(size=(len(rows), 2))
    parcels.geometry = gpd.points_from_xy(*(XY[rows] + nudges).T)
    valuer = LocalIntervals(LinearRegression(), cv=GroupKFold(5)).fit(
        parcels, Y[rows], groups=rows
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*beyond what the folds")
        low, high = valuer.predict_interval(X[1000:], 0.9).T
    assert 0.89 <= np.mean((low <= Y[1000:]) & (Y[1000:] <= high)) <= 0.98


def test_folds_that_leak_or_miss_are_named():
    rows = np.arange(60)
    with pytest.raises(ValueError, match="too narrow"):
        LocalIntervals(LinearRegression(), cv=[(rows[:40], rows[30:])]).fit(
            SMALL_X, SMALL_Y
        )
    for cv, message in (
        ([(rows[:40], rows[40:] + 100)], "positions among the 60 rows"),
        ([(rows[1:], rows[:1])], "fewer than two rows"),
        ("prefit", "FrozenEstimator"),
        ("five", "'prefit'"),
    ):
        with pytest.raises(ValueError, match=message):
            LocalIntervals(LinearRegression(), cv=cv).fit(SMALL_X, SMALL_Y)


def test_an_error_in_a_fold_says_so():
    frame = SMALL_X.assign(pool=1.0 * (SMALL_X.index == 59))
    with pytest.raises(ValueError, match=r"In fold 3 of 3, fitted to 40 of .*pool"):
        LocalIntervals(ExpansionSLM(degree=0), cv=KFold(3)).fit(frame, SMALL_Y)


def test_a_frozen_model_is_calibrated_on_rows_declared_new():
    model = LinearRegression().fit(X[["a"]][60:200], Y[60:200])
    frozen = FrozenEstimator(model)
    with pytest.raises(ValueError, match="is frozen"):
        LocalIntervals(frozen).fit(SMALL_X, SMALL_Y)
    valuer = LocalIntervals(frozen, cv="prefit").fit(SMALL_X, SMALL_Y)
    assert_allclose(valuer.residuals_, SMALL_Y - model.predict(SMALL_X[["a"]]))


def test_no_place_is_calmer_than_a_twentieth_of_the_average():
    y = np.where(NOISY[:200], Y[:200], 0)
    zero = DummyRegressor(strategy="constant", constant=0)
    valuer = LocalIntervals(zero, scale="place", n_neighbors=3).fit(X[:200], y)
    assert valuer.scale_.min() == pytest.approx(np.abs(y).mean() / 20)


def test_the_summary_gives_the_widths_that_the_rows_allow():
    valuer = LocalIntervals(LinearRegression(), n_neighbors=30).fit(X[:14], Y[:14])
    lines = [line.split() for line in valuer.summary().splitlines()]
    found = {words[0]: words[1:] for words in lines if words}
    widths = valuer.to_geodataframe(0.8)["width"].quantile([0.05, 0.5, 0.95])
    one_width = 2 * np.sort(np.abs(valuer.residuals_))[11]  # 0.8 of 15
    assert_allclose(np.array(found["80%"], float), [*widths, one_width], rtol=1e-4)
    rmse = np.sqrt(np.mean(valuer.residuals_**2))
    assert float(found["Held-out"][1]) == pytest.approx(rmse, rel=1e-4)
    assert found["Neighbours"] == ["13"]
    assert "90%" in found
    assert "95%" not in found
