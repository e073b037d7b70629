from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import shapely
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone, is_regressor

import skspatial
from tests.catalog import assert_drawn, estimators, houses, name, outputs

X, Y = houses()
ORDER = np.random.default_rng(0).permutation(len(X))
SQUARES = X.buffer(1, cap_style="square")
CLEAN = {
    "nullable": X.astype({"area": "Float64", "lift": "Int8"}),
    "arrow": X.astype({"area": "double[pyarrow]", "lift": "bool[pyarrow]"}),
    "float32 and bool": X.astype({"area": "float32", "lift": bool}),
    "category": X.assign(lift=pd.Categorical(X["lift"].map("ny".__getitem__))),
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
        "'area'.*decimal=",
    ),
    "text": (X.assign(lift=X["lift"].map("ny".__getitem__)), "'lift'.*category"),
    "a gap": (
        X.assign(area=X["area"].convert_dtypes().where(X.index != 3)),
        "'area'.*missing",
    ),
    "thousands": (X.assign(area=(20 * X["area"]).map("{:,.0f}".format)), "thousands"),
    "two bad columns": (X.assign(area="large", lift=np.nan), "'area', 'lift'"),
    "an empty row": (X.reindex([*X.index[:-1], 999]), "geometry is missing.*999"),
    "lon/lat out of range": (X.set_crs(4326, allow_override=True), "out of range"),
}
WITH_GAPS = ["a gap", "two bad columns"]  # which the valuers take
VALUERS = skspatial.LocationValue | skspatial.ComparablesRegression


@pytest.fixture(params=estimators(), ids=name, scope="module")
def fitted(request):
    return clone(request.param).fit(X, Y)


@pytest.mark.parametrize("form", CLEAN)
def test_frames_as_people_have_them_give_the_clean_result(fitted, form):
    found = outputs(clone(fitted).fit(CLEAN[form], Y), CLEAN[form])
    is_shrunk = form == "category" and isinstance(fitted, VALUERS)  # a dummy is not
    assert_allclose(found, outputs(fitted, X), atol=0.2 if is_shrunk else 1e-5)


@pytest.mark.parametrize("form", REFUSED)
def test_the_rest_are_named(fitted, form):
    frame, message = REFUSED[form]
    if isinstance(fitted, VALUERS) and form in WITH_GAPS:
        frame, message = X.assign(area=np.inf, lift="many"), "'area', 'lift'"
    with pytest.raises(ValueError, match=message):
        clone(fitted).fit(frame, Y)


@pytest.mark.parametrize("estimator", estimators(), ids=name)
def test_failed_geocodes_and_copied_rows_are_told_of(estimator):
    # Warnings are errors here, so each fit stops at its warning.
    lost = X.set_geometry([shapely.Point(0, 0), *X.geometry[1:]], crs=X.crs)
    with pytest.raises(UserWarning, match=r"1 of 120 rows \(0\) lie far"):
        clone(estimator).fit(lost, Y)
    if is_regressor(estimator) and not isinstance(estimator, VALUERS):
        rows = np.r_[:120, :10]
        with pytest.raises(ValueError, match=r"10 of 130 rows.*exact copies"):
            clone(estimator).fit(X.iloc[rows], Y[rows])


def test_like_flats_at_round_prices_on_one_centroid_are_no_copies():
    rng = np.random.default_rng(0)
    sites = rng.integers(10, size=600)
    area = rng.integers(5, 12, size=600)
    flats = gpd.GeoDataFrame({"area": area}, geometry=X.geometry.array[sites])
    price = np.round(3 * area + rng.normal(size=600))
    assert flats.assign(price=price).duplicated().mean() > 0.1
    model = skspatial.ClusterRegression()
    assert model.fit(flats, price).coef_ == pytest.approx([3], abs=0.1)

    measured = flats.assign(area=area + rng.uniform(size=600))
    rows = np.r_[:600, :20]
    with pytest.raises(ValueError, match=r"20 of 620 rows.*exact copies"):
        model.fit(measured.iloc[rows], price[rows])


