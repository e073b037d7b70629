import warnings

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

from skspatial import NormalScan, VarianceScan
from skspatial.datasets import make_lattice
from tests.scan import naive
from tests.scan.test_kernels import circles
from tests.simulations import robust as simulation
from tests.simulations.tools import least_squares

QUICK = {"permutations": 99, "secondary": None, "random_state": 0}
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(600, 2))
DISTRICT = np.hypot(*(XY - 0.3).T) < 0.2
NOISE = RNG.normal(size=600)
JUNK = np.zeros(600)
JUNK[np.flatnonzero(~DISTRICT)[:8]] = -30
HIGH = NOISE + 1.2 * DISTRICT + JUNK
NOISY = NOISE * np.where(DISTRICT, 3, 1) + JUNK
PLANTED = {NormalScan: HIGH, VarianceScan: NOISY}


def overlap(found, planted=DISTRICT):
    return (found & planted).sum() / (found | planted).sum()


@pytest.mark.parametrize("with_design", [False, True])
def test_the_mean_statistic_equals_its_twin(with_design):
    xy, x = XY[:120], RNG.normal(size=(120, 1))
    y = NOISE[:120] * np.where(xy[:, 0] > 0.6, 3, 1) + DISTRICT[:120]
    y[0] = -80
    estimator = LinearRegression() if with_design else None
    scan = NormalScan(robust=True, estimator=estimator, **QUICK).fit(x, y, geometry=xy)
    design = np.column_stack([np.ones(120), x] if with_design else [np.ones(120)])
    values = least_squares(design, y)
    scales = naive.local_scales(values, xy)
    junk = (np.arange(120) == 0) * (values[0] - np.median(values))
    values = values + junk - least_squares(design, junk)
    scores = least_squares(
        design, stats.rankdata((values - values[1:].mean()) / scales)
    )
    score, rows = naive.scan(naive.mean_score, scores, circles(xy, 60))
    explained = -np.expm1(-score / 60) / (1 + 1.3 * np.log(scales).var())
    assert np.log(scales).var() > 0.02
    assert scan.statistic_ == pytest.approx(-60 * np.log1p(-explained))
    assert_array_equal(scan.members_[0], rows)


@pytest.mark.parametrize(
    ("alternative", "side", "power"), [("high", 1, 3), ("low", -1, 1)]
)
def test_the_variance_statistic_equals_its_twin(alternative, side, power):
    xy, y = XY[:81], NOISY[:81]
    scan = VarianceScan(robust=True, alternative=alternative, **QUICK).fit(xy, y)
    scores = stats.rankdata(np.abs(y - np.median(y))) ** power
    statistic, rows = naive.scan(naive.mean_score, scores, circles(xy, 40), side)
    assert scan.statistic_ == pytest.approx(statistic)
    assert_array_equal(scan.members_[0], rows)
    assert scan.clusters_.loc[0, "direction"] == alternative


@pytest.mark.parametrize("cls", PLANTED)
@pytest.mark.parametrize("search", ["exact", "multiscale"])
@pytest.mark.parametrize(
    "window",
    [{}, {"window": "ellipse", "shapes": (1, 2)}, {"window": "graph", "w": 8}],
    ids=["circle", "ellipse", "graph"],
)
def test_junk_hides_no_district(cls, search, window):
    scan = cls(robust=True, search=search, **window, **QUICK).fit(XY, PLANTED[cls])
    assert scan.pvalue_ == 0.01
    assert scan.clusters_.loc[0, "direction"] == "high"
    assert overlap(scan.labels_ == 0) > 0.5


