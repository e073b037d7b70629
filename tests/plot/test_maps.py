from itertools import combinations

import geopandas as gpd
import numpy as np
import pytest
import shapely
from matplotlib.colors import LogNorm, to_hex
from matplotlib.text import Text
from numpy.testing import assert_allclose

from skspatial.plot import map_categories, map_districts, map_values
from skspatial.plot._labels import label_point
from skspatial.plot._maps import BACKGROUND, robust_limits, unwrapped

EVEN = np.arange(101.0)
POINTS = gpd.GeoSeries(gpd.points_from_xy(EVEN, EVEN % 10))


def color_bar(ax):
    return ax.figure.axes[-1]._colorbar


@pytest.mark.parametrize(
    ("values", "center", "limits"),
    [
        (EVEN, None, (0, 100)),
        (np.r_[-45, EVEN[1:-1], 147], None, (-45, 98)),
        (np.r_[-47, EVEN[1:-1], 145], None, (2, 145)),
        (EVEN, 30, (-40, 100)),
        (np.r_[np.zeros(100), 7], None, (0, 7)),
        (np.array([np.nan]), None, (0, 1)),
    ],
)
def test_limits_leave_out_only_the_outliers(values, center, limits):
    assert robust_limits(values, center) == pytest.approx(limits)


@pytest.mark.parametrize(
    ("limits", "extend"),
    [((0, 100), "neither"), ((1, 100), "min"), ((0, 99), "max"), ((1, 99), "both")],
)
def test_the_colour_bar_points_to_values_beyond_it(limits, extend):
    assert color_bar(map_values(POINTS, EVEN, label="", limits=limits)).extend == extend


def test_a_log_scale_spans_the_ratios():
    bar = color_bar(map_values(POINTS, np.geomspace(0.1, 30, 101), label="", log=True))
    assert isinstance(bar.norm, LogNorm)
    assert (bar.vmin, bar.vmax) == pytest.approx((0.1, 30))
    assert bar.extend == "neither"


def test_missing_values_and_rows_of_no_category_are_grey():
    for ax in (
        map_values(POINTS, np.r_[np.nan, EVEN[1:]], label=""),
        map_categories(POINTS, np.r_[-1, np.zeros(100, int)], names=["all"]),
    ):
        first, second = map(to_hex, ax.collections[0].get_facecolor()[:2])
        assert first == BACKGROUND != second


def test_degrees_of_longitude_are_drawn_as_short_as_they_are():
    north = gpd.GeoSeries(gpd.points_from_xy([10, 11], [59, 61]), crs=4326)
    assert map_values(north, [0, 1], label="").get_aspect() == pytest.approx(2)


@pytest.mark.parametrize(
    ("given", "drawn"), [([179, -179], [179, 181]), ([-1, 1], [-1, 1])]
)
def test_only_a_map_across_the_antimeridian_is_unwrapped(given, drawn):
    places = gpd.GeoSeries(gpd.points_from_xy(given, [0, 1]), crs=4326)
    assert_allclose(unwrapped(places, places).x, drawn)


def test_a_label_stands_in_the_largest_part():
    shape = shapely.box(0, 0, 1, 1) | shapely.box(4, 0, 8, 4)
    assert label_point(shape) == pytest.approx((6, 2), abs=0.1)


def test_ranked_districts_run_from_red_to_blue():
    boxes = gpd.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in range(3)])
    ax = map_districts(boxes, names=list("abc"), ranked=True)
    colors = np.array(
        [patch.get_facecolor() for patch in ax.get_legend().get_patches()]
    )
    assert colors[[0, -1], :3].argmax(axis=1).tolist() == [0, 2]


def test_districts_frame_most_sites_whole_and_keep_their_labels_apart():
    rng = np.random.default_rng(0)
    xy = np.vstack([rng.uniform(0, 100, (999, 2)), [[900, 50]]])
    large = shapely.box(-20, 0, 100, 100) | shapely.box(895, 45, 905, 55)
    tiny = [shapely.box(100, 50 + step, 101, 51 + step) for step in range(3)]
    ax = map_districts(
        gpd.GeoSeries([large, *tiny]),
        names=list("abcd"),
        sites=gpd.GeoSeries.from_xy(*xy.T),
    )
    west, east = ax.get_xlim()
    assert west < -20
    assert 101 < east < 200
    note, *labels = ax.texts
    assert note.get_text() == "1 of 1,000 rows lies outside the frame"
    assert [label.get_text() for label in labels] == list("0123")
    assert labels[0].arrow_patch is None  # it stands in its own area
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(label) for label in labels]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
