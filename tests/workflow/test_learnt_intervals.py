"""LocalIntervals with scale="auto", its fit parameters and its report of coverage."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

from skspatial import ClusterRegression, LocalIntervals
from skspatial._inputs import Locations, Table
from skspatial._inputs.models.folds import FoldFitter
from skspatial.workflow._intervals.calibration import widening
from skspatial.workflow._intervals.folds import make_blocks
from skspatial.workflow._intervals.scales import score_limits, surroundings
from tests.stored.reading import read_stored, stored_estimators

N = 6000
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(N, 2))
AGE = RNG.uniform(size=N)
OLD = AGE > 0.8
X = gpd.GeoDataFrame({"age": AGE}, geometry=gpd.points_from_xy(*XY.T))
# Old homes are four times as noisy, and all have a long tail below.
Y = AGE + (0.58 - RNG.gumbel(size=N)) * np.where(OLD, 4, 1)
LAND = np.sin(8 * XY[:, 0]) + np.cos(8 * XY[:, 1]) + RNG.normal(0, 0.2, N)
ERROR_MODEL = ClusterRegression(dependence="error")


@pytest.fixture(scope="module")
def valuer():
    return LocalIntervals(LinearRegression()).fit(X[:3000], Y[:3000])


def covers(bounds, y):
    return (bounds[:, 0] <= y) & (y <= bounds[:, 1])


def interval_score(bounds, y):
    low, high = bounds.T
    return np.mean(high - low + 20 * (np.maximum(low - y, 0) + np.maximum(y - high, 0)))


def test_old_homes_and_both_tails_are_covered(valuer):
    bounds = valuer.predict_interval(X[3000:])
    y, old = Y[3000:], OLD[3000:]
    assert 0.85 < covers(bounds, y)[old].mean() < 0.94
    assert 0.88 < covers(bounds, y).mean() < 0.92
    assert 0.035 < np.mean(y < bounds[:, 0]) < 0.065
    assert 0.035 < np.mean(y > bounds[:, 1]) < 0.065
    by_place = LocalIntervals(LinearRegression(), scale="place").fit(X[:3000], Y[:3000])
    plain = by_place.predict_interval(X[3000:])
    assert covers(plain, y)[old].mean() < 0.7
    assert interval_score(bounds, y) < 0.8 * interval_score(plain, y)


def test_the_summary_finds_the_slice_that_falls_short():
    by_place = LocalIntervals(LinearRegression(), scale="place").fit(X[:3000], Y[:3000])
    lines = by_place.summary().splitlines()
    worst = next(line for line in lines if line.startswith("age")).split()
    _, low, _, high, rows, coverage, *_, short = worst
    inside = X["age"][:3000].between(float(low) - 1e-6, float(high) + 1e-6)
    covered = by_place.to_geodataframe()["covered"]
    assert float(low) > 0.78
    assert (int(rows), short) == (300, "yes")
    assert float(coverage) == pytest.approx(covered[inside].mean(), abs=1e-3)
    assert "in 0 of 20 regions and 4 of 20 slices" in by_place.summary()


def test_the_summary_finds_the_region_that_falls_short():
    y = Y * np.where((XY < 0.25).all(axis=1), 9, 1)
    blind = LocalIntervals(LinearRegression(), scale="place", n_neighbors=990).fit(
        X[:1000], y[:1000]
    )
    lines = blind.summary().splitlines()
    worst = lines[1 + [line.strip() for line in lines].index("about")]
    east, north, *_, short = worst.replace(",", "").split()
    assert max(float(east), float(north)) < 0.25
    assert short == "yes"


def test_a_row_does_not_depend_on_its_batch_or_its_own_residual(valuer):
    rows = pd.concat([X[:5], X[3000:3005]])
    singly = [valuer.predict_interval(rows[i : i + 1])[0] for i in range(10)]
    assert_allclose(valuer.predict_interval(rows), singly)

    # A frozen model keeps the others' residuals fixed, so only a leak could show.
    frozen = FrozenEstimator(DummyRegressor().fit(X, Y))
    noise = np.random.default_rng(1).normal(size=600)
    fitted = LocalIntervals(frozen, cv="prefit").fit(X[:600], Y.mean() + noise)
    assert np.corrcoef(fitted.scale_, np.abs(noise))[0, 1] < 0.1


def test_a_training_row_takes_the_trees_that_did_not_see_it():
    frozen = FrozenEstimator(DummyRegressor().fit(X, Y))
    fitted = LocalIntervals(frozen, cv="prefit").fit(X[:600], Y[:600])
    assert "the features" in fitted.summary()
    widths = np.ptp(fitted.predict_interval(X[:600]), axis=1)
    assert_allclose(widths, fitted.to_geodataframe()["width"])


def test_order_units_labels_and_threads_change_nothing():
    kinds = np.arange(N) % 3
    frame = X.assign(kind=pd.Categorical(kinds))
    expected = LocalIntervals(LinearRegression()).fit(frame[:500], LAND[:500])
    other = frame.assign(kind=pd.Categorical(np.array(["z", "a", "m"])[kinds]))
    other = other.set_geometry(gpd.points_from_xy(*(1e4 * XY + 5e5).T))
    order = np.random.default_rng(2).permutation(500)
    found = LocalIntervals(LinearRegression(), n_jobs=2).fit(
        other.iloc[order], 1e5 * LAND[order] + 3
    )
    assert_allclose(
        (found.predict_interval(other[500:600]) - 3) / 1e5,
        expected.predict_interval(frame[500:600]),
        atol=1e-6,
    )


def test_widths_grow_into_districts_without_sales():
    middles = [[0.2, 0.3], [0.7, 0.2], [0.3, 0.8], [0.8, 0.7]]
    from_middle = cdist(XY[:2000], middles).min(axis=1)
    inside = from_middle < 0.13
    frame, y = X[:2000], LAND[:2000]
    found = LocalIntervals(ERROR_MODEL).fit(frame[~inside], y[~inside])
    bounds = found.predict_interval(frame[inside])
    widths = np.ptp(bounds, axis=1)
    deep = from_middle[inside] < 0.05
    assert widths[deep].mean() > 1.3 * widths[from_middle[inside] > 0.11].mean()
    assert covers(bounds, y[inside]).mean() > 0.85
    plain = LocalIntervals(ERROR_MODEL, scale="place").fit(frame[~inside], y[~inside])
    assert covers(plain.predict_interval(frame[inside]), y[inside]).mean() < 0.75
    assert "Widening with the mean distance" in found.summary()


@pytest.mark.filterwarnings("ignore:The fit did not see")
def test_a_new_postcode_is_widened_and_warned_of():
    codes = (6 * XY).astype(int) @ [1, 6]
    y = np.random.default_rng(3).normal(size=36)[codes] + 0.1 * RNG.normal(size=N)
    frame = X.assign(postcode=pd.Categorical(codes))
    found = LocalIntervals(LinearRegression()).fit(frame[:1500], y[:1500])
    new = frame[1500:1600]
    with pytest.warns(UserWarning, match="100 have a value of 'postcode'"):
        unknown = found.predict_interval(new.assign(postcode=99))
    known = found.predict_interval(new)
    assert np.ptp(unknown, axis=1).mean() > 5 * np.ptp(known, axis=1).mean()
    assert covers(unknown, y[1500:1600]).mean() > 0.8


def test_rows_beyond_the_folds_are_counted(valuer):
    new = X[3000:3010].copy()
    new.loc[[3000, 3001], "age"] = 2.2
    new.loc[3002, "age"] = 1.05
    away = [3001, 3003, 3004]
    new.loc[away, "geometry"] = new.loc[away].translate(3, 0)
    message = r"4 of 10 rows \(3000, 3001, 3003, 3004\).*3 lie.*2 have a value of 'age'"
    with pytest.warns(UserWarning, match=message):
        valuer.predict_interval(new)


def test_a_block_that_cannot_be_fitted_is_left_out_and_told_of():
    frame = X[:400].assign(harbour=(XY[:400] < 0.13).all(axis=1))
    found = LocalIntervals(ClusterRegression()).fit(frame, Y[:400])
    assert "The estimator failed in" in found.summary()


def test_junk_does_not_widen_its_street():
    y = np.where(np.arange(1000) % 250 == 0, -500, LAND[:1000])
    median = DummyRegressor(strategy="median")
    clean = LocalIntervals(median).fit(X[:1000], LAND[:1000])
    assert np.max(LocalIntervals(median).fit(X[:1000], y).scale_ / clean.scale_) < 2


def test_few_rows_go_by_the_place_and_a_perfect_fit_has_no_width():
    found = (
        LocalIntervals(LinearRegression())
        .fit(X[:99], LAND[:99])
        .predict_interval(X[:99])
    )
    by_place = LocalIntervals(LinearRegression(), scale="place").fit(X[:99], LAND[:99])
    assert_allclose(found, by_place.predict_interval(X[:99]))
    perfect = LocalIntervals(DummyRegressor()).fit(X[:400], np.ones(400))
    assert_allclose(perfect.predict_interval(X[400:410]), 1)


def test_text_dates_and_gaps_are_taken_as_they_come():
    frame = X[:150].assign(
        street=np.resize(["High", "Low", None], 150),
        sold=pd.Timestamp("2020"),
        rare=np.where(np.arange(150) == 0, 1, np.nan),
    )
    found = LocalIntervals(DummyRegressor()).fit(frame, Y[:150])
    assert np.isfinite(found.predict_interval(frame)).all()
    with pytest.warns(UserWarning, match="150 have a value of 'age'"):
        found.predict_interval(frame.assign(age=np.nan))


def test_limits_widening_and_distances_equal_their_twins():
    scores = np.arange(399.0) - 100
    assert score_limits(scores, 0.9) == (-81, 279)  # 19 of 399 beyond each
    assert score_limits(scores[:199], 0.9) == (-90, 90)
    assert score_limits(scores, 0.997) == (-298, 298)
    assert widening(np.arange(1.0, 100), (0, 20), 0.9) == 8  # 90 is 8 halves from 10
    assert widening(np.full(99, 10.0), (0, 20), 0.9) == 1
    rows = Table(pd.DataFrame(index=range(60)), False, Locations(XY[:60]))
    scale, found = surroundings(rows.take(np.arange(40)), AGE[:40], 7, rows)
    distances = cdist(XY[:60], XY[:40])
    np.fill_diagonal(distances, np.inf)
    assert_allclose(found, np.sort(distances)[:, :5].mean(axis=1))
    assert_allclose(scale, AGE[distances.argsort()[:, :7]].mean(axis=1))


WEIGHTS = pd.Series(np.random.default_rng(4).uniform(0.1, 5, 120))


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (LinearRegression(), "sample_weight"),
        (make_pipeline(LinearRegression()), "linearregression__sample_weight"),
        (ClusterRegression(), "precision"),
    ],
)
def test_fit_parameters_follow_their_rows_into_the_folds(estimator, name):
    found = LocalIntervals(estimator, cv=KFold(3))
    found.fit(X[:120], Y[:120], **{name: WEIGHTS[::-1]})
    ages, weights = X[["age"]][:120], {"sample_weight": WEIGHTS}
    held_out = cross_val_predict(
        LinearRegression(), ages, Y[:120], cv=3, params=weights
    )
    assert_allclose(found.residuals_, Y[:120] - held_out)
    expected = LinearRegression().fit(ages, Y[:120], **weights).predict(ages)
    assert_allclose(
        found.predict(X[:120].set_geometry(X[:120].translate(0.001))), expected
    )
    assert "failed" not in found.summary()
    with pytest.raises(ValueError, match=name):
        found.fit(X[:120], Y[:120], **{name: np.ones(7)})


def test_weights_can_be_routed():
    expected = LocalIntervals(LinearRegression()).fit(
        X[:60], Y[:60], sample_weight=WEIGHTS[:60]
    )
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(
            LocalIntervals(LinearRegression()).set_fit_request(sample_weight=True)
        )
        model.fit(X[:60], Y[:60], sample_weight=WEIGHTS[:60])
    assert_allclose(model[0].residuals_, expected.residuals_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_stored_models_go_by_the_place():
    models = stored_estimators(read_stored(2))
    (stored,) = [model for model in models if isinstance(model, LocalIntervals)]
    assert stored.scale == "place"
    reach = np.quantile(stored.scores_, 0.9 + 1e-9, method="inverted_cdf")
    assert_allclose(stored.to_geodataframe()["width"], 2 * reach * stored.scale_)

    state = LocalIntervals().__getstate__() | {"_format_version": 2}
    del state["scale"]
    unfitted = LocalIntervals.__new__(LocalIntervals)
    unfitted.__setstate__(state)
    assert unfitted.scale == "place"
    assert pickle.loads(pickle.dumps(LocalIntervals())).scale == "auto"


def test_an_unknown_scale_is_named():
    with pytest.raises(ValueError, match=r"scale must .*'place'"):
        LocalIntervals(LinearRegression(), scale="home").fit(X[:60], Y[:60])


def test_a_row_at_the_very_middle_does_not_make_the_map_one_block():
    east, north = np.meshgrid(np.arange(-5.0, 6), np.arange(-5.0, 6))
    blocks = make_blocks(np.column_stack([east.ravel(), north.ravel()]), 4)
    assert np.bincount(blocks).tolist() == pytest.approx([30] * 4, abs=8)


def test_a_block_is_scored_by_its_residuals_and_a_failed_one_is_skipped():
    fitter = FoldFitter(LinearRegression(), AGE[:200, None], Y[:200])
    rows = np.arange(200)
    splits = [(rows[:150], rows[150:]), (rows[:0], rows)]
    found = fitter.attempt(splits, "Blocks")
    line = np.polyfit(AGE[:150], Y[:150], 1)
    assert_allclose(found[0].residuals, Y[150:200] - np.polyval(line, AGE[150:200]))
    assert isinstance(found[1], ValueError)
