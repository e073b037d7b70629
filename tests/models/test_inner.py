"""What an inner estimator is given, and what is claimed of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingRegressor,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skspatial import LocalIntervals, NormalScan, SpregRegressor, diagnose
from skspatial._inputs.models.inner import inner_locations
from tests.models.samples import FEATURES, QUICK, XY, N, X, Y, describe

CODES = np.resize([7, 10, 202], N)
PRICE = Y + 5 * (CODES == 10)
FLAT = pd.DataFrame(X[["area", "age"]]).assign(x=XY[:, 0], y=XY[:, 1])
SPELLINGS = {
    "category": pd.Categorical(CODES),
    "category of text": pd.Categorical(CODES.astype(str)),
    "padded text": [f"{code:04}" for code in CODES],
    "numbers": CODES,
}


def unsold(homes):
    return homes.set_geometry(homes.translate(0.001))


def encoding():
    encoder = OneHotEncoder(handle_unknown="ignore")
    columns = make_column_transformer((encoder, ["kind"]), remainder="passthrough")
    return make_pipeline(columns, LinearRegression())


@pytest.mark.parametrize("fitted_as", SPELLINGS)
def test_labels_are_respelled_to_match_the_fit(fitted_as):
    train = X.assign(kind=SPELLINGS[fitted_as])
    valuer = LocalIntervals(encoding(), cv=2).fit(train, PRICE)
    expected = encoding().fit(train.drop(columns="geometry"), PRICE).predict(train)
    for spelling in SPELLINGS.values():
        assert_allclose(valuer.predict(unsold(X.assign(kind=spelling))), expected)


def test_new_rows_keep_the_codes_of_the_fit_and_their_gaps():
    codes = FunctionTransformer(
        lambda frame: frame[["area"]].assign(k=frame.kind.cat.codes)
    )
    estimator = make_pipeline(codes, LinearRegression())
    valuer = LocalIntervals(estimator, cv=2).fit(
        X.assign(kind=SPELLINGS["category"]), Y
    )
    new = X[:3].assign(kind=pd.Categorical(["202", None, "5"]))
    inputs = X[["area"]][:3].assign(k=[2, -1, 3])
    assert_allclose(valuer.predict(unsold(new)), valuer.estimator_[-1].predict(inputs))


def test_text_keeps_its_gaps_and_numbers_stay_numbers():
    kinds = pd.Series(np.resize(["flat", None, "villa"], N), dtype=object)
    frame = X.assign(kind=kinds)
    valuer = LocalIntervals(encoding(), cv=2).fit(frame, PRICE)
    assert_allclose(valuer.predict(unsold(frame)), valuer.estimator_.predict(frame))
    with pytest.raises(ValueError, match="'age' of X held numbers"):
        valuer.predict(frame.assign(age="old"))


def test_a_scans_score_respells_too():
    boosting = HistGradientBoostingRegressor(max_iter=5, min_samples_leaf=5)
    frame = X.assign(kind=SPELLINGS["category"])
    y = PRICE + 20 * (XY.sum(axis=1) < 4)
    scan = NormalScan(
        robust=False, estimator=boosting, **QUICK | {"permutations": 19}
    ).fit(frame, y)
    text = X.assign(kind=SPELLINGS["category of text"])
    assert scan.score(text, y) == scan.score(frame, y) > 0


def test_gaps_reach_an_estimator_beside_and_within_a_category():
    frame = X.assign(kind=SPELLINGS["category"])
    frame.loc[3, "age"] = np.nan
    frame.loc[4, "kind"] = np.nan
    matrix = np.column_stack([frame["area"], frame["age"], CODES == 10, CODES == 202])
    matrix[4, 2:] = np.nan
    estimator = make_pipeline(SimpleImputer(), LinearRegression())
    valuer = LocalIntervals(estimator, cv=2).fit(frame, PRICE)
    expected = estimator.fit(matrix, PRICE).predict(matrix)
    assert_allclose(valuer.predict(unsold(frame)), expected)
    assert_allclose(valuer.predict(unsold(frame[4:5])), expected[4:5])
    with pytest.raises(ValueError, match="'age'"):
        LocalIntervals(LinearRegression()).fit(frame, PRICE)


def test_a_bad_parameter_is_not_blamed_on_a_gap():
    frame = X.assign(age=X["age"].where(X.index != 3))
    with pytest.raises(ValueError, match="max_depth"):
        describe(Y, frame, DecisionTreeRegressor(max_depth=-1))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: make_pipeline(model),
        lambda model: GridSearchCV(make_pipeline(model), {}, cv=2),
        lambda model: TransformedTargetRegressor(model),
        lambda model: VotingRegressor([("only", model)]),
    ],
)
def test_coords_are_found_within_wrappers(wrap):
    model = SpregRegressor(coords=("x", "y"))
    expected = LocalIntervals(model, cv=2).fit(FLAT, Y).predict_interval(FLAT)
    found = LocalIntervals(wrap(model), cv=2).fit(FLAT, Y).predict_interval(FLAT)
    assert_allclose(found, expected)


def test_coords_after_other_steps_serve_only_if_they_name_columns_of_x():
    scale = make_column_transformer(
        (StandardScaler(), ["age"]), remainder="passthrough"
    )
    renamed = make_pipeline(
        scale, SpregRegressor(coords=("remainder__x", "remainder__y"))
    )
    assert inner_locations(renamed, FLAT) == (["x", "y"], None)
    assert inner_locations(renamed, X) == (None, None)
    assert inner_locations(renamed, FLAT[["area", "age"]]) == (None, None)
    by_position = SpregRegressor(coords=(2, 3), crs=3857)
    assert inner_locations(make_pipeline(scale, by_position), FLAT) == (None, None)
    kept = make_pipeline(StandardScaler(), by_position)
    assert inner_locations(kept, FLAT) == ([2, 3], 3857)


def test_a_stack_serves_before_it_has_a_final_estimator():
    stack = StackingRegressor([("only", LinearRegression())], cv=2)
    found = describe(Y, estimator=stack)
    assert_allclose(found.innovations, Y - stack.fit(FEATURES, Y).predict(FEATURES))


def test_a_part_that_cannot_read_geometry_is_explained():
    vote = VotingRegressor([("a", SpregRegressor()), ("b", LinearRegression())])
    with pytest.raises(ValueError, match=r"geometry column.*coords="):
        describe(Y, estimator=vote)


def test_regressors_that_y_chose_are_not_exact():
    assert describe(Y, X, make_pipeline(StandardScaler(), LinearRegression())).exact
    for estimator in (
        make_pipeline(SelectKBest(f_regression, k=1), LinearRegression()),
        GridSearchCV(LinearRegression(), {"fit_intercept": [False, True]}, cv=2),
    ):
        found = describe(Y, X, estimator)
        assert found.design is not None
        assert not found.exact


def test_a_frozen_model_of_ours_is_tested_on_the_rows_given():
    model = SpregRegressor("GM_Lag").fit(X, Y)
    frozen = FrozenEstimator(model)
    own = describe(Y[::-1], X[::-1], frozen)
    assert_allclose(own.innovations, model.residuals_[::-1])
    assert own.terms == {"lag"}
    for frame, y in ((X, Y + XY[:, 0]), (X.assign(age=0.0), Y), (X[:40], Y[:40])):
        other = describe(y, frame, frozen)
        assert_allclose(other.innovations, y - model.predict(frame))
        assert other.design is None


def test_a_frozen_regression_is_exact_only_on_its_own_rows():
    model = LinearRegression().fit(FEATURES, Y)
    before = set(vars(model))
    assert describe(Y, X, FrozenEstimator(model)).exact
    assert not describe(Y[:40], X[:40], FrozenEstimator(model)).exact
    assert set(vars(model)) == before


def test_a_frozen_model_gets_its_own_columns_and_is_not_called_out_of_fold():
    columns = FLAT[["y", "x", "area"]]
    tree = DecisionTreeRegressor(max_depth=2).fit(columns, Y)
    options = QUICK | {"coords": ("x", "y")}
    found = diagnose(Y, FLAT, estimator=FrozenEstimator(tree), scan_params=options)
    assert_allclose(found.mean_scan.values_, Y - tree.predict(columns))
    assert found.source == "residuals of frozen DecisionTreeRegressor"
