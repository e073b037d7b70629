from itertools import product
from unittest import mock

import esda
import numpy as np
import pytest
import spreg
from libpysal import io
from libpysal.examples import get_path
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LinearRegression, Ridge

from skspatial import ExpansionSLM, GQSpatialTest, diagnose
from skspatial._inputs import to_libpysal
from skspatial.autocorrelation._power import deltas_to_draw
from skspatial.autocorrelation._spectrum import blocks
from skspatial.datasets import load_columbus, make_dependent, make_lattice
from tests.simulations import gq as simulation
from tests.simulations.gq import PAPER
from tests.stored.reading import read_stored, stored_estimators

CELLS, W = make_lattice(36, "random", random_state=0)
Y = make_dependent(W, "sar", 0.7, mean=3, random_state=0)


def twin(w, y, design):
    n, vectors = len(y), np.linalg.eigh((w + w.T) / 2)[1]
    size, variances, df = (n - round(n / 3)) // 2, [], []
    for block in (vectors[:, -size:], vectors[:, :size]):
        rotated, regressors = block.T @ y, block.T @ design
        fit = regressors @ np.linalg.lstsq(regressors, rotated)[0]
        df.append(size - design.shape[1])
        variances.append(((rotated - fit) ** 2).sum() / df[-1])
    return variances[0] / variances[1], tuple(df)


@pytest.mark.parametrize("columns", [0, 1, 3])
def test_statistic_equals_the_twin(columns):
    w = W * np.random.default_rng(0).uniform(1, 2, (36, 36))
    design = np.column_stack([np.ones(36), CELLS[["x", "y"]]])[:, :columns]
    statistic, df = twin(w.toarray(), Y, design)
    options = PAPER | {
        "w": w,
        "center": columns > 0,
        "estimator": LinearRegression() if columns > 1 else None,
    }
    upper = stats.f.sf(statistic, *df)
    expected = {
        "positive": upper,
        "negative": 1 - upper,
        "two-sided": 2 * min(upper, 1 - upper),
    }
    for alternative, pvalue in expected.items():
        test = GQSpatialTest(alternative=alternative, **options).fit(CELLS, Y)
        assert (test.statistic_, test.pvalue_) == pytest.approx((statistic, pvalue))
        assert test.df_ == df
    if columns == 3:
        ols = GQSpatialTest(w=w, **PAPER).fit(
            None, spreg.OLS(Y[:, None], design[:, 1:])
        )
        assert ols.statistic_ == pytest.approx(statistic)
        assert "are exact" in ols.summary()


@pytest.mark.parametrize(
    ("standardize", "response", "features", "moran", "pvalue"),
    [
        (True, "CRIME", ["INC", "HOVAL"], 0.222109406579, 0.00507825275686),
        (True, "HOVAL", [], 0.180093114317, 0.0214085213498),
        (False, "CRIME", ["INC", "HOVAL"], 0.233114779936, 0.00237303028919),
        (False, "HOVAL", [], 0.221344073356, 0.00560346114673),
    ],
)
def test_moran_equals_spdep(standardize, response, features, moran, pvalue):
    """The figures are lm.morantest.exact's, from spdep 1.2.7 on columbus.gal."""
    areas, file = load_columbus(), io.open(get_path("columbus.gal"))
    test = GQSpatialTest(
        w=file.read(), row_standardize=standardize, alternative="positive"
    )
    file.close()
    test.set_params(estimator=LinearRegression() if features else None)
    test.fit(areas[[*features, "geometry"]], areas[response])
    assert_allclose(
        test.moran_[["statistic", "exact_pvalue"]], [moran, pvalue], rtol=1e-8
    )


def test_flipped_signs_agree_with_a_count_of_all_the_flips():
    n = 13
    rng = np.random.default_rng(0)
    w = rng.uniform(size=(n, n)) * (1 - np.eye(n))
    x = rng.lognormal(size=(n, 1))
    y = x[:, 0] * rng.normal(size=n)
    design = np.column_stack([np.ones(n), x])
    to_residuals = np.eye(n) - design @ np.linalg.pinv(design)

    def statistics(values):
        e = to_residuals @ values
        return twin(w, values, design)[0], e @ w @ e / (e @ e)

    errors = to_residuals @ y / np.sqrt(to_residuals.diagonal())
    # Flipping every sign changes nothing, so the first may stay.
    null = [statistics(errors * (1, *s)) for s in product([1, -1], repeat=n - 1)]
    test = GQSpatialTest(
        w=sparse.csr_array(w), alternative="positive", row_standardize=False
    ).fit(None, spreg.OLS(y[:, None], x))
    expected = np.mean(np.array(null) >= statistics(y), axis=0)
    assert_allclose([test.pvalue_, test.moran_["pvalue"]], expected, atol=0.015)


