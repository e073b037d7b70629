import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skspatial import FunctionalRegression
from skspatial.datasets import make_market
from skspatial.submarkets._regression import market_of
from skspatial.submarkets._zones.making import default_zone_count
from tests.simulations import submarkets as simulation
from tests.simulations.submarkets import COLUMNS, OPTIONS
from tests.submarkets import naive

SALES = make_market(900, 20, random_state=0)
X, Y = SALES[COLUMNS], SALES["log_price"].to_numpy()
AREA, ZONE = SALES["log_area"].to_numpy(), SALES["zone"].to_numpy()
XY, CONTROLS = SALES.get_coordinates().to_numpy(), SALES[["quality", "age"]].to_numpy()


@pytest.mark.parametrize("instrumented", [False, True])
def test_slopes_and_errors_equal_the_dense_twin(instrumented):
    basis = naive.profiles(AREA, ZONE, naive.kernel(XY, ZONE, 0.2), 5)
    plan = AREA + np.random.default_rng(0).normal(scale=0.1, size=900)
    instruments = naive.design(plan, CONTROLS, ZONE, basis) if instrumented else None
    beta, covariance, _ = naive.least_squares(
        naive.design(AREA, CONTROLS, ZONE, basis), Y, instruments
    )
    model = FunctionalRegression(bandwidth=0.2, n_components=5, **OPTIONS)
    frame = X.assign(plan=plan) if instrumented else X
    model.set_params(instruments="plan" if instrumented else None).fit(frame, Y)
    assert_allclose(model.slopes_["log_area"], basis @ beta[:6], rtol=1e-6)
    assert_allclose(model.coef_, beta[6:8], rtol=1e-6)
    assert_allclose(model.zones_["intercept"], beta[8:], rtol=1e-6)
    widening = market_of(model)["widening"]
    errors = widening[0] * np.sqrt(np.diag(basis @ covariance[:6, :6] @ basis.T))
    assert_allclose(model.slope_errors_["log_area"], errors, rtol=1e-5)
    assert_allclose(
        model.coef_errors_, widening[1:] * np.sqrt(np.diag(covariance))[6:8], rtol=1e-5
    )
    assert_allclose(Y - model.predict(X), model.residuals_, atol=1e-10)


def test_cross_validation_is_exact_leave_one_out():
    model = FunctionalRegression(bandwidth=0.2, **OPTIONS).fit(X, Y)
    several = np.bincount(ZONE)[ZONE] > 1
    for setting in model.cv_results_[:8].itertuples():
        basis = naive.profiles(
            AREA, ZONE, naive.kernel(XY, ZONE, 0.2), setting.n_components
        )
        errors = naive.least_squares(naive.design(AREA, CONTROLS, ZONE, basis), Y)[2]
        assert setting.rmse == pytest.approx(simulation.rms(errors[several]))
    assert (
        model.n_components_
        == model.cv_results_.set_index("n_components")["penalized_rmse"].idxmin()
    )


def test_the_sieve_is_zone_by_zone_ols_and_a_cut_off_drops_the_largest_zones():
    usable = np.bincount(ZONE)[ZONE] > 1
    zone = np.unique(ZONE[usable], return_inverse=True)[1]
    design = naive.design(AREA[usable], CONTROLS[usable], zone, np.eye(zone.max() + 1))
    model = FunctionalRegression(method="sieve", **OPTIONS).fit(X[usable], Y[usable])
    expected = naive.least_squares(design, Y[usable])[0][: zone.max() + 1]
    assert_allclose(model.slopes_["log_area"], expected, rtol=1e-6)
    model.set_params(n_components=4).fit(X, Y)
    assert model.slopes_.loc[model.zones_["n_obs"].idxmax(), "log_area"] == 0


@pytest.mark.parametrize("method", ["kernel", "sieve"])
def test_zones_with_one_sale_or_no_variation_borrow(method):
    frame = X.assign(zone=np.where(X.index == 0, 99, ZONE))
    frame.loc[frame["zone"] == 3, "log_area"] = 4.9
    model = FunctionalRegression(method=method, **OPTIONS).fit(frame, Y)
    assert model.slopes_.loc[[3, 99], "log_area"].between(-1, 0).all()
    assert (model.slope_errors_ > 0).all().all()


def test_a_row_in_an_unseen_zone_is_predicted_from_nearby_zones():
    sales = make_market(6000, 150, random_state=1)
    held = sales["zone"] % 10 == 0
    sales["zone"] = "z" + sales["zone"].astype(str)
    model = FunctionalRegression(**OPTIONS).fit(
        sales[COLUMNS][~held], sales["log_price"][~held]
    )
    new = sales[COLUMNS][held]
    assert simulation.rms(model.predict(new) - sales["log_price"][held]) < 0.31
    assert_allclose(model.transform(new)[:, 0], sales["slope"][held], atol=0.15)
    assert_allclose(model.predict(sales[COLUMNS])[held], model.predict(new))


