import json
from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import spreg
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skspatial import ClusterRegression
from skspatial._inputs import to_libpysal
from skspatial.scan._search.samples import draw
from skspatial.scan._statistics import Data, Mean
from skspatial.scan._statistics.mean import MeanRatio
from skspatial.scan._statistics.plain import design_basis, plain_sample, within
from skspatial.scan._timing import is_lasting
from skspatial.scan._windows import multiscale
from tests import reference_data
from tests.catalog import assert_drawn
from tests.plain import PlainMeanScan, PlainVarianceScan
from tests.scan import naive
from tests.scan.test_kernels import circles, fit_and_record
from tests.scan.test_multiscale import coarse, family  # noqa: F401
from tests.scan.test_satscan import assert_same_clusters
from tests.simulations import space_time as simulation
from tests.sizes import DRAWS, assert_holds_size

RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(600, 2))
DAYS = pd.Series(
    pd.Timestamp("2014-01-01") + pd.to_timedelta(RNG.integers(365, size=600), "D")
)
SPOT = np.hypot(*(XY - 0.3).T) < 0.25
THEN = DAYS.dt.month.between(4, 6).to_numpy()
Y = RNG.normal(size=600) + 4 * (SPOT & THEN)
X = gpd.GeoDataFrame({"date": DAYS}, geometry=gpd.points_from_xy(*XY.T))
QUICK = {"time": "date", "permutations": 19, "random_state": 0}