@pytest.mark.parametrize(
    "estimator",
    [
        e
        for e in estimators()
        if {"w"} == {"w", "zones"} & set(e.get_params(deep=False))
    ],
    ids=name,
)
def test_a_rule_within_one_period_is_the_plain_rule(estimator):
    estimator = clone(estimator)
    if "window" in estimator.get_params(deep=False):
        estimator.set_params(window="graph")
    new = X[:9].set_geometry(X[:9].translate(70, -40))
    expected = outputs(estimator.set_params(w="delaunay").fit(X, Y), new)
    rule = skspatial.Neighbors(contiguity="delaunay", within="year")
    estimator.set_params(w=rule).fit(X.assign(year=2020), Y)
    assert_allclose(outputs(estimator, new.assign(year=2020)), expected, atol=1e-7)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_are_read_by_name(fitted, convert):
    frame = pd.DataFrame(X[["area", "lift"]]).join(X.get_coordinates())
    model = (
        clone(fitted).set_params(coords=("x", "y")).fit(convert(frame), pl.Series(Y))
    )
    assert model.feature_names_in_.tolist() == list(frame)
    swapped = convert(frame[["y", "lift", "x", "area"]])
    assert_allclose(outputs(model, swapped), outputs(fitted, X), atol=1e-7)


def test_geoarrow_brings_its_geometry_and_a_lazy_frame_is_named():
    model = skspatial.ExpansionSLM(degree=0)
    expected = clone(model).fit(X, Y).rho_
    assert_allclose(model.fit(pa.table(X.to_arrow()), Y).rho_, expected)
    with pytest.raises(ValueError, match="collect"):
        model.fit(pl.LazyFrame({"a": Y}), Y)


def test_a_category_is_encoded_once():
    kind = pd.Categorical(
        np.tile(["villa", "flat", "house"], 40), ["villa", "x", "house", "flat"]
    )
    frame, dummies = (
        X.assign(kind=kind),
        X.assign(house=kind == "house", flat=kind == "flat"),
    )
    model, peer = (skspatial.ExpansionSLM(degree=0).fit(f, Y) for f in (frame, dummies))
    assert_allclose(model.params_, peer.params_)
    assert model.params_.index[3:5].tolist() == ["kind=house", "kind=flat"]
    for dtype in (str, "category"):  # a table that holds one level, declared anew
        flats = frame[1::3].assign(kind="flat").astype({"kind": dtype})
        assert_allclose(model.predict(flats), peer.predict(dummies)[1::3])
    with pytest.warns(UserWarning, match="did not see 'barn'"):
        unseen = model.predict(frame.assign(kind="barn"))
    assert unseen.mean() == pytest.approx(model.predict(frame).mean())


def test_summaries_are_plain_ascii(fitted):
    assert fitted.summary().isascii()


def test_a_shuffled_frame_is_aligned_with_y(fitted):
    shuffled = clone(fitted).fit(X.iloc[ORDER], pd.Series(Y))
    found, expected = (outputs(each, X)[:, :2] for each in (shuffled, fitted))
    if hasattr(fitted, "clusters_"):  # a later one may pass by Monte Carlo error
        found[:, 1], expected[:, 1] = found[:, 1] == 0, expected[:, 1] == 0
    assert_allclose(found, expected, atol=1e-6)


def test_new_rows_in_another_crs_and_column_order(fitted):
    new = pd.concat([X[:20], X[20:40].set_geometry(X[20:40].translate(70, -40))])
    other = new[["geometry", "lift", "area"]].to_crs(4326)
    assert_allclose(outputs(fitted, other), outputs(fitted, new), atol=1e-6)
    assert_allclose(outputs(fitted, new[25:26]), outputs(fitted, new)[25:26], atol=1e-9)


def test_lon_lat_fits_and_maps(fitted):
    frame = X
    if hasattr(fitted, "regression_"):  # other zones would give other labels
        frame = X.assign(zone=fitted.regression_.zone_labels_)
        fitted = clone(fitted).set_params(zones="zone").fit(frame, Y)
    model = clone(fitted).fit(frame.to_crs(4326), Y)
    ours, flat = outputs(model, frame)[:, :2], outputs(fitted, frame)[:, :2]
    assert np.mean(np.abs(ours - flat) <= 0.1 + 0.15 * np.abs(flat)) > 0.8
    assert_drawn(model.plot())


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
    table = table.rename_axis(table.index.name or "row")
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
        mock.patch("skspatial._runtime.memory.available_memory", lambda: 2e9),
        pytest.raises(MemoryError, match=fix),
    ):
        estimator.set_params(coords=(0, 1)).fit(data[:, :3], data[:, 3])