def test_weights_between_zones_replace_locations():
    centers = SALES.dissolve("zone").centroid.rename(lambda zone: f"z{zone}")
    frame = pd.DataFrame(X.drop(columns="geometry")).assign(
        zone=[f"z{z}" for z in ZONE]
    )
    graph = Graph.build_knn(centers, k=4)
    model = FunctionalRegression(w=graph, bandwidth=2, n_components=5, **OPTIONS).fit(
        frame, Y
    )
    step = (np.eye(20) + graph.sparse.toarray() / 4) / 2
    basis = naive.profiles(AREA, ZONE, step @ step, 5)
    beta = naive.least_squares(naive.design(AREA, CONTROLS, ZONE, basis), Y)[0]
    assert_allclose(
        model.slopes_.loc[centers.index, "log_area"], basis @ beta[:6], rtol=1e-6
    )

    model.fit(frame[ZONE != 7], Y[ZONE != 7])
    around = model.slopes_.loc[list(graph.neighbors["z7"])].mean()
    assert_allclose(model.transform(frame[ZONE == 7])[0], around)
    with pytest.raises(ValueError, match="'nowhere' were not in the fit"):
        model.predict(frame[:1].assign(zone="nowhere"))


def test_defaults_vary_every_feature_in_made_zones_whatever_the_order_and_units():
    frame, order = X.drop(columns="zone"), np.random.default_rng(0).permutation(900)
    model = FunctionalRegression().fit(frame, Y)
    assert model.slopes_.shape == (45, 3)
    moved = frame.set_geometry(frame.affine_transform([1e4, 0, 0, 1e4, 5e5, 4e6])).iloc[
        order
    ]
    other = FunctionalRegression().fit(moved, Y[order])
    assert_array_equal(other.zone_labels_, model.zone_labels_[order])
    assert_allclose(other.slopes_, model.slopes_, atol=1e-6)
    assert other.bandwidth_ == pytest.approx(1e4 * model.bandwidth_)
    assert_allclose(Y - model.predict(frame), model.residuals_, atol=1e-10)


@pytest.mark.parametrize("endogenous", ["x", "w"])
def test_instruments_remove_bias(endogenous):
    bias = simulation.bias(endogenous, 4)
    assert abs(bias["instrumented"]) < bias["plain"] / 3
    assert endogenous == "w" or bias["coverage"] > 0.92


def test_weak_instruments_warn():
    noise = X.assign(plan=np.random.default_rng(0).normal(size=900))
    with pytest.warns(UserWarning, match="instruments are weak"):
        model = FunctionalRegression(instruments="plan", n_components=0, **OPTIONS).fit(
            noise, Y
        )
    exogenous = np.column_stack([CONTROLS, np.eye(20)[ZONE]])
    short, long = (
        np.linalg.lstsq(d, AREA)[1][0]
        for d in (exogenous, np.column_stack([exogenous, noise["plan"]]))
    )
    assert model.first_stage_ == pytest.approx((short / long - 1) * (900 - 23))


@pytest.mark.parametrize(
    ("options", "frame", "message"),
    [
        ({}, X.assign(zone=X["zone"].where(X.index > 0)), "'zone' of X has missing"),
        ({}, X.assign(tax=0.1 * ZONE), "'tax' are constant within every zone"),
        (
            {},
            X.assign(more=X["age"] + ZONE),
            "'age', 'more' are collinear within zones",
        ),
        ({}, X.assign(zone=X.index), "Too few rows"),
        ({"zones": 2000}, X, "distinct locations"),
        ({"varying": "zone"}, X, "no other role"),
        ({"varying": "size"}, X, "'size', which is not a column"),
        (
            {"varying": ["age", "log_area"], "instruments": "quality"},
            X,
            "1 instruments for 2",
        ),
        ({"w": sparse.eye_array(5)}, X, "w must link the 20 zones"),
        ({"endogenous_w": True}, X, "needs w"),
        ({"bandwidth": 0}, X, "bandwidth"),
        ({"n_components": 1.5}, X, "n_components"),
        ({}, pd.DataFrame(X.drop(columns="geometry")), "needs the rows' locations"),
    ],
)
def test_bad_input_is_named(options, frame, message):
    with pytest.raises(ValueError, match=message):
        FunctionalRegression(**(OPTIONS | options)).fit(frame, Y)


def test_errors_by_zone_equal_the_dense_sandwich():
    model = FunctionalRegression(
        w=4, endogenous_w=True, bandwidth=0.2, n_components=0, **OPTIONS
    ).fit(X, Y)
    within = SALES[["log_area", "quality", "age"]]
    within = (within - within.groupby(ZONE).transform("mean")).to_numpy()
    totals = np.eye(20)[ZONE].T @ (np.linalg.pinv(within).T * model.residuals_[:, None])
    errors = np.sqrt((totals**2).sum(axis=0) * 20 / (20 - 3))
    assert_allclose([model.slope_errors_.iloc[0, 0], *model.coef_errors_], errors)


def test_instruments_that_were_meant_as_features_warn():
    frame = X.assign(plan=AREA + np.random.default_rng(0).normal(scale=0.1, size=900))
    model = FunctionalRegression(zones="zone", instruments=["plan", "quality", "age"])
    with pytest.warns(UserWarning, match="are not features"):
        model.fit(frame, Y)
    with pytest.warns(UserWarning, match="Sargan"):
        model.set_params(varying="log_area").fit(frame, Y)
    model.set_params(varying=["log_area", "quality", "age"]).fit(frame, Y)
    assert model.slopes_.shape[1] == 3


@pytest.mark.parametrize(
    ("n_rows", "n_sites", "count"),
    [
        (10_000, 10_000, 150),
        (100, 100, 10),
        (10**6, 10**6, 400),
        (900, 7, 7),
        (5, 5, 1),
    ],
)
def test_the_default_count_of_zones(n_rows, n_sites, count):
    assert default_zone_count(n_rows, n_sites) == count


def test_the_sieve_tells_a_constant_slope_from_a_varying_one():
    assert simulation.sieve_evidence(2).to_dict() == {"varying": 1, "constant": 0}
