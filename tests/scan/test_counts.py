import json
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, xlogy
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skspatial import CountScan, NormalScan, SpecificationSearch, diagnose
from tests import reference_data
from tests.catalog import assert_drawn
from tests.scan import count_data
from tests.simulations import counts as simulation
from tests.sizes import DRAWS, assert_holds_size

N = 400
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(N, 2))
SIZE = RNG.normal(size=N)
X = gpd.GeoDataFrame({"size": SIZE}, geometry=gpd.points_from_xy(*XY.T))
DESIGN = sm.add_constant(SIZE)
SPOT = np.hypot(*(XY - 0.3).T) < 0.2
PEOPLE = RNG.integers(50, 500, N).astype(float)
CASES = RNG.poisson(0.01 * PEOPLE * np.where(SPOT, 2.5, 1))
MODELLED = RNG.poisson(0.01 * PEOPLE * np.exp(0.4 * SIZE + SPOT))
DEFAULTS = (RNG.random(N) < expit(SIZE - 1.5 + 3.5 * SPOT)).astype(int)
QUICK = {"permutations": 99, "random_state": 0}
SATSCANS = {"overdispersion": False, "alternative": "two-sided"}


def overlap(scan, truth=SPOT):
    found = scan.labels_ == 0
    return (found & truth).sum() / (found | truth).sum()


@pytest.mark.parametrize("number", range(5))
def test_the_clusters_are_satscans(number):
    path = reference_data.path("satscan_counts.json")
    case = json.loads(path.read_text(encoding="utf-8"))[number]
    xy, cases, at_risk = count_data.load(case["data"])
    scan = CountScan(**SATSCANS | case["params"], **QUICK)
    scan.fit(xy, cases, **{case["at_risk"]: at_risk})
    for position, theirs in enumerate(case["clusters"]):
        assert sorted(scan.members_[position]) == theirs["members"]
        ours = scan.clusters_.loc[position, "statistic"]
        assert ours == pytest.approx(theirs["statistic"], abs=1e-5)


def poisson_ratio(cases, at_risk, inside):
    total, found = cases.sum(), cases[inside].sum()
    expected = total * at_risk[inside].sum() / at_risk.sum()
    rest = total - found
    ratio = xlogy(found, found / expected) + xlogy(rest, rest / (total - expected))
    return ratio, found > expected


def naive_statistic(xy, cases, at_risk, are_trials, alternative, share):
    """Score every circle by Kulldorff's formulas."""
    best = 0.0
    for centre in xy:
        distances = np.hypot(*(xy - centre).T)
        for radius in np.unique(distances):
            inside = distances <= radius
            if at_risk[inside].sum() > share * at_risk.sum():
                break
            score, is_high = poisson_ratio(cases, at_risk, inside)
            if are_trials:
                score += poisson_ratio(at_risk - cases, at_risk, inside)[0]
            if is_high and (alternative == "low" or cases[inside].sum() < 2):
                continue
            if is_high or alternative != "high":
                best = max(best, score)
    return best


@pytest.mark.filterwarnings("ignore::UserWarning")  # of ties
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["exposure", "trials"]),
    alternative=st.sampled_from(["two-sided", "high", "low"]),
    share=st.sampled_from([0.23, 0.47]),
    tied=st.booleans(),
)
def test_the_statistic_is_its_slow_twins(seed, kind, alternative, share, tied):
    rng = np.random.default_rng(seed)
    xy = rng.integers(8, size=(40, 2)) * 1.0 if tied else rng.uniform(size=(40, 2))
    at_risk = rng.integers(1, 30, 40).astype(float)
    cases = rng.binomial(at_risk.astype(int), rng.uniform(0.05, 0.5, 40))
    scan = CountScan(alternative=alternative, max_cluster_size=share, **QUICK)
    scan.set_params(overdispersion=False)
    scan.fit(xy, cases, **{kind: at_risk})
    expected = naive_statistic(xy, cases, at_risk, kind == "trials", alternative, share)
    assert scan.statistic_ == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["exposure", "trials"])
def test_the_null_is_that_of_the_slow_twin_on_drawn_counts(kind):
    rng = np.random.default_rng(0)
    xy, at_risk = XY[:16], PEOPLE[:16] // 25
    cases = rng.binomial(at_risk.astype(int), 0.3)
    if kind == "trials":
        draws = rng.multivariate_hypergeometric(at_risk.astype(int), cases.sum(), 200)
    else:
        draws = rng.multinomial(cases.sum(), at_risk / at_risk.sum(), 200)
    theirs = [
        naive_statistic(xy, draw, at_risk, kind == "trials", "two-sided", 0.5)
        for draw in draws
    ]
    scan = CountScan(random_state=0, **SATSCANS).fit(xy, cases, **{kind: at_risk})
    assert scan.null_distribution_.mean() == pytest.approx(np.mean(theirs), rel=0.1)


