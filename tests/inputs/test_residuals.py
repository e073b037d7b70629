import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skspatial import NormalScan
from skspatial._inputs import examine
from skspatial._numerics.projection import column_basis
from skspatial.datasets import make_dependent, make_lattice
from tests.inputs.test_table import Reader
from tests.simulations.scan import as_libpysal

pytestmark = [
    pytest.mark.filterwarnings("ignore:::spreg"),
    pytest.mark.filterwarnings("ignore:::libpysal"),
]

CELLS, MATRIX = make_lattice(100)
RNG = np.random.default_rng(0)
X = RNG.normal(size=(100, 2))
Y = make_dependent(MATRIX, mean=X @ [1, 2], random_state=RNG)[:, None]
REGIMES = np.where(CELLS["x"] > 6, "east", "west").tolist()
FRAME = CELLS.assign(x=X[:, 0], y=X[:, 1])
TABLE = Reader().fit(FRAME).table_
ENDOGENOUS = {"yend": X[:, :1] ** 2 + X[:, 1:] ** 3, "q": X[:, 1:] ** 3}
SEPARATE = {"regimes": REGIMES, "regime_err_sep": True}
POOLED = {"regimes": REGIMES, "regime_err_sep": False}


@pytest.mark.parametrize(
    ("name", "options", "rank"),
    [
        ("OLS", {}, 3),
        ("OLS", {"slx_lags": 1}, 5),
        ("TSLS", ENDOGENOUS, 4),
        ("GM_Lag", {}, 4),
        ("ML_Lag", {}, 3),
        ("ML_Error", {}, 3),
        ("GM_Error_Het", {}, 3),
        ("GM_Endog_Error", ENDOGENOUS, 3),
        ("GM_Combo", {}, 3),
        ("GMM_Error", {"add_wy": True}, 3),
        ("OLS_Regimes", SEPARATE, 6),
        ("OLS_Regimes", POOLED, 6),
        ("ML_Lag_Regimes", {"regimes": REGIMES}, 6),
        ("ML_Lag_Regimes", {"regimes": REGIMES, "regime_lag_sep": True}, 6),
        ("GM_Lag_Regimes", POOLED, 7),
        ("GM_Lag_Regimes", SEPARATE | {"regime_lag_sep": True}, 8),
        ("ML_Error_Regimes", POOLED, 6),
        ("GM_Error_Regimes", SEPARATE, 6),
        ("GM_Combo_Het_Regimes", POOLED, 6),
    ],
)
def test_spreg_models_give_innovations_and_a_design(name, options, rank):
    model = getattr(spreg, name)(Y, X, w=as_libpysal(MATRIX), **options)
    examined = examine(FRAME, model, TABLE)
    filtered = "Error" in name or "Combo" in name
    assert_array_equal(
        examined.innovations, (model.e_filtered if filtered else model.u).ravel()
    )
    assert examined.exact == name.startswith("OLS")
    basis = column_basis(examined.design)
    assert basis.shape == (100, rank)
    if not filtered:
        assert_allclose(basis.T @ examined.innovations, 0, atol=1e-7)


@pytest.mark.parametrize("novelty", [1, 1e-2, 3e-4, 1e-6, 0])
def test_a_basis_is_the_singular_vectors_however_alike_the_columns_are(novelty):
    rng = np.random.default_rng(0)
    first, second, third = rng.normal(size=(3, 100))
    features = np.column_stack([first, second, first + second + novelty * third])
    centered = np.column_stack([np.ones(100), features - features.mean(axis=0)])
    rank = 4 if novelty else 3
    expected = np.linalg.svd(centered / np.linalg.norm(centered, axis=0))[0][:, :rank]

    design = np.column_stack([np.full(100, 2), (features + 100) * [1e-6, 1, 1e9]])
    basis = column_basis(design)
    assert_allclose(basis.T @ basis, np.eye(rank), atol=1e-13)
    assert_allclose(np.abs(basis.T @ expected), np.eye(rank), atol=1e-6)


@pytest.mark.parametrize("levels", [[], [0], [0, 0], [3], [0, 1, -2]])
@pytest.mark.parametrize("n_features", [0, 2])
def test_a_basis_counts_constants_once_and_zeros_never(levels, n_features):
    features = np.random.default_rng(0).normal(5, size=(30, n_features))
    design = np.column_stack([features, np.tile(levels, (30, 1))])
    basis = column_basis(design)
    assert basis.shape == (30, n_features + any(levels))
    assert_allclose(basis @ basis.T, design @ np.linalg.pinv(design), atol=1e-12)


def test_a_vanishing_column_leaves_the_others_their_basis():
    features = np.random.default_rng(0).normal(size=(30, 2))
    basis = column_basis(features * [1, 1e-170])
    assert_allclose(basis @ (basis.T @ features[:, 0]), features[:, 0], atol=1e-12)


def test_sur_probit_and_undated_panel_models_are_refused():
    w = as_libpysal(MATRIX)
    long_y, long_x = RNG.normal(size=(200, 1)), RNG.normal(size=(200, 2))
    design = np.column_stack([np.ones(100), X])
    models = {
        "panel": spreg.Panel_FE_Lag(long_y, long_x, w),
        "a panel": spreg.GM_KKP(long_y, long_x, w),
        "SUR": spreg.SUR({0: Y, 1: Y**2}, {0: design, 1: design}),
        "probit": spreg.Probit((long_y[:100] > 0).astype(float), X),
        "not a regression": spreg.Skater_reg(),
    }
    for message, model in models.items():
        with pytest.raises(ValueError, match=message):
            examine(FRAME, model, TABLE)


def test_a_linear_estimator_scans_as_spreg_ols_does():
    ols = NormalScan(random_state=0).fit(FRAME, spreg.OLS(Y, X))
    linear = NormalScan(estimator=LinearRegression(), random_state=0).fit(FRAME, Y)
    assert_allclose(linear.null_distribution_, ols.null_distribution_)
    assert linear.statistic_ == pytest.approx(ols.statistic_)
    assert not hasattr(linear.estimator, "coef_")


def test_only_linear_estimators_have_a_design():
    squares = make_pipeline(PolynomialFeatures(2), LinearRegression())
    assert column_basis(examine(FRAME, Y, TABLE, squares).design).shape == (100, 6)
    examined = examine(FRAME, Y**2, TABLE, RandomForestRegressor(5))
    assert examined.design is None
    assert not examined.exact


@pytest.mark.parametrize(
    ("y", "estimator", "message"),
    [
        (X @ [1, 2], LinearRegression(), "fits y exactly"),
        (spreg.OLS(Y, X), LinearRegression(), "estimator= is set too"),
        (spreg.OLS(Y[1:], X[1:]), None, "99 rows and X has 100"),
        (LinearRegression(), None, "Pass it as estimator="),
        (Y, spreg.OLS, "SpregRegressor"),
        (X, None, "one number per row"),
        (None, None, "requires y"),
    ],
)
def test_bad_targets_are_named(y, estimator, message):
    with pytest.raises(ValueError, match=message):
        examine(FRAME, y, TABLE, estimator)
