import gzip
import pickle
from importlib.metadata import version
from pathlib import Path

import geopandas as gpd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skspatial._migration import FORMAT_VERSION
from tests.catalog import outputs


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", range(1, FORMAT_VERSION + 1))
def test_stored_estimators_open_whole_and_predict_the_same(number):
    path = Path(__file__).parent / f"format-{number}.pickle.gz"
    stored = pickle.loads(gzip.decompress(path.read_bytes()))
    frames = [
        gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries.from_wkb(shapes), crs=25830)
        for columns, shapes in stored["rows"]
    ]
    for data, expected in zip(stored["estimators"], stored["outputs"], strict=True):
        try:
            estimator = pickle.loads(data)
        except (AttributeError, ImportError, TypeError) as error:
            changed = [
                name for name, v in stored["versions"].items() if version(name) != v
            ]
            if not changed or "skspatial" in str(error):
                raise
            pytest.skip(f"the pickles are from other versions of {changed}: {error}")
        assert_allclose(
            [outputs(estimator, frame) for frame in frames], expected, atol=1e-7
        )
        assert estimator.get_params().keys() == clone(estimator).get_params().keys()
        if hasattr(estimator, "rho_") and hasattr(estimator, "predict"):
            nudged = frames[0].assign(area=frames[0]["area"] + 1e-9)[::-1]
            found = estimator.predict(nudged.reset_index(drop=True))[::-1]
            assert_allclose(found, estimator.predict(frames[0]), atol=1e-6)
        assert "Rows" in estimator.summary()
        assert estimator.plot() is not None
