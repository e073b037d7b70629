import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.spatial.distance import cdist
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skspatial import (
    ComparablesRegression,
    LocalIntervals,
    LocationValue,
    Neighbors,
    diagnose,
)
from skspatial.comparables import _fitting, _terms
from skspatial.workflow._location import averages

N = 600
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(N, 2))
AREA = RNG.uniform(size=N)
KIND = RNG.choice(["flat", "house", "villa"], N)
LAND = np.sin(9 * XY[:, 0]) * np.cos(9 * XY[:, 1])
WORTH = 4 * (AREA - 0.3) ** 2 + (KIND == "villa")
Y = WORTH + LAND + RNG.normal(0, 0.1, N)
DAYS = RNG.integers(100, size=N)


def located(columns, xy=XY):
    frame = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))
    return frame.set_axis(1000 + frame.index)


X = located({"area": AREA, "kind": pd.Categorical(KIND)})
SITES = X[["geometry"]]
BOOSTING = HistGradientBoostingRegressor(max_iter=40)


def values_of(output):
    return output.filter(like="location_value").to_numpy()


def twin(distances, premiums, k, limit):
    """Average each row's k nearest by a loop. A barred row is infinitely far."""
    means = []
    for row in distances:
        nearest = [j for j in np.argsort(row)[:k] if np.isfinite(row[j])]
        if not nearest:
            means.append(0)
            continue
        middle = np.median(premiums[nearest])
        weights = []
        for j in nearest:
            excess = abs(premiums[j] - middle) / (limit / 2)
            weights.append(1 / row[j] / max(excess, 1) ** 2)
        means.append(np.average(premiums[nearest], weights=weights))
    return means


def test_values_equal_their_twin(monkeypatch):
    monkeypatch.setattr(averages, "_ROWS_PER_TASK", 70)
    y = np.where(np.arange(200) == 7, -30, Y[:200])
    step = LocationValue([4, 30], n_jobs=2).fit(SITES[:200], y)
    premiums = y - np.delete(y, 7).mean()
    sizes = np.sort(np.abs(y - np.median(y)))
    limit = 6 * np.minimum(sizes, sizes[189]).mean()
    distances = cdist(XY[:260], XY[:200])
    np.fill_diagonal(distances, np.inf)
    output = step.transform(SITES[:260])
    for k in (4, 30):
        expected = twin(distances, premiums, k, limit)
        assert_allclose(output[f"location_value_{k}"], expected, atol=1e-6)
    expected = ComparablesRegression().fit(SITES[:200], y).predict(SITES[:260])
    assert_allclose(output["location_prediction"], expected)


def test_the_past_only_values_equal_their_twin():
    rule = Neighbors(6, power=1, before="day")
    frame = SITES.assign(day=DAYS)
    step = LocationValue(rule).fit(frame, Y)
    distances = np.where(DAYS[:, None] > DAYS, cdist(XY, XY), np.inf)
    output = step.transform(frame)
    expected = twin(distances, step._premiums, 6, step._limit)
    assert_allclose(output["location_value_6"], expected, atol=1e-6)
    assert "day" not in output


@pytest.mark.parametrize("xy", [XY, XY.round(1)], ids=["apart", "coincident"])
@pytest.mark.parametrize(
    "n_neighbors",
    [(5, 20, 200), Neighbors(radius=0.15), Neighbors(contiguity="delaunay")],
    ids=repr,
)
def test_a_rows_own_y_stays_out_of_its_columns(n_neighbors, xy):
    frame = located({"area": AREA, "kind": pd.Categorical(KIND)}, xy)
    moved = Y + 2.0 * (np.arange(N) == 3)
    step = LocationValue(n_neighbors)
    before = step.fit_transform(frame, Y)
    assert_frame_equal(step.transform(frame), before)
    assert_frame_equal(step.transform(frame[3:4]), before[3:4])

    refitted = LocationValue(n_neighbors).fit_transform(frame, moved)
    change = (refitted.iloc[:, 4:] - before.iloc[:, 4:]).abs()
    assert change.iloc[3].max() < 0.04 < change.max(axis=None)


def test_no_later_sale_is_a_comparable_under_a_past_only_rule():
    rules = [Neighbors(k, power=1, before="day") for k in (5, 50)]
    frame = X.assign(day=DAYS)
    found = LocationValue(rules).fit(frame, Y).comparables(frame)
    of_home = frame["day"][found.index.get_level_values("home")].to_numpy()
    assert (found["day"] < of_home).all()


