import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skspatial import ClusterRegression, SpecificationSearch, diagnose
from tests.lag.samples import market
from tests.simulations import search as simulation

QUICK = {"scan_params": {"permutations": 99}, "random_state": 0}


@pytest.mark.parametrize("truth", simulation.TRUTHS)
def test_it_mostly_ends_on_the_true_model(truth):
    assert simulation.endings(truth, 5)["true model"] >= 0.6


def test_the_path_explains_itself_and_the_last_model_can_be_refitted():
    X, y, _ = market(400, lambda x, y: 0.5)
    y = y + 6 * (np.hypot(X.geometry.x - 0.5, X.geometry.y - 0.5) < 0.15)
    search = SpecificationSearch(**QUICK).fit(X, y)
    path = search.path_
    assert len(path) > 2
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
    search = SpecificationSearch(remedies=["mean_groups"], **QUICK).fit(X, y)
    first, last = search.path_["criterion"]
    plain = ClusterRegression().fit(X, y)
    assert first == pytest.approx(len(plain.params_) * np.log(400) - 2 * plain.loglik_)
    (scan,) = search.best_estimator_.scans_
    by_chance = 2 * scan.null_distribution_.mean()
    assert by_chance > np.log(400) + 3
    charge = (len(search.params_) - scan.n_clusters_) * np.log(400)
    assert last == pytest.approx(
        charge + scan.n_clusters_ * by_chance - 2 * search.loglik_
    )


def test_a_term_that_a_later_remedy_makes_needless_is_dropped():
    X, y, _ = market(500, lambda x, y: 0)
    for middle in (0.25, 0.75):
        y = y + 3 * (np.hypot(X.geometry.x - middle, X.geometry.y - middle) < 0.2)
    path = SpecificationSearch(w=5, random_state=0).fit(X, y).path_
    assert path["model"][1] in ("lag", "error")
    assert path["reason"].str.contains("no longer needed").any()
    assert path["model"].iloc[-1].startswith("OLS + cluster")