@pytest.mark.parametrize("cls", PLANTED)
def test_tables_maps_scores_and_membership_are_in_units_of_y(cls):
    y = 1000 * PLANTED[cls]
    scan = cls(robust=True, **QUICK).fit(XY, y)
    row, inside = scan.clusters_.loc[0], scan.labels_ == 0
    distances = np.abs(y - np.median(y))
    assert_array_equal(scan.values_, y)
    for side, rows in {"inside": inside, "outside": ~inside}.items():
        assert row[f"mean_{side}"] == pytest.approx(y[rows].mean())
        assert row[f"median_{side}"] == np.median(y[rows])
        assert row[f"mad_{side}"] == np.median(distances[rows])
    if cls is NormalScan:
        contrast = row["median_inside"] - row["median_outside"]
        label = f"0: {row['median_inside'] - np.median(y):+,.0f}"
    else:
        contrast = row["mad_inside"] / row["mad_outside"]
        label = (
            f"0: \N{MULTIPLICATION SIGN}{row['mad_inside'] / np.median(distances):.2g}"
        )
    assert row["contrast"] == pytest.approx(contrast)
    assert scan.plot().texts[0].get_text() == label
    assert "by rank" in scan.summary()
    gain = scan.score(XY, y)
    assert gain > 0.03
    assert scan.score(XY, y + 1e5 * JUNK) == pytest.approx(gain, abs=0.01)
    shares = scan.membership(20)
    assert shares[DISTRICT].mean() > 0.6 > 0.1 > shares[~DISTRICT].mean()


@pytest.mark.parametrize("cls", PLANTED)
def test_row_order_and_units_change_nothing_even_at_shared_sites(cls):
    xy, order = XY.round(1), RNG.permutation(600)
    first = cls(robust=True, **QUICK).fit(xy, PLANTED[cls])
    other = cls(robust=True, **QUICK)
    other.fit(5e5 + 300 * xy[order], 12 + 0.01 * PLANTED[cls][order])
    assert other.statistic_ == pytest.approx(first.statistic_)
    assert_array_equal(other.labels_, first.labels_[order])


def test_a_graph_without_locations_has_local_scales_too():
    cells, w = make_lattice(400, "square")
    graph, order = Graph.from_sparse(w), RNG.permutation(400)
    y = pd.Series(NOISE[:400] * np.where(cells["x"] < 5, 8, 1))
    X = pd.DataFrame({"a": NOISE[200:]})
    scan = NormalScan(robust=True, window="graph", w=graph, **QUICK)
    statistic = scan.fit(X, y).statistic_
    noisy = (cells["x"] < 4).to_numpy()
    ranks = stats.rankdata(y)
    unscaled = ranks[noisy].std() / ranks[~noisy].std()
    assert scan._scores[noisy].std() / scan._scores[~noisy].std() < 1.4 < unscaled
    named = Graph.from_sparse(w, ids=[f"id{i}" for i in range(400)])
    X, y = X.set_axis(named.unique_ids), y.set_axis(named.unique_ids)
    scan.set_params(w=named).fit(X.iloc[order], y.iloc[order])
    assert scan.statistic_ == pytest.approx(statistic)


def test_precision_weights_even_out_the_ranks():
    precision = np.where(np.arange(600) % 2, 1, 0.05)
    y = 2 * DISTRICT + (NOISE + JUNK) / np.sqrt(precision)
    scan = NormalScan(robust=True, **QUICK)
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
    X, scan = np.column_stack([XY, year]), cls(robust=True, time=2, **QUICK)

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
    scan = NormalScan(robust=True, time="year", **QUICK | {"secondary": secondary})
    assert scan.fit(frame, model).n_clusters_ == 1
    assert overlap(scan.labels_ == 0, rise) > 0.8


@pytest.mark.parametrize("y", [np.arange(600) % 2, np.arange(600) % 40 == 0])
@pytest.mark.parametrize("cls", PLANTED)
def test_values_with_many_ties_raise_no_alarm(cls, y):
    assert cls(robust=True, **QUICK).fit(XY, y).n_clusters_ == 0


def test_size_is_near_five_percent_with_dummies_and_with_uneven_noise():
    sizes = simulation.sizes("district dummies", "normal", 100, XY[:150])
    assert 0 < sizes["mean, robust"] < 0.12
    assert 0 < sizes["variance, robust"] < 0.12
    alarms = simulation.noisy_fifth("normal", 40, XY[:400])
    assert alarms["robust"] < 0.13 < 0.25 < alarms["plain"]
    assert alarms["plain, with no warning"] < 0.08


