from importlib import import_module

import geopandas as gpd
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skspatial
from skspatial._migration import OLD_HOMES
from tests.catalog import assert_drawn, outputs
from tests.stored.reading import read_stored, stored_estimators

RELEASED_FORMATS = [1, 2, 3, 4, 5]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", RELEASED_FORMATS)
def test_stored_estimators_open_whole_and_predict_the_same(number):
    stored = read_stored(number)
    frames = [
        gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries.from_wkb(shapes), crs=25830)
        for columns, shapes in stored["rows"]
    ]
    pairs = zip(stored_estimators(stored), stored["outputs"], strict=True)
    for estimator, expected in pairs:
        assert_allclose(
            [outputs(estimator, frame) for frame in frames], expected, atol=1e-7
        )
        assert estimator.get_params().keys() == clone(estimator).get_params().keys()
        if hasattr(estimator, "rho_") and hasattr(estimator, "predict"):
            nudged = frames[0].assign(area=frames[0]["area"] + 1e-9)[::-1]
            found = estimator.predict(nudged.reset_index(drop=True))[::-1]
            assert_allclose(found, estimator.predict(frames[0]), atol=1e-6)
        assert "Rows" in estimator.summary()
        assert_drawn(estimator.plot())
        plt.close("all")


@pytest.mark.parametrize(("name", "module"), OLD_HOMES.items())
def test_a_class_is_still_found_where_it_stood(name, module):
    assert getattr(import_module(module), name) is getattr(skspatial, name)
