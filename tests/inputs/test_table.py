import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator

from skspatial._inputs import as_matrix, feature_names, read_new, read_training

XY = np.array([[0.0, 40], [1, 41], [2, 40], [3, 43]])
FRAME = gpd.GeoDataFrame(
    {"a": [1, 2, 3, 4], "b": [5.0, 6, 7, 9]},
    geometry=gpd.points_from_xy(*XY.T),
    crs=4326,
    index=list("pqrs"),
)


class Reader(BaseEstimator):
    def __init__(self, coords=None, crs=None):
        self.coords, self.crs = coords, crs

    def fit(self, X, geometry=None):
        self.table_, self.layout_ = read_training(
            X, geometry, owner="Reader", coords=self.coords, crs=self.crs
        )
        return self

    def read(self, X, geometry=None):
        return read_new(X, geometry, self.layout_)


def test_argument_beats_coords_which_beat_the_geometry_column():
    assert_array_equal(Reader().fit(FRAME).table_.locations.xy, XY)
    reader = Reader(coords=("a", "b"))
    assert_array_equal(reader.fit(FRAME).table_.locations.xy, FRAME[["a", "b"]])
    assert reader.table_.locations.crs is None
    assert_array_equal(reader.fit(FRAME, XY + 1).table_.locations.xy, XY + 1)
    assert reader.table_.columns.shape == (4, 0)


def test_coords_that_lie_on_the_geometry_take_its_crs():
    frame = FRAME.assign(lon=XY[:, 0], lat=XY[:, 1])
    assert Reader(coords=("lon", "lat")).fit(frame).table_.locations.geographic


def test_geometry_in_a_plain_frame_or_array_is_found():
    assert Reader().fit(pd.DataFrame(FRAME)).table_.locations.geographic
    with pytest.raises(ValueError, match="lost its CRS"):
        Reader().fit(FRAME.to_numpy())
    reader = Reader(crs=4326).fit(FRAME.to_numpy())
    assert_array_equal(as_matrix(reader.table_.columns), FRAME[["a", "b"]])
    assert feature_names(reader.layout_) == ["x0", "x1"]


def test_pandas_inputs_align_by_label_or_are_refused():
    table = Reader().fit(FRAME[["a"]], FRAME.geometry[::-1]).table_
    assert_array_equal(table.locations.xy, XY)
    assert_array_equal(table.vector(FRAME["b"][::-1]), FRAME["b"])
    with pytest.raises(ValueError, match="index of y does not match"):
        table.vector(FRAME["b"].reset_index(drop=True))
    with pytest.raises(ValueError, match="index of geometry does not match"):
        Reader().fit(FRAME[["a"]], FRAME.geometry.reset_index(drop=True))


def test_new_rows_take_the_training_columns_and_crs():
    reader = Reader().fit(FRAME)
    table = reader.read(FRAME[["geometry", "b", "a"]].to_crs(3857).assign(extra="x"))
    assert list(table.columns) == ["a", "b"]
    assert_allclose(table.locations.xy, XY, atol=1e-9)
    with pytest.raises(ValueError, match="lacks the columns 'a'"):
        reader.read(FRAME.drop(columns="a"))
    with pytest.raises(ValueError, match="Keep the locations inside X"):
        reader.read(FRAME[["a", "b"]])


def test_a_polygon_cut_by_the_antimeridian_has_its_centroid_there():
    halves = shapely.MultiPolygon(
        [shapely.box(178, 0, 180, 2), shapely.box(-180, 0, -178, 2)]
    )
    table = Reader().fit(gpd.GeoSeries([halves], crs=4326)).table_
    assert_allclose(table.locations.xy, [[180, 1]])


def test_columns_named_like_degrees_are_read_as_degrees():
    frame = pd.DataFrame(XY, columns=["longitude", "lat"])
    points = gpd.GeoDataFrame(frame, geometry=gpd.points_from_xy(*XY.T))
    for reader in (
        Reader(coords=(0, 1)).fit(frame),
        Reader().fit(points),
        Reader().fit(XY, geometry=frame),
    ):
        assert reader.table_.locations.geographic
    with pytest.raises(ValueError, match="swapped"):
        Reader(coords=(1, 0)).fit(frame)
    assert not Reader(coords=(0, 1)).fit(1e4 * frame).table_.locations.geographic
    assert not Reader(coords=(0, 1), crs=25830).fit(frame).table_.locations.geographic