def test_a_noisy_district_is_not_autocorrelation():
    found = simulation.rejections("very noisy fifth", 49, "OLS", 0, 80)
    assert max(found["GQ"], found["Moran"]) < 0.12
    assert min(found["GQ, F"], found["Moran, exact"]) > 0.14


def test_the_summary_has_the_flips_and_the_exact_laws():
    test = GQSpatialTest(w=W).fit(None, np.random.default_rng(0).normal(size=36))
    exact = GQSpatialTest(w=W, robust=False).fit(None, test._residuals)
    assert test.exact_pvalue_ == pytest.approx(exact.pvalue_)
    assert test.moran_["exact_pvalue"] == pytest.approx(exact.moran_["pvalue"])
    for pvalue in (test.pvalue_, exact.pvalue_, *test.moran_[2:]):
        assert f"{pvalue:.5g}" in test.summary()


@pytest.mark.parametrize("share_of_zeros", [0, 0.85])
def test_pvalues_ignore_the_run_the_row_order_and_the_units(share_of_zeros):
    rng = np.random.default_rng(0)
    y = np.where(np.arange(36) < 36 * share_of_zeros, 0, rng.integers(1, 4, 36))
    order = rng.permutation(36)
    first = GQSpatialTest(w=W).fit(None, y)
    second = GQSpatialTest(w=W[order][:, order]).fit(None, 7 - 1e6 * y[order])
    assert second.pvalue_ == first.pvalue_
    assert second.moran_["pvalue"] == first.moran_["pvalue"]


@pytest.mark.parametrize("kind", ["default", "count", "W", "Graph"])
def test_weights_mean_what_they_mean_in_diagnose_and_spreg(kind):
    areas = load_columbus()
    queen = Graph.build_contiguity(areas, rook=False)
    w = {"default": None, "count": 5, "W": queen.to_W(), "Graph": queen}[kind]
    graph = Graph.build_knn(areas.centroid, 5) if kind == "count" else queen
    ols = spreg.OLS(areas[["CRIME"]], areas[["INC", "HOVAL"]])
    moran = GQSpatialTest(w=w).fit(areas, ols).moran_["statistic"]
    assert moran == pytest.approx(spreg.MoranRes(ols, graph.transform("r").to_W()).I)
    table = diagnose(ols, areas, w, scan_params={"permutations": 99}, n_jobs=1).table
    assert moran == pytest.approx(table.loc["Moran's I", "statistic"])


def test_a_forest_is_tested_out_of_fold_and_alike_in_every_run():
    forest = RandomForestRegressor(3, bootstrap=False, random_state=0)
    test = GQSpatialTest(w=W, estimator=forest)
    frame = CELLS[["geometry"]].assign(noise=np.random.default_rng(1).normal(size=36))
    first = test.fit(frame, Y).pvalue_
    assert test.to_geodataframe()["residual"].std() > Y.std()  # in sample, it is zero
    assert "out-of-fold" in test.summary()
    assert test.fit(frame, Y).pvalue_ == first


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_test_has_the_settings_that_it_was_fitted_with():
    estimators = stored_estimators(read_stored(4))
    test = next(e for e in estimators if isinstance(e, GQSpatialTest))
    assert (test.w, test.robust, test.row_standardize) == (5, False, False)
    assert test.exact_pvalue_ == test.pvalue_
    assert test.moran_["exact_pvalue"] == test.moran_["pvalue"]


def test_a_constant_that_vanishes_in_a_block_costs_it_nothing():
    ring = sparse.csr_array(np.roll(np.eye(21), 1, axis=1))
    assert GQSpatialTest(w=ring).fit(None, Y[:21]).df_ == (6, 8)


@pytest.mark.parametrize("drop", [0, 0.2, 1 / 3, 0.5])
def test_row_order_changes_nothing_despite_tied_eigenvalues(drop):
    cells, w = make_lattice(49, "square")
    y = np.random.default_rng(0).normal(size=49)
    first = GQSpatialTest(w="rook", drop=drop).fit(cells, y)
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(49)
        bare = GQSpatialTest(w=w[order][:, order], drop=drop).fit(None, y[order])
        assert bare.pvalue_ == pytest.approx(first.pvalue_)
        placed = GQSpatialTest(w="rook", drop=drop).fit_transform(
            cells.iloc[order], y[order]
        )
        assert_allclose(placed, first.transform(cells)[order])


