import contextlib
import io

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    SpecificationSearch,
    SpregRegressor,
    compare,
    diagnose,
)
from tests.lag.samples import SPREG, market
from tests.simulations.scan import as_libpysal

X, Y, LINKS = market(150, lambda x, y: 0.4)
W = as_libpysal(LINKS)
NAMES = ["area", "age"]
SPATIAL = ("Residual tests", "Moran's I", "statistic")


def ours(y=Y, **params):
    return ClusterRegression(**params).fit(X, y)


def theirs(name, *arguments, **options):
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        model = getattr(spreg, name)
        return model(
            Y[:, None], X[NAMES].to_numpy(), *arguments, w=W, name_x=NAMES, **options
        )


def test_every_figure_is_the_models_own():
    model = ours(dependence="lag", durbin=True)
    column = compare({"Durbin": model})["Durbin"]
    for section, term in [("Coefficients", "W_age"), ("Dependence", "rho")]:
        for statistic in ("estimate", "std_error"):
            assert column[section, term, statistic] == model.params_[statistic][term]
    impacts = model.impacts(std_errors=True).loc["area"]
    assert column["Indirect impact", "area", "estimate"] == impacts["indirect"]
    assert column["Total impact", "area", "std_error"] == impacts["total_std_error"]
    assert column["Fit", "Log-likelihood", ""] == model.loglik_
    assert column["Fit", "AIC", ""] == pytest.approx(model.aic_)
    assert column["Fit", "Rows", ""] == 150
    assert column["Fit", "Parameters", ""] == 6
    found = diagnose(model, X, scan_params={"permutations": 19})
    assert column[SPATIAL] == pytest.approx(found.table["statistic"]["Moran's I"])


@pytest.mark.filterwarnings("ignore:Method 'bounded'")
@pytest.mark.parametrize(
    ("name", "dependence", "lags"),
    [
        ("OLS", None, 0),
        ("ML_Lag", "lag", 0),
        ("ML_Error", "error", 0),
        ("ML_Lag", "lag", 1),
        ("ML_Error", "error", 1),
    ],
)
def test_spregs_model_and_ours_fill_the_same_rows_alike(name, dependence, lags):
    models = {
        "spreg": theirs(name, slx_lags=lags),
        "ours": ours(dependence=dependence, durbin=bool(lags), **SPREG),
    }
    table = compare(models, W).drop("Residual tests")
    assert table.notna().all(axis=None)
    table = table.drop("pvalue", level="statistic")  # far tails magnify any gap
    assert_allclose(table["spreg"], table["ours"], rtol=0.02 if name == "OLS" else 2e-3)


def test_three_estimators_of_the_lag_model_agree_on_rho_and_the_likelihood():
    table = compare(
        {
            "cluster": ours(dependence="lag", **SPREG),
            "expansion": ExpansionSLM(degree=0, **SPREG).fit(X, Y),
            "spreg": SpregRegressor("ML_Lag").fit(X, Y),
        }
    )
    for row in [("Dependence", "rho", "estimate"), ("Fit", "AIC", "")]:
        assert_allclose(table.loc[row], table.loc[row, "cluster"], rtol=1e-4)


def test_sections_come_in_order_and_what_a_model_lacks_is_blank():
    table = compare(
        {"error": ours(dependence="error"), "bent": ours(dependence="lag", curves=True)}
    )
    assert list(table.index.unique("section")) == [
        "Coefficients",
        "Curves",
        "Dependence",
        "Direct impact",
        "Indirect impact",
        "Total impact",
        "Fit",
        "Residual tests",
    ]
    assert not table.index.unique("term").str.contains("bend").any()
    assert table.loc["Curves", "error"].isna().all()
    assert table.loc["Indirect impact", "error"].isna().all()
    assert "Direct impact" not in compare({"error": ours(dependence="error")}).index


