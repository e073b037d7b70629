import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score
from statsmodels.stats.meta_analysis import combine_effects

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial.datasets import make_market
from skspatial.submarkets._grouping import ward
from skspatial.submarkets._grouping.hedonic import Hedonic
from skspatial.submarkets._grouping.partition import smallest_near_best
from skspatial.submarkets._grouping.traits import ZoneComparison, shrink_means
from skspatial.submarkets._regression import market_of
from skspatial.submarkets._slopes.sums import ZoneData
from tests import reference_data
from tests.simulations.submarkets import COLUMNS, FEATURES, rms, striped_market
from tests.submarkets import naive

SALES = make_market(3000, 30, random_state=0)
X, Y = SALES[COLUMNS], SALES["log_price"]


def by_value(**options):
    usual = {"zones": "zone", "random_state": 0}
    return FunctionalSubmarkets(**usual | options)


@given(st.integers(0, 1000), st.integers(2, 12), st.sampled_from([0.1, 0.3, 1]))
def test_weighted_ward_equals_the_slow_twin(seed, n, density):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(n, 2)), rng.integers(1, 50, n)
    linked = rng.uniform(size=(n, n)) < density
    linked |= linked.T
    tree = ward.weighted_linkage(points, weights, sparse.csr_array(linked))
    assert hierarchy.is_valid_linkage(tree)
    for step, (cost, clusters) in enumerate(
        naive.weighted_ward(points, weights, linked)
    ):
        labels = ward.cut(tree, len(clusters))
        assert all(len(set(labels[members])) == 1 for members in clusters)
        assert tree[step, 2] ** 2 == pytest.approx(2 * cost / weights.mean())


@given(st.integers(0, 1000), st.integers(1, 12), st.integers(1, 12))
def test_all_cuts_at_once_give_each_cuts_least_squares(seed, n, least):
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(np.arange(n), rng.integers(4, 9, n)))
    x, y = rng.normal(size=(len(codes), 2)), rng.normal(size=len(codes))
    tree = ward.weighted_linkage(rng.normal(size=(n, 2)), np.ones(n), None)
    counts = range(min(least, n), n + 1)
    groupings = ward.cuts(tree, counts)
    data = ZoneData.build(np.column_stack([x, y]), codes, np.arange(n))
    models = Hedonic(data, 2).models(groupings)
    for count, groups in zip(counts, groupings, strict=True):
        assert_array_equal(
            pd.factorize(groups)[0], pd.factorize(ward.cut(tree, count))[0]
        )
        for group in set(groups):
            own = groups[codes] == group
            design = np.column_stack([np.ones(own.sum()), x[own]])
            assert_allclose(
                models[group], np.linalg.lstsq(design, y[own])[0], atol=1e-8
            )


def test_parts_that_no_link_joins_merge_last_and_the_cheapest_first():
    points = np.array([[0.0], [50], [99], [24]])
    linked = sparse.csr_array(([1, 1], ([0, 1], [1, 0])), shape=(4, 4))
    tree = ward.weighted_linkage(points, np.ones(4), linked)
    assert np.sort(tree[:, :2]).tolist() == [[0, 1], [3, 4], [2, 5]]
    with pytest.raises(ValueError, match="not finite"):
        ward.weighted_linkage(np.nan * points, np.ones(4), linked)


def test_equal_weights_give_scipys_ward():
    points = np.random.default_rng(0).normal(size=(60, 3))
    found = ward.weighted_linkage(points, np.full(60, 7), None)
    assert_allclose(found[:, 2:], hierarchy.ward(points)[:, 2:])


def test_distance_is_the_gap_between_prices_for_the_same_homes():
    stripes, y = striped_market(np.random.default_rng(0), 0, 0)
    stripes["area"] = np.exp(stripes["area"] / 2) + stripes["x"]
    model = FunctionalRegression(zones="zone", coords=("x", "y")).fit(stripes, y)
    comparison = ZoneComparison.of_market(market_of(model))
    prices = [model.predict(stripes.assign(zone=zone)) for zone in range(20)]
    assert_allclose(
        pdist(comparison.points(comparison.traits, "value")),
        pdist(prices) / np.sqrt(len(y)),
        rtol=0.005,
        atol=0.001,
    )


