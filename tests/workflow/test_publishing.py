"""What goes into a paper: named weights, tables, maps, and steps in a pipeline."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skspatial import (
    ClusterRegression,
    CountScan,
    ExpansionSLM,
    FunctionalRegression,
    FunctionalSubmarkets,
    GQSpatialTest,
    LagStabilityTest,
    NormalScan,
    ZoomSLM,
    compare,
    diagnose,
)

RNG = np.random.default_rng(0)
XY = np.indices((14, 14)).reshape(2, -1).T.astype(float)
N = len(XY)
POINTS = gpd.GeoDataFrame({"x": RNG.normal(size=N)}, geometry=gpd.points_from_xy(*XY.T))
CELLS = POINTS.set_geometry(POINTS.buffer(0.5, cap_style="square"))
DISTRICT = np.hypot(*(XY - 4).T) < 3.5
SOUND = POINTS["x"] + RNG.normal(size=N)
Y = SOUND + 3 * DISTRICT
QUICK = {"permutations": 99, "random_state": 0}


@pytest.mark.parametrize(
    "estimator",
    [
        ClusterRegression(dependence="lag"),
        ExpansionSLM(),
        ZoomSLM(zoom=80),
        LagStabilityTest(),
        GQSpatialTest(),
        NormalScan(window="graph", **QUICK),
    ],
    ids=repr,
)
def test_areas_get_contiguity_and_the_summary_says_so(estimator):
    assert "queen contiguity" in estimator.fit(CELLS, Y).summary()
    assert "5 nearest rows" in estimator.fit(POINTS, Y).summary()


def test_scattered_parcels_get_their_nearest():
    parcels = POINTS.set_geometry(POINTS.buffer(0.2))
    model = ClusterRegression(dependence="error").fit(parcels, Y)
    assert "5 nearest rows" in model.summary()


@pytest.mark.parametrize("cls", [FunctionalRegression, FunctionalSubmarkets])
def test_weights_between_zones_are_named(cls):
    assert "3 nearest zones" in cls(w=3).fit(POINTS, Y).summary()


def test_a_diagnosis_leads_with_its_verdict_and_omits_what_does_not_apply():
    found = diagnose(ClusterRegression().fit(CELLS, Y), CELLS, scan_params=QUICK)
    text = found.summary()
    assert text.splitlines()[2].startswith("Next step:")
    assert "queen contiguity" in text
    assert "Lag stability" in found.table.index
    assert "Drift of dependence" not in text
    assert not re.search(r"p = 0(?![.\d])", text)


def test_a_comparison_prints_stars_whole_counts_and_its_kind_of_errors():
    models = {
        "OLS": ClusterRegression(cov_type="classical").fit(CELLS, Y),
        "lag": ClusterRegression(dependence="lag").fit(CELLS, Y),
    }
    text = compare(models).formatted()
    assert text.loc[("Coefficients", "x", "estimate"), "lag"].endswith("***")
    assert text.loc[("Fit", "Rows", ""), "lag"] == "196"
    assert list(text.loc[("Notes", "Standard errors", "")]) == ["classical", "robust"]
    explained = 1 - models["OLS"].residuals_.var() / np.var(Y)
    assert text.loc[("Fit", "R-squared", ""), "OLS"] == f"{explained:.4f}"


@pytest.mark.filterwarnings("ignore")  # spreg's own
def test_a_panel_lag_model_is_compared():
    w = lat2W(7, 7)
    w.transform = "r"
    fit = spreg.Panel_FE_Lag(Y.to_numpy()[:, None], POINTS[["x"]].to_numpy(), w)
    column = compare({"panel": fit}, w=w)["panel"]
    assert column["Dependence", "rho", "estimate"] == pytest.approx(float(fit.rho))


def test_a_label_on_the_map_is_the_effect_in_the_table():
    scan = NormalScan(**QUICK).fit(CELLS, Y - 3 * (np.hypot(*(XY - 11).T) < 2))
    labels = " ".join(text.get_text() for text in scan.plot(limit=0.5).texts)
    drawn = [float(number) for number in re.findall(r"\d: (\S+)", labels)]
    assert len(drawn) >= 2
    assert_allclose(drawn, scan.clusters_["effect"], atol=0.06)


@pytest.mark.parametrize("model", [ExpansionSLM(), ZoomSLM(zoom=80)], ids=repr)
def test_a_map_of_rho_does_not_colour_chance(model):
    ax = model.fit(POINTS, np.random.default_rng(2).normal(size=N)).plot()
    assert np.ptp(ax.collections[0].get_facecolor()[:, :3], axis=1).max() == 0
    assert "Grey" in ax.get_title()


def test_a_cluster_of_unique_places_is_named_after_its_middle():
    names = [f"cell {x:.0f}-{y:.0f}" for x, y in XY]
    summary = NormalScan(**QUICK).fit(CELLS, 5 * DISTRICT + SOUND).summary(places=names)
    assert re.search(r"0 +cell 4-4, ", summary)


def test_dated_counts_show_observed_and_expected():
    panel = pd.concat([CELLS.assign(year=year) for year in range(4)], ignore_index=True)
    rates = np.where(np.tile(DISTRICT, 4) & (panel["year"] == 3), 15, 5)
    scan = CountScan(time="year", **QUICK)
    scan.fit(panel, RNG.poisson(rates), exposure=np.ones(4 * N))
    assert re.search(r"observed +expected", scan.summary())


def test_a_footprint_across_the_antimeridian_holds_its_rows():
    lon = (176.2 + XY[:, 0] + 180) % 360 - 180
    rows = gpd.GeoSeries.from_xy(lon, XY[:, 1], crs=4326)
    scan = NormalScan(**QUICK).fit(rows, Y)
    for shape in ("window", "footprint"):
        area = scan.to_geodataframe(shape).geometry[0]
        assert rows[scan.labels_ == 0].intersects(area).all()


@pytest.mark.parametrize(
    "step",
    [NormalScan(estimator=LinearRegression(), **QUICK), FunctionalSubmarkets()],
    ids=repr,
)
def test_a_spatial_model_can_follow_in_a_pipeline(step):
    step.set_params(passthrough="all")
    pipeline = make_pipeline(step, ClusterRegression(dependence="error"))
    assert pipeline.fit(POINTS, Y).score(POINTS, Y) > 0.4
    assert len(pipeline[-1].coef_) > 1


@pytest.mark.filterwarnings("ignore:Scoring failed")
def test_labels_are_not_scored_as_if_they_were_y():
    grid = {"n_submarkets": [2]}
    search = GridSearchCV(
        FunctionalSubmarkets(), grid, scoring="r2", cv=2, error_score="raise"
    )
    with pytest.raises(ValueError, match="predicts labels"):
        search.fit(POINTS, Y)
