"""Predicting a row builds no tree, mesh or elimination order of the training rows."""

import gc
import pickle
import weakref
from collections import Counter

import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay, KDTree

from skspatial import ExpansionSLM, Neighbors, ZoomSLM
from skspatial._inputs import Table
from skspatial._sparse import FixedPattern
from skspatial.lag._zoom import windows
from tests.lag.samples import market

POINTS, Y, _ = market(rho=lambda x, y: 0.4)
CELLS = POINTS.set_geometry(POINTS.voronoi_polygons().clip_by_rect(0, 0, 1, 1).array)
CASES = {
    "nearest": (POINTS, 5),
    "degrees": (POINTS.set_crs(4326), 5),
    "rule": (POINTS, Neighbors(6, power=1)),
    "delaunay": (POINTS, "delaunay"),
    "polygons": (CELLS, "rook"),
}
MODELS = {
    "zoom": lambda w: ZoomSLM(w=w, zoom=40),
    "expansion": lambda w: ExpansionSLM(w=w),
}


@pytest.fixture
def builds(monkeypatch):
    """Count what is built, by kind."""
    counts = Counter()

    def count(owner, name):
        original = getattr(owner, name)

        def counted(*arguments, **options):
            counts[owner.__name__] += 1
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)

    for kind in (KDTree, Delaunay, shapely.STRtree, FixedPattern):
        count(kind, "__init__")
    count(windows, "build_tree")
    return counts


def moved(X):
    return X.set_geometry(X.translate(0.003, 0)).set_axis(X.index + 1000)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("kind", MODELS)
def test_a_row_builds_nothing_and_gets_what_it_gets_among_others(kind, case, builds):
    X, w = CASES[case]
    model, new = MODELS[kind](w).fit(X, Y), moved(X[:20])
    assert builds["FixedPattern"]
    together = model.predict(new)
    builds.clear()
    alone = [model.predict(new[row : row + 1])[0] for row in range(20)]
    assert not builds
    assert_allclose(alone, together, atol=1e-8)


@pytest.mark.parametrize("kind", MODELS)
def test_the_fits_tree_is_reused_and_an_unpickled_model_builds_one(kind, builds):
    model, new = MODELS[kind](5).fit(POINTS, Y), moved(POINTS[:1])
    stored = pickle.dumps(model)
    assert b"KDTree" not in stored
    builds.clear()
    expected = model.predict(new)
    assert not builds
    opened = pickle.loads(stored)
    for _ in range(3):
        assert_array_equal(opened.predict(new), expected)
    assert builds == {"KDTree": 1}


@pytest.mark.parametrize("case", CASES)
def test_what_was_built_goes_with_its_fit(case):
    X, w = CASES[case]
    model = ExpansionSLM(w=w).fit(X, Y)
    model.predict(moved(X[:1]))
    tree = weakref.ref(Table.recall(model._rows).locations.tree())
    gc.collect()
    assert tree() is not None
    model.fit(X[::-1], Y[::-1])
    gc.collect()
    assert tree() is None
