"""What is wrong with files as they come: far rows, copies, text and Arrow's extras."""

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skspatial._inputs import (
    as_frame,
    as_matrix,
    read_new,
    read_training,
    resolve_weights,
)
from skspatial._inputs.tables.table import refuse_copies
from tests import reference_data

RNG = np.random.default_rng(0)
SALES = pd.DataFrame(
    {
        "x": RNG.uniform(-87.8, -87.6, 400),
        "y": RNG.uniform(41.7, 41.9, 400),
        "area": RNG.integers(50, 90, 400),
    }
)
PRICE = RNG.normal(size=400)


def read(X, **options):
    return read_training(X, owner="test", **options)[0]


def read_sales(X, **options):
    return read(X, coords=("x", "y"), **options)


def moved(count, x, y):
    frame = SALES.copy()
    frame.loc[: count - 1, ["x", "y"]] = x, y
    return frame


@pytest.mark.parametrize("crs", [4326, None])
@pytest.mark.parametrize(
    ("count", "x", "y"),
    [(1, 0, 0), (150, 0, 0), (3, 87.7, 41.8), (3, 41.8, -87.7), (40, -88.5, 41.2)],
    ids=["null island", "many there", "lost sign", "swapped", "county seat"],
)
def test_far_rows_are_told_of(count, x, y, crs):
    with pytest.warns(UserWarning, match=rf"{count} of 400 rows \(0.*\({x}, {y}\)"):
        read_sales(moved(count, x, y), crs=crs)


def test_a_second_town_a_suburb_and_a_thinning_countryside_are_not_far():
    countryside = RNG.normal(size=(2000, 2)) * RNG.lognormal(size=(2000, 1))
    for X in (moved(45, -89.6, 39.8), moved(3, -88.1, 41.8), countryside):
        assert len(read(X, coords=(0, 1))) == len(X)


def test_the_origin_is_far_from_a_continent_and_not_from_a_lattice():
    wide = SALES.assign(x=RNG.uniform(-120, -75, 400), y=RNG.uniform(28, 48, 400))
    wide.loc[5, ["x", "y"]] = 0
    with pytest.warns(UserWarning, match=r"1 of 400 rows \(5\)"):
        read_sales(wide, crs=4326)
    assert len(read(np.mgrid[:5, :5].reshape(2, -1).T, coords=(0, 1))) == 25


def test_a_few_rows_out_of_range_are_not_blamed_on_the_crs():
    with pytest.raises(ValueError, match=r"Only 2 of 400 rows are \(0, 1\)"):
        read_sales(moved(2, -999, -999), crs=4326)


def test_copies_are_refused_with_and_without_locations():
    rows = np.r_[:400, 5, 5, 9]
    X = SALES.iloc[rows].reset_index(drop=True)
    for table in (read_sales(X), read(X), read_sales(X.assign(tags=[[1]] * 403))):
        with pytest.raises(ValueError, match=r"3 of 403 rows \(400, 401, 402\)"):
            table.target(PRICE[rows])


def test_rows_that_differ_in_anything_or_agree_by_chance_are_no_copies(recwarn):
    rows = np.r_[:400, :50]
    X, y = SALES.iloc[rows], PRICE[rows]
    number = np.arange(450)
    refuse_copies(read_sales(X), y + number)
    refuse_copies(read_sales(X.assign(area=number)), y)
    refuse_copies(read_sales(X.assign(y=X["y"] + 1e-6 * number)), y)
    refuse_copies(read_sales(X.assign(day=number), extras={"time": "day"}), y)
    refuse_copies(read_sales(X), RNG.integers(2, size=450).astype(float))
    refuse_copies(read(SALES[["area"]]), (SALES["area"] + 3 * PRICE).round().to_numpy())
    refuse_copies(read_sales(X[:401]), y[:401])
    assert not recwarn.list


@pytest.mark.parametrize("city", reference_data.LOADERS)
def test_whole_cities_give_nothing_to_tell(city, recwarn):
    X, y = reference_data.sales(city)
    table = read(X)
    table.target(y)
    resolve_weights(5, table)
    assert not recwarn.list


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["950", "1,400"], "1,400"),
        (["$1,400", "$950"], "1,400"),
        (["1.400", "950"], "1.400"),
        ([1.5, 2.5, 3.5, "-"], "-"),
        (["flat", "house"], "flat"),
    ],
)
def test_text_is_named_with_its_column_and_the_fixes(values, shown):
    X = pd.DataFrame({"area": values})
    with pytest.raises(ValueError, match=f"'area'.*{shown}.*category.*thousands="):
        as_matrix(X)


