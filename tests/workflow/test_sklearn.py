import io
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
import spreg
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from sklearn.base import clone, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import skspatial
from skspatial import ExpansionSLM, NormalScan, VarianceScan, ZoomSLM
from tests.catalog import assert_drawn, estimators, houses, name, outputs

X, Y = houses()
FOLDS = KFold(3, shuffle=True, random_state=0)
WHERE = {"coords": (0, 1)}


class CountScanOfAnyY(skspatial.CountScan):
    """The checks' y are no counts, so this counts whether each is above the least."""

    def fit(self, X, y, **fit_params):
        return super().fit(X, self._as_cases(y), **fit_params)

    def score(self, X, y):
        return super().score(X, self._as_cases(y))

    def _as_cases(self, y):
        return None if y is None else np.asarray(y) != np.min(np.asarray(y))


CHECKED = [
    CountScanOfAnyY(permutations=19, passthrough=True, **WHERE),
    NormalScan(
        estimator=LinearRegression(), passthrough=True, permutations=19, **WHERE
    ),
    VarianceScan(window="graph", w=1, permutations=19, **WHERE),
    skspatial.GQSpatialTest(**WHERE),
    ExpansionSLM(**WHERE),
    skspatial.LagStabilityTest(**WHERE),
    ZoomSLM(**WHERE),
    skspatial.FunctionalRegression(**WHERE),
    skspatial.FunctionalSubmarkets(n_bootstrap=2, **WHERE),
    skspatial.SpregRegressor(spreg.ML_Lag, w="delaunay", **WHERE),
    skspatial.ClusterRegression(
        dependence="both", variance_groups=VarianceScan(permutations=19), **WHERE
    ),
    skspatial.SpecificationSearch(scan_params={"permutations": 19}, **WHERE),
    skspatial.LocalIntervals(**WHERE),
    skspatial.LocationValue(**WHERE),
    skspatial.ComparablesRegression(**WHERE),
    skspatial.SlopeScan(estimator=LinearRegression(), permutations=19, **WHERE),
]
# The checks' data are tiny, tied or degenerate, and the estimators say so.
ODD_DATA = pytest.mark.filterwarnings(
    "ignore:A zoom of",
    "ignore:The (fit|null model) did not conv",
    "ignore:The intercept evidently",
    "ignore:.*(no other location|GQ is undefined|stopped at its bound)",
)


def expected_failures(estimator):
    reason = "a repeated sale fills two of the k places, and a weighted one does not"
    if name(estimator) == "LocationValue":
        return {"check_sample_weight_equivalence_on_dense_data": reason}
    if name(estimator) == "SlopeScan":
        two_columns = [
            "check_estimators_fit_returns_self",
            "check_estimators_overwrite_params",
            "check_fit_check_is_fitted",
            "check_fit_idempotent",
            "check_n_features_in",
            "check_readonly_memmap_input",
        ]
        return dict.fromkeys(two_columns, "there is no feature beside x and y")
    return {}


@ODD_DATA
@estimator_checks.parametrize_with_checks(
    CHECKED, expected_failed_checks=expected_failures
)
def test_sklearns_checks(estimator, check):
    check(estimator)


@ODD_DATA
@pytest.mark.parametrize(
    "estimator", [e for e in CHECKED if hasattr(e, "transform")], ids=name
)
def test_feature_names_and_pandas_output(estimator):
    frame = pd.DataFrame(X.get_coordinates().join(X[["area", "lift"]])).rename(
        index=str
    )
    result = clone(estimator).set_output(transform="pandas").fit_transform(frame, Y)
    assert result.index.equals(frame.index)
    assert result.columns.is_unique
    assert not {"x", "y"} & set(result)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("skspatial") or name in skspatial.__all__
        return super().find_class(module, name)


def forms():
    """Yield X, and the parameters that locate it, in each way that users have it."""
    yield X, {}
    yield (
        pd.DataFrame(X[["area", "lift"]]).join(X.get_coordinates()),
        {"coords": ("x", "y")},
    )
    named = X.rename(index="house {}".format)
    yield named, {"w": Graph.build_knn(named, k=12)}


def as_regressor(estimator):
    if is_regressor(estimator):
        return make_pipeline(estimator)
    if "passthrough" in estimator.get_params():
        estimator.set_params(passthrough=True)
    return make_pipeline(estimator, LinearRegression())


