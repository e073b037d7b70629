import warnings

import pytest
import spreg
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from skspatial import ExpansionSLM, LagStabilityTest, NormalScan, SpregRegressor
from tests.lag.samples import market
from tests.simulations.scan import as_libpysal

X, Y, W = market()
FEATURES = X[["area", "age"]].to_numpy()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("OLS", {}),
        ("OLS", {"slx_lags": 2}),
        ("ML_Lag", {}),
        ("GM_Lag", {"slx_lags": 1}),
        ("ML_Error", {}),
        ("GM_Error", {}),
        ("GM_Error_Het", {}),
        ("GM_Error_Hom", {}),
        ("GM_Combo", {}),
        ("GM_Combo_Het", {}),
        ("GM_Combo_Hom", {}),
        ("GMM_Error", {"add_wy": True}),
    ],
)
def test_fits_quietly_as_spreg_does(name, options, capsys):
    cls = getattr(spreg, name)
    model = SpregRegressor(cls, model_params=options).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    with warnings.catch_warnings(action="ignore"):
        peer = cls(Y[:, None], FEATURES, w=as_libpysal(W), **options)
    assert_allclose(model.model_.betas, peer.betas, atol=1e-6)
    assert_allclose(Y - model.predict(X), model.residuals_, atol=1e-8)
    assert "area" in model.summary()
    reduced = getattr(peer, "predy_e", peer.predy).ravel()
    assert_allclose(
        model.set_params(prediction="reduced").predict(X), reduced, atol=1e-5
    )


def test_new_rows_are_predicted_as_by_our_own_models():
    for model, peer, columns in (
        ("ML_Lag", ExpansionSLM(degree=0), list(X)),
        ("OLS", LinearRegression(), ["area", "age"]),
    ):
        ours = (
            SpregRegressor(model)
            .fit(X[columns][:120], Y[:120])
            .predict(X[columns][120:])
        )
        expected = peer.fit(X[columns][:120], Y[:120]).predict(X[columns][120:])
        assert_allclose(ours, expected, atol=1e-5)


def test_serves_as_the_estimator_or_the_model_of_a_test():
    model = SpregRegressor("ML_Lag").fit(X, Y)
    statistic = NormalScan().fit(X, model.model_).statistic_
    assert NormalScan(estimator=model).fit(X, Y).statistic_ == pytest.approx(statistic)
    assert NormalScan().fit(X[::-1], model).statistic_ == pytest.approx(statistic)
    expected = LagStabilityTest().fit(X, Y).statistic_
    assert LagStabilityTest().fit(X[::-1], model).statistic_ == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SpregRegressor(spreg.Probit), "model must be one of"),
        (SpregRegressor(spreg.OLS(Y[:, None], FEATURES)), "not a fit of it"),
        (SpregRegressor(model_params={"regimes": [0]}), "cannot follow the rows"),
    ],
)
def test_what_cannot_predict_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)