def test_one_error_names_every_bad_column():
    X = SALES.assign(kind=pd.Categorical([None, "a"] * 200), lot=[np.inf, np.nan] * 200)
    X = X.assign(**{f"note{i}": "text" for i in range(13)})
    with pytest.raises(
        ValueError, match=r"15 columns.*'kind', 'lot'.*'note12'"
    ) as raised:
        read_sales(X).features()
    assert "missing (NaN) and infinite (inf)" in str(raised.value)
    assert "'area'" not in str(raised.value)


def test_an_index_that_arrow_stored_is_no_feature():
    filtered = SALES[PRICE > 0]
    named = pa.table(filtered.rename_axis("parcel"))
    for table in (pa.table(filtered), pl.from_arrow(pa.table(filtered)), named):
        assert list(read(table).columns) == ["x", "y", "area"]
    found, layout = read_training(named, owner="test", extras={"exclude": "parcel"})
    for each in (found, read_new(named, None, layout)):
        assert_array_equal(each.extras["exclude"], filtered.index)


def test_arrows_categories_keep_their_order():
    order = ["poor", "fair", "good"]
    frame = pd.DataFrame({"state": pd.Categorical(["good", "poor", "fair"], order)})
    table = pa.table(frame)
    backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    enum = pl.from_pandas(frame).cast(pl.Enum(order))
    for X in (table, table.to_batches()[0], backed, enum):
        found = as_frame(X)["state"]
        assert found.cat.categories.tolist() == order
        assert found.tolist() == frame["state"].tolist()


POINTS = gpd.GeoDataFrame(
    SALES[["area"]], geometry=gpd.points_from_xy(SALES["x"], SALES["y"]), crs=4326
)[PRICE > 0]


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
@pytest.mark.parametrize("convert", [lambda X: X, pa.table])
def test_geoarrow_is_read_with_its_crs(convert, encoding):
    table = read(convert(POINTS.to_arrow(geometry_encoding=encoding)))
    assert list(table.columns) == ["area"]
    assert table.locations.geographic
    assert_array_equal(table.locations.xy, POINTS.get_coordinates())


@pytest.mark.parametrize(
    ("X", "name"),
    [
        (POINTS.to_wkb(), "from_wkb"),
        (pl.from_pandas(POINTS.to_wkb()), "from_wkb"),
        (POINTS.to_wkb(hex=True), "from_wkb"),
        (POINTS.to_wkt(), "from_wkt"),
        (pl.DataFrame({"geometry": [{"x": 1.0, "y": 2.0}]}), "GeoArrow"),
    ],
    ids=["bytes", "polars", "hex", "text", "struct"],
)
def test_geometry_that_is_still_encoded_is_named(X, name):
    _, layout = read_training(POINTS, owner="test")
    for use in (
        read(X).features,
        lambda: read(X).located("A map"),
        lambda: read_new(X, None, layout, []),
    ):
        with pytest.raises(ValueError, match=f"'geometry' of X holds.*{name}"):
            use()


def test_far_is_four_times_as_far_as_any_other_row():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring = 100 + np.c_[np.cos(angles), np.sin(angles)]
    assert len(read(np.r_[ring, [[103.8, 100]]], coords=(0, 1))) == 41
    with pytest.warns(UserWarning, match="1 of 41 rows"):
        read(np.r_[ring, [[104.8, 100]]], coords=(0, 1))


def test_copies_are_refused_from_one_row_in_two_hundred():
    values = RNG.uniform(size=(1000, 3))
    few, many = (values[np.r_[:1000, :count]] for count in (4, 6))
    assert len(read(few[:, :2], coords=(0, 1)).target(few[:, 2])) == 1004
    with pytest.raises(ValueError, match=r"6 of 1006 rows .* drop_duplicates"):
        read(many[:, :2], coords=(0, 1)).target(many[:, 2])
    named = np.c_[many[:, :2], np.r_[:1000, :6]]
    table = read(named, coords=(0, 1), extras={"exclude": 2})
    assert len(table.target(many[:, 2])) == 1006
