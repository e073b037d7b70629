import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import AgglomerativeClustering
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score

from skspatial import FunctionalSubmarkets
from skspatial._inputs import Locations
from skspatial.datasets import make_lattice, make_market
from skspatial.submarkets._zones.shapes import facing_zones
from tests.simulations.submarkets import COLUMNS, FEATURES, OPTIONS, PAPER

SALES = make_market(4000, 40, surface="planted", random_state=0)
X, Y = SALES[COLUMNS], SALES["log_price"]


def fit(X=X, y=Y, **options):
    return FunctionalSubmarkets(**OPTIONS | PAPER | {"n_bootstrap": 0} | options).fit(
        X, y
    )


@pytest.mark.parametrize(
    "criterion", ["both", "characteristics", "prices", "difference"]
)
def test_criteria_equal_sklearns_ward(criterion):
    model = fit(criterion=criterion, n_submarkets=5)
    x = stats.zscore(SALES.groupby("zone")["log_area"].mean().to_numpy())
    beta = stats.zscore(model.regression_.slopes_["log_area"].to_numpy())
    gap = beta - np.sign(x @ beta) * x
    columns = {
        "both": [x, beta],
        "characteristics": [x],
        "prices": [beta],
        "difference": [gap],
    }
    expected = AgglomerativeClustering(5).fit_predict(np.transpose(columns[criterion]))
    assert adjusted_rand_score(expected, model.zones_["submarket"]) == 1
    gaps = pd.Series(gap).groupby(model.zones_["submarket"])
    assert_allclose(model.submarkets_["difference_log_area"], gaps.mean())
    assert_allclose(model.submarkets_["difference_log_area_std"], gaps.std())
    assert model.submarkets_["mean_log_area"].is_monotonic_decreasing
    assert model.submarkets_["n_obs"].tolist() == np.bincount(model.labels_).tolist()


def test_planted_submarkets_are_found_and_stable():
    model = fit(n_bootstrap=30, random_state=0)
    assert adjusted_rand_score(SALES["quadrant"], model.labels_) > 0.9
    assert_array_equal(model.predict(X), model.labels_)
    too_many = fit(n_submarkets=9, n_bootstrap=30, random_state=0)
    assert model.zones_["stability"].mean() > 0.9 > too_many.zones_["stability"].mean()


def test_contiguous_submarkets_are_connected():
    def pieces(contiguous):
        model = fit(criterion="prices", n_submarkets=6, contiguous=contiguous)
        labels = model.zones_["submarket"].to_numpy()
        links = facing_zones(
            Locations(X.get_coordinates().to_numpy()), X["zone"].to_numpy()
        )
        links = links.toarray()
        return connected_components(links * (labels == labels[:, None]))[0]

    assert pieces(True) == 6 < pieces(False)


def test_disconnected_zones_are_never_bridged():
    links = sparse.block_diag([sparse.eye_array(size, k=1) for size in (30, 9, 1)])
    chains = Graph.from_sparse(links, ids=list(range(100, 140)))
    named = X.assign(zone=X["zone"] + 100)
    part = np.repeat([0, 1, 2], [30, 9, 1])
    with pytest.warns(UserWarning, match="No submarket spans two"):
        zones = fit(named, contiguous=chains, n_submarkets=5).zones_.assign(part=part)
    assert (zones.groupby("submarket")["part"].nunique() == 1).all()
    assert (zones["submarket"].diff() != 0).sum() == 5
    with pytest.raises(ValueError, match="3 disconnected parts"):
        fit(named, contiguous=chains, n_submarkets=2)
    with pytest.warns(UserWarning, match="3 disconnected parts"):
        assert "3 parts" in fit(named, contiguous=chains).summary()


