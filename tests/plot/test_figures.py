import io
import pickle

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.cluster import hierarchy

from skspatial.plot import (
    grid_of_axes,
    map_categories,
    map_values,
    pair_of_axes,
    plot_dendrogram,
)
from skspatial.plot._figures import plain

LONG = "distance_to_the_nearest_primary_school_in_metres_as_the_crow_flies_in_$_or_$"
MAPS = {
    "degrees": ((144.5, -38.2), (1, 0.8), 4326),
    "wide": ((725_000, 4_370_000), (12_000, 1000), 25830),
    "tall": ((725_000, 4_370_000), (1000, 12_000), 25830),
}


def points(shape):
    corner, size, crs = MAPS[shape]
    xy = corner + size * np.random.default_rng(0).uniform(size=(60, 2))
    return gpd.GeoSeries(gpd.points_from_xy(*xy.T), crs=crs)


def prices(count):
    return [f"{label}: 1,200 rows, exp(price) 1,250,000" for label in range(count)]


def assert_saved_whole(ax):
    figure = ax.figure
    figure.savefig(io.BytesIO(), format="raw")
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()


@pytest.mark.parametrize("shape", MAPS)
def test_long_captions_are_saved_whole(shape):
    title = f"What a unit of {LONG} adds to y"
    assert_saved_whole(map_values(points(shape), range(60), label=LONG, title=title))


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("shape", MAPS)
def test_a_legend_is_saved_whole(shape, own_axes):
    ax = plt.subplots()[1] if own_axes else None
    ax = map_categories(points(shape), np.arange(60) % 3, names=prices(3), ax=ax)
    assert_saved_whole(ax)
    if own_axes:
        assert list(ax.figure.get_size_inches()) == plt.rcParams["figure.figsize"]


def test_a_legend_of_many_long_names_is_saved_whole_and_says_what_it_omits():
    ax = map_categories(points("degrees"), range(60), names=[LONG] * 60)
    assert_saved_whole(ax)
    assert ax.get_legend().get_title().get_text() == "The first 48 of 60"
    assert ax.get_window_extent().width / ax.figure.dpi > 4


def test_a_tree_of_long_names_is_saved_whole_and_keeps_their_ends():
    tree = hierarchy.ward([[0], [1], [10], [12]])
    ax = plot_dendrogram(tree, np.array([0, 0, 1, 1]), [LONG + end for end in "abcd"])
    assert_saved_whole(ax)
    assert [text.get_text()[-1] for text in ax.get_xticklabels()] == list("abcd")
    assert len({tuple(lines.get_color()[0]) for lines in ax.collections}) == 3


def test_the_numbers_under_a_narrow_map_do_not_collide():
    ax = map_values(
        points("tall").set_crs(None, allow_override=True), range(60), label="value"
    )
    low, high = ax.get_xlim()
    assert sum(low <= tick <= high for tick in ax.get_xticks()) == 1


def test_a_figure_can_be_pickled():
    ax = map_categories(points("degrees"), np.arange(60) % 3, names=prices(3))
    assert_saved_whole(pickle.loads(pickle.dumps(ax)))


def test_a_label_keeps_its_own_lines_and_its_dollars():
    assert plain("$5\nabc def", width=4) == "\\$5\nabc\ndef"


@pytest.mark.parametrize(("count", "shape"), [(2, (1, 2)), (4, (2, 2)), (5, (2, 3))])
def test_panels_lie_in_rows_of_up_to_three(count, shape):
    axes = grid_of_axes(None, count)
    assert len(axes) == count
    assert axes[0].get_gridspec().get_geometry() == shape


def test_too_few_axes_are_refused():
    with pytest.raises(ValueError, match="two panels"):
        pair_of_axes(plt.gca(), (8, 4))
    with pytest.raises(ValueError, match="3 panels"):
        grid_of_axes(plt.gca(), 3)
