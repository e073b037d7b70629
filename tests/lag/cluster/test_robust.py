"""Standard errors and joint tests that allow for uneven noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan

from skspatial import ClusterRegression, ExpansionSLM, compare
from tests.lag.samples import market
from tests.simulations import reml as simulation

X, Y, _ = market()


@pytest.mark.parametrize(
    ("dependence", "noise", "name"),
    [("lag", "by size", "slope"), ("error", "noisy district", "dependence")],
)
def test_intervals_cover_where_classical_ones_do_not(dependence, noise, name):
    found = simulation.intervals(dependence, noise, "normal", 60, n=200)
    assert found[f"{name}, ML"] <= 0.85 < found[f"{name}, default"]


@pytest.mark.parametrize("model", [ClusterRegression(dependence="lag"), ExpansionSLM()])
def test_cov_type_moves_every_standard_error_and_no_estimate(model):
    tables = []
    for cov_type in ("robust", "classical"):
        params = model.set_params(cov_type=cov_type).fit(X, Y).params_
        assert params.columns.tolist() == ["estimate", "std_error", "z", "pvalue"]
        assert_allclose(params["std_error"] ** 2, model.covariance_.diagonal())
        table = compare({"model": model})["model"]
        error = params.loc["area", "std_error"]
        assert table["Coefficients", "area", "std_error"] == error
        assert f"{error:.5g}" in model.summary()
        assert ("uneven noise" in model.summary()) == (cov_type == "robust")
        tables.append(table.sort_index().loc[:, :, ["estimate", "std_error"]])
    robust, classical = tables
    is_error = robust.index.get_level_values(2) == "std_error"
    assert ((robust != classical) == is_error).all()


def test_the_test_of_two_groups_has_satterthwaites_degrees_of_freedom():
    is_few = np.arange(150) < 6
    model = ClusterRegression(mean_groups="few")
    test = model.fit(X[[]].assign(few=is_few), Y).tests_.loc["Chow"]
    welch = stats.ttest_ind(Y[is_few], Y[~is_few], equal_var=False)
    assert test["statistic"] == pytest.approx(welch.statistic**2)
    df = (1 / 6 + 1 / 144) ** 2 / (1 / 6**3 + 1 / 144**3)
    assert test["pvalue"] == pytest.approx(stats.f.sf(test["statistic"], 1, df))


def test_the_test_of_equal_variances_is_koenkers():
    third = np.arange(150) % 3
    model = ClusterRegression(variance_groups="third")
    test = model.fit(X[[]].assign(third=third), Y).tests_.loc["Equal variances"]
    dummies = np.column_stack([np.ones(150), third == 1, third == 2])
    expected = het_breuschpagan(Y - Y.mean(), dummies, robust=True)[:2]
    assert_allclose([test["statistic"], test["pvalue"]], expected)
