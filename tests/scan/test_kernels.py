import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspatial import VarianceScan
from skspatial.scan._search import runner
from skspatial.scan._search.samples import LEVELS, Sample, draw, segment_edges
from skspatial.scan._statistics.mean import MeanRatio, WeightedMeanRatio
from skspatial.scan._statistics.plain import design_basis, huber_errors, plain_sample
from skspatial.scan._statistics.variance import VarianceRatio
from skspatial.scan._windows import MetricWindows
from skspatial.scan._windows.neighbor_lists import Tile
from tests.plain import PlainMeanScan, PlainVarianceScan
from tests.scan import naive

SIDES = {"two-sided": 0, "high": 1, "low": -1}
LAYOUTS = {
    "random": lambda rng, n: rng.uniform(size=(n, 2)),
    "coincident": lambda rng, n: rng.uniform(size=(n // 3, 2))[
        rng.integers(n // 3, size=n)
    ],
    "lattice": lambda rng, n: 0.1 * np.column_stack(np.divmod(np.arange(n), 8)) + 1e6,
}
LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_cauchy(n),
    "offset": lambda rng, n: rng.normal(size=n) + 1e9,
    "discrete": lambda rng, n: rng.permutation(np.arange(n) % 3.0),
}


def fit_and_record(scan, xy, y, plane=0, **fit):
    """Fit, and return the permuted terms that the sweep was given."""
    pieces = {}

    def recording(sample, seed, start, *rest):
        terms = draw(sample, seed, start, *rest)
        pieces[start] = terms[plane].copy()
        return terms

    with mock.patch.object(runner, "draw", recording):
        scan.fit(xy, y, **fit)
    return np.concatenate([pieces[start] for start in sorted(pieces)])


def circles(xy, largest, smallest=2):
    return naive.windows([naive.ellipse_distance(xy, c) for c in xy], smallest, largest)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["mean", "weighted", "variance"])
def test_statistic_and_null_equal_their_twins(kind, layout, law):
    rng = np.random.default_rng(1)
    xy, y = LAYOUTS[layout](rng, 48), LAWS[law](rng, 48)
    fit = {"precision": rng.lognormal(size=48)} if kind == "weighted" else {}
    variance, masks = kind == "variance", circles(xy, 24)
    score = naive.variance_score if variance else naive.mean_score
    for alternative, side in SIDES.items():
        scan = (PlainVarianceScan if variance else PlainMeanScan)(
            alternative=alternative, permutations=70, secondary=None, random_state=0
        )
        terms = fit_and_record(scan, xy, y, **fit)
        expected, _ = naive.scan(score, y - y[0], masks, side, **fit)
        assert scan.statistic_ == pytest.approx(expected, rel=1e-8)
        inside = np.isin(np.arange(48), scan.members_[0])
        assert (masks == inside).all(axis=1).any()
        assert score(y - y[0], inside, **fit)[0] == pytest.approx(expected, rel=1e-8)
        null = naive.null_scores(terms, masks, variance, side)
        assert_allclose(scan.null_distribution_, null, rtol=1e-7, atol=1e-9)


@given(
    seed=st.integers(0, 2**32 - 1),
    n=st.integers(8, 120),
    share=st.floats(0.4, 0.95),
    smallest=st.integers(1, 3),
    power=st.floats(0.1, 4),
    kind=st.sampled_from(["mean", "weighted", "variance"]),
)
def test_filter_loses_no_maximum(seed, n, share, smallest, power, kind):
    rng = np.random.default_rng(seed)
    xy, y = rng.normal(size=(n, 2)) ** 3, rng.lognormal(size=n) ** power
    fit = {"precision": rng.lognormal(size=n) ** power} if kind == "weighted" else {}
    scan = (PlainVarianceScan if kind == "variance" else PlainMeanScan)(
        min_cluster_size=smallest,
        max_cluster_size=share,
        permutations=40,
        secondary=None,
    )
    terms = fit_and_record(scan.set_params(random_state=seed), xy, y, **fit)
    masks = circles(xy, min(int(share * n + 1e-9), n - 2), smallest)
    null = naive.null_scores(terms, masks, kind == "variance")
    assert_allclose(scan.null_distribution_, null, rtol=1e-5)


@pytest.mark.parametrize("cls", [PlainMeanScan, PlainVarianceScan])
def test_long_lists_in_many_tiles_equal_the_twin(cls):
    rng = np.random.default_rng(2)
    xy, y = rng.normal(size=(2500, 2)), rng.standard_t(4, 2500)
    scan = cls(centers=np.arange(12), permutations=64, secondary=None, random_state=0)
    with mock.patch(
        "skspatial.scan._windows.neighbor_lists.lists_per_tile", lambda *_: 4
    ):
        terms = fit_and_record(scan, xy, y)
    ranks = np.array([np.hypot(*(xy - c).T).argsort().argsort() for c in xy[:12]])
    masks = (ranks[:, None] < np.arange(2, 1251)[:, None]).reshape(-1, 2500)
    null = naive.null_scores(terms, masks, cls is PlainVarianceScan)
    assert_allclose(scan.null_distribution_, null, rtol=1e-9)


