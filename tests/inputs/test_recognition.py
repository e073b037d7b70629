"""No training row's y enters its own prediction, however the row comes back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.inspection import partial_dependence, permutation_importance

from skspatial import ExpansionSLM, SpregRegressor, ZoomSLM
from tests.catalog import name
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


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_shuffled_coordinates_link_no_row_to_itself(form):
    moved = DATA.copy()
    moved[:, 0] = RNG.permutation(moved[:, 0])
    assert not links(20, form(DATA), form(moved), coords=(0, 1)).diagonal().any()


def test_a_resale_has_the_earlier_sale_as_a_neighbour():
    resale = DATA[:3] + np.array([0, 0, 1, 1, 1])
    assert links(4, DATA, resale, coords=(0, 1)).diagonal().all()
    twin = pd.DataFrame(DATA[:3] + np.array([0, 0, 1, 0, 0]), index=[500, 501, 502])
    assert links(4, pd.DataFrame(DATA), twin, coords=(0, 1)).diagonal().all()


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
