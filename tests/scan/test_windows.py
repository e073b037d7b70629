import geopandas as gpd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatial.datasets import make_lattice
from skspatial.scan._options import read_shapes
from tests.plain import PlainMeanScan, PlainVarianceScan
from tests.scan import naive
from tests.scan.test_kernels import fit_and_record

RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(40, 2))
Y = RNG.normal(size=40) + 3 * (np.abs(XY[:, 0] - XY[:, 1]) < 0.15)


def assert_equals_twin(scan, X, y, distances, radius=np.inf):
    masks = naive.windows(distances, 2, len(y) // 2, radius)
    statistic, rows = naive.scan(naive.mean_score, y, masks)
    terms = fit_and_record(scan.set_params(secondary=None, permutations=40), X, y)
    assert scan.statistic_ == pytest.approx(statistic)
    assert_array_equal(scan.members_[0], rows)
    assert_allclose(scan.null_distribution_, naive.null_scores(terms, masks, False))


@pytest.mark.parametrize("radius", [None, 0.3])
def test_ellipses_equal_the_twin(radius):
    shapes = [(1, 0), (3, 0), (3, 45), (3, 90), (3, 135)]
    distances = [naive.ellipse_distance(XY, c, *s) for c in XY for s in shapes]
    scan = PlainMeanScan(window="ellipse", shapes=(1, 3), angles=4, max_radius=radius)
    assert_equals_twin(scan, XY, Y, distances, radius or np.inf)
    if radius is None:
        assert scan.clusters_.loc[0, ["shape", "angle"]].tolist() == [3, 45]


def test_penalty_scales_the_statistic_and_the_null():
    def fit(shapes, penalty=0):
        options = {"angles": 4, "random_state": 0, "secondary": None}
        return PlainMeanScan(
            window="ellipse", shapes=shapes, penalty=penalty, **options
        ).fit(XY, Y)

    circle, long, both = fit([1]), fit([3]), fit([1, 3], penalty=0.5)
    factor = (12 / 16) ** 0.5
    assert both.statistic_ == pytest.approx(
        max(circle.statistic_, factor * long.statistic_)
    )
    expected = np.maximum(circle.null_distribution_, factor * long.null_distribution_)
    assert_allclose(both.null_distribution_, expected)


def test_satscans_and_both_papers_ellipses_can_be_asked_for():
    ratios, counts = np.unique(read_shapes(None, None)[:, 0], return_counts=True)
    assert dict(zip(ratios, counts, strict=True)) == {
        1: 1,
        1.5: 4,
        2: 6,
        3: 9,
        4: 12,
        5: 15,
    }
    assert_array_equal(
        read_shapes((1, 1.5, 2, 3, 4, 5), (4, 6, 9, 12, 15)), read_shapes(None, None)
    )
    assert len(read_shapes((1, 1.5, 2, 3, 4, 5, 10), 18)) == 1 + 6 * 18
    odd = read_shapes((1, 2, 3, 4), np.arange(10.0, 180, 20))
    assert_array_equal(odd[odd[:, 0] == 2, 1], np.arange(10, 180, 20))


@pytest.mark.parametrize("kind", ["hexagon", "random"])
@pytest.mark.parametrize("radius", [None, 1])
def test_graph_windows_equal_the_twin(kind, radius):
    cells, w = make_lattice(49, kind, random_state=0)
    y = np.random.default_rng(1).normal(size=49)
    distances = [naive.hops(w.toarray(), center) for center in range(49)]
    scan = PlainMeanScan(window="graph", w=w, max_radius=radius)
    assert_equals_twin(scan, cells, y, distances, radius or np.inf)


def test_graph_windows_need_no_locations():
    cells, w = make_lattice(100)
    y = np.random.default_rng(1).normal(size=100) + 5 * w[[44]].toarray().ravel()
    scan = PlainMeanScan(window="graph", w=w, random_state=0).fit(None, y)
    assert scan.clusters_.loc[0, ["center_row", "radius"]].tolist() == [44, 1]
    assert_array_equal(scan.predict(None), scan.labels_)
    held_out = scan.fit(cells.drop(45), np.delete(y, 45))
    assert held_out.predict(cells.loc[[45]]).tolist() == [0]


def test_great_circles_cross_the_antimeridian():
    lonlat = np.column_stack(
        [(170 + 20 * XY[:, 0] + 180) % 360 - 180, 60 + 15 * XY[:, 1]]
    )
    distances = [naive.great_circle(lonlat, center) for center in lonlat]
    scan = PlainMeanScan(crs="EPSG:4326", max_radius=400_000)
    assert_equals_twin(scan, lonlat, Y, distances, 400_000)
    center = scan.clusters_.loc[0, ["center_x", "center_y"]].to_numpy(float)
    farthest = naive.great_circle(lonlat[scan.members_[0]], center).max()
    assert scan.clusters_.loc[0, "radius"] == pytest.approx(farthest)


def test_given_centers_are_the_only_ones():
    centers = np.array([[0.2, 0.2], [0.9, 0.4]])
    distances = [naive.ellipse_distance(XY, center) for center in centers]
    assert_equals_twin(PlainMeanScan(centers=centers), XY, Y, distances)
    points = gpd.GeoSeries.from_xy(*centers.T)
    assert_equals_twin(PlainMeanScan(centers=points), XY, Y, distances)


@pytest.mark.parametrize("cls", [PlainMeanScan, PlainVarianceScan])
@pytest.mark.parametrize("window", ["circle", "ellipse"])
def test_row_order_units_and_origin_change_nothing(cls, window):
    xy = make_lattice(64)[0][["x", "y"]].to_numpy()
    rng = np.random.default_rng(5)
    y, order = rng.integers(4, size=64), rng.permutation(64)
    first, moved, shuffled = (
        cls(window=window, permutations=50, random_state=0).fit(*data)
        for data in ((xy, y), (xy * 0.3048 + 4e6, y), (xy[order], y[order]))
    )
    assert_allclose(moved.null_distribution_, first.null_distribution_)
    assert_array_equal(moved.members_[0], first.members_[0])
    assert_array_equal(np.sort(order[shuffled.members_[0]]), first.members_[0])


@pytest.mark.parametrize("window", ["circle", "ellipse"])
@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_exported_windows_cover_their_members_alone(window, crs):
    points = gpd.GeoSeries.from_xy(XY[:, 0], 50 + XY[:, 1], crs=crs)
    scan = PlainMeanScan(window=window, random_state=0).fit(points, Y)
    exported = scan.to_geodataframe()
    assert exported.crs == points.crs
    covered = np.flatnonzero(points.covered_by(exported.geometry[0]))
    assert_array_equal(covered, scan.members_[0])


def test_a_count_of_directions_for_the_circle_may_be_given_or_left_out():
    rng = np.random.default_rng(0)
    xy, values = rng.uniform(size=(60, 2)), rng.normal(size=60)
    scan = PlainMeanScan(
        window="ellipse", shapes=(1, 2, 4), permutations=19, random_state=0
    )
    nulls = [
        scan.set_params(angles=angles).fit(xy, values).null_distribution_.tolist()
        for angles in [(7, 2, 5), (2, 5), (5, 2)]
    ]
    assert nulls[0] == nulls[1] != nulls[2]


def test_the_circle_wins_a_tie_with_an_ellipse_of_the_same_rows():
    rng = np.random.default_rng(0)
    xy, values = rng.uniform(size=(1200, 2)), rng.normal(size=1200)
    xy[:8] = 1.2 + 0.001 * xy[:8]
    values[:8] += 9
    scan = PlainMeanScan(window="ellipse", permutations=1, secondary=None).fit(
        xy, values
    )
    assert scan.members_[0].tolist() == list(range(8))
    assert scan.clusters_.loc[0, "shape"] == 1