def test_sudden_infant_deaths_cluster_and_their_rates_are_sent_here():
    areas = count_data.sids()
    scan = CountScan(overdispersion=False, random_state=0)
    scan.fit(areas, areas["SID74"], exposure=areas["BIR74"])
    assert "2.28 times Poisson's variance" in scan.summary()
    assert scan.pvalue_ <= 0.002
    with pytest.raises(ValueError, match="CountScan"):
        NormalScan(**QUICK).fit(
            areas, areas["SID74"] / areas["BIR74"], precision=areas["BIR74"]
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"search": "multiscale"},
        {"window": "ellipse", "shapes": (1, 2), "angles": 4},
        {"window": "graph", "w": "delaunay"},
        {"secondary": "iterative"},
        {"secondary": "hierarchical"},
        {"overdispersion": False},
    ],
    ids=str,
)
def test_every_search_finds_the_spot_and_its_risk(options):
    scan = CountScan(**options, **QUICK).fit(X, CASES, exposure=PEOPLE)
    first, inside = scan.clusters_.loc[0], scan.labels_ == 0
    rates = [CASES[rows].sum() / PEOPLE[rows].sum() for rows in (inside, ~inside)]
    assert overlap(scan) > 0.7
    assert first["observed"] == CASES[inside].sum()
    assert first["contrast"] == pytest.approx(rates[0] / rates[1], rel=0.005)
    assert 1 < first["effect_lower"] < first["effect"] < first["contrast"]


@pytest.mark.parametrize("secondary", ["baseline", "iterative"])
def test_the_contrast_is_the_ratio_of_the_tables_own_counts(secondary):
    rng = np.random.default_rng(4)
    risks = np.where(SPOT, 3, 1) * np.where(XY.min(axis=1) > 0.7, 3, 1)
    cases = rng.poisson(1e-4 * PEOPLE**2 * risks * rng.gamma(8, 1 / 8, N))
    scan = CountScan(secondary=secondary, **QUICK).fit(X, cases, exposure=PEOPLE**2)
    observed, expected = scan.clusters_[["observed", "expected"]].to_numpy().T
    outside = (cases.sum() - observed) / (cases.sum() - expected)
    assert scan.n_clusters_ > 1
    assert (scan.clusters_["direction"] == "high").all()
    assert_allclose(scan.clusters_["contrast"], observed / expected / outside)


def test_one_glaring_area_is_found_and_its_risk_is_covered():
    assert simulation.one_area(20, 0.05, 20)["default"] > 0.85
    assert simulation.coverage(100, 0.1, 2000, 40)["covers"] > 0.8


def test_a_rise_everywhere_is_a_cluster_only_under_satscans_law():
    rng = np.random.default_rng(0)
    dated = X.assign(month=rng.integers(6, size=N))
    cases = rng.poisson(0.01 * PEOPLE * 1.5 ** dated["month"])
    scan = CountScan(time="month", **QUICK)
    assert not scan.fit(dated, cases, exposure=PEOPLE).n_clusters_
    scan.set_params(overdispersion=False)
    assert scan.fit(dated, cases, exposure=PEOPLE).n_clusters_


def test_dates_find_an_outbreak():
    months = np.random.default_rng(1).integers(8, size=N)
    outbreak = SPOT & (months >= 5)
    cases = np.random.default_rng(2).poisson(0.02 * PEOPLE * np.where(outbreak, 4, 1))
    scan = CountScan(time="month", **QUICK)
    scan.fit(X.assign(month=months), cases, exposure=PEOPLE)
    assert scan.clusters_.loc[0, ["start", "end"]].tolist() == [5, 7]
    assert overlap(scan, outbreak) > 0.8


def test_it_has_the_habits_of_the_other_scans():
    frame, cases = X.copy(), CASES.copy()
    scan = CountScan(**QUICK).fit(frame, cases, exposure=PEOPLE)
    assert frame.equals(X)
    assert_array_equal(cases, CASES)
    again = pickle.loads(pickle.dumps(scan))
    assert_array_equal(np.asarray(again.transform(X))[:, 0], scan.labels_ == 0)
    assert len(again.to_geodataframe("footprint")) == len(scan.clusters_)
    assert "effect" in again.summary()
    assert again.membership(n_bootstrap=10)[SPOT].mean() > 0.7
    assert_drawn(again.plot())
    step = CountScan(estimator=LogisticRegression(), passthrough=True, **QUICK)
    with_spot = cross_val_score(make_pipeline(step, LogisticRegression()), X, DEFAULTS)
    without = cross_val_score(LogisticRegression(), X[["size"]], DEFAULTS)
    assert with_spot.mean() > without.mean()


