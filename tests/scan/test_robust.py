import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression

from skspatial import ClusterRegression, NormalScan, VarianceScan
from skspatial._inputs import Locations, nearest, standardize_rows
from skspatial.datasets import make_lattice
from skspatial.scan._kernels.nearby import neighbor_means
from skspatial.scan._kernels.permute import shuffle
from skspatial.scan._options import metric_windows
from skspatial.scan._search.samples import draw
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Data, RobustMean, RobustVariance
from skspatial.scan._statistics.fitting import estimate_errors, without_gross_junk
from skspatial.scan._statistics.robust import make_series
from tests.scan import naive
from tests.scan.test_kernels import SIDES, circles, fit_and_record
from tests.simulations import reml, worlds
from tests.simulations import robust as simulation
from tests.simulations.tools import least_squares
from tests.sizes import DRAWS, assert_holds_size

QUICK = {"permutations": 99, "secondary": None, "random_state": 0}
STATISTICS = {
    "mean": RobustMean(),
    "variance": RobustVariance(),
    "calm": RobustVariance(only_calm=True),
}
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(600, 2))
DISTRICT = np.hypot(*(XY - 0.3).T) < 0.2
NOISE = RNG.normal(size=600)
JUNK = np.zeros(600)
JUNK[np.flatnonzero(~DISTRICT)[:8]] = -30
HIGH = NOISE + 1.2 * DISTRICT + JUNK
NOISY = NOISE * np.where(DISTRICT, 3, 1) + JUNK
PLANTED = {NormalScan: HIGH, VarianceScan: NOISY}


def glaring(xy, centre):
    return stats.rankdata(np.hypot(*(xy - centre).T)) <= 5


def overlap(found, planted=DISTRICT):
    return (found & planted).sum() / (found | planted).sum()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("with_design", [False, True], ids=["values", "dated design"])
@pytest.mark.parametrize("subject", STATISTICS)
def test_observed_and_permuted_errors_are_scored_as_by_the_twin(
    subject, with_design, weighted
):
    rng = np.random.default_rng(1)
    xy, statistic = XY[:120], STATISTICS[subject]
    design = np.column_stack([np.ones(120), rng.normal(size=(120, 2 * with_design))])
    precision = rng.lognormal(size=120) if weighted else np.ones(120)
    values = NOISE[:120] * np.where(xy[:, 0] > 0.6, 3, 1) + DISTRICT[:120]
    codes = rng.integers(4, size=120) if with_design else None
    data = Data(values, precision if weighted else None)
    if with_design:
        data = replace(data, design=design, periods=Periods(codes, None))
    windows, _ = metric_windows(NormalScan(), Locations(xy))
    sample = statistic.sample(statistic.prepare(data, windows, 1, None), np.arange(120))

    whitened = np.column_stack([np.ones(120), design * np.sqrt(precision)[:, None]])
    permuted = np.random.Generator(np.random.PCG64(7)).random((11, 1, 120))
    shuffle(permuted, sample.errors[None])
    planes = [(sample, np.tanh)]
    if subject == "mean":
        planes.append((sample.small, np.arcsinh))
    for number, (own, bound) in enumerate(planes):
        expected = [
            naive.robust_scores(errors, whitened, xy, subject, bound, codes)
            for errors in (sample.errors, *permuted[:, 0])
        ]
        drawn = draw(sample, 7, 0, 11)[number]
        assert_allclose(own.observed[0], expected[0], atol=1e-7)
        assert_allclose(drawn[:, 0], expected[1:], atol=1e-7)
        assert_array_equal(draw(sample, 7, 3, 2)[number], drawn[3:5])


