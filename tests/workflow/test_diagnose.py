import re

import esda
import numpy as np
import pytest
import spreg
import statsmodels.formula.api as smf
from libpysal.weights import KNN
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    FunctionalRegression,
    GQSpatialTest,
    NormalScan,
    SpregRegressor,
    ZoomSLM,
    diagnose,
)
from skspatial._inputs import examine
from skspatial.datasets import make_dependent
from skspatial.workflow._diagnose.features import slope_drift
from skspatial.workflow._diagnose.scans import scan_options
from tests.inputs.test_table import Reader
from tests.lag.samples import market
from tests.simulations import workflow as simulation
from tests.simulations.scan import as_libpysal
from tests.sizes import DRAWS, assert_holds_size

X, Y, W = market(300, lambda x, y: 0.9 * x)
QUICK = {"scan_params": {"permutations": 99, "secondary": None}, "random_state": 0}
DATA = Y[:, None], X[["area", "age"]].to_numpy()


def test_table_holds_spregs_and_esdas_figures_and_leaves_w_alone():
    w, standard, ols = KNN.from_dataframe(X, k=5), as_libpysal(W), spreg.OLS(*DATA)
    found, lm = diagnose(ols, X, w), spreg.LMtests(ols, standard)
    assert w.transform == "O"
    figures = found.table[["statistic", "pvalue"]]
    assert_allclose(
        figures[:5], [lm.lml, lm.lme, lm.rlml, lm.rlme, lm.sarma], rtol=1e-6
    )
    moran = spreg.MoranRes(ols, standard, z=True)
    assert_allclose(
        figures.loc["Moran's I"], np.hstack([moran.I, moran.p_norm]), rtol=1e-6
    )
    assert_allclose(found.losh, esda.LOSH(standard).fit(ols.u.ravel()).Hi)
    assert figures.loc["LOSH", "statistic"] == found.losh.max()
    gq = GQSpatialTest(row_standardize=True).fit(X, ols)
    assert_allclose(figures.loc["GQ"], [gq.statistic_, gq.pvalue_])
    untested = figures.index[figures.isna().any(axis=1)]
    assert set(untested) == {
        "LOSH",
        "Condition number",
        "Drift of dependence",
        "Overall bias",
        "Trend over time",
    }
    classical = {"Jarque-Bera": ols.jarque_bera, "Koenker-Bassett": ols.koenker_bassett}
    for name, peer in classical.items():
        assert_allclose(
            figures.loc[name], [peer.get("jb", peer.get("kb")), peer["pvalue"]]
        )
    assert figures.loc["Condition number", "statistic"] == pytest.approx(ols.mulColli)
    assert found.next_step in " ".join(repr(found).split())
    assert "LOSH" in found.plot()[1].figure.axes[-1].get_ylabel()


def test_plain_values_use_esdas_moran():
    found = diagnose(Y, X.get_coordinates().to_numpy())
    assert found.table.loc["Moran's I", "statistic"] == pytest.approx(
        esda.Moran(Y, as_libpysal(W)).I
    )
    assert found.table.loc["LM lag", "note"] == "only for OLS"


@pytest.mark.parametrize(
    "model",
    [
        SpregRegressor(),
        SpregRegressor("GM_Lag"),
        SpregRegressor("ML_Error"),
        ExpansionSLM(degree=0),
        ZoomSLM(zoom=80),
        FunctionalRegression(),
    ],
    ids=repr,
)
def test_our_models_are_matched_by_label(model):
    model.fit(X, Y)
    tables = [diagnose(model, rows).table["statistic"] for rows in (X, X[::-1])]
    assert_allclose(*tables, rtol=1e-4)


def test_regimes_models_have_lm_tests():
    regimes = (X.geometry.x > 0.5).astype(int).tolist()
    assert (
        diagnose(spreg.OLS_Regimes(*DATA, regimes), X).table["pvalue"][:5].notna().all()
    )


def test_a_drifting_rho_is_named_until_it_is_modelled():
    X, y, _ = market(300, lambda x, y: 0.2 + 0.5 * x)
    constant = diagnose(ExpansionSLM(degree=0).fit(X, y), X, random_state=0)
    assert constant.table.loc["Lag stability", "pvalue"] < 0.05
    centered = market(400, lambda x, y: 0.9 * x - 0.2, level=1.5)[:2]
    found = diagnose(ExpansionSLM(degree=0).fit(*centered), centered[0], **QUICK)
    assert found.fault == "varying rho"
    assert diagnose(ExpansionSLM().fit(X, y), X, random_state=0).fault == "none"


@pytest.mark.parametrize("fault", simulation.FAULTS)
def test_the_true_fault_is_named_most_often(fault):
    shares = simulation.verdicts(fault, 10)
    assert max(shares, key=shares.get) == fault


