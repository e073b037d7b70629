import esda
import numpy as np
import pytest
import spreg
from libpysal.weights import KNN
from numpy.testing import assert_allclose
from scipy import sparse

from skspatial import (
    ExpansionSLM,
    FunctionalRegression,
    SpregRegressor,
    ZoomSLM,
    diagnose,
)
from tests.lag.samples import market
from tests.simulations import workflow as simulation
from tests.simulations.scan import as_libpysal

X, Y, W = market(300, lambda x, y: 0.9 * x)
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
    assert figures.drop("LOSH").notna().all().all()
    assert found.next_step.split()[-1] == repr(found).split()[-1]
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
    assert constant.fault in ("varying rho", "regimes")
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