@pytest.mark.parametrize("planted", ["district", "a few rows"])
@pytest.mark.parametrize(
    ("cls", "alternative", "subject"),
    [
        (NormalScan, "two-sided", "mean"),
        (VarianceScan, "high", "variance"),
        (VarianceScan, "low", "calm"),
    ],
)
def test_the_statistic_and_the_null_equal_their_twins(
    cls, alternative, subject, planted
):
    xy, masks, side = XY[:81], circles(XY[:81], 40), SIDES[alternative]
    y = NOISE[:81] + (
        DISTRICT[:81] if planted == "district" else 3 * glaring(xy, xy[0])
    )
    scan = cls(alternative=alternative, **QUICK)
    sizes = masks.sum(axis=1)
    families = [(np.tanh, masks), (np.arcsinh, masks[(sizes >= 4) & (sizes <= 12)])]
    best, nulls = [], []
    for number, (bound, own) in enumerate(families[: 1 + (subject == "mean")]):
        terms = fit_and_record(scan, xy, y, plane=number)
        scores = naive.robust_scores(y, np.ones((81, 1)), xy, subject, bound)
        best.append(naive.scan(naive.mean_score, scores, own, side))
        nulls.append(naive.null_scores(terms, own, False, side))
    statistic, rows = max(best, key=lambda found: found[0])
    assert scan.statistic_ == pytest.approx(statistic)
    assert_array_equal(scan.members_[0], rows)
    assert_allclose(scan.null_distribution_, np.max(nulls, axis=0), rtol=1e-7)


@pytest.mark.parametrize("secondary", ["baseline", "iterative", "hierarchical"])
@pytest.mark.parametrize(
    "options",
    [{}, {"search": "multiscale"}, {"window": "graph", "w": 4}, {"time": 2}],
    ids=str,
)
def test_a_few_glaring_rows_are_found_beside_a_district_and_junk(options, secondary):
    year = np.arange(600) % 2
    few = glaring(np.where(year[:, None] | ("time" not in options), XY, 9), XY[5])
    scan = NormalScan(coords=(0, 1), **QUICK | options | {"secondary": secondary})
    scan.fit(np.column_stack([XY, year]), HIGH - 6 * few)
    low = scan.clusters_.query("significant and n_obs <= 12").index[0]
    assert overlap(scan.labels_ == low, few) > 0.6
    assert scan.clusters_.loc[low, "effect_upper"] < 0


def test_a_noisy_period_is_no_cluster():
    rng = np.random.default_rng(0)
    X = np.column_stack([XY[:200], rng.integers(4, size=200)])
    scan = NormalScan(time=2, **QUICK | {"permutations": 19, "random_state": rng})
    scales = np.where(X[:, 2] == 2, 5, 1)
    alarms = [scan.fit(X, rng.normal(0, scales)).n_clusters_ for _ in range(DRAWS)]
    assert_holds_size(np.mean(alarms))


def test_a_forest_is_tested_on_rows_that_it_did_not_see():
    X = np.column_stack([XY, RNG.normal(size=(600, 2))])
    forest = RandomForestRegressor(10, random_state=0)
    scan = NormalScan(estimator=forest, coords=(0, 1), **QUICK)
    scan.fit(X, X[:, 2] + NOISE + 1.5 * DISTRICT)
    assert scan.clusters_.loc[0, "effect"] == pytest.approx(1.5, abs=0.4)
    assert "out-of-fold" in scan.summary()


@given(seed=st.integers(0, 2**32 - 1), count=st.integers(1, 19), n=st.integers(2, 30))
def test_neighbor_means_equal_their_twin(seed, count, n):
    rng = np.random.default_rng(seed)
    values, neighbors = rng.normal(size=(count, n)), rng.integers(-1, n, (n, 7))
    padded = np.column_stack([values, values.mean(axis=1)])
    for k in (1, 4, 50):
        found = neighbor_means(values, neighbors.astype(np.int32), k)
        assert_allclose(found, padded[:, neighbors[:, :k]].mean(axis=2), atol=1e-12)


