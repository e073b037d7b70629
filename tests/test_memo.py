"""What a diagnosis or a search remembers is what it would have worked out."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from unittest import mock

import geopandas as gpd
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skspatial import ClusterRegression, NormalScan, _memo
from skspatial._memo import once, remembering
from skspatial.scan._windows import MetricWindows


def test_results_are_kept_by_their_key_until_the_outermost_block_ends():
    work = mock.Mock(side_effect=range(9))
    with remembering():
        with remembering():
            assert once(("a", np.arange(3)), work) == 0
        assert once(("a", np.arange(3)), work) == 0
        assert once(("a", np.arange(4)), work) == 1
    assert once(("a", np.arange(3)), work) == 2
    assert once(("a", np.arange(3)), work) == 3


def test_work_that_failed_is_tried_again():
    work = mock.Mock(side_effect=[MemoryError, "done"])
    with remembering():
        with pytest.raises(MemoryError):
            once("key", work)
        assert once("key", work) == "done"


def test_results_beyond_the_budget_are_not_kept(monkeypatch):
    monkeypatch.setattr(_memo, "_MOST_BYTES", 100)
    work = mock.Mock(side_effect=range(9))
    with remembering():
        found = [once(key, work, n_bytes=50) for key in "abcabc"]
    assert found == [0, 1, 2, 0, 1, 3]


def test_a_thread_waits_for_a_result_that_another_is_working_out():
    has_begun = threading.Event()
    may_end = threading.Event()

    def slow():
        has_begun.set()
        may_end.wait()
        return "first"

    with remembering(), ThreadPoolExecutor(3) as pool:
        first = pool.submit(copy_context().run, once, "key", slow)
        has_begun.wait()
        second = pool.submit(copy_context().run, once, "key", lambda: "second")
        other = pool.submit(copy_context().run, once, "other key", lambda: "other")
        try:
            assert other.result(timeout=60) == "other"
        finally:
            may_end.set()
    assert first.result() == second.result() == "first"


def flats(seed, n=400):
    """Return homes that share 150 sites, and values with a high and a low district."""
    sites = np.random.default_rng(0).uniform(size=(150, 2))
    xy = sites[np.arange(n) % 150]
    values = np.random.default_rng(seed).normal(size=n)
    values += 2 * (np.hypot(*(xy - 0.25).T) < 0.2)
    values -= 2 * (np.hypot(*(xy - 0.75).T) < 0.2)
    return xy, values


@pytest.mark.parametrize("search", ["exact", "multiscale"])
def test_scans_that_share_their_lists_find_what_they_find_alone(search, monkeypatch):
    def fit(seed, **options):
        scan = NormalScan(search=search, permutations=99, random_state=0, **options)
        return scan.fit(*flats(seed))

    cases = [(1, {}), (2, {}), (2, {"robust": True}), (1, {"max_cluster_size": 60})]
    listing = mock.create_autospec(
        MetricWindows._lists_of_positions, side_effect=MetricWindows._lists_of_positions
    )
    monkeypatch.setattr(MetricWindows, "_lists_of_positions", listing)
    alone = [fit(seed, **options) for seed, options in cases]
    n_alone = listing.call_count
    with remembering():
        together = [fit(seed, **options) for seed, options in cases]

    assert listing.call_count - n_alone < n_alone
    for expected, found in zip(alone, together, strict=True):
        assert expected.labels_.max() >= 1
        assert_array_equal(found.labels_, expected.labels_)
        assert_array_equal(found.null_distribution_, expected.null_distribution_)


def test_models_share_links_only_if_their_rule_and_places_are_the_same():
    rng = np.random.default_rng(0)
    y = rng.normal(size=60)
    here, there = (
        gpd.GeoDataFrame({"area": y**2}, geometry=gpd.points_from_xy(*xy))
        for xy in rng.uniform(size=(2, 2, 60))
    )

    def likelihoods():
        cases = [(here, 4), (here, 4), (here, 6), (there, 4)]
        models = [ClusterRegression(dependence="lag", w=w).fit(X, y) for X, w in cases]
        return [model.loglik_ for model in models]

    alone = likelihoods()
    with remembering():
        assert likelihoods() == alone
    assert len(set(alone)) == 3