def test_without_locations_too_few_submarkets_join_the_parts_that_are_most_alike():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"area": rng.normal(size=180), "zone": np.arange(180) % 6})
    y = np.array([0, 0, 9, 9, 1, 1])[frame["zone"]] + rng.normal(size=180)
    pairs = Graph.from_dicts({0: [1], 1: [0], 2: [3], 3: [2], 4: [5], 5: [4]})
    model = FunctionalSubmarkets(n_submarkets=2, zones="zone", w=pairs)
    with pytest.warns(UserWarning, match="3 disconnected parts.*most alike"):
        model.fit(frame, y)
    assert model.zones_["submarket"].tolist() == [1, 1, 0, 0, 1, 1]
    assert "spans" not in model.summary()
    assert "Without locations" in model.summary()


@pytest.mark.parametrize("sites", ["one", "two", "line"])
@pytest.mark.parametrize("n_zones", [1, 2, 5])
def test_the_default_runs_on_any_map_and_on_a_y_that_a_fold_finds_constant(
    sites, n_zones
):
    steps = np.arange(30.0)
    east = {"one": 0 * steps, "two": steps % 2, "line": steps}[sites]
    frame = pd.DataFrame({"area": np.sin(steps), "zone": steps % n_zones})
    model = FunctionalSubmarkets(zones="zone", n_bootstrap=2)
    xy = np.column_stack([east, east])
    model.fit(frame, 1.0 * (steps == 7), geometry=xy)
    assert np.isfinite(model.predict_response(frame, geometry=xy)).all()
    assert np.isfinite(model.params_["std_error"]).all()


def test_polygon_zones_are_contiguous_where_they_touch():
    cells = make_lattice(64, "square")[0].query("x != 4")
    rng = np.random.default_rng(0)
    frame = cells[["geometry"]].assign(log_area=rng.normal(size=56), zone=cells["x"])
    # Land that lies apart joins what it faces.
    steps = 9.0 * (cells["x"] > 1) + rng.normal(size=56)
    found = fit(frame, steps, contiguous=True, criterion="value").labels_
    assert_array_equal(found, cells["x"] <= 1)


def test_score_is_that_of_one_ols_per_submarket():
    model, predicted = fit(), np.empty(len(Y))
    for label in range(model.n_submarkets_):
        rows = model.labels_ == label
        predicted[rows] = (
            LinearRegression()
            .fit(X[FEATURES][rows], Y[rows])
            .predict(X[FEATURES][rows])
        )
    assert_allclose(model.predict_response(X), predicted)
    assert model.score(X, Y) == pytest.approx(1 - np.var(Y - predicted) / np.var(Y))


def test_transform_passes_features_but_not_zones():
    model = fit(n_submarkets=2, passthrough=True).set_output(transform="pandas")
    assert list(model.transform(X)) == [*FEATURES, "submarket_0", "submarket_1"]
    assert_array_equal(model.transform(X)["submarket_1"], model.labels_)


def test_an_unseen_zone_joins_the_nearest():
    model = fit()
    assert np.mean(model.predict(X.assign(zone=-5)) == model.labels_) > 0.95


def test_map_and_dendrogram_name_every_submarket():
    model = FunctionalSubmarkets(n_submarkets=3).fit(X.drop(columns="zone"), Y)
    for ax in (model.plot(), model.plot_dendrogram()):
        assert len(ax.get_legend().get_texts()) == 3


def test_too_many_submarkets_are_refused():
    with pytest.raises(ValueError, match="exceeds the 40 zones"):
        fit(n_submarkets=41)


def test_stability_allows_for_the_error_in_the_slopes():
    model = fit(criterion="prices", n_submarkets=8, n_bootstrap=20, random_state=0)
    assert model.zones_["stability"].mean() < 0.85


@pytest.mark.parametrize("cut_off", ["auto", 0, 8])
@pytest.mark.parametrize("criterion", ["value", "both", "prices", "difference"])
def test_submarkets_of_noise_are_called_arbitrary_and_unstable(criterion, cut_off):
    noise, area = np.random.default_rng(2).normal(size=(2, len(Y)))
    options = {"n_submarkets": 4, "n_bootstrap": 20, "random_state": 0}
    with pytest.warns(UserWarning, match="no evidence for more than one.*arbitrary"):
        model = fit(
            X.assign(log_area=area),
            noise,
            criterion=criterion,
            n_components=cut_off,
            **options,
        )
    assert model.zones_["stability"].mean() < 0.7
    assert not model.distinct_
    assert "no evidence for more than one" in model.summary()


