"""A model that cannot be examined is named, and one in another order is noticed."""

from types import SimpleNamespace

import numpy as np
import pytest
import spreg
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.rolling import RollingOLS

from skspatial import LagStabilityTest
from tests.models.samples import (
    DESIGN,
    FEATURES,
    N_UNITS,
    PANEL,
    UNIT_LINKS,
    XY,
    X,
    Y,
    describe,
    fit_panel,
    scan_panel,
)
from tests.simulations.scan import as_libpysal

pytestmark = pytest.mark.filterwarnings(
    "ignore:::spreg", "ignore:::statsmodels", "ignore:::mgwr", "ignore:::spglm"
)

COUNTS = np.digitize(Y, [2, 4, 6])


def without_data():
    results = sm.OLS(Y, DESIGN).fit()
    results.remove_data()
    return results


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: OrderedModel(COUNTS, FEATURES).fit(disp=0), "OrderedModel is not"),
        (lambda: sm.Poisson(COUNTS, DESIGN).fit(disp=0), "Poisson.*CountScan"),
        (
            lambda: sm.GLM(COUNTS, DESIGN, sm.families.Poisson()).fit(),
            "Poisson GLM.*CountScan",
        ),
        (lambda: sm.PHReg(np.exp(Y), FEATURES).fit(), "PHReg is not"),
        (lambda: sm.OLS(FEATURES, DESIGN[:, :1]).fit(), "OLS is not"),
        (lambda: RollingOLS(Y, DESIGN, 20).fit(), "RollingOLS gives no residual"),
        (without_data, "remove_data"),
        (lambda: SimpleNamespace(resid=Y), "SimpleNamespace.*residuals as values"),
    ],
)
def test_a_model_that_cannot_be_read_is_named(fit, message):
    model = fit()
    with pytest.raises(ValueError, match=message):
        describe(model)
    with pytest.raises(ValueError, match=message):
        LagStabilityTest().fit(X, model)


def test_a_classifier_is_no_estimator():
    with pytest.raises(ValueError, match="LogisticRegression is a classifier"):
        describe(COUNTS, estimator=make_pipeline(LogisticRegression()))


def test_what_mgwr_cannot_give_is_named():
    gwr = pytest.importorskip("mgwr.gwr")
    model = gwr.GWR(XY, Y[:, None], FEATURES, 40, n_jobs=1)
    with pytest.raises(ValueError, match="results of GWR"):
        describe(model)
    results = model.fit()
    with pytest.raises(ValueError, match="another order"):
        describe(results, X[::-1])
    with pytest.raises(ValueError, match="predicted at other points"):
        describe(model.predict(XY[:9] + 0.5, FEATURES[:9]), X[:9])
    assert len(describe(results).y) == len(X)
    poisson = gwr.GWR(XY, COUNTS[:, None], FEATURES, 60, gwr.Poisson(), n_jobs=1)
    with pytest.raises(ValueError, match="Poisson family"):
        describe(poisson.fit())


def test_a_model_without_a_design_is_still_checked_against_the_order_of_x():
    results = sm.MixedLM(Y, DESIGN, XY[:, 0] // 2).fit()
    with pytest.raises(ValueError, match=r"another order.*'area'"):
        describe(results, X[::-1])


RENAMED = np.random.default_rng(0).permutation(N_UNITS)[PANEL["unit"]]
OTHER_UNIT_ORDER = PANEL.iloc[np.lexsort([RENAMED, PANEL["year"]])]
NEWEST_FIRST = PANEL.sort_values(["year", "unit"], ascending=[False, True])


@pytest.mark.parametrize("name", ["PanelFE", "Panel_FE_Lag", "ML_LagRE", "GM_KKP"])
def test_a_panel_in_another_order_is_noticed(name):
    model = fit_panel(name)
    for frame in (OTHER_UNIT_ORDER, NEWEST_FIRST):
        with pytest.raises(ValueError, match=r"another order.*'income'"):
            scan_panel(frame, model)
    by_unit = fit_panel(name, PANEL.sort_values(["unit", "year"]))
    with pytest.raises(ValueError, match="periods and units change places"):
        scan_panel(PANEL, by_unit)


def test_a_panels_transformed_variable_is_known_by_its_name():
    logs = np.log(PANEL[["income", "jobs"]] + 4)
    model = spreg.Panel_FE_Lag(PANEL[["price"]], logs, as_libpysal(UNIT_LINKS))
    scan_panel(PANEL.drop(columns="price"), model)
    with pytest.raises(ValueError, match=r"another order.*'income'"):
        scan_panel(OTHER_UNIT_ORDER.drop(columns="price"), model)


def test_a_panels_order_shows_in_a_variable_that_never_changes():
    frame = PANEL.assign(jobs=np.sqrt(PANEL["unit"]))
    model = fit_panel("PanelRE", frame)
    columns = ["x", "y", "year", "jobs"]
    scan_panel(frame[columns], model)
    with pytest.raises(ValueError, match=r"another order.*'jobs'"):
        scan_panel(frame.loc[OTHER_UNIT_ORDER.index, columns], model)
