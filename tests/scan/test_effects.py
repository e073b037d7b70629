import numpy as np
import pytest
from scipy import stats

from skspatial import NormalScan, VarianceScan
from skspatial.scan._statistics.effects import Bars, corrected_z
from tests.simulations.effects import cluster_coverage
from tests.stored.reading import read_stored, stored_estimators

RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(400, 2))
NOISE = RNG.normal(size=400)
HIGH, LOW = (np.hypot(*(XY - centre).T) < 0.2 for centre in (0.25, 0.75))
COLUMNS = ["effect_lower", "effect", "effect_upper"]


@pytest.mark.parametrize("z", [5, 5.5, 9])
def test_the_corrected_z_is_the_mean_that_makes_the_seen_one_the_median(z):
    estimate, lower, upper = corrected_z(z, Bars(4, 4))
    draws = np.abs(stats.norm.ppf(np.linspace(0, 1, 200_001)[1:-1]) + estimate)
    assert np.median(draws[draws > 3.5]) == pytest.approx(z - 0.5, abs=0.005)
    assert 0 <= lower < estimate < z < upper


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("secondary", ["baseline", "iterative", "hierarchical"])
def test_effects_lie_between_nothing_and_the_contrast(secondary, robust):
    options = {"robust": robust, "secondary": secondary, "max_cluster_size": 0.2}
    options |= {"permutations": 99, "random_state": 0}
    means = NormalScan(**options).fit(XY, NOISE + 1.5 * HIGH - 1.5 * LOW)
    spreads = VarianceScan(**options).fit(XY, NOISE * np.where(HIGH, 3, 1))
    assert means.n_clusters_ >= 2
    for scan, nothing in ((means, 0), (spreads, 1)):
        table = scan.clusters_
        assert (np.diff(table[COLUMNS]) >= 0).all()
        shares = (table["effect"] - nothing) / (table["contrast"] - nothing)
        assert shares.between(0, 1).all()
        assert shares[0] > 0.7


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
@pytest.mark.parametrize(("cls", "nothing"), [(NormalScan, 0), (VarianceScan, 1)])
def test_an_interval_leaves_out_nothing_exactly_at_five_percent(cls, nothing, alpha):
    rng = np.random.default_rng(0)
    scan = cls(permutations=99, alpha=alpha, secondary=None, random_state=rng)
    found = []
    for strength in np.linspace(0, 1.2, 40):
        noise = rng.normal(size=400)
        y = noise + strength * HIGH * (noise if cls is VarianceScan else 1)
        lower, _, upper = scan.fit(XY, y).clusters_.loc[0, COLUMNS]
        assert (lower <= nothing <= upper) == (scan.pvalue_ > 0.05)
        found.append(scan.pvalue_ <= 0.05)
    assert 0.2 < np.mean(found) < 0.8


def test_a_cluster_of_chance_has_no_effect():
    scan = NormalScan(random_state=0).fit(XY, NOISE)
    lower, effect, upper = scan.clusters_.loc[0, COLUMNS]
    assert scan.pvalue_ > 0.05
    assert lower <= effect == 0 <= upper


def test_effects_are_in_the_units_of_y():
    scan = NormalScan(permutations=99, random_state=0)
    effects = scan.fit(XY, NOISE + HIGH).clusters_[COLUMNS].to_numpy()
    scaled = scan.fit(XY, 7 + 1000 * (NOISE + HIGH)).clusters_[COLUMNS].to_numpy()
    assert scaled == pytest.approx(1000 * effects, rel=1e-4)


@pytest.mark.parametrize("subject", ["mean", "variance", "counts"])
def test_intervals_cover_the_effect_of_the_rows_reported(subject):
    found = cluster_coverage(subject, "normal", "weak", 300, XY, sizes=(40,))
    assert found["all"] >= 0.85


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_stored_scan_gets_its_first_effect(number):
    first = next(stored_estimators(read_stored(number))).clusters_.loc[0]
    assert 0 < first["effect"] / first["contrast"] < 1