@pytest.mark.parametrize("outlier", [1, 1e6])
def test_the_estimated_errors_keep_ties_that_least_squares_smears(outlier):
    errors = np.zeros(600)
    errors[::50] = 1
    errors[0] = outlier
    design = np.column_stack([np.eye(50)[np.arange(600) // 12], NOISE])
    residuals = least_squares(design, errors)
    found = estimate_errors(residuals, np.linalg.qr(design)[0].T)
    assert_allclose(found - np.median(found), errors, atol=1e-3 + 1e-7 * outlier)


def test_series_are_permuted_whole_among_those_of_their_length():
    series = np.array([2, 0, 1, 0, 1, 2, 3, 4])
    codes = np.array([1, 0, 1, 1, 0, 0, 0, 1])
    data = Data(10.0 * series + codes, periods=Periods(codes, None), series=series)
    uniform = np.random.default_rng(0).random((2400, 8))
    donors, periods = np.divmod(make_series(data).permuted(data.values, uniform), 10)
    assert_array_equal(donors[:, [0, 1, 2]], donors[:, [5, 3, 4]])
    assert (periods[:, :6] == codes[:6]).all()
    counts = np.unique(donors, axis=0, return_counts=True)[1]
    assert len(counts) == 6 * 2
    assert np.abs(counts - 200).max() < 50


@pytest.mark.parametrize("cls", PLANTED)
@pytest.mark.parametrize("search", ["exact", "multiscale"])
@pytest.mark.parametrize(
    "window",
    [{}, {"window": "ellipse", "shapes": (1, 2)}, {"window": "graph", "w": 8}],
    ids=["circle", "ellipse", "graph"],
)
def test_junk_hides_no_district(cls, search, window):
    scan = cls(search=search, **window, **QUICK).fit(XY, PLANTED[cls])
    assert scan.pvalue_ == 0.01
    assert scan.clusters_.loc[0, "direction"] == "high"
    assert overlap(scan.labels_ == 0) > 0.5


@pytest.mark.parametrize("cls", PLANTED)
@pytest.mark.parametrize("code", [-9999, 999_999_999])
def test_a_code_for_missing_values_hides_no_district_from_a_regression(cls, code):
    X = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "age": NOISE[::-1]})
    scan = cls(estimator=LinearRegression(), coords=("x", "y"), **QUICK)
    clean = scan.fit(X, PLANTED[cls]).clusters_["contrast"][0]
    scan.fit(X, np.where(JUNK, code, PLANTED[cls]))
    assert scan.pvalue_ == 0.01
    assert overlap(scan.labels_ == 0) > 0.5
    assert scan.clusters_["contrast"][0] == pytest.approx(clean, rel=0.15)


@pytest.mark.parametrize("dependence", ["OLS", "lag", "error"])
@pytest.mark.parametrize("features", ["smooth", "districts"])
def test_a_few_values_among_zeros_are_no_gross_junk(dependence, features):
    for seed in range(5):
        _, X, y, precision, model = worlds.make_world(
            seed, errors="95% zeros", features=features, model=dependence
        )
        with warnings.catch_warnings(action="ignore"):
            described = model.fit(X, y, precision=precision).__skspatial_model__()
        assert without_gross_junk(described) is described


@pytest.mark.parametrize("cls", PLANTED)
def test_tables_maps_scores_and_membership_are_in_units_of_y(cls):
    y = 1000 * PLANTED[cls]
    scan = cls(**QUICK).fit(XY, y)
    row, inside = scan.clusters_.loc[0], scan.labels_ == 0
    distances = np.abs(y - np.median(y))
    assert_array_equal(scan.values_, y)
    for side, rows in {"inside": inside, "outside": ~inside}.items():
        assert row[f"mean_{side}"] == pytest.approx(y[rows].mean())
        assert row[f"median_{side}"] == np.median(y[rows])
        assert row[f"mad_{side}"] == np.median(distances[rows])
    if cls is NormalScan:
        medians = row["median_inside"] - row["median_outside"]
        label = f"0: {row['effect']:+,.0f}"
    else:
        medians = row["mad_inside"] / row["mad_outside"]
        label = f"0: \N{MULTIPLICATION SIGN}{row['effect']:.2g}"
    assert row["contrast"] == pytest.approx(medians, rel=0.15)
    assert scan.plot().texts[0].get_text() == label
    assert "by robust scores" in scan.summary()
    gain = scan.score(XY, y)
    assert gain > 0.03
    assert scan.score(XY, y + 1e5 * JUNK) == pytest.approx(gain, abs=0.01)
    shares = scan.membership(20)
    assert shares[DISTRICT].mean() > 0.6 > 0.1 > shares[~DISTRICT].mean()


@pytest.mark.parametrize("cls", PLANTED)
def test_row_order_and_units_change_nothing_even_at_shared_sites(cls):
    xy, order = XY.round(1), RNG.permutation(600)
    first = cls(**QUICK).fit(xy, PLANTED[cls])
    other = cls(**QUICK)
    other.fit(5e5 + 300 * xy[order], 12 + 0.01 * PLANTED[cls][order])
    assert other.statistic_ == pytest.approx(first.statistic_)
    assert_array_equal(other.labels_, first.labels_[order])


def test_a_graph_without_locations_has_local_scales_too():
    cells, w = make_lattice(400, "square")
    graph, order = Graph.from_sparse(w), RNG.permutation(400)
    y = pd.Series(NOISE[:400] * np.where(cells["x"] < 5, 8, 1))
    X = pd.DataFrame({"a": NOISE[200:]})
    scan = NormalScan(window="graph", w=graph, **QUICK)
    statistic = scan.fit(X, y).statistic_
    noisy = (cells["x"] < 4).to_numpy()
    ranks = stats.rankdata(y)
    unscaled = ranks[noisy].std() / ranks[~noisy].std()
    assert scan._scores[noisy].std() / scan._scores[~noisy].std() < 1.4 < unscaled
    named = Graph.from_sparse(w, ids=[f"id{i}" for i in range(400)])
    X, y = X.set_axis(named.unique_ids), y.set_axis(named.unique_ids)
    scan.set_params(w=named).fit(X.iloc[order], y.iloc[order])
    assert scan.statistic_ == pytest.approx(statistic)


def test_precision_weights_even_out_the_scores():
    precision = np.where(np.arange(600) % 2, 1, 0.05)
    y = 2 * DISTRICT + (NOISE + JUNK) / np.sqrt(precision)
    scan = NormalScan(**QUICK)
    assert overlap(scan.fit(XY, y, precision=precision).labels_ == 0) > 0.6
    spreads = scan._scores[1::2].std(), scan._scores[::2].std()
    assert spreads[0] == pytest.approx(spreads[1], rel=0.15)
    weighted = scan.statistic_
    assert scan.fit(XY, y, precision=50 * precision).statistic_ == pytest.approx(
        weighted
    )


@pytest.mark.parametrize("cls", PLANTED)
def test_dates_and_lasting_clusters(cls):
    year = np.arange(600) % 4
    X, scan = np.column_stack([XY, year]), cls(time=2, **QUICK)

    def planted(rows):
        if cls is NormalScan:
            return NOISE + 3 * rows + JUNK
        return NOISE * np.where(rows, 10, 1) + JUNK

    row = scan.fit(X, planted(DISTRICT & (year >= 2))).clusters_.loc[0]
    assert row[["start", "end", "significant", "lasting"]].tolist() == [
        2,
        3,
        True,
        False,
    ]
    assert scan.fit(X, planted(DISTRICT)).clusters_.loc[0, "lasting"]


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize("secondary", ["iterative", "baseline"])
def test_a_panels_change_is_found_once_despite_junk(secondary):
    rng = np.random.default_rng(1)
    cells = simulation.space_time.CELLS
    area = np.tile(np.hypot(cells["x"] - 2, cells["y"] - 2) < 1.5, 6)
    rise = area & np.isin(np.arange(216) // 36, [2, 3])
    errors = rng.normal(size=216) + 6 * rise
    errors[[5, 215]] = -60
    frame, model = simulation.panel_model(errors, rng)
    scan = NormalScan(time="year", **QUICK | {"secondary": secondary})
    assert scan.fit(frame, model).n_clusters_ == 1
    assert overlap(scan.labels_ == 0, rise) > 0.8


@pytest.mark.parametrize("y", [np.arange(600) % 2, np.arange(600) % 40 == 0])
@pytest.mark.parametrize("cls", PLANTED)
def test_values_with_many_ties_raise_no_alarm(cls, y):
    assert cls(**QUICK).fit(XY, y).n_clusters_ == 0


@pytest.mark.parametrize(
    ("law", "features", "dependence"),
    [
        ("70% zeros", "smooth", "none"),
        ("95% zeros", "districts", "none"),
        ("skewed", "long-tailed", "error"),
    ],
)
def test_size_is_near_five_percent_on_awkward_errors(law, features, dependence):
    rng, xy = np.random.default_rng(0), XY[:150]
    X = pd.DataFrame(worlds.CHOICES["features"][features](rng, xy))
    w = standardize_rows(nearest(Locations(xy), 5))
    model = ClusterRegression(dependence=None if dependence == "none" else dependence)
    options = QUICK | {"permutations": 19, "random_state": rng}
    alarms = []
    for _ in range(DRAWS):
        y = reml.spread(w, dependence, 0, worlds.CHOICES["errors"][law](rng, 150))
        described = model.fit(X, y, geometry=xy).__skspatial_model__()
        described = described.unbiased
        alarms.append(
            [cls(**options).fit(xy, described).n_clusters_ for cls in PLANTED]
        )
    for share in np.mean(alarms, axis=0):
        assert_holds_size(share)


def test_a_noisy_district_misleads_only_the_plain_scan():
    alarms = simulation.noisy_fifth("normal", 40, XY[:400])
    assert alarms["plain"] > 0.25
    rng = np.random.default_rng(0)
    scale = np.where(simulation.circle(XY, 120, rng), 3, 1)
    options = {"permutations": 19, "max_cluster_size": 0.1}
    scans = (
        simulation.fit("mean", True, XY, scale * rng.normal(size=600), rng, options)
        for _ in range(2 * DRAWS)
    )
    assert_holds_size(np.mean([scan.n_clusters_ for scan in scans]), 2 * DRAWS)


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize("tested", ["fixed effects", "values"])
def test_serial_correlation_misleads_only_the_plain_scan(tested):
    found = simulation.serial_panels(tested, 0.8, "normal", 300, permutations=19)
    assert found["mean, plain"] > 0.12
    assert_holds_size(found["mean, robust"], 300)
    assert_holds_size(found["variance, robust"], 300)


def test_series_with_gaps_hold_the_size_and_show_a_change():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.tile(XY[:40], (30, 1)), np.arange(30).repeat(40)])
    seen = rng.random(1200) < np.tile(rng.uniform(0.6, 1, 40), 30)
    scan = NormalScan(time=2, prospective=True, **QUICK)
    scan.set_params(permutations=19, max_cluster_size=0.25, random_state=rng)
    alarms = 0
    for _ in range(DRAWS):
        errors = simulation.serial_errors(0.8, "normal", rng, 30, 40)
        alarms += scan.fit(X[seen], errors[seen]).n_clusters_
    assert_holds_size(alarms / DRAWS)

    # The risen series are in each permutation too, so it takes many to stand out.
    X = np.column_stack([np.tile(XY[:120], (30, 1)), np.arange(30).repeat(120)])
    seen = rng.random(3600) < np.tile(rng.uniform(0.6, 1, 120), 30)
    errors = simulation.serial_errors(0.8, "normal", rng, 30, 120)
    risen = (np.hypot(*(X[:, :2] - 0.3).T) < 0.25) & (X[:, 2] >= 20)
    scan.set_params(permutations=99).fit(X[seen], (errors + 4 * risen)[seen])
    assert overlap(scan.labels_ == 0, risen[seen]) > 0.4
    assert "of whole series" in scan.summary()