@pytest.mark.parametrize(
    ("reader", "X", "message"),
    [
        (
            Reader(),
            FRAME.set_geometry([None, *FRAME.geometry[1:]]),
            "missing or empty.*'p'",
        ),
        (Reader(), FRAME.set_geometry([shapely.Point()] * 4), "missing or empty"),
        (Reader(), FRAME.set_geometry([shapely.Point(np.inf, 0)] * 4), "infinite"),
        (Reader(crs=3857), FRAME, "but the geometry is in"),
        (Reader(crs="nowhere"), FRAME, "not a coordinate reference"),
        (Reader((0, 1), 4326), XY * [1, 3], "look swapped"),
        (Reader((0, 1), 4326), XY * 1e4, "look projected"),
        (Reader((0, 1), 4326), pd.DataFrame(XY, columns=["lat", "lon"]), "swapped"),
        (Reader(("a", "z")), FRAME, "'z', which is not a column"),
        (Reader("a"), FRAME, "two columns"),
        (Reader(), FRAME[["a", "a"]], "repeats the columns 'a'"),
        (Reader(), FRAME[:0], "empty"),
    ],
)
def test_bad_locations_are_named(reader, X, message):
    with pytest.raises(ValueError, match=message):
        reader.fit(X)


@pytest.mark.parametrize(
    "dtype",
    ["Int64", "Float32", "boolean", "bool", "float32", "int64[pyarrow]", object],
)
def test_numeric_dtypes_become_floats(dtype):
    assert as_matrix(pd.DataFrame({"a": [0, 1]}).astype(dtype)).tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.array([1, None], "Int64"), "missing"),
        (pd.array([1, None], "double[pyarrow]"), "missing"),
        (np.array([1, None]), "missing"),
        (["1,5", "2,25"], "decimal="),
        (pd.array(["1.234", "2"], "string[pyarrow]"), "text.*'1.234'"),
        (pd.Categorical([1, 2]), "categorical"),
        (pd.to_datetime(["2020-01-01"] * 2), "dates"),
    ],
)
def test_other_columns_are_named(column, message):
    with pytest.raises(ValueError, match=f"Column 'area' of X.*{message}"):
        as_matrix(pd.DataFrame({"area": column}))


def test_a_record_array_is_read_by_its_names():
    records = pd.DataFrame(FRAME[["a", "b"]]).to_records(index=False)
    assert list(Reader().fit(records).table_.columns) == ["a", "b"]
    with pytest.raises(ValueError, match="must have rows and columns"):
        Reader().fit(np.arange(4.0))


def test_projected_rows_keep_their_numbers_after_a_fit_without_a_crs():
    points = gpd.GeoSeries.from_xy(*XY.T)
    reader = Reader().fit(points)
    assert_array_equal(reader.read(points.set_crs(3857)).locations.xy, XY)
    with pytest.raises(ValueError, match="training rows had no CRS"):
        reader.read(points.set_crs(4326))


@pytest.mark.parametrize(
    ("given", "running_on"),
    [
        ([179, -179, 178], [179, 181, 178]),
        ([-179, 179, -178], [-179, -181, -178]),
        ([100, 101, 102], [100, 101, 102]),
    ],
)
def test_longitudes_come_back_from_the_plane_on_the_first_rows_side(given, running_on):
    points = gpd.GeoSeries.from_xy(given, [10, 11, 12], crs=4326)
    locations = Reader().fit(points).table_.locations
    back = locations.from_planar(locations.planar())
    assert_allclose(back, np.c_[running_on, [10, 11, 12]])


def test_new_rows_are_far_beyond_four_times_the_fits_extent():
    reader = Reader(coords=(0, 1)).fit([[0, 0], [3, 4]])
    assert len(reader.read([[22, 4]])) == 1
    with pytest.warns(UserWarning, match=r"up to 4\.2 times"):
        reader.read([[24, 4]])
