import re

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

from skspatial.scan._kernels.scores import MEAN, VARIANCE
from tests.plain import PlainMeanScan, PlainVarianceScan
from tests.replication import gq, lag, scans
from tests.replication.report import disagree
from tests.simulations.scan import as_libpysal


@pytest.mark.parametrize(
    ("kind", "cls"), [(MEAN, PlainMeanScan), (VARIANCE, PlainVarianceScan)]
)
def test_the_shortcut_decides_as_the_estimator_does(kind, cls):
    decisions = set()
    drawn = scans.samples(kind, "random", 49, ("sar", 0.6, False), 25)
    for seed, (place, _, _, residuals) in enumerate(drawn):
        scan = cls(window="ellipse", permutations=scans.PERMUTATIONS, secondary=None)
        scan.set_params(random_state=seed, **scans.ELLIPSES[kind]).fit(
            place.xy, residuals
        )
        place.rng = np.random.default_rng(seed)
        rows = place.cluster(residuals)
        decisions.add(rows is None)
        assert ([] if rows is None else list(rows)) == list(
            np.flatnonzero(scan.labels_ == 0)
        )
    assert decisions == {True, False}


def test_classical_statistics_equal_spregs():
    place, design, y, residuals = next(
        scans.samples(MEAN, "random", 49, ("errors",), 1)
    )
    w = as_libpysal(place.w_sparse)
    ols = spreg.OLS(y[:, None], design[:, 1:])
    lm = spreg.LMtests(ols, w)
    expected = [spreg.MoranRes(ols, w, z=True).zI ** 2, lm.lme[0], lm.lml[0]]
    found = scans.classical_statistics(place.w, design, y, residuals)
    assert_allclose(found[:3], np.hstack(expected))


def test_a_cell_of_each_paper_comes_back():
    assert not disagree(
        scans.five_tests("hexagon", 100, ("sem", 0.5, False), 150)[0], 0.655, 150
    )
    rate = scans.rejection_rate(VARIANCE, "hexagon", 100, ("sar", 0.8, False), 0, 150)
    assert not disagree(rate, 0.405, 150)
    assert not disagree(lag.rejection_rates("H3", 400, 10)[1], 1.0, 10)


def test_the_gq_table_sets_our_sizes_beside_the_papers(capsys):
    gq.gq_table_1(4000, None)
    printed = capsys.readouterr().out.splitlines()
    rows = [line for line in printed if line.startswith("| normal")]
    cells = np.array(re.findall(r"([\d.]+) / ([\d.]+)", " ".join(rows)), dtype=float)
    assert len(cells) == 12
    assert_allclose(cells[1::2, 0], 0.05, atol=0.012)  # our GQ, which is exact
