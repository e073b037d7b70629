"""What the lag estimators and SpregRegressor have in common."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    LagStabilityTest,
    SpregRegressor,
    ZoomSLM,
)
from tests.catalog import houses
from tests.lag.samples import SPREG, market
from tests.stored.reading import read_stored, stored_estimators

X, Y, W = market()
KINDS = ["direct", "indirect", "total"]
LAG_MODELS = [
    ClusterRegression(dependence="lag", **SPREG),
    ExpansionSLM(degree=0, **SPREG),
    SpregRegressor("ML_Lag"),
]


@pytest.mark.parametrize("model", LAG_MODELS)
def test_the_three_lag_models_report_alike(model):
    expected, model = clone(LAG_MODELS[1]).fit(X, Y), clone(model).fit(X, Y)
    found = model.params_[["estimate", "std_error", "z", "pvalue"]]
    assert_allclose(found, expected.params_, rtol=1e-3)
    assert model.loglik_ == pytest.approx(expected.loglik_)
    assert_array_equal(model.to_geodataframe()["residual"], model.residuals_)
    assert model.impacts(std_errors=False).columns.tolist() == KINDS
    impacts = model.impacts(std_errors=True)
    assert_allclose(impacts.iloc[:, :6], expected.impacts(std_errors=True), rtol=1e-5)
    assert f'``attrs["total"]`` is "{impacts.attrs["total"]}"' in model.impacts.__doc__


def test_a_total_is_what_its_frame_says():
    east = (X.geometry.x > 0.5).to_numpy()
    model = ClusterRegression(dependence="lag", mean_groups="east", regimes=True)
    by_group = model.fit(X.assign(east=east), Y).impacts(by_group=True)
    slopes = model.coef_[0] + east * model.params_.loc["area * east=True", "estimate"]
    effects = np.linalg.inv(np.eye(150) - model.rho_ * W.toarray()) * slopes
    assert by_group.attrs["total"] == "sent"
    found = by_group.loc[("area", "east=True"), "total"]
    assert found == pytest.approx(effects.sum(axis=0)[east].mean())

    model = ExpansionSLM().fit(X, Y)
    per_row = model.impacts(per_row=True)
    effects = np.linalg.inv(np.eye(150) - model.rho_[:, None] * W.toarray())
    assert per_row.attrs["total"] == "received"
    assert_allclose(per_row["total", "area"], model.coef_[0] * effects.sum(axis=1))


@pytest.mark.parametrize(
    "model",
    [*LAG_MODELS, LagStabilityTest(), ZoomSLM(zoom=40)],
)
def test_progress_is_shown_only_when_asked_for(model, capsys):
    quiet = clone(model).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    loud = clone(model).set_params(verbose=True).fit(X, Y)
    assert capsys.readouterr().err
    assert_array_equal(loud.rho_, quiet.rho_)


def test_the_stability_tests_frame_has_its_rho():
    test = LagStabilityTest().fit(X, Y)
    frame = test.to_geodataframe()
    assert_array_equal(frame["rho"], test.rho_)
    assert frame.geometry.equals(X.geometry)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", [1, 2])
def test_stored_estimators_have_the_same_habits(number):
    parametric = ClusterRegression | ExpansionSLM | SpregRegressor
    for model in stored_estimators(read_stored(number)):
        if isinstance(model, parametric | LagStabilityTest | ZoomSLM):
            assert model.verbose is False
            assert len(model.to_geodataframe())
        if isinstance(model, parametric):
            assert model.params_.loc["intercept", "estimate"] == model.intercept_
            assert model.impacts(std_errors=False).attrs["total"] in (
                "sent",
                "received",
            )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_stored_fits_have_the_settings_that_give_their_numbers(number):
    X, y = houses()
    n_refitted = 0
    for model in stored_estimators(read_stored(number)):
        if isinstance(model, LagStabilityTest):
            assert clone(model).fit(X, y).statistic_ == pytest.approx(model.statistic_)
        if isinstance(model, ClusterRegression | ExpansionSLM):
            assert model.cov_type == "classical"
            if getattr(model, "mean_groups", None) is None:
                params = clone(model).fit(X, y).params_
                assert_allclose(params, model.params_[params.columns], rtol=1e-4)
                n_refitted += 1
    assert n_refitted
