"""One model of counts has one answer, however it was written."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, PoissonRegressor, TweedieRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skspatial import CountScan, NormalScan, compare, diagnose
from tests.scan.test_counts import DESIGN, PEOPLE, SIZE, SPOT, N, X, overlap

QUICK = {"permutations": 19, "random_state": 0}
RNG = np.random.default_rng(1)
POISSON = sm.families.Poisson()
Binomial = sm.families.Binomial  # an instance keeps the trials of its last model
COUNTS = RNG.poisson(0.02 * PEOPLE * np.exp(0.3 * SIZE + SPOT) * RNG.gamma(8, 1 / 8, N))
TRIALS = RNG.integers(2, 12, N)
YES = RNG.binomial(TRIALS, expit(0.5 * SIZE - 2 + 1.5 * SPOT + RNG.normal(0, 0.5, N)))
NO = TRIALS - YES
TWICE, EACH_TRIAL = np.tile(np.arange(N), 2), np.arange(N).repeat(TRIALS)
OUTCOMES = 1 * (pd.Series(EACH_TRIAL).groupby(EACH_TRIAL).cumcount() < YES[EACH_TRIAL])
FIRST_VISIT = RNG.binomial(COUNTS, 0.5)
VISITS = np.r_[FIRST_VISIT, COUNTS - FIRST_VISIT]
UNPENALISED = PoissonRegressor(alpha=0, tol=1e-8)
SEARCH = GridSearchCV(
    make_pipeline(StandardScaler(), UNPENALISED), {"poissonregressor__alpha": [0]}, cv=2
)


def scan(y, rows=slice(None), estimator=None, settings=None, **at_risk):
    if hasattr(y, "fit"):
        y = y.fit(disp=0)
    table = X.iloc[rows].reset_index(drop=True)
    found = CountScan(estimator=estimator, **QUICK | (settings or {}))
    return found.fit(table, y, **at_risk)


SPELLINGS = {
    "counts": [
        lambda: scan(sm.Poisson(COUNTS, DESIGN, exposure=PEOPLE)),
        lambda: scan(sm.GLM(COUNTS, DESIGN, POISSON, exposure=PEOPLE / 1e5)),
        lambda: scan(sm.GLM(COUNTS, DESIGN, POISSON, offset=np.log(PEOPLE))),
        lambda: scan(sm.GLM(COUNTS / PEOPLE, DESIGN, POISSON, var_weights=PEOPLE)),
        lambda: scan(sm.NegativeBinomial(COUNTS, DESIGN, exposure=PEOPLE)),
        lambda: scan(sm.Poisson(VISITS, DESIGN[TWICE], exposure=PEOPLE[TWICE]), TWICE),
        lambda: scan(COUNTS, estimator=UNPENALISED, exposure=PEOPLE),
        lambda: scan(COUNTS, estimator=SEARCH, exposure=PEOPLE),
        lambda: scan(
            COUNTS, estimator=TweedieRegressor(power=1, alpha=0), exposure=PEOPLE
        ),
    ],
    "one rate": [
        lambda: scan(COUNTS, exposure=PEOPLE),
        lambda: scan(VISITS, TWICE, exposure=PEOPLE[TWICE]),
        lambda: scan(sm.GLM(COUNTS, np.ones(N), POISSON, exposure=PEOPLE)),
    ],
    "successes": [
        lambda: scan(sm.GLM(np.c_[YES, NO], DESIGN, Binomial())),
        lambda: scan(sm.GLM(np.c_[NO, YES], DESIGN, Binomial())),
        lambda: scan(sm.GLM(YES / TRIALS, DESIGN, Binomial(), var_weights=TRIALS)),
        lambda: scan(
            sm.GLM(
                np.repeat([1, 0], N),
                DESIGN[TWICE],
                Binomial(),
                freq_weights=np.r_[YES, NO],
            ),
            TWICE,
        ),
        lambda: scan(sm.Logit(OUTCOMES.to_numpy(), DESIGN[EACH_TRIAL]), EACH_TRIAL),
        lambda: scan(OUTCOMES, EACH_TRIAL, LogisticRegression()),
        lambda: scan(
            OUTCOMES.map({1: "ill", 0: "well"}), EACH_TRIAL, LogisticRegression()
        ),
    ],
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_every_spelling_of_a_model_gives_one_statistic(kind):
    first, *others = (spelling() for spelling in SPELLINGS[kind])
    assert overlap(first) > 0.6
    assert first.dispersion_ > 0
    assert_allclose([each.statistic_ for each in others], first.statistic_, rtol=3e-3)


def test_the_answer_mirrors_when_the_other_outcome_is_counted():
    rare, common = (
        scan(sm.GLM(y, DESIGN, Binomial())) for y in (np.c_[YES, NO], np.c_[NO, YES])
    )
    assert_allclose(rare.null_distribution_, common.null_distribution_, rtol=1e-6)
    assert_array_equal(rare.labels_, common.labels_)
    assert [each.clusters_["direction"][0] for each in (rare, common)] == [
        "high",
        "low",
    ]
    assert common.clusters_["effect_upper"][0] < 1 < rare.clusters_["effect_lower"][0]
    assert common.membership(5)[SPOT].mean() > 0.5


def test_the_label_that_is_a_case_is_named():
    labels = np.where(YES > 0, "ill", "well")
    used = LogisticRegression().fit(DESIGN, YES > 0)
    assert "a case is 'well'" in scan(labels, estimator=used).summary()
    by_formula = smf.glm("y ~ size", X.assign(y=labels), family=Binomial())
    assert "a case is y[ill]" in scan(by_formula).summary()


def test_a_model_that_is_held_back_is_tested_by_its_own_predictions():
    coast = X.assign(coast=1.0 * SPOT)
    design = np.c_[DESIGN, SPOT]
    glm = sm.GLM(COUNTS, design, POISSON, exposure=PEOPLE)
    without = sm.GLM(COUNTS, DESIGN, POISSON, exposure=PEOPLE).fit().fittedvalues
    last_year = UNPENALISED.fit(coast[["size", "coast"]], without / PEOPLE)
    assert not scan(glm).n_clusters_
    for found in (
        CountScan(**QUICK).fit(X, glm.fit_constrained(([0, 0, 1], 0))),
        CountScan(**QUICK).fit(X, glm.fit_regularized(alpha=[0, 0, 100])),
        CountScan(estimator=FrozenEstimator(last_year), **QUICK).fit(
            coast, COUNTS, exposure=PEOPLE
        ),
    ):
        assert overlap(found) > 0.6
        own = without[found.labels_ == 0].sum()
        assert found.clusters_["expected"][0] == pytest.approx(own, rel=0.01)
    penalised = CountScan(estimator=PoissonRegressor(alpha=1), **QUICK)
    assert overlap(penalised.fit(coast, COUNTS, exposure=PEOPLE)) > 0.6


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_what_an_adapter_cannot_give_is_refused_by_name():
    identity = sm.families.Poisson(sm.families.links.Identity())
    anyone = 1 * (YES > 0)
    for model, cause in [
        (
            sm.GLM(COUNTS + 9, np.ones(N), identity, offset=PEOPLE / 100),
            "identity link",
        ),
        (
            sm.GLM(anyone, DESIGN, Binomial(), var_weights=1 + 6 * anyone),
            "class weights",
        ),
        (sm.GLM(COUNTS, DESIGN, POISSON, freq_weights=PEOPLE / 7), "survey weights"),
    ]:
        with pytest.raises(ValueError, match=cause):
            scan(model)
    forest = RandomForestRegressor(3, criterion="poisson")
    with pytest.raises(ValueError, match="CountScan"):
        NormalScan(estimator=forest).fit(X, COUNTS)
    with pytest.raises(ValueError, match="exposure"):
        diagnose(COUNTS / PEOPLE, X, estimator=forest)


def advice(y, **given):
    return diagnose(y, X, scan_params={"permutations": 99}, random_state=0, **given)


def test_the_advice_on_dispersion_minds_what_was_fitted():
    y = np.random.default_rng(2).poisson(
        9 * np.random.default_rng(3).gamma(1 / 3, 3, N)
    )
    glm = sm.GLM(y, DESIGN, POISSON)
    assert advice(y, exposure=np.ones(N)).fault == "overdispersion"
    fixed = advice(sm.GLM(y, DESIGN, sm.families.NegativeBinomial(alpha=1)).fit())
    assert "fixes at 1" in fixed.next_step
    for allowing in (
        glm.fit(scale="X2"),
        glm.fit(cov_type="HC0"),
        sm.NegativeBinomial(y, DESIGN).fit(disp=0),
        sm.GLM(y, DESIGN, sm.families.NegativeBinomial(alpha=4)).fit(),
    ):
        assert advice(allowing).fault == "none"
    even = sm.Poisson(RNG.binomial(20, 0.7, N), DESIGN).fit(disp=0)
    assert "underdispersed" in advice(even).next_step
    assert "underdispersed" in CountScan(**QUICK).fit(X, even).summary()


def test_compare_ranks_only_true_likelihoods_of_one_kind():
    glm = sm.GLM(COUNTS, DESIGN, POISSON, exposure=PEOPLE)
    rates = sm.GLM(COUNTS / PEOPLE, DESIGN, POISSON, var_weights=PEOPLE)
    models = {"true": glm.fit(), "quasi": glm.fit(scale="X2"), "rates": rates.fit()}
    aic = compare(models).loc["Fit", "AIC", ""]
    assert aic["true"] == pytest.approx(models["true"].aic)
    assert aic[["quasi", "rates"]].isna().all()
    with pytest.raises(ValueError, match="a density and a probability"):
        compare({"Poisson": models["true"], "OLS": sm.OLS(COUNTS, DESIGN).fit()})
