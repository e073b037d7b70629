import json

import numpy as np
import pytest

from skspatial.datasets import load_baltimore
from tests import reference_data
from tests.plain import PlainMeanScan
from tests.simulations.tools import least_squares


def assert_same_clusters(scan, case):
    for label, cluster in enumerate(case["clusters"]):
        statistic = scan.clusters_.loc[label, "statistic"]
        assert statistic == pytest.approx(cluster["statistic"], abs=1e-5)
        assert scan.members_[label].tolist() == sorted(cluster["members"])


@pytest.mark.parametrize("number", range(2))
def test_baltimore_equals_satscan(number):
    cases = json.loads((reference_data.FIXTURES / "satscan_baltimore.json").read_text())
    houses = load_baltimore().assign(one=1)
    design = houses[["one", "NROOM", "NBATH", "AGE", "SQFT"]].to_numpy(float)
    residuals = least_squares(design, np.log(houses["PRICE"]))
    scan = PlainMeanScan(**cases[number]["params"], secondary=None)
    assert_same_clusters(scan.fit(houses[["X", "Y"]], residuals), cases[number])


@pytest.mark.parametrize("number", range(8))
def test_clusters_equal_satscans(number):
    cases = json.loads(reference_data.path("satscan_results.json").read_text())
    assert len(cases) == 8
    case = cases[number]
    frame, residuals = reference_data.residuals(case["data"], case["rows"])
    scan = PlainMeanScan(**case["params"], max_clusters=3, random_state=0).fit(
        frame[reference_data.COORDS[case["data"]]],
        residuals,
        precision=frame[case["precision"]] if "precision" in case else None,
    )
    assert_same_clusters(scan, case)
