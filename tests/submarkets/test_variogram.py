import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial import FunctionalRegression
from skspatial.submarkets._regression import market_of
from skspatial.submarkets._slopes.sums import ZoneData
from skspatial.submarkets._slopes.variogram import ZoneGrid
from tests.simulations import submarkets as simulation
from tests.submarkets import naive

COORDS = ("east", "north")


def fit(world, n=800, **options):
    X, y, _ = simulation.related_market(world, n, np.random.default_rng(0))
    return FunctionalRegression(coords=COORDS, **options).fit(X, y), X, y


def test_the_grid_sums_each_zones_pairs_by_the_distance_of_their_cells():
    rng = np.random.default_rng(0)
    zone = np.repeat([0, 1], [20, 12])
    xy = rng.normal(size=(32, 2)) * (1 + 9 * zone[:, None])
    first, second = rng.normal(size=(2, 32))
    grid = ZoneGrid(ZoneData.build(xy, zone, np.arange(2)))

    expected = np.zeros(2 * 8**2 + 1)
    for rows in (np.arange(20), np.arange(20, 32)):
        offsets = xy[rows] - xy[rows].mean(axis=0)
        cells = np.round(2 * offsets / np.hypot(*offsets.T).mean()).clip(-4, 4)
        for i, own in zip(rows, cells, strict=True):
            for j, other in zip(rows, cells, strict=True):
                expected[int(((own - other) ** 2).sum())] += first[i] * second[j]
    assert_allclose(grid.products(first, second), expected, atol=1e-12)


@pytest.mark.parametrize("world", ["autoregressive", "exponential"])
def test_the_widening_is_near_that_of_every_pair_at_its_exact_distance(world):
    model, X, y = fit(world, zones=12)
    xy, x = X[list(COORDS)].to_numpy(), X[["x", "control"]].to_numpy()
    expected = naive.widening(xy, model.zone_labels_, x, y)
    widening = market_of(model)["widening"]
    assert expected > 1.5
    assert widening[0] == pytest.approx(expected, rel=0.1)
    assert f"up to {widening.max():.1f} times" in " ".join(model.summary().split())


def test_independent_errors_widen_nothing():
    model, _, _ = fit("uneven")
    assert_allclose(market_of(model)["widening"], 1, atol=0.03)
    assert "related" not in model.summary()


def test_the_errors_ignore_row_order_and_units():
    model, X, y = fit("smooth")
    moved = X.assign(east=1e3 * X["east"] + 5e5, north=1e3 * X["north"], x=7 * X["x"])
    other = FunctionalRegression(coords=COORDS).fit(moved[::-1], 7 * y[::-1])
    assert_allclose(other.slope_errors_["x"], model.slope_errors_["x"], rtol=1e-6)


def test_intervals_cover_when_neighbours_errors_are_related():
    found = simulation.related_coverage("autoregressive", "default", 400, 30)
    assert found["unwidened"] < 0.8
    assert min(found["mean slope"], found["control"], found["zones"]) >= 0.8
    assert found["slopes vary"] < 0.2
