from itertools import combinations

import geopandas as gpd
import numpy as np
import pytest
import shapely
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

from skspatial import NormalScan, VarianceScan, diagnose
from skspatial.datasets import make_lattice
from skspatial.plot import map_values
from tests.scan.test_inference import two_spots

RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(2500, 2))
XY = XY[np.hypot(*(XY - 0.5).T) > 0.15]  # a lake
WAVES = np.sin(25 * XY[:, 0]) * np.sin(25 * XY[:, 1]) + 0.1 * RNG.normal(size=len(XY))


@pytest.fixture(scope="module")
def many():
    options = {"max_cluster_size": 40, "max_clusters": 50, "permutations": 19}
    return NormalScan(robust=False, **options, random_state=0).fit(XY, WAVES)


@pytest.mark.parametrize("cls", [NormalScan, VarianceScan])
def test_the_table_describes_the_values_as_given(cls):
    xy, y = two_spots(200)
    scan = cls(
        robust=False,
        secondary="iterative",
        estimator=LinearRegression(),
        random_state=0,
    ).fit(xy, y, geometry=xy)
    assert scan.n_clusters_ > 1
    for row, members in zip(scan.clusters_.itertuples(), scan.members_, strict=True):
        inside, outside = scan.values_[members], np.delete(scan.values_, members)
        assert_allclose(
            [row.mean_inside, row.std_inside, row.mean_outside, row.std_outside],
            [inside.mean(), inside.std(), outside.mean(), outside.std()],
        )
    rest = scan.labels_ != 0
    refit = y[rest] - LinearRegression().fit(xy[rest], y[rest]).predict(xy[rest])
    inside, outside = (refit[(scan.labels_[rest] == 1) == side] for side in (1, 0))
    contrast = inside.mean() - outside.mean()
    if cls is VarianceScan:
        contrast = np.sqrt(np.mean(inside**2) / np.mean(outside**2))
    assert scan.clusters_.loc[1, "contrast"] == pytest.approx(contrast)
    assert "refitting" in scan.summary()


def test_clusters_that_cover_the_map_are_called_a_trend():
    xy, y = two_spots(300)
    assert "trend" not in NormalScan(max_clusters=2).fit(xy, y).summary()
    assert "trend" in NormalScan().fit(xy, 20 * xy[:, 0] + y).summary()


@pytest.mark.parametrize("crs", [None, 4326])
def test_footprints_hold_their_rows_alone_and_leave_the_lake(crs):
    points = gpd.GeoSeries.from_xy(XY[:, 0], XY[:, 1] + 50, crs=crs)
    scan = NormalScan(permutations=19, max_clusters=6, random_state=0)
    shapes = (
        scan.fit(points, XY[:, 0] + 0.1 * WAVES).to_geodataframe("footprint").geometry
    )
    assert shapes.is_valid.all()
    for label, shape in shapes.items():
        assert_array_equal(points.within(shape), scan.labels_ == label)
    assert max(a.intersection(b).area for a, b in combinations(shapes, 2)) < 1e-12
    assert not shapes.intersects(shapely.Point(0.5, 50.5)).any()
    assert shapes.within(shapely.box(-0.1, 49.9, 1.1, 51.1)).all()


def test_footprints_of_polygons_and_of_rows_on_a_line():
    cells = make_lattice(64, "square")[0]
    scan = NormalScan(permutations=19).fit(
        cells, RNG.normal(size=64) + 9 * (cells["x"] < 2)
    )
    assert scan.to_geodataframe("footprint").area[0] == pytest.approx(
        len(scan.members_[0])
    )
    line = np.column_stack([np.arange(40) // 2, np.zeros(40)])
    shape = scan.fit(line, np.arange(40) < 10).to_geodataframe("footprint").geometry[0]
    assert_array_equal(shapely.contains_xy(shape, *line.T), np.arange(40) < 10)


def test_fifty_clusters_keep_their_labels_apart(many):
    ax = many.plot()
    ax.figure.canvas.draw()
    boxes = [shapely.box(*Text.get_window_extent(text).extents) for text in ax.texts]
    assert many.n_clusters_ == 50
    assert len(boxes) > 35
    assert not any(a.intersects(b) for a, b in combinations(boxes, 2))
    assert ax.texts[0].get_text() == f"0: {many.clusters_.loc[0, 'effect']:+.2f}"
    assert "max_clusters=50" in many.summary()


def test_a_few_outliers_do_not_flatten_a_colour_scale():
    values = np.append(XY[1:, 0], 1e6)
    ax = map_values(gpd.GeoSeries.from_xy(*XY.T), values, label="x")
    assert ax.figure.axes[-1].get_ylim() == pytest.approx((0, 1), abs=0.03)


@pytest.mark.parametrize(
    "options", [{}, {"search": "multiscale"}, {"window": "graph", "w": 8}]
)
def test_membership_is_sure_at_the_core_and_unsure_at_the_rim(options):
    xy, y = two_spots(500)
    y = y + 2 * np.random.default_rng(1).normal(size=500)
    scan = NormalScan(**options, permutations=19, max_clusters=2, random_state=0).fit(
        xy, y
    )
    for cluster, center in enumerate((0.25, 0.75)):
        shares, distance = (
            scan.membership(30, cluster=cluster),
            np.hypot(*(xy - center).T),
        )
        assert shares[distance < 0.1].min() > 0.85
        assert shares[distance > 0.45].max() < 0.15
        assert ((shares > 0.2) & (shares < 0.8)).any()
    assert_array_equal(scan.set_params(n_jobs=1).membership(30, cluster=1), shares)
    assert "cluster 1" in scan.plot_membership(shares, cluster=1).get_title()
    with pytest.raises(ValueError, match="no cluster 2"):
        scan.membership(cluster=2)


def test_membership_of_a_chance_cluster_is_low():
    scan = VarianceScan(permutations=19).fit(
        XY[:400], np.random.default_rng(1).normal(size=400)
    )
    assert scan.membership(40, random_state=0).max() < 0.7


def test_diagnose_says_that_it_stopped_at_its_cap(capsys):
    options = {"max_cluster_size": 40, "permutations": 19, "search": "multiscale"}
    found = diagnose(WAVES, XY, scan_params=options, verbose=True)
    assert (
        found.table.loc["Mean scan", "note"] == "10 significant, at the cap, multiscale"
    )
    assert "cap of 10" in found.summary()
    assert "Cluster 0" in capsys.readouterr().err
