from unittest import mock

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

from skspatial._runtime.parallel import n_threads
from skspatial.scan._search import runner
from skspatial.scan._search.outcome import Outcome
from skspatial.scan._windows import MetricWindows
from tests.plain import PlainMeanScan, PlainVarianceScan
from tests.scan import naive
from tests.simulations import scan as simulation
from tests.simulations.tools import least_squares
from tests.sizes import DRAWS, assert_holds_size


def two_spots(n=90, seed=0):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(size=(n, 2))
    spots = [np.hypot(*(xy - center).T) < 0.22 for center in (0.25, 0.75)]
    return xy, rng.normal(size=n) + 5 * spots[0] - 3 * spots[1]


@pytest.mark.parametrize("window", ["circle", "graph"])
@pytest.mark.parametrize("regress", [False, True])
def test_iterating_deletes_rows_keeps_centers_and_refits(window, regress):
    xy, y = two_spots()
    xy[::9] = xy[1::9]
    X = np.random.default_rng(1).normal(size=(90, 2))
    estimator = LinearRegression() if regress else None
    scan = PlainMeanScan(
        window=window, w=5, estimator=estimator, alpha=0.9, random_state=0
    )
    scan.fit(X, y, geometry=xy)
    assert scan.n_clusters_ >= 3
    distances = np.array([naive.ellipse_distance(xy, center) for center in xy])
    if window == "graph":
        distances = np.array([naive.hops(scan._graph.toarray(), c) for c in range(90)])
    rows = np.arange(90)
    for label in range(3):
        design = np.column_stack([np.ones(90), X])[rows]
        values = least_squares(design, y[rows]) if regress else y[rows]
        masks = naive.windows(distances[:, rows], 2, len(rows) // 2)
        statistic, inside = naive.scan(naive.mean_score, values, masks)
        assert scan.clusters_.loc[label, "statistic"] == pytest.approx(statistic)
        assert_array_equal(scan.members_[label], rows[inside])
        rows = np.delete(rows, inside)


def test_later_clusters_on_one_baseline_order_the_rows_once():
    xy, y = two_spots()
    with mock.patch.object(
        MetricWindows,
        "neighbor_lists",
        autospec=True,
        side_effect=MetricWindows.neighbor_lists,
    ) as spy:
        scan = PlainMeanScan(secondary="baseline", random_state=0).fit(xy, y)
    assert scan.n_clusters_ >= 2
    assert spy.call_count == 1


@pytest.mark.parametrize("size", [0.5, 60])
def test_workers_batches_and_reuse_change_no_result(size):
    xy, y = two_spots(2200)
    options = {"max_cluster_size": size, "max_clusters": 4, "permutations": 99}
    first = PlainMeanScan(**options, random_state=0, n_jobs=1).fit(xy, y)
    with mock.patch.multiple(runner, LIST_BUDGET=0, PERMUTATION_BUDGET=0):
        second = PlainMeanScan(**options, random_state=0, n_jobs=2).fit(xy, y)
    assert_frame_equal(first.clusters_, second.clusters_, check_exact=True)
    assert_array_equal(first.null_distribution_, second.null_distribution_)


def test_hierarchical_clusters_share_one_null_and_no_rows():
    scan = PlainMeanScan(secondary="hierarchical", random_state=0).fit(*two_spots())
    assert scan.clusters_["direction"].tolist()[:2] == ["high", "low"]
    assert np.bincount(np.concatenate(scan.members_)).max() == 1
    for cluster in scan.clusters_.itertuples():
        beaten = (scan.null_distribution_ >= cluster.statistic).sum()
        assert cluster.pvalue == (1 + beaten) / 1000


def test_exact_ties_count_against_the_cluster():
    xy = np.column_stack([np.arange(12.0), np.zeros(12)])
    scan = PlainMeanScan(min_cluster_size=1).fit(xy, np.eye(12)[3])
    assert scan.pvalue_ == 1
    assert scan.n_clusters_ == 0
    assert len(scan.clusters_) == 1
    assert (scan.labels_ == -1).all()


def test_values_at_the_mean_score_finitely():
    xy = np.column_stack([np.arange(20.0), np.zeros(20)])
    scan = PlainVarianceScan().fit(xy, np.r_[np.zeros(10), np.tile([-1, 1], 5)])
    assert np.isfinite([scan.statistic_, *scan.null_distribution_]).all()
    assert np.isfinite(scan.score(xy, np.arange(20)))


def test_equal_deviations_have_no_variance_cluster():
    scan = PlainVarianceScan().fit(two_spots()[0], np.arange(90) % 2)
    assert (scan.statistic_, scan.pvalue_, len(scan.clusters_)) == (0, 1, 0)
    assert scan.plot().get_title().endswith("None is significant")


def test_gumbel_pvalue_matches_moments_and_goes_below_the_permutation_floor():
    scan = PlainMeanScan(random_state=0).fit(*two_spots())
    null = scan.null_distribution_
    scale = null.std(ddof=1) / stats.gumbel_r.std()
    law = stats.gumbel_r(null.mean() - scale * stats.gumbel_r.mean(), scale)
    assert_allclose(scan.gumbel_pvalue_, law.sf(scan.statistic_))
    assert 0 < scan.gumbel_pvalue_ < 1e-6


def test_early_stopping_keeps_the_decision():
    rng, stopped = np.random.default_rng(0), 0
    for shift in np.linspace(0, 1.5, 20):
        xy = rng.uniform(size=(60, 2))
        y = rng.normal(size=60) + shift * (xy[:, 0] > 0.5)
        full, early = (
            PlainMeanScan(early_stopping=flag, random_state=1).fit(xy, y)
            for flag in (False, True)
        )
        used = len(early.null_distribution_)
        assert_array_equal(early.null_distribution_, full.null_distribution_[:used])
        assert early.pvalue_ == (full.pvalue_ if full.pvalue_ <= 0.05 else 50 / used)
        stopped += used < 999
    assert 0 < stopped < 20


@pytest.mark.parametrize(
    ("tested", "law"), [("values", "lognormal"), ("OLS, districts", "normal")]
)
def test_size_is_near_five_percent(tested, law):
    for size in simulation.independent_errors(tested, law, DRAWS, n=100).values():
        assert_holds_size(size)


def test_projection_restores_power():
    power = simulation.with_districts(2.5, 60, n=100)
    assert power["projected"] > power["plain"] + 0.1


def test_a_lag_model_removes_false_variance_clusters():
    size = simulation.after_dependence("sar", 60, n=100)
    assert size["after the model"] < 0.14 < size["after OLS"]


def test_threads_follow_n_jobs_and_joblibs_configuration():
    assert n_threads(None) == 1
    assert n_threads(3) == 3
    assert n_threads(-1) == joblib.cpu_count()
    with joblib.parallel_config(backend="threading", n_jobs=4):
        assert n_threads(None) == 4
    with joblib.parallel_config(backend="loky"):
        assert n_threads(3) == 1
    with pytest.raises(ValueError, match="n_jobs must be a count"):
        PlainMeanScan(robust=True, n_jobs=0).fit(*two_spots())


def test_ties_rank_by_size_then_shape_then_centre():
    outcome = Outcome(
        scores=np.array([[5.0, 5 + 1e-12, 5, 5, 0, 2]]),
        sizes=np.array([[4, 9, 4, 4, 2, 2]]),
        shapes=np.array([[1, 0, 0, 0, 0, 0]]),
        runs=np.zeros((1, 6), dtype=int),
        null=np.empty(0),
        has_window=True,
    )
    assert [window.center for window in outcome.ranked()] == [2, 3, 0, 1, 5]
    assert outcome.best().center == 2
