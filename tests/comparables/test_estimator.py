import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.model_selection import cross_val_predict

from skspatial import ClusterRegression, ComparablesRegression, LocalIntervals, diagnose

N = 900
RNG = np.random.default_rng(0)
XY = RNG.uniform(0, 5000, (N, 2))
AREA = RNG.uniform(size=N)
KIND = RNG.choice(["flat", "house", "villa"], N)
LAND = 0.5 * np.sin(XY[:, 0] / 600) * np.cos(XY[:, 1] / 600)
WORTH = 2 * (AREA - 0.3) ** 2 + 0.4 * (KIND == "villa")
NOISE = RNG.normal(0, 0.1, N)
Y = 12 + WORTH + LAND + NOISE
X = gpd.GeoDataFrame(
    {"area": AREA, "kind": pd.Categorical(KIND)},
    geometry=gpd.points_from_xy(*XY.T),
    index=1000 + np.arange(N),
)
YEARS = RNG.uniform(0, 4, N)
DATED = X.assign(date=pd.Timestamp("2016") + pd.to_timedelta(365.25 * YEARS, "D"))
IS_WEST = XY[:, 0] < 2500


@pytest.fixture(scope="module")
def model():
    return ComparablesRegression().fit(X[:700], Y[:700])


@pytest.fixture(scope="module")
def dated():
    """Prices rise by 8% a year in the west, and by 2% in the east."""
    y = Y + np.where(IS_WEST, 0.08, 0.02) * YEARS
    return ComparablesRegression(time="date", period="Q").fit(DATED, y)


def test_it_beats_an_error_model_and_knows_its_own_error(model):
    values, std = model.predict(X[700:], return_std=True)
    rival = ClusterRegression(dependence="error").fit(X[:700], Y[:700])
    errors = Y[700:] - values
    assert errors.std() < 0.75 * np.std(Y[700:] - rival.predict(X[700:]))
    assert 0.85 < np.std(errors / std) < 1.15


def test_the_map_is_of_the_land_and_the_summary_has_no_pvalue(model):
    frame = model.to_geodataframe()
    assert np.corrcoef(frame["location_value"], LAND[:700])[0, 1] > 0.95
    assert_allclose(frame["worth"] + frame["location_value"], model.predict(X[:700]))
    summary = model.summary()
    for words in ("Leave-one-out RMSE", "street", "district", "half as alike"):
        assert words in summary
    assert "value " not in summary.replace("location's value", "")


def test_row_order_threads_and_units_change_nothing(model):
    order = np.random.default_rng(1).permutation(700)
    other = X.assign(area=90 * AREA + 30).set_geometry(X.scale(3, 3, origin=(0, 0)))
    again = ComparablesRegression(n_jobs=1).fit(other.iloc[order], 50 * Y[order])
    assert_allclose(again.predict(other[700:]) / 50, model.predict(X[700:]), atol=1e-5)


def test_a_homes_own_price_does_not_reach_its_value(model):
    home = X[:1].set_axis(["parcel 1"]).assign(area=AREA[0] + 0.01)
    raised = ComparablesRegression().fit(X[:700], Y[:700] + 0.4 * (np.arange(700) == 0))
    assert abs(raised.predict(home) - model.predict(home)) < 0.01
    assert 1000 not in set(raised.comparables(home, n=40)["sale"])


def test_ids_leave_out_a_resale_wherever_it_was_geocoded():
    frame = X[:300].assign(parcel=np.arange(300))
    model = ComparablesRegression(exclude="parcel").fit(frame, Y[:300])
    moved = frame[:1].set_geometry(frame[:1].translate(5, 5))
    assert 1000 not in set(model.comparables(moved, n=40)["sale"])
    assert model.comparables(moved.assign(parcel=-1))["sale"].iloc[0] == 1000


def test_a_value_is_its_worth_plus_the_weighted_premiums_of_its_comparables(model):
    found = model.comparables(X[:20], n=10**6)
    frame = model.to_geodataframe()
    assert found.groupby("home").size().eq(40).all()
    assert found.groupby("home")["weight"].is_monotonic_decreasing.all()
    assert_allclose(found["area"], X["area"][found["sale"]])
    premiums = found["adjusted_price"].sub(frame["worth"], level="home")
    kriged = (found["weight"] * premiums).groupby("home").sum()
    assert_allclose(frame["worth"][:20] + kriged, model.predict(X[:20]))


def test_junk_is_listed_and_gaps_are_taken(model):
    is_junk = np.arange(700) % 100 == 0
    frame = X[:700].assign(area=X["area"].mask(np.arange(N) % 40 == 1))
    dirty = ComparablesRegression().fit(frame, np.where(is_junk, 0, Y[:700]))
    assert_array_equal(dirty.junk_, X.index[:700][is_junk])
    assert "junk_ (7: 1000, 1100," in dirty.summary()
    errors = [np.std(Y[700:] - each.predict(X[700:])) for each in (dirty, model)]
    assert errors[0] < 1.15 * errors[1]


