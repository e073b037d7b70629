import geopandas as gpd
import numpy as np
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose, assert_array_equal

from skspatial import datasets
from tests.simulations.tools import standardized

CELLS, W = datasets.make_lattice(100)


@pytest.mark.parametrize(
    ("name", "rows"), [("baltimore", 211), ("columbus", 49), ("berlin", 2203)]
)
def test_loaders_return_geodataframes(name, rows):
    frame = getattr(datasets, f"load_{name}")()
    assert isinstance(frame, gpd.GeoDataFrame)
    assert len(frame) == rows


def test_neighbours_on_regular_lattices_are_one_unit_apart():
    xy = CELLS[["x", "y"]].to_numpy()
    assert_array_equal(
        W.toarray(), np.isclose(np.linalg.norm(xy - xy[:, None], axis=2), 1)
    )
    assert_allclose(CELLS.centroid.get_coordinates(), xy)
    assert (datasets.make_lattice(49, "square")[1] != lat2W(7, 7).sparse).nnz == 0
    with pytest.raises(ValueError, match="square n"):
        datasets.make_lattice(50)


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        ("normal", 0, 1),
        ("chi2(1)", 1, 2),
        ("chi2(2)", 2, 4),
        ("beta", 0.5, 0.125),
        ("lognormal", 1.649, 4.671),
        ("binomial", 1e4, 9e3),
        ("heteroskedastic", 0, 0.5),
        ("chi2(1)+t", 0.5, None),
        ("chi2(2)+t", 1, None),
        ("chi2(2)+t+uniform", 2.5 / 3, None),
    ],
)
def test_error_laws_are_seeded_and_have_their_moments(law, mean, variance):
    errors = datasets.make_errors(100_000, law, random_state=0)
    assert_array_equal(errors, datasets.make_errors(100_000, law, random_state=0))
    assert errors.mean() == pytest.approx(mean, rel=0.02, abs=0.03)
    if variance:
        assert errors.var() == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("process", ["sar", "sem", "sma"])
def test_processes_equal_their_dense_formulas(process):
    mean, errors, rho = np.random.default_rng(0).uniform(size=(3, 100))
    pull = rho[:, None] * standardized(W).toarray()
    spread = (
        np.eye(100) + pull if process == "sma" else np.linalg.inv(np.eye(100) - pull)
    )
    expected = (spread @ mean if process == "sar" else mean) + spread @ errors
    found = datasets.make_dependent(W, process, rho, mean=mean, errors=errors)
    assert_allclose(found, expected)
    even = datasets.make_dependent(W, process, rho, errors=errors, homoskedastic=True)
    assert_allclose(even, spread @ errors / np.sqrt(np.diag(spread @ spread.T)))


def test_patterns_have_the_papers_sizes_and_levels():
    highs = [(datasets.make_variances(CELLS, p) > 0.5).sum() for p in range(1, 7)]
    assert highs == [7, 7, 50, 50, 10, 10]
    assert all(datasets.make_variances(CELLS, p).min() >= 0 for p in (7, 8, 9))
    assert datasets.make_regimes(CELLS, 2, "strong").mean() == 3
    assert set(datasets.make_regimes(CELLS, 4, "low")) == {1.5, 5, 2.5, 3}
    for surface in ("H0", "H1", "H2", "H3", "H6", "H7", "H8"):
        rho = datasets.make_rho_surface(400, surface, random_state=0)
        assert rho.mean() == pytest.approx(0.5, abs=0.06)
    corner = datasets.make_rho_surface(400, "paraboloid")[0]
    assert corner == pytest.approx(0.5 / np.e)


def test_market_has_very_unequal_zones():
    sizes = datasets.make_market(random_state=0)["zone"].value_counts()
    assert (len(sizes), sizes.sum()) == (76, 12467)
    assert sizes.max() > 50 * sizes.min()


def test_smooth_variances_follow_their_formulas():
    cells = [[0, 1], [1, 2], [4, 6]]
    assert_allclose(datasets.make_variances(cells, 7), np.exp([-0.1, 0, -1.25]))
    assert_allclose(datasets.make_variances(cells, 8), [1 / 6, 1 / 3, 1])
    peaks = [0.5 * np.exp(-0.1), 0, 2 * np.exp(-1.25)]
    assert_allclose(datasets.make_variances(cells, 9), peaks)


def test_stepped_variances_and_regimes_lie_where_they_should():
    assert_array_equal(datasets.make_variances(CELLS, 3), np.repeat([0.9, 0.1], 50))
    assert_array_equal(datasets.make_variances(CELLS, 4), np.repeat([0.7, 0.3], 50))
    ellipse = CELLS[datasets.make_variances(CELLS, 5) == 0.9]
    assert np.ptp(ellipse["x"]) > 2 * np.ptp(ellipse["y"])
    assert np.hypot(*(ellipse[["x", "y"]].mean() - CELLS[["x", "y"]].mean())) < 1
    corners = [0, 9, 90, 99]
    assert datasets.make_regimes(CELLS)[corners].tolist() == [2.5, 2.5, 3.5, 3.5]
    assert datasets.make_regimes(CELLS, 4, "strong")[corners].tolist() == [1, 6, 2, 3]


@pytest.mark.parametrize(
    ("surface", "rho"),
    [
        ("H3", 0.2),
        ("H4", 0.3),
        ("H5", np.exp(-1.5)),
        ("H6", 0.5 + 0.6 * np.exp(-1.5)),
        ("H7", (np.sin(1.2) + 1) / 2),
        ("H8", (np.sin(0.3) * np.sin(1.2) + 1) / 2),
    ],
)
def test_rho_one_cell_east_and_two_north_of_the_middle(surface, rho):
    assert datasets.make_rho_surface(25, surface, rho=0.3)[23] == pytest.approx(rho)


@pytest.mark.parametrize("surface", ["concentric", "trend", "waves", "planted"])
def test_a_market_without_noise_follows_its_stated_truth(surface):
    sales = datasets.make_market(400, 8, surface=surface, noise=0, random_state=0)
    rest = sales.eval("log_price - slope * log_area - 0.1 * quality + 0.05 * age")
    assert rest.groupby(sales["zone"]).std().max() < 1e-12
    assert sales["slope"].between(-0.7, -0.15).all()
    assert sales["slope"].nunique() == (2 if surface == "planted" else 8)