@pytest.mark.parametrize("cls", PLANTED)
def test_a_plain_scan_says_that_outliers_hide_a_cluster(cls):
    y = PLANTED[cls] + 2 * JUNK
    with pytest.warns(UserWarning, match=r"hidden by outlying rows .*robust=True"):
        scan = cls(**QUICK).fit(XY, y)
    assert "robust=True" in scan.summary()


@pytest.mark.parametrize("cls", PLANTED)
def test_a_plain_scan_says_that_a_few_rows_make_a_cluster(cls):
    y = NOISE.copy()
    y[np.hypot(*(XY - XY[0]).T).argsort()[:3]] = 12
    with pytest.warns(
        UserWarning, match="few outlying rows .* cluster 0 .*robust=True"
    ):
        cls(**QUICK).fit(XY, y)


def test_a_plain_scan_says_that_noise_makes_a_cluster():
    y = (NOISE.clip(-1.5, 1.5) + 0.3 * DISTRICT) * np.where(DISTRICT, 2.5, 1)
    with pytest.warns(UserWarning, match="Uneven noise can explain cluster 0"):
        NormalScan(**QUICK).fit(XY, y)


@pytest.mark.parametrize(
    ("cls", "y"),
    [
        (NormalScan, NOISE + JUNK),
        (NormalScan, NOISE + DISTRICT),
        (NormalScan, NOISE + 9 * DISTRICT),
        (NormalScan, NOISE * (1 + 2 * DISTRICT) + 9 * DISTRICT),
        (VarianceScan, NOISE + JUNK),
        (VarianceScan, NOISE * (1 + 4 * DISTRICT)),
    ],
)
def test_a_plain_scan_is_quiet_when_neither_decides(cls, y):
    with warnings.catch_warnings(action="error"):
        assert "robust" not in cls(**QUICK).fit(XY, y).summary()


def weighted_sample(rng, n=200):
    """Rates of very unequal precision, with a dummy for a district and no cluster."""
    precision = rng.lognormal(size=n) * np.where(XY[:n, 0] > 0.5, 9, 1)
    features = np.column_stack([rng.normal(size=n), DISTRICT[:n]])
    errors = rng.standard_t(3, size=n) / np.sqrt(precision)
    return features, features @ [2, 1] + errors, precision


def test_precision_with_a_design_holds_the_size_and_finds_a_district():
    rng = np.random.default_rng(0)
    scan = NormalScan(robust=True, estimator=LinearRegression(), **QUICK)
    pvalues = []
    for _ in range(150):
        features, y, precision = weighted_sample(rng)
        scan.fit(features, y, geometry=XY[:200], precision=precision)
        pvalues.append(scan.pvalue_)
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.09
    assert 0.4 < np.mean(pvalues) < 0.65

    planted = np.hypot(*(XY[:200] - 0.75).T) < 0.2
    scan.fit(features, y + planted, geometry=XY[:200], precision=precision)
    assert overlap(scan.labels_ == 0, planted) > 0.7
    statistic = scan.statistic_
    scan.fit(features + 100, y + planted, geometry=XY[:200], precision=7 * precision)
    assert scan.statistic_ == pytest.approx(statistic)


def test_the_note_on_the_rows_left_is_free_of_the_origin_of_y():
    scan = NormalScan(robust=True, **QUICK)
    for origin in (0, 1000):
        assert "not typical" not in scan.fit(XY, HIGH - JUNK + origin).summary()
        wide = NOISE + 4 * (XY[:, 0] < 0.45) + origin
        plain = NormalScan(**QUICK).fit(XY, wide)
        gap = wide[plain.labels_ < 0].mean() - wide.mean()
        assert f"{gap:+.3g} from that" in " ".join(str(plain.summary()).split())
