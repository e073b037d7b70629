from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from skspatial._inputs import Locations, nearest
from skspatial.scan import _options
from skspatial.scan._options import metric_windows
from skspatial.scan._search import runner
from skspatial.scan._search.runner import prepare_tile
from skspatial.scan._search.scale_search import cell_bins, row_bins
from skspatial.scan._search.scanner import Scanner
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Data, Mean, Variance
from skspatial.scan._windows import multiscale
from skspatial.scan._windows.kdtree import distinct_points, kd_codes
from tests.plain import PlainMeanScan, PlainVarianceScan
from tests.scan import naive
from tests.scan.test_inference import two_spots
from tests.scan.test_kernels import fit_and_record
from tests.simulations import multiscale as simulation
from tests.sizes import DRAWS, assert_holds_size

QUICK = {"permutations": 39, "random_state": 0}


@pytest.fixture
def coarse():
    """Thin so hard that a small map has several scales of cells."""
    with mock.patch.multiple(multiscale, CENTERS=8, CELLS=16, _LEAST_DEPTH=0):
        yield


def family(xy, values, largest):
    """Return every window of the scales as a mask, and the order of the sample."""
    windows = metric_windows(PlainMeanScan(), Locations(xy))[0]
    scales, order = multiscale.make_scales(windows, values, largest)
    masks = []
    for scale in scales:
        most = min(scale.most, largest)
        places = xy if scale.cells is None else scale.cells.points[:, :2]
        place_of = np.arange(len(xy)) if scale.cells is None else scale.cell_of
        for center in windows.centers[np.unique(scale.center_of), :2]:
            distance = naive.ellipse_distance(places, center).round(9)
            for reach in np.unique(distance):
                inside = (distance <= reach)[place_of]
                fits = (distance <= reach).sum() <= scale.depth(most)
                if fits and max(scale.least, 2) <= inside.sum() <= most:
                    masks.append(inside)
    assert any(scale.cells is not None for scale in scales)
    return np.array(masks), order


@pytest.mark.parametrize("kind", ["mean", "weighted", "variance"])
@pytest.mark.parametrize("crowded", [False, True])
def test_the_test_equals_a_plain_scan_of_the_same_family(coarse, kind, crowded):
    rng = np.random.default_rng(0)
    xy, y = rng.normal(size=(300, 2)), rng.standard_t(3, 300)
    xy = xy[rng.integers(100, size=300)] if crowded else xy
    fit = {"precision": rng.lognormal(size=300)} if kind == "weighted" else {}
    cls = PlainVarianceScan if kind == "variance" else PlainMeanScan
    score = naive.variance_score if kind == "variance" else naive.mean_score
    scan = cls(search="multiscale", secondary=None, **QUICK)
    terms, (masks, order) = fit_and_record(scan, xy, y, **fit), family(xy, y, 150)
    null = naive.null_scores(terms, masks[:, order], kind == "variance")
    assert_allclose(scan.null_distribution_, null, rtol=1e-7)
    tested = scan.clusters_.loc[0, "tested_statistic"]
    assert tested == pytest.approx(naive.scan(score, y, masks, **fit)[0])
    assert scan.pvalue_ == (1 + (null >= tested).sum()) / 40
    inside = np.isin(np.arange(300), scan.members_[0])
    assert scan.statistic_ == pytest.approx(score(y, inside, **fit)[0])


@pytest.mark.parametrize("secondary", ["iterative", "hierarchical"])
@pytest.mark.parametrize("window", ["circle", "ellipse", "graph"])
def test_polished_clusters_are_true_windows_as_good_as_the_exhaustive(
    coarse, window, secondary
):
    xy, y = two_spots(600)
    options = {"window": window, "w": 8, "secondary": secondary, "max_clusters": 2}
    exact, rough = (
        PlainMeanScan(search=search, **options, **QUICK).fit(xy, y)
        for search in ("exact", "multiscale")
    )
    assert 0.99 * exact.statistic_ <= rough.statistic_ <= exact.statistic_ * (1 + 1e-9)
    assert rough.clusters_["direction"].tolist() == ["high", "low"]
    assert_array_equal(rough.predict(xy), rough.labels_)
    assert "multiscale" in rough.summary()


def test_a_graph_needs_no_locations(coarse):
    xy, y = two_spots(400)
    scan = PlainMeanScan(
        window="graph", w=nearest(Locations(xy), 8), secondary=None, **QUICK
    )
    exact = scan.set_params(search="exact").fit(None, y).statistic_
    assert scan.set_params(search="multiscale").fit(None, y).statistic_ > 0.95 * exact


def test_order_units_workers_and_memory_change_nothing(coarse):
    xy, y = two_spots(900)
    xy, order = xy.round(2), np.random.default_rng(0).permutation(900)
    scan = PlainMeanScan(search="multiscale", max_clusters=3, **QUICK)
    columns = ["statistic", "tested_statistic", "n_obs", "gumbel_pvalue"]
    expected = scan.fit(xy, y).clusters_[columns]
    assert_frame_equal(
        scan.fit(xy[order] * 30 + 4e5, y[order]).clusters_[columns], expected
    )
    with mock.patch.object(runner, "MULTISCALE_BUDGET", 5000):
        assert_frame_equal(
            scan.set_params(n_jobs=1).fit(xy, y).clusters_[columns], expected
        )


