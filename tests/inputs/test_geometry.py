import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from skspatial.datasets import load_columbus
from tests.inputs.test_table import Reader
from tests.inputs.test_weights import dense, links

CORNERS = np.mgrid[:6, :6].reshape(2, -1)


def squares(size=1.0, gap=0.0, origin=0.0):
    low = origin + CORNERS * size
    return gpd.GeoSeries(shapely.box(*low, *(low + size - gap)))


@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize(
    "cells",
    [squares(0.1), squares(0.1, origin=5e5), squares(100, 1e-3), squares(100, -1e-3)],
    ids=["tenths", "far", "gaps", "overlaps"],
)
def test_polygons_apart_by_rounding_touch_as_exact_ones_do(rule, cells):
    expected = dense(rule, squares())
    assert_array_equal(dense(rule, cells), expected)
    assert_array_equal(
        links(rule, cells.drop(14), cells[14:15])[0], np.delete(expected[14], 14)
    )


def test_wider_gaps_warn():
    with pytest.warns(UserWarning, match="nearly touch"):
        assert not dense("queen", squares(100, 0.3)).any()


def test_a_point_among_polygons_changes_only_its_own_links():
    areas = load_columbus().geometry
    mixed = areas.copy()
    mixed[20] = areas[20].centroid
    with pytest.warns(UserWarning, match="1 of 49 rows are not polygons"):
        found = dense("queen", mixed)
    others = np.ix_(*[np.arange(49) != 20] * 2)
    assert_array_equal(found[others], dense("queen", areas)[others])
    assert found[20].sum() >= 3
    assert_array_equal(found, found.T)
    new = links("queen", areas.drop([9, 20]), mixed[[9, 20]])
    assert_array_equal(new[0], np.delete(dense("queen", areas)[9], [9, 20]))
    assert new[1].sum() >= 3


def test_a_geocentric_crs_is_refused_at_fit_and_at_predict():
    points = gpd.GeoSeries.from_xy([1, 2], [40, 41], [0, 0], crs=4326)
    for read in (Reader().fit, Reader().fit(points).read):
        with pytest.raises(ValueError, match=r"geocentric.*to_crs\(4326\)"):
            read(points.to_crs(4978))


def test_a_very_wide_polygon_is_not_taken_to_cross_the_antimeridian():
    wide = [shapely.box(-100, 0, 120, 10), shapely.box(-180, -90, 180, -60)]
    found = Reader().fit(gpd.GeoSeries(wide, crs=4326)).table_.locations.xy
    assert_allclose(found, [[10, 5], [0, -75]])
    with pytest.warns(UserWarning, match="taken to cross"):
        reader = Reader().fit(gpd.GeoSeries([shapely.box(179, 0, -177, 2)], crs=4326))
    assert_allclose(reader.table_.locations.xy, [[181, 1]])


def test_neighbours_that_are_all_at_one_address_warn():
    xy = np.random.default_rng(0).uniform(size=(10, 2)).repeat(8, axis=0)
    with pytest.warns(UserWarning, match="no other location"):
        assert_allclose(dense(5, xy, coords=(0, 1)).sum(axis=1), 5)
    dense(10, xy, coords=(0, 1))


@pytest.mark.parametrize("far", [[[-0.4, 39.5]], [[4.37e6, 7.25e5]], [[725.0, 4370]]])
def test_new_rows_in_other_units_warn(far):
    reader = Reader(coords=(0, 1)).fit(pd.DataFrame([[72e4, 436e4], [73e4, 438e4]]))
    reader.read([[75e4, 44e5]])
    with pytest.warns(UserWarning, match="far from the rows of the fit"):
        reader.read(far)
