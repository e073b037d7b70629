"""Own prices, wrapped estimators, junk features and crowded sites."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    LocalIntervals,
    LocationValue,
    Neighbors,
    SpecificationSearch,
    diagnose,
)
from skspatial._inputs import read_training
from skspatial._inputs.weights.resolve import link_by_rule

N = 400
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(N, 2))
COLUMNS = {"floor area": RNG.uniform(50, 200, N), "day": RNG.uniform(0, 365, N)}
X = gpd.GeoDataFrame(COLUMNS, geometry=gpd.points_from_xy(*XY.T))
X.index = [f"sale {number}" for number in range(N)]
FLAT = 0.01 * COLUMNS["floor area"] + RNG.normal(0, 0.1, N)
Y = FLAT + 0.3 * np.sin(6 * XY[:, 0])
OVERPAID = Y + 0.3 * (np.arange(N) == 0)
PARCELS = [f"parcel {number}" for number in range(N)]
ROLLS = {
    "parcel ids": X.set_axis(PARCELS),
    "a later day": X.assign(day=400.0),
    "both": X.assign(day=400.0).set_axis(PARCELS),
    "row numbers": X.assign(day=400.0)[::-1].reset_index(drop=True)[::-1],
}
QUICK = {"scan_params": {"permutations": 99}, "random_state": 0}


@pytest.mark.parametrize("name", ROLLS)
def test_a_roll_is_valued_without_each_homes_own_price(name):
    before, after = (
        LocationValue().fit(X, y).transform(ROLLS[name])["location_prediction"].iloc[0]
        for y in (Y, OVERPAID)
    )
    assert abs(after - before) < 0.02  # a little passes through the coefficients


@pytest.mark.parametrize(
    "model", [ClusterRegression(dependence="error"), ExpansionSLM(degree=0)], ids=repr
)
def test_a_lag_model_does_not_chase_sales(model):
    before, after = (
        clone(model).fit(X, y).predict(ROLLS["both"])[0]
        for y in (Y, Y + (np.arange(N) == 0))
    )
    assert abs(after - before) < 0.05


def in_towers(n_towers):
    sites = XY[np.arange(N) % n_towers]
    return X.set_geometry(gpd.points_from_xy(*sites.T))


@pytest.mark.filterwarnings("ignore::skspatial.exceptions.DataWarning")
def test_a_flats_value_is_no_straight_line_in_its_own_price():
    values = LocationValue(5).fit_transform(in_towers(4), FLAT)["location_value_5"]
    errors = FLAT - 0.01 * COLUMNS["floor area"]
    assert abs(np.corrcoef(values[::4], errors[::4])[0, 1]) < 0.4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_max_per_site_bounds_a_flats_links():
    towers = in_towers(4)
    table, _ = read_training(towers, owner="a test")
    counts = {}
    for most in (None, 10):
        rule = Neighbors(5, max_per_site=most)
        counts[most] = link_by_rule(rule, table).nnz / N
    assert counts[None] == 99
    assert counts[10] <= 10


def test_lightgbm_keeps_its_categories_and_a_frozen_one_its_names():
    lightgbm = pytest.importorskip("lightgbm")
    frame = X.assign(kind=pd.Categorical(np.arange(N) % 4))[["kind", *X]]
    plain = pd.DataFrame(frame.drop(columns="geometry"))
    model = lightgbm.LGBMRegressor(
        n_estimators=20, monotone_constraints=[0, 1, 0], verbose=-1, n_jobs=1
    )
    alone = clone(model).fit(plain, Y)
    valuer = LocalIntervals(model, scale="place").fit(frame, Y)
    assert_allclose(valuer.estimator_.predict(plain), alone.predict(plain))
    frozen = LocalIntervals(FrozenEstimator(alone), cv="prefit", scale="place")
    reordered = frame[frame.columns[::-1]]
    assert_allclose(frozen.fit(reordered, Y).predict(reordered), alone.predict(plain))


def test_groups_and_locations_reach_what_only_a_grid_names():
    steps = Pipeline([("place", "passthrough"), ("model", Ridge())])
    grid = {"place": [LocationValue(5), LocationValue(9)]}
    search = GridSearchCV(steps, grid, cv=GroupKFold(2))
    valuer = LocalIntervals(search, cv=GroupKFold(2), scale="place")
    valuer.fit(X, Y, groups=np.arange(N) % 10)
    assert np.std(valuer.residuals_) < 0.7 * np.std(Y - FLAT)


def test_a_mistyped_feature_is_named_and_is_not_called_a_bend():
    frame = X.copy()
    frame.iloc[7, 0] *= 100
    found = diagnose(FLAT, frame, estimator=LinearRegression(), **QUICK)
    assert "sale 7" in found.outliers.index
    assert "floor area" in found.next_step
    with pytest.warns(UserWarning, match="floor area"):
        SpecificationSearch(max_steps=1, **QUICK).fit(frame, FLAT)


def test_a_month_after_the_last_takes_the_last_ones_effect():
    months = pd.CategoricalDtype(range(14), ordered=True)
    month = np.arange(N) % 12
    frame = X.assign(month=pd.Categorical(month, dtype=months))
    model = ClusterRegression().fit(frame, FLAT + 0.05 * month)
    last = frame[:5].assign(month=pd.Categorical([11] * 5, dtype=months))
    later = frame[:5].assign(month=pd.Categorical([13] * 5, dtype=months))
    with pytest.warns(UserWarning, match="last"):
        assert_allclose(model.predict(later), model.predict(last))
