import json

import pytest

from skspatial import NormalScan
from tests import reference_data


@pytest.mark.parametrize("number", range(8))
def test_clusters_equal_satscans(number):
    cases = json.loads(reference_data.path("satscan_results.json").read_text())
    assert len(cases) == 8
    case = cases[number]
    frame, residuals = reference_data.residuals(case["data"], case["rows"])
    scan = NormalScan(**case["params"], max_clusters=3, random_state=0).fit(
        frame[reference_data.COORDS[case["data"]]],
        residuals,
        precision=frame[case["precision"]] if "precision" in case else None,
    )
    for label, cluster in enumerate(case["clusters"]):
        statistic = scan.clusters_.loc[label, "statistic"]
        assert statistic == pytest.approx(cluster["statistic"], abs=1e-5)
        assert scan.members_[label].tolist() == sorted(cluster["members"])