def test_the_aic_counts_each_further_variance():
    sides = X.assign(side=X.geometry.x > 0.5)
    model = ClusterRegression(dependence="lag", variance_groups="side").fit(sides, Y)
    fit = compare({"groups": model}).loc["Fit", "groups"].droplevel("statistic")
    assert fit["Parameters"] == 5
    assert fit["AIC"] == pytest.approx(10 - 2 * model.loglik_)


def test_a_moments_fit_has_no_likelihood():
    table = compare({"GM": theirs("GM_Error"), "ML": ours(dependence="error")})
    assert np.isnan(table.loc[("Fit", "AIC", ""), "GM"])
    assert table.loc[("Dependence", "lambda", "estimate")].notna().all()


def test_a_search_stands_for_its_last_model():
    search = SpecificationSearch(w=5, remedies=["lag"], random_state=0).fit(X, Y)
    table = compare({"search": search, "lag": ours(dependence="lag")})
    estimates = table.xs("estimate", level=-1)
    assert_allclose(estimates["search"], estimates["lag"])


@pytest.mark.parametrize(
    ("other", "problem"),
    [
        (lambda: ours(2 * Y, dependence="lag"), "different responses"),
        (
            lambda: ClusterRegression(dependence="lag").fit(X[:100], Y[:100]),
            "explain 150 and 100 rows",
        ),
    ],
)
def test_likelihoods_of_other_rows_or_responses_are_refused(other, problem):
    models = {"first": ours(dependence="lag"), "second": other()}
    with pytest.raises(ValueError, match=f"'first' and 'second'.*{problem}"):
        compare(models)
    assert "AIC" not in compare(models, likelihoods=False).index.unique("term")


def test_the_order_of_the_rows_is_no_difference():
    backwards = ClusterRegression(dependence="lag").fit(X[::-1], Y[::-1])
    table = compare({"forwards": ours(dependence="lag"), "backwards": backwards})
    assert_allclose(table["forwards"], table["backwards"], rtol=1e-5, atol=1e-9)


def test_weights_are_borrowed_only_if_they_fit():
    lag = theirs("ML_Lag")
    borrowed = compare({"spreg": lag, "ours": ours(dependence="error")})
    assert borrowed.loc[SPATIAL, "spreg"] == pytest.approx(
        compare({"spreg": lag}, W).loc[SPATIAL, "spreg"]
    )
    with pytest.warns(UserWarning, match="spreg.* keep no weights"):
        table = compare({"spreg": lag, "ours": ours(dependence="error", w=9)})
    assert np.isnan(table.loc[SPATIAL, "spreg"])
    assert "Total impact" not in table["spreg"].dropna().index


@pytest.mark.parametrize(
    ("models", "w", "message"),
    [
        ([], None, "must be a dict"),
        ({}, None, "must be a dict"),
        ({"a": LinearRegression()}, None, "'a' cannot be compared.*LinearRegression"),
        ({"a": ClusterRegression()}, None, "'a' cannot be compared.*not fitted"),
        ({"a": ClusterRegression().fit(X, Y)}, "queen", "is a rule"),
    ],
)
def test_what_cannot_be_compared_is_named(models, w, message):
    with pytest.raises(ValueError, match=message):
        compare(models, w)


def test_the_table_goes_to_latex_and_excel(tmp_path):
    table = compare({"OLS": ours(), "Durbin": ours(dependence="lag", durbin=True)})
    assert r"W\_age" in table.to_latex(escape=True, na_rep="", float_format="%.3f")
    table.to_excel(tmp_path / "models.xlsx")
    again = pd.read_excel(tmp_path / "models.xlsx", index_col=[0, 1, 2])
    assert_allclose(again, table)


def test_spregs_regressor_names_its_lags_as_spreg_does():
    model = SpregRegressor("OLS", model_params={"slx_lags": 2}).fit(X, Y)
    terms = compare({"SLX": model}).loc["Coefficients"].index.unique("term")
    assert list(terms) == ["intercept", *NAMES, "W_area", "W_age", "W2_area", "W2_age"]
