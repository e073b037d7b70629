from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skspatial import SpecificationSearch
from skspatial.scan import _base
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
