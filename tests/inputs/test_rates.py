"""Rates of small counts are refused, and other sparse values are not."""

import numpy as np
import pandas as pd
import pytest

from skspatial import NormalScan

SCAN = NormalScan(coords=("x", "y"), permutations=9)


def town(rng):
    X = pd.DataFrame(rng.uniform(size=(300, 2)), columns=["x", "y"])
    return X.assign(people=rng.lognormal(6, 1, 300).round())


@pytest.mark.parametrize("risk", [0.0005, 0.002, 0.01])
def test_rates_of_small_counts_are_refused(risk):
    rng = np.random.default_rng(0)
    X = town(rng)
    rates = 1e5 * rng.poisson(risk * X["people"]) / X["people"]
    with pytest.raises(ValueError, match="small counts divided by column 'people'"):
        SCAN.fit(X, rates.round(1))


def test_losses_that_are_mostly_zero_are_no_rates():
    rng = np.random.default_rng(0)
    for _ in range(30):
        losses = (rng.random(300) > 0.7) * rng.exponential(size=300)
        assert SCAN.fit(town(rng), losses).statistic_ > 0