def test_an_island_spoils_no_other_rows_local_variance():
    w = sparse.diags_array(1.0 * (np.arange(300) > 0)) @ W
    with pytest.warns(UserWarning, match="1 of 300 rows are islands"):
        found = diagnose(Y, X, w)
    assert np.flatnonzero(np.isnan(found.losh)).tolist() == [0]


def test_other_libraries_ols_has_the_same_table():
    expected = diagnose(spreg.OLS(*DATA), X, **QUICK).table
    for found in (
        diagnose(smf.ols("y ~ area + age", X.assign(y=1e6 * Y)).fit(), X, **QUICK),
        diagnose(Y, X, estimator=LinearRegression(), **QUICK),
    ):
        assert_allclose(found.table["statistic"], expected["statistic"], rtol=1e-5)


def test_a_flexible_estimator_is_judged_out_of_fold_whatever_the_row_order():
    found, again = (
        diagnose(Y[::step], X[::step], estimator=KNeighborsRegressor(1), **QUICK)
        for step in (1, -1)
    )
    assert found.mean_scan.values_.std() > 1  # in sample, every residual is zero
    assert "out-of-fold residuals of KNeighborsRegressor" in found.summary()
    assert_allclose(found.mean_scan.values_, again.mean_scan.values_[::-1])


@pytest.mark.filterwarnings("ignore:::spreg")
@pytest.mark.parametrize("endogenous", [False, True])
def test_two_stage_models_get_anselin_and_kelejians_test(endogenous):
    rng, w = np.random.default_rng(0), as_libpysal(W)
    q = rng.normal(size=(300, 1))
    extra = {"yend": q + rng.normal(size=(300, 1)), "q": q} if endogenous else {}
    errors = make_dependent(W, "sem", 0.4, random_state=rng)
    y = make_dependent(W, "sar", 0.3, mean=3 * X["area"], errors=errors)
    model = spreg.GM_Lag(y[:, None], DATA[1], w=w, **extra)
    table, peer = diagnose(model, X, **QUICK).table, spreg.AKtest(model, w, case="gen")
    assert peer.p < 0.5
    assert_allclose(
        table.loc["Moran's I"][:2].astype(float), np.hstack([peer.mi, peer.p]), 1e-6
    )
    assert ("endogenous" in table.loc["Lag stability", "note"]) == endogenous


@pytest.mark.filterwarnings("ignore:::spreg", "ignore:::libpysal")
def test_a_rho_per_regime_is_not_told_to_vary():
    regimes = (X.geometry.x > 0.5).tolist()
    model = spreg.ML_Lag_Regimes(*DATA, regimes, as_libpysal(W), regime_lag_sep=True)
    assert "varies already" in diagnose(model, X, **QUICK).table.note["Lag stability"]


@pytest.mark.filterwarnings("ignore:::spreg")
def test_the_default_weights_are_the_models_own_or_are_questioned():
    model = SpregRegressor("ML_Lag", w="delaunay").fit(X, Y)
    own, given, other = (diagnose(model, X, w, **QUICK) for w in (None, "delaunay", 5))
    assert own.table.equals(given.table)
    assert own.table.statistic["Moran's I"] != other.table.statistic["Moran's I"]
    with pytest.warns(UserWarning, match="pass them as w"):
        diagnose(model.model_, X, **QUICK)


def test_robust_lm_tests_of_an_intercept_alone_are_skipped():
    table = diagnose(Y, X[["geometry"]], estimator=SpregRegressor(), **QUICK).table
    assert table["pvalue"][:5].isna().tolist() == [False, False, True, True, True]


def test_a_noisy_area_is_not_taken_for_a_regime_and_the_advice_owns_up():
    rng = np.random.default_rng(3)
    noisy = np.hypot(X.geometry.x - 0.2, X.geometry.y - 0.2) < 0.2
    plain = QUICK | {"scan_params": QUICK["scan_params"] | {"robust": False}}
    for _ in range(12):
        y = rng.normal(size=300) * np.where(noisy, 6, 1)
        found = diagnose(y, X[["geometry"]], **plain)
        rejected = found.table.index[found.table["pvalue"] <= 0.05]
        if found.fault == "variance" and "Mean scan" in rejected:
            assert "Mean scan" in found.next_step
            return
    pytest.fail("no chance cluster in the mean was discounted")


def test_after_an_error_model_the_missing_term_is_the_lag():
    y = make_dependent(W, "sar", 0.8, mean=5 * X["area"], random_state=0)
    model = SpregRegressor("ML_Error", w=1).fit(X, y)
    small = {"scan_params": {"permutations": 9}}  # too few for a cluster to count
    assert diagnose(model, X, 8, **small).fault == "lag"