@pytest.mark.filterwarnings("ignore:spreg.GM_Lag")  # in a fold, rho can pass 1
@pytest.mark.parametrize(
    ("frame", "where"), list(forms()), ids=["geometry", "coords", "graph"]
)
@pytest.mark.parametrize("estimator", estimators(), ids=name)
def test_pipelines_searches_and_pickles(estimator, frame, where):
    if name(estimator).startswith(
        ("Functional", "Local", "Location", "Compar")
    ):  # no w
        where = {key: value for key, value in where.items() if key != "w"}
    estimator = clone(estimator).set_params(**where)
    scale = make_column_transformer(
        (StandardScaler(), ["area"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    fitted = make_pipeline(scale, clone(estimator)).fit(frame, Y)
    scaled = fitted[0].transform(frame)
    plain = clone(estimator).fit(frame, Y)
    again = pickle.loads(pickle.dumps(fitted))
    assert_allclose(
        outputs(again[-1], scaled)[:, :2], outputs(plain, frame)[:, :2], atol=1e-6
    )
    if name(estimator) == "LagStabilityTest":
        return
    model = as_regressor(estimator)
    search = GridSearchCV(
        model, {}, scoring="r2", cv=FOLDS, n_jobs=2, error_score="raise"
    )
    predicted = cross_val_predict(model, frame, Y, cv=FOLDS)
    scores = [
        sklearn.metrics.r2_score(Y[test], predicted[test]) for _, test in FOLDS.split(Y)
    ]
    assert search.fit(frame, Y).best_score_ == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("estimator", estimators(), ids=name)
def test_fitted_state_is_plain_and_the_callers_data_stay(estimator):
    frame = X.copy()
    y = Y.copy()
    stored = pickle.dumps(vars(estimator.fit(frame, y)))
    PublicOnly(io.BytesIO(stored)).load()
    assert frame.equals(X)
    assert (y == Y).all()
    assert_drawn(estimator.plot())


def test_routed_geometry_reaches_score_but_not_a_named_scorer():
    features = pd.DataFrame(X[["area", "lift"]])
    geometry = {"geometry": X.geometry}
    with sklearn.config_context(enable_metadata_routing=True):
        for model in (ExpansionSLM(), estimators()[0], as_regressor(estimators()[0])):
            routed = cross_val_score(
                model, features, Y, params=geometry, error_score="raise"
            )
            assert_allclose(routed, cross_val_score(model, X, Y))
        with pytest.raises(ValueError, match="Keep the locations inside X"):
            cross_val_predict(ExpansionSLM(), features, Y, params=geometry)


@pytest.mark.parametrize(
    "estimator", [e for e in estimators() if is_regressor(e)], ids=name
)
def test_each_regressor_serves_as_the_estimator_of_a_test(estimator):
    scan = VarianceScan(estimator=estimator).fit(X, Y)
    fitted = clone(estimator).fit(X, Y)
    std = getattr(fitted, "std_", np.ones(len(Y)))
    assert_allclose(scan.values_, fitted.residuals_ * std.mean() / std)
    assert scan.score(X, Y) > 0


@pytest.mark.filterwarnings(
    "ignore:.*islands", "ignore:zoom=200", "ignore:.*no neighbours"
)
def test_the_examples_of_the_design():
    houses = skspatial.datasets.load_baltimore()
    features_with_geometry, price = houses[["SQFT", "AGE", "geometry"]], houses["PRICE"]
    y, X = houses[["PRICE"]].to_numpy(), houses[["SQFT", "AGE"]].to_numpy()
    graph = Graph.build_knn(houses, k=8)
    w = graph.to_W()
    w.transform = "r"

    ols = spreg.OLS(y, X)
    scan = NormalScan(window="ellipse").fit(houses, ols)
    assert scan.n_clusters_ > 0

    lag = spreg.GM_Lag(y, X, w=w)
    assert "GM_Lag" in VarianceScan().fit(houses, lag).plot().get_title()

    model = make_pipeline(
        NormalScan(estimator=LinearRegression(), passthrough=True), LinearRegression()
    )
    first = GridSearchCV(model, {"normalscan__max_cluster_size": [0.05, 0.2]})
    second = GridSearchCV(ZoomSLM(w=graph), {"zoom": [50, 100, 200]})
    for search in (first, second):
        scores = search.fit(features_with_geometry, price).cv_results_[
            "mean_test_score"
        ]
        assert np.isfinite(scores).all()


def test_score_weighs_rows_by_label():
    model = ExpansionSLM(degree=0).fit(X, Y)
    weights = X["area"]
    expected = sklearn.metrics.r2_score(Y, model.predict(X), sample_weight=weights)
    assert model.score(X, Y, weights[::-1]) == pytest.approx(expected)
