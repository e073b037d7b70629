"""compare gives each listed class's own figures, whatever its rows and names."""

import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.weights import KNN

from skspatial import ClusterRegression, compare
from skspatial._inputs.models.listed import Kind
from tests.models.samples import LINKS, XY, X, Y
from tests.models.test_listed import CLASSES, ENDOGENOUS, INSTRUMENT, fit_statsmodels

pytestmark = pytest.mark.filterwarnings("ignore:::spreg", "ignore:::libpysal")

FRAME = X.set_axis(["rho", "W_lambda", "geometry"], axis=1)
FRAME = FRAME.assign(price=Y).sample(frac=1, random_state=0)
FEATURES = FRAME[["rho", "W_lambda"]]
ORDER = FRAME.index.to_numpy()


def weights(k=4):
    w = KNN.from_dataframe(FRAME, k=k, silence_warnings=True)
    w.transform = "r"
    return w


def fit_spreg(name, **options):
    options["w"] = weights()
    if name == "NSLX":
        options = {"coords": XY[ORDER], "params": [(5, np.inf, "exponential")]}
    if name.endswith("Endog_Regimes"):
        options |= {"n_clusters": 2, "quorum": 25}
    elif name.endswith("Regimes"):
        options["regimes"] = (XY[ORDER, 0] > XY[:, 0].mean()).astype(int).tolist()
    if name.startswith(("TSLS", "GM_Endog")):
        options |= {"yend": ENDOGENOUS[ORDER], "q": INSTRUMENT[ORDER]}
    return getattr(spreg, name)(y=FRAME["price"], x=pd.DataFrame(FEATURES), **options)


def assert_in_table(column, estimates, std_errors):
    """Hold that each estimate stands in the table, above its own standard error."""
    sections = column.index.get_level_values(0)
    figures = column[~sections.str.contains("impact")].unstack()
    for estimate, std_error in zip(estimates, std_errors, strict=True):
        rows = figures[np.isclose(figures["estimate"].astype(float), estimate)]
        assert len(rows) >= 1
        assert rows["std_error"].iloc[0] == pytest.approx(std_error, nan_ok=True)


CASES = [
    (name, {})
    for library, kind, name in CLASSES
    if library == "spreg" and kind is not Kind.PANEL
]
CASES += [
    (f"{stem}_Regimes", {"regime_err_sep": True})
    for stem in ("GM_Error", "GM_Error_Het", "ML_Error")
]
CASES += [("GM_Combo_Regimes", {"regime_err_sep": True, "regime_lag_sep": True})]


# That class cuts the weights at the borders of the regimes that it finds.
@pytest.mark.filterwarnings("ignore:The models 'GM_Lag_Endog_Regimes'")
@pytest.mark.parametrize(("name", "options"), CASES, ids=str)
def test_spregs_estimates_and_errors(name, options):
    model = fit_spreg(name, **options)
    table = compare({name: model}, w=weights())
    own = model.output.reindex(columns=["coefficients", "std_err"]).astype(float)
    assert_in_table(table[name], own["coefficients"], own["std_err"])


@pytest.mark.parametrize("name", [row[2] for row in CLASSES if row[0] == "statsmodels"])
def test_statsmodels_estimates_and_errors(name):
    results, _ = fit_statsmodels(name)
    count = results.model.exog.shape[1]
    column = compare({name: results}, w=LINKS)[name]
    assert_in_table(column, results.params[:count], results.bse[:count])


def test_names_make_no_spillover_and_rows_keep_their_neighbours():
    ols = fit_spreg("OLS", spat_diag=True, moran=True)
    lag = fit_spreg("ML_Lag")
    table = compare({"OLS": ols, "lag": lag}, w=weights())
    moran = table.loc[("Residual tests", "Moran's I", "statistic"), "OLS"]
    assert moran == pytest.approx(ols.moran_res[0])
    assert table.loc["Dependence", "OLS"].isna().all()
    totals = table.loc[("Total impact", "rho", "estimate")]
    assert totals["OLS"] == pytest.approx(ols.betas[1, 0])
    assert totals["lag"] == pytest.approx(lag.betas[1, 0] / (1 - lag.rho))


def test_decay_rates_are_no_impacts():
    models = {"NSLX": fit_spreg("NSLX"), "lag": fit_spreg("ML_Lag")}
    assert compare(models, w=weights()).loc["Total impact", "NSLX"].isna().all()


@pytest.mark.filterwarnings("ignore::UserWarning")  # that it has no weights
def test_an_ols_borrows_no_weights_that_the_table_disagrees_on():
    frame = FRAME.drop(columns="price")
    models = {
        k: ClusterRegression(dependence="lag", w=k).fit(frame, FRAME["price"])
        for k in (3, 9)
    }
    table = compare({"OLS": fit_spreg("OLS"), **models})
    assert table.loc[("Residual tests", "Moran's I"), "OLS"].isna().all()