def test_a_sale_without_weight_is_left_out():
    weights = np.where(np.arange(300) == 0, 0.0, 1)
    before, after = (
        ComparablesRegression()
        .fit(X[:300], Y[:300] + rise * (weights == 0), sample_weight=weights)
        .predict(X[700:])
        for rise in (0, 0.3)
    )
    assert_allclose(before, after)


def test_the_index_follows_the_city_and_each_place(dated):
    city = dated.price_index()
    assert len(city) == 16
    assert city["lower"].iloc[-1] < 0.05 * 3.75 < city["upper"].iloc[-1]
    by_side = dated.price_index(places=np.where(IS_WEST, "west", "east"))
    last = by_side["index"].groupby("place").last()
    assert_allclose(last[["west", "east"]], [0.3, 0.075], atol=0.06)


def test_the_trend_runs_on_past_the_last_sale_ever_less_surely(dated):
    now, next_year, later = (
        dated.predict(X.assign(date=pd.Timestamp(day)), return_std=True)
        for day in ("2019-11-15", "2020-11-15", "2022-11-15")
    )
    assert np.mean(next_year[0] - now[0]) == pytest.approx(0.05, abs=0.025)
    assert now[1].mean() < next_year[1].mean() < later[1].mean()


def test_comparables_are_adjusted_to_the_day_of_valuation(dated):
    roll = DATED.assign(date=pd.Timestamp("2019-12-31"))
    found = dated.comparables(roll)
    old = found[found["date"].dt.year == 2016]
    today = pd.Series(Y - NOISE + 4 * np.where(IS_WEST, 0.08, 0.02), X.index)
    assert abs(old["adjusted_price"].sub(today, level="home").median()) < 0.04


def test_only_earlier_sales_are_comparables_if_asked():
    model = ComparablesRegression(time="date", past_only=True)
    found = model.fit(DATED[:300], Y[:300]).comparables(DATED[:300], n=40)
    of_home = DATED["date"][found.index.get_level_values("home")].to_numpy()
    assert len(found) > 10_000
    assert (found["date"] < of_home).all()


def test_local_intervals_take_it_by_default_with_its_comparables(model):
    valuer = LocalIntervals().fit(X[:700], Y[:700])
    assert_frame_equal(valuer.comparables(X[700:]), model.comparables(X[700:]))
    low, high = valuer.predict_interval(X[700:]).T
    assert 0.84 < np.mean((low < Y[700:]) & (Y[700:] < high)) < 0.96
    assert not hasattr(LocalIntervals(ClusterRegression()), "comparables")


def test_one_fit_to_many_sales_gives_the_errors_of_a_fit_for_each_fold():
    rng = np.random.default_rng(1)
    sales = pd.DataFrame(rng.uniform(size=(4000, 3)), columns=["x", "y", "area"])
    y = sales["area"] + np.sin(9 * sales["x"]) + rng.normal(0, 0.1, 4000)
    model = ComparablesRegression(coords=("x", "y"))
    valuer = LocalIntervals(model, coords=("x", "y"), random_state=0)
    valuer.fit(sales[:3000], y[:3000])
    refitted = y[:3000] - cross_val_predict(model, sales[:3000], y[:3000])
    assert valuer.residuals_.std() == pytest.approx(refitted.std(), rel=0.02)
    low, high = valuer.predict_interval(sales[3000:]).T
    assert 0.87 < y[3000:].between(low, high).mean() < 0.93


def test_the_summary_of_dated_sales_tells_of_the_market(dated):
    assert "Index at the last sale      +0.1" in str(dated.summary())


def test_diagnose_finds_no_fault_in_it(model):
    found = diagnose(model, X[:700], scan_params={"permutations": 99}, random_state=0)
    assert found.fault == "none"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_neighbors": 201}, "at most 200"),
        ({"period": "M"}, "need time"),
        ({"time": "date", "period": "D"}, "limit is 600"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ComparablesRegression(**options).fit(DATED, Y)


def test_there_is_no_index_without_dates(model):
    with pytest.raises(ValueError, match="Fit with time="):
        model.price_index()


def test_on_crowded_sites_the_comparables_are_like_homes_of_the_same_site():
    sites = np.arange(N) % 5
    crowded = X.set_geometry(X.geometry.array[sites])
    y = WORTH + sites + NOISE
    model = ComparablesRegression().fit(crowded, y)
    found = model.comparables(crowded[:50], n=3)
    assert found["distance"].max() == 0
    assert np.abs(found["area"].to_numpy() - AREA[:50].repeat(3)).mean() < 0.15
    assert model.residuals_.std() < 1.1 * NOISE.std()
