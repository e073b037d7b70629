"""From the tests' results to one fault, in the order that the scan papers teach.

There are two questions, and each is answered at alpha: is the mean right, and is the
variance? The tests of the mean share their alpha. Among those that reject, the
strongest is named.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial._inputs import FittedModel, Locations
from skspatial.scan import NormalScan
from skspatial.scan._base import BaseScan
from skspatial.workflow._diagnose import related
from skspatial.workflow._diagnose import table as names
from skspatial.workflow._diagnose.features import (
    FeatureTests,
    quadratic_trend,
    slope_drift,
)
from skspatial.workflow._diagnose.scans import Scans
from skspatial.workflow._diagnose.table import Row

# The tests that can name a fault, and their shares of alpha. DRIFT is only tried after
# a lag model, where the one before it does not apply.
SHARES_OF_ALPHA = {
    "Variance scan": 1.0,
    names.BIAS: 0.025,
    names.TIME_TREND: 0.025,
    "Mean scan": 0.3,
    names.SLOPE_SCAN: 0.2,
    names.CURVATURE: 0.075,
    names.DURBIN: 0.075,
    names.SHARED_ERRORS: 0.15,
    names.SPILLOVER: 0.15,
    names.DRIFT: 0.15,
}
DECIDING_TESTS = list(SHARES_OF_ALPHA)


class RobustTests(NamedTuple):
    """The robust tests, and what the verdict weighs their faults by.

    That is the errors less their wildest, the LM statistic of their ``dependence``, and
    the details of the features' tests.
    """

    rows: dict[str, Row]
    errors: np.ndarray
    dependence: float
    features: FeatureTests


def robust_tests(
    model: FittedModel, links: sparse.csr_array, place: Locations, alpha: float
) -> RobustTests:
    """Test for dependence, drift and omitted terms, whatever the errors' law."""
    model = model.unbiased
    errors = related.draw_errors(model, place)
    rows = related.related_errors(model, errors, links, quadratic_trend(place))
    rows["Slope stability"] = slope_drift(model, place, errors.observed)
    features = FeatureTests(model, links, errors)
    rows |= features.rows(alpha)
    return RobustTests(
        rows, errors.observed, related.plain_statistic(errors, links), features
    )


class Suspect(NamedTuple):
    """A fault that a test points to, with the test's result as a chi-squared(1)."""

    fault: str
    strength: float


def convincing(table: pd.DataFrame, mean: NormalScan) -> set[str]:
    """Name the deciding tests that reject at their shares of the mean scan's alpha.

    If that scan has too few permutations to reach its share, it counts at its least
    p-value.
    """
    levels = pd.Series(SHARES_OF_ALPHA) * mean.alpha
    least = min(1 / (mean.permutations + 1), mean.alpha)
    levels["Mean scan"] = max(levels["Mean scan"], least)
    return set(levels.index[table["pvalue"][levels.index] <= levels * (1 + 1e-9)])


def _dependence(table: pd.DataFrame, model: FittedModel, strength: float) -> Suspect:
    """Name the term that the model lacks, given that neighbours' errors are related."""
    of_errors, of_lag = table["statistic"][[names.SHARED_ERRORS, names.SPILLOVER]] ** 2
    if of_lag > of_errors:
        return Suspect("lag", strength + of_lag - of_errors)
    missing = {"lag", "error"} - set(model.terms)
    if len(missing) == 1:
        return Suspect(missing.pop(), strength)
    was_compared = np.isfinite(of_lag) or np.isfinite(table["statistic"]["LM error"])
    return Suspect("error" if was_compared else "dependence", strength)


def _curvature(features: FeatureTests, mean: NormalScan) -> Suspect | None:
    """Suspect a bend, unless the mean clusters would explain more than it does."""
    test = features.found[names.CURVATURE]
    beyond_chance = test.joint.plain - test.joint.df
    if mean.n_clusters_:
        overlap = features.overlap(test.named(mean.alpha), mean.labels_)
        by_chance = 2 * mean.n_clusters_ * mean.null_distribution_.mean()
        if overlap.clusters.plain - by_chance > beyond_chance:
            return None
    return Suspect("curvature", beyond_chance + 1)


def _gain(errors: np.ndarray, column: np.ndarray, scan: BaseScan) -> float:
    """Weigh a first cluster by what its column gains, less what chance would give."""
    explained = np.corrcoef(errors, column)[0, 1] ** 2 if column.std() else 0
    gain = -len(errors) / 2 * np.log(max(1 - explained, 1e-12))
    return 2 * (gain - scan.null_distribution_.mean()) + 1


def name_fault(
    table: pd.DataFrame, scans: Scans, model: FittedModel, tests: RobustTests
) -> str:
    """Name a bias, or else the strongest fault in the mean, or else the variance."""
    mean, _, slope = scans
    features = tests.features
    rejected = convincing(table, mean)
    if rejected & {names.BIAS, names.TIME_TREND}:
        return "bias"
    found: list[Suspect | None] = []
    if rejected & {names.SHARED_ERRORS, names.SPILLOVER}:
        found.append(_dependence(table, model, tests.dependence))
    # Only the slow test tells a drift in rho from one in the slopes or the variance.
    stability = table["pvalue"]["Lag stability"]
    if names.DRIFT in rejected and stability <= mean.alpha:
        strength = stats.chi2.isf(max(stability, 1e-300), 1)
        found.append(Suspect("varying rho", strength))
    if names.DURBIN in rejected:
        joint = features.found[names.DURBIN].joint
        found.append(Suspect("durbin", joint.plain - joint.df + 1))
    if names.CURVATURE in rejected:
        found.append(_curvature(features, mean))
    if "Mean scan" in rejected:
        found.append(Suspect("regimes", _gain(tests.errors, mean.labels_ == 0, mean)))
    if names.SLOPE_SCAN in rejected and slope is not None and slope.n_clusters_:
        inside = slope.labels_ == 0
        tilt = inside * (slope.x_ - slope.x_[inside].mean())
        found.append(Suspect("slopes", _gain(tests.errors, tilt, slope)))

    suspects = [suspect for suspect in found if suspect is not None]
    if suspects:
        return max(suspects, key=lambda suspect: suspect.strength).fault
    if "Variance scan" in rejected:
        return "variance"
    return "none"
