from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import skspatial
from tests.catalog import estimators, houses, name, outputs

X, Y = houses()
ORDER = np.random.default_rng(0).permutation(len(X))
SQUARES = X.buffer(1, cap_style="square")
CLEAN = {
    "nullable": X.astype({"area": "Float64", "lift": "Int8"}),
    "arrow": X.astype({"area": "double[pyarrow]", "lift": "bool[pyarrow]"}),
    "float32 and bool": X.astype({"area": "float32", "lift": bool}),
    "objects": X.astype({"area": object}),
    "filtered index": X.set_axis(3 * X.index + 7),
    "duplicated index": X.set_axis(X.index // 2),
    "polygons": X.set_geometry(SQUARES),
    "multipolygons": X.set_geometry(
        [shapely.MultiPolygon([s]) for s in SQUARES], crs=X.crs
    ),
}
REFUSED = {
    "decimal commas": (
        X.assign(area=X["area"].map("{:.0f},5".format)),
        "'area'.*comma",
    ),
    "categories": (
        X.assign(lift=pd.Categorical(X["lift"].map("ny".__getitem__))),
        "'lift'",
    ),
    "a gap": (
        X.assign(area=X["area"].convert_dtypes().where(X.index != 3)),
        "'area'.*missing",
    ),
    "an empty row": (X.reindex([*X.index[:-1], 999]), "geometry is missing.*999"),
    "lon/lat out of range": (X.set_crs(4326, allow_override=True), "out of range"),
}


@pytest.fixture(params=estimators(), ids=name, scope="module")
def fitted(request):
    return clone(request.param).fit(X, Y)


@pytest.mark.parametrize("form", CLEAN)
def test_frames_as_people_have_them_give_the_clean_result(fitted, form):
    found = outputs(clone(fitted).fit(CLEAN[form], Y), CLEAN[form])
    assert_allclose(found, outputs(fitted, X), atol=1e-5)


@pytest.mark.parametrize("form", REFUSED)
def test_the_rest_are_named(fitted, form):
    frame, message = REFUSED[form]
    with pytest.raises(ValueError, match=message):
        clone(fitted).fit(frame, Y)


def test_a_shuffled_frame_is_aligned_with_y(fitted):
    shuffled = clone(fitted).fit(X.iloc[ORDER], pd.Series(Y))
    assert_allclose(outputs(shuffled, X)[:, :2], outputs(fitted, X)[:, :2], atol=1e-6)


def test_new_rows_in_another_crs_and_column_order(fitted):
    new = pd.concat([X[:20], X[20:40].set_geometry(X[20:40].translate(70, -40))])
    other = new[["geometry", "lift", "area"]].to_crs(4326)
    assert_allclose(outputs(fitted, other), outputs(fitted, new), atol=1e-6)
    assert_allclose(outputs(fitted, new[25:26]), outputs(fitted, new)[25:26], atol=1e-9)


def test_lon_lat_fits_and_maps(fitted):
    model = clone(fitted).fit(X.to_crs(4326), Y)
    ours, flat = outputs(model, X)[:, :2], outputs(fitted, X)[:, :2]
    assert np.mean(np.abs(ours - flat) <= 0.1 + 0.15 * np.abs(flat)) > 0.8
    assert model.plot() is not None


def test_names_stay_text_in_html_and_plots(fitted):
    model = clone(fitted).fit(X.rename(columns={"area": "<script>$a_$"}), Y)
    assert "<script>" not in model.summary()._repr_html_()
    assert ("<script>" in model.summary()) == ("&lt;script&gt;" in model.summary().html)
    np.ravel(model.plot())[0].figure.canvas.draw()


@pytest.mark.parametrize(
    "estimator", [e for e in estimators() if hasattr(e, "to_geodataframe")], ids=name
)
def test_results_survive_csv_and_geopackage(estimator, tmp_path):
    table = estimator.fit(X, Y).to_geodataframe()
    table.to_file(tmp_path / "result.gpkg")
    table.to_csv(tmp_path / "result.csv")
    package = gpd.read_file(tmp_path / "result.gpkg").set_index(table.index.name)
    text = pd.read_csv(tmp_path / "result.csv", index_col=0)
    assert package.crs == X.crs
    assert package.geom_equals(table.geometry).all()
    for read in (package, text):
        assert_frame_equal(
            *(pd.DataFrame(t.drop(columns="geometry")) for t in (read, table)),
            check_dtype=False,
        )


@pytest.mark.parametrize(
    ("estimator", "fix"),
    [
        (skspatial.NormalScan(permutations=10**12), "Lower permutations"),
        (skspatial.NormalScan(window="ellipse", angles=10**9), "angles"),
        (skspatial.GQSpatialTest(max_rows=10**6), "max_rows"),
        (skspatial.ExpansionSLM(w=19_000), "Lower w"),
        (skspatial.ExpansionSLM(degree=5000), "Lower degree"),
        (skspatial.ZoomSLM(zoom=20_000), "Lower zoom"),
        (skspatial.FunctionalRegression(zones=15_000), "fewer zones"),
        (skspatial.SpregRegressor("ML_Lag"), "Set model"),
    ],
    ids=repr,
)
def test_a_request_beyond_memory_names_the_parameter(estimator, fix):
    data = np.random.default_rng(0).uniform(size=(20_000, 4))
    with (
        mock.patch("skspatial._parallel.available_memory", lambda: 2e9),
        pytest.raises(MemoryError, match=fix),
    ):
        estimator.set_params(coords=(0, 1)).fit(data[:, :3], data[:, 3])
