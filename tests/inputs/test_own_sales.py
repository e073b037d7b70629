"""No home's own sale enters its prediction, however the row comes back."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import KNN
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.inspection import partial_dependence, permutation_importance

from skspatial import ExpansionSLM, Neighbors, SpregRegressor, ZoomSLM
from tests.catalog import name
from tests.inputs.test_rule import weights
from tests.inputs.test_weights import links

RNG = np.random.default_rng(0)
DATA = np.column_stack(
    [RNG.uniform(0, 5000, (120, 2)) + np.array([7e5, 4e6]), RNG.normal(size=(120, 3))]
)
DATA[100:, :2] = DATA[90:100, :2].repeat(2, axis=0)  # three sales at an address
Y = DATA[:, 2] + np.sin(DATA[:, 0] / 700) + 0.5 * RNG.normal(size=120)
FORMS = {"array": np.asarray, "frame": pd.DataFrame}
EDITS = {
    "nudged": lambda a: a + np.array([0, 0, 1e-9, 1e-9, 0]),
    "float32": lambda a: a.astype(np.float32),
    "one column shuffled": lambda a: np.c_[a[:, :4], np.roll(a[:, 4], 7)],
    "two columns fixed": lambda a: np.c_[a[:, :3], np.zeros((len(a), 2))],
}


@pytest.mark.parametrize("rows", [slice(None), slice(119, 60, -1)], ids=str)
@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_edited_row_keeps_its_neighbours(form, edit, rows):
    expected = links(4, DATA, DATA, coords=(0, 1))[rows]
    found = links(4, form(DATA), form(edit(DATA[rows])), coords=(0, 1))
    assert_allclose(found, expected)
    assert not found[np.arange(len(found)), np.arange(120)[rows]].any()


@pytest.mark.parametrize("w", [4, Neighbors(radius=900), "queen", "fixed"], ids=str)
def test_a_home_goes_without_every_sale_at_a_small_site(w):
    if w == "fixed":
        w = KNN(DATA[:, :2], k=6, silence_warnings=True)
    roll = pd.DataFrame(DATA + np.array([0, 0, 1, 1, 1]), index=500 + np.arange(120))
    found = links(w, pd.DataFrame(DATA), roll, coords=(0, 1))
    same_site = (DATA[:, None, :2] == DATA[:, :2]).all(axis=2)
    assert not found[same_site].any()
    assert found.sum(axis=1).min() > 0


def slow_own_sales(train, new):
    """Apply the rule to one pair at a time."""
    own = np.zeros((len(new), len(train)), dtype=bool)
    known = train.to_numpy()
    for row, (label, values) in enumerate(new.iterrows()):
        at_site = (known[:, :2] == values.to_numpy()[:2]).all(axis=1)
        gaps = ((known - values.to_numpy()) / known.std(axis=0))[:, 2:]
        distances = np.where(at_site, np.linalg.norm(gaps, axis=1), np.inf)
        is_near = distances <= np.sort(distances)[4]
        own[row] = at_site & (is_near | (train.index == label))
    return own


@given(seed=st.integers(0, 10**6))
def test_a_tower_gives_up_the_likest_flats_and_the_namesake(seed):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 1000, (12, 2))
    where = sites[np.minimum(rng.geometric(0.25, 80), 12) - 1]
    train = pd.DataFrame(np.c_[where, rng.normal(size=(80, 2))])
    new = train.sample(25, random_state=seed % 1000)
    new[[2, 3]] += rng.normal(size=(25, 2))
    new = new.rename(index=lambda label: label + 1000 * (label % 2))
    everyone = links(Neighbors(radius=1e4), train, new, coords=(0, 1))
    assert ((everyone == 0) == slow_own_sales(train, new)).all()


def test_identical_flats_are_left_out_together():
    tower = np.c_[np.zeros((20, 2)), np.arange(20) // 10]
    found = links(Neighbors(radius=1), tower, tower[:1], coords=(0, 1))
    assert found[0].tolist() == [0] * 10 + [1] * 10


def test_a_named_column_alone_says_which_sales_are_a_homes_own():
    frame = gpd.GeoDataFrame(
        {"a": DATA[:, 2], "house": np.arange(120)},
        geometry=gpd.points_from_xy(*DATA[:, :2].T),
    )
    found = weights(Neighbors(4, exclude="house"), frame, frame[90:91].assign(a=0.0))
    assert found[0, [90, 100, 101]].tolist() == [0, 1, 1]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    "model", [ExpansionSLM(degree=0), SpregRegressor("GM_Error")], ids=name
)
def test_sklearns_inspection_tools_see_no_leak(model, form):
    X = form(DATA)
    model = clone(model).set_params(coords=(0, 1)).fit(X, Y)
    found = permutation_importance(model, X, Y, n_repeats=2, random_state=0)
    assert np.abs(found.importances_mean[3:]).max() < 0.02
    curve = partial_dependence(model, X, [2], kind="individual", grid_resolution=3)
    shift = (curve["grid_values"][0] - DATA[:, [2]]) * model.coef_[0]
    assert_allclose(curve["individual"][0], model.predict(X)[:, None] + shift)


def test_a_fit_in_float32_knows_its_rows_in_float64():
    model = ZoomSLM(zoom=60, coords=(0, 1)).fit(DATA.astype(np.float32), Y)
    assert_allclose(model.transform(DATA)[:, 0], model.rho_, atol=0.05)
    assert np.median(np.abs(Y - model.predict(DATA) - model.residuals_)) < 1e-5


IDS = {
    "from zero": np.arange(120),
    "from one": np.arange(1, 121),
    "a later fold": np.arange(30, 150),
    "every other": np.arange(0, 240, 2),
    "parcels": 10**6 + np.arange(120),
    "digits": (10**6 + np.arange(120)).astype(str),
    "text": [f"sale {i}" for i in range(120)],
}


def mixed_batch(rng):
    """Return training rows, some edited, rounded or moved, and their positions."""
    rows = rng.choice(120, 6, replace=False)
    batch = DATA[rows]
    for column in (2, 3, 4):
        batch[rng.random(6) < rng.choice([0, 0.5, 1]), column] = rng.normal()
    batch[rng.random(6) < 0.2, 0] += 30
    rounded = rng.random(6) < 0.3
    batch[rounded] = batch[rounded].astype(np.float32)
    return batch, rows


@pytest.mark.filterwarnings("ignore:.*not among the ids")
@given(
    seed=st.integers(0, 10**6),
    ids=st.sampled_from(list(IDS)),
    labels=st.sampled_from(["none", "row numbers", "their own", "unused"]),
    fixed=st.booleans(),
)
def test_any_batch_is_predicted_as_its_rows_are_singly(seed, ids, labels, fixed):
    train = pd.DataFrame(DATA, IDS[ids])
    w = 4
    if fixed:  # with rows that the fit does not have
        w = KNN(DATA[:, :2], k=8, ids=list(train.index), silence_warnings=True)
    kept = np.arange(120) % 10 != 1
    model = ExpansionSLM(w=w, degree=0, coords=(0, 1)).fit(train[kept], Y[kept])
    batch, rows = mixed_batch(np.random.default_rng(seed))
    if labels != "none":
        index = {"their own": train.index[rows], "unused": 500 + rows}.get(labels)
        batch = pd.DataFrame(batch, index)
    singly = [model.predict(batch[row : row + 1])[0] for row in range(6)]
    assert_allclose(model.predict(batch), singly)


@pytest.mark.parametrize("ids", ["from zero", "from one", "parcels", "digits", "text"])
def test_row_numbers_do_not_hide_an_edited_row(ids):
    train = pd.DataFrame(DATA, IDS[ids])
    edited = pd.DataFrame(DATA[[10, 20]] + [0, 0, 1, 0, 0])
    expected = links(4, DATA, DATA, coords=(0, 1))[[10, 20]]
    assert_allclose(links(4, train, edited, coords=(0, 1)), expected)


@pytest.mark.parametrize(("metres", "same_row"), [(1e-4, True), (5e-3, False)])
def test_a_site_is_a_ten_millionth_of_the_map_wide(metres, same_row):
    moved = DATA[:3] + np.array([metres, 0, 0, 0, 0])
    own_weight = links(4, DATA, moved, coords=(0, 1)).diagonal()
    assert own_weight.tolist() == [0 if same_row else 1] * 3


def test_a_row_number_that_is_a_held_out_id_does_not_bring_its_links():
    frame = pd.DataFrame(DATA[:90])
    w = KNN(DATA[:90, :2], k=4)
    farthest = np.hypot(*(DATA[:90, :2] - DATA[0, :2]).T).argmax()
    elsewhere = pd.DataFrame(DATA[[farthest]] + 1)
    with pytest.warns(UserWarning, match="not among the ids"):
        found = links(w, frame[1:], elsewhere, coords=(0, 1))
    assert_allclose(found > 0, links(4, frame[1:], elsewhere, coords=(0, 1)))


def test_without_locations_the_whole_table_may_have_one_column_shuffled():
    w = KNN(DATA[:90, :2], k=4)
    features = DATA[:90, 2:]
    shuffled = np.c_[features[:, :2], features[::-1, 2]]
    assert_allclose(links(w, features, shuffled), w.sparse.toarray())
    with pytest.raises(ValueError, match="not among the ids"):
        links(w, features, features[::-1] + 1)