@pytest.mark.parametrize("cls", PLANTED)
def test_a_clusters_direction_agrees_with_its_contrast(cls):
    scan = cls(permutations=9, alpha=0.9, max_clusters=3, random_state=0)
    for seed in range(30):
        _, X, y, precision, model = worlds.make_world(seed, map="flats", model="OLS")
        scan.set_params(secondary=["iterative", "baseline", "hierarchical"][seed % 3])
        table = scan.fit(X, model.fit(X, y, precision=precision)).clusters_
        sides = np.sign(table["contrast"] - (cls is VarianceScan))
        assert_array_equal(sides, np.where(table["direction"] == "high", 1, -1))


@pytest.mark.parametrize("effect", [2.5, 40])
def test_a_contrast_is_the_planted_effect_in_the_units_of_y(effect):
    precision = np.random.default_rng(0).lognormal(size=600)
    y = (NOISE + JUNK) / np.sqrt(precision) + effect * DISTRICT
    scan = NormalScan(**QUICK).fit(XY, y, precision=precision)
    assert scan.clusters_.loc[0, "contrast"] == pytest.approx(effect, rel=0.15)
    y = NOISE * np.where(DISTRICT, 2 * effect, 1)
    scan = VarianceScan(**QUICK).fit(XY, y)
    assert scan.clusters_.loc[0, "contrast"] == pytest.approx(2 * effect, rel=0.2)


