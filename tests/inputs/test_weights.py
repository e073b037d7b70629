import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import Graph
from libpysal.weights import KNN, Kernel, lat2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import Delaunay

from skspatial._inputs import link_new_rows, resolve_weights
from skspatial.datasets import load_columbus, make_lattice
from tests.inputs.test_table import Reader

XY = np.random.default_rng(0).uniform(size=(60, 2))
POINTS = gpd.GeoDataFrame({"a": np.arange(60.0)}, geometry=gpd.points_from_xy(*XY.T))
NAMED = POINTS.set_axis([f"row {i}" for i in range(60)])


def dense(w, X, **reader):
    return resolve_weights(w, Reader(**reader).fit(X).table_).toarray()


def links(w, train, new, **options):
    reader = Reader(**options).fit(train)
    fitted = resolve_weights(w, reader.table_)
    return link_new_rows(
        w, fitted, reader.table_.remember(), reader.read(new)
    ).toarray()


def test_rules_equal_libpysal_and_scipy():
    assert_array_equal(dense(np.int8(4), POINTS), KNN(XY, k=4).sparse.toarray())
    areas = load_columbus()
    for rule in ("queen", "rook"):
        expected = Graph.build_contiguity(areas, rook=rule == "rook").sparse.toarray()
        assert_array_equal(dense(rule, areas), expected)
    starts, ends = Delaunay(XY).vertex_neighbor_vertices
    expected = sparse.csr_array((np.ones(len(ends)), ends, starts)).toarray()
    assert_array_equal(dense("delaunay", POINTS), expected)


@pytest.mark.parametrize("rule", ["queen", "rook", "delaunay"])
def test_lattice_points_have_the_neighbours_of_their_cells(rule):
    xy = make_lattice(25, "square")[0][["x", "y"]].to_numpy()
    turned = 0.1 * xy @ [[0.8, 0.6], [-0.6, 0.8]] + 1e5
    expected = lat2W(5, 5, rook=rule != "queen").sparse.toarray()
    assert_array_equal(dense(rule, turned, coords=(0, 1)), expected)


@pytest.mark.filterwarnings("ignore:.*no other location")
@given(seed=st.integers(0, 10**6), rule=st.sampled_from([1, 3, "queen", "delaunay"]))
def test_rules_ignore_row_order_despite_ties_and_coincident_points(seed, rule):
    rng = np.random.default_rng(seed)
    xy, order = rng.integers(5, size=(30, 2)), rng.permutation(30)
    matrix = dense(rule, xy, coords=(0, 1))
    assert_allclose(dense(rule, xy[order], coords=(0, 1)), matrix[np.ix_(order, order)])
    assert not matrix.diagonal().any()
    assert matrix.sum(axis=1).min() >= (rule if isinstance(rule, int) else 1) - 1e-12


def test_points_on_a_line_form_a_chain():
    xy = np.array([[0.0, 0], [3, 3], [1, 1]])
    assert dense("delaunay", xy, coords=(0, 1)).sum(axis=1).tolist() == [1, 1, 2]


@pytest.mark.parametrize("form", ["Graph", "W"])
def test_a_fold_takes_the_subgraph_and_held_out_rows_their_links(form):
    graph = Graph.build_knn(NAMED, k=4)
    w, full = graph if form == "Graph" else graph.to_W(), graph.sparse.toarray()
    train, test = np.split(np.random.default_rng(0).permutation(60), [45])
    assert_array_equal(dense(w, NAMED.iloc[train]), full[np.ix_(train, train)])
    rows = np.r_[test, train[:5]]
    found = links(w, NAMED.iloc[train], NAMED.iloc[rows])
    assert_array_equal(found, full[np.ix_(rows, train)])


def test_ids_meet_a_shuffled_index_by_label_and_a_bare_matrix_by_position():
    shuffled = POINTS.sample(frac=1, random_state=0)
    before, after = KNN(XY, k=4), KNN(XY[shuffled.index], k=4)
    for w in (before, after.sparse):
        assert_array_equal(dense(w, shuffled), dense(4, shuffled))
    for w in (after, before.sparse):
        with pytest.raises(ValueError, match=r"as far apart.*reset the index"):
            dense(w, shuffled)
    with pytest.raises(ValueError, match="sort_index"):
        dense(before, pd.DataFrame(shuffled[["a"]]))


def test_a_fold_whose_labels_are_not_the_ids_is_refused():
    with pytest.raises(ValueError, match="as far apart"):
        dense(KNN(XY, k=4), POINTS[10:].reset_index(drop=True))


def test_the_callers_weights_stay_and_lose_no_more_than_the_diagonal():
    kernel = Kernel(XY, k=4)
    before = kernel.sparse.toarray()
    assert_allclose(dense(kernel, POINTS), before - np.eye(60))
    assert_array_equal(kernel.sparse.toarray(), before)
    assert kernel.transform == "O"


@pytest.mark.parametrize(
    ("w", "message"),
    [
        (KNN(XY[:50], k=2), "50 rows and X has 60"),
        (sparse.eye_array(60, 3), "square"),
        (-sparse.eye_array(60), "negative"),
        (np.ones(60), "not a ndarray"),
        (True, "not True"),
        (0, "at least 1"),
        (60, "Too few rows"),
        ("bishop", "'queen', 'rook', 'delaunay'"),
    ],
)
def test_bad_weights_are_named(w, message):
    with pytest.raises(ValueError, match=message):
        dense(w, NAMED)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_training_row_is_never_its_own_neighbour(labelled):
    data = np.column_stack([XY, np.arange(60)])
    data[1], data[3, :2] = data[0], data[2, :2]
    X = pd.DataFrame(data) if labelled else data
    found = links(3, X, X, coords=(0, 1))
    assert not found.diagonal().any()
    assert not found[[0, 1, 2, 3], [1, 0, 3, 2]].any()
    assert_array_equal(found[4:], dense(3, X, coords=(0, 1))[4:])
    assert_array_equal(links(3, X, X[1:4], coords=(0, 1)), found[1:4])


def test_new_rows_get_the_neighbours_that_the_rule_would_give():
    inner = np.hypot(*(XY - 0.5).T).argmin()
    areas = load_columbus()
    for rule, frame, row in (
        (4, POINTS, 7),
        ("delaunay", POINTS, inner),
        ("rook", areas, 9),
    ):
        frame = frame[["geometry"]]
        expected = np.delete(dense(rule, frame)[row], row)
        assert_array_equal(links(rule, frame.drop(row), frame.loc[[row]])[0], expected)


def test_new_rows_outside_fixed_weights_fall_back_on_distance():
    new = POINTS[:2].set_geometry(POINTS[:2].translate(0.01, 0.01))
    with pytest.warns(UserWarning, match="4 nearest"):
        assert_array_equal(links(KNN(XY, k=4), POINTS, new), links(4, POINTS, new))
    with pytest.raises(ValueError, match="not among the ids"):
        links(KNN(XY, k=4), POINTS[["a"]], pd.DataFrame({"a": [0.5]}))


def test_without_locations_labels_alone_tell_training_rows_from_their_twins():
    graph, frame = Graph.build_knn(NAMED, k=4), pd.DataFrame({"a": 1.0}, NAMED.index)
    expected = graph.sparse.toarray()[:, :45]
    assert_array_equal(links(graph, frame[:45], frame), expected)
    assert_array_equal(links(graph, frame[:45], frame.assign(a=2.0)), expected)
