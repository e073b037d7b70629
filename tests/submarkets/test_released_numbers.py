"""Each way of fitting keeps the numbers that commit f301f34 gave."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial.datasets import make_market
from skspatial.submarkets._regression import market_of

SALES = make_market(800, 20, surface="planted", noise=0.15, random_state=0)
X, Y = SALES[["log_area", "quality", "zone", "geometry"]], SALES["log_price"]
PLAN = X["log_area"] + np.random.default_rng(0).normal(0, 0.2, len(X))


def digest(values):
    """Reduce an array to one number that every entry, and its place, affects."""
    values = np.nan_to_num(np.ravel(values).astype(float))
    return np.abs(values) @ np.linspace(1, 2, len(values))


def regression_numbers(options):
    frame = X.assign(plan=PLAN) if "instruments" in options else X
    model = FunctionalRegression(zones="zone", **options).fit(frame, Y)
    unseen = frame[:5].assign(zone=-1)
    market = market_of(model)
    unwidened = model.slope_errors_ / market["widening"][market["varying"]]
    parts = [model.slopes_, unwidened, model.predict(unseen)]
    parts.append([model.bandwidth_, model.n_components_, model.first_stage_ or 0])
    if model.cv_results_ is not None and not market["shrunk"]:
        # Rounding rules the candidates whose fits blow up, so take the best ones.
        for column in ("rmse", "penalized_rmse"):
            parts.append(model.cv_results_[column].nsmallest(10))
    return [digest(part) for part in parts]


def submarket_numbers(options):
    model = FunctionalSubmarkets(zones="zone", n_bootstrap=0, **options).fit(X, Y)
    table = model.submarkets_.loc[:, :"typical_price"]
    widening = market_of(model.regression_)["widening"]
    table[["slope_log_area_error", "slope_quality_error"]] /= widening
    parts = [model.zones_, table, model.linkage_[:, 2]]
    if model.cv_results_ is not None:
        parts.append(model.cv_results_["rmse"])
    return [digest(part) for part in parts]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [15.7997, 2.99422, 53.5971, 15.2969]),
        ({"w": 4}, [15.0635, 3.84986, 53.5768, 50.0]),
        ({"bandwidth": 0.2}, [15.9166, 2.68016, 53.6281, 13.7, 2.55537, 2.57875]),
        ({"n_components": 3}, [16.4629, 1.51941, 53.6382, 4.74639, 2.09099, 2.09882]),
        (
            {"w": 4, "n_components": 3},
            [16.8669, 1.33691, 53.5489, 5.5, 1.54968, 1.55548],
        ),
        (
            {"varying": "log_area", "method": "sieve", "n_components": 8},
            [4.97365, 3.46757, 53.8445, 12.2464],
        ),
        (
            {"varying": "log_area", "instruments": "plan"},
            [13.4632, 2.71801, 53.5717, 3923.12],
        ),
    ],
)
def test_slopes_keep_their_numbers(options, expected):
    assert_allclose(regression_numbers(options), expected, rtol=2e-5)


def test_endogenous_weights_keep_their_numbers():
    """The first-stage F has four digits, and the slopes have six.

    Eight smooth instruments nearly span the pooled one, so their cross products have a
    condition number of 1e12. Another BLAS, or another order of the rows, moves the F
    between 895.79 and 895.86.
    """
    found = regression_numbers({"varying": "log_area", "w": 4, "endogenous_w": True})
    with_first_stage = found.pop(3)
    assert with_first_stage == pytest.approx(1796.73, rel=2e-4)
    assert_allclose(found, [14.4977, 1.59521, 53.5691, 2.62072, 2.62283], rtol=2e-5)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"contiguous": False}, [1601.89, 1380.02, 9.64578, 5.56437]),
        (
            {},
            [1600.08, 1398.38, 10.1339, 5.58627],
        ),
        ({"criterion": "both", "contiguous": "rook"}, [1542.34, 1184.62, 76.526]),
        ({"criterion": "difference", "contiguous": False}, [1549.53, 1166.45, 54.8055]),
    ],
)
def test_submarkets_keep_their_numbers(options, expected):
    assert_allclose(submarket_numbers(options), expected, rtol=2e-5)