def during_runs(masks, when, prospective=False):
    count = when.max() + 1
    runs = [(a, b) for a in range(count) for b in range(a, min(count, a + count // 2))]
    runs = [run for run in runs if not prospective or run[1] == count - 1]
    both = np.vstack([masks & (when >= a) & (when <= b) for a, b in runs])
    return np.unique(both[both.sum(axis=1) >= 2], axis=0)


@pytest.mark.parametrize("number", range(4))
def test_clusters_equal_satscans(number):
    case = json.loads(reference_data.path("satscan_space_time.json").read_text())[
        number
    ]
    frame, residuals = reference_data.residuals(case["data"], case["rows"])
    when = (
        {"time": "sale_year"}
        if case["data"] == "lucas"
        else {"time": "date", "period": "M"}
    )
    scan = PlainMeanScan(**case["params"], **when, max_clusters=3, random_state=0)
    scan.fit(frame[[*reference_data.COORDS[case["data"]], when["time"]]], residuals)
    assert_same_clusters(scan, case)


@pytest.mark.parametrize("prospective", [False, True])
@pytest.mark.parametrize("kind", ["mean", "weighted", "variance"])
def test_statistic_and_null_equal_their_twins(kind, prospective):
    rng = np.random.default_rng(1)
    xy, y = rng.uniform(size=(25, 2))[rng.integers(25, size=60)], rng.standard_t(3, 60)
    when = rng.choice([0, 1, 2, 4, 5, 6], 60)
    fit = {"precision": rng.lognormal(size=60)} if kind == "weighted" else {}
    cls = PlainVarianceScan if kind == "variance" else PlainMeanScan
    scan = cls(time=2, prospective=prospective, permutations=40, secondary=None)
    terms = fit_and_record(scan, np.column_stack([xy, when]), y, **fit)
    masks = during_runs(circles(xy, 30, 1), when, prospective)
    score = naive.variance_score if kind == "variance" else naive.mean_score
    statistic, rows = naive.scan(score, y, masks, **fit)
    assert scan.statistic_ == pytest.approx(statistic)
    assert_array_equal(scan.members_[0], rows)
    null = naive.null_scores(terms, masks, kind == "variance")
    assert_allclose(scan.null_distribution_, null, rtol=1e-7)


@pytest.mark.usefixtures("coarse")
def test_the_multiscale_null_equals_its_twin():
    xy, y, when = XY[:200], Y[:200], DAYS.dt.quarter.to_numpy()[:200] - 1
    scan = PlainMeanScan(time=2, search="multiscale", permutations=40, secondary=None)
    terms = fit_and_record(scan, np.column_stack([xy, when]), y)
    masks, order = family(xy, y, 100)
    null = naive.null_scores(terms, during_runs(masks, when)[:, order], False)
    assert_allclose(scan.null_distribution_, null, rtol=1e-7)


@pytest.mark.parametrize("secondary", ["iterative", "hierarchical"])
@pytest.mark.parametrize("search", ["exact", "multiscale"])
@pytest.mark.parametrize("window", ["circle", "ellipse", "graph"])
def test_a_planted_rise_is_found_with_its_dates(window, search, secondary):
    options = {"window": window, "w": 8, "search": search, "secondary": secondary}
    scan = PlainMeanScan(period="Q", max_clusters=2, **options, **QUICK)
    with mock.patch.multiple(multiscale, CENTERS=32, CELLS=64, _LEAST_DEPTH=0):
        scan.fit(X, Y)
    first = scan.clusters_.loc[0]
    assert [str(first["start"])[:10], str(first["end"])[:10]] == [
        "2014-04-01",
        "2014-06-30",
    ]
    assert np.mean((scan.labels_ == 0) == (SPOT & THEN)) > 0.985
    assert not first["lasting"]
    assert_array_equal(scan.predict(X), scan.labels_)
    new = gpd.GeoDataFrame(
        {"date": ["2014-05-05", "2014-08-05", "2016-05-05"]},
        geometry=gpd.points_from_xy([0.3] * 3, [0.3] * 3),
    )
    assert scan.transform(new)[:, 0].tolist() == [1, 0, 0]


def test_score_plot_membership_and_the_note_on_lasting_clusters():
    scan = PlainMeanScan(period="M", secondary=None, **QUICK).fit(X, Y)
    assert scan.score(X, Y) == pytest.approx(scan.statistic_ / 600)
    assert "lasting" not in scan.summary()
    assert scan.plot().child_axes[0].get_xlabel() == "when"
    shares = scan.membership(10)
    assert shares[SPOT & THEN].mean() > 0.8 > 0.05 > shares[SPOT & ~THEN].mean()
    assert "Merely lasting" in scan.fit(X, Y + 9 * SPOT).summary()


def test_lasting_looks_at_the_level_of_means_and_the_spread_of_variances():
    noise = np.random.default_rng(1).normal(size=600)
    raised_then = noise * np.where(SPOT, 3, 1) + 5 * (SPOT & THEN)
    noisy_then = noise * np.where(SPOT & THEN, 8, 1) + 0.5 * SPOT
    options = {"period": "Q", "secondary": None, **QUICK}
    assert not PlainMeanScan(**options).fit(X, raised_then).clusters_.loc[0, "lasting"]
    assert (
        not PlainVarianceScan(**options).fit(X, noisy_then).clusters_.loc[0, "lasting"]
    )
    always_noisy = noise * np.where(SPOT, 4, 1) * np.where(SPOT & THEN, 1.5, 1)
    assert PlainVarianceScan(**options).fit(X, always_noisy).clusters_.loc[0, "lasting"]
    always_high = noise + 3 * SPOT + 2 * (SPOT & THEN)
    assert PlainMeanScan(**options).fit(X, always_high).clusters_.loc[0, "lasting"]


def test_a_dated_scan_gives_groups_to_a_regression():
    scan = PlainMeanScan(period="Q", secondary=None, **QUICK)
    model = ClusterRegression(mean_groups=scan).fit(X.assign(a=XY[:, 0]), Y)
    assert_allclose(
        Y - model.predict(X.assign(a=XY[:, 0])), model.residuals_, atol=1e-9
    )
    assert model.params_.loc["mean cluster 0", "estimate"] == pytest.approx(4, abs=0.5)


SEATTLE = (DAYS + pd.Timedelta("23h")).dt.tz_localize("America/Los_Angeles")
FORMS = {
    "zone": (SEATTLE, "M", pd.Timestamp("2014-04-01", tz="America/Los_Angeles")),
    "seconds": (DAYS.astype("datetime64[s]"), "MS", pd.Timestamp("2014-04-01")),
    "periods": (DAYS.dt.to_period("M"), None, pd.Period("2014-04")),
    "objects": (DAYS.dt.date, "ME", pd.Timestamp("2014-04-01")),
    "text": (DAYS.dt.strftime("%Y-%m-%d"), "3M", pd.Timestamp("2014-04-01")),
    "months": (
        DAYS.dt.strftime("%Y-%m").astype("category"),
        "M",
        pd.Timestamp("2014-04-01"),
    ),
    "arrow": (DAYS.astype("date32[pyarrow]"), "Q", pd.Timestamp("2014-04-01")),
    "years": (DAYS.dt.month + 1990, None, 1994),
    "year text": ((DAYS.dt.month + 1990).astype(str), "Y", 1994),
    "numbers": (DAYS.dt.month / 10, 0.1, pytest.approx(0.4)),
}


@pytest.mark.parametrize(("column", "period", "start"), FORMS.values(), ids=FORMS)
def test_dates_as_people_have_them(column, period, start, tmp_path):
    frame, scan = (
        X.assign(date=column),
        PlainMeanScan(period=period, secondary=None, **QUICK),
    )
    first = scan.fit(frame, Y).clusters_.loc[0]
    assert first["start"] == start
    assert np.mean((scan.labels_ == 0) == (SPOT & THEN)) > 0.985
    if isinstance(column[0], type(first["end"])) or column.dtype.kind in "if":
        assert_array_equal(column.between(first["start"], first["end"]), THEN)
    assert "retrospective" in scan.summary()
    assert_drawn(scan.plot())
    scan.to_geodataframe().set_crs(3857).to_file(tmp_path / "clusters.gpkg")


def test_new_rows_in_another_zone_and_polars_dates():
    scan = PlainMeanScan(period="M", secondary=None, **QUICK).fit(
        X.assign(date=SEATTLE), Y
    )
    assert_array_equal(
        scan.predict(X.assign(date=SEATTLE.dt.tz_convert("UTC"))), scan.labels_
    )
    with pytest.raises(ValueError, match="holds numbers, but it held dates"):
        scan.predict(X.assign(date=2014))
    table = pl.DataFrame({"x": XY[:, 0], "date": DAYS.dt.date.tolist(), "y": XY[:, 1]})
    assert scan.statistic_ == scan.fit(table, Y).statistic_


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (DAYS.dt.strftime("03/%m/%Y"), {"period": "M"}, "ambiguous.*format="),
        (DAYS.where(DAYS.index > 1), {"period": "M"}, "missing dates in 2 rows"),
        (DAYS.dt.strftime("%Y-%m-30"), {"period": "M"}, "impossible date"),
        (DAYS.dt.strftime("%Y%m%d").astype(int), {}, "packed into numbers"),
        (DAYS, {"period": "Y"}, "single period"),
        (DAYS, {"period": "D"}, "more than can be scanned"),
        (DAYS, {}, "set period"),
        (DAYS, {"period": 30}, "not a frequency"),
        (DAYS, {"period": "Q", "max_duration": 0.1}, "less than one"),
        (DAYS.dt.month / 7, {}, "fractions"),
        (DAYS.dt.month, {"period": "M"}, "plain numbers"),
        (DAYS, {"time": None, "prospective": True}, "need time"),
    ],
)
def test_bad_dates_are_named(column, options, message):
    with pytest.raises(ValueError, match=message):
        PlainMeanScan(**QUICK | options).fit(X.assign(date=column), Y)


def test_permutations_within_units_are_uniform():
    units, values = np.array([1, 0, 1, 0, 1]), np.arange(5.0)
    sample = within(
        plain_sample(MeanRatio(), values, None, design_basis(None, 5)), units
    )
    order = draw(sample, 0, 0, 2400)[0][:, 0].argsort(axis=1).argsort(axis=1)
    assert (units[order] == units).all()
    counts = np.unique(order, axis=0, return_counts=True)[1]
    assert len(counts) == 12
    assert np.abs(counts - 200).max() < 50


def weights_that_spreg_can_fit():
    """Panel_RE_Error tries a lambda of 1, and fails if that makes the filter singular.

    So the rows sum to less than 1. spreg would standardise symmetric links, so no unit
    is linked to the first. Uneven weights keep the eigenvalues apart, and so real.
    """
    strengths = np.random.default_rng(0).uniform(0.05, 0.1, simulation.W.shape)
    matrix = (strengths + strengths.T) * (simulation.W.toarray() > 0)
    matrix[:, 0] = 0
    return to_libpysal(sparse.csr_array(matrix), standardize=False)


@pytest.fixture
def real_eigenvalues(monkeypatch):
    """From NumPy 2.5, eig's results are always complex, which breaks Panel_RE_Error."""
    eig = np.linalg.eig
    monkeypatch.setattr(
        np.linalg, "eig", lambda matrix: tuple(map(np.real_if_close, eig(matrix)))
    )


@pytest.mark.usefixtures("real_eigenvalues")
@pytest.mark.filterwarnings("ignore:::spreg", "ignore:::scipy", "ignore:::libpysal")
@pytest.mark.parametrize(
    "name",
    [
        "PanelFE",
        "PanelRE",
        "Panel_FE_Lag",
        "Panel_FE_Error",
        "Panel_RE_Lag",
        "Panel_RE_Error",
        "GM_KKP",
    ],
)
def test_a_panels_change_is_found_despite_its_unit_effects(name):
    frame, _, x, y = simulation.panel(np.random.default_rng(0))
    w = weights_that_spreg_can_fit()
    rise = frame["year"].between(2003, 2004) & (
        np.hypot(frame["x"] - 2, frame["y"] - 2) < 1.5
    )
    model = getattr(spreg, name)(y + 8 * rise.to_numpy()[:, None], x, w)
    scan = PlainMeanScan(time="year", secondary=None, permutations=19, random_state=0)
    assert scan.fit(frame, model).clusters_.loc[0, ["start", "end"]].tolist() == [
        2003,
        2004,
    ]
    assert_array_equal(scan.members_[0], np.flatnonzero(rise))
    with pytest.raises(ValueError, match="order of the panel"):
        scan.fit(frame.sort_values(["x", "y"]), model)


@pytest.mark.filterwarnings("ignore:::spreg")
def test_size_on_a_panel_is_near_five_percent():
    for size in simulation.sizes("fixed-effects panel", DRAWS).values():
        assert_holds_size(size)


@pytest.mark.parametrize(
    ("kept", "expected"), [(0.45, False), (0.55, True), (-1, False)]
)
def test_a_cluster_is_lasting_if_it_keeps_over_half_of_its_effect(kept, expected):
    data = Data(5 + np.array([1, kept, 0, 0]))
    during = np.array([True, False, True, False])
    assert is_lasting(Mean(), data, np.array([0, 1]), during) is expected


@pytest.mark.parametrize(("max_duration", "months"), [(1, 1), (2, 2), (0.25, 3)])
def test_a_run_is_no_longer_than_max_duration(max_duration, months):
    scan = PlainMeanScan(period="M", max_duration=max_duration, secondary=None, **QUICK)
    first = scan.fit(X, Y).clusters_.loc[0]
    assert first["end"].month - first["start"].month + 1 == months