def test_sums_that_wrap_round_int16_are_still_exact():
    """Sorted values stand in for a permutation far beyond the room for sums."""
    n = 1500
    xy = np.column_stack([np.arange(n), np.zeros(n)])
    values = np.where(np.arange(n) < 700, 1.0, -1.0)
    scan = PlainMeanScan(centers=[0], permutations=1, secondary=None)
    for size in range(300, 750, 7):
        scan.set_params(max_cluster_size=size)

        def unshuffled(terms, source):
            terms[:] = source

        with mock.patch("skspatial.scan._statistics.plain.shuffle", unshuffled):
            scan.fit(xy, values)
        assert scan.null_distribution_[0] == pytest.approx(scan.statistic_)


@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.parametrize("crowded", [False, True])
def test_lists_equal_a_plain_sort(ratio, crowded):
    rng = np.random.default_rng(3)
    xy = rng.normal(size=(3000, 2))
    if crowded:  # distances that share their leading bits
        xy[40:] = 1e-6 * xy[40:] + 50
    points, depth = np.pad(xy, [(0, 0), (0, 1)]), 300
    shapes = np.array([[ratio, 30.0]])
    windows = MetricWindows.build(points, points[:50], shapes, 0, np.inf, 0.0)
    windows = windows.among(np.arange(3000))
    lists = windows.neighbor_lists(Tile(np.arange(50), np.array([0])), depth)
    for center, entries in enumerate(lists.entries):
        distance = naive.ellipse_distance(xy, xy[center], ratio, 30)
        found = distance[lists.rows[entries >> 1]]
        assert_allclose(found, np.sort(distance)[:depth], rtol=1e-13, atol=1e-12)


@pytest.mark.parametrize("ratio", [MeanRatio(), VarianceRatio()])
def test_no_sum_within_the_limits_reaches_the_level(ratio):
    n, largest = 400, 380
    edges = segment_edges(ratio, largest)
    limits = ratio.limits(Sample(ratio, np.zeros((1, n))), edges, 0)[0]
    k = np.arange(1, largest + 1)
    for level in range(1, 250, 7):
        for sums in limits[level, np.searchsorted(edges, k) - 1].T:
            if isinstance(ratio, MeanRatio):
                score = -n / 2 * np.log1p(-(sums**2) / (k * (n - k)))
            else:
                score = (
                    -(k * np.log1p(sums / k) + (n - k) * np.log1p(-sums / (n - k))) / 2
                )
            assert 0.9 * LEVELS[level] < score.max() <= LEVELS[level] * 1.0001


def test_permutations_are_uniform_and_keep_weights_with_values():
    values, weights = np.array([0.0, 1, 3, 7]), np.array([1.0, 2, 3, 4])
    sample = plain_sample(WeightedMeanRatio(), values, weights, design_basis(None, 4))
    terms, _ = draw(sample, 0, 0, 4800)
    order = terms[:, 1].argsort(axis=1)
    assert (np.take_along_axis(terms[:, 0], order, axis=1) == sample.observed[0]).all()
    counts = np.unique(order, axis=0, return_counts=True)[1]
    assert len(counts) == 24
    assert np.abs(counts - 200).max() < 55
    assert_array_equal(draw(sample, 0, 100, 5)[0], terms[100:105])


def test_projected_permutations_equal_a_refit():
    rng = np.random.default_rng(4)
    design = np.column_stack([np.ones(30), rng.normal(size=(30, 3))])
    maker = np.eye(30) - design @ np.linalg.pinv(design)
    residuals = maker @ rng.normal(size=30)
    errors = huber_errors(residuals, design_basis(design, 30))
    assert_allclose(maker @ errors, residuals, atol=1e-12)
    plain, _ = draw(
        plain_sample(MeanRatio(), errors, None, design_basis(None, 30)), 7, 0, 9
    )
    refitted = plain[:, 0] @ maker
    z = refitted / refitted.std(axis=1, keepdims=True)
    for ratio, expected in ((MeanRatio(), z), (VarianceRatio(), z**2)):
        sample = plain_sample(ratio, residuals, None, design_basis(design, 30))
        assert_allclose(draw(sample, 7, 0, 9)[0][:, 0], expected, atol=1e-10)


def test_a_cpu_without_wide_vectors_gives_the_same_null(tmp_path):
    code = (
        "import numpy as np, skspatial\n"
        "data = np.random.default_rng(0).normal(size=(200, 3))\n"
        "scan = skspatial.VarianceScan(random_state=0).fit(data[:, :2], data[:, 2])\n"
        "print(*scan.null_distribution_)"
    )
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | generic, text=True
    )
    data = np.random.default_rng(0).normal(size=(200, 3))
    scan = VarianceScan(random_state=0).fit(data[:, :2], data[:, 2])
    assert_allclose(
        np.array(printed.split(), float), scan.null_distribution_, rtol=1e-9
    )
    assert any(tmp_path.rglob("sweep.sweep*.nbc"))


@given(count=st.integers(1, 3000), blocks=st.integers(1, 20), workers=st.integers(1, 9))
def test_tasks_take_each_permutation_once_in_even_whole_blocks(count, blocks, workers):
    parts = runner.even_parts(count, 32 * blocks, workers)
    taken = [np.arange(count)[own] for own in parts]
    assert np.array_equal(np.concatenate(taken), np.arange(count))
    assert all(own.start % 32 == 0 for own in parts)
    n_blocks = np.ceil([len(own) / 32 for own in taken])
    assert n_blocks.max() <= min(blocks, n_blocks.min() + 1)
    assert len(parts) % workers == 0 or n_blocks.max() == 1
