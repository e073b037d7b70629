import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.linear_model import LinearRegression

from skspatial import ClusterRegression, SlopeScan, SpecificationSearch, diagnose
from tests.scan import naive
from tests.simulations.tools import least_squares

N = 600
RNG = np.random.default_rng(0)
XY = RNG.uniform(size=(N, 2))
AREA, AGE, NOISE = RNG.normal(size=(3, N))
X = gpd.GeoDataFrame({"area": AREA, "age": AGE}, geometry=gpd.points_from_xy(*XY.T))
DISTRICT = np.hypot(*(XY - 0.3).T) < 0.25
SOUND = 2 * AREA - 0.5 * AGE + NOISE
TILTED = SOUND + 1.5 * DISTRICT * AREA
QUICK = {"permutations": 99, "random_state": 0}
DIAGNOSE = {"scan_params": {"permutations": 199}, "random_state": 0}


def twin_scores(y, x, xy):
    """x has two values, so it gets no curve."""
    nearest = cdist(xy, xy).argsort(axis=1)[:, 1:]

    def local(values, count):
        return np.array([values[rows[:count]].mean() for rows in nearest])

    gaps = (x - local(x, 20)) / x.std()
    lever = np.tanh(gaps / np.sqrt(local(gaps**2, 50) + 0.1 * np.mean(gaps**2)))
    lever -= local(lever, 20)

    design = np.column_stack([np.ones(len(x)), x])
    left = least_squares(design, y)
    left -= np.median(left)
    scores = least_squares(design, np.tanh(left / np.sqrt(np.mean(left**2))))
    shared = local(scores, 5) - local(scores, 20)
    gaps = least_squares(shared[:, None], scores - local(scores, 20))
    squares = (gaps - local(gaps, 10)) ** 2
    return lever * np.tanh(gaps / np.sqrt(local(squares, 50) + squares.mean() / 10) / 2)


def test_the_statistic_equals_its_twin():
    xy, x = XY[:120], 1.0 * (AREA[:120] > 0)
    y = NOISE[:120] + 2 * x * DISTRICT[:120]
    scan = SlopeScan(feature=2, coords=(0, 1), **QUICK).fit(np.c_[xy, x], y)
    masks = np.array(list(naive.windows(cdist(xy, xy), 20, 60)))
    statistic, rows = naive.scan(naive.mean_score, twin_scores(y, x, xy), masks)
    assert scan.statistic_ == pytest.approx(statistic)
    assert_array_equal(scan.members_[0], rows)


@pytest.mark.parametrize("search", ["exact", "multiscale"])
def test_a_district_is_found_with_its_slope_in_the_features_units(search):
    scan = SlopeScan(feature="area", estimator=LinearRegression(), search=search)
    scan.set_params(**QUICK).fit(X.assign(area=10 * AREA), TILTED)
    first = scan.clusters_.iloc[0]
    assert scan.n_clusters_ == 1
    assert np.mean((scan.labels_ == 0) == DISTRICT) > 0.93
    assert first["direction"] == "high"
    assert first["effect_lower"] < 0.15 < first["effect_upper"]
    assert_allclose(scan.transform(X)[:, 0], AREA * (scan.labels_ == 0))
    assert scan.score(X.assign(area=10 * AREA), TILTED) > 0


def test_boosting_is_scanned_along_its_prediction():
    boosting = HistGradientBoostingRegressor(max_iter=30, max_depth=3)
    scan = SlopeScan(estimator=boosting, **QUICK).fit(X, TILTED)
    assert np.mean((scan.labels_ == 0) == DISTRICT) > 0.9
    assert "the prediction" in scan.summary()
    assert scan.plot().get_title().split()[-3:] == ["along", "the", "prediction"]


@pytest.mark.parametrize(
    "y",
    [
        SOUND + 2 * DISTRICT,
        SOUND + 2 * DISTRICT * NOISE,
        SOUND + np.sin(12 * XY[:, 0]) * np.cos(12 * XY[:, 1]),
        SOUND + AREA**2,
    ],
    ids=["shifted", "noisy", "dependent", "bent"],
)
def test_other_faults_are_no_slope_clusters(y):
    scan = SlopeScan(feature="area", estimator=LinearRegression(), **QUICK)
    assert scan.fit(X, y).n_clusters_ == 0


def test_a_prediction_made_of_neighbours_makes_no_slope_clusters():
    sites = X[:200].assign(east=XY[:200, 0], north=XY[:200, 1])
    sites = sites.drop(columns=["area", "age"])
    kernel = Matern(0.3, nu=0.5)
    kriging = GaussianProcessRegressor(kernel, alpha=0.09, optimizer=None)
    root = np.linalg.cholesky(kernel(XY[:200]) + 0.09 * np.eye(200))
    scan = SlopeScan(estimator=kriging, secondary=None, **QUICK)
    fields = np.random.default_rng(1).normal(size=(40, 200)) @ root.T
    assert sum(scan.fit(sites, y).pvalue_ <= 0.05 for y in fields) <= 6


def test_a_constant_has_no_slope():
    with pytest.raises(ValueError, match="no slope along a constant"):
        SlopeScan(**QUICK).fit(X, TILTED)


def test_diagnose_names_the_fault_and_the_search_mends_it():
    found = diagnose(ClusterRegression().fit(X, TILTED), X, **DIAGNOSE)
    assert found.fault == "slopes"
    assert "too flat" in found.next_step
    assert "steeper or flatter" in found.summary()
    search = SpecificationSearch(**DIAGNOSE).fit(X, TILTED)
    assert search.path_["model"][1] == "OLS + cluster slopes"
    assert search.residuals_.std() < 1.05


def test_diagnose_picks_the_feature_that_tilts_and_allows_for_the_choice():
    y = AREA + AGE + NOISE + 1.5 * DISTRICT * AGE
    found = diagnose(ClusterRegression().fit(X, y), X, **DIAGNOSE)
    scan, row = found.slope_scan, found.table.loc["Slope scan"]
    assert (scan.feature, len(scan.null_distribution_)) == ("age", 199)
    assert row["note"] == "along 'age', of 3 tried"
    assert row["pvalue"] / scan.gumbel_pvalue_ == pytest.approx(3)


def test_a_regression_takes_its_groups_with_slopes_of_their_own():
    model = ClusterRegression(mean_groups=SlopeScan(feature="area", **QUICK))
    estimates = model.fit(X, TILTED).params_["estimate"]
    assert estimates.filter(like="area").tolist() == pytest.approx([2, 1.5], abs=0.3)


def test_an_overall_bias_is_named_first():
    frozen = FrozenEstimator(LinearRegression().fit(X[["area", "age"]], SOUND))
    found = diagnose(SOUND + 0.5 + DISTRICT, X, estimator=frozen, **DIAGNOSE)
    assert found.fault == "bias"
    assert "too low on the whole" in found.next_step


def test_a_rise_over_time_is_not_blamed_on_the_neighbours():
    years = 4 * XY[:, 0]  # the town grew eastwards
    dated = X.assign(date=pd.Timestamp("2016") + pd.to_timedelta(365 * years, "D"))
    model = ClusterRegression().fit(X, SOUND + 0.4 * years)
    found = diagnose(model, dated, **DIAGNOSE)
    assert found.fault == "bias"
    assert "from the first date to the last" in found.next_step