@pytest.mark.parametrize(
    ("options", "search"),
    [
        ({}, "multiscale"),
        ({"max_cluster_size": 200}, "exact"),
        ({"max_radius": 0.05}, "exact"),
        ({"window": "graph", "w": 5, "max_radius": 2}, "exact"),
        ({"centers": np.arange(10)}, "exact"),
        ({"search": "exact"}, "exact"),
    ],
)
def test_auto_is_exhaustive_where_that_is_cheap(options, search):
    scan = PlainMeanScan(secondary=None, permutations=1, **options)
    with mock.patch.multiple(_options, _EXACT_ROWS=500, _SMALL_WINDOW=300):
        assert scan.fit(*two_spots(1200)).search_ == search
        assert scan.fit(*two_spots(500)).search_ == "exact"


def test_a_short_radius_loses_no_window():
    xy, y = two_spots(1500)
    scan = PlainMeanScan(max_radius=0.26, secondary=None, **QUICK)
    expected = scan.fit(xy, y).null_distribution_
    with mock.patch(
        "skspatial.scan._windows.metric.MetricWindows.most_rows", lambda _, n: n
    ):
        assert_array_equal(scan.fit(xy, y).null_distribution_, expected)


def test_the_tree_halves_the_weight_across_the_longest_side():
    points = np.unique(np.random.default_rng(0).normal(size=(64, 2)) * [1, 2], axis=0)
    codes = kd_codes(points, np.ones(64), 4)
    for shift in range(4, 0, -1):
        for node in np.unique(codes >> shift):
            own = codes >> shift == node
            along = points[own, np.ptp(points[own], axis=0).argmax()]
            assert_array_equal(codes[own] >> (shift - 1) & 1, along > np.median(along))


def test_size_is_near_five_percent(coarse):
    xy = np.random.default_rng(0).uniform(size=(150, 2))
    assert_holds_size(simulation.sizes("mean", "lognormal", DRAWS, xy)["size"])


@pytest.mark.parametrize("cls", [PlainMeanScan, PlainVarianceScan])
def test_the_baseline_rule_skips_only_tiles_whose_scores_stand(coarse, cls):
    xy, y = two_spots(2500)
    statistic = Mean() if cls is PlainMeanScan else Variance()
    scan = cls(secondary="baseline", max_cluster_size=0.03, **QUICK)
    settings = _options.read_settings(scan, len(y), scan.alternative)
    settings = replace(settings, multiscale=True)
    with mock.patch(
        "skspatial.scan._windows.neighbor_lists.lists_per_tile", lambda *_: 100
    ):
        scanner = Scanner(metric_windows(scan, Locations(xy))[0], y, settings)
    first_rows = scanner.rows
    first = statistic.sample(Data(y), first_rows)
    window = scanner.polish(scanner.scan(first, 0))
    for number in range(4):
        scanner.delete(scanner.members(window)[0])
        sample = first.among(scanner.alive[first_rows])
        with mock.patch.object(runner, "prepare_tile", wraps=prepare_tile) as spy:
            best = scanner.rescore(sample, same_values=True).best()
        assert best == next(scanner.observe(sample).ranked())
        plan = spy.call_args.args[0]
        assert (spy.call_count < len(plan.tiles)) == (number > 0)
        window = scanner.settle(best)


def test_distinct_points_equal_numpys():
    points = np.random.default_rng(0).integers(4, size=(40, 3)).astype(float)
    expected, numbers = np.unique(points, axis=0, return_inverse=True)
    found = distinct_points(points)
    assert_array_equal(found[0], expected)
    assert_array_equal(found[1], numbers.ravel())


@pytest.mark.parametrize("n_periods", [1, 3])
def test_bins_sum_the_rows_of_a_cell_in_a_period(n_periods):
    rng = np.random.default_rng(0)
    rows = rng.permutation(60)[:40]
    periods = Periods(rng.integers(n_periods, size=60), np.array([[0, 0]]))
    values = rng.normal(size=40)
    small_cells = rng.choice([0, 1, 2, 5, 6], size=40)
    bins = single_rows = row_bins(rows, 60, periods)
    terms = values[None, None].copy()
    for cells in (small_cells, small_cells // 2):
        bins = cell_bins(cells, 8, single_rows.periods, bins)
        terms = bins.sum_terms(terms)
        groups = pd.Series(values).groupby([cells, periods.codes[rows]])
        assert_allclose(terms[0, 0], groups.sum())
        assert_array_equal(bins.sizes, groups.size())
        assert_array_equal(bins.periods, groups.size().index.get_level_values(1))
        assert_array_equal(bins.place_sizes(), np.bincount(cells, minlength=8))


def test_runs_per_row_counts_the_runs_that_hold_each_row():
    periods = Periods(np.array([0, 0, 1, 3]), np.array([[0, 1], [0, 3], [1, 4]]))
    assert periods.runs_per_row() == (3 + 4 + 2) / 4
    assert periods._replace(runs=np.array([[3, 3]])).runs_per_row() == 1
