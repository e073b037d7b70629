import numpy as np
import pytest
import spreg
from libpysal.weights import WSP
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skspatial import ExpansionSLM, ZoomSLM
from skspatial._inputs import standardize_rows
from skspatial.datasets import make_dependent, make_lattice
from tests.lag import naive
from tests.lag.samples import SPREG, market

X, Y, W = market()
XY = X.get_coordinates().to_numpy()
DESIGN = np.column_stack([np.ones(150), X[["area", "age"]]])


def window(point, size):
    return np.hypot(*(XY - point).T).argsort()[:size]


def local(model, row):
    estimates = [
        model.intercept_[row],
        *model.coef_[row],
        model.rho_[row],
        model.sigma2_[row],
    ]
    errors = [
        model.intercept_errors_[row],
        *model.coef_errors_[row],
        model.rho_errors_[row],
    ]
    return estimates, errors


@pytest.mark.filterwarnings("ignore:::spreg", "ignore:::libpysal")
def test_cut_edges_equal_spreg_on_each_window():
    model = ZoomSLM(zoom=40, edges="cut").fit(X, Y)
    for row in range(0, 150, 5):
        rows = window(XY[row], 40)
        w = WSP(standardize_rows(W[rows][:, rows])).to_W(silence_warnings=True)
        peer = spreg.ML_Lag(Y[rows, None], DESIGN[rows, 1:], w, spat_impacts=None)
        estimates, errors = local(model, row)
        assert_allclose(estimates, np.append(peer.betas, peer.sig2), atol=1e-5)
        assert_allclose(errors, peer.std_err, rtol=1e-4)


def test_kept_edges_equal_the_twin():
    model = ZoomSLM(zoom=40).fit(X, Y)
    for row in range(0, 150, 3):
        expected = naive.window_with_kept_edges(
            W.toarray(), DESIGN, Y, window(XY[row], 40)
        )
        assert_allclose(local(model, row)[0], expected[0], atol=1e-6)
        assert_allclose(local(model, row)[1], expected[1], rtol=1e-5)
    assert_allclose(Y - model.predict(X), model.residuals_, atol=1e-9)


def test_a_new_row_gets_its_own_window():
    model, new = (
        ZoomSLM(zoom=40).fit(X, Y),
        X[:1].set_geometry(X[:1].translate(0.07, 0.1)),
    )
    point = new.get_coordinates().to_numpy()
    expected = naive.window_with_kept_edges(W.toarray(), DESIGN, Y, window(point, 40))[
        0
    ]
    assert_allclose(model.transform(new)[0], expected[[3, 0, 1, 2, 4]], atol=1e-6)
    predicted = DESIGN[0] @ expected[:3] + expected[3] * Y[window(point, 5)].mean()
    assert model.predict(new)[0] == pytest.approx(predicted, abs=1e-5)


@pytest.mark.parametrize("standardize", [True, False])
def test_a_window_of_every_row_is_the_global_model(standardize):
    options = {"w": "delaunay", "row_standardize": standardize}
    with pytest.warns(UserWarning, match="whole sample"):
        model = ZoomSLM(zoom=200, **options).fit(X, Y)
    overall = ExpansionSLM(degree=0, **SPREG, **options).fit(X, Y)
    assert_allclose(model.rho_, overall.rho_, atol=1e-7)
    assert_allclose(local(model, 0)[1], overall.params_["std_error"], rtol=1e-5)


def test_auto_scores_equal_refits_without_the_row():
    X, y, w = market(70)
    model = ZoomSLM(w=w).fit(X, y)
    errors = [
        y[row]
        - ZoomSLM(w=w, zoom=40)
        .fit(X.drop(row), np.delete(y, row))
        .predict(X.loc[[row]])
        for row in range(70)
    ]
    assert model.zoom_scores_[40] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert model.zoom_ == model.zoom_scores_.idxmin()


def test_row_order_and_workers_change_nothing_on_a_lattice():
    cells, w = make_lattice(625, "square")
    rng = np.random.default_rng(0)
    X = cells[["geometry"]].assign(a=rng.normal(size=625))
    y, order = make_dependent(w, mean=X["a"], random_state=rng), rng.permutation(625)
    first = ZoomSLM(w="rook", zoom=50, n_jobs=1).fit(X, y)
    assert_array_equal(ZoomSLM(w="rook", zoom=50, n_jobs=2).fit(X, y).rho_, first.rho_)
    shuffled = ZoomSLM(w="rook", zoom=50).fit(X.iloc[order], y[order])
    assert_allclose(shuffled.rho_, first.rho_[order], atol=1e-7)


