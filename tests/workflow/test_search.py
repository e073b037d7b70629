from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skspatial import ClusterRegression, NormalScan, SpecificationSearch, diagnose
from skspatial.scan import _base
from skspatial.workflow._search.remedies import simplifications
from skspatial.workflow._search.specification import Candidate, Specification, criterion
from tests.lag.samples import market
from tests.simulations import search as simulation

QUICK = {"scan_params": {"permutations": 99}, "random_state": 0}


@pytest.mark.parametrize("truth", simulation.TRUTHS)
def test_it_mostly_ends_on_the_true_model(truth):
    assert simulation.endings(truth, 5)["true model"] >= 0.6


def test_the_path_explains_itself_and_the_last_model_can_be_refitted():
    X, y, _ = market(400, lambda x, y: 0.5)
    y = y + 6 * (np.hypot(X.geometry.x - 0.5, X.geometry.y - 0.5) < 0.15)
    with mock.patch.object(_base, "find_clusters", wraps=_base.find_clusters) as scans:
        search = SpecificationSearch(**QUICK).fit(X, y)
    path = search.path_
    assert len(path) > 2
    assert scans.call_count <= 3 * len(path)
    assert path["criterion"].is_monotonic_decreasing
    assert all(
        f"'{after}'" in why
        for why, after in zip(path["reason"], path["model"][1:], strict=False)
    )
    assert set(path["model"]) < set(search.candidates_["model"])
    assert_allclose(
        clone(search.best_estimator_).fit(X, y).predict(X), search.predict(X)
    )
    assert [ax.get_title()[0] for ax in search.plot()] == list(map(str, path.index))
    short = SpecificationSearch(max_steps=1, **QUICK).fit(X, y).path_
    assert short["reason"].iloc[-1].endswith("max_steps=1.")
    assert len(short) == 2


def test_several_weights_are_compared():
    X, y, w = market(400, lambda x, y: 0.6)
    search = SpecificationSearch(w=[1, w, 25], **QUICK).fit(X, y)
    assert search.best_estimator_.w is w
    assert search.path_["w"].iloc[-1] == "w[1]"
    assert {"1", "25"} < set(search.candidates_["w"])
    with pytest.raises(ValueError, match="empty list"):
        SpecificationSearch(w=[]).fit(X, y)


def spotted_market():
    X, y, _ = market(400, lambda x, y: 0.5)
    return X, y + 6 * (np.hypot(X.geometry.x - 0.5, X.geometry.y - 0.5) < 0.15)


def test_the_search_and_diagnose_agree_about_the_same_model():
    X, y = spotted_market()
    search = SpecificationSearch(**QUICK).fit(X, y)
    found = diagnose(search.best_estimator_, X, **QUICK)
    assert_frame_equal(found.table, search.diagnosis_.table)
    assert found.fault == search.diagnosis_.fault
    first = diagnose(ClusterRegression().fit(X, y), X, **QUICK)
    assert_frame_equal(first.table, search.diagnoses_[0].table)


def test_junk_changes_no_choice_and_is_owned_up_to():
    X, y, _ = market(400, lambda x, y: 0.5)
    clean = SpecificationSearch(**QUICK).fit(X, y)
    assert "Outlying" not in clean.summary()
    y = np.array(y)
    y[[5, 50, 150]] -= 100
    with pytest.warns(UserWarning, match=r"Outlying rows \(3 of them\)"):
        search = SpecificationSearch(**QUICK).fit(X, y)
    assert (
        search.path_["model"].tolist()
        == clean.path_["model"].tolist()
        == ["OLS", "lag"]
    )
    assert "Outlying rows" in search.summary()
    assert sorted(search.diagnosis_.outliers["position"]) == [5, 50, 150]
    assert search.best_estimator_.rho_ == pytest.approx(
        clean.best_estimator_.rho_, abs=0.1
    )


def test_the_criterion_is_the_bic_with_a_charge_for_each_cluster():
    X, y = spotted_market()
    plain = ClusterRegression(dependence="lag").fit(X, y)
    bic = len(plain.params_) * np.log(400) - 2 * plain.loglik_
    assert criterion(plain) == pytest.approx(bic)
    scan = NormalScan(permutations=99, random_state=0)
    model = ClusterRegression(mean_groups=scan).fit(X, y)
    count, by_chance = (
        model.scans_[0].n_clusters_,
        model.scans_[0].null_distribution_.mean(),
    )
    assert count > 1
    assert 2 * by_chance > np.log(400) + 3
    slopes = len(model.params_) - count
    expected = slopes * np.log(400) + count * 2 * by_chance - 2 * model.loglik_
    assert criterion(model) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("dependence", "pvalues", "left"),
    [
        ("both", {"rho": 0.5, "lambda": 0.001}, ["error"]),
        ("both", {"rho": 0.001, "lambda": 0.02}, ["lag"]),
        ("both", {"rho": 0.01, "lambda": 0.01}, []),
        ("lag", {"rho": 0.5}, [None]),
        ("error", {"lambda": 0.5}, [None]),
        ("error", {"lambda": 0.001}, []),
    ],
)
def test_the_needless_term_is_the_one_that_is_dropped(dependence, pvalues, left):
    model = SimpleNamespace(params_=pd.DataFrame({"pvalue": {"x": 0.9, **pvalues}}))
    now = Candidate(Specification(dependence, 2), SimpleNamespace(model=model), 0)
    simpler = simplifications(now, 0.025)
    assert simpler == [Specification(term, 2 if term else 0) for term in left]


@pytest.mark.parametrize(("z", "is_doubted"), [(19, True), (-19, True), (21, False)])
def test_only_a_modest_spatial_term_may_be_a_blur_of_regimes(z, is_doubted):
    lag = {"estimate": z / 100, "std_error": 0.01, "pvalue": 0.0}
    model = SimpleNamespace(params_=pd.DataFrame({"rho": lag}).T)
    now = Candidate(
        Specification("lag", mean="dummies"), SimpleNamespace(model=model), 0
    )
    without_lag = [Specification(mean="dummies"), Specification(mean="regimes")]
    assert simplifications(now, 0.025) == (without_lag if is_doubted else [])