def test_training_rows_are_recognised_in_arrays_and_when_edited():
    array = np.column_stack([XY, AREA])
    step = LocationValue(coords=(0, 1))
    output = step.fit_transform(array, Y)
    assert_allclose(step.transform(array[::-2]), output[::-2])
    labelled = LocationValue().fit(X, Y)
    edited = labelled.transform(X[:9].assign(area=0.5))
    assert_allclose(values_of(edited), labelled.values_[:9])
    resold = labelled.transform(X[:9].assign(area=0.5).set_axis(range(5000, 5009)))
    assert_allclose(values_of(resold), values_of(edited))  # the same homes
    rebuilt = labelled.transform(X[:9].assign(area=0.5, kind=None).reset_index())
    assert_allclose(values_of(rebuilt), values_of(edited))


def test_identical_flats_without_labels_leave_each_other_out():
    array = np.column_stack([XY, AREA])
    array[1] = array[0]
    step = LocationValue(3, coords=(0, 1)).fit(array, Y)
    distances = cdist(XY[:1], array[:, :2])
    distances[0, :2] = np.inf
    expected = twin(distances, step._premiums, 3, step._limit)
    assert_allclose(step.values_[:2, 0], expected * 2)


def test_noise_gives_no_gain_and_a_map_does():
    def errors(y):
        flat = X.drop(columns="geometry").join(X.get_coordinates())
        models = {"plain": BOOSTING, "valued": make_pipeline(LocationValue(), BOOSTING)}
        found = {}
        for (name, model), frame in zip(models.items(), (flat, X), strict=True):
            fitted = sklearn.clone(model).fit(frame[:400], y[:400])
            found[name] = np.std(y[400:] - fitted.predict(frame[400:]))
        return found

    noise = np.random.default_rng(1).normal(size=N)
    assert errors(noise)["valued"] > 0.99 * noise[400:].std()
    step = LocationValue().fit(X, noise)
    for column in step.values_.T:  # a leak would show among the training rows
        assert abs(np.corrcoef(column, noise)[0, 1]) < 3 / np.sqrt(N)
    found = errors(Y)
    assert found["valued"] < 0.7 * found["plain"]


def test_curves_and_land_are_told_apart_despite_junk_and_gaps():
    junk = np.arange(N) % 100 == 0
    frame = X.assign(area=X["area"].mask(np.arange(N) % 30 == 1))
    frame.loc[1002, "kind"] = np.nan
    step = LocationValue()
    output = step.fit_transform(frame, np.where(junk, -12, Y))
    assert_frame_equal(output[["area", "kind"]], pd.DataFrame(frame[["area", "kind"]]))
    error = step.to_geodataframe()["location_value"] - (LAND - LAND.mean())
    assert error.std() < 0.2
    assert error.abs().max() < 0.8
    known = frame.notna().all(axis=1)
    assert (output["location_prediction"] - WORTH - LAND)[known].std() < 0.2
    assert_array_equal(step.model_.junk_, X.index[junk])


def test_a_rare_level_does_not_hand_back_its_own_y():
    frame = X.assign(kind=pd.Categorical(["castle", *KIND[1:]]), moat=X.index == 1000)
    predicted = [
        LocationValue().fit_transform(frame, y)["location_prediction"].iloc[0]
        for y in (Y, Y + (np.arange(N) == 0))
    ]
    assert abs(np.diff(predicted)) < 0.05


def test_constant_and_empty_columns_change_nothing(monkeypatch):
    monkeypatch.setattr(_terms, "_ROWS_PER_KNOT", 1)  # as many knots either way
    expected = LocationValue().fit(X, Y).values_
    extra = X.assign(one=1, empty=np.nan)
    assert_allclose(LocationValue().fit(extra, Y).values_, expected, atol=1e-6)


def test_order_units_and_labels_change_nothing_in_a_thinned_fit(monkeypatch):
    monkeypatch.setattr(_fitting, "_MOST_ROWS", 250)
    order = np.random.default_rng(2).permutation(N)
    renamed = X["kind"].cat.rename_categories([9, 3, 5]).array
    other = located({"area": 10 * AREA, "kind": renamed}, 1000 * XY + 5e5).iloc[order]
    expected = LocationValue().fit_transform(X, Y).iloc[order, 4:]
    found = LocationValue().fit_transform(other, 1e6 * Y[order] + 7).iloc[:, 4:]
    found["location_prediction"] -= 7
    assert_allclose(found / 1e6, expected, atol=1e-6)


def test_longitude_and_latitude_are_measured_on_the_ground():
    metres = located({"area": AREA}, 5000 * XY + [5e5, 6.6e6]).set_crs(32633)
    degrees = metres.to_crs(4326)
    output = LocationValue().fit_transform(degrees, Y)
    assert_allclose(output[["location_x", "location_y"]], degrees.get_coordinates())
    expected = LocationValue().fit(metres, Y).values_
    assert np.abs(values_of(output) - expected).mean() < 0.003


