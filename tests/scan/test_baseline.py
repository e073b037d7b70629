import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression

from skspatial import NormalScan, VarianceScan
from skspatial.scan._search import runner
from tests.scan import naive
from tests.scan.test_kernels import circles
from tests.scan.test_multiscale import coarse  # noqa: F401

QUICK = {"secondary": "baseline", "permutations": 99, "random_state": 0}
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(500, 2))
NOISE = RNG.normal(size=500)
SPOTS = [np.hypot(*(XY - c).T) < 0.17 for c in ([0.2, 0.2], [0.8, 0.8], [0.2, 0.8])]
Y = NOISE + 4 * SPOTS[0] - 3.5 * SPOTS[1] + 3 * SPOTS[2]


def test_clusters_equal_their_twin_and_share_one_null():
    xy, y = XY[:150], (Y - 0.6 * NOISE + SPOTS[2])[:150]
    scan = NormalScan(robust=False, max_cluster_size=0.2, **QUICK).fit(xy, y)
    assert scan.n_clusters_ == 3
    twins = naive.baseline_clusters(y, circles(xy, 30), 3)
    for row, (statistic, rows) in zip(scan.clusters_.itertuples(), twins, strict=True):
        assert row.statistic == pytest.approx(statistic)
        assert_array_equal(scan.members_[row.Index], rows)
        assert row.pvalue == (1 + (scan.null_distribution_ >= statistic).sum()) / 100
        assert row.contrast == pytest.approx(row.mean_inside - row.mean_outside)
        assert (row.direction == "high") == (row.mean_inside > y.mean())
    assert_array_equal(scan.predict(xy), scan.labels_)


@pytest.mark.usefixtures("coarse")
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("search", ["exact", "multiscale"])
@pytest.mark.parametrize(
    "window",
    [{}, {"window": "ellipse", "shapes": (1, 2)}, {"window": "graph", "w": 8}],
    ids=["circle", "ellipse", "graph"],
)
def test_three_spots_come_first_whatever_the_memory(window, search, robust):
    scan = NormalScan(robust=robust, search=search, max_cluster_size=0.2, **window)
    table = scan.set_params(**QUICK).fit(XY, Y).clusters_
    commonest = {np.bincount(scan.labels_[spot] + 1).argmax() - 1 for spot in SPOTS}
    assert commonest == {0, 1, 2}
    assert np.bincount(np.concatenate(scan.members_)).max() == 1
    with mock.patch.multiple(runner, LIST_BUDGET=0, MULTISCALE_BUDGET=0):
        assert_frame_equal(scan.fit(XY, Y).clusters_, table)


def test_variances_weights_and_dates_have_a_baseline_too():
    y = NOISE * np.select(SPOTS[:2], [4, 0.1], 1)
    scan = VarianceScan(max_cluster_size=0.2, **QUICK).fit(XY, y)
    assert sorted(scan.clusters_["direction"]) == ["high", "low"]
    precision = RNG.uniform(0.5, 2, 500)
    scan = NormalScan(max_cluster_size=0.2, **QUICK)
    assert scan.fit(XY, Y, precision=precision).n_clusters_ == 3
    year = np.arange(500) % 4
    y = NOISE + 5 * SPOTS[0] * (year == 0) - 5 * SPOTS[0] * (year == 3)
    scan = NormalScan(time=2, **QUICK).fit(np.column_stack([XY, year]), y)
    assert sorted(scan.clusters_["start"]) == [0, 3]


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("dummy", [False, True])
def test_a_strong_cluster_leaves_no_echo(dummy, robust):
    X = 1.0 * (XY[:, :1] < 0.5)
    estimator = LinearRegression() if dummy else None
    scan = NormalScan(robust=robust, estimator=estimator, **QUICK)
    scan.fit(X, NOISE + 8 * SPOTS[0], geometry=XY)
    assert all(SPOTS[0][members].mean() > 0.5 for members in scan.members_)


def test_an_echo_does_not_outscore_a_weaker_cluster():
    wide = np.hypot(*(XY - 0.25).T) < 0.28
    y = NOISE + 4 * wide + 3.5 * SPOTS[1]
    scan = NormalScan(robust=False, **QUICK).fit(XY, y)
    assert scan.clusters_["direction"].tolist() == ["high"] * scan.n_clusters_
    assert (scan.labels_[SPOTS[1]] == 1).mean() > 0.9
    assert "rows in no cluster are not typical" in scan.summary()


def test_no_legend_contradicts_its_colour():
    radius = np.hypot(*(XY - 0.5).T)
    y = np.select([radius < 0.35, radius < 0.45], [1.0, -0.4], -1.0) + 0.2 * NOISE
    scan = NormalScan(
        robust=False,
        secondary="iterative",
        permutations=99,
        max_clusters=4,
        random_state=0,
    ).fit(XY, y)
    table = scan.clusters_
    contrary = (table["direction"] == "high") != (table["mean_inside"] > y.mean())
    assert contrary.any()
    texts = [text.get_text() for text in scan.plot().get_legend().get_texts()]
    for text, effect in zip(texts, table["effect"], strict=True):
        assert ("high mean" if effect > 0 else "low mean") in text


def test_clusters_are_named_after_their_places():
    index = pd.Index([f"sale {i}" for i in range(500)])
    X = pd.DataFrame(XY, index, ["x", "y"])
    places = pd.Series(np.select(SPOTS, ["Kent", "Redmond", "Burien"], "rural"), index)
    scan = NormalScan(robust=False, max_cluster_size=0.2, **QUICK).fit(X, Y)
    text = scan.summary(places=places[::-1])
    assert re.search(r"\n0 +Redmond .*\n1 +Burien .*\n2 +Kent ", text)
    assert "places" not in scan.summary()