def test_a_dask_cluster_gives_the_same_null():
    from distributed import Client

    scan = CountScan(**QUICK)
    expected = clone(scan).fit(X, CASES, exposure=PEOPLE).null_distribution_
    options = {"processes": False, "dashboard_address": None, "n_workers": 2}
    with Client(**options), parallel_config(backend="dask"):
        scan.fit(X, CASES, exposure=PEOPLE)
    assert_array_equal(scan.null_distribution_, expected)


SUCCESSES = np.column_stack([MODELLED, PEOPLE - MODELLED])
MODELS = {
    "GLM": lambda: sm.GLM(MODELLED, DESIGN, sm.families.Poisson(), exposure=PEOPLE),
    "offset": lambda: sm.Poisson(MODELLED, DESIGN, offset=np.log(PEOPLE)),
    "negative binomial": lambda: sm.NegativeBinomial(MODELLED, DESIGN, exposure=PEOPLE),
    "binomial": lambda: sm.GLM(SUCCESSES, DESIGN, sm.families.Binomial()),
    "Logit": lambda: sm.Logit(DEFAULTS, DESIGN),
    "Probit": lambda: sm.Probit(DEFAULTS, DESIGN),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_fitted_model_is_judged_by_what_it_expects(name):
    results = MODELS[name]().fit(disp=0)
    scan = CountScan(**QUICK).fit(X, results)
    expected = results.predict() * (PEOPLE if name == "binomial" else 1)
    assert scan.pvalue_ == 0.01
    assert overlap(scan) > 0.6
    assert scan.clusters_.loc[0, "expected"] == pytest.approx(
        expected[scan.labels_ == 0].sum(), rel=0.02
    )
    with pytest.raises(ValueError, match="CountScan"):
        NormalScan().fit(X, results)
    with pytest.raises(ValueError, match="CountScan"):
        SpecificationSearch().fit(X, results)


def test_estimators_of_rates_and_of_text_labels_are_tested():
    rates = CountScan(estimator=PoissonRegressor(alpha=0), **QUICK)
    assert overlap(rates.fit(X, MODELLED, exposure=PEOPLE)) > 0.7
    scan = CountScan(estimator=LogisticRegression(), **QUICK)
    by_number = clone(scan).fit(X, DEFAULTS)
    scan.fit(X, pd.Series(np.where(DEFAULTS, "yes", "no")))
    assert_allclose(scan.statistic_, by_number.statistic_)


def test_diagnose_tells_a_cluster_from_overdispersion(tmp_path):
    found = diagnose(MODELS["GLM"]().fit(), X, random_state=0)
    assert found.fault == "regimes"
    assert "cases where the model expects" in found.next_step
    assert found.table.loc["LM lag", "note"]
    assert np.isnan(found.table.loc["LM lag", "pvalue"])
    assert_drawn(found.plot())
    found.to_html(tmp_path / "report.html")
    assert "too high or too low" in (tmp_path / "report.html").read_text("utf-8")

    rng = np.random.default_rng(3)
    wild = rng.poisson(0.1 * PEOPLE * rng.gamma(4, 0.25, N))
    model = sm.GLM(wild, DESIGN, sm.families.Poisson(), exposure=PEOPLE).fit()
    found = diagnose(model, X, random_state=0)
    assert found.fault == "overdispersion"
    assert found.mean_scan.dispersion_ == pytest.approx(0.25, rel=0.25)


def changed(values, value):
    return np.r_[value, values[1:]]


@pytest.mark.parametrize(
    ("y", "given", "message"),
    [
        (changed(CASES, 3), {"exposure": changed(PEOPLE, 0)}, "exposure"),
        (CASES, {"exposure": changed(PEOPLE, -1)}, "negative"),
        (CASES / PEOPLE, {"exposure": PEOPLE}, "whole"),
        (changed(CASES, -1), {"exposure": PEOPLE}, "negative"),
        (changed(CASES, 1000), {"trials": PEOPLE}, "exceeds the trials"),
        (0 * CASES, {"exposure": PEOPLE}, "no cases"),
        (CASES, {"exposure": PEOPLE, "trials": PEOPLE}, "Pass one of them"),
        (np.array(list("abc"))[np.arange(N) % 3], {}, "say which is a case"),
    ],
)
def test_bad_counts_are_refused_with_their_cause(y, given, message):
    with pytest.raises(ValueError, match=message):
        CountScan(**QUICK).fit(X, y, **given)


def test_an_empty_area_changes_nothing():
    scan = CountScan(**QUICK)
    scan.fit(X, changed(CASES, 0), exposure=changed(PEOPLE, 0))
    without = clone(scan).fit(X[1:], CASES[1:], exposure=PEOPLE[1:])
    assert scan.statistic_ == pytest.approx(without.statistic_)


@pytest.mark.parametrize(
    "kind",
    ["sparse counts", "visits to sites that differ", "logit", simulation.KINDS[5]],
)
def test_a_sound_model_holds_its_size(kind):
    found = simulation.rejections(kind, 0.0, DRAWS, 19, with_diagnose=False)
    assert_holds_size(found["scan"])
