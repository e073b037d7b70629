import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import connected_components

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial._inputs import Locations
from skspatial.submarkets._zones.shapes import facing_zones
from tests import reference_data


def lakeside(crs=None):
    """Return sales in three rings about a lake, whose centres all lie in the water."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(-0.1, 0.1, (4000, 2))
    ring = (np.hypot(*xy.T) / 0.025).astype(int) - 1
    xy, ring = xy[(ring >= 0) & (ring < 3)], ring[(ring >= 0) & (ring < 3)]
    X = gpd.GeoDataFrame(
        {"area": rng.normal(size=len(xy)), "ring": ring},
        geometry=gpd.points_from_xy(*(xy + np.array([10, 50])).T, crs=crs),
    )
    return X, 3.0 * (ring == 1) + X["area"] + rng.normal(size=len(X))


@pytest.mark.parametrize("crs", [None, 4326])
def test_shapes_hold_their_own_sales_and_leave_the_lake_blank(crs):
    X, y = lakeside(crs)
    model = FunctionalSubmarkets(contiguous=False, zones="ring").fit(X, y)
    for shapes, labels in (
        (model.regression_.to_geodataframe(), X["ring"]),
        (model.to_geodataframe(), X["ring"]),
        (model.to_geodataframe(by="submarket"), model.labels_),
    ):
        assert shapes.crs == X.crs
        assert shapes.is_valid.all()
        joined = X.sjoin(shapes[["geometry"]].rename_axis("found"), predicate="within")
        assert joined.sort_index()["found"].tolist() == list(labels)
        assert not shapes.contains(shapely.Point(10, 50)).any()
    assert "area" in model.regression_.plot().get_title()
    assert [text.get_text() for text in model.plot().texts] == ["0", "1"]
    with pytest.raises(ValueError, match="by must be one of"):
        model.to_geodataframe("district")


def test_zones_touch_where_their_sales_do():
    X, y = lakeside()
    model = FunctionalSubmarkets(zones="ring")
    # The inner and outer rings are alike, but the middle one lies between them.
    assert model.fit(X, y).n_submarkets_ == 3


def test_the_ends_of_a_bay_do_not_face_each_other_but_an_island_is_linked():
    turn = np.linspace(0, 1.2 * np.pi, 200)
    shore = np.column_stack([0.3 * np.sin(turn), np.cos(turn)])[:167]
    xy, codes = np.vstack([shore, [[0, 5]]]), np.append(np.arange(167) // 60, 3)
    links = facing_zones(Locations(xy), codes).toarray() > 0
    assert links[0].tolist() == [False, True, False, True]
    assert connected_components(links)[0] == 1


def test_a_zone_whose_sites_are_all_shared_is_still_mapped():
    X, y = lakeside()
    X.loc[:1, "ring"], X.loc[:1, "geometry"] = 7, X.geometry[2]
    model = FunctionalSubmarkets(n_submarkets=4, criterion="value", zones="ring")
    model.set_params(contiguous=True).fit(X, y)
    assert model.to_geodataframe().contains(X.geometry[2]).any()
    assert len(model.plot().get_legend().get_texts()) == 4
    assert model.regression_.plot().collections


def test_kings_zip_codes_hold_their_sales_and_not_the_sound():
    X, y = reference_data.sales("king")
    X["zip"] = reference_data.king()["zipcode"]
    shapes = FunctionalRegression(zones="zip").fit(X, y).to_geodataframe().geometry
    assert shapely.covers(shapes[X["zip"]].array, X.geometry.array).mean() > 0.9995
    puget_sound, lake_washington = (-122.47, 47.62), (-122.258, 47.66)
    assert not shapely.intersects(
        shapes.union_all(), shapely.points([puget_sound, lake_washington])
    ).any()