def test_unlike_homes_at_one_price_are_one_market():
    with pytest.warns(UserWarning, match="differ in their homes alone"):
        fit(y=X["log_area"] + np.random.default_rng(0).normal(size=len(Y)))


def test_like_homes_everywhere_give_unstable_submarkets_by_characteristics():
    alike = X.assign(log_area=np.random.default_rng(0).normal(size=len(X)))
    options = {"criterion": "characteristics", "n_bootstrap": 20, "random_state": 0}
    with pytest.warns(UserWarning, match="arbitrary"):
        assert fit(alike, n_submarkets=4, **options).zones_["stability"].mean() < 0.55
    assert fit(n_submarkets=2, **options).zones_["stability"].mean() > 0.95


def test_the_summary_has_one_short_row_per_submarket():
    model = FunctionalSubmarkets(zones="zone", n_submarkets=4, random_state=0).fit(X, Y)
    lines = model.summary().splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 88
    first = model.submarkets_.iloc[0]
    row = next(line for line in lines if line.startswith("0 ")).split()
    numbers = [float(word.replace(",", "")) for word in row if word != "+/-"]
    price = model.predict_response(X[model.labels_ == 0].assign(**X[FEATURES].median()))
    expected = [0, first["n_obs"], price[0], first["slope_log_area"]]
    expected += [1.96 * first["slope_log_area_error"], first["stability"]]
    assert_allclose(numbers[:5] + numbers[-1:], expected, rtol=0.005, atol=0.005)


def test_the_error_of_a_submarket_of_one_zone_is_that_zones():
    model = fit(n_submarkets=40)
    errors = model.submarkets_["slope_log_area_error"][model.zones_["submarket"]]
    assert_allclose(errors, model.regression_.slope_errors_["log_area"])


def test_a_feature_that_is_constant_in_a_submarket_keeps_its_pooled_slope():
    frame = X.assign(age=X["age"].where(SALES["quadrant"] < 2, 0.1))
    model = fit(frame, criterion="characteristics", n_submarkets=2)
    steps = model.predict_response(frame.assign(age=frame["age"] + 1))
    steps -= model.predict_response(frame)
    pooled = LinearRegression().fit(frame[FEATURES], Y).coef_[2]
    assert_allclose(steps[model.labels_ == 0], pooled)


def test_the_table_has_each_submarkets_spread_and_standard_score():
    model = fit(n_submarkets=4)
    values, labels = model.zones_["mean_log_area"], model.zones_["submarket"]
    scores = (values - values.mean()) / values.std(ddof=0)
    table = model.submarkets_
    assert_allclose(table["mean_log_area_std"], values.groupby(labels).std())
    assert_allclose(table["mean_log_area_z"], scores.groupby(labels).mean())


def striped_zones():
    """Return ten zones side by side, whose homes differ in area but not in age."""
    rng = np.random.default_rng(0)
    east, north = rng.uniform(size=(2, 600))
    zone = (10 * east).astype(int)
    columns = {"area": zone + rng.normal(size=600), "age": rng.normal(size=600)}
    X = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(east, north))
    return X.assign(zone=zone), X["area"] + rng.normal(size=600)


def test_one_feature_that_differs_makes_the_zones_distinct():
    X, y = striped_zones()
    model = FunctionalSubmarkets(criterion="characteristics", zones="zone")
    assert model.fit(X, y).distinct_
    assert not model.fit(X.drop(columns="area"), y - X["area"]).distinct_


def test_renamed_zones_are_noticed_though_their_borders_moved_a_little():
    X, y = striped_zones()
    model = FunctionalSubmarkets(zones="zone", n_bootstrap=0).fit(X, y)
    renamed = X.assign(zone=100 + (10 * X.geometry.x + 0.1).astype(int))
    with pytest.warns(UserWarning, match="each lies where a fitted zone does"):
        model.predict(renamed)
