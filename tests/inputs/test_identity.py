"""Which row is which, for weights, models, y and labels."""

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.formula.api as smf
from libpysal import examples, io
from libpysal.graph import Graph
from libpysal.weights import KNN, DistanceBand, Queen
from numpy.testing import assert_allclose, assert_array_equal

from skspatial import ExpansionSLM, FunctionalRegression, NormalScan
from skspatial._inputs import Locations, find_labels, read_levels
from skspatial._inputs.places.links import binary_links
from skspatial._inputs.rows.evidence import links_ignore_locations
from skspatial._inputs.tables.labels import spelling
from skspatial.datasets import load_baltimore, load_columbus, make_market
from tests.inputs.test_table import Reader
from tests.inputs.test_weights import dense, links
from tests.lag.samples import market

X, Y, W = market()
IDS = 1000 + 7 * np.arange(150)
NAMED = X.set_axis(IDS)
GRAPH = Graph.build_knn(NAMED, k=5)
FULL = GRAPH.sparse.toarray()
ORDER = np.random.default_rng(0).permutation(150)
SPELLINGS = {
    "text": lambda ids: ids.astype(str),
    "padded": lambda ids: [f"{i:06d}" for i in ids],
    "float": lambda ids: ids.astype(float),
    "float text": lambda ids: [f"{i}.0" for i in ids],
    "bytes": lambda ids: ids.astype("S"),
    "nullable": lambda ids: pd.array(ids, "Int32"),
    "category": lambda ids: pd.Categorical(ids.astype(str)),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_ids_match_however_they_are_spelled(spell):
    frame = NAMED.set_axis(spell(IDS)).iloc[ORDER]
    assert_array_equal(dense(GRAPH, frame), FULL[np.ix_(ORDER, ORDER)])
    assert_array_equal(
        links(GRAPH, NAMED.iloc[ORDER[:100]], frame), FULL[np.ix_(ORDER, ORDER[:100])]
    )
    table = Reader().fit(frame).table_
    assert_array_equal(table.vector(pd.Series(Y, IDS)), Y[ORDER])


def test_a_gal_file_matches_by_its_ids_or_else_by_position():
    file = io.open(examples.get_path("columbus.gal"))
    w, areas = file.read(), load_columbus()
    file.close()
    expected, order = w.sparse.toarray(), areas["INC"].argsort().to_numpy()
    assert_array_equal(dense(w, areas), expected)
    by_id = areas.set_index("POLYID").iloc[order]
    assert_array_equal(dense(w, by_id), expected[np.ix_(order, order)])
    with pytest.raises(ValueError, match="by position"):
        dense(w, by_id.reset_index())
    with pytest.raises(ValueError, match=r"Only X has 0\. Only w has '49'"):
        dense(w, areas.iloc[order])


def test_labels_that_partly_match_never_fall_back_on_position():
    odd = NAMED.rename(index={1007: 5})
    with pytest.raises(ValueError, match=r"Only X has 5\. Only w has 1007"):
        dense(GRAPH, odd)
    with pytest.raises(ValueError, match=r"Only X has 5\. Only y has 1007"):
        Reader().fit(odd).table_.vector(pd.Series(Y, IDS))
    model = ExpansionSLM(degree=0).fit(NAMED, Y)
    with pytest.raises(ValueError, match="Only X has 5"):
        NormalScan().fit(odd, model)


def test_labels_that_share_nothing_are_refused_unless_the_map_vouches_for_them():
    other = NAMED.rename(index="sale {}".format)
    assert_array_equal(dense(GRAPH, other), FULL)
    with pytest.raises(ValueError, match="does not match the ids of w"):
        dense(GRAPH, other.drop(columns="geometry"))
    with pytest.raises(ValueError, match="does not match the ids of w"):
        dense(GRAPH, other.iloc[ORDER])


@pytest.mark.parametrize("dropped", [[0], [3, 20], [100], [120, 121]])
def test_rows_dropped_and_renumbered_are_noticed(dropped):
    streets = X.iloc[np.lexsort((X.geometry.x, X.geometry.y // 0.125))]
    streets = streets.reset_index(drop=True)
    graph = Graph.build_knn(streets, k=5)
    dense(graph, streets.drop(dropped))
    with pytest.raises(ValueError, match="renumbered"):
        dense(graph, streets.drop(dropped).reset_index(drop=True))


def test_a_few_swapped_rows_are_noticed():
    swapped = np.arange(150)
    swapped[[4, 40, 90, 140]] = 40, 4, 140, 90
    with pytest.raises(ValueError, match="sorted, filtered"):
        dense(W, X.iloc[swapped].reset_index(drop=True))


@pytest.mark.parametrize("load", [load_baltimore, load_columbus])
def test_sound_weights_and_their_folds_raise_no_doubt(load):
    frame, rng = load(), np.random.default_rng(0)
    xy = frame.centroid.get_coordinates().to_numpy()
    band = DistanceBand(xy, np.ptp(xy) / 6, silence_warnings=True)
    touching = Queen.from_dataframe(frame, use_index=True)
    for w in (KNN(xy, k=1, silence_warnings=True), KNN(xy, k=6), band, touching):
        for size in (len(xy), len(xy) - 3, len(xy) // 2):
            for rows in (np.arange(size), rng.permutation(len(xy))[:size]):
                expected = w.sparse.toarray()[np.ix_(rows, rows)]
                assert_array_equal(dense(w, frame.iloc[rows]), expected)


def test_dense_weights_are_read_by_position_and_a_frame_by_label():
    assert_array_equal(dense(FULL, NAMED), FULL)
    table = pd.DataFrame(FULL, IDS, IDS).iloc[ORDER, ::-1]
    assert_array_equal(dense(table, NAMED), FULL)


def test_a_model_without_labels_is_checked_against_the_columns():
    houses = load_baltimore()
    logs = np.log(houses[["PRICE", "SQFT"]])
    bare = spreg.OLS(*np.hsplit(houses[["PRICE", "SQFT"]].to_numpy(), 2))
    scan = NormalScan(permutations=9, secondary=None)
    for model in (
        bare,
        spreg.OLS(logs[["PRICE"]], logs[["SQFT"]]),
        smf.ols("PRICE ~ SQFT", houses).fit(),
        ExpansionSLM(degree=0).fit(houses[["AGE", "geometry"]], houses["PRICE"]),
    ):
        scan.fit(houses, model)
        with pytest.raises(ValueError, match="another order"):
            scan.fit(houses.sort_values("AGE").reset_index(drop=True), model)


@pytest.mark.parametrize("twin", ["east ", "EAST", "ea st", "\uff45ast"])
def test_look_alikes_warn(twin):
    with pytest.warns(UserWarning, match="kept apart"):
        assert len(read_levels(pd.Series(["east", twin, "west"]))[1]) == 3
    with pytest.warns(UserWarning, match="taken to be the same"):
        assert find_labels(["west", "east"], [twin, "north"], "x").tolist() == [1, -1]


@pytest.mark.parametrize("dtype", ["int64", "uint16", "Int64", "int64[pyarrow]"])
def test_integer_labels_are_read_as_any_others(dtype):
    column = pd.Series([30, 4, 30, 100, 4, 7], dtype=dtype)
    (codes, levels), plain = read_levels(column), read_levels(column.astype(object))
    assert codes.tolist() == plain[0].tolist() == [2, 0, 2, 3, 0, 1]
    assert repr(levels) == repr(plain[1])
    with pytest.raises(ValueError, match="missing"):
        read_levels(column.where(column > 4))


def test_distinct_labels_stay_distinct():
    labels = ["1.1", "1.10", "a", "1e3", "1000", "-1", "1"]
    assert len(read_levels(pd.Series(labels))[1]) == len(labels)
    assert find_labels(["01", "1"], ["1", "01", 1], "x").tolist() == [1, 0, -1]


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_zones_and_regimes_match_at_predict_however_they_are_spelled(spell):
    zone = 98100 + (X.geometry.x * 4).astype(int).to_numpy()
    frame, other = X.assign(zone=zone), X.assign(zone=spell(zone))
    mixed = X.assign(zone=np.where(X.index % 2, other["zone"], zone.astype(object)))
    zoned = FunctionalRegression(zones="zone").fit(frame, Y)
    assert_allclose(zoned.predict(other), zoned.predict(frame))
    assert_allclose(zoned.fit(mixed, Y).predict(frame), Y - zoned.residuals_)
    assert len(zoned.zones_) == 4
    regimes = ExpansionSLM(indicators="zone")
    regimes.fit(frame.astype({"zone": "category"}), Y)
    assert_allclose(regimes.predict(other), Y - regimes.residuals_)


def test_the_names_of_zones_move_no_slope_and_new_names_warn():
    sales = make_market(3000, 40, random_state=0)
    frame, found = sales[["log_area", "quality", "age", "zone", "geometry"]], []
    model = FunctionalRegression(
        zones="zone", varying="log_area", w=4, endogenous_w=True
    )
    for seed in range(4):
        names = np.random.default_rng(seed).permutation(40)
        model.fit(frame.assign(zone=names[frame["zone"]]), sales["log_price"])
        found.append(model.slopes_["log_area"].loc[names].to_numpy())
    assert_allclose(found[1:], found[:-1], atol=1e-5)
    with pytest.warns(UserWarning, match="Check their labels"):
        model.predict(frame.assign(zone=frame["zone"].map("zone {}".format)))


@pytest.mark.parametrize(
    ("step", "n_rows", "strict", "doubted"),
    [
        (3, 17, True, False),
        (3, 19, True, True),
        (3, 60, False, False),
        (20, 2, True, False),
        (20, 3, True, True),
        (20, 28, False, False),
        (20, 29, False, True),
    ],
)
def test_how_many_long_links_raise_a_doubt(step, n_rows, strict, doubted):
    # A chain of 100 rows, some of which link to a row further on instead.
    line = Locations(np.c_[np.arange(100.0), np.zeros(100)])
    ends = np.r_[1:100, 98]
    ends[10 : 10 + n_rows] += step - 1
    chain = binary_links(np.arange(100), ends, (100, 100))
    assert links_ignore_locations(chain, line, strict=strict) == doubted


@pytest.mark.parametrize("truth", [True, False])
def test_every_spelling_of_a_truth_is_one_label(truth):
    ways = [truth, np.bool_(truth), int(truth), str(truth), str(truth).lower()]
    assert {spelling(way) for way in ways} == {int(truth)}