def test_categories_keep_the_codes_of_the_fit():
    step = LocationValue().fit(X, Y)
    expected = step.transform(X[:9])
    assert_frame_equal(step.transform(X[:9].astype({"kind": str})), expected)
    with pytest.warns(UserWarning, match="did not see 'barn'.* 9 rows"):
        output = step.transform(X[:9].assign(kind="barn"))
    assert output["kind"].cat.codes.eq(3).all()


def test_polars_comes_in_and_goes_out():
    frame = pd.DataFrame(X.drop(columns="geometry")).join(X.get_coordinates())
    step = LocationValue(coords=("x", "y")).set_output(transform="polars")
    output = step.fit_transform(pl.from_pandas(frame), Y)
    assert output.columns == step.get_feature_names_out().tolist()
    assert output["kind"].to_list() == KIND.tolist()
    assert_allclose(output["location_value_5"], LocationValue().fit(X, Y).values_[:, 0])


@pytest.mark.filterwarnings("ignore:.*no neighbours")  # a fold's earliest sales
def test_it_serves_in_searches_intervals_and_diagnoses():
    rule = Neighbors(8, power=1, before="date", exclude="house")
    dates = pd.Timestamp("2020") + pd.to_timedelta(DAYS, "D")
    frame = X.assign(area=X["area"].mask(DAYS == 9), date=dates, house=X.index // 2)
    model = make_pipeline(LocationValue(rule), BOOSTING)
    grid = {"locationvalue__n_neighbors__k": [1, 8]}
    search = GridSearchCV(model, grid, cv=2, error_score="raise")
    search.fit(frame, Y)
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0

    valuer = LocalIntervals(model, cv=3).fit(frame[:450], Y[:450])
    # A later date and a new id are what such a rule expects, so neither is warned of.
    later = frame[450:].assign(date=pd.Timestamp("2021"), house=10**6)
    low, high = valuer.predict_interval(later).T
    assert np.mean((low < Y[450:]) & (Y[450:] < high)) > 0.85
    assert np.mean(high - low) < 2 * Y.std()

    found = diagnose(Y, frame, estimator=model, scan_params={"permutations": 19})
    assert found.mean_scan.values_.std() < 0.6 * Y.std()


def test_a_linear_model_may_follow():
    model = make_pipeline(LocationValue(), LinearRegression())
    frame = X[["area", "geometry"]].assign(villa=KIND == "villa")
    assert model.fit(frame[:450], Y[:450]).score(frame[450:], Y[450:]) > 0.9


def test_progress_is_shown_only_when_asked_for(capsys):
    LocationValue(5).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    LocationValue(5, verbose=True).fit(X, Y)
    assert "Neighbours" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("n_neighbors", "frame", "message"),
    [
        ([], X, "a count, a Neighbors rule or a list"),
        ("queen", X, "a count, a Neighbors rule or a list"),
        ([5, 0], X, "n_neighbors must"),
        ([Neighbors(before="area"), Neighbors(before="kind")], X, "the same column"),
        (5, X.assign(location_x=1), "already has the columns 'location_x'"),
        (5, X.assign(area=np.inf), "'area'.*infinite"),
        (5, X.astype({"kind": str}), "'kind'.*category"),
        (5, pd.DataFrame(X[["area"]]), "needs the rows' locations"),
    ],
)
def test_bad_input_is_named(n_neighbors, frame, message):
    with pytest.raises(ValueError, match=message):
        LocationValue(n_neighbors).fit(frame, Y)


def test_rules_that_leak_or_find_no_one_are_warned_of():
    with pytest.raises(ValueError, match="later sales would enter the others"):
        LocationValue([Neighbors(5, before="area"), 20]).fit(X, Y)
    with pytest.warns(UserWarning, match="of 600 rows .* have no neighbours"):
        step = LocationValue([Neighbors(radius=0.02), 5]).fit(X, Y)
    assert step.get_feature_names_out()[-2] == "location_value_rule1"


def test_only_the_commonest_levels_get_an_effect(monkeypatch):
    monkeypatch.setattr(_terms, "_MOST_LEVELS", 2)
    column = pd.Series(np.repeat(list("abcd"), [90, 60, 40, 30]), dtype="category")
    assert _terms._common_levels(column).to_dict() == {"a": 0.6, "b": 0.4}


def test_one_neighbour_is_a_scale_and_a_rule_without_a_count_takes_five():
    assert LocationValue(1).fit(X, Y).values_.shape == (N, 1)
    by_default = LocationValue(Neighbors(power=1)).fit(X, Y)
    assert_allclose(by_default.values_, LocationValue(5).fit(X, Y).values_)