@pytest.mark.parametrize("contiguous", [False, True])
def test_planted_price_levels_are_found_counted_and_ranked(contiguous):
    stripes, y = striped_market(np.random.default_rng(0), 0, 0)
    model = by_value(contiguous=contiguous, coords=("x", "y")).fit(stripes, y)
    assert_array_equal(model.labels_, stripes["zone"] // 5)
    assert_allclose(model.submarkets_["typical_price"], [14, 13, 12, 11], atol=0.05)
    assert model.distinct_
    assert model.zones_["stability"].min() == 1
    assert model.cv_results_["n_submarkets"].tolist() == list(range(1, 21))
    assert model.cv_results_["rmse"][3] == pytest.approx(0.166, abs=0.005)


def test_a_few_odd_sales_do_not_take_a_submarket_from_many():
    stripes, _ = striped_market(np.random.default_rng(0), 0, 0)
    stripes.loc[:2, "zone"], east = 99, stripes["x"] > 0.5
    y = 0.2 * east + 1.5 * (stripes["zone"] == 99)
    y += np.random.default_rng(1).normal(0, 0.1, len(y))
    model = by_value(n_submarkets=2, contiguous=False, coords=("x", "y")).fit(
        stripes, y
    )
    assert adjusted_rand_score(east, model.labels_) > 0.99


def test_draws_of_the_prices_have_the_error_of_a_mean():
    stripes, y = striped_market(np.random.default_rng(0), 0, 0)
    model = FunctionalRegression(zones="zone", coords=("x", "y")).fit(stripes, y)
    comparison = ZoneComparison.of_market(market_of(model))
    rng = np.random.default_rng(0)
    draws = [comparison.draw(rng).prices for _ in range(500)]
    errors = model.residuals_.std() / np.sqrt(model.zones_["n_obs"])
    assert_allclose(np.std(draws, axis=0), errors, rtol=0.4)


def test_the_summary_shows_the_slopes_that_move_prices_most():
    idle = np.random.default_rng(0).normal(size=len(X))
    model = by_value(n_submarkets=3).fit(X.assign(idle=idle), Y)
    header = next(row for row in model.summary().splitlines() if "log_area" in row)
    assert header.split()[2:4] == ["log_area", "quality"]
    assert "idle" not in header


@pytest.mark.parametrize("flag", np.array([False, True]))
def test_a_grid_of_numpy_flags_is_reported_as_it_is_obeyed(flag):
    found, plain = (by_value(contiguous=c).fit(X, Y) for c in (flag, bool(flag)))
    assert found.summary() == plain.summary()
    assert ["Contiguous", str(flag)] in map(str.split, found.summary().splitlines())


def test_a_count_that_is_chosen_on_few_rows_is_said_to_be_uncertain():
    assert "so few rows" in by_value().fit(X[:400], Y[:400]).summary()
    assert "so few rows" not in by_value(n_submarkets=3).fit(X[:400], Y[:400]).summary()
    assert "so few rows" not in by_value().fit(X, Y).summary()


def test_slopes_alone_separate_submarkets():
    rng = np.random.default_rng(0)
    stripes, _ = striped_market(rng, 0, 0)
    east = stripes["x"] > 0.5
    y = east * stripes["area"] + rng.normal(size=len(east))
    model = by_value(coords=("x", "y")).fit(stripes, y)
    assert adjusted_rand_score(east, model.labels_) == 1


def test_noise_is_one_market_and_no_split_of_it_pays_when_held_out():
    noise = np.random.default_rng(0).normal(size=len(Y))
    with pytest.warns(UserWarning, match="no evidence for more than one"):
        model = by_value().fit(X, noise)
    assert model.n_submarkets_ == 1
    assert model.zones_["stability"].isna().all()
    assert model.cv_results_["rmse"].idxmin() == 0
    assert "one market" in model.summary()


@pytest.mark.parametrize(
    ("errors", "count"),
    [([2, 1.03, 1.02, 1], 3), ([1.02, 1.01, 1.001, 1], 3), ([1, 1.1, 1.2, 1.3], 1)],
)
def test_the_count_is_the_smallest_near_the_best(errors, count):
    scores = pd.DataFrame({"n_submarkets": [1, 2, 3, 4], "rmse": errors})
    assert smallest_near_best(scores) == count


@pytest.mark.parametrize("contiguous", [False, True])
def test_order_names_and_units_do_not_matter(contiguous):
    rng = np.random.default_rng(0)
    order, names = rng.permutation(len(X)), rng.permutation(30)
    other = X.assign(zone=names[X["zone"]], age=12 * X["age"] + 100).iloc[order]
    other = other.set_geometry(other.affine_transform([1e4, 0, 0, 1e4, 5e5, 4e6]))
    first = by_value(contiguous=contiguous).fit(X, Y)
    second = by_value(contiguous=contiguous).fit(other, 1000 * Y + 5)
    assert_array_equal(second.labels_, first.labels_[order])
    assert_allclose(second.cv_results_["rmse"], 1000 * first.cv_results_["rmse"])
    assert_allclose(second.zones_["stability"][names], first.zones_["stability"])


@pytest.mark.parametrize(
    "options",
    [
        {"varying": []},
        {"method": "sieve", "varying": "log_area"},
        {"bandwidth": 0.2, "n_components": 3},
        {"varying": "log_area", "instruments": "plan"},
        {"w": 4, "contiguous": True},
    ],
    ids=str,
)
def test_any_surface_gives_submarkets_that_beat_one_model(options):
    plan = X["log_area"] + np.random.default_rng(0).normal(0, 0.1, len(X))
    frame = X.assign(plan=plan) if "instruments" in options else X
    model = by_value(n_bootstrap=3, **options).fit(frame, Y)
    pooled = by_value(n_submarkets=1).fit(X, Y)
    assert model.score(frame, Y) > pooled.score(X, Y) + 0.05
    assert len(model.summary().splitlines()) > model.n_submarkets_


def test_the_names_of_a_categorys_levels_do_not_matter():
    kinds = np.random.default_rng(0).integers(3, size=len(X))
    y = (Y + 0.3 * kinds).round(1)  # with many ties
    first, second = (
        by_value().fit(X.assign(kind=pd.Categorical(np.array(names)[kinds])), y)
        for names in (["flat", "house", "villa"], ["piso", "casa", "chalet"])
    )
    # With more, some submarket lacks a level, whose effect there is not identified.
    assert_allclose(second.cv_results_[:10], first.cv_results_[:10])
    assert_array_equal(second.labels_, first.labels_)
    prices = [model.submarkets_["typical_price"] for model in (first, second)]
    plain = by_value(n_submarkets=1).fit(X, Y).submarkets_["typical_price"][0]
    assert_allclose(*prices)
    middle = np.average(prices[0], weights=first.submarkets_["n_obs"])
    assert middle == pytest.approx(plain + 0.3 * kinds.mean(), abs=0.05)


def test_a_category_that_a_fold_lacks_does_no_harm():
    kind = pd.Categorical(np.where(X.index < 3, X.index, 3))
    found, plain = by_value().fit(X.assign(kind=kind), Y), by_value().fit(X, Y)
    assert_allclose(found.cv_results_["rmse"], plain.cv_results_["rmse"], rtol=0.02)


def test_the_regression_is_the_one_that_is_fitted_alone():
    inner, alone = by_value().fit(X, Y).regression_, FunctionalRegression(zones="zone")
    assert inner.get_params() == alone.get_params()
    assert_allclose(inner.predict(X), alone.fit(X, Y).predict(X))
    assert set(FEATURES) < set(inner.feature_names_in_)


@pytest.mark.parametrize("city", reference_data.LOADERS)
def test_twenty_submarkets_are_nearly_as_good_as_zone_effects(city):
    sales, y = reference_data.sales(city)
    held = np.arange(len(y)) % 5 == 0
    model = FunctionalSubmarkets(n_bootstrap=0)
    effects = FunctionalRegression(n_components=0, bandwidth=1)
    ours = model.fit(sales[~held], y[~held]).predict_response(sales[held])
    theirs = effects.fit(sales[~held], y[~held]).predict(sales[held])
    pooled = LinearRegression().fit(sales[~held].drop(columns="geometry"), y[~held])
    plain = pooled.predict(sales[held].drop(columns="geometry"))
    assert rms(ours - y[held]) < 0.75 * rms(plain - y[held])
    assert model.n_submarkets_ <= 20
    assert rms(ours - y[held]) < 1.04 * rms(theirs - y[held])


def test_means_are_shrunk_by_dersimonian_and_lairds_variance():
    means, counts = np.array([0.0, 1, 3, 7]), np.array([2, 10, 5, 3])
    between = combine_effects(means, 4 / counts, method_re="dl").tau2
    precision = 1 / between + counts / 4
    overall = np.average(means, weights=counts)
    found = shrink_means(means, counts, 4)
    assert_allclose(found.center, (overall / between + means * counts / 4) / precision)
    assert_allclose(found.deviation, precision**-0.5)


@pytest.mark.parametrize("step", [0.3, 0.45, 0.6, 0.75, 0.9])
def test_zones_differ_exactly_when_an_f_test_says_so_at_a_thousandth(step):
    rng, zone = np.random.default_rng(0), np.arange(200) % 4
    x, y = rng.normal(size=(2, 200)) + step * (zone == 0)
    frame = pd.DataFrame({"x": x, "zone": zone})
    model = FunctionalRegression(zones="zone", bandwidth=1, n_components=0)
    model.fit(frame, y, geometry=rng.uniform(size=(200, 2)))
    comparison = ZoneComparison.of_market(market_of(model))

    homes = stats.f_oneway(*(x[zone == z] for z in range(4))).pvalue < 0.001
    pooled, by_zone = (
        np.linalg.lstsq(np.column_stack([x, intercepts]), y)[1][0]
        for intercepts in (np.ones(200), np.eye(4)[zone])
    )
    levels = stats.f.sf((pooled / by_zone - 1) * 195 / 3, 3, 195) < 0.001
    assert comparison.differ("characteristics") == homes
    assert comparison.differ("value") == levels
    assert comparison.differ("both") == (homes and levels)
    assert not comparison.differ("prices")
