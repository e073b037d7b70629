import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial.datasets import make_market
from skspatial.submarkets._regression import market_of
from tests.simulations import submarkets as simulation
from tests.simulations.submarkets import COLUMNS, FEATURES, OPTIONS
from tests.stored.reading import read_stored, stored_estimators
from tests.submarkets import naive

SALES = make_market(1200, 16, surface="planted", random_state=0)
X, Y = SALES[COLUMNS], SALES["log_price"]


def submarkets(X=X, y=Y, **options):
    usual = OPTIONS | {"n_submarkets": 3, "n_bootstrap": 0}
    return FunctionalSubmarkets(**usual | options).fit(X, y)


def words(model, **options):
    return " ".join(model.summary(**options).split())


def first_row(model, **options):
    lines = model.summary(**options).splitlines()
    return next(line for line in lines if line.startswith("0 ")).split()


def test_params_equal_the_dense_twins_mean_slope_and_controls():
    zone, area = SALES["zone"].to_numpy(), SALES["log_area"].to_numpy()
    kernel = naive.kernel(SALES.get_coordinates().to_numpy(), zone, 0.2)
    basis = naive.profiles(area, zone, kernel, 3)
    design = naive.design(area, SALES[["quality", "age"]], zone, basis)
    beta, covariance, _ = naive.least_squares(design, Y.to_numpy())
    loadings = np.zeros((3, len(beta)))
    loadings[0, :4] = basis[zone].mean(axis=0)
    loadings[[1, 2], [4, 5]] = 1

    model = FunctionalRegression(bandwidth=0.2, n_components=3, **OPTIONS).fit(X, Y)
    std_errors = np.sqrt(np.diag(loadings @ covariance @ loadings.T))
    std_errors *= market_of(model)["widening"]
    z = loadings @ beta / std_errors
    assert list(model.params_.index) == FEATURES
    assert model.params_["varying"].tolist() == [True, False, False]
    assert_allclose(
        model.params_[["estimate", "std_error", "z", "pvalue"]].T,
        [loadings @ beta, std_errors, z, stats.chi2.sf(z**2, 1)],
        rtol=1e-3,
    )


def test_the_intervals_of_params_cover():
    assert np.mean(list(simulation.params_coverage("waves", 15, 1500).values())) >= 0.85


def test_submarkets_params_are_the_summarys_slopes():
    model = submarkets()
    area = model.params_.xs("log_area", level="feature")
    assert_allclose(area["estimate"], model.submarkets_["slope_log_area"])
    assert_allclose(area["std_error"], model.submarkets_["slope_log_area_error"])
    controls = model.params_.loc[2].query("not varying")
    assert_allclose(controls["estimate"], model.regression_.coef_)
    assert_allclose(controls["std_error"], model.regression_.coef_errors_)


def test_a_slope_that_is_fixed_at_zero_has_no_test():
    model = FunctionalRegression(method="sieve", n_components=0, **OPTIONS).fit(X, Y)
    assert model.params_["pvalue"].isna().tolist() == [True, False, False]


def test_the_median_shows_a_dear_centre_that_a_distance_hides_from_the_price():
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(1000, 2))
    frame = pd.DataFrame({"distance": xy[:, 0], "zone": (xy[:, 0] * 4).astype(int)})
    central = xy[:, 0] < 0.25
    y = np.where(central, 14 - 6 * xy[:, 0], 12) + rng.normal(0, 0.05, 1000)
    model = FunctionalSubmarkets(criterion="value", n_submarkets=2, zones="zone")
    table = model.fit(frame, y, geometry=xy).submarkets_
    assert table["typical_price"][1] < 11.2  # the centre's, far from the centre
    assert_allclose(table["median_y"], [np.median(y[~central]), np.median(y[central])])
    median = table["median_y"][0]
    assert first_row(model)[-2] == f"{median:.2f}"