@pytest.mark.parametrize("setting", simulation.SETTINGS)
def test_size_is_exact(setting):
    assert_allclose(
        list(simulation.sizes_on(setting, 20000).values()), 0.05, atol=0.005
    )


@pytest.mark.parametrize("process", ["sar", "sma"])
def test_exact_power_equals_simulated_power(process):
    exact, simulated = np.reshape(
        list(simulation.powers_on(16, process, 20000).values()), (-1, 2)
    ).T
    assert_allclose(exact, simulated, atol=0.012)


def test_power_with_asymmetric_weights_and_a_design():
    xy = CELLS[["x", "y"]].to_numpy()
    bench = simulation.Bench(W, xy)
    y = np.linalg.solve(
        np.eye(36) - 0.17 * W.toarray(),
        np.random.default_rng(0).normal(size=(36, 20000)),
    )
    assert bench.test.power(0.17) == pytest.approx(bench.gq_rate(y.T), abs=0.012)
    assert_allclose(bench.test.power([0, 0], alpha=0.1), 0.1)
    with pytest.raises(ValueError, match=r"delta must be a number in \(.*0.25\)"):
        bench.test.power(0.5)


def test_permutation_pvalue_is_near_the_exact_one_for_normal_values():
    y = np.random.default_rng(3).normal(size=36)
    test = GQSpatialTest(w=W, permutations=4999, random_state=0).fit(None, y)
    assert test.permutation_pvalue_ == pytest.approx(test.exact_pvalue_, abs=0.05)
    assert test.fit(None, CELLS["x"]).permutation_pvalue_ == 2 / 5000


def test_a_lag_model_is_tested_on_its_own_weights_and_approximately():
    model = ExpansionSLM(degree=0, w=3)
    test = GQSpatialTest(estimator=model).fit(CELLS, Y)
    assert test.moran_.equals(GQSpatialTest(w=3).fit(CELLS, test.estimator_).moran_)
    assert not test.exact_
    assert "only approximate" in test.summary()


def test_transform_extends_eigenvectors_through_neighbours():
    cells = make_lattice(49)[0].set_axis([f"c{i}" for i in range(49)])
    graph, y = Graph.build_contiguity(cells), np.random.default_rng(0).normal(size=49)
    w = graph.sparse.toarray()
    test = GQSpatialTest(w=graph, n_components=3, **PAPER).fit(cells[:-1], y[:-1])
    vectors, values = test.transform(cells), test.eigenvalues_[:-4:-1]
    assert_allclose(w[:, :-1] @ vectors[:-1], vectors * values, atol=1e-10)
    assert_array_equal(vectors[:-1], test.components_.T)
    assert test.score(cells[:-1], y[:-1]) == pytest.approx(-np.log(test.pvalue_))


def test_repeated_fits_reuse_the_eigenvectors():
    with mock.patch("numpy.linalg.eigh", side_effect=np.linalg.eigh) as eigh:
        for y in (Y, Y**2):
            GQSpatialTest(w=W * 1.234, **PAPER).fit(None, y)
    sizes = [len(call.args[0]) for call in eigh.call_args_list]
    assert sizes.count(len(Y)) == 1  # the others are of the design's few columns


def test_plot_has_the_series_and_both_power_curves():
    series, power = GQSpatialTest(w=W).fit(None, Y).plot()
    assert sum(len(dots.get_offsets()) for dots in series.collections) == 36
    assert [line.get_label() for line in power.lines[:2]] == ["GQ", "Moran's I"]


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"w": sparse.csr_array((36, 36))}, Y, "no links"),
        ({"w": sparse.csr_array(1 - np.eye(36))}, Y, "no degrees of freedom"),
        ({}, np.ones(36), "constant"),
        ({"max_rows": 30}, Y, "max_rows=30. Use esda.Moran"),
        ({"n_components": 30}, Y, "Lower n_components"),
        ({"drop": 1}, Y, "drop"),
    ],
)
def test_bad_input_is_named(options, y, message):
    with pytest.raises(ValueError, match=message):
        GQSpatialTest(**options).fit(CELLS, y)


def test_moran_is_given_where_gq_has_no_degrees_of_freedom():
    with pytest.warns(UserWarning, match="GQ is undefined"):
        test = GQSpatialTest(drop=0.95, permutations=9).fit(CELLS, Y)
    assert np.isnan([test.statistic_, test.pvalue_, test.permutation_pvalue_]).all()
    assert test.moran_.equals(GQSpatialTest().fit(CELLS, Y).moran_)
    assert test.moran_["expected"] == pytest.approx(-1 / 35)
    assert "GQ statistic" not in test.summary()
    assert test.plot()[1].lines[0].get_label() == "Moran's I"