def test_a_cluster_among_zeros_keeps_its_direction_on_the_map_though_the_medians_tie():
    y = np.abs(NOISE) * (
        np.random.default_rng(1).random(600) < np.where(XY[:, 0] < 0.4, 0.4, 0.1)
    )
    scan = NormalScan(**QUICK).fit(XY, y)
    first = scan.clusters_.loc[0]
    assert first["significant"]
    assert first["median_inside"] == first["median_outside"]
    assert (
        f"{first['direction']} mean"
        in scan.plot().get_legend().get_texts()[0].get_text()
    )


def weighted_sample(rng, n=200):
    """Rates of very unequal precision, with a dummy for a district and no cluster."""
    precision = rng.lognormal(size=n) * np.where(XY[:n, 0] > 0.5, 9, 1)
    features = np.column_stack([rng.normal(size=n), DISTRICT[:n]])
    errors = rng.standard_t(3, size=n) / np.sqrt(precision)
    return features, features @ [2, 1] + errors, precision


def test_precision_with_a_design_holds_the_size_and_finds_a_district():
    rng = np.random.default_rng(0)
    scan = NormalScan(estimator=LinearRegression(), **QUICK)
    pvalues = []
    for _ in range(DRAWS):
        features, y, precision = weighted_sample(rng)
        scan.fit(features, y, geometry=XY[:200], precision=precision)
        pvalues.append(scan.pvalue_)
    assert_holds_size(np.mean(np.array(pvalues) <= 0.05))
    assert 0.4 < np.mean(pvalues) < 0.65

    planted = np.hypot(*(XY[:200] - 0.75).T) < 0.2
    scan.fit(features, y + planted, geometry=XY[:200], precision=precision)
    assert overlap(scan.labels_ == 0, planted) > 0.6
    statistic = scan.statistic_
    scan.fit(features + 100, y + planted, geometry=XY[:200], precision=7 * precision)
    assert scan.statistic_ == pytest.approx(statistic)


def test_the_note_on_the_rows_left_is_free_of_the_origin_of_y():
    scan = NormalScan(**QUICK)
    for origin in (0, 1000):
        assert "not typical" not in scan.fit(XY, HIGH - JUNK + origin).summary()
        wide = NOISE + 4 * (XY[:, 0] < 0.45) + origin
        plain = NormalScan(robust=False, **QUICK).fit(XY, wide)
        gap = wide[plain.labels_ < 0].mean() - wide.mean()
        assert f"{gap:+.3g} from that" in " ".join(str(plain.summary()).split())