def test_places_name_each_submarket_and_are_matched_by_label():
    model = submarkets()
    towns = pd.Series(np.array(["Ash", "Birch", "Cedar"])[model.labels_], X.index)
    towns[(model.labels_ == 0) & (X.index % 5 < 2)] = "Alder"
    assert first_row(model, places=towns[::-1])[1:3] == ["Ash,", "Alder"]
    assert "<td>Cedar</td>" in model.summary(places=list(towns)).html
    assert "places" in model.summary(places=towns)
    assert "places" not in model.summary()
    with pytest.raises(ValueError, match="places"):
        model.summary(places=list(towns[:5]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", [1, 2])
def test_stored_models_gain_params_and_medians(number):
    estimators = stored_estimators(read_stored(number))
    model = next(e for e in estimators if isinstance(e, FunctionalSubmarkets))
    assert (model.criterion, model.contiguous) == ("both", False)
    medians = pd.Series(model._market["y"]).groupby(model.labels_).median()
    assert_allclose(model.submarkets_["median_y"], medians)
    area = model.params_.xs("area", level="feature")
    assert_allclose(area["estimate"], model.submarkets_["slope_area"])
    slopes = model.regression_.slopes_.loc[model.regression_.zone_labels_]
    assert_allclose(model.regression_.params_["estimate"], slopes.mean())
    assert "Ash" in model.summary(places=["Ash"] * len(model.labels_))
    assert_frame_equal(pickle.loads(pickle.dumps(model)).params_, model.params_)


def test_verbose_shows_each_long_step_and_nothing_else_prints(capsys):
    submarkets(n_submarkets="auto", n_bootstrap=2)
    assert capsys.readouterr() == ("", "")
    submarkets(n_submarkets="auto", n_bootstrap=2, verbose=True)
    shown = capsys.readouterr().err
    assert all(step in shown for step in ("Bandwidths", "Folds", "Stability"))
    FunctionalRegression(n_components=2, verbose=True, **OPTIONS).fit(X, Y)
    assert "Bandwidths" in capsys.readouterr().err


def test_the_regressions_summary_has_its_numbers():
    model = FunctionalRegression(**OPTIONS).fit(X, Y)
    slopes = model.slopes_["log_area"].quantile([0, 0.5, 1])
    text = words(model)
    assert f"Residual RMSE {simulation.rms(model.residuals_):.5g}" in text
    assert "log_area {:.5g} {:.5g} {:.5g}".format(*slopes) in text
    assert f"age {model.coef_[1]:.5g}" in text
    assert "Method shrinkage" in text
    assert "75%" not in text


def test_the_legend_gives_prices_by_value_and_else_the_first_feature():
    def first_entry(model):
        return model.plot().get_legend().get_texts()[0].get_text()

    model = submarkets()
    rows, price = first_row(model)[1:3]
    assert first_entry(model) == f"0: {rows} rows, price {price}"
    model = submarkets(criterion="both")
    mean, slope = model.submarkets_.loc[0, ["mean_log_area", "slope_log_area"]]
    assert first_entry(model).endswith(f"log_area {mean:.3g}, slope {slope:.2g}")


def test_the_papers_criteria_are_said_to_ignore_the_price_level():
    assert "ignores the price level" in words(submarkets(criterion="both"))
    assert "ignores" not in words(submarkets())


@pytest.mark.parametrize("fixed", [{"varying": []}, {"n_components": 0}])
def test_slopes_that_were_held_alike_are_not_said_to_be_found_so(fixed):
    model = submarkets(**fixed)
    assert "no evidence" not in words(model) + words(model.regression_)
    with pytest.warns(UserWarning, match="lets none vary"):
        submarkets(criterion="prices", **fixed)


def test_slopes_that_were_free_and_are_alike_are_said_to_be():
    y = SALES["quadrant"] + np.random.default_rng(0).normal(size=len(X))
    assert "no evidence that the slopes vary" in words(submarkets(y=y))


def test_one_zone_is_named_as_the_cause():
    with pytest.warns(UserWarning, match="only one zone"):
        model = submarkets(X.assign(zone=0), n_submarkets="auto")
    assert "no evidence" not in words(model.regression_)
    with pytest.raises(ValueError, match="one zone"):
        model.plot_dendrogram()


def test_errors_name_the_parameter_at_fault():
    with pytest.raises(ValueError, match="contiguous must link the 16 zones"):
        submarkets(contiguous=sparse.eye_array(5))
    with pytest.raises(ValueError, match="True needs method='kernel'"):
        submarkets(w=4, endogenous_w=True, method="sieve")
    with pytest.raises(ValueError, match="No slope varies"):
        submarkets(varying=[]).regression_.plot()
    with pytest.raises(ValueError, match="y is constant"):
        submarkets(y=0 * Y + 1)