def test_a_locally_constant_dummy_is_dropped_and_borrows_its_slope():
    dummy = np.isin(np.arange(150), window([0, 0], 8))
    model = ZoomSLM(zoom=40).fit(X.assign(pool=dummy), Y + 5 * dummy)
    dropped = np.isnan(model.coef_[:, 2])
    assert dropped.mean() > 0.5
    assert_array_equal(model.status_ == "dropped column", dropped)
    assert_array_equal(np.isnan(model.coef_errors_[:, 2]), dropped)
    assert np.isfinite(model.transform(X.assign(pool=dummy))).all()
    gain = model.predict(X.assign(pool=True)) - model.predict(X.assign(pool=False))
    overall = ExpansionSLM(degree=0, **SPREG).fit(X.assign(pool=dummy), Y + 5 * dummy)
    assert_allclose(gain[dropped], overall.coef_[2])


def test_bounds_islands_and_coincident_points_are_flagged_not_fatal():
    near_one = ZoomSLM(zoom=40).fit(*market(300, lambda x, y: 0.999)[:2])
    assert_array_equal(near_one.status_ == "rho at bound", near_one.rho_ == 0.9999)
    assert "rho at bound" in near_one.summary()

    west = sparse.diags_array(1.0 * (XY[:, 0] < 0.3))
    with pytest.warns(UserWarning, match="islands"):
        model = ZoomSLM(w=west @ W, zoom=40).fit(X, Y)
    unidentified = model.status_ == "rho unidentified"
    assert unidentified.any()
    assert np.isnan(model.rho_errors_[unidentified]).all()
    assert np.isfinite(model.predict(X)).all()

    stacked = X.set_geometry(X.geometry.array[np.arange(150) // 10])
    with pytest.warns(UserWarning, match="no other location"):
        assert np.isfinite(ZoomSLM(zoom=45).fit(stacked, Y).predict(stacked)).all()


def test_small_zooms_warn_or_fail():
    with pytest.warns(UserWarning, match="too small to trust"):
        ZoomSLM(zoom=20).fit(X, Y)
    with pytest.raises(ValueError, match=r"zoom.*at least 5"):
        ZoomSLM(zoom=4).fit(X, Y)


def test_training_sites_among_new_ones_get_what_a_fresh_fit_gives():
    model = ZoomSLM(zoom=40).fit(X, Y)
    mixed = X.set_geometry(X.geometry.where(X["area"] > 0, X.translate(0.02, 0)))
    nudged = mixed.set_geometry(mixed.translate(1e-13, 0))
    assert_allclose(model.transform(mixed), model.transform(nudged), atol=1e-9)


def test_cut_windows_that_depend_on_the_origin_of_y_say_so():
    near = ZoomSLM(zoom=40, edges="cut").fit(X, Y)
    with pytest.warns(UserWarning, match="depends on the origin of y"):
        far = ZoomSLM(zoom=40, edges="cut").fit(X, Y + 12)
    moved = np.abs(far.rho_ - near.rho_) > 1e-6
    assert moved.any()
    assert_array_equal(moved, far.status_ == "island in window")


def test_the_reduced_form_solves_the_local_models():
    model = ZoomSLM(zoom=60, prediction="reduced").fit(X, Y)
    mean = model.intercept_ + (DESIGN[:, 1:] * model.coef_).sum(axis=1)
    expected = np.linalg.solve(np.eye(150) - model.rho_[:, None] * W.toarray(), mean)
    assert_allclose(model.predict(X), expected, atol=1e-9)


def test_auto_tries_even_ratios_from_the_least_trusted_zoom():
    X, y, _ = market(200)
    assert ZoomSLM().fit(X, y).zoom_scores_.index.tolist() == [40, 60, 89, 134, 200]
    with pytest.warns(UserWarning, match="too small to trust.*need 40"):
        assert ZoomSLM().fit(X[:30], y[:30]).zoom_ == 30


def test_the_summary_holds_the_fits_numbers():
    X, y, _ = market()
    model, whole = ZoomSLM(zoom=40).fit(X, y), ExpansionSLM(degree=0, **SPREG).fit(X, y)
    line = next(s for s in model.summary().splitlines() if s.startswith("coef_area"))
    quartiles = np.quantile(model.coef_[:, 0], [0, 0.25, 0.5, 0.75, 1])
    expected = [*quartiles, np.median(model.coef_errors_[:, 0]), whole.coef_[0]]
    assert_allclose(np.array(line.split()[1:], float), expected, rtol=1e-4)


def test_the_default_fit_is_free_of_the_origin_of_y_and_can_show_progress(capsys):
    y = Y + 3 * XY[:, 0]
    near = ZoomSLM().fit(X, y)
    far = ZoomSLM(verbose=True).fit(X, y + 14)
    assert_allclose(far.zoom_scores_, near.zoom_scores_, rtol=1e-6)
    assert_allclose(far.rho_, near.rho_, atol=1e-6)
    assert_allclose(far.rho_errors_, near.rho_errors_, rtol=1e-5)
    assert "Local models" in capsys.readouterr().err
