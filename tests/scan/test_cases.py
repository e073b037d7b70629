"""The space-time permutation model, for cases with no population."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.special import xlogy

from skspatial import CountScan
from tests import reference_data
from tests.catalog import assert_drawn

RNG = np.random.default_rng(1)
CASES = pd.DataFrame(RNG.uniform(size=(300, 2)).round(1), columns=["x", "y"])
IN_AREA = np.hypot(CASES["x"] - 0.3, CASES["y"] - 0.3) < 0.25
OUTBREAK = IN_AREA & (RNG.random(300) < 0.7)
DAYS = np.where(OUTBREAK, RNG.integers(4, 6, 300), RNG.integers(10, size=300))
CASES["date"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(DAYS, "D")
DAILY = {"time": "date", "period": "D", "permutations": 99, "random_state": 0}


@pytest.mark.parametrize("number", range(2))
def test_the_cluster_is_satscans(number):
    path = reference_data.path("satscan_cases_only.json")
    case = json.loads(path.read_text(encoding="utf-8"))[number]
    sales = reference_data.lucas(case["rows"])[["x", "y", "sale_year"]]
    scan = CountScan(time="sale_year", random_state=0, **case["params"]).fit(sales)
    (theirs,) = case["clusters"]
    assert scan.members_[0].tolist() == theirs["members"]
    assert scan.statistic_ == pytest.approx(theirs["statistic"], abs=1e-5)
    error = np.sqrt(2 * theirs["pvalue"] * (1 - theirs["pvalue"]) / 999)
    assert scan.pvalue_ == pytest.approx(theirs["pvalue"], abs=3 * error)


def slow_statistic(xy, days, share=0.5):
    """Score every circle in every run of up to half the days."""
    n, n_days, best = len(days), np.ptp(days) + 1, 0.0
    runs = [
        (days >= first) & (days < first + length)
        for length in range(1, n_days // 2 + 1)
        for first in range(days.min(), days.max() - length + 2)
    ]
    for centre in np.unique(xy, axis=0):
        distances = np.hypot(*(xy - centre).T).round(9)
        for area in (distances <= radius for radius in np.unique(distances)):
            for run in runs if area.sum() <= share * n else []:
                found, expected = (area & run).sum(), area.sum() * run.sum() / n
                if found >= 2 and found > expected:
                    outside = xlogy(n - found, (n - found) / (n - expected))
                    best = max(best, xlogy(found, found / expected) + outside)
    return best


@given(seed=st.integers(0, 10**6), share=st.sampled_from([0.21, 0.49]))
def test_the_statistic_is_its_slow_twins(seed, share):
    rng = np.random.default_rng(seed)
    cases = np.c_[rng.integers(5, size=(40, 2)), rng.choice([0, 1, 2, 4, 5], 40)]
    scan = CountScan(time=2, max_cluster_size=share, permutations=9).fit(cases)
    expected = slow_statistic(cases[:, :2], cases[:, 2], share)
    assert scan.statistic_ == pytest.approx(expected)


def test_the_null_is_that_of_the_slow_twin_on_permuted_dates():
    rng = np.random.default_rng(0)
    cases = np.c_[rng.integers(3, size=(60, 2)), rng.geometric(0.5, 60).clip(max=4)]
    theirs = [
        slow_statistic(cases[:, :2], rng.permutation(cases[:, 2])) for _ in range(300)
    ]
    ours = CountScan(time=2, random_state=0).fit(cases).null_distribution_
    assert ours.mean() == pytest.approx(np.mean(theirs), rel=0.08)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"search": "multiscale"},
        {"secondary": "iterative"},
        {"secondary": "hierarchical", "max_cluster_size": 100},
    ],
    ids=str,
)
def test_an_outbreak_is_found_once_and_given_by_case(options):
    scan = pickle.loads(pickle.dumps(CountScan(**DAILY, **options).fit(CASES)))
    first, inside = scan.clusters_.loc[0], scan.labels_ == 0
    assert scan.n_clusters_ == 1
    assert [first["start"].day, first["end"].day] == [5, 6]
    assert (inside & OUTBREAK).sum() / (inside | OUTBREAK).sum() > 0.7
    assert first["n_obs"] == first["observed"] == inside.sum()
    assert_array_equal(scan.predict(CASES), scan.labels_)
    assert scan.score(CASES) > 0
    assert scan.membership(10)[OUTBREAK].mean() > 0.4
    assert "of the cases' dates" in scan.summary(places=CASES["x"])
    assert_drawn(scan.plot())


def test_cases_that_are_given_as_counts_are_sent_here():
    ones = np.ones(300)
    for given_as in ({"exposure": ones}, {}):
        with pytest.raises(ValueError, match="give time= and no y"):
            CountScan(**DAILY).fit(CASES, ones, **given_as)
    with pytest.raises(ValueError, match="no graph windows"):
        CountScan(window="graph", w=5, **DAILY).fit(CASES)