def test_slopes_that_drift_everywhere_are_sent_to_our_local_models():
    rng, pvalues = np.random.default_rng(0), []
    y = X["area"] * (1 + 3 * X.geometry.x) + rng.normal(size=300)
    advice = diagnose(y, X, estimator=LinearRegression(), **QUICK).next_step
    assert "ZoomSLM and FunctionalRegression" in advice
    table = Reader().fit(X).table_
    for _ in range(DRAWS):  # the size, when the variance moves with a feature
        noise = rng.normal(size=300) * np.exp(X["area"] / 2)
        model = examine(X, noise, table, LinearRegression())
        pvalues.append(slope_drift(model, table.locations, model.innovations)[1])
    # The lesser of two statistics is conservative.
    assert_holds_size(np.mean(np.array(pvalues) <= 0.05), least=0.005)


def with_junk(y, rows=(5, 50, 150)):
    y = np.array(y)
    y[list(rows)] -= 60 * y.std()
    return y


def test_outliers_are_listed_and_hide_no_dependence_from_the_verdict():
    errors = make_dependent(W, "sem", 0.6, random_state=0)
    labelled = X.set_axis([f"sale {i}" for i in range(300)])
    y = with_junk(X["area"] + errors)
    found = diagnose(y, labelled, estimator=LinearRegression(), **QUICK)
    assert sorted(found.outliers.index) == ["sale 150", "sale 5", "sale 50"]
    assert_allclose(
        found.outliers["error"], found.mean_scan.values_[found.outliers["position"]]
    )
    assert (found.outliers["score"] < -20).all()
    assert (
        found.to_geodataframe().query("outlier").index.isin(found.outliers.index).sum()
        == 3
    )
    moran = found.table.loc["Moran's I"]
    assert moran["pvalue"] > 0.05
    assert found.fault in ("error", "lag")
    assert re.search("3 rows .* can sway .*Moran's I", found.next_step)


def test_outliers_side_by_side_are_not_taken_for_dependence():
    y = np.random.default_rng(0).normal(size=300)
    pair = np.argsort(X.distance(X.geometry.iloc[0]).to_numpy())[:2]
    found = diagnose(with_junk(y, pair), X[["geometry"]], **QUICK)
    assert found.table.loc["Moran's I", "pvalue"] < 1e-6
    assert found.fault == "none"
    assert re.search("do not bear out .*Moran's I", found.next_step)
    clean = diagnose(y, X[["geometry"]], **QUICK)
    assert clean.outliers.empty
    assert "outliers" not in clean.summary()


def test_junk_hides_no_district():
    district = np.hypot(X.geometry.x - 0.5, X.geometry.y - 0.5) < 0.2
    y = with_junk(np.random.default_rng(0).normal(size=300) + 2 * district)
    assert diagnose(y, X[["geometry"]], **QUICK).fault == "regimes"


@pytest.mark.parametrize(
    ("rows", "share", "cap"), [(300, 0.5, 10), (2000, 0.25, 10), (20_000, 0.1, 20)]
)
def test_windows_shrink_to_districts_on_a_city(rows, share, cap):
    usual = {"alpha": 0.05, "random_state": 0, "n_jobs": 1}
    options = scan_options(rows, scan_params=None, **usual)
    assert (options["max_cluster_size"], options["max_clusters"]) == (share, cap)
    large = scan_options(rows, scan_params={"min_cluster_size": rows // 5}, **usual)
    assert large["max_cluster_size"] >= 0.4


def test_no_advice_asks_for_what_the_model_has():
    rng = np.random.default_rng(0)
    district = np.hypot(X.geometry.x - 0.5, X.geometry.y - 0.5) < 0.2
    grouped = X.assign(side=np.arange(300) % 2)
    noise = rng.normal(size=300)
    for subject, y in {
        "mean": noise + 3 * district,
        "variance": noise * (1 + 5 * district),
    }.items():
        advice = {
            groups: diagnose(
                ClusterRegression(**{f"{subject}_groups": groups}).fit(grouped, y),
                X,
                **QUICK,
            ).next_step
            for groups in (None, "side")
        }
        assert f"Give ClusterRegression {subject}_groups" in advice[None]
        assert "Give ClusterRegression" not in advice["side"]
    found = diagnose(Y, X, estimator=KNeighborsRegressor(200), **QUICK)
    assert "Put LocationValue" in found.next_step
    assert found.table.loc["Koenker-Bassett", "note"] == "only for linear models"
    assert found.table.loc["Jarque-Bera", "note"] == "null: normal errors"


def test_an_inner_estimators_coords_are_found():
    frame = X.get_coordinates().join(X[["area"]]).rename(columns={"x": "e", "y": "n"})
    inner = make_pipeline(ClusterRegression(coords=("e", "n")))
    found = diagnose(Y, frame, estimator=inner, **QUICK)
    expected = diagnose(
        Y, X[["area", "geometry"]], estimator=ClusterRegression(), **QUICK
    )
    assert_allclose(found.table["statistic"], expected.table["statistic"])
    scan = NormalScan(estimator=inner, permutations=19).fit(frame, Y)
    assert_allclose(scan.values_, expected.mean_scan.values_)