def test_a_pattern_that_a_penalty_leaves_is_tested():
    frame = CELLS[["x", "geometry"]]
    y = 10 * CELLS["x"] + np.random.default_rng(0).normal(size=36)
    least_squares = GQSpatialTest(w=W, estimator=LinearRegression()).fit(frame, y)
    ridge = GQSpatialTest(w=W, estimator=Ridge(1e-3)).fit(frame, y)
    assert ridge.pvalue_ == pytest.approx(least_squares.pvalue_)
    lasso = GQSpatialTest(w=W, estimator=Lasso(0.5)).fit(frame, y)
    residuals = y - lasso.estimator_.predict(frame[["x"]])
    moran = esda.Moran(residuals, to_libpysal(W, standardize=True), "O", 0)
    assert lasso.moran_["statistic"] == pytest.approx(moran.I)
    assert lasso.pvalue_ < 0.01 < least_squares.pvalue_
    assert not ridge.exact_
    assert "lag or error" not in lasso.summary()


def test_the_map_has_the_residuals_and_the_eigenvectors():
    test = GQSpatialTest(w=W, n_components=2).fit(CELLS, Y)
    frame = test.to_geodataframe()
    assert_allclose(frame["residual"], Y - Y.mean())
    assert_allclose(frame[test.get_feature_names_out()], test.transform(CELLS))
    assert frame.geometry.equals(CELLS.geometry)
    with pytest.raises(ValueError, match="needs the rows' locations"):
        test.fit(None, Y).to_geodataframe()


@pytest.mark.parametrize("verbose", [False, True])
def test_progress_is_shown_only_if_asked(verbose, capsys):
    GQSpatialTest(w=W, permutations=9, verbose=verbose).fit(None, Y).power(0.1)
    shown = capsys.readouterr().err
    for word in ("GQ test", "Power"):
        assert (word in shown) == verbose


def test_the_default_components_reach_a_quarter_of_the_largest_eigenvalue():
    test = GQSpatialTest(w=W).fit(None, Y)
    leading = test.eigenvalues_ >= test.eigenvalues_.max() / 4
    assert len(test.components_) == leading.sum()
    assert ((test.components_**3).sum(axis=1) > 0).all()


@pytest.mark.parametrize(
    ("eigenvalues", "expected"),
    [
        ([1, 2, 2, 3, 4, 5], [-1, -1, -1, 0, 1, 1]),
        ([1, 2, 3, 4, 4, 5], [-1, -1, 0, 1, 1, 1]),
        ([1, 2, 2, 2, 4, 5], [-1, 0, 0, 0, 1, 1]),
        ([1, 1, 1, 1, 1, 1], [0, 0, 0, 0, 0, 0]),
    ],
)
def test_ties_go_where_most_of_them_are(eigenvalues, expected):
    assert blocks(np.array(eigenvalues, float), 1 / 3).tolist() == expected


@pytest.mark.parametrize("process", ["sar", "sma"])
def test_a_process_is_singular_at_the_ends_of_its_range(process):
    sign = -1 if process == "sar" else 1
    test = GQSpatialTest(w=W + W.T, **PAPER).fit(None, Y)
    for end in test.delta_range(process):
        matrix = np.eye(36) + sign * end * (W + W.T).toarray()
        assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("side", "sign"), [("positive", 1), ("negative", -1)])
def test_one_sided_power_lies_on_its_side(side, sign):
    test = GQSpatialTest(w=W, alternative=side).fit(None, Y)
    against, null, towards = test.power(sign * np.array([-0.1, 0, 0.1]))
    assert against < null < towards
    assert null == pytest.approx(0.05)


@pytest.mark.parametrize("n_rows", [50, 200, 1000])
def test_power_curves_rise_through_zero_within_the_range(n_rows):
    deltas = deltas_to_draw(-5, 1, n_rows)
    assert (np.diff(deltas) > 0).all()
    assert 0 in deltas
    assert deltas[0] == pytest.approx(-3 * deltas[-1])
    assert 0.3 < deltas[-1] < 1


def test_values_in_the_dropped_middle_leave_gq_undefined():
    middle = np.linalg.eigh((W + W.T).toarray())[1][:, 18]
    with pytest.warns(UserWarning, match="vary in neither block"):
        assert np.isnan(
            GQSpatialTest(w=W, center=False, **PAPER).fit(None, middle).pvalue_
        )
